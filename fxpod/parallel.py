"""Collective helpers that keep the ranks in step, also when one of them meets bad input."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.stack import MPI


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank the first InputError that any rank meets in the block. Collective.

    The block itself must not communicate, since a rank that raises leaves it early.
    """
    error = None
    try:
        yield
    except InputError as caught:
        error = caught
    for other in comm.allgather(error):
        if other is not None:
            raise other


def total(comm: MPI.Comm, local: ArrayLike, op: MPI.Op = MPI.SUM) -> Floats:
    """Reduce an array over the ranks, by default to its sum. Collective."""
    result = np.array(local, dtype=np.float64, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, op)
    return result
