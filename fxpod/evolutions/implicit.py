"""The coupled step: backward Euler on the flow of the normal equations.

The flow P f′ = Fᵀ(y − F f) − λP f leads to the minimiser. A backward-Euler step of it solves

    (FᵀF + μP) z = Fᵀ(y − F f) − λP f

for some μ. Repeated with one μ, such steps span a rational Krylov space with its pole at −μ. That
space serves every λ, and converges like CG at the condition number max(λ/μ, μ/λ). So one set-up of
the coupled solver serves all λ near its own, for any sensors, source and penalty.
"""

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.coupled.interface import CoupledSolver
from fxpod.parallel import dots
from fxpod.parts import Problem, QuadraticPenalty
from fxpod.parts.sparse import SparseEquation
from fxpod.reduction.evolution import Evolution, Snapshots


class CoupledStep(Evolution):
    """The evolution of sources, and of their states where the solver carries those.

    Args:
        problem: F.
        penalty: P.
        solver: Solves with FᵀF + μP.
        step_budget: The most steps at one λ.

    Attributes:
        rtol: The relative error of a step, if the solver is iterative.
    """

    name, route = "coupled step", "coupled"

    def __init__(
        self, problem: Problem, penalty: QuadraticPenalty, solver: CoupledSolver, step_budget: int
    ) -> None:
        super().__init__(problem, penalty, step_budget)
        self.solver, self.pole, self.rtol = solver, 0.0, tuning.COUPLED_RTOL

    def is_paid_for(self, lam: float) -> bool:
        reuse = tuning.POLE_REUSE[self.solver.is_direct]
        return self.pole / reuse <= lam <= self.pole * reuse

    def prepare(self, lam: float) -> None:
        """Set the solver up for μ = λ."""
        if lam != self.pole:
            self.pole, penalty = 0.0, self.penalty
            moving = self.problem.sources.inside
            self.solver.prepare(penalty.hessian(lam), moving, lam if penalty.is_mass else None)
            self.pole = lam

    def burst(self, misfits: Floats, sources: Floats, lam: float) -> Snapshots:
        solver, comm = self.solver, self.problem.comm
        if not self.is_paid_for(lam):
            self.prepare(lam)
        x = solver.start(sources, misfits, lam)
        x += solver.correction(x, misfits, -lam * self.penalty.P(sources), self.rtol)
        steps, images = x[:, 0], solver.image(x)
        loads = self.penalty.P(steps)
        # The error e solves the same system with λ for μ, so the Rayleigh quotients bound it.
        energies = dots(comm, images, images) + self.pole * dots(comm, steps, loads)
        bounds = energies * max(1, self.pole / lam) / lam * (1 if solver.is_direct else 2)
        return Snapshots(loads, steps, solver.state(x), bounds)

    def pair(
        self, sources: Floats | None, states: Floats | None, tolerance: float
    ) -> tuple[Floats, Floats]:
        equation, space = self.problem.equation, self.problem.sources
        assert sources is not None
        sources = equation.balanced(sources)
        if states is None or not isinstance(equation, SparseEquation):
            return super().pair(sources, states, tolerance)
        # What the state misses its equation by is a change of the source, which must be negligible.
        loads = space.load(sources) * equation.unfixed
        gaps = loads - equation.A(states)
        sizes, misses = np.sqrt([dots(space.comm, block, block) for block in (loads, gaps)])
        goals = tuning.PAIRING * tolerance * sizes
        if (loose := misses > goals).any():
            rtol = max(float((goals[loose] / misses[loose]).min()), equation.accuracy)
            states[loose] += equation.solve(gaps[loose], rtol)
        return sources, states
