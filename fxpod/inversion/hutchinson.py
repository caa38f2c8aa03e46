"""Hutchinson's estimator of a trace: tr H is the mean of zᵀH z over vectors z of random signs.

The trace wanted here is that of the influence matrix H = F (FᵀF + λP)⁻¹ Fᵀ, which takes the data to
the fit. It is the effective number of degrees of freedom. A space that one data vector grew does
not hold it, but each probe z is just another data vector. With m probes, the variance is at most
2 tr(H²)/m, which is 1/m of that which the data's own noise gives the misfit.
"""

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.parts import Problem


def signs(problem: Problem, count: int, seed: int) -> Floats:
    """Data vectors of random ±1, tied to the readings' rows so that the ranks do not matter.

    Args:
        problem: Gives the rows.
        count: The number of vectors.
        seed: That of the random numbers.
    """
    repeats, rng = problem.repeats, np.random.default_rng(seed)
    drawn = rng.integers(2, size=(len(repeats.leaders), count), dtype=np.int8).T
    # Readings with the same row share a sign. What they differ by would only add variance.
    shares = np.sqrt(problem.noise.weights / repeats.pooled_weights)[problem.rows]
    return problem.without_free_terms(shares * (2.0 * drawn[:, repeats.groups[problem.rows]] - 1))


def probes(problem: Problem) -> Floats:
    """Data vectors z for which Σ zᵀH z estimates tr H, or is tr H if the sensors are few."""
    count = next(count for size, count in tuning.PROBES if problem.sources.size <= size)
    if problem.count <= 2 * count:
        return problem.without_free_terms(np.eye(problem.count)[:, problem.rows])
    return signs(problem, count, seed=0) / np.sqrt(count)
