"""Statistics of readings against their neighbours, in space or else in order.

Independent noise is uncorrelated between neighbours, and a misfit of the model is not. The test is
Moran's I on the graph of nearest neighbours, here as the sum of the products rᵢrⱼ over its edges,
divided by the root of the sum of their squares. That is a standard normal variable for independent
residuals, even if their variances differ. Fitting makes neighbouring residuals a little opposed,
so the test errs on the quiet side.
"""

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Ints
from fxpod.parts import Problem


class Neighbours:
    """The graph of the distinct readings, or of a fixed sample of many. Alike on all ranks."""

    def __init__(self, problem: Problem) -> None:
        chosen, positions = problem.repeats.leaders, problem.observation.positions
        if len(chosen) > tuning.PATTERN_SAMPLE:
            rng = np.random.default_rng(0)
            chosen = np.sort(rng.choice(chosen, tuning.PATTERN_SAMPLE, replace=False))
        places = positions[chosen]
        if not places.size or not np.ptp(places, axis=0).any():
            places = np.arange(len(chosen), dtype=float)[:, None]
        self._edges = chosen[nearest_pairs(places, tuning.NEIGHBOURS)]
        self._variances = 1 / problem.repeats.pooled_weights[self._edges]

    def noise_ceiling(self, values: Floats) -> float:
        """The most that the noise of unit weight can be: it is part of every difference."""
        squares = np.subtract(*values[self._edges]) ** 2 / self._variances.sum(axis=0)
        return tuning.CEILING_MARGIN * float(np.sqrt(squares.mean())) if squares.any() else np.inf

    def pattern(self, residuals: Floats, noise: float = 0.0) -> tuple[float, float]:
        """The significance of the pattern in the residuals, and the pattern's root mean square.

        Args:
            residuals: One for each reading, and equal among readings with the same row.
            noise: The standard deviation of a reading of unit weight, if it is known. A fit that
                nearly interpolates leaves residuals far below it, whose pattern does not matter.
        """
        products = np.prod(residuals[self._edges] / np.sqrt(self._variances), axis=0)
        spread = max(np.linalg.norm(products), np.sqrt(len(products)) * noise**2)
        if spread == 0:
            return 0.0, 0.0
        return float(products.sum() / spread), float(np.sqrt(max(products.mean(), 0)))


def nearest_pairs(points: Floats, count: int) -> Ints:
    """The edges from each point to about its `count` nearest, each once, as an array of two rows.

    The candidates are a point's neighbours along Z-order curves, shifted so that no two break at
    the same place. That finds most of the true ones, and spares the start-up a k-d tree's import.
    """
    size, dimension = points.shape
    unit = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
    lags = np.r_[-count:0, 1 : count + 1]
    candidates = []
    for shift in np.arange(1 if dimension == 1 else 3) / 3:
        cells = ((unit + shift) * 2 ** (60 // dimension - 2)).astype(np.int64)
        order = np.argsort(_z_order(cells), kind="stable")
        along = np.empty((size, len(lags)), dtype=int)
        along[order] = order[np.clip(np.arange(size)[:, None] + lags, 0, size - 1)]
        candidates.append(along)
    others, own = np.sort(np.hstack(candidates), axis=1), np.arange(size)[:, None]
    distances = sum((axis[others] - axis[:, None]) ** 2 for axis in unit.T)
    distances = np.where((others == own) | (np.diff(others, prepend=-1) == 0), np.inf, distances)
    # Rounding lets ties on a regular grid fall alike in any unit of length.
    nearest = np.argsort(distances.astype(np.float32), axis=1, kind="stable")[:, :count]
    ends = np.take_along_axis(others, nearest, axis=1)
    real = np.isfinite(np.take_along_axis(distances, nearest, axis=1))
    keys = np.unique((np.minimum(own, ends) * size + np.maximum(own, ends))[real])
    return np.array(np.divmod(keys, size))


def _z_order(cells: Ints) -> Ints:
    """Morton's code: the bits of the coordinates, interleaved."""
    dimension, codes = cells.shape[1], np.zeros(len(cells), dtype=np.int64)
    if dimension == 1:
        return cells[:, 0]
    for bit in range(60 // dimension):
        for axis in range(dimension):
            codes |= ((cells[:, axis] >> bit) & 1) << (bit * dimension + axis)
    return codes
