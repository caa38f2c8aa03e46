"""The inverse problem, set up once and solved for any number of data sets."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fxpod.arrays import Floats, Ints, Progress
from fxpod.errors import InputError
from fxpod.fields import form_fields
from fxpod.inputs import given
from fxpod.inversion import diagnostics
from fxpod.inversion.edge import EdgeBand
from fxpod.inversion.estimators import Estimators
from fxpod.models.base import Model
from fxpod.options import Options
from fxpod.parts import Noise, Observation, Penalty
from fxpod.result import Result
from fxpod.stack import PETSc


class Inversion:
    """A model with its sensors. Collective: every rank passes the same, whole arrays.

    Args:
        model: An `Elliptic`, a `Fredholm` or a `Variational` model.
        points: The sensors, of shape (count, dimension). A place may occur more than once. Sensors
            of another kind are given as a `fxpod.parts.Observation`.
        sigma: The standard deviation of each reading, or of all.
        regions: Named sets of this rank's cells, over which to total the source.
        progress: Is called with a line of text as the work goes on.
        **options: The keys of a case's [solve], with `lam` for lambda, as defaults for `solve`.
            `penalty` may also be a `fxpod.parts.Penalty`.
    """

    def __init__(
        self,
        model: Model,
        points: ArrayLike | Observation,
        sigma: ArrayLike | None = None,
        *,
        regions: Mapping[str, Ints] | None = None,
        progress: Progress | None = None,
        **options: Any,
    ) -> None:
        _check_arguments(model, regions, progress)
        self._sources = sources = model.sources
        self._defaults = options
        self._checked({})
        sensors = points if isinstance(points, Observation) else given.points(sources.comm, points)
        count = len(sensors.positions if isinstance(sensors, Observation) else sensors)
        noise = Noise.of(count, given.sigma(sources.comm, sigma, count))
        self._problem = model.observe(sensors, noise)
        self._estimators = Estimators(model, self._problem, progress or (lambda text: None))
        self._band = EdgeBand(sources)
        self._integrals = {"all": sources.weights}
        self._integrals |= {name: sources.weights_on(at) for name, at in (regions or {}).items()}

    def solve(self, values: ArrayLike, *, exact: Any = None, **options: Any) -> Result:
        """Recover the source from one reading for each sensor. Collective.

        Args:
            values: The readings.
            exact: The true source, which only the paper's stopping rule `stop_error` uses.
            **options: Options for this call alone.
        """
        readings = given.values(self._sources.comm, values, self._problem.count, axes=1)
        return next(self._results(readings[None], exact, options))

    def solve_many(
        self, values: ArrayLike, *, exact: Any = None, **options: Any
    ) -> Iterator[Result]:
        """Recover a source from each column of readings, in a basis that all share. Collective.

        A column is solved when the iterator reaches it, so that memory holds one at a time.
        """
        readings = given.values(self._sources.comm, values, self._problem.count, axes=2)
        self._estimators.methods.many |= readings.shape[1] > 1
        return self._results(readings.T, exact, options)

    def _checked(self, keywords: dict[str, Any]) -> tuple[Options, Penalty | None]:
        """The options of one call, and the penalty if that is a program's own."""
        keywords = self._defaults | keywords
        own = keywords.get("penalty")
        if not isinstance(own, Penalty):
            return given.options(keywords), None
        if own.sources is not self._sources:
            raise InputError("penalty belongs to another model. Make it from this model.sources.")
        options = given.options(keywords | {"penalty": "l2"})
        return options.model_copy(update={"penalty": own.name}), own

    def _results(self, sets: Floats, exact: Any, keywords: dict[str, Any]) -> Iterator[Result]:
        options, own = self._checked(keywords)
        self._estimators.check(options, own, exact is not None)
        known = None if exact is None else self._sources.interpolate(exact, "source.exact")
        return (self._result(readings, own, options, known) for readings in sets)

    def _result(
        self, readings: Floats, own: Penalty | None, options: Options, exact: Floats | None
    ) -> Result:
        problem, estimators, before = self._problem, self._estimators, self._problem.tally.solves
        data_set = estimators.data_set(readings, options)
        solution = estimators.solve(data_set, options, self._integrals, own, exact)
        choice, minimiser, spread = solution.choice, solution.minimiser, solution.spread
        dofs = minimiser.effective_dofs
        dofs = spread.effective_dofs if spread and dofs is None else dofs
        PETSc.garbage_cleanup(problem.comm)  # In parallel, PETSc frees objects only when told to.

        residuals, stated = data_set.residuals(minimiser.image), problem.noise.level
        weighted, points = residuals * np.sqrt(problem.noise.weights), problem.observation.positions
        left = max(problem.count - (dofs or 0.0), 1.0)
        noise = choice.noise or float(np.sqrt(weighted @ weighted / left))
        pooled, floor = problem.repeats.means(residuals), choice.noise or min(stated or 0.0, noise)
        findings = (
            *choice.findings,
            *diagnostics.of_method(problem, options, minimiser),
            *solution.findings,
            *(diagnostics.against_sigma(noise / stated, left) if stated else ()),
            *(diagnostics.of_estimated_noise(left) if spread and not stated else ()),
            *diagnostics.of_pattern(
                estimators.methods.neighbours, pooled, data_set.signal, floor, options.is_bounded
            ),
            *diagnostics.of_source(problem, self._band, minimiser, data_set.data),
        )
        parts = problem, options, readings, solution, self._integrals, stated or noise
        return Result(
            lam=choice.lam,
            error_estimate=float(minimiser.error),
            converged=diagnostics.converged(options, minimiser),
            points=points,
            measured=readings,
            predicted=given.frozen(readings - residuals),
            outliers=given.frozen(diagnostics.outliers(points, weighted, readings)),
            misfit_rms=float(np.sqrt(np.mean(residuals**2))),
            noise_estimate=noise,
            degrees_of_freedom=dofs,
            prior=solution.prior,
            point_sources=solution.points,
            route=minimiser.route,
            route_reason=f"{minimiser.reason[0].upper()}{minimiser.reason[1:]}.",
            modes=minimiser.modes,
            solves=problem.tally.solves - before,
            warnings=tuple(finding.message for finding in findings),
            doubts=tuple(finding.doubt for finding in findings if finding.doubt),
            _findings=findings,
            _options=options,
            _choice=choice,
            _spectrum=minimiser.spectrum,
            _width=spread.width if spread else None,
            _sources=self._sources,
            _expand=partial(form_fields, *parts),
        )


def _check_arguments(model: Any, regions: Any, progress: Any) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"model is a {type(model).__name__}. Give fxpod.Elliptic(mesh), fxpod.Fredholm(mesh, "
            "kernel) or fxpod.Variational(form)."
        )
    if regions is not None and not isinstance(regions, Mapping):
        raise InputError(f"regions is a {type(regions).__name__}. Give a dict of cells by name.")
    if "all" in (regions or {}):
        raise InputError('regions has one named "all", as is the whole domain\'s total. Rename it.')
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}. Give a function of one text, such as print.")
