"""Implicit steps with a kernel: on the kernel itself where it is definite, or on FᵀF."""

import numpy as np

from fxpod.arrays import Bools, Floats
from fxpod.errors import SolverError
from fxpod.linalg.algebra import Operator
from fxpod.models.fredholm.convolution import Convolution
from fxpod.models.fredholm.dense import DenseKernel, cholesky
from fxpod.models.protocol import Map, NormalEquations, Problem, SourceEvolution
from fxpod.stack import PETSc

_STEP_RTOL = 1e-2  # The steps only propose directions.
_REUSE = 5.0  # A step serves while λ stays within this factor of its own.


class KernelSteps(SourceEvolution):
    """Backward Euler with Δt = √(λ|Ω|), for which (K + Δt)² is nearly the normal operator."""

    def __init__(self, problem: Problem, kernel: Convolution | DenseKernel) -> None:
        super().__init__(problem, problem.sources.mass)
        self._kernel, self._q = kernel, problem.sources.weights
        self._lam = np.inf
        self._step: Map

    def suits(self, lam: float) -> bool:
        if not 1 / _REUSE <= lam / self._lam <= _REUSE:
            dt = np.sqrt(lam * self.problem.sources.measure)
            try:
                self._step, self._lam = self._kernel.shifted(dt / self._q, _STEP_RTOL), lam
            except SolverError:  # An eigenvalue lies below −Δt.
                return False
        return True

    def burst(self, misfit: Floats, source: Floats, lam: float) -> Floats:
        first = self._step(self.descent(misfit, source, lam) / self._q) / self._q
        return self._step(first) / self._q


class DenseNormalEquations(NormalEquations):
    """The coupled step by a Cholesky factor of FᵀF + Q."""

    def __init__(self, problem: Problem, normal: Operator) -> None:
        super().__init__(problem)
        self._normal = normal

    def prepare(self, Q: PETSc.Mat, free: Bools) -> None:
        matrix = self._normal.matrix.copy()
        entries, sparse = matrix.getDenseArray(), Operator(Q).csr().tocoo()
        entries[sparse.row, sparse.col] += sparse.data
        diagonal = np.arange(len(free)), np.arange(*matrix.getOwnershipRange())
        # The factor only has to drive the corrections, so a nudge may keep it definite.
        pivots = np.where(free, entries[diagonal] * (1 + 1e-14 * np.sqrt(entries.shape[1])), 1.0)
        entries[~free] = 0
        entries[:, ~np.concatenate(self.problem.comm.allgather(free))] = 0
        entries[diagonal] = pivots
        matrix.assemble()
        solver = cholesky(matrix, "coupled", self.problem.tally)
        self._solve = lambda block, rtol: solver(free * block)
