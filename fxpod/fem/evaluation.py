"""The values of a coefficient at points, from each of the forms in which users give one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.fem.transfer import prepared
from fxpod.inputs.formula import Formula
from fxpod.inputs.given import holds_ufl
from fxpod.stack import dolfinx, ufl

type Coefficient = Any
"""A number, a formula, a function of x of shape (3, m), UFL, a `Piecewise`, or a matrix."""


@dataclass(frozen=True)
class Piecewise:
    """A coefficient given on sets of this rank's cells, and zero on the rest."""

    pieces: list[tuple[Ints, Coefficient]]


def name_of(key: str) -> str:
    """What a message calls the coefficient that has this key in a case."""
    last = key.rpartition(".")[2]
    if not key.startswith("elliptic.boundary."):
        return last
    attribute = {"dirichlet": "value", "neumann": "flux"}.get(last, last)
    return f"`bcs[{key.split('.')[2]}].{attribute}`"


@contextmanager
def named(key: str) -> Iterator[None]:
    """Give a coefficient's name and key to the errors that come without."""
    try:
        yield
    except InputError as error:
        if error.key is not None:
            raise
        raise InputError(f"{name_of(key)} cannot be used: {error}", key) from error.__cause__


def compiled(value: Coefficient, mesh: Any, points: Floats, cells: Ints) -> Coefficient:
    """Compile the UFL in a coefficient, so that `evaluate` needs no communication. Collective.

    Args:
        value: The coefficient.
        mesh: Where it will be evaluated.
        points: At which points of the reference cell.
        cells: In which of this rank's cells.
    """
    if isinstance(value, Piecewise):
        return Piecewise([(on, compiled(piece, mesh, points, on)) for on, piece in value.pieces])
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [compiled(entry, mesh, points, cells) for entry in value]
    if isinstance(value, ufl.core.expr.Expr):
        return prepared(value, mesh, points, cells)
    if isinstance(value, dolfinx.fem.Expression):  # It was compiled for points of its own.
        return prepared(value.ufl_expression, mesh, points, cells)
    return value


def evaluate(value: Coefficient, mesh: dolfinx.mesh.Mesh, cells: Ints, x: Floats) -> Floats:
    """The values of a compiled coefficient, of shape (cells, points) or (cells, points, d, d).

    Args:
        value: What `compiled` gave.
        mesh: The mesh that it was compiled for.
        cells: Some of the cells that it was compiled for.
        x: The points in them, of shape (cells, points, 3).
    """
    d, shape = mesh.geometry.dim, x.shape[:2]
    if isinstance(value, Piecewise):
        result = np.zeros(shape)
        for where, piece in value.pieces:
            inside = np.isin(cells, where)
            if inside.any():
                part = evaluate(piece, mesh, cells[inside], x[inside])
                if part.ndim != result.ndim:
                    result, part = as_tensor(result, d), as_tensor(part, d)
                result[inside] = part
        return result
    if isinstance(value, dolfinx.fem.Expression):
        result = value.eval(mesh, cells).reshape(*shape, *value.ufl_expression.ufl_shape)
    elif isinstance(value, list):
        if any(not isinstance(row, list | np.ndarray) or len(row) != d for row in value):
            raise _not_square(d, flat=not isinstance(value[0], list))
        entries = [[evaluate(entry, mesh, cells, x) for entry in row] for row in value]
        if not entries or any(entry.shape != shape for row in entries for entry in row):
            raise _not_square(d)
        result = np.moveaxis(np.array(entries), (0, 1), (2, 3))
    elif callable(value) or isinstance(value, str):
        result = called(value, x.reshape(-1, 3), d)
        result = result.reshape(*shape, *result.shape[1:])
    else:
        constant = real(value)
        result = np.broadcast_to(constant, shape + constant.shape)
    if result.shape[2:] not in ((), (d, d)):
        raise _not_square(d, flat=result.ndim == 3)
    return result


def as_tensor(values: Floats, d: int) -> Floats:
    """Values from `evaluate`, with a scalar as that multiple of the identity."""
    return values[..., None, None] * np.eye(d) if values.ndim == 2 else values


def _not_square(d: int, flat: bool = False) -> InputError:
    """Only a program can give a flat list, so only then does the remedy speak Python."""
    return InputError(
        f"it must be one value at each point, or for a tensor {d} x {d} on this mesh: give {d} "
        f"rows of {d}." + " For a value in each cell, give a DG0 Function." * flat
    )


def real(given: Any) -> Floats:
    """Numbers as an array, in which those that were masked are not finite."""
    try:
        if given is not None and not holds_ufl(given) and not np.iscomplexobj(given):
            return np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan)
    except (TypeError, ValueError, OverflowError, NotImplementedError):
        pass
    kind = f"{given.dtype} array" if isinstance(given, np.ndarray) else type(given).__name__
    raise InputError(
        f"its value is of the type {kind}. Give a real number, a function of x that returns real "
        "numbers, or a UFL expression."
    )


def called(function: Callable[[Floats], Any] | str, x: Floats, d: int) -> Floats:
    """The values of a function or a formula, of shape (m,), or (m, d, d) for a tensor.

    Args:
        function: It takes points of shape (3, m).
        x: The points, of shape (m, 3).
        d: The dimension of the mesh.
    """
    m = len(x)
    if isinstance(function, str):
        return Formula(function)(x=x[:, 0], y=x[:, 1], z=x[:, 2])
    if m == 0:
        return np.zeros(0)
    try:
        given = function(x.T.copy())  # A copy, since a function may shift its argument in place.
    except (InputError, MemoryError):
        raise
    except Exception as error:  # One rank alone may meet it, and the others must be told.
        raise InputError(
            f"its function raised {type(error).__name__}: {str(error).rstrip('.')}. It gets all "
            f"the points in one array x of shape (3, {m}), so write it with NumPy, as in "
            "np.where(x[0] < 1, 2, np.sin(x[1]))."
        ) from error
    if isinstance(given, list | tuple) and all(isinstance(row, list | tuple) for row in given):
        # The rows of a tensor, in which numbers may stand beside arrays.
        rows = [[real(entry) for entry in row] for row in given]
        if all(len(row) == d and {e.shape for e in row} <= {(), (m,)} for row in rows):
            given = [[np.broadcast_to(entry, m) for entry in row] for row in rows]
    values = real(given)
    if values.shape in ((), (1,), (m,), (1, m), (m, 1)):
        return np.broadcast_to(values.ravel(), m)
    if values.shape in ((d, d, m), (d * d, m)):  # The second is DOLFINx's layout.
        return np.moveaxis(values.reshape(d, d, m), 2, 0)
    if values.shape in ((d, d), (m, d, d)):
        return np.broadcast_to(values, (m, d, d))
    raise InputError(
        f"its function gave the shape {values.shape} for x of shape (3, {m}). Return the shape "
        f"({m},), or ({d}, {d}, {m}) for a tensor. The coordinates are x[0], x[1] and x[2]."
    )
