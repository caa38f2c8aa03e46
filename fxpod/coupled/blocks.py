"""The blocks of the scaled optimality system, on the mesh or on a coarse level."""

from typing import Any

from fxpod.linalg.algebra import Operator, interleaved
from fxpod.linalg.solvers import MUMPS, Options
from fxpod.stack import PETSc


def assemble(Q: PETSc.Mat | None, C: PETSc.Mat, A: PETSc.Mat, G: PETSc.Mat, dt: float) -> PETSc.Mat:
    """The system in (f, u/Δt, p/λ) or its last two, with each dof's fields together. Collective.

    Args:
        Q: The penalty's Hessian over λ, or None if f is eliminated.
        C: The load, or the mass matrix if f is eliminated.
        A: The operator.
        G: The sensors' Gram matrix, times |Ω|.
        dt: √(λ|Ω|).
    """

    def rows(matrix: PETSc.Mat, transpose: bool = False) -> Any:
        return Operator(matrix.transpose(PETSc.Mat()) if transpose else matrix).csr()

    state, adjoint = dt * rows(A), dt * rows(A, transpose=True)
    if Q is None:
        blocks = [[rows(G), adjoint], [state, -rows(C)]]
    else:
        blocks = [
            [rows(Q), None, -rows(C, transpose=True)],
            [None, rows(G), adjoint],
            [-rows(C), state, None],
        ]
    return interleaved(blocks, A.getLocalSize()[1], A.comm.tompi4py())


def for_mumps(system: PETSc.Mat, dimension: int) -> tuple[PETSc.Mat, Options]:
    """An assembled system in the form that MUMPS takes, and the options of its LDLᵀ factor."""
    matrix = system.convert("aij", PETSc.Mat())
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return matrix, MUMPS | {
        # With a dof's fields in one front, MUMPS finds its pivots there and need not delay them.
        "mat_mumps_icntl_15": -system.getBlockSize(),
        "mat_mumps_cntl_1": 1e-6,
        "mat_mumps_icntl_7": 2 if dimension < 3 else 7,
    }
