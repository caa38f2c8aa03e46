"""What the noise does to the answer, and where the sensors see nothing."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fxpod.arrays import Floats
from fxpod.inversion.adaptive import Adaptive
from fxpod.inversion.answer import Progress, signs
from fxpod.models.protocol import Problem
from fxpod.parallel import dots, extent, gram

_DRAWS = 128  # A standard deviation from so many is right to 6%.
_WAVES = 32
_BATCH = 8
_TOLERANCE = 0.02


class Linear(Protocol):
    def respond(self, data: Floats, lam: float, tolerance: float) -> tuple[Floats, Floats]:
        """The minimisers for these data, and their images."""


@dataclass(frozen=True)
class Spread:
    """The answer's response to noise of unit standard deviation in each scaled datum.

    Attributes:
        std: The standard deviation at each dof.
        totals: That of each integral that was asked for.
        freedom: The degrees of freedom.
        resolution: The height at which a Gaussian bump of height one comes back, at its centre.
        width: That bump's standard deviation.
    """

    std: Floats
    totals: Floats
    freedom: float
    resolution: Floats
    width: float


def _responses(problem: Problem, method: Linear, lam: float) -> Iterator[tuple[Floats, float]]:
    """Yield blocks whose outer products sum to the covariance, with their share of the trace."""
    if isinstance(method, Adaptive) and method.complete:
        U, s, _ = method.space.svd
        yield method.space.sources((U * (s / (s**2 + lam))).T), float((s**2 / (s**2 + lam)).sum())
        return
    exact = problem.count <= _DRAWS
    units = np.eye(problem.count)[:, problem.rows] if exact else None
    for start in range(0, min(_DRAWS, problem.count), _BATCH):
        if units is None:
            noise = signs(problem, _BATCH, seed=1 + start) / np.sqrt(_DRAWS)
        else:
            noise = problem.without_levels(units[start : start + _BATCH])
        sources, images = method.respond(noise, lam, _TOLERANCE)
        yield sources, float(dots(problem.comm, noise, images).sum())


def _resolution(problem: Problem, method: Linear, lam: float, width: float) -> Floats:
    """A Gaussian bump is a mean of plane waves, so their recoveries give every bump's at once."""
    from scipy.stats import norm, qmc

    sources = problem.sources
    numbers = norm.ppf(qmc.Sobol(sources.dimension, seed=0).random(_WAVES)) / width
    x, height = sources.coordinates - extent(sources.mesh)[0], np.zeros(sources.owned)
    for batch in np.split(numbers, 2 * _WAVES // _BATCH):
        waves = np.vstack([np.cos(batch @ x.T), np.sin(batch @ x.T)]) * sources.inside
        recovered, _ = method.respond(problem.forward(waves), lam, _TOLERANCE)
        height += (recovered * waves).sum(axis=0) / _WAVES
    return height


def spread(
    problem: Problem, method: Linear, lam: float, weights: Floats, progress: Progress
) -> Spread:
    """The spread of the minimiser at λ, and of its integrals with these weights. Collective."""
    sources = problem.sources
    variance, totals, freedom = np.zeros(sources.owned), np.zeros(len(weights)), 0.0
    for block, share in _responses(problem, method, lam):
        progress("uncertainty")
        variance += (block**2).sum(axis=0)
        totals += (gram(problem.comm, block, weights) ** 2).sum(axis=0)
        freedom += share
    # The side of the cell that each degree of freedom has to itself, if the sensors were even.
    width = 0.6 * (sources.measure / max(freedom, 1.0)) ** (1 / sources.dimension)
    resolution = _resolution(problem, method, lam, width)
    return Spread(
        np.sqrt(variance), np.sqrt(totals), freedom + len(problem.levels), resolution, width
    )
