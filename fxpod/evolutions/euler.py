"""One backward-Euler step of the heat equation, by the cheapest solver that its Δt allows."""

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.linalg.solvers import JACOBI, MULTIGRID, SSOR, Options, Solver
from fxpod.parallel import anywhere, total
from fxpod.parts.sparse import SparseEquation


class BackwardEuler:
    """Solves with A + M/Δt for Δt = √(λ/ρ), and sets its solver up on first use. Collective.

    Args:
        equation: A.
        density: The sensors' density ρ at each dof.
        lam: λ.
        last: The step for another λ, whose multigrid hierarchy and experience carry over.
    """

    def __init__(
        self, equation: SparseEquation, density: Floats, lam: float, last: "BackwardEuler | None"
    ) -> None:
        self._equation, self.density, self.lam = equation, density, lam
        self._multigrid: Solver | None = last._multigrid if last else None
        self._slow: bool = last._slow if last else False
        self._solver: Solver | None = None

    def __call__(self, loads: Floats, adjoint: bool = False) -> Floats:
        solver = self._solver = self._solver or self._set_up()
        states = (
            solver.transposed(loads) if adjoint and not self._equation.symmetric else solver(loads)
        )
        if not self._slow and solver.ksp.getIterationNumber() > tuning.SLOW_SMOOTHER:
            self._slow, self._solver = True, None
        return states

    def _set_up(self) -> Solver:
        equation, sources = self._equation, self._equation.sources
        rate = equation.unfixed * np.sqrt(self.density / self.lam)  # 1/Δt
        ratios = (rate * sources.lumped)[equation.unfixed] / equation.A.diagonal()[equation.unfixed]
        linear = sources.V.ufl_element().degree == 1
        if linear and not anywhere(equation.comm, ratios > tuning.LUMPED_MASS):
            matrix = equation.A.plus_diagonal(rate * sources.lumped)
        else:
            matrix = equation.A.matrix + sources.mass.scaled(np.sqrt(rate), np.sqrt(rate)).matrix
        options = self._options(ratios)
        if options is MULTIGRID and self._multigrid is not None:
            self._multigrid.update(matrix)
            return self._multigrid
        solver = Solver(matrix, "step", options, tuning.STEP_RTOL, equation.tally)
        self._multigrid = solver if options is MULTIGRID else None
        return solver

    def _options(self, ratios: Floats) -> Options:
        """The solver, from the ratios of the diagonal of M/Δt to that of A."""
        equation, least = self._equation, tuning.SMOOTHER_ALONE
        logs = np.log(np.maximum(ratios, least))
        count, soft, log = total(
            equation.comm, np.r_[len(logs), np.sum(ratios < least), logs.sum()]
        )
        if self._slow or soft > 0.02 * count or equation.options(solves=1) is not MULTIGRID:
            return equation.options(solves=tuning.SLOW_SMOOTHER)
        typical = np.exp(log / count)
        young = 2 / (1 + np.sqrt(2 * typical))  # Young's best relaxation for SSOR.
        return JACOBI if typical > tuning.JACOBI_ALONE else SSOR | {"pc_sor_omega": young}
