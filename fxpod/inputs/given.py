"""Checks on the arrays that a program passes in."""

import zlib

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.parallel import together
from fxpod.stack import MPI


def frozen(array: NDArray) -> NDArray:
    array.flags.writeable = False
    return array


def _finite(comm: MPI.Comm, given: ArrayLike, name: str) -> Floats:
    """A private copy, which is finite and the same on all ranks. Collective."""
    with together(comm):
        try:
            if np.iscomplexobj(given) or np.ma.is_masked(given):
                raise TypeError("they are complex or masked")
            array = np.array(given, dtype=np.float64, order="C")
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be an array of real numbers, but {error}.") from None
        if not np.isfinite(array).all():
            at = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
            raise InputError(f"{name}{at} is not finite. Leave that reading out.")
    if comm.size > 1 and len(set(comm.allgather((array.shape, zlib.crc32(array))))) > 1:
        raise InputError(
            f"{name} differ between the ranks. Pass the whole array on each, and seed any noise."
        )
    return frozen(array)


def points(comm: MPI.Comm, given: ArrayLike) -> Floats:
    array = _finite(comm, given, "points")
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or not len(array) or array.shape[1] > 3:
        raise InputError(
            f"points has the shape {array.shape}. Give a row of 1 to 3 coordinates for each."
        )
    return array


def sigma(comm: MPI.Comm, given: ArrayLike | None, count: int) -> Floats | None:
    if given is None:
        return None
    array = _finite(comm, given, "sigma")
    if array.shape not in ((), (count,)) or array.min() <= 0:
        raise InputError(
            f"sigma has the shape {array.shape} and the least value {array.min(initial=np.inf):g}. "
            f"Give one positive number, or {count}."
        )
    return np.broadcast_to(array, count)


def values(comm: MPI.Comm, given: ArrayLike, count: int, axes: int) -> Floats:
    array = _finite(comm, given, "values")
    if array.ndim != axes or len(array) != count or not array.size:
        raise InputError(
            f"values has the shape {array.shape}, for {count} sensors. Give solve the shape "
            f"({count},), or solve_many ({count}, data sets)."
        )
    return array
