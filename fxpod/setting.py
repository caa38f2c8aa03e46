"""One problem with its estimators: from readings to a solution, and from that to a result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fxpod.arrays import Bools, Floats, Ints, Progress
from fxpod.fields import form_fields
from fxpod.findings import Finding
from fxpod.inputs import given
from fxpod.inversion import diagnostics
from fxpod.inversion.edge import EdgeBand
from fxpod.inversion.estimators import Estimators
from fxpod.inversion.fit import DataSet
from fxpod.inversion.solution import Solution
from fxpod.inversion.term_errors import Term, TermErrors
from fxpod.models.base import Model
from fxpod.options import Options
from fxpod.parts import Penalty, Problem, phasors
from fxpod.prediction import Predictor
from fxpod.result import Result
from fxpod.stack import PETSc


@dataclass(frozen=True)
class Request:
    """How a data set is to be solved.

    Attributes:
        options: The options.
        own: A program's own penalty, if it gave one.
        exact: The true source, for the paper's stopping rule.
        findings: Warnings about the options.
    """

    options: Options
    own: Penalty | None = None
    exact: Floats | None = None
    findings: tuple[Finding, ...] = ()

    def bare(self) -> "Request":
        """The same for the source alone, without its uncertainty."""
        return replace(self, options=self.options.model_copy(update={"uncertainty": False}))


@dataclass(frozen=True)
class Shared:
    """What does not depend on which readings are used.

    Attributes:
        model: The model.
        regions: This rank's cells in each named region.
        integrals: The weights that integrate a source over each region, with "all" first.
        band: The edge of the source's region.
        formulas: The free terms that are functions of a sensor's place, as they were given.
        progress: Is told what is going on.
    """

    model: Model
    regions: Mapping[str, Ints]
    integrals: Mapping[str, Floats]
    band: EdgeBand
    formulas: Mapping[str, object]
    progress: Progress


class Setting:
    """A problem and all that is set up to solve it. Every method is collective.

    Attributes:
        sensors: The number of readings, as a user counts them: a complex one is two rows.
    """

    def __init__(self, shared: Shared, problem: Problem) -> None:
        self.shared, self.problem = shared, problem
        self.estimators = Estimators(shared.model, problem, shared.regions, shared.progress)
        self.sensors = problem.count // (1 + problem.equation.is_complex)

    def rows(self, values: ArrayLike, axes: int) -> Floats:
        """A program's readings as real rows, two for each complex one, once they are checked."""
        readings = given.values(self.problem.comm, values, self.sensors, axes)
        phasors.check_type(readings, is_complex := self.problem.equation.is_complex)
        return given.frozen(phasors.as_rows(readings)) if is_complex else readings

    def by_sensor(self, readings: Floats, residuals: Floats, outliers: Ints) -> dict[str, Any]:
        """The entries of a result that go by the sensors, from those that go by the rows."""
        pair = readings, readings - residuals
        measured, predicted = (
            map(phasors.as_readings, pair) if self.problem.equation.is_complex else pair
        )
        worst_first = np.fromiter(dict.fromkeys((outliers % self.sensors).tolist()), dtype=int)
        return {
            "points": self.problem.observation.positions[: self.sensors],
            "measured": given.frozen(measured),
            "predicted": given.frozen(predicted),
            "outliers": given.frozen(worst_first),
        }

    def only(self, kept: Bools) -> "Setting":
        """The same with some of the readings. It shares the equation, and so its solver."""
        return self if kept.all() else Setting(self.shared, self.problem.only(kept))

    def solve(self, readings: Floats, request: Request) -> tuple[DataSet, Solution]:
        """The data in some readings, and the source that is estimated from them."""
        options, integrals = request.options, self.shared.integrals
        data_set = self.estimators.data_set(readings, options)
        solution = self.estimators.solve(data_set, options, integrals, request.own, request.exact)
        PETSc.garbage_cleanup(self.problem.comm)  # In parallel, PETSc frees only when told to.
        return data_set, replace(solution, findings=(*request.findings, *solution.findings))

    def noise(self, data_set: DataSet, solution: Solution) -> float:
        """The standard deviation of a reading of unit weight, as the fit estimates it."""
        residuals = data_set.residuals(solution.minimiser.image)
        squares = self.problem.noise.weights @ residuals**2
        return solution.choice.noise or float(np.sqrt(squares / self._left(solution)))

    def _left(self, solution: Solution) -> float:
        """The degrees of freedom of the residuals."""
        return max(self.problem.count - (solution.effective_dofs or 0.0), 1.0)

    @cached_property
    def _term_errors(self) -> TermErrors:
        return TermErrors(self.shared.model, self.problem, self.shared.progress)

    def _terms(
        self, data_set: DataSet, solution: Solution, options: Options, noise: float
    ) -> dict[str, Term]:
        problem = self.problem
        if not problem.terms:
            return {}
        state = problem.effect(solution.minimiser.source(), solution.minimiser.state)
        values = problem.free_coefficients(data_set.readings, state)[-len(problem.terms) :]
        stds = self._term_errors.stds(data_set, solution, options, noise)
        return dict(zip(problem.terms, map(Term, values.tolist(), stds.tolist()), strict=True))

    def result(self, data_set: DataSet, solution: Solution, options: Options, since: int) -> Result:
        """Judge a solution by its residuals, and put it in the user's terms.

        Args:
            data_set: The data.
            solution: The estimate from them.
            options: The options that it was found with.
            since: The count of solves before the work on it began.
        """
        problem, shared, readings = self.problem, self.shared, data_set.readings
        choice, minimiser, spread = solution.choice, solution.minimiser, solution.spread
        residuals, stated = data_set.residuals(minimiser.image), problem.noise.level
        weighted, points = residuals * np.sqrt(problem.noise.weights), problem.observation.positions
        noise, left = self.noise(data_set, solution), self._left(solution)
        pooled, floor = problem.repeats.means(residuals), choice.noise or min(stated or 0.0, noise)
        neighbours = self.estimators.methods.neighbours
        of_method = diagnostics.of_method(problem, options, minimiser)
        of_source = diagnostics.of_source(problem, shared.band, minimiser, data_set.data)
        kind, signal = shared.model.kind, data_set.signal
        is_field = kind == "field"  # Other kinds have no λ, and may well be zero.
        findings = (
            *choice.findings,
            *(f for f in of_method if is_field or f.kind == "tolerance"),
            *solution.findings,
            *(diagnostics.against_sigma(noise / stated, left, kind) if stated else ()),
            *(diagnostics.of_estimated_noise(left) if spread and not stated else ()),
            *diagnostics.of_pattern(neighbours, pooled, signal, floor, options.is_bounded, kind),
            *(of_source if is_field else ()),
        )
        level = stated or noise
        terms = self._terms(data_set, solution, options, level)
        parts = problem, options, readings, solution, shared.integrals, level
        return Result(
            lam=choice.lam,
            error_estimate=float(minimiser.error),
            converged=diagnostics.converged(options, minimiser),
            **self.by_sensor(readings, residuals, diagnostics.outliers(points, weighted, readings)),
            misfit_rms=float(np.sqrt(np.mean(residuals**2))),
            noise_estimate=noise,
            degrees_of_freedom=solution.effective_dofs,
            prior=solution.prior,
            point_sources=solution.points,
            terms=terms,
            route=minimiser.route,
            route_reason=f"{minimiser.reason[0].upper()}{minimiser.reason[1:]}.",
            modes=minimiser.modes,
            solves=problem.tally.solves - since,
            warnings=tuple(finding.message for finding in findings),
            doubts=tuple(finding.doubt for finding in findings if finding.doubt),
            _findings=findings,
            _options=options,
            _choice=choice,
            _spectrum=minimiser.spectrum,
            _width=spread.width if spread else None,
            _kind=kind,
            _is_posterior=bool(spread and spread.is_posterior),
            _sources=problem.sources,
            _regions=shared.regions,
            _expand=partial(form_fields, *parts),
            _predictor=Predictor(shared.model, problem, shared.formulas, spread, level),
        )
