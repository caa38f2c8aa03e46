"""Proper orthogonal decomposition by SLEPc.

The correlation matrix of the snapshots squares their singular values, and so loses every mode
below 1e-8 of the first. Here the snapshots are orthogonalised first, and the small triangular
factor is decomposed, which keeps modes down to 1e-13.
"""

from collections.abc import Iterable

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import SolverError
from fxpod.linalg.algebra import Operator, as_block, as_columns
from fxpod.stack import MPI, SLEPc

_NEGLIGIBLE = 1e-14  # Any lower, and the round-off in long sums would pass for new directions.
_FAINTEST = 1e-13  # A fainter mode is mostly the snapshots' own round-off.


def principal_directions(coefficients: Floats) -> tuple[Floats, Floats]:
    """The POD of snapshots given in an orthonormal basis, one in each row. Not collective.

    Returns:
        The singular values, falling, and the modes in that basis, one in each row.
    """
    if not coefficients.size:
        return np.zeros(0), np.zeros((0, coefficients.shape[1]))
    # SLEPc forms all singular vectors on both sides, which for many rows would cost their square.
    coefficients = np.linalg.qr(coefficients, mode="r")
    matrix = as_columns(coefficients, MPI.COMM_SELF)
    svd = SLEPc.SVD().create(MPI.COMM_SELF)
    svd.setOperators(matrix)
    svd.setType(SLEPc.SVD.Type.LAPACK)
    svd.solve()
    if svd.getConvergedReason() < 0:
        raise SolverError("the POD's singular value decomposition did not converge.")
    mode = matrix.createVecLeft()
    pairs = [
        (svd.getSingularTriplet(k, mode), mode.array.copy()) for k in range(min(coefficients.shape))
    ]
    svd.destroy()
    return np.array([value for value, _ in pairs]), np.array([vector for _, vector in pairs])


def pod(snapshots: Iterable[Floats], mass: Operator) -> tuple[Floats, Floats]:
    """The POD of snapshots in the inner product of a mass matrix. Collective.

    A snapshot that adds nothing to those before it is not stored, so that the cost grows with
    the number of snapshots times their numerical rank.

    Returns:
        The roots of the eigenvalues of the correlation matrix (1/count) YᵀMY, and the modes.
    """
    work = mass.matrix.createVecRight()
    basis = SLEPc.BV().create(work.comm)
    basis.setSizesFromVec(work, 32)
    basis.setType(SLEPc.BV.Type.MAT)
    basis.setMatrix(mass.matrix, False)
    basis.setOrthogonalization(refine=SLEPc.BV.OrthogRefineType.ALWAYS)
    rank, largest, rows = 0, 0.0, []
    for snapshot in snapshots:
        if rank + 1 >= basis.getSizes()[1]:
            basis.resize(2 * rank + 2, copy=True)
        work.array[:] = snapshot
        basis.setActiveColumns(0, rank)
        row = basis.dotVec(work)[:rank] if rank else np.zeros(0)
        rest, dependent = basis.orthogonalizeVec(work)
        largest = max(largest, float(np.hypot(np.linalg.norm(row), rest)))
        if not dependent and rest > _NEGLIGIBLE * largest:
            work.scale(1 / rest)
            work.scale(1 / basis.orthogonalizeVec(work)[0])  # Round-off was most of the rest.
            basis.insertVec(rank, work)
            row, rank = np.append(row, rest), rank + 1
        rows.append(row)
    factor = np.zeros((len(rows), rank))
    for target, row in zip(factor, rows, strict=True):
        target[: len(row)] = row
    values, directions = principal_directions(factor / np.sqrt(len(rows)))
    vectors = as_block(basis.createMat())[:rank]
    basis.destroy()
    true = values > _FAINTEST * values.max(initial=0)
    return values[true], directions[true] @ vectors
