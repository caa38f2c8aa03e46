"""Checks on the meshes and arrays that a program passes in."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ValidationError

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.explain import explain
from fxpod.options import Options
from fxpod.parallel import together
from fxpod.stack import MPI, dolfinx, ufl

_EXTREME = 1e140  # The squares of readings past this, or its inverse, would overflow or vanish.


def frozen(array: NDArray) -> NDArray:
    array.flags.writeable = False
    return array


def sealed(array: NDArray) -> NDArray:
    """As `frozen`, with the array that it is a view of. Checks then need no copy of it."""
    if isinstance(array.base, np.ndarray):
        sealed(array.base)
    return frozen(array)


def _is_sealed(given: Any) -> bool:
    if type(given) is not np.ndarray or given.dtype not in (np.float32, np.float64):
        return False
    base = given.base
    return not given.flags.writeable and (not isinstance(base, np.ndarray) or _is_sealed(base))


def _checksum(array: Floats) -> int:
    """That of the values in C's order, however they lie in memory."""
    crc, rows = 0, np.atleast_1d(array)
    for block in np.array_split(rows, rows.nbytes // 2**24 + 1):
        crc = zlib.crc32(np.ascontiguousarray(block), crc)
    return crc


def holds_ufl(given: Any) -> bool:
    """Whether there is UFL in it, which NumPy would never finish turning into a float."""
    array = np.asarray(given) if not isinstance(given, ufl.core.expr.Expr) else None
    return array is None or (
        array.dtype == object and any(isinstance(x, ufl.core.expr.Expr) for x in array.flat)
    )


def finite(comm: MPI.Comm, given: ArrayLike, name: str) -> Floats:
    """A private copy, which is finite and the same on all ranks. Collective.

    A `sealed` table of values cannot change, and serves as it is, even in single precision.
    """
    with together(comm):
        try:
            if holds_ufl(given):
                raise TypeError("they are a Function or UFL: evaluate it at the sensors")
            if np.iscomplexobj(given) or np.ma.is_masked(given):
                raise TypeError("they are complex or masked")
            if name == "values" and _is_sealed(given) and np.ndim(given) == 2:
                array = np.asarray(given)
            else:
                array = np.array(given, dtype=np.float64, order="C")
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{name} must be an array of real numbers, but {error}.") from None
        if not np.isfinite(array).all():
            at = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
            raise InputError(f"{name}{at} is not finite. Leave that reading out.")
    if comm.size > 1 and len(set(comm.allgather((array.shape, _checksum(array))))) > 1:
        raise InputError(
            f"{name} differ between the ranks. Pass the whole array on each, and seed any noise."
        )
    return frozen(array)


def points(comm: MPI.Comm, given: ArrayLike) -> Floats:
    array = finite(comm, given, "points")
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or not len(array) or array.shape[1] > 3:
        raise InputError(
            f"points has the shape {array.shape}. Give a row of 1 to 3 coordinates for each."
        )
    return array


def sigma(comm: MPI.Comm, given: ArrayLike | None, count: int) -> Floats | None:
    if given is None:
        return None
    array = finite(comm, given, "sigma")
    if array.shape not in ((), (count,)) or array.min() <= 0:
        raise InputError(
            f"sigma has the shape {array.shape} and the least value {array.min(initial=np.inf):g}. "
            f"Give one positive number, or {count}."
        )
    return np.broadcast_to(array, count)


def real_or_complex(comm: MPI.Comm, given: ArrayLike, name: str) -> NDArray:
    """As `finite`, for values that may be complex."""
    try:
        is_complex = not holds_ufl(given) and np.iscomplexobj(given)
    except ValueError:  # Its rows differ in length.
        is_complex = False
    if not comm.allreduce(is_complex, MPI.LOR):
        return finite(comm, given, name)
    array = np.asanyarray(given)
    return finite(comm, array.real, name) + 1j * finite(comm, array.imag, name)


def values(comm: MPI.Comm, given: ArrayLike, count: int, axes: int) -> NDArray:
    array = real_or_complex(comm, given, "values")
    if array.ndim != axes or len(array) != count or not array.size:
        raise InputError(
            f"values has the shape {array.shape}, for {count} sensors. Give solve the shape "
            f"({count},), or solve_many ({count}, data sets)."
        )
    parts = np.abs(array) if np.iscomplexobj(array) else array  # Real ones are spared the copy.
    sizes = np.atleast_1d(np.maximum(parts.max(axis=0), -parts.min(axis=0), dtype=float))
    if len(extreme := sizes[(sizes > _EXTREME) | ((sizes > 0) & (sizes < 1 / _EXTREME))]):
        raise InputError(
            f"the largest reading has the size {extreme[0]:g}, but must lie between "
            f"{1 / _EXTREME:g} and {_EXTREME:g}. Use another unit, or leave it out if it is a "
            "code for no data."
        )
    return array


def mesh(given: Any) -> dolfinx.mesh.Mesh:
    """A mesh that a model can be built on."""
    if not isinstance(given, dolfinx.mesh.Mesh):
        raise InputError(
            f"the mesh is a {type(given).__name__}. Give a dolfinx.mesh.Mesh, such as the .mesh "
            "of what DOLFINx reads from Gmsh."
        )
    if given.geometry.x.dtype != np.float64:
        raise InputError(
            f"the mesh's coordinates are {given.geometry.x.dtype}, and fxpod computes in float64. "
            "Make the mesh with dtype=np.float64, or from points.astype(np.float64)."
        )
    if given.geometry.dim != given.topology.dim:
        raise InputError(
            f"the mesh has {given.topology.dim}D cells in {given.geometry.dim}D space, and "
            "the two must agree. Drop the coordinate that is constant."
        )
    if given.topology.cell_type.name in ("prism", "pyramid"):
        raise InputError(
            f"the mesh's cells are {given.topology.cell_type.name}s. Use tetrahedra or hexahedra."
        )
    return given


def entities(mesh: dolfinx.mesh.Mesh, dim: int, given: Any, name: str) -> Ints:
    """The numbers of some of this rank's cells or facets, ascending. Collective.

    Args:
        mesh: The mesh.
        dim: The dimension of the entities.
        given: Their numbers on this rank, or a Boolean for each, with or without the ghosts.
        name: What an error calls the argument.
    """
    kind = "cells" if dim == mesh.topology.dim else "facets"
    mesh.topology.create_entities(dim)
    numbers = mesh.topology.index_map(dim)
    count = numbers.size_local + numbers.num_ghosts
    remedy = (
        f"Give the numbers of this rank's {kind}, as from dolfinx.mesh.locate_entities or "
        "MeshTags.find, or a Boolean for each."
    )
    with together(mesh.comm):
        try:
            array = np.ravel(list(given) if isinstance(given, set | frozenset) else given)
        except ValueError:  # Its rows differ in length.
            array = np.array([None])
        is_mask = len(array) in (numbers.size_local, count)
        if array.dtype == bool:
            if not is_mask:
                raise InputError(f"{name} has {len(array)} Booleans, for {count} {kind}. {remedy}")
            array = np.flatnonzero(array)
        elif array.dtype.kind not in "iuf":
            raise InputError(f"{name} is a {type(given).__name__}, and not numbers. {remedy}")
        elif is_mask and len(array) > 2 and np.isin(array, (0, 1)).all():
            raise InputError(f"{name} is a mask of zeros and ones. Add .astype(bool) to it.")
        elif len(bad := array[(array < 0) | (array >= count) | (array != np.floor(array))]):
            raise InputError(
                f"{name} holds {bad[0]}, but the {kind} here run from 0 to {count - 1}. {remedy}"
            )
    return np.unique(array).astype(np.int32)


def options(keywords: dict[str, Any]) -> Options:
    """The keyword arguments of a solve, which are the keys of [solve] with `lam` for lambda."""
    document = {"lambda" if key == "lam" else key: value for key, value in keywords.items()}
    if isinstance(bounds := document.get("bounds"), tuple | list) and len(bounds) == 2:
        low, high = bounds
        document["bounds"] = -np.inf if low is None else low, np.inf if high is None else high
    try:
        checked = Options.model_validate(document)
    except ValidationError as error:
        fault = explain(error, document, Options)
        raise InputError(f"{fault.key}: {fault}".replace("lambda", "lam")) from None
    checked.check_bounds()
    return checked
