"""Backward-Euler steps with a kernel that is symmetric and positive.

With K the kernel's integral operator, and sensors spread evenly, the normal operator is K²/|Ω| + λ.
That is within a factor two of (K + Δt)²/|Ω| for Δt = √(λ|Ω|), so two steps nearly invert it.
"""

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Map
from fxpod.errors import OutOfMemory, SolverError
from fxpod.models.fredholm.operator import KernelEquation
from fxpod.parts import Problem, QuadraticPenalty
from fxpod.reduction.evolution import Evolution, Snapshots


class KernelSteps(Evolution):
    """The evolution of sources under the resolvent (K + Δt)⁻¹."""

    name = "kernel's own steps"

    @staticmethod
    def unmet_need(
        problem: Problem, penalty: QuadraticPenalty, equation: KernelEquation
    ) -> str | None:
        """What the steps need that these parts lack, if anything."""
        if not penalty.is_mass or problem.sources.confined:
            return "the kernel's own steps need the L² penalty on the whole domain"
        if not problem.observation.is_pointwise or not equation.has_resolvent():
            return "the kernel's own steps need it smooth, symmetric and positive between the nodes"
        return None

    def __init__(
        self,
        problem: Problem,
        penalty: QuadraticPenalty,
        equation: KernelEquation,
        step_budget: int,
    ) -> None:
        super().__init__(problem, penalty, step_budget)
        self._equation, self._q = equation, problem.sources.weights
        self._lam = np.inf
        self._step: Map

    def _step_for(self, lam: float) -> Map:
        if not 1 / tuning.KERNEL_STEP_REUSE <= lam / self._lam <= tuning.KERNEL_STEP_REUSE:
            dt = np.sqrt(lam * self.problem.sources.measure)
            self._step = self._equation.resolvent(dt / self._q, tuning.KERNEL_STEP_RTOL)
            self._lam = lam
        return self._step

    def objection(self, lam: float) -> str | None:
        try:
            self._step_for(lam)
        except OutOfMemory:
            raise
        except SolverError:
            return "the kernel has an eigenvalue too negative for its own steps"
        return None

    def burst(self, misfits: Floats, sources: Floats, lam: float) -> Snapshots:
        step, q = self._step_for(lam), self._q
        gradients = self.problem.representers(misfits, self.penalty) - lam * sources
        steps = step(step(gradients) / q) / q
        return Snapshots(q * steps, steps)
