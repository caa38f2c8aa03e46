"""The density of the sensors, smoothed on a grid so that it costs no solve."""

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.fem.bins import Bins
from fxpod.parallel import total
from fxpod.parts import SourceSpace


def smoothed_density(sources: SourceSpace, points: Floats, shares: Floats, width: float) -> Floats:
    """The sensors' share of the weight per unit of measure, at each dof. Collective.

    Args:
        sources: Gives the dofs and the measure around each.
        points: This rank's sensors.
        shares: Their weights, which sum to one over all ranks.
        width: The length to smooth over, raised if need be to the size of a cell.
    """
    width = max(width, (sources.measure / sources.size) ** (1 / sources.dimension))
    bins = Bins(sources.mesh, width / 1.5)
    scaled = [d / max(width, side / 1.5) for d, side in zip(bins.offsets, bins.sides, strict=True)]
    gaussians = [np.exp(-0.5 * distances**2) * (distances < 6) for distances in scaled]
    at_dofs = bins.of(sources.coordinates)
    weights = bins.convolved(bins.of(points), shares, gaussians)[at_dofs]
    density = weights / bins.convolved(at_dofs, sources.lumped, gaussians)[at_dofs]
    # Ripples in Δt cost more steps than they save, so a nearly even density is made even.
    relative, (low, high) = density * sources.measure, tuning.EVEN_DENSITY
    uneven = total(sources.comm, sources.lumped @ ((relative < low) | (relative > high)))
    return (
        density if uneven > 1e-3 * sources.measure else np.full_like(density, 1 / sources.measure)
    )
