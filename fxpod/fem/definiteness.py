"""A cheap test that a user's symmetric form is not indefinite."""

import numpy as np

from fxpod import tuning
from fxpod.stack import PETSc


def curves_upwards(matrix: PETSc.Mat) -> bool:
    """Whether conjugate gradients meet no direction p with pᵀA p < 0. Collective.

    The signs of the diagonal and of the row sums miss a tensor coefficient with a negative
    eigenvalue. Its negative directions oscillate, so a short Krylov space holds them.
    """
    x, b = matrix.createVecs()
    x.array[:] = np.random.default_rng(matrix.comm.rank).normal(size=x.getLocalSize())
    matrix.mult(x, b)  # A load in the range, since A may have a null space.
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.getPC().setType("jacobi")
    ksp.setTolerances(rtol=1e-6, atol=0.0, max_it=tuning.CURVATURE_STEPS)
    ksp.solve(b, x)
    return ksp.getConvergedReason() != PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT
