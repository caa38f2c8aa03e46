"""The density of the sensors, smoothed on a grid so that it costs no solve."""

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.parallel import extent, total
from fxpod.parts.sources import SourceSpace

_BINS = 150_000


def smoothed_density(sources: SourceSpace, points: Floats, shares: Floats, width: float) -> Floats:
    """The sensors' share of the weight per unit of measure, at each dof. Collective.

    Args:
        sources: Gives the dofs and the measure around each.
        points: This rank's sensors.
        shares: Their weights, which sum to one over all ranks.
        width: The length to smooth over, raised if need be to the size of a cell.
    """
    low, high = extent(sources.mesh)
    d = sources.dimension
    width = max(width, (sources.measure / sources.size) ** (1 / d))
    side = max(width / 1.5, (np.prod(high - low) / _BINS) ** (1 / d))
    shape = np.clip(np.ceil((high - low) / side - 1e-6), 1, 2000).astype(int)
    sides = (high - low) / shape

    def bins(x: Floats) -> Ints:
        # The offset keeps the nodes of a regular mesh off the borders between bins.
        index = ((x - low) / sides + 1e-6).astype(int)
        return np.ravel_multi_index(tuple(index.T), tuple(shape), mode="clip")

    def smoothed(index: Ints, weights: Floats) -> Floats:
        grid = total(sources.comm, np.bincount(index, weights, shape.prod())).reshape(shape)
        for count, step in zip(shape, sides, strict=True):
            offsets = np.subtract.outer(np.arange(count), np.arange(count)) * min(step / width, 1.5)
            gaussian = np.exp(-0.5 * offsets**2) * (np.abs(offsets) < 6)
            grid = np.tensordot(grid, gaussian, axes=(0, 0))  # The axes come round in turn.
        return grid.ravel()

    at_dofs = bins(sources.coordinates)
    density = smoothed(bins(points), shares)[at_dofs] / smoothed(at_dofs, sources.lumped)[at_dofs]
    # Ripples in Δt cost more steps than they save, so a nearly even density is made even.
    uneven = total(sources.comm, sources.lumped @ (np.abs(density * sources.measure - 1.25) > 0.75))
    return (
        density if uneven > 1e-3 * sources.measure else np.full_like(density, 1 / sources.measure)
    )
