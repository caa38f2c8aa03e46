"""PETSc matrices as functions on blocks.

A block is an array with one vector in each row, and on each rank only the entries that it owns.
"""

import weakref
from typing import Any

import numpy as np

from fxpod.arrays import Bools, Floats
from fxpod.errors import InputError
from fxpod.parallel import dots, offset
from fxpod.stack import MPI, PETSc

INDEX_LIMIT = int(np.iinfo(PETSc.IntType).max)
"""The most that PETSc can count: 2³¹ − 1 in its usual builds."""


def check_count(comm: MPI.Comm, count: int, what: str, key: str | None = None) -> None:
    """Refuse an array on any rank that would overflow PETSc's indices. Collective.

    Args:
        comm: The ranks.
        count: The number of entries on this rank.
        what: What they are the entries of.
        key: The case key at fault.
    """
    most = comm.allreduce(int(count), MPI.MAX)
    if most > INDEX_LIMIT:
        raise InputError(
            f"one rank would hold {most:,} entries of {what}, and PETSc's indices count to "
            f"{INDEX_LIMIT:,}. Use fewer cells or readings, or at least "
            f"{-(-most * comm.size // INDEX_LIMIT)} ranks with mpirun.",
            key,
        )


class Operator:
    """A PETSc matrix that acts on blocks. Every method but `csr` is collective."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.matrix = matrix
        self._right, self._left = matrix.createVecs()

    def __call__(self, block: Floats) -> Floats:
        return self._product(block, transpose=False)

    def transposed(self, block: Floats) -> Floats:
        return self._product(block, transpose=True)

    def _product(self, block: Floats, transpose: bool) -> Floats:
        A = self.matrix
        x, y = (self._left, self._right) if transpose else (self._right, self._left)
        if A.getType().endswith("dense") and fits_columns(block, max(A.getSize())):
            X = as_columns(block, A.comm)
            return as_block(A.transposeMatMult(X) if transpose else A.matMult(X))
        return row_by_row(A.multTranspose if transpose else A.mult, block, x, y)

    def diagonal(self) -> Floats:
        return self.matrix.getDiagonal().array.copy()

    def plus_diagonal(self, entries: Floats | Bools) -> PETSc.Mat:
        """A copy of the matrix, with these entries added to its diagonal."""
        copy = self.matrix.copy()
        copy.setDiagonal(as_vector(entries, copy.comm), addv=PETSc.InsertMode.ADD_VALUES)
        return copy

    def scaled(self, rows: Floats | Bools, columns: Floats | Bools) -> "Operator":
        """A copy of the matrix, with its rows and columns multiplied by these."""
        copy = self.matrix.copy()
        copy.diagonalScale(as_vector(rows, copy.comm), as_vector(columns, copy.comm))
        return Operator(copy)

    def csr(self) -> Any:
        """This rank's rows as a SciPy matrix, with global column numbers."""
        from scipy.sparse import csr_array

        shape = self.matrix.getLocalSize()[0], self.matrix.getSize()[1]
        return csr_array(self.matrix.getValuesCSR()[::-1], shape=shape)


def row_by_row(apply: Any, block: Floats, x: PETSc.Vec, y: PETSc.Vec) -> Floats:
    """Call ``apply(x, y)`` with each row lent to x, and collect the y's without a copy."""
    result = np.zeros((len(block), y.getLocalSize()))
    for source, target in zip(np.ascontiguousarray(block), result, strict=True):
        x.placeArray(source)
        y.placeArray(target)
        try:
            apply(x, y)
        finally:
            x.resetArray()
            y.resetArray()
    return result


def as_vector(entries: Floats | Bools, comm: MPI.Comm) -> PETSc.Vec:
    return PETSc.Vec().createWithArray(entries.astype(float), (len(entries), None), comm=comm)


def fits_columns(block: Floats, size: int) -> bool:
    """Whether vectors of this global size are worth passing as one matrix, and few enough."""
    return len(block) > 2 and len(block) * size <= INDEX_LIMIT


def as_columns(block: Floats, comm: MPI.Comm) -> PETSc.Mat:
    """A dense matrix whose columns are the block's vectors."""
    sizes = (block.shape[1], None), (None, len(block))
    columns = PETSc.Mat().createDense(sizes, comm=comm).setUp()
    columns.getDenseArray()[:] = block.T
    columns.assemble()
    return columns


def as_block(columns: PETSc.Mat) -> Floats:
    return columns.getDenseArray(readonly=True).T.copy()


def from_csr(rows: Any, columns: int, comm: MPI.Comm, block_size: int = 1) -> PETSc.Mat:
    """A distributed matrix from each rank's rows in SciPy's form, and its share of columns."""
    rows = rows.tocsr()
    check_count(comm, rows.nnz, "a sparse matrix")
    if (side := max(comm.allreduce(rows.shape[0]), rows.shape[1])) > INDEX_LIMIT:
        raise InputError(
            f"a matrix would have {side:,} rows or columns, and PETSc's indices count to "
            f"{INDEX_LIMIT:,}. Use fewer cells, or a PETSc with 64-bit indices."
        )
    rows.sort_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    sizes = (rows.shape[0], None), (columns, None)
    return PETSc.Mat().createAIJ(sizes, bsize=block_size, csr=csr, comm=comm)


