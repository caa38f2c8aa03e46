"""A Cartesian grid over a mesh, on which fields are smoothed at the cost of no solve."""

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Ints
from fxpod.parallel import extent, total
from fxpod.stack import dolfinx


class Bins:
    """Boxes of about this side that cover a mesh, or larger ones if too many would. Collective."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, side: float) -> None:
        self._comm, (self._low, high) = mesh.comm, extent(mesh)
        spans = high - self._low
        side = max(side, (np.prod(spans) / tuning.BINS) ** (1 / len(spans)))
        self.shape = np.clip(np.ceil(spans / side - 1e-6), 1, 2000).astype(int)
        self.sides = spans / self.shape

    def of(self, points: Floats) -> Ints:
        """The number of the box that holds each point."""
        # The offset keeps the nodes of a regular mesh off the borders between boxes.
        index = ((points - self._low) / self.sides + 1e-6).astype(int)
        return np.ravel_multi_index(tuple(index.T), tuple(self.shape), mode="clip")

    def convolved(self, boxes: Ints, weights: Floats, kernels: list[Floats]) -> Floats:
        """Sum all ranks' weights in their boxes, and apply a matrix along each axis. Collective.

        Args:
            boxes: The box of each of this rank's weights.
            weights: The weights.
            kernels: A matrix for each axis, such as a function of `offsets`.
        """
        grid = total(self._comm, np.bincount(boxes, weights, self.shape.prod())).reshape(self.shape)
        for kernel in kernels:
            grid = np.tensordot(grid, kernel, axes=(0, 0))  # The axes come round in turn.
        return grid.ravel()

    @property
    def offsets(self) -> list[Floats]:
        """For each axis, the distances between all pairs of boxes along it."""
        steps = [
            np.arange(count) * side for count, side in zip(self.shape, self.sides, strict=True)
        ]
        return [np.abs(np.subtract.outer(along, along)) for along in steps]
