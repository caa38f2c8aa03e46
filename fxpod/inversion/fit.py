"""One set of readings: as the data vector that is fitted, and as residuals afterwards."""

import numpy as np

from fxpod.arrays import Floats
from fxpod.inversion.curves import Facts
from fxpod.inversion.neighbours import Neighbours
from fxpod.parts import Problem


class DataSet:
    """The readings less their baseline, with repeats pooled and blind ones set aside. Collective.

    Args:
        problem: The problem.
        neighbours: The graph of its readings.
        readings: All readings, the same on every rank.

    Attributes:
        data: This rank's entries of y.
        facts: What the rules for λ may know.
        signal: The root mean square of what the source has to explain.
    """

    def __init__(self, problem: Problem, neighbours: Neighbours, readings: Floats) -> None:
        self._problem, repeats, weights = problem, problem.repeats, problem.noise.weights
        self.readings = readings = np.ascontiguousarray(readings, float)  # Not a table's column.
        effects = readings - problem.baselines
        means = repeats.means(effects)
        seen = means * ~repeats.blind
        self._effects, self._unfittable = effects, effects - seen
        self.data = problem.without_free_terms(problem.scale * seen[None, problem.rows])[0]
        self.signal = float(
            np.sqrt(np.mean(weights * (means - seen + self._whole(self.data)) ** 2))
        )
        self.facts = Facts(
            problem.count,
            repeats.places,
            len(problem.free_terms),
            float(np.mean(weights * self._unfittable**2)),
            problem.sources.dimension,
            problem.norm_squared,
            problem.noise.level,
            neighbours.noise_ceiling(means),
        )

    @property
    def literal(self) -> Floats:
        """y with no reading pooled or set aside, as the paper's method takes it for its field."""
        return self._problem.scale * self._effects[self._problem.rows]

    def _whole(self, data: Floats) -> Floats:
        return self._problem.gathered(data / self._problem.scale)

    def residuals(self, image: Floats) -> Floats:
        """Measured minus predicted for all readings, given this rank's entries of F f."""
        return self._whole(self.data - image) + self._unfittable
