"""A map of pixels, with its place in the plane."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from fxpod.arrays import Floats, Ints

_USUAL_CODE = -9999.0
_HUGE = 1e38  # Programs mark no data by the largest single, to whatever digits they print.


@dataclass(frozen=True)
class Placement:
    """Where the pixels lie: (x, y) = corner + steps @ (row, column), from the first one's corner.

    Attributes:
        corner: The outer corner of the first pixel of the file.
        steps: Its columns are the step to the next row, and to the next column.
        shape: The rows and the columns of the file.
    """

    corner: Floats
    steps: Floats
    shape: tuple[int, int]

    def to_pixels(self, xy: Floats) -> Floats:
        """Points as rows and columns. Pixel (i, j) spans i..i + 1 and j..j + 1."""
        return (xy - self.corner) @ np.linalg.inv(self.steps).T

    def to_plane(self, pixels: Floats) -> Floats:
        return self.corner + pixels @ self.steps.T

    def window(self, low: Floats, high: Floats) -> tuple[slice, slice]:
        """The pixels under a rectangle, with a margin. There is always at least one."""
        corners = self.to_pixels(np.array([*product(*zip(low, high, strict=True))]))
        first = np.clip(np.floor(corners.min(axis=0)) - 2, 0, np.subtract(self.shape, 1))
        last = np.clip(np.ceil(corners.max(axis=0)) + 2, first + 1, self.shape)
        return slice(int(first[0]), int(last[0])), slice(int(first[1]), int(last[1]))


@dataclass(frozen=True)
class Raster:
    """The part of a raster that a mesh needs.

    Attributes:
        name: The file's name.
        placement: That of the whole file.
        first: The row and the column in the file of ``values[0, 0]``, from 0.
        values: NaN where there are no data.
        system: The file's coordinate reference system, if it names one.
    """

    name: str
    placement: Placement
    first: Ints
    values: Floats
    system: str = ""


def without_codes(values: Floats, code: float | None) -> Floats:
    """The values with NaN for no data. A file that declares no code has the usual one."""
    code = _USUAL_CODE if code is None else code
    with np.errstate(over="ignore"):  # The code or the pixels may have been single.
        coded = values.astype(np.float32) == np.float32(code)
    coded &= (values == code) | (code != np.round(code))
    return np.where(coded | ~(np.abs(values) < _HUGE), np.nan, values)
