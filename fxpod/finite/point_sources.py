"""A few point sources: f = Σ qₖ δ(x − xₖ), of unknown number, places and rates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Ints, Progress
from fxpod.errors import InputError
from fxpod.findings import Finding
from fxpod.finite import elsewhere, fitting
from fxpod.finite.counting import Census, independent_places
from fxpod.finite.fitting import NORMAL_95
from fxpod.finite.greedy import Moves
from fxpod.finite.refinement import Misfit, Points
from fxpod.finite.responses import Responses
from fxpod.finite.signatures import SignatureTable
from fxpod.finite.sites import Locator, Sites
from fxpod.inputs import given
from fxpod.inputs.text import place
from fxpod.inversion.fit import DataSet
from fxpod.inversion.minimiser import Minimiser
from fxpod.inversion.search import Choice
from fxpod.inversion.solution import Solution, Spread
from fxpod.models.base import Model
from fxpod.options import Options
from fxpod.parallel import gram, total
from fxpod.parts import Problem


@dataclass(frozen=True)
class _Answer:
    """The chosen fit, largest rate first.

    Attributes:
        misfit: Its χ².
        points: The fit.
        root: A square root of its covariance, widened so that 1.96 of it is Student's interval.
        variance: That of an entry of the weighted residual, widened likewise.
    """

    misfit: Misfit
    points: Points
    root: Floats
    variance: float

    @property
    def stds(self) -> Floats:
        return np.linalg.norm(self.root, axis=2)


class PointSources:
    """The estimator of `kind` = "points". Every method is collective.

    Args:
        model: The model, with the number of points if that is known.
        problem: That model with its sensors.
        regions: This rank's cells of each region, over which the rates are totalled.
        progress: Is told what is going on.
    """

    def __init__(
        self, model: Model, problem: Problem, regions: Mapping[str, Ints], progress: Progress
    ) -> None:
        self._model, self._problem, self._progress = model, problem, progress
        sources, d = problem.sources, problem.sources.dimension
        if sources.support_dimension < d:
            raise InputError(
                "point sources lie in the cells, and `on` seeks a flux through the boundary. "
                'Confine the points to the cells along it with `region`, or use `kind` = "field".',
                "source.on",
            )
        self._regions = {
            name: given.entities(sources.mesh, d, cells, "an entry of regions")
            for name, cells in regions.items()
        }
        self._responses = responses = Responses(problem)
        room = responses.freedom + len(responses.psi) - (not responses.stated)
        self._most = room // (d + 1)
        if (count := model.count or 1) > self._most:
            noise = "" if responses.stated else ", and without `sigma` the noise is one more"
            fewer = f"Lower `count` to {self._most}, or add" if self._most > 0 else "Add"
            raise InputError(
                f"{responses.freedom} independent reading(s) cannot determine {count} point(s): "
                f"each has {d + 1} unknowns{noise}. {fewer} sensors at other places.",
                "source.count" if model.count else "source.kind",
            )

    def check(self, options: Options) -> None:
        """Refuse options that do not apply."""
        fitting.check_few(self._model, options)

    @cached_property
    def _table(self) -> SignatureTable:
        self._progress("solving for what the sensors see of each place")
        table = SignatureTable(self._responses, Locator(self._problem.sources))
        if not table.gain:
            raise InputError(
                "no sensor sees any place where a source may be. Widen `region`, or add sensors.",
                "source.region",
            )
        return table

    @cached_property
    def _places(self) -> float:
        return independent_places(self._table)

    def solve(
        self, data_set: DataSet, options: Options, integrals: Mapping[str, Floats]
    ) -> Solution:
        """Estimate the points, as `Estimator.solve` says. The totals are of its own regions."""
        problem, table = self._problem, self._table
        target = self._responses.target(data_set.data)
        census = Census(table, self._places, target, options.bounds or (-inf, inf))
        choice = self._count(census)
        answer = self._answer(census, choice[0])
        points, stds, sources = answer.points, answer.stds, problem.sources
        shares = points.rates[:, None] * points.local.values[:, problem.count :]
        self._responses.check_balance(
            shares, f"{len(points)} point(s). Raise `count`, widen the bounds"
        )
        sites = table.locator(points.places)
        field, rivals = self._map(census, answer)
        load, spread = sites.loads(np.array([points.rates, stds[:, -1]]), sources.owned)
        source, std = np.divide(
            [load, np.abs(spread)], sources.lumped, np.zeros((2, len(load))), where=sources.inside
        )
        dofs = float(problem.repeats.places - census.left(len(points)))
        minimiser = Minimiser(
            "points",
            self._route_reason(),
            lambda: source - problem.equation.balance,
            (points.rates @ points.local.values)[problem.rows],
            points.unsettled,
            self._responses.states(load[None])[0],
            effective_dofs=dofs,
        )
        totals = self._totals(answer, sites)
        errors = np.array([row[1] for row in totals.values()])
        names = [*"xyz"[: sources.dimension], "rate"]
        columns = np.column_stack([points.places, points.rates, stds]).T
        return Solution(
            choice[1],
            minimiser,
            Spread(
                std,
                errors,
                dofs,
                is_posterior=True,
                of_functionals=lambda functionals: self._stds(answer, functionals),
            ),
            (*fitting.of_unused(self._model, options), *self._findings(answer, rivals)),
            points=dict(
                zip([*names, *(f"{n}_std" for n in names)], map(given.frozen, columns), strict=True)
            ),
            totals=totals,
            fields={"plausibility": field},
        )

    def _count(self, census: Census) -> tuple[int, Choice]:
        """The number of points, and why."""
        count, findings = self._model.count, []
        if count is None:
            most = min(self._most, tuning.MOST_POINTS)
            count = census.needed(most, self._progress)
            reason = f"The readings call for {count or 'no'} point{'s' * (count > 1)}"
            if count < most:
                chance = census.chance(*census.stages[count : count + 2])
                reason += (
                    f". One more would improve the fit no more than noise can (p = {chance:.2g})"
                )
            else:
                limit = "are sought" if most < self._most else "these readings can determine"
                message = (
                    f"the readings call for {count} point(s), the most that {limit}, so there may "
                    'be more. Check the model, add sensors, or use `kind` = "field".'
                )
                findings.append(Finding("count", message, "there may be more points"))
            return count, Choice(0.0, f"{reason}.", tuple(findings))
        while not census.has_looked_past(count, self._most):
            self._progress(f"fitting {len(census.stages)} point(s)")
            census.grow()
        if census.is_beaten(count):
            message = (
                f"more than {count} point(s) fit the readings better, beyond chance, so these are "
                "biased. Raise `count` or leave it out, or check the model."
            )
            findings.append(Finding("count", message, "the readings call for more points"))
        elif census.chance(*census.stages[count - 1 : count + 1]) >= tuning.POINT_FALSE_ALARM:
            message = (
                f"fewer than {count} point(s) fit the readings as well, so one of these may be "
                "noise. Lower `count`, or leave it out."
            )
            findings.append(Finding("count", message, "a point may be noise"))
        return count, Choice(0.0, f"The number of points, {count}, was given.", tuple(findings))

    def _answer(self, census: Census, count: int) -> _Answer:
        stage = census.stages[count]
        misfit, points = census.reweighted(stage.misfit, stage.points, tuning.POLISHED_GAIN)
        order = np.argsort(-np.abs(points.rates))
        points = Points(
            points.local.only(order), points.rates[order], points.residual, points.unsettled
        )
        # The weighting has matched σ to the residual, so χ² leaves the variance at one or less.
        freedom = census.variance(misfit, points)[1]
        variance = max(points.chi2 / freedom, 1.0) * (fitting.student_95(freedom) / NORMAL_95) ** 2
        return _Answer(
            misfit, points, elsewhere.covariance_root(misfit, points, variance), variance
        )

    def _map(self, census: Census, answer: _Answer) -> tuple[Floats, dict[int, Floats]]:
        """The plausibility at this rank's dofs, and the second place of any point with one."""
        table, points = self._table, answer.points
        moves = Moves(table, census.on_table(answer.misfit))
        if len(points) and table.sketch is not None:
            points = moves.misfit.from_places(points.places)
        field = elsewhere.plausibility(table, moves, points, answer.variance)
        rivals = elsewhere.rivals(moves, points, answer.stds[:, :-1], answer.variance)
        # A minimum that is narrower than a cell would fall between the nodes.
        dofs = table.locator(np.vstack([answer.points.places, *rivals.values()])).dofs
        field[dofs[dofs >= 0]] = 1.0
        return field, rivals

    def _route_reason(self) -> str:
        if self._table.sketch is None:
            return "a solve for each sensor gives what it reads of a point anywhere"
        return (
            f"with so many sensors, the points are sought in {self._table.readings} combinations "
            "of the readings, and then fitted to them all"
        )

    def _totals(
        self, answer: _Answer, sites: Sites
    ) -> dict[str, tuple[float, float, float, float]]:
        """The sum of the rates in each region, with its standard deviation and interval."""
        within = [np.isin(sites.cells, cells) for cells in self._regions.values()]
        sums = total(self._problem.comm, [sites.cells >= 0, *within])
        values = sums @ answer.points.rates
        stds = np.linalg.norm(sums @ answer.root[:, -1], axis=1)
        (lower, upper), counts = answer.misfit.bounds, sums.sum(axis=1).tolist()
        totals = {}
        for name, value, std, count in zip(
            ["all", *self._regions], values.tolist(), stds.tolist(), counts, strict=True
        ):
            low, high = value - NORMAL_95 * std, value + NORMAL_95 * std
            if count:
                low, high = max(low, count * lower), min(high, count * upper)
            totals[name] = value, std, low, high
        return totals

    def _stds(self, answer: _Answer, functionals: Floats) -> Floats:
        """The standard deviations of functionals of the source, to first order."""
        points, sources = answer.points, self._problem.sources
        if not len(points):
            return np.zeros(len(functionals))
        sites, mixes = self._table.slope_mixes(points.places, points.local.sizes)
        changes = np.concatenate([mixes[:, 1:] * points.rates[:, None, None], mixes[:, :1]], axis=1)
        draws = np.einsum("kuc,kus->cks", answer.root, changes).reshape(answer.root.shape[2], -1)
        loads = sites.loads(draws, sources.owned)
        return np.linalg.norm(gram(sources.comm, sources.solve_mass(functionals), loads), axis=1)

    def _findings(self, answer: _Answer, rivals: Mapping[int, Floats]) -> Iterator[Finding]:
        points, stds, weighting = answer.points, answer.stds, answer.misfit.weighting
        for k, other in rivals.items():
            yield Finding(
                "elsewhere",
                f"the point at {place(points.places[k])} could as well be at {place(other)}, and "
                "its errors do not cover that. Add a sensor that tells the two apart, or rule one "
                "out with `region`.",
                "a point could be elsewhere",
            )
        loose = (stds[:, :-1] > tuning.LOOSE_PLACE * self._table.locator.span).any(axis=1)
        loose |= NORMAL_95 * stds[:, -1] > np.abs(points.rates)
        for k in np.flatnonzero(loose).tolist():
            yield Finding(
                "loose",
                f"the readings hardly determine the point at {place(points.places[k])}: another "
                "place with another rate fits as well, and its errors are only a rough guide. See "
                "the map of plausibility, and add sensors near it.",
                "a point is hardly determined",
            )
        held = np.isin(points.rates, answer.misfit.bounds) & (points.rates != 0)
        for k in np.flatnonzero(held).tolist():
            yield Finding(
                "bound",
                f"the rate of the point at {place(points.places[k])} is held at the bound "
                f"{points.rates[k]:g}, so the readings may call for a rate beyond it, or for "
                "several points where there is one. Check the bounds.",
            )
        if np.median(weighting.errors.variances) > weighting.sigma**2:
            yield Finding(
                "mesh",
                "the mesh's error in the points' fields may exceed the noise at most sensors. The "
                "errors allow for that, and a finer mesh would narrow them.",
            )
