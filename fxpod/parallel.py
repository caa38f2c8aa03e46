"""Collective helpers that keep the ranks in step, also when one of them meets bad input."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from fxpod import limits
from fxpod.arrays import Floats
from fxpod.errors import InputError, SolverError
from fxpod.stack import MPI, dolfinx, pkl5


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank the first of fxpod's errors that any rank meets in the block. Collective.

    The block itself must not communicate, since a rank that raises leaves it early.
    """
    error = None
    try:
        yield
    except (InputError, SolverError) as caught:
        error = caught
    try:
        for rank, other in enumerate(comm.allgather(error)):
            if other is not None:  # The rank that met it keeps its traceback and its cause.
                raise error if error and rank == comm.rank else other
    finally:
        error = other = None  # Or the traceback and this frame would keep each other alive.


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do some work on rank 0, and give every rank its value or its error. Collective."""
    with together(comm):
        value = work() if comm.rank == 0 else None
    # This protocol sends arrays as they lie in memory, with no copy and no limit of 2 GB.
    return cast(T, value if comm.size == 1 else pkl5.Intracomm(comm).bcast(value))


def total(comm: MPI.Comm, local: ArrayLike, op: MPI.Op = MPI.SUM) -> Floats:
    """Reduce an array over the ranks, by default to its sum. Collective."""
    result = np.array(local, dtype=np.float64, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, op)
    return result


def offset(comm: MPI.Comm, count: int) -> int:
    """The sum of the lower ranks' counts. Collective."""
    return sum(comm.allgather(count)[: comm.rank])


def gram(comm: MPI.Comm, left: Floats, right: Floats) -> Floats:
    """The dot product of each row of one block with each row of another. Collective."""
    return total(comm, left @ right.T)


def dots(comm: MPI.Comm, left: Floats, right: Floats) -> Floats:
    """The dot products of two blocks, row by row. Collective."""
    return total(comm, np.vecdot(left, right))


def anywhere(comm: MPI.Comm, flags: ArrayLike) -> bool:
    """Whether any flag is set on any rank. Collective."""
    return comm.allreduce(bool(np.any(flags)), MPI.LOR)


def extent(mesh: dolfinx.mesh.Mesh) -> tuple[Floats, Floats]:
    """The lowest and the highest coordinates of the mesh's nodes. Collective."""
    axes = mesh.geometry.x.T[: mesh.geometry.dim]
    low = total(mesh.comm, [x.min(initial=np.inf) for x in axes], MPI.MIN)
    high = total(mesh.comm, [x.max(initial=-np.inf) for x in axes], MPI.MAX)
    return low, high


def memory(comm: MPI.Comm) -> float:
    """The bytes of all the machines that the ranks run on, each counted once. Collective."""
    return sum(dict(comm.allgather((MPI.Get_processor_name(), limits.memory()))).values())
