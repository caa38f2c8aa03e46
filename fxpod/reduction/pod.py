"""Proper orthogonal decomposition (POD) by SLEPc.

The POD of snapshots, the rows of Y, in an inner product M is the SVD of Y M^½. Its first r modes
span the space of dimension r that is nearest to the snapshots, and the squared distances to that
space sum to the squares of the singular values that are left out.

The method of snapshots would take the eigenvalues of Y M Yᵀ. That squares the singular values, and
so loses every mode below 1e-8 of the first. Here the snapshots are orthogonalised first, Y = R Q,
and the small factor R is decomposed, which keeps modes down to 1e-13.
"""

from collections.abc import Iterable
from itertools import batched

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import SolverError
from fxpod.linalg.algebra import Operator, as_columns
from fxpod.linalg.orthogonal import ROUND_OFF, orthonormalise, padded
from fxpod.stack import MPI, SLEPc

_BATCH = 32


def svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """U, s and Vᵀ of a small matrix that every rank holds, with s falling. Not collective."""
    rank = min(matrix.shape)
    U, s, Vt = np.empty((rank, len(matrix))), np.empty(rank), np.empty((rank, matrix.shape[1]))
    if len(matrix) > rank > 0:  # SLEPc would form every left vector, at the square of their number.
        Q, R = np.linalg.qr(matrix)
        U, s, Vt = svd(R)
        return Q @ U, s, Vt
    if rank:
        transpose = as_columns(matrix, MPI.COMM_SELF)
        solver = SLEPc.SVD().create(MPI.COMM_SELF)
        solver.setOperators(transpose)
        solver.setType(SLEPc.SVD.Type.LAPACK)
        solver.solve()
        if solver.getConvergedReason() < 0:
            raise SolverError("the POD's singular value decomposition did not converge.")
        left, right = transpose.createVecs()
        for k in range(rank):
            s[k] = solver.getSingularTriplet(k, right, left)
            U[k], Vt[k] = left.array_r, right.array_r
        solver.destroy()
    return U.T, s, Vt


def rank_for(values: Floats, error: float) -> int:
    """The fewest modes that leave out at most this root sum of squares of singular values."""
    return int(np.sum(np.cumsum(values[::-1] ** 2) > error**2))


def pod(snapshots: Iterable[Floats], mass: Operator) -> tuple[Floats, Floats]:
    """The POD of full-size snapshots in the inner product of a mass matrix. Collective.

    A snapshot that adds nothing to those before it is not stored, so that the cost grows with
    the number of snapshots times their numerical rank.

    Returns:
        The roots of the eigenvalues of the correlation matrix (1/count) Y M Yᵀ, and the modes.
    """
    comm = mass.matrix.comm.tompi4py()
    basis, factor, largest = np.zeros((0, mass.matrix.getLocalSize()[0])), np.zeros((0, 0)), 0.0
    for batch in batched(snapshots, _BATCH):
        H, R, Q = orthonormalise(comm, np.array(batch), basis, mass, scale=largest)
        largest = max(largest, float(np.linalg.norm(np.hstack([H, R]), axis=1).max()))
        basis = np.vstack([basis, Q])
        factor = np.vstack([padded(factor, len(basis)), np.hstack([H, R])])
    _, values, directions = svd(factor / np.sqrt(len(factor)))
    true = values > 10 * ROUND_OFF * values.max(initial=0)  # A fainter mode is mostly round-off.
    return values[true], directions[true] @ basis
