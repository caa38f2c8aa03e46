"""The posterior's width: standard deviations, intervals for totals, and samples.

A focused or a sharp prior is fitted to the answer, so its own posterior is too sure of itself. The
width is therefore always a stationary prior's, set about whichever answer was chosen. Bounds clip
the samples and the intervals.
"""

import numpy as np

from fxpod.arrays import Floats
from fxpod.inversion.solution import Spread
from fxpod.parallel import total
from fxpod.parts import Problem
from fxpod.priors import settings
from fxpod.priors.evidence import Posterior
from fxpod.priors.splines import Splines

_NORMAL_95 = 1.96


def posterior_spread(
    problem: Problem,
    splines: Splines,
    posterior: Posterior,
    source: Floats,
    integrals: Floats,
    bounds: tuple[float, float] | None,
    widening: float = 1.0,
) -> Spread:
    """The uncertainty of a source. Collective.

    Args:
        problem: The problem.
        splines: The space of the posterior.
        posterior: That of a stationary prior.
        source: The whole source, at this rank's dofs.
        integrals: The weights that integrate a source over each region, in a row.
        bounds: The least and the greatest value of the source, if it has any.
        widening: The factor by which to widen the posterior.
    """
    comm, inside, root = problem.comm, problem.sources.inside, widening * posterior.root
    balances = posterior.evidence.data.H[len(posterior.evidence.data.Y) :]
    if len(balances):  # They hold exactly, though the fit took them for readings.
        normals = np.linalg.qr((balances @ root).T)[0]
        root = root - root @ normals @ normals.T

    def of_functionals(functionals: Floats) -> Floats:
        return np.linalg.norm(splines.restrict(functionals) @ root, axis=1)

    std = np.sqrt(np.maximum(splines.variances(root @ root.T), 0))
    totals = of_functionals(integrals)
    intervals = total(comm, integrals @ source)[:, None] + np.outer(totals, [-1, 1]) * _NORMAL_95
    levels = np.random.default_rng(1).normal(size=(settings.SAMPLES, root.shape[1] - splines.size))
    white = np.hstack([splines.white_noise(settings.SAMPLES, seed=0), levels])
    samples = source + splines.prolong(white @ root.T)
    if bounds is not None:
        lower, upper = bounds
        samples = np.clip(samples, lower, upper) * inside
        std = np.minimum(std, (upper - lower) / 2)
        measures = total(comm, integrals.sum(axis=1))
        filled = measures > 0
        intervals[filled] = np.clip(intervals[filled].T, *np.outer(bounds, measures[filled])).T
    dofs = posterior.effective_dofs
    return Spread(
        std,
        totals,
        dofs,
        is_posterior=True,
        intervals=intervals,
        samples=samples,
        of_functionals=of_functionals,
    )
