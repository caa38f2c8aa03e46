"""The mode of a Gaussian within bounds.

Minimising ‖x‖² over lower ≤ mean + R x ≤ upper is a least-distance problem, which non-negative
least squares solves through its dual. A smooth source touches its bounds at few places, so they are
taken into a working set as they are broken.
"""

import numpy as np
from scipy.optimize import nnls

from fxpod.arrays import Floats
from fxpod.priors import settings


def mode_within(mean: Floats, root: Floats, lower: float, upper: float) -> tuple[Floats, float]:
    """The likeliest point within bounds, and by what share of its peak it had to be clipped.

    Args:
        mean: The Gaussian's mean.
        root: R, for which its covariance is R Rᵀ.
        lower: The least value of each entry, or −inf.
        upper: The greatest, or inf.
    """
    point, std = mean, np.linalg.norm(root, axis=1)
    held, signs = np.zeros(0, dtype=int), np.zeros(0)
    for _ in range(settings.BOUND_ROUNDS):
        excess = np.maximum(lower - point, point - upper)
        broken = (excess > settings.BOUND_SLACK * np.abs(point).max()) & (std > 0)
        new = np.setdiff1d(np.flatnonzero(broken), held)
        if not len(new):
            break
        # Neighbours say nearly the same, so the newcomers are spread over all that are broken.
        worst = new[np.argmax(excess[new] / std[new])]
        new = np.union1d(new[:: -(-len(new) // settings.BOUND_BATCH)], worst)
        held, signs = np.r_[held, new], np.r_[signs, np.where(point[new] < lower, 1.0, -1.0)]
        normals = root[held] * (signs / std[held])[:, None]
        gaps = signs * (np.where(signs > 0, lower, upper) - mean[held]) / std[held]
        multipliers = _least_distance(normals, gaps)
        point = mean + root @ (multipliers @ normals)
        held, signs = held[multipliers > 0], signs[multipliers > 0]
    clipped = np.clip(point, lower, upper)
    return clipped, float(np.abs(clipped - point).max() / (np.abs(point).max() or 1.0))


def _least_distance(normals: Floats, gaps: Floats) -> Floats:
    """The multipliers ν ≥ 0 for which x = νG is the shortest x with G x ≥ h.

    They minimise ½ νᵀG Gᵀν − hᵀν. The nudge keeps that bounded where the rows of G are dependent.
    """
    factor = np.linalg.cholesky(normals @ normals.T + settings.BOUND_NUDGE * np.eye(len(gaps)))
    return nnls(factor.T, np.linalg.solve(factor, gaps), maxiter=30 * len(gaps))[0]
