"""Near neighbours of many points, by sorting alone."""

import numpy as np

from fxpod.arrays import Bools, Floats, Ints


class ZCurves:
    """Near neighbours, among the candidates that lie next to a point along a few Z-order curves.

    The curves are shifted, so that no two break at the same place. That finds most of the true
    neighbours, and spares the command's start the import of a k-d tree.
    """

    def __init__(self, points: Floats) -> None:
        dimension = points.shape[1]
        self.points = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
        self._orders = []
        for shift in np.arange(1 if dimension == 1 else 3) / 3:
            # The offset keeps the points of a regular grid off the borders of the cells.
            cells = ((self.points + shift + 1e-6) * 2 ** (60 // dimension - 2)).astype(np.int64)
            self._orders.append(np.argsort(_z_order(cells), kind="stable"))

    def nearest(self, centres: Ints, count: int) -> tuple[Ints, Bools]:
        """For each of these points a row of so many others, and which of those there really are."""
        lags, own = np.r_[-count:0, 1 : count + 1], centres[:, None]
        along = [order.take(np.argsort(order)[own] + lags, mode="clip") for order in self._orders]
        others = np.sort(np.hstack(along), axis=1)
        distances = sum((axis[others] - axis[own]) ** 2 for axis in self.points.T)
        distances = np.where(
            (others == own) | (np.diff(others, prepend=-1) == 0), np.inf, distances
        )
        # Rounding lets ties on a regular grid fall alike in any unit of length.
        best = np.argsort(distances.astype(np.float32), axis=1, kind="stable")[:, :count]
        found = np.isfinite(np.take_along_axis(distances, best, axis=1))
        return np.take_along_axis(others, best, axis=1), found

    def pairs(self, count: int) -> Ints:
        """The edges from each point to so many of its nearest, each once, as two rows."""
        size = len(self.points)
        own = np.arange(size)[:, None]
        ends, found = self.nearest(own[:, 0], count)
        keys = np.unique((np.minimum(own, ends) * size + np.maximum(own, ends))[found])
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