def interleaved(blocks: list[list[Any]], columns: int, comm: MPI.Comm) -> PETSc.Mat:
    """One BAIJ matrix from a square table of matrices, with the fields of each dof side by side.

    Args:
        blocks: This rank's rows of each in SciPy's CSR form, or None for zero.
        columns: This rank's share of the columns of each.
        comm: The ranks.
    """
    count = len(blocks)
    parts = {(i, j): part for i, row in enumerate(blocks) for j, part in enumerate(row)}
    parts = {at: part for at, part in parts.items() if part is not None}
    pattern: Any = sum(abs(part) for part in parts.values())
    pattern.sort_indices()
    pattern.data[:] = 1
    check_count(comm, pattern.nnz * count**2, "a sparse matrix")
    values = np.zeros((pattern.nnz, count, count))
    for (i, j), part in parts.items():
        aligned = pattern + 1j * part  # The real part keeps SciPy from dropping the zeros.
        aligned.sort_indices()
        values[:, i, j] = aligned.data.imag
    csr = (
        pattern.indptr.astype(PETSc.IntType),
        pattern.indices.astype(PETSc.IntType),
        values.ravel(),
    )
    sizes = (count * pattern.shape[0], None), (count * columns, None)
    return PETSc.Mat().createBAIJ(sizes, count, csr=csr, comm=comm)


def without(A: Operator, held: Bools) -> PETSc.Mat:
    """A copy of A that leaves these dofs at zero. Collective."""
    matrix = A.scaled(~held, ~held).matrix
    # The diagonal stays, where a one would be out of scale with the rest in some unit of length.
    matrix.setDiagonal(as_vector(A.diagonal(), matrix.comm))
    return matrix


def pruned(matrix: PETSc.Mat) -> PETSc.Mat:
    """A matrix with a symmetric pattern, less the entries that are zero but for round-off.

    On a regular 3D box those are half of them. An entry goes only if its mirror image does too,
    since PETSc's orderings need the pattern to stay symmetric. Collective.
    """
    starts, columns, values = matrix.getValuesCSR()
    sizes = np.maximum(np.abs(values), np.abs(matrix.transpose(PETSc.Mat()).getValuesCSR()[2]))
    diagonal = np.abs(np.concatenate(matrix.comm.tompi4py().allgather(Operator(matrix).diagonal())))
    rows = np.repeat(np.arange(*matrix.getOwnershipRange()), np.diff(starts))
    kept = (sizes > 1e-14 * np.sqrt(diagonal[rows] * diagonal[columns])) | (rows == columns)
    starts = np.concatenate([[0], np.cumsum(kept)])[starts].astype(PETSc.IntType)
    csr = starts, columns[kept], values[kept]
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=matrix.comm)


def is_symmetric(A: Operator, rtol: float = 1e-12) -> bool:
    """Whether A and its transpose act alike on random vectors. Collective."""
    comm = A.matrix.comm.tompi4py()
    x = np.random.default_rng(comm.rank).normal(size=(2, A.matrix.getLocalSize()[0]))
    skew = A(x) - A.transposed(x)
    return bool(np.sqrt(dots(comm, skew, skew).max()) <= rtol * A.matrix.norm())


def diagonal_matrix(entries: Floats, comm: MPI.Comm) -> PETSc.Mat:
    count = len(entries)
    steps = np.arange(count + 1, dtype=PETSc.IntType)
    csr = steps, steps[:-1] + offset(comm, count), np.asarray(entries, dtype=np.float64)
    return PETSc.Mat().createAIJ(((count, None), (count, None)), csr=csr, comm=comm)


class Shell:
    """A function on blocks as the context of a PETSc shell matrix or preconditioner."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._function(x.array_r[None]).ravel()

    apply = mult


class Borrowed:
    """A context for PETSc that does not keep the real one alive: its Python owner does.

    What PETSc holds is hidden from Python's collector, so a context that referred to its owner
    would never be freed. And in parallel, PETSc loses track of the objects that a context drops
    while ``garbage_cleanup`` frees it.
    """

    def __init__(self, context: Any) -> None:
        self._context = weakref.proxy(context)

    def mult(self, *arguments: Any) -> None:
        self._context.mult(*arguments)

    def multTranspose(self, *arguments: Any) -> None:
        self._context.multTranspose(*arguments)

    apply = mult


class _ShellMatrix(PETSc.Mat):
    context: Any


def shell_matrix(context: Any, size: int, comm: MPI.Comm) -> PETSc.Mat:
    """A square matrix whose products are the context's, with `size` rows on this rank.

    It works for as long as the returned object lives, which an `Operator` or a `Solver` sees to.
    """
    matrix = _ShellMatrix()
    matrix.context = context
    return matrix.createPython(((size, None), (size, None)), Borrowed(context), comm=comm).setUp()
