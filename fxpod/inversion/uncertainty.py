"""What the noise does to the answer, and where the sensors see nothing.

The answer is f = R y, with R = (FᵀF + λP)⁻¹Fᵀ. White noise in y gives it the covariance R Rᵀ, whose
diagonal is exact in a complete space, and otherwise the mean square of R z over random signs z.

The resolution is the height at which a Gaussian bump comes back under R F, at its own centre. A
bump is the mean of plane waves with normally distributed wave numbers, so the recoveries of a few
such waves give that height for the bumps at all places at once.
"""

from collections.abc import Iterator

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Progress
from fxpod.inversion.galerkin import Galerkin
from fxpod.inversion.hutchinson import signs
from fxpod.inversion.solution import Spread
from fxpod.parallel import dots, extent, gram
from fxpod.reduction.growth import Target

_BATCH = 8


def _respond(galerkin: Galerkin, data: Floats, lam: float) -> tuple[Floats, Floats]:
    """R y and F R y for a block of data."""
    galerkin.refine(Target(data, tuning.DRAW_TOLERANCE), lam)
    coefficients = galerkin.space.minimise(data, lam)
    return galerkin.space.sources(coefficients), galerkin.space.images(coefficients)


def _factors(galerkin: Galerkin, lam: float) -> Iterator[tuple[Floats, float]]:
    """Yield blocks whose outer products sum to the covariance, with their share of the trace."""
    problem, draws = galerkin.problem, tuning.DRAWS
    if galerkin.growth is None:
        U, s, _ = galerkin.space.svd
        yield galerkin.space.sources((U * (s / (s**2 + lam))).T), float((s**2 / (s**2 + lam)).sum())
        return
    units = np.eye(problem.count)[:, problem.rows] if problem.count <= draws else None
    for start in range(0, min(draws, problem.count), _BATCH):
        if units is None:
            noise = signs(problem, _BATCH, seed=1 + start) / np.sqrt(draws)
        else:
            noise = problem.without_free_terms(units[start : start + _BATCH])
        sources, images = _respond(galerkin, noise, lam)
        yield sources, float(dots(problem.comm, noise, images).sum())


def _resolution(galerkin: Galerkin, lam: float, width: float) -> Floats:
    from scipy.stats import norm, qmc

    problem, sources, count = galerkin.problem, galerkin.problem.sources, tuning.WAVES
    numbers = norm.ppf(qmc.Sobol(sources.dimension, seed=0).random(count)) / width
    x, height = sources.coordinates - extent(sources.mesh)[0], np.zeros(sources.owned)
    for batch in np.split(numbers, 2 * count // _BATCH):
        waves = np.vstack([np.cos(batch @ x.T), np.sin(batch @ x.T)]) * sources.inside
        recovered, _ = _respond(galerkin, problem.forward(waves), lam)
        height += (recovered * waves).sum(axis=0) / count
    return height


def spread(galerkin: Galerkin, lam: float, weights: Floats, progress: Progress) -> Spread:
    """The spread of the minimiser, and of some of its integrals. Collective.

    Args:
        galerkin: The reduced space, which grows if it must.
        lam: λ.
        weights: The weights of each integral, in a row.
        progress: Is told what is going on.
    """
    problem, sources = galerkin.problem, galerkin.problem.sources
    variance, totals, dofs = np.zeros(sources.owned), np.zeros(len(weights)), 0.0
    for block, share in _factors(galerkin, lam):
        progress("uncertainty")
        variance += (block**2).sum(axis=0)
        totals += (gram(problem.comm, block, weights) ** 2).sum(axis=0)
        dofs += share
    # The side of the cell that each degree of freedom has to itself, if the sensors were even.
    width = 0.6 * (sources.measure / max(dofs, 1.0)) ** (1 / sources.dimension)
    resolution = _resolution(galerkin, lam, width)
    return Spread(
        np.sqrt(variance), np.sqrt(totals), dofs + len(problem.free_terms), resolution, width
    )
