"""The noise of the readings, which sets their weights W."""

from dataclasses import dataclass

import numpy as np

from fxpod.arrays import Bools, Floats


@dataclass(frozen=True)
class Noise:
    """Independent errors, with variances inversely proportional to the weights.

    Attributes:
        weights: One for each reading, with a mean of one. The same on all ranks.
        level: The standard deviation of a reading of unit weight, if it was stated.
    """

    weights: Floats
    level: float | None = None

    @classmethod
    def of(cls, count: int, sigma: Floats | None = None) -> "Noise":
        """Even noise of unknown size on so many readings, or noise of these standard deviations."""
        if sigma is None:
            return cls(np.ones(count))
        weights = (sigma.min() / sigma) ** 2
        weights /= weights.mean()
        return cls(weights, float(sigma.min() * np.sqrt(weights.max())))

    def only(self, kept: Bools) -> "Noise":
        """The noise of some of the readings."""
        mean = float(self.weights[kept].mean())
        return Noise(self.weights[kept] / mean, self.level and self.level / mean**0.5)

    @property
    def whitening(self) -> Floats:
        """The diagonal of W, which makes a squared norm the weighted mean square."""
        return np.sqrt(self.weights / len(self.weights))
