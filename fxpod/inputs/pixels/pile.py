"""Frames gathered in one array, of which no second copy is ever made."""

import numpy as np

from fxpod import limits
from fxpod.arrays import Bools
from fxpod.errors import InputError


class Pile:
    """Frames of one shape, end to end.

    Args:
        shape: That of a frame.
        codes: The numbers that stand for a masked pixel.

    Attributes:
        count: The number of frames so far.
        seen: For each pixel, the number of frames that have a value for it.
    """

    def __init__(self, shape: tuple[int, ...], codes: list[float]) -> None:
        self.shape, self._codes, self.count = shape, codes, 0
        self._size = int(np.prod(shape))
        self._flat = np.empty(0, np.float32)
        self.seen = np.zeros(self._size, np.int32)

    def add(self, pixels: np.ndarray, expected: int) -> bool:
        """Add a frame, of so many that are expected in all, and say whether it has any value."""
        # Single precision halves a long series, where it holds the file's own type exactly.
        single = expected > 1 and np.can_cast(pixels.dtype, np.float32)
        dtype = np.result_type(self._flat, np.float32 if single else np.float64)
        start, end = self.count * self._size, (self.count + 1) * self._size
        if end > len(self._flat) or dtype != self._flat.dtype:
            self._reserve(max(expected, self.count + 1), dtype)
        frame = self._flat[start:end]
        frame.reshape(self.shape)[:] = pixels
        present = np.isfinite(frame)
        with np.errstate(over="ignore"):
            for code in self._codes:
                present &= frame != code
        if not present.all():
            frame[~present] = np.nan
        self.seen += present
        self.count += 1
        return bool(present.any())

    def _reserve(self, frames: int, dtype: np.dtype) -> None:
        if (size := frames * self._size * dtype.itemsize) > limits.memory():
            raise InputError(
                f"{frames:,} frames of {self._size:,} pixels need {1e-9 * size:.3g} GB, and this "
                f"machine has {1e-9 * limits.memory():.3g}. Solve them in several runs.",
                "data.file",
            )
        if self.count and dtype == self._flat.dtype:
            self._flat.resize(frames * self._size, refcheck=False)
        else:
            used, self._flat = (
                self._flat[: self.count * self._size],
                np.empty(frames * self._size, dtype),
            )
            self._flat[: len(used)] = used

    def columns(self, kept: Bools) -> np.ndarray:
        """These pixels, with a column for each frame. The pile is spent."""
        size = int(kept.sum())
        for k in range(self.count if size < self._size else 0):
            self._flat[k * size :][:size] = self._flat[k * self._size :][: self._size][kept]
        self._flat.resize(self.count * size, refcheck=False)
        return self._flat.reshape(self.count, size).T
