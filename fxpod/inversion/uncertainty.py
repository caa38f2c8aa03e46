"""What the noise does to the answer, and where the sensors see nothing.

The answer is f = R y, with R = (FᵀF + λP)⁻¹Fᵀ. White noise in y gives it the covariance R Rᵀ, whose
diagonal is exact in a complete space, and otherwise the mean square of R z over random signs z.

The resolution is the height at which a Gaussian bump comes back under R F, at its own centre. A
bump is the mean of plane waves with normally distributed wave numbers, so the recoveries of a few
such waves give that height for the bumps at all places at once.

Noise has no directions in common from one draw to the next, so a space gains little by keeping
them. Where the coupled step is accurate by itself, one step gives each draw and each wave.
"""

from collections.abc import Iterator
from functools import partial
from statistics import NormalDist

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Progress
from fxpod.inversion.galerkin import Galerkin
from fxpod.inversion.hutchinson import signs
from fxpod.inversion.solution import Spread
from fxpod.parallel import dots, extent, gram
from fxpod.reduction.growth import Target


def _batches(galerkin: Galerkin, count: int) -> Iterator[slice]:
    """Large blocks suit a factor, and small ones a space that must hold them."""
    size = tuning.DRAWS_AT_ONCE[galerkin.sampler is not None]
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def _respond(galerkin: Galerkin, data: Floats, lam: float) -> tuple[Floats, Floats]:
    """R y and F R y for a block of data."""
    if (step := galerkin.sampler) is not None:
        step.prepare(lam)
        x = np.zeros((len(data), step.solver.fields, galerkin.problem.sources.owned))
        x = step.solver.correction(x, data, x[:, 0], tuning.DRAW_TOLERANCE)
        return x[:, 0], step.solver.image(x)
    galerkin.refine(Target(data, tuning.DRAW_TOLERANCE), lam)
    coefficients = galerkin.space.minimise(data, lam)
    return galerkin.space.sources(coefficients), galerkin.space.images(coefficients)


def _recovered(galerkin: Galerkin, sources: Floats, lam: float) -> Floats:
    """R F f for a block of sources."""
    problem, step = galerkin.problem, galerkin.sampler
    if step is None:
        return _respond(galerkin, problem.forward(sources), lam)[0]
    # The correction of f towards zero data, with no pull of the penalty, is −R F f.
    step.prepare(lam)
    x = np.zeros((len(sources), step.solver.fields, problem.sources.owned))
    x[:, 0], data = problem.equation.balanced(sources), np.zeros((len(sources), len(problem.rows)))
    return -step.solver.correction(x, data, np.zeros_like(sources), tuning.DRAW_TOLERANCE)[:, 0]


def _factors(galerkin: Galerkin, lam: float) -> Iterator[tuple[Floats, float]]:
    """Yield blocks whose outer products sum to the covariance, with their share of the trace."""
    problem, draws = galerkin.problem, tuning.DRAWS
    if galerkin.growth is None:
        U, s, _ = galerkin.space.svd
        yield galerkin.space.sources((U * (s / (s**2 + lam))).T), float((s**2 / (s**2 + lam)).sum())
        return
    units = np.eye(problem.count)[:, problem.rows] if problem.count <= draws else None
    for batch in _batches(galerkin, min(draws, problem.count)):
        if units is None:
            noise = signs(problem, batch.stop - batch.start, seed=1 + batch.start) / np.sqrt(draws)
        else:
            noise = problem.without_free_terms(units[batch])
        sources, images = _respond(galerkin, noise, lam)
        yield sources, float(dots(problem.comm, noise, images).sum())


def _normal_points(count: int, dimension: int) -> Floats:
    """Standard normal points on a lattice, up to their sign, which a plane wave does not have."""
    steps = np.arange(count)[:, None] + 0.5
    uniform = (steps * [0.5 / count, 0.618034, 0.414214][:dimension]) % 1
    return np.vectorize(NormalDist().inv_cdf)(uniform)


def _resolution(galerkin: Galerkin, lam: float, width: float) -> Floats:
    sources, count = galerkin.problem.sources, tuning.WAVES
    numbers = _normal_points(count, sources.dimension).repeat(2, axis=0) / width
    phases = np.arange(2 * count)[:, None] * np.pi / 2  # A cosine and a sine of each.
    x, height = sources.coordinates - extent(sources.mesh)[0], np.zeros(sources.owned)
    for batch in _batches(galerkin, 2 * count):
        waves = np.cos(numbers[batch] @ x.T + phases[batch]) * sources.inside
        height += (_recovered(galerkin, waves, lam) * waves).sum(axis=0) / count
    return height


def _stds(galerkin: Galerkin, lam: float, functionals: Floats) -> Floats:
    """The standard deviation of each linear functional of the source."""
    comm = galerkin.problem.comm
    parts = (gram(comm, block, functionals) ** 2 for block, _ in _factors(galerkin, lam))
    return np.sqrt(sum(part.sum(axis=0) for part in parts))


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
    # Each degree of freedom has a cell of this side to itself, if the sensors are even.
    side = (sources.support_measure / max(dofs, 1.0)) ** (1 / max(sources.support_dimension, 1))
    width = tuning.BUMP_WIDTH * side
    resolution = _resolution(galerkin, lam, width)
    dofs, of_functionals = dofs + len(problem.free_terms), partial(_stds, galerkin, lam)
    return Spread(
        np.sqrt(variance), np.sqrt(totals), dofs, resolution, width, of_functionals=of_functionals
    )
