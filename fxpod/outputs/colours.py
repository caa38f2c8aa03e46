"""The choice of a colour map and its range."""

from typing import NamedTuple

import numpy as np

from fxpod.arrays import Floats

RIPPLE = 0.05  # A swing to the other sign below this share of the peak is not a change of sign.


class Scale(NamedTuple):
    """A Matplotlib colour map's name, and the values at its ends."""

    cmap: str
    low: float
    high: float


def scale_for(*arrays: Floats, centred: bool = False) -> Scale:
    """A diverging scale centred on zero if the values change sign, or else a sequential one."""
    values = np.concatenate(arrays)
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    size = max(-low, high)
    if centred or size == 0 or min(-low, high) > RIPPLE * size:
        return Scale("RdBu_r", -(size or 1), size or 1)
    if high - low < 1e-12 * size:  # Constant, but for rounding.
        return Scale("viridis", low - size / 10, high + size / 10)
    return Scale("viridis", low, high)
