"""Kernels as PETSc dense matrices, distributed by rows."""

from collections.abc import Callable

import numpy as np

from fxpod.arrays import Floats, Map
from fxpod.errors import InputError
from fxpod.limits import DENSE_SHARE
from fxpod.linalg.algebra import Operator, check_count, row_by_row
from fxpod.linalg.solvers import CHOLESKY, Solver, Tally
from fxpod.parallel import gram, memory, together
from fxpod.stack import MPI, PETSc

_CHUNK = 200_000  # Entries evaluated at a time, so that a formula's temporaries stay in cache.


def checked_shape(comm: MPI.Comm, rows: int, columns: int) -> tuple[int, int]:
    """The whole shape of `dense_matrix`, if the memory and the indices allow it. Collective."""
    height, width, limit = comm.allreduce(rows), comm.allreduce(columns), DENSE_SHARE * memory(comm)
    if 8 * height * width > limit:
        raise InputError(
            f"the kernel's matrix of {height:,} x {width:,} needs {8e-9 * height * width:,.1f} GB, "
            f"and the limit here is {1e-9 * limit:.1f} GB. Use fewer cells or readings, or more "
            'machines. With evaluate = "nodes" the readings do not count, and on a box a kernel of '
            "the offset alone then needs no matrix.",
            "fredholm",
        )
    check_count(comm, rows * width, "the kernel's matrix", "fredholm")
    return height, width


def dense_matrix(
    comm: MPI.Comm, rows: int, columns: int, entries: Callable[[slice], Floats]
) -> Operator:
    """Fill a matrix of which this rank has so many rows and columns. Collective.

    Args:
        comm: The ranks.
        rows: The number of this rank's rows.
        columns: The number of entries of a source that this rank holds.
        entries: Gives whole rows, for a slice of this rank's.
    """
    height, width = checked_shape(comm, rows, columns)
    matrix = PETSc.Mat().createDense(((rows, height), (columns, width)), comm=comm).setUp()
    array, step = matrix.getDenseArray(), max(_CHUNK // width, 16)
    with together(comm):
        for start in range(0, rows, step):
            array[start : start + step] = entries(slice(start, start + step))
    matrix.assemble()
    return Operator(matrix)


def cholesky(matrix: PETSc.Mat, name: str, tally: Tally) -> Map:
    """Factor a symmetric dense matrix. `SolverError` says that it is not definite. Collective."""
    comm = matrix.comm.tompi4py()
    if comm.size == 1:
        matrix.setOption(PETSc.Mat.Option.SPD, True)
    factored = matrix if comm.size == 1 else matrix.convert("scalapack", PETSc.Mat())
    solve = Solver(factored, name, CHOLESKY, tally=tally)
    if comm.size == 1:
        return solve
    # ScaLAPACK shares a vector out evenly, whatever the mesh's partition.
    ours, theirs = matrix.createVecRight(), factored.createVecRight()
    mine = PETSc.IS().createStride(ours.getLocalSize(), ours.getOwnershipRange()[0], 1, comm)
    scatter = PETSc.Scatter().create(ours, mine, theirs, mine)

    def redistributed(block: Floats) -> Floats:
        solved = solve(row_by_row(scatter, block, ours, theirs))
        return row_by_row(lambda x, y: scatter(x, y, mode="reverse"), solved, theirs, ours)

    return redistributed


class DenseKernel:
    """The kernel between all pairs of nodes."""

    def __init__(self, K: Operator, tally: Tally) -> None:
        self.K, self._tally = K, tally

    def is_symmetric(self) -> bool:
        comm = self.K.matrix.comm.tompi4py()
        x = np.random.default_rng(comm.rank).normal(size=(2, self.K.matrix.getLocalSize()[0]))
        skew = self.K(x) - self.K.transposed(x)
        return bool(np.sqrt(gram(comm, skew, skew).max()) <= 1e-8 * self.K.matrix.norm())

    def shifted(self, diagonal: Floats, rtol: float) -> Map:
        """The inverse of the kernel plus a diagonal."""
        matrix = self.K.matrix.copy()
        rows = np.arange(len(diagonal))
        matrix.getDenseArray()[rows, rows + matrix.getOwnershipRange()[0]] += diagonal
        matrix.assemble()
        return cholesky(matrix, "step", self._tally)
