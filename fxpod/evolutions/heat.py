"""Backward-Euler steps of the heat equation, with a step that follows λ and the sensors.

In terms of its state, the minimiser solves (G + λ Aᵀ M⁻¹ A) u = (WB)ᵀy, with G = (WB)ᵀWB. Where the
sensors have the density ρ, G is about ρM. If A + Aᵀ is positive, the operator is then within a
factor two of λ Sᵀ M⁻¹ S, for S = A + M/Δt and Δt = √(λ/ρ). A step with Sᵀ and a step with S
therefore nearly invert it, for any λ and any mesh.
"""

from functools import cached_property

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.evolutions.density import smoothed_density
from fxpod.evolutions.euler import BackwardEuler
from fxpod.linalg.algebra import without
from fxpod.linalg.solvers import JACOBI, Solver
from fxpod.parallel import total
from fxpod.parts import Problem, QuadraticPenalty
from fxpod.parts.sparse import SparseEquation
from fxpod.reduction.evolution import Evolution, Snapshots


def resolution_length(lam: float, a: float, measure: float) -> float:
    """The length below which the penalty outweighs sensors that are spread over this measure."""
    return (a**2 * lam * measure) ** 0.25


class HeatSteps(Evolution):
    """The evolution of states, each of which is paired with the source f = M⁻¹A u."""

    name = "heat steps"

    @staticmethod
    def unmet_need(problem: Problem, penalty: QuadraticPenalty) -> str | None:
        """What the steps need that these parts lack, if anything."""
        sources = problem.sources
        if not problem.observation.is_pointwise:
            return "the heat steps need sensors at points"
        if not penalty.is_mass:
            return "the heat steps need the L² penalty"
        if sources.confined or sources.load is not sources.mass:
            return "the heat steps need a source that its state determines everywhere"
        return None

    def __init__(
        self,
        problem: Problem,
        penalty: QuadraticPenalty,
        equation: SparseEquation,
        step_budget: int,
    ) -> None:
        super().__init__(problem, penalty, step_budget)
        self._equation, self._sources = equation, problem.sources
        self._points = problem.observation.positions[problem.rows, : problem.sources.dimension]
        # The number of sensors, or fewer if few outweigh the rest.
        self._count = 1 / total(problem.comm, (problem.scale**4).sum())
        self.may_fail = not equation.definite
        self._step: BackwardEuler | None = None

    def _step_for(self, lam: float) -> BackwardEuler:
        reuse = tuning.HEAT_STEP_REUSE
        if self._step is None or not 1 / reuse <= lam / self._step.lam <= reuse:
            width = resolution_length(lam, self._equation.scales.a, self._sources.measure)
            density = smoothed_density(self._sources, self._points, self.problem.scale**2, width)
            self._step = BackwardEuler(self._equation, density, lam, self._step)
        return self._step

    def objection(self, lam: float) -> str | None:
        sources, comm, density = self._sources, self.problem.comm, self._step_for(lam).density
        masses = sources.lumped * density
        moments = total(comm, [masses @ density, masses.sum()])
        covered = density > tuning.COVERED_DENSITY * moments[0] / moments[1]
        measure, nodes = total(comm, [sources.lumped @ covered, covered.sum()])
        large = sources.size > tuning.HEAT_ACROSS_GAPS[sources.dimension]
        if large and measure < tuning.GAPLESS * sources.measure:
            return "the sensors leave gaps that the heat steps cross slowly"
        spacing = (measure / self._count) ** (1 / sources.dimension)
        length = resolution_length(lam, self._equation.scales.least_a, measure)
        # With a sensor for each node, the mesh has no mode that could hide between them.
        if self._count < 0.999 * nodes and spacing > tuning.SPARSE_SENSORS * length:
            return "the sensors are too far apart at this λ to act as a density in the heat steps"
        return None

    def burst(self, misfits: Floats, sources: Floats, lam: float) -> Snapshots:
        step, A, unfixed = self._step_for(lam), self._equation.A, self._equation.unfixed
        residuals = self.problem.drive(misfits) - lam * A.transposed(sources)
        states = step(unfixed * self._sources.mass(step(unfixed * residuals, adjoint=True)))
        return Snapshots(A(states), states=states)

    @cached_property
    def _solve_mass(self) -> Solver:
        return Solver(without(self._sources.mass, ~self._equation.unfixed), "mass", JACOBI)

    def pair(
        self, sources: Floats | None, states: Floats | None, tolerance: float
    ) -> tuple[Floats, Floats]:
        assert states is not None
        return self._solve_mass(self._equation.A(states), tuning.PAIRING * tolerance), states
