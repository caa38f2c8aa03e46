"""How well the points are known: their covariance, and where else each could be.

The covariance is the Gauss–Newton one, (JᵀJ)⁻¹ for the Jacobian J of the weighted response, with
the prior that a place lies somewhere in the region. It cannot show a bent valley or a second
minimum, so there is also a map. Moving a point to a node, with its rate and the other points fitted
again, raises χ² by some Δ. The *plausibility* of the node is P(χ²_d > Δ), for the point that makes
it largest.
"""

import numpy as np
from scipy import special

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.finite.greedy import Moves, Vacancy
from fxpod.finite.refinement import Misfit, Points
from fxpod.finite.signatures import SignatureTable, blocks


def covariance_root(misfit: Misfit, points: Points, variance: float) -> Floats:
    """S with Cov = S Sᵀ, by point, then coordinate or rate, then column.

    Args:
        misfit: χ².
        points: Its minimiser.
        variance: That of an entry of the weighted residual.
    """
    count, d = points.places.shape
    if not count:
        return np.zeros((0, d + 1, 0))
    J = misfit.jacobian(points).reshape(count * (d + 1), -1).T / np.sqrt(variance)
    widths = np.r_[misfit.signatures.locator.span, misfit.bounds[1] - misfit.bounds[0]]
    prior = np.sqrt(12) / widths  # A uniform distribution's.
    prior[-1] = max(prior[-1], misfit.faintest / np.sqrt(variance))
    J = np.vstack([J, np.diag(np.tile(prior, count))])
    sizes = np.linalg.norm(J, axis=0)
    _, s, Vt = np.linalg.svd(J / sizes, full_matrices=False)
    return (Vt.T / np.maximum(s, 1e-15) / sizes[:, None]).reshape(count, d + 1, -1)


def rivals(moves: Moves, points: Points, stds: Floats, variance: float) -> dict[int, Floats]:
    """For the points that have one, a distant place that fits about as well. Collective.

    Args:
        moves: The moves of the search.
        points: The fit.
        stds: The standard deviations of its places.
        variance: That of an entry of the weighted residual.
    """
    limit = points.chi2 + variance * special.chdtri(
        points.places.shape[1], tuning.PLAUSIBLE_ELSEWHERE
    )
    reach = np.maximum(tuning.FAR_ELSEWHERE * stds, points.local.sizes)
    found: dict[int, Floats] = {}
    for k in range(len(points)):
        for fit in moves.exchanges(points, k, tuning.OFF_PEAK):
            is_new = (np.abs(fit.places[k] - points.places) > reach).any(axis=1).all()
            if fit.chi2 < limit and is_new:
                found.setdefault(k, fit.places[k])
    return found


def plausibility(table: SignatureTable, moves: Moves, points: Points, variance: float) -> Floats:
    """The map at this rank's dofs.

    Args:
        table: The signatures of the dofs.
        moves: The moves of the search.
        points: The fit.
        variance: That of an entry of the weighted residual.
    """
    misfit, sources = moves.misfit, table.sources
    if not len(points):
        return np.zeros(sources.owned)
    vacancies = [Vacancy(misfit, moves.without(points, k)) for k in range(len(points))]
    own = misfit.weighting(points.local.values)
    best = [vacancy.gains(own[k, None])[0] for k, vacancy in enumerate(vacancies)]
    rises = np.empty(sources.owned)
    for some in blocks(sources.owned, 16 * table.entries.shape[1]):  # These stay in the cache.
        weighted = misfit.weighting(table.entries[some])
        squares = np.vecdot(weighted, weighted)
        gains = np.array([vacancy.gains(weighted, squares) for vacancy in vacancies])
        rises[some] = (best - gains.T).min(axis=1)
    return special.chdtrc(sources.dimension, np.maximum(rises, 0) / variance) * sources.inside
