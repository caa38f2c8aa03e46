"""The inverse problem, set up once and solved for any number of data sets."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fxpod.arrays import Floats, Ints
from fxpod.findings import Finding
from fxpod.inputs import given
from fxpod.inputs.schema import SolveSection
from fxpod.inversion import diagnostics
from fxpod.inversion.answer import Answer, Progress
from fxpod.inversion.methods import Methods
from fxpod.inversion.repeats import Repeats
from fxpod.inversion.rules import Facts
from fxpod.inversion.settings import check, settings_from
from fxpod.inversion.uncertainty import Spread
from fxpod.models.protocol import Model
from fxpod.parallel import total
from fxpod.result import Fields, Result, Total
from fxpod.stack import PETSc


class Inversion:
    """A model with its sensors. Collective: every rank passes the same, whole arrays.

    Args:
        model: An `Elliptic` or a `Fredholm` model.
        points: The sensors, of shape (count, dimension). A place may occur more than once.
        sigma: The standard deviation of each reading, or of all.
        regions: Named sets of this rank's cells, over which to total the source.
        progress: Is called with a line of text as the work goes on.
        **options: The keys of a case's [solve], with `lam` for lambda, as defaults for `solve`.
    """

    def __init__(
        self,
        model: Model,
        points: ArrayLike,
        sigma: ArrayLike | None = None,
        *,
        regions: Mapping[str, Ints] | None = None,
        progress: Progress | None = None,
        **options: Any,
    ) -> None:
        settings_from(options)
        self._sources = sources = model.sources
        self._options, self._points = options, given.points(sources.comm, points)
        self._sigma = given.sigma(sources.comm, sigma, len(self._points))
        self._weights, self._noise = np.ones(len(self._points)), None
        if self._sigma is not None:
            self._weights = (self._sigma.min() / self._sigma) ** 2
            self._weights /= self._weights.mean()
            self._noise = float(self._sigma.min() * np.sqrt(self._weights.max()))
        self._problem = model.observe(self._points, self._weights)
        self._repeats = Repeats(self._points, self._weights)
        self._methods = Methods(self._problem, progress or (lambda text: None))
        integrals = {name: sources.weights_on(cells) for name, cells in (regions or {}).items()}
        self._regions = ["all", *integrals]
        self._integrals = np.array([sources.weights, *integrals.values()])

    def solve(self, values: ArrayLike, *, exact: Any = None, **options: Any) -> Result:
        """Recover the source from one reading for each sensor. Collective.

        Args:
            values: The readings.
            exact: The true source, which only the paper's stopping rule `stop_error` uses.
            **options: Options for this call alone.
        """
        readings = given.values(self._sources.comm, values, len(self._points), axes=1)
        return next(self._results(readings[None], exact, options))

    def solve_many(
        self, values: ArrayLike, *, exact: Any = None, **options: Any
    ) -> Iterator[Result]:
        """Recover a source from each column of readings, in a basis that all share. Collective.

        A column is solved when the iterator reaches it, so that memory holds one at a time.
        """
        readings = given.values(self._sources.comm, values, len(self._points), axes=2)
        self._methods.many |= readings.shape[1] > 1
        return self._results(readings.T, exact, options)

    def _results(self, sets: Floats, exact: Any, options: dict[str, Any]) -> Iterator[Result]:
        settings = settings_from(self._options | options)
        check(settings, self._sigma is not None, exact is not None, self._sources.confined)
        known = None if exact is None else self._sources.interpolate(exact, "source.exact")
        return (self._result(readings, settings, known) for readings in sets)

    def _result(self, readings: Floats, settings: SolveSection, exact: Floats | None) -> Result:
        problem, count, before = self._problem, len(readings), self._problem.tally.solves
        means, places = self._repeats.means(readings), self._repeats.places
        data = problem.scale * (means[problem.rows] - problem.baseline)
        data = problem.without_levels(data[None])[0]
        scatter = float(np.mean(self._weights * (readings - means) ** 2))
        facts = Facts(count, places, scatter, self._sources.dimension, problem.gain, self._noise)
        choice, answer = self._methods.solve(data, facts, settings, exact)
        spread = None
        if settings.uncertainty:
            spread = self._methods.spread(settings, choice.lam, self._integrals)
        PETSc.garbage_cleanup(problem.comm)  # In parallel, PETSc frees objects only when told to.

        residuals = np.zeros(count)
        residuals[problem.rows] = (data - answer.image) / problem.scale
        residuals = total(problem.comm, residuals) + (readings - means)
        weighted = residuals * np.sqrt(self._weights)
        freedom = spread.freedom if spread and answer.freedom is None else answer.freedom
        left = max(count - (freedom or 0.0), 1.0)
        noise = choice.noise or float(np.sqrt(weighted @ weighted / left))
        findings = []
        if choice.warning:
            findings.append(Finding("lambda", choice.warning, "the rule found no best λ"))
        findings += diagnostics.of_answer(problem, settings, answer, choice.lam, freedom, places)
        if self._noise is not None:
            findings += diagnostics.against_sigma(noise / self._noise, left)
        elif spread:
            findings += diagnostics.of_estimated_noise(left)
        unit = (self._noise or noise) / np.sqrt(count)
        return Result(
            lam=choice.lam,
            error_estimate=float(answer.error),
            converged=diagnostics.converged(settings, answer),
            points=self._points,
            measured=readings,
            predicted=given.frozen(readings - residuals),
            outliers=given.frozen(diagnostics.outliers(self._points, weighted, readings)),
            misfit_rms=float(np.sqrt(np.mean(residuals**2))),
            noise_estimate=noise,
            degrees_of_freedom=freedom,
            route=answer.route,
            modes=answer.modes,
            solves=problem.tally.solves - before,
            warnings=tuple(finding.message for finding in findings),
            doubts=tuple(finding.doubt for finding in findings if finding.doubt),
            _findings=tuple(findings),
            _settings=settings,
            _choice=choice,
            _spectrum=answer.spectrum,
            _width=spread.width if spread else None,
            _sources=self._sources,
            _expand=lambda: self._fields(readings, settings, answer, spread, unit),
        )

    def _fields(
        self,
        readings: Floats,
        settings: SolveSection,
        answer: Answer,
        spread: Spread | None,
        noise: float,
    ) -> Fields:
        """The full-size part of a result, for this much noise in each scaled datum."""
        problem, sources = self._problem, self._sources
        source = answer.source() + problem.balance
        if settings.bounds is not None:  # Adding the balance back may round across a bound.
            source = np.clip(source, *settings.bounds) * sources.inside
        state = problem.state(source, readings[problem.rows], answer.state)
        arrays = {"source": source} | ({} if state is None else {"state": state})
        values = total(problem.comm, self._integrals @ source).tolist()
        totals = [Total(value) for value in values]
        if spread:
            arrays |= {"std": noise * spread.std, "resolution": spread.resolution}
            totals = [
                Total(value, std, (value - 1.96 * std, value + 1.96 * std))
                for value, std in zip(values, (noise * spread.totals).tolist(), strict=True)
            ]
        return Fields(
            {name: sources.function(array, name) for name, array in arrays.items()},
            MappingProxyType(dict(zip(self._regions, totals, strict=True))),
            tuple(problem.fitted_levels(state)),
        )
