"""The result of an inversion, and its plain form for files and pictures."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.findings import Finding
from fxpod.inputs.schema import SolveSection
from fxpod.inversion.search import Choice
from fxpod.outputs.record import Record
from fxpod.parts.sources import SourceSpace
from fxpod.stack import dolfinx

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Total:
    """The integral of the source over a region.

    Attributes:
        value: The integral.
        std: The spread that the noise causes, if the uncertainty was asked for.
        interval: The 95% interval for the noise. It leaves out the bias of the smoothing.
    """

    value: float
    std: float | None = None
    interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class Fields:
    """The parts of a result that need the full-size source."""

    functions: Mapping[str, dolfinx.fem.Function]
    totals: Mapping[str, Total]
    levels: tuple[float, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A recovered source. It cannot be changed, and all but its functions is alike on all ranks.

    Attributes:
        lam: The weight λ of the penalty.
        error_estimate: The relative L² distance to the exact minimiser.
        converged: Whether that is within the tolerance. None for "published", which has none.
        points: The sensors.
        measured: The readings.
        predicted: What the source gives at the sensors.
        outliers: The indices of the readings that stand out, the worst first.
        misfit_rms: The root mean square of the residuals.
        noise_estimate: The standard deviation of a reading of mean weight, from the residuals.
        degrees_of_freedom: The trace of the influence matrix, where it was computed.
        route: How the minimiser was found.
        modes: The size of the reduced space, or zero if there was none.
        solves: The full-size solves or kernel products that this result took.
        warnings: What to know before trusting it.
        doubts: A short phrase for each of the warnings that put the fit itself in doubt.
    """

    lam: float
    error_estimate: float
    converged: bool | None
    points: Floats = field(repr=False)
    measured: Floats = field(repr=False)
    predicted: Floats = field(repr=False)
    outliers: Ints
    misfit_rms: float
    noise_estimate: float
    degrees_of_freedom: float | None
    route: str
    modes: int
    solves: int
    warnings: tuple[str, ...]
    doubts: tuple[str, ...]
    _findings: tuple[Finding, ...] = field(repr=False)
    _settings: SolveSection = field(repr=False)
    _choice: Choice = field(repr=False)
    _spectrum: Floats = field(repr=False)
    _width: float | None = field(repr=False)
    _sources: SourceSpace = field(repr=False)
    _expand: Callable[[], Fields] = field(repr=False)

    def __post_init__(self) -> None:
        # Forming the fields is collective, so only a single rank can wait until they are wanted.
        if self._sources.comm.size > 1:
            _ = self._fields

    @cached_property
    def _fields(self) -> Fields:
        fields = self._expand()
        # It held the inversion, whose solvers a list of results should not keep alive.
        object.__setattr__(self, "_expand", lambda: fields)
        return fields

    @property
    def source(self) -> dolfinx.fem.Function:
        """The source, without the model's background."""
        return self._fields.functions["source"]

    @property
    def state(self) -> dolfinx.fem.Function | None:
        """The field that it causes, where the model has one on the mesh."""
        return self._fields.functions.get("state")

    @property
    def std(self) -> dolfinx.fem.Function | None:
        """The standard deviation that the noise causes, with ``uncertainty=True``."""
        return self._fields.functions.get("std")

    @property
    def resolution(self) -> dolfinx.fem.Function | None:
        """The share of a small local source that is recovered, with ``uncertainty=True``."""
        return self._fields.functions.get("resolution")

    @property
    def totals(self) -> Mapping[str, Total]:
        """The source's integral over "all", and over each of the inversion's regions."""
        return self._fields.totals

    @property
    def levels(self) -> tuple[float, ...]:
        """The mean of the state on each piece of the mesh where only the readings fix it."""
        return self._fields.levels

    @property
    def residuals(self) -> Floats:
        """Measured minus predicted."""
        return self.measured - self.predicted

    def error(self, exact: Any) -> float:
        """The relative L² distance to a known source, interpolated on the mesh. Collective.

        Args:
            exact: A number, a formula, a function of x of shape (3, m), or a UFL expression,
                such as a ``Function`` on any mesh that covers this one.
        """
        return _comparison(self, self._sources.interpolate(exact, "exact"))["relative_error"]

    def plot(self, picture: str = "source", exact: Any = None) -> "Figure | None":
        """Draw a picture, as a Matplotlib figure on rank 0 and None elsewhere. Collective.

        Args:
            picture: "source", "state", "residuals", "lambda", "spectrum", "std" or "resolution".
            exact: A known source, as for `error`, to draw beside the recovered one instead.
        """
        from fxpod.outputs.painter import figure

        plain = record(self, exact)
        if self._sources.comm.rank > 0:
            return None
        return figure(plain, picture if exact is None else "comparison")


def _comparison(result: Result, exact: Floats) -> dict[str, float]:
    sources = result._sources
    gap, size = sources.norms(np.array([result.source.x.array[: sources.owned] - exact, exact]))
    return {"error": float(gap), "relative_error": float(gap / size) if size else np.inf}


def record(result: Result, exact: Any = None, **summary: Any) -> Record:
    """The result as plain arrays, which are whole on rank 0. Collective.

    Args:
        result: The result.
        exact: A known source to compare it with.
        **summary: Further entries of the summary, or other values for them.
    """
    sources, settings, choice = result._sources, result._settings, result._choice
    fields = {name: f.x.array[: sources.owned] for name, f in result._fields.functions.items()}
    if exact is not None:
        fields["exact"] = sources.interpolate(exact, "source.exact")
    curve = None
    if choice.curve is not None and choice.score is not None:
        shown = np.isfinite(choice.score)
        series = choice.curve.lam, choice.score, choice.curve.misfit, choice.curve.norm
        names = "lambda", "score", "misfit", "norm"
        curve = {name: values[shown].tolist() for name, values in zip(names, series, strict=True)}
        curve["label"] = choice.label
    entries = {
        "format": 1,
        "name": "readings",
        "method": settings.method,
        "route": result.route,
        "penalty": settings.penalty,
        "bounds": settings.bounds and [b if np.isfinite(b) else str(b) for b in settings.bounds],
        "lambda": result.lam,
        "lambda_rule": settings.lam if isinstance(settings.lam, str) else "given",
        "lambda_reason": choice.reason,
        "tolerance": settings.tolerance,
        "error_estimate": result.error_estimate,
        "converged": result.converged,
        "modes": result.modes,
        "solves": result.solves,
        "misfit_rms": result.misfit_rms,
        "noise_estimate": result.noise_estimate,
        "degrees_of_freedom": result.degrees_of_freedom,
        "sensors": len(result.measured),
        "dofs": sources.size,
        "ranks": sources.comm.size,
        "domain_measure": sources.measure,
        "source_integral": result.totals["all"].value,
        "totals": [{"region": name, **asdict(total)} for name, total in result.totals.items()],
        "levels": list(result.levels),
        "resolution_width": result._width,
        "comparison": None if exact is None else _comparison(result, fields["exact"]),
        "warnings": list(result.warnings),
        "doubts": list(result.doubts),
        "lambda_curve": curve,
        "spectrum": result._spectrum.tolist(),
    }
    vertices = sources.vertices
    return Record(
        entries | summary,
        vertices.points,
        vertices.cells,
        vertices.cell_type,
        {name: vertices.gather(values) for name, values in fields.items()},
        result.points,
        result.measured,
        result.predicted,
    )
