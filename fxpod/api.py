"""The inverse problem, set up once and solved for any number of data sets."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fxpod.arrays import Floats, Ints, Progress
from fxpod.errors import InputError
from fxpod.held_out import held_out_rms, robust_result
from fxpod.inputs import given, given_terms
from fxpod.inversion.compatibility import settled
from fxpod.inversion.edge import EdgeBand
from fxpod.inversion.term_errors import refuse_mimicked
from fxpod.models.base import Model
from fxpod.parts import Noise, Observation, Penalty, Problem
from fxpod.reduced import Reduced
from fxpod.result import Result
from fxpod.setting import Request, Setting, Shared


class Inversion:
    """A model with its sensors. Collective: every rank passes the same, whole arrays.

    Args:
        model: An `Elliptic`, a `Fredholm` or a `Variational` model.
        points: The sensors, of shape (count, dimension). A place may occur more than once. Sensors
            of another kind are given as a `fxpod.parts.Observation`.
        sigma: The standard deviation of each reading, or of all.
        terms: What is added to the readings in unknown multiples, which are fitted with no penalty.
            Each has a name, and is a number, a formula or a function of the sensor's place, or an
            array with a value for each sensor.
        outliers: "report" lists the readings that stand out, and "downweight" also sets them aside.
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
        terms: Mapping[str, Any] | None = None,
        outliers: str = "report",
        regions: Mapping[str, Ints] | None = None,
        progress: Progress | None = None,
        **options: Any,
    ) -> None:
        _check_arguments(model, outliers, regions, progress)
        self._sources = sources = model.sources
        self._defaults, self._is_robust = options, outliers == "downweight"
        self._checked({})
        terms = {} if terms is None else terms
        formulas = given_terms.formulas(terms)
        sensors = points if isinstance(points, Observation) else given.points(sources.comm, points)
        places = sensors.positions if isinstance(sensors, Observation) else sensors
        count = len(places)
        noise = Noise.of(count, given.sigma(sources.comm, sigma, count))
        self._problem = problem = model.observe(sensors, noise)
        if terms:
            rows = given_terms.evaluated(sources.comm, terms, places, problem.count)
            self._problem = Problem(problem.equation, problem.observation, problem.noise, rows)
            if model.kind == "field":
                refuse_mimicked(self._problem)
        regions, progress = dict(regions or {}), progress or (lambda text: None)
        integrals = {"all": sources.weights}
        integrals |= {
            name: sources.weights_on(at, f"regions[{name!r}]") for name, at in regions.items()
        }
        shared = Shared(model, regions, integrals, EdgeBand(sources), formulas, progress)
        self._setting = Setting(shared, self._problem)

    def solve(self, values: ArrayLike, *, exact: Any = None, **options: Any) -> Result:
        """Recover the source from one reading for each sensor. Collective.

        Args:
            values: The readings.
            exact: The true source, which only the paper's stopping rule `stop_error` uses.
            **options: Options for this call alone.
        """
        return self._result(self._setting.rows(values, axes=1), self._request(options, exact))

    def solve_many(
        self, values: ArrayLike, *, exact: Any = None, **options: Any
    ) -> Iterator[Result]:
        """Recover a source from each column of readings, in a basis that all share. Collective.

        A column is solved when the iterator reaches it, so that memory holds one at a time. With
        ``series="pod"`` they are solved in one reduced model, as by `reduce`.
        """
        frames = self._setting.rows(values, axes=2).T
        request = self._request(options, exact)
        if request.options.series == "pod" and len(frames) > 1:
            return Reduced.results(self._setting, frames, request)
        self._setting.estimators.methods.many |= len(frames) > 1
        return (self._result(np.array(readings, float), request) for readings in frames)

    def reduce(self, frames: ArrayLike, **options: Any) -> Reduced:
        """Make a reduced model from many data sets, for them and for others like them. Collective.

        Args:
            frames: The readings, with a column for each data set.
            **options: The options of every solve in that model.
        """
        readings = self._setting.rows(frames, axes=2)
        return Reduced(self._setting, readings.T, self._request(options | {"series": "pod"}, None))

    def _checked(self, keywords: dict[str, Any]) -> Request:
        """The options of one call, and the penalty if that is a program's own."""
        keywords = self._defaults | keywords
        own = keywords.get("penalty")
        if not isinstance(own, Penalty):
            return Request(given.options(keywords))
        if own.sources is not self._sources:
            raise InputError("penalty belongs to another model. Make it from this model.sources.")
        options = given.options(keywords | {"penalty": "l2"})
        return Request(options.model_copy(update={"penalty": own.name}), own)

    def _request(self, keywords: dict[str, Any], exact: Any) -> Request:
        request = self._checked(keywords)
        if self._setting.shared.model.kind == "field":
            options, findings = settled(request.options)
            request = replace(request, options=options, findings=findings)
        self._setting.estimators.check(request.options, request.own, exact is not None)
        if self._is_robust and request.options.series == "pod":
            raise InputError(
                '"pod" needs the same readings in every data set, and `outliers` = "downweight" '
                'sets others aside in each. Use "each", or "report".',
                "solve.series",
            )
        known = None if exact is None else self._sources.interpolate(exact, "source.exact")
        return replace(request, exact=known)

    def _result(self, readings: Floats, request: Request) -> Result:
        setting, tally = self._setting, self._problem.tally
        since = tally.solves
        if self._is_robust:
            result = robust_result(setting, readings, request)
        else:
            result = setting.result(*setting.solve(readings, request), request.options, since)
        if request.options.folds:
            used = ~np.isin(np.arange(len(readings)) % len(result.measured), result.set_aside)
            missed = held_out_rms(setting, readings, used, request)
            result = replace(result, held_out_rms=missed, solves=tally.solves - since)
        return result


def _check_arguments(model: Any, outliers: Any, regions: Any, progress: Any) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"model is a {type(model).__name__}. Give fxpod.Elliptic(mesh), fxpod.Fredholm(mesh, "
            "kernel) or fxpod.Variational(form)."
        )
    if not isinstance(outliers, str) or outliers not in ("report", "downweight"):
        raise InputError(f'outliers is {outliers!r}. Give "report" or "downweight".')
    if regions is not None and not isinstance(regions, Mapping):
        raise InputError(f"regions is a {type(regions).__name__}. Give a dict of cells by name.")
    if "all" in (regions or {}):
        raise InputError('regions has one named "all", as is the whole domain\'s total. Rename it.')
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}. Give a function of one text, such as print.")
