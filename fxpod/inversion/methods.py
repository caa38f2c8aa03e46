"""From one data vector and the options, λ and the minimiser, by the method that they name.

Every method but the default is there to be compared with it, or to add constraints to it. So each
takes its λ, or its start, from the reduced space.
"""

from dataclasses import replace

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Progress
from fxpod.evolutions.implicit import CoupledStep
from fxpod.inversion import planner, published
from fxpod.inversion.automatic import automatic, within_bounds
from fxpod.inversion.constrained import ConstrainedPath
from fxpod.inversion.curves import Facts
from fxpod.inversion.fit import DataSet
from fxpod.inversion.full import full_minimiser
from fxpod.inversion.galerkin import Galerkin, ReducedPath
from fxpod.inversion.gradient import iterated_minimiser
from fxpod.inversion.minimiser import Minimiser
from fxpod.inversion.neighbours import Neighbours
from fxpod.inversion.rules import RULES, predictive_risk
from fxpod.inversion.search import Choice, choose
from fxpod.inversion.uncertainty import Spread, spread
from fxpod.models.base import Model
from fxpod.options import Options
from fxpod.parallel import dots
from fxpod.parts import Penalty, Problem, QuadraticPenalty
from fxpod.parts.bounds import Bounds

_GIVEN = "It was given."


