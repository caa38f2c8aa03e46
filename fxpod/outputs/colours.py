"""The choice of a colour map and its range."""

from typing import NamedTuple

import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap

from fxpod.arrays import Floats

RIPPLE = 0.05  # A swing to the other sign below this share of the peak is not a change of sign.
# Zero is cream, so that it is not taken for paper. Lightness falls alike to either side.
SIGNED = LinearSegmentedColormap.from_list(
    "signed",
    [
        *("#0b1d51", "#24509e", "#3590c0", "#93cfcf"),
        "#fff6d8",
        *("#fdb863", "#ee6230", "#b3162c", "#4d0620"),
    ],
    N=1025,
)


class Scale(NamedTuple):
    """A Matplotlib colour map or its name, and the values at its ends."""

    cmap: str | Colormap
    low: float
    high: float


def scale_for(*arrays: Floats, centred: bool = False) -> Scale:
    """A diverging scale centred on zero if the values change sign, or else a sequential one."""
    low, high = _range(arrays)
    size = max(-low, high)
    if centred or size == 0 or min(-low, high) > RIPPLE * size:
        return Scale(SIGNED, -(size or 1), size or 1)
    if high - low < 1e-12 * size:  # Constant, but for rounding.
        return Scale("viridis", low - size / 10, high + size / 10)
    return Scale("viridis", low, high)


def source_scale(*arrays: Floats) -> Scale:
    """The part of the diverging scale that a source spans, so that one sign has the whole bar.

    Zero always has one colour, and ringing stays as faint as it is. A source that keeps far from
    zero gets a sequential scale, which shows how it varies.
    """
    low, high = _range(arrays)
    size = max(-low, high)
    if size == 0 or high - low < size / 2:
        return scale_for(*arrays)
    low, high = min(low, 0), max(high, 0)
    colours = SIGNED(0.5 + np.linspace(low, high, 256) / (2 * size))
    return Scale(ListedColormap(colours), low, high)


def _range(arrays: tuple[Floats, ...]) -> tuple[float, float]:
    values = np.concatenate(arrays)
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
