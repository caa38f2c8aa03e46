"""Readings that say the same of the source, and readings that say nothing of it."""

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats


class Repeats:
    """Which readings share a row of F, and which have a row of zeros.

    The weighted mean of readings with the same row gives the same minimiser as they do. But they
    seldom have independent errors, and a rule for λ would fit one exactly in order to predict its
    twin. A blind reading, such as one on a Dirichlet boundary, leaves a residual that no λ changes,
    and bends the L-curve. So the rules see each distinct row once, and no blind one.

    Args:
        fingerprints: What all sensors read of a few random states, one state in each row. Equal
            rows of F have equal fingerprints, and others almost surely do not.
        weights: The readings' weights.
        accuracy: The relative error of a product with F.

    Attributes:
        blind: Which readings do not depend on the source.
        places: The number of distinct rows that are not zero.
        leaders: The first reading of each of those, and all the blind ones, ascending.
        groups: For each reading, the position of its leader among those.
    """

    def __init__(self, fingerprints: Floats, weights: Floats, accuracy: float) -> None:
        sizes = np.abs(fingerprints).max(axis=0)
        whitened = sizes * np.sqrt(weights)
        self.blind = whitened <= 10 * accuracy * whitened.max()
        order = np.argsort(fingerprints[0])
        gaps = np.abs(np.diff(fingerprints[:, order])).max(axis=0)
        starts = np.r_[True, (gaps > tuning.SAME_ROW * sizes[order[1:]]) | self.blind[order[1:]]]
        firsts = np.empty(len(order), dtype=int)
        firsts[order] = np.minimum.reduceat(order, np.flatnonzero(starts))[np.cumsum(starts) - 1]
        leads = firsts == np.arange(len(order))
        self.leaders, self.groups = np.flatnonzero(leads), (np.cumsum(leads) - 1)[firsts]
        self.places = int(np.sum(~self.blind[self.leaders]))
        self._weights, self._totals = weights, np.bincount(self.groups, weights)

    @property
    def pooled_weights(self) -> Floats:
        """For each reading, the weight of the mean of those with its row."""
        return self._totals[self.groups]

    def means(self, values: Floats) -> Floats:
        """For each reading, the weighted mean of the values of those with its row."""
        if len(self.leaders) == len(values):
            return values
        return (np.bincount(self.groups, self._weights * values) / self._totals)[self.groups]
