"""Readings taken at the same place."""

import numpy as np

from fxpod.arrays import Floats


class Repeats:
    """Which readings share a place.

    Their weighted mean gives the same minimiser as they do. But they seldom have independent
    errors, and cross-validation would fit one exactly in order to predict its twin. So the rules
    for λ see the means, and count the places.

    Attributes:
        places: The number of distinct places.
    """

    def __init__(self, points: Floats, weights: Floats) -> None:
        self.places, self._weights = len(points), weights
        # Sorting one number for each point is a quick proof that most tables have no repeats.
        keys = np.sort((points * np.sqrt([2, 3, 5])[: points.shape[1]]).sum(axis=1))
        if points.size and (keys[1:] == keys[:-1]).any():
            distinct, self._place = np.unique(points + 0.0, axis=0, return_inverse=True)
            self.places = len(distinct)

    def means(self, readings: Floats) -> Floats:
        """For each reading, the weighted mean of those at its place."""
        if self.places == len(readings):
            return readings
        sums = np.bincount(self._place, self._weights * readings)
        return (sums / np.bincount(self._place, self._weights))[self._place]
