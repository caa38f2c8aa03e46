"""Wild readings among few, by the generalised extreme Studentised deviate test.

With few readings a fit follows a wild one, and several of them pass for noise, so the residuals of
one fit do not show them. The data are therefore taken for Gaussian, with the variances
σ² (1 + r (sᵢ/s₁)^2p) of `picard` along the singular vectors of F. If P is the precision over σ²,
freeing the data along a vector e lowers q = yᵀP y by z² = (eᵀP y)² / eᵀP e, and changes P to

    P − P e eᵀP / eᵀP e.

To leave a reading out is to free its unit vector. A compact source would make the readings near it
seem wild, so the data of point sources compete with those vectors. One vector is freed at a time,
with the (r, p) that makes the rest likeliest. Each reading among them has the Studentised deviate
t = z / σ, with σ from the rest. All are wild up to the last whose t is beyond chance, so those that
hid each other at first are found too.
"""

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.parts import Problem
from fxpod.parts.penalties import PENALTIES
from fxpod.reduction.space import Space


def serves(problem: Problem) -> bool:
    """Whether the problem has few enough readings for the test."""
    count = problem.count
    return count <= tuning.MOST_SCREENED and count * problem.sources.size <= tuning.SPACE_ENTRIES


def wild_readings(problem: Problem, readings: Floats) -> list[int]:
    """The numbers of the wild ones. Collective, and alike on all ranks."""
    s, V, spots = _singular_system(problem)
    # Two wild neighbours can pass for a point source at first, so the search also runs with none.
    return min(_search(problem, readings, s, V, each) for each in (spots[:, :0], spots))[1]


def _search(
    problem: Problem, readings: Floats, s: Floats, V: Floats, spots: Floats
) -> tuple[float, list[int]]:
    """The least deviance on the way, with a price for each freed vector, and the wild readings.

    Args:
        problem: The problem.
        readings: All readings.
        s: The singular values.
        V: The data's singular vectors, in columns.
        spots: The unit data of the point sources that compete, in columns.
    """
    from scipy.special import stdtrit

    count, free = problem.count, problem.gathered(problem.free_terms)
    projector, E = np.eye(count) - free.T @ free, np.hstack([np.eye(count), spots])
    ratios = np.array(
        [
            r * (s / s[:1]) ** (2 * p)
            for p in tuning.SCREENING_POWERS
            for r in tuning.SCREENING_RATIOS
        ]
    )
    P = projector - (V * (ratios / (1 + ratios))[:, None]) @ V.T
    logs, pivots = np.log1p(ratios).sum(axis=1), np.array([np.vecdot(E.T @ p, E.T) for p in P])
    floors = np.maximum(1e-6 * pivots, 1e-14)  # Below that, those that were freed span it.
    handicap = tuning.SPOT_HANDICAP * (np.arange(E.shape[1]) >= count)
    y = projector @ (problem.noise.whitening * (readings - problem.baselines))
    tried: list[int] = []
    found, best, prices, determinants = 0, np.inf, 0.0, logs.copy()
    for dimensions in range(count - len(free) - 1, 0, -1)[: int(tuning.MOST_TRIED * count)]:
        weighted, is_open = P @ y, pivots > floors
        q, pulls, pivots = (weighted @ y)[:, None], weighted @ E, np.maximum(pivots, floors)
        rests = np.maximum(q - pulls**2 / pivots, 1e-12 * np.abs(q) + 1e-300)
        deviances = np.where(is_open, dimensions * np.log(rests) + logs[:, None] + handicap, np.inf)
        h, j = divmod(int(deviances.argmin()), E.shape[1])
        if not is_open[h, j]:
            break
        prices += tuning.FREEING_PRICE + handicap[j]
        best = min(best, float((count * np.log(rests[:, j]) + determinants).min() + prices))
        if j < count:
            tried.append(j)
            y[j] = 0  # It no longer counts, and if it is huge its round-off would.
            t = abs(pulls[h, j]) * np.sqrt(dimensions / (pivots[h, j] * rests[h, j]))
            critical = -stdtrit(dimensions, tuning.OUTLIER_FALSE_ALARM / 2 / dimensions)
            is_felt = abs(pulls[h, j] / pivots[h, j]) > tuning.FAINTEST_PATTERN * y.std()
            found = len(tried) if t > tuning.SCREENING_MARGIN * critical and is_felt else found
        logs += np.log(pivots[:, j])
        v = P @ E[:, j] / np.sqrt(pivots[:, j, None])
        P -= v[:, :, None] * v[:, None]
        pivots -= (v @ E) ** 2
    return best, tried[:found]


def _singular_system(problem: Problem) -> tuple[Floats, Floats, Floats]:
    """s, the data's singular vectors, and the unit data of some point sources, both in columns."""
    sources, count = problem.sources, problem.count
    problem.equation.expect(count)
    space = Space.of_sensors(problem, PENALTIES["l2"](sources, None).surrogate)
    (U, s, _), V = space.svd, space.project(np.eye(count)[:, problem.rows])
    nodes = np.random.default_rng(0).permutation(np.flatnonzero(sources.inside))
    at_nodes = space.sources(U.T)[:, nodes[: tuning.SPOTS // problem.comm.size]]
    spots = np.hstack(problem.comm.allgather((V * s) @ at_nodes))
    sizes, seen = np.linalg.norm(spots, axis=0), s > 1e-10 * s.max(initial=0)
    return s[seen], V[:, seen], spots[:, sizes > 0] / sizes[sizes > 0]