class Methods:
    """The solvers for one problem, each set up when first needed and then kept. Collective.

    Args:
        model: The model.
        problem: That model with its sensors.
        progress: Is told what is going on.

    Attributes:
        many: Whether there is more than one data set, which makes a complete space pay sooner.
        neighbours: The graph on which residuals are tested for a pattern.
    """

    def __init__(self, model: Model, problem: Problem, progress: Progress) -> None:
        self._model, self.problem, self._progress = model, problem, progress
        self.many, self.neighbours = False, Neighbours(problem)
        self._galerkins: dict[QuadraticPenalty, Galerkin] = {}
        self._full: dict[QuadraticPenalty, CoupledStep] = {}
        self._spread: dict[tuple[QuadraticPenalty, float], Spread] = {}

    def solve(
        self, data_set: DataSet, penalty: Penalty, options: Options, exact: Floats | None
    ) -> tuple[Choice, Minimiser]:
        """Choose λ and minimise.

        Args:
            data_set: The data, and what the rules for λ may know of them.
            penalty: The penalty.
            options: The other options.
            exact: The true source, for the paper's stopping rule.
        """
        if options.is_bounded or not penalty.is_quadratic:
            solution = self._constrained(data_set, penalty, options)
        elif options.method == "adaptive":
            solution = self._reduced(data_set, penalty.surrogate, options)
        elif options.method == "full" and options.optimiser == "direct":
            solution = self._unreduced(data_set, penalty.surrogate, options)
        else:
            solution = self._inexact(data_set, penalty.surrogate, options, exact)
        self.many = True
        return solution

    def expect(self, options: Options) -> None:
        """Let the equation choose its solver for the route to come, before anything uses it."""
        if self._plan(options).route == "sensors":
            self.problem.equation.expect(self.problem.count)

    def _plan(self, options: Options) -> planner.Plan:
        demand: planner.Demand = "search" if isinstance(options.lam, str) else "one"
        forced = "auto" if options.route in ("active-set", "central-path") else options.route
        return planner.plan(
            self.problem, "many" if self.many or options.uncertainty else demand, forced
        )

    def galerkin(self, penalty: QuadraticPenalty, options: Options) -> Galerkin:
        """The reduced space for a penalty: the last one, unless the options call for another."""
        known, plan = self._galerkins.get(penalty), self._plan(options)
        finest = min(options.tolerance, tuning.SURVEY_TOLERANCE["classical"])
        if known is not None and known.serves(plan, finest):
            return known
        del known
        self._galerkins.pop(penalty, None)  # Its memory goes before the next one's is taken.
        self._galerkins[penalty] = Galerkin(self.problem, penalty, plan, finest, self._progress)
        return self._galerkins[penalty]

    def spread(self, penalty: Penalty, options: Options, lam: float, weights: Floats) -> Spread:
        """The effect of noise, which successive data sets with the same λ share.

        Args:
            penalty: A quadratic penalty.
            options: The options of the solve.
            lam: λ.
            weights: The functionals whose spread is wanted, one in each row.
        """
        key = penalty.surrogate, lam
        if key not in self._spread:
            self._spread = {
                key: spread(self.galerkin(key[0], options), lam, weights, self._progress)
            }
        return self._spread[key]

    def _reduced(
        self, data_set: DataSet, penalty: QuadraticPenalty, options: Options
    ) -> tuple[Choice, Minimiser]:
        data, facts = data_set.data, data_set.facts
        rule, start = options.lam, self._first_guess(facts)
        survey = tuning.SURVEY_TOLERANCE["auto" if rule == "auto" else "classical"]
        path = ReducedPath(self.galerkin(penalty, options), data, options.tolerance, survey)
        if rule == "auto":
            choice = automatic(path, facts, start, self._pattern)
        elif isinstance(rule, str):
            choice = choose(RULES[rule], path, facts, start, facts.norm_squared)
        else:
            choice = Choice(rule, _GIVEN)
        return choice, path.minimiser(choice.lam, trace=rule in ("auto", "gcv"))

    def _first_guess(self, facts: Facts) -> float:
        """The λ that balances bias and variance for a few per cent of noise."""
        return float(facts.balanced(tuning.FIRST_NOISE * np.sqrt(facts.norm_squared)))

    def _pattern(self, misfit: Floats, noise: float) -> float:
        residuals = self.problem.gathered(misfit / self.problem.scale)
        return self.neighbours.pattern(residuals, noise)[0]

    def _unreduced(
        self, data_set: DataSet, penalty: QuadraticPenalty, options: Options
    ) -> tuple[Choice, Minimiser]:
        if isinstance(options.lam, str):
            choice, reduced = self._reduced(data_set, penalty, options)
            dofs = reduced.effective_dofs
        else:
            choice, dofs = Choice(options.lam, _GIVEN), None
        if penalty not in self._full:
            solver = planner.coupled_solver(self.problem, tuning.COUPLED_FACTOR)
            self._full[penalty] = CoupledStep(self.problem, penalty, solver, 0)
        step = self._full[penalty]
        self._progress(f"λ = {choice.lam:.2e}, coupled solve")
        step.prepare(choice.lam)
        found = full_minimiser(
            self.problem, penalty, step.solver, data_set.data, choice.lam, options.tolerance
        )
        return choice, replace(found, effective_dofs=dofs)

    def _inexact(
        self,
        data_set: DataSet,
        penalty: QuadraticPenalty,
        options: Options,
        exact: Floats | None,
    ) -> tuple[Choice, Minimiser]:
        """Run a method with no error estimate, and measure its distance from the minimiser."""
        problem = self.problem
        paper = self._model.published(problem) if options.method == "published" else None
        tight = options.model_copy(update={"tolerance": min(options.tolerance / 10, 1e-4)})
        choice, best = self._reduced(data_set, penalty, tight)
        rest = data_set.data, choice.lam, options, exact, self._progress
        if paper is None:
            found = iterated_minimiser(problem, penalty, *rest)
        else:
            self._progress(f"{options.steps} steps and their POD")
            modes = published.modes_of(problem, paper, data_set.literal, options)
            found = published.reduced_minimiser(problem, paper, modes, *rest)
        gap, size = problem.sources.norms(np.array([found.source() - best.source(), best.source()]))
        error = max(gap / size if size else 0.0, best.error)
        return choice, replace(found, error=error, effective_dofs=best.effective_dofs)

    def _constrained(
        self, data_set: DataSet, penalty: Penalty, options: Options
    ) -> tuple[Choice, Minimiser]:
        """Start from the answer without the constraints, and from its λ."""
        problem, rule, surrogate = self.problem, options.lam, penalty.surrogate
        bounds = None
        if options.bounds and options.is_bounded:
            bounds = Bounds(problem.equation, *options.bounds)
        given = rule if penalty.is_quadratic and not isinstance(rule, str) else "auto"
        loose = options.model_copy(update={"lam": given, "tolerance": tuning.ROUGH_TOLERANCE})
        first, rough = self._reduced(data_set, surrogate, loose)
        unit = data_set.facts.norm_squared
        norm_squared = self.galerkin(surrogate, loose).norm_squared or unit
        start, ratio = float(np.clip(first.lam, 1e-10 * norm_squared, norm_squared)), 1.0
        if not penalty.is_quadratic:
            # Both terms λ·penalty should be alike on a source that is as large as the data ask for.
            # That overstates the λ of a penalty that keeps edges, so the search starts lower.
            size = float(np.sqrt(dots(problem.comm, data_set.data, data_set.data) / unit)) or 1.0
            ratio = surrogate.typical(size) / penalty.typical(size)
            start *= ratio / 10
        rest = data_set.data, rough.source(), ratio * norm_squared, self._progress
        path = ConstrainedPath(problem, penalty, bounds, options, *rest)
        if not isinstance(rule, str):
            return Choice(rule, _GIVEN), path.minimiser(rule, trace=False)
        if rule == "auto" and bounds and penalty.is_quadratic:
            choice = within_bounds(first, bounds, rough.source())
            return choice, path.minimiser(choice.lam, trace=True)
        noise = first.noise if rule == "auto" else None
        by = RULES[rule] if noise is None else predictive_risk(noise)
        choice = choose(by, path, data_set.facts, start, ratio * unit)
        return replace(choice, noise=noise), path.minimiser(choice.lam, by.needs_trace)
