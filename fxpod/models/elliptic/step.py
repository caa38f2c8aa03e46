"""One backward-Euler step of the heat equation, by the cheapest solver that its Δt allows."""

import numpy as np

from fxpod.arrays import Floats
from fxpod.linalg.solvers import JACOBI, MULTIGRID, SSOR, Options, Solver, suited
from fxpod.models.elliptic.system import System
from fxpod.parallel import anywhere, total
from fxpod.stack import PETSc

_RTOL = 2e-3  # The steps only propose directions.
_SLOW = 30  # Iterations from which multigrid or a factor would have paid for its set-up.
# Ratios of the diagonal of M/Δt to that of A.
_LUMPED = 0.03  # Below this, lumping a linear M does no harm and keeps the matrix as sparse as A.
_SOFT = 1e-4  # Above this, the step is so well conditioned that a smoother alone solves it.
_STIFF = 0.08  # Above this, Jacobi is as quick, and does not slow down with the ranks.


class Step:
    """Solves with A + M/Δt for Δt = √(λ/ρ), and sets its solver up on first use. Collective.

    Args:
        system: The equations.
        density: The sensors' density ρ at each dof.
        lam: λ.
        last: The step for another λ, whose multigrid hierarchy and experience carry over.
    """

    def __init__(self, system: System, density: Floats, lam: float, last: "Step | None") -> None:
        self._system, self.density, self.lam = system, density, lam
        self._multigrid: Solver | None = last._multigrid if last else None
        self._slow: bool = last._slow if last else False
        self._solver: Solver | None = None

    def __call__(self, loads: Floats) -> Floats:
        solver = self._solver = self._solver or self._set_up()
        states = solver(loads)
        if not self._slow and solver.ksp.getIterationNumber() > _SLOW:
            self._slow, self._solver = True, None
        return states

    def _set_up(self) -> Solver:
        system, sources = self._system, self._system.sources
        rate = system.free * np.sqrt(self.density / self.lam)  # 1/Δt
        ratios = (rate * sources.lumped / system.A.diagonal())[system.free]
        if sources.V.ufl_element().degree == 1 and not anywhere(system.comm, ratios > _LUMPED):
            matrix = system.A.plus_diagonal(rate * sources.lumped)
        else:
            matrix = system.A.matrix + sources.mass.scaled(np.sqrt(rate), np.sqrt(rate)).matrix
        options = self._options(matrix, ratios)
        if options is MULTIGRID and self._multigrid is not None:
            self._multigrid.update(matrix)
            return self._multigrid
        solver = Solver(matrix, "step", options, _RTOL, system.tally)
        self._multigrid = solver if options is MULTIGRID else None
        return solver

    def _options(self, matrix: PETSc.Mat, ratios: Floats) -> Options:
        dimension = self._system.sources.dimension
        logs = np.log(np.maximum(ratios, _SOFT))
        count, soft, log = total(
            self._system.comm, np.r_[len(logs), np.sum(ratios < _SOFT), logs.sum()]
        )
        if self._slow or soft > 0.02 * count or suited(matrix, dimension) is not MULTIGRID:
            return suited(matrix, dimension, solves=30)
        typical = np.exp(log / count)
        young = 2 / (1 + np.sqrt(2 * typical))
        return JACOBI if typical > _STIFF else SSOR | {"pc_sor_omega": young}
