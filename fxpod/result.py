"""The result of an inversion."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fxpod.arrays import Floats, Ints
from fxpod.fields import Fields, Total
from fxpod.findings import Finding
from fxpod.inputs import given
from fxpod.inversion.search import Choice
from fxpod.inversion.series import Reduction
from fxpod.inversion.term_errors import Term
from fxpod.options import Options
from fxpod.parts.sources import SourceSpace
from fxpod.prediction import Predictor
from fxpod.stack import dolfinx

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        set_aside: The indices of those that ``outliers="downweight"`` left out of the fit.
        misfit_rms: The root mean square of the residuals of the readings that were fitted.
        held_out_rms: With `folds`, that of readings which were left out in turn.
        noise_estimate: The standard deviation of a reading of mean weight, from the residuals.
        degrees_of_freedom: The trace of the influence matrix, where it was computed.
        prior: What was learned of the source's kind, with its "name" and the "reason" for it.
        point_sources: The coordinates, rates and errors of point sources, as columns by name.
        terms: The value and the standard deviation of each free term, by name.
        reduction: How the data set lies in the reduced model of a series, if one solved it.
        route: How the minimiser was found.
        route_reason: Why that way.
        modes: The POD modes in which it was solved, or zero if there was no reduction.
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
    set_aside: Ints = field(default_factory=lambda: np.zeros(0, dtype=int), repr=False)
    misfit_rms: float
    held_out_rms: float | None = None
    noise_estimate: float
    degrees_of_freedom: float | None
    prior: Mapping[str, Any] | None
    point_sources: Mapping[str, Floats] | None
    terms: Mapping[str, Term]
    reduction: Reduction | None = None
    route: str
    route_reason: str
    modes: int
    solves: int
    warnings: tuple[str, ...]
    doubts: tuple[str, ...]
    _findings: tuple[Finding, ...] = field(repr=False)
    _options: Options = field(repr=False)
    _choice: Choice = field(repr=False)
    _spectrum: Floats = field(repr=False)
    _width: float | None = field(repr=False)
    _kind: str = field(repr=False)
    _is_posterior: bool = field(repr=False)
    _predictor: Predictor = field(repr=False)
    _sources: SourceSpace = field(repr=False)
    _regions: Mapping[str, Ints] = field(repr=False)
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
        """The standard deviation, with ``uncertainty=True``.

        Under a learned prior it is the posterior's. Otherwise it is what the noise alone causes.
        """
        return self._fields.functions.get("std")

    @property
    def resolution(self) -> dolfinx.fem.Function | None:
        """The share of a small local source that is recovered, with ``uncertainty=True``."""
        return self._fields.functions.get("resolution")

    @property
    def samples(self) -> tuple[dolfinx.fem.Function, ...]:
        """Sources drawn from the posterior of a learned prior, with ``uncertainty=True``."""
        functions = self._fields.functions
        return tuple(functions[name] for name in functions if name.startswith("sample_"))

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

    def predict(self, points: ArrayLike, terms: Mapping[str, Any] | None = None) -> Floats:
        """What sensors at these places would read. Collective, and alike on all ranks.

        Args:
            points: The places, as for `Inversion`.
            terms: The values there of free terms that were given as arrays. By default zero.
        """
        places = given.points(self._sources.comm, points)
        return self._predictor.values(self._fields, self.terms, places, terms or {})

    def predict_std(
        self, points: ArrayLike, terms: Mapping[str, Any] | None = None
    ) -> Floats | None:
        """The standard deviation of `predict` in the sense of `std`, or None. Collective.

        It leaves out the noise of a new reading, and costs a solve for each place.
        """
        return self._predictor.stds(given.points(self._sources.comm, points), terms or {})

    def error(self, exact: Any) -> float:
        """The relative L² distance to a known source, interpolated on the mesh. Collective.

        Args:
            exact: A number, a formula, a function of x of shape (3, m), or a UFL expression,
                such as a ``Function`` on any mesh that covers this one.
        """
        return self._distance(self._sources.interpolate(exact, "exact"))[1]

    def _distance(self, exact: Floats) -> tuple[float, float]:
        """The L² distance to a source at this rank's dofs, and that relative to its norm."""
        found = self.source.x.array[: self._sources.owned]
        gap, size = self._sources.norms(np.array([found - exact, exact]))
        return float(gap), float(gap / size) if size else np.inf

    def plot(self, picture: str = "source", exact: Any = None) -> "Figure | None":
        """Draw a picture, as a Matplotlib figure on rank 0 and None elsewhere. Collective.

        Args:
            picture: "source", "state", "residuals", "lambda", "spectrum", "std" or "resolution".
            exact: A known source, as for `error`, to draw beside the recovered one instead.
        """
        from fxpod.outputs.painter import figure
        from fxpod.summary import record

        plain = record(self, exact)
        if self._sources.comm.rank > 0:
            return None
        return figure(plain, picture if exact is None else "comparison")
