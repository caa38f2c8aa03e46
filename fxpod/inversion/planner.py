"""The planner: from the traits of a problem's parts and their sizes, a route and its reason.

Every route of the default method ends in a reduced space, and they differ in what spans it.

| Route         | Snapshots                                     | Holds                        |
| ------------- | --------------------------------------------- | ---------------------------- |
| "sensors"     | The steady adjoint state of each sensor       | Every minimiser              |
| "factored"    | Every basis function                          | Every minimiser              |
| "pseudo-time" | Heat steps, the kernel's own or explicit ones | Those that it was grown for  |
| "coupled"     | The coupled step                              | Those that it was grown for  |

Heat steps are backward Euler on the model's own operator. They are the cheapest, but need sensors
that act as a density. The coupled step is backward Euler on the normal equations, which suits any
problem but costs more to set up. `fxpod.evolutions` has each with what it needs.

Bounds and cones make the answer nonlinear in the data, and take Newton's method instead.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from fxpod import limits, tuning
from fxpod.coupled.bordered import Bordered
from fxpod.coupled.interface import CoupledSolver
from fxpod.coupled.normal import DenseNormalEquations, NormalEquations
from fxpod.coupled.optimality import OptimalitySystem
from fxpod.errors import InputError
from fxpod.evolutions.explicit import ExplicitSteps
from fxpod.evolutions.heat import HeatSteps
from fxpod.evolutions.implicit import CoupledStep
from fxpod.evolutions.resolvent import KernelSteps
from fxpod.models.fredholm.operator import KernelEquation
from fxpod.parallel import memory
from fxpod.parts import Penalty, Problem, QuadraticPenalty
from fxpod.parts.sparse import SparseEquation
from fxpod.reduction.evolution import Evolution

type Demand = Literal["one", "search", "many"]
"""What a space must serve: one λ, a search for λ, or many data vectors."""

FORCED = "the option `route` asked for it"


@dataclass(frozen=True)
class Plan:
    """How to minimise a quadratic functional.

    Attributes:
        route: "sensors" or "factored" for a complete space, or else "steps".
        reason: Why, as a clause.
        forced: The route that the user asked for, or "auto".
        once: Whether the steps are for a single λ and a single data set.
    """

    route: str
    reason: str
    forced: str = "auto"
    once: bool = False


def plan(problem: Problem, demand: Demand, forced: str) -> Plan:
    """Choose the kind of reduced space. Collective.

    Args:
        problem: The problem.
        demand: What the space must serve.
        forced: The route that the user asked for, or "auto".
    """
    count, size, equation = problem.count, problem.sources.size, problem.equation
    if forced in ("sensors", "factored"):
        _check_room(problem, forced, count if forced == "sensors" else size)
        return Plan(forced, FORCED, forced)
    if forced != "auto":
        return Plan("steps", FORCED, forced, demand == "one")
    iterative = isinstance(equation, SparseEquation) and not equation.factors_for(count)
    kind = "iterative" if iterative else "small" if size <= tuning.SMALL_MESH else "large"
    few_sensors = count <= tuning.FEW_SENSORS[demand][kind] and count * size <= tuning.SPACE_ENTRIES
    few_unknowns = (
        not equation.is_differential
        and size <= tuning.FEW_UNKNOWNS
        and count * size <= tuning.SPACE_ENTRIES / 10
    )
    if few_sensors and (count <= size or not few_unknowns):
        return Plan("sensors", f"one adjoint solve for each of {count} sensors serves every λ")
    if few_unknowns:
        return Plan("factored", f"one product for each of {size} unknowns serves every λ")
    return Plan("steps", f"{count:,} sensors are too many for a solve each", once=demand == "one")


def _check_room(problem: Problem, route: str, modes: int) -> None:
    needed = 8 * 4 * modes * (problem.sources.size + problem.count)  # With its work arrays.
    if modes > limits.MODES or needed > limits.DENSE_SHARE * memory(problem.comm):
        raise InputError(
            f'the route "{route}" would keep {modes:,} vectors, in {needed * 1e-9:,.1f} GB. The '
            f"limits are {limits.MODES:,} and {limits.DENSE_SHARE:.0%} of the memory. Leave "
            '`route` at "auto".',
            "solve.route",
        )


def evolutions(
    problem: Problem, penalty: QuadraticPenalty, forced: str, once: bool = False
) -> tuple[list[Evolution], list[str]]:
    """The steps that feed a growing space in the order to try them, and why others cannot.

    Args:
        problem: The problem.
        penalty: The penalty.
        forced: The route that the user asked for, or "auto".
        once: Whether they are for a single λ and a single data set.
    """
    equation, size, patient = problem.equation, problem.sources.size, tuning.STEPS_WITH_NO_RIVAL
    solver = coupled_solver(problem, tuning.COUPLED_FACTOR_ONCE if once else tuning.COUPLED_FACTOR)
    coupled = CoupledStep(problem, penalty, solver, tuning.COUPLED_STEPS)
    if once:
        coupled.rtol = tuning.COUPLED_RTOL_ONCE
    if forced == "coupled":
        return [coupled], []
    own: Evolution | None = None
    need, budget = None, patient
    if isinstance(equation, SparseEquation):
        if not (need := HeatSteps.unmet_need(problem, penalty)):
            own = HeatSteps(problem, penalty, equation, tuning.HEAT_STEPS)
    elif isinstance(equation, KernelEquation):
        if solver.is_direct:  # So many steps cost as much as the factorisation.
            budget = tuning.steps_for_a_dense_factor(size)
        if not (need := KernelSteps.unmet_need(problem, penalty, equation)):
            own = KernelSteps(problem, penalty, equation, max(budget // 10, tuning.HEAT_STEPS))
    explicit, needs = ExplicitSteps(problem, penalty, budget), [need] if need else []
    if forced == "pseudo-time":
        own = own or explicit
        own.step_budget = patient
        return [own], needs
    if not equation.is_differential:
        return [own or explicit, coupled], needs
    # Where a factor would take minutes or gigabytes, explicit steps are the last resort.
    unfactorable = size > tuning.FACTOR_AS_LAST_RESORT[problem.sources.dimension]
    coupled.may_fail = unfactorable
    return [step for step in (own, coupled, unfactorable and explicit) if step], needs


def sampler(steps: list[Evolution]) -> CoupledStep | None:
    """The coupled step among these, unless it iterates on products as explicit steps would."""
    coupled = (step for step in steps if isinstance(step, CoupledStep))
    quick = (s for s in coupled if s.solver.is_direct or s.problem.equation.is_differential)
    return next(quick, None)


def coupled_solver(problem: Problem, most: Mapping[int, float]) -> CoupledSolver:
    """The solver of the optimality system.

    Args:
        problem: The problem.
        most: By the dimension, the most unknowns of a sparse system that is factored.
    """
    if problem.terms:
        return Bordered(problem, coupled_solver(problem.without_terms, most))
    equation, sources = problem.equation, problem.sources
    if isinstance(equation, SparseEquation):
        return OptimalitySystem(problem, equation, sources.size <= most[sources.dimension])
    if isinstance(equation, KernelEquation) and sources.size <= tuning.DENSE_FACTOR:
        return DenseNormalEquations(problem, equation)
    return NormalEquations(problem)


def newton_solver(problem: Problem, route: str) -> CoupledSolver:
    """The solver for Newton's steps. Multigrid sets up faster, but takes the cones' jumps badly."""
    smooth = route == "active-set"
    return coupled_solver(
        problem, tuning.COUPLED_REFACTOR if smooth else tuning.FACTOR_AS_LAST_RESORT
    )


def newton_route(penalty: Penalty, forced: str) -> tuple[str, str]:
    """The first route to try under bounds or cones, and the reason."""
    if forced != "auto":
        return forced, FORCED
    if penalty.is_quadratic:
        return "active-set", "the bounds make the answer nonlinear in the readings"
    return "central-path", "the penalty is not smooth, and enters as cone constraints"
