"""Where the pixels of a matrix lie."""

from dataclasses import dataclass

import numpy as np

from fxpod.arrays import Floats

ROUGHLY = 0.02
"""How far from square a camera's pixels seem, when the extent is measured with a ruler."""
_SQUARE = 1e-5  # Finer than one pixel in any camera's row, and coarser than a typed extent.


@dataclass(frozen=True)
class PixelGrid:
    """The extent that a matrix covers.

    Attributes:
        box: The low and the high end of each axis, which are equal where the pixels are flat.
        upward: Whether the first row is at the bottom.
    """

    box: list[tuple[float, float]]
    upward: bool = False

    @property
    def axes(self) -> list[int]:
        """The axes that the pixels run along. Of two, the first goes across the columns."""
        return [axis for axis, (low, high) in enumerate(self.box) if low < high]

    def aspect(self, rows: int, columns: int) -> float:
        """A pixel's width over its height; NaN in a line of pixels."""
        if len(self.axes) < 2:
            return np.nan
        width, height = (self.box[axis][1] - self.box[axis][0] for axis in self.axes)
        return (width / columns) / (height / rows)

    def is_square(self, rows: int, columns: int, within: float = _SQUARE) -> bool:
        """Whether a matrix of this shape has square pixels, as a camera's are."""
        return abs(self.aspect(rows, columns) - 1) <= within

    def centres(self, rows: int, columns: int) -> Floats:
        """The centre of each pixel, row by row."""
        across, down = np.arange(columns)[None], np.arange(rows)[:, None]
        down = down if self.upward or self.axes == [0] else down[::-1]
        steps = [(across, columns), (down, rows)]
        if len(self.axes) == 1:
            steps = [steps[rows > 1]]
        points = np.empty((rows, columns, len(self.box)))
        points[:] = [low for low, _ in self.box]
        for axis, (step, count) in zip(self.axes, steps, strict=True):
            low, high = self.box[axis]
            points[..., axis] = low + (step + 0.5) * ((high - low) / count)
        return points.reshape(rows * columns, -1)
