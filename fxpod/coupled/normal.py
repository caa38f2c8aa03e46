"""The normal equations (FᵀF + Q) δf = load, for an F that is known by its products or entries."""

from functools import cached_property

import numpy as np

from fxpod import tuning
from fxpod.arrays import Bools, Floats
from fxpod.linalg.algebra import Operator, Shell, shell_matrix
from fxpod.linalg.solvers import CG, Solver
from fxpod.models.fredholm.dense import cholesky
from fxpod.models.fredholm.operator import KernelEquation
from fxpod.parts import Problem
from fxpod.stack import PETSc


class NormalEquations:
    """A `CoupledSolver` for any F: conjugate gradients, with a diagonal preconditioner."""

    fields, is_direct = 1, False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def prepare(self, Q: PETSc.Mat, moving: Bools, mass_times: float | None = None) -> None:
        problem, penalty = self.problem, Operator(Q)
        misfit = tuning.TYPICAL_MISFIT_CURVATURE * problem.norm_squared * problem.sources.lumped
        diagonal = penalty.diagonal() + misfit + ~moving

        def hessian_product(block: Floats) -> Floats:
            return moving * (problem.adjoint(problem.forward(block)) + penalty(block))

        solver = Solver(
            shell_matrix(Shell(hessian_product), len(moving), problem.comm),
            "coupled",
            CG | {"ksp_max_it": 50_000},
            preconditioner=lambda block: block / diagonal,
        )
        self._solve = lambda block, rtol: solver(moving * block, tuning.NORMAL_RESIDUAL * rtol)

    def start(self, sources: Floats, misfits: Floats, lam: float) -> Floats:
        return np.zeros_like(sources)[:, None]

    def correction(self, x: Floats, data: Floats, load: Floats, rtol: float) -> Floats:
        return self._solve(self.adjoint_residual(x, data) + load, rtol)[:, None]

    def image(self, x: Floats) -> Floats:
        return self.problem.forward(x[:, 0])

    def adjoint_residual(self, x: Floats, data: Floats) -> Floats:
        return self.problem.adjoint(data - self.image(x))

    def state(self, x: Floats) -> Floats | None:
        return None


class DenseNormalEquations(NormalEquations):
    """The same by a Cholesky factor, for a kernel whose FᵀF fits in memory."""

    is_direct = True

    def __init__(self, problem: Problem, equation: KernelEquation) -> None:
        super().__init__(problem)
        self._equation = equation

    @cached_property
    def _normal(self) -> Operator:
        return self._equation.normal_matrix(self.problem.whitened)

    def prepare(self, Q: PETSc.Mat, moving: Bools, mass_times: float | None = None) -> None:
        matrix = self._normal.matrix.copy()
        entries, sparse = matrix.getDenseArray(), Operator(Q).csr().tocoo()
        entries[sparse.row, sparse.col] += sparse.data
        diagonal = np.arange(len(moving)), np.arange(*matrix.getOwnershipRange())
        # The factor only has to drive the corrections, so a nudge may keep it definite.
        pivots = np.where(moving, entries[diagonal] * (1 + 1e-14 * np.sqrt(entries.shape[1])), 1.0)
        entries[~moving] = 0
        entries[:, ~np.concatenate(self.problem.comm.allgather(moving))] = 0
        entries[diagonal] = pivots
        matrix.assemble()
        solver = cholesky(matrix, "coupled", self.problem.tally)
        self._solve = lambda block, rtol: solver(moving * block)
