"""How far a mesh's nodes may lie from where they were meant to, since their file rounded them."""

from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from fxpod.stack import dolfinx

FEWEST_DIGITS = 5
"""Coordinates with fewer significant digits are round numbers, and taken to be exact."""
MOST_INFERRED = 1e-5
"""The cap on a rounding that is inferred from the digits, relative to the mesh's diagonal. Exact
coordinates can look rounded, as whole metres in UTM do."""

# A DOLFINx mesh has no place for this, and it is all that a model knows of the file.
_declared: WeakKeyDictionary[dolfinx.mesh.Mesh, float] = WeakKeyDictionary()


def declare_rounding(mesh: dolfinx.mesh.Mesh, distance: float) -> None:
    """Record the rounding of the file that a mesh was made from, for as long as the mesh lives."""
    _declared[mesh] = distance


def rounding(mesh: dolfinx.mesh.Mesh) -> float:
    """The distance that was declared for a mesh, or 0."""
    return _declared.get(mesh, 0.0)


def rounding_of(points: NDArray[np.floating]) -> float:
    """A bound on how far storing them has moved points, given in the type that their file has.

    It is the larger of what the type loses, and of what the values show that they lost before: to
    text with few digits, or to single precision.
    """
    exact = points.astype(np.float64)
    stored = np.linalg.norm(np.spacing(np.abs(points).max(axis=0)).astype(np.float64))
    values = np.unique(np.abs(points[points != 0]))
    if not len(values) or (digits := _significant_digits(values)) < FEWEST_DIGITS:
        return float(stored)
    # A field of fixed width gives one digit fewer to a negative number.
    inferred = 10 ** (np.ceil(np.log10(float(values[-1]))) - digits + 1)
    with np.errstate(over="ignore"):
        if np.array_equal(single := values.astype(np.float32), values):
            inferred = max(inferred, 2 * float(np.spacing(single[-1])))
    return float(max(stored, min(inferred, MOST_INFERRED * np.linalg.norm(np.ptp(exact, axis=0)))))


def _significant_digits(values: NDArray[np.floating]) -> int:
    """The fewest decimal digits that write some positive values to their type's accuracy."""
    exact = values.astype(np.float64).clip(1e-300)
    mantissas = exact / 10 ** np.ceil(np.log10(exact))
    tolerance = np.finfo(values.dtype).eps / 2 + 4 * np.finfo(np.float64).eps
    for digits in range(1, 16):
        mantissas = mantissas[np.abs(mantissas.round(digits) - mantissas) > tolerance * mantissas]
        if not len(mantissas):
            return digits
    return 16
