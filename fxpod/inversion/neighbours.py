"""Statistics of readings against their neighbours, in space or else in order.

Independent noise is uncorrelated between neighbours, and a misfit of the model is not. The test is
a variant of Moran's I on the graph of nearest neighbours: the sum of the products rᵢrⱼ over its
edges, divided by the root of the sum of their squares. For independent residuals and many edges
that is a standard normal variable, even if their variances differ. Fitting makes neighbouring
residuals a little opposed, so the test errs on the quiet side.

Neighbours also bound the noise. However a reading is predicted from them, the miss holds the noise
of both, and some signal besides.
"""

from itertools import combinations_with_replacement

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Ints
from fxpod.parts import Problem
from fxpod.z_curves import ZCurves


class Neighbours:
    """The graph of the distinct readings, or of a fixed sample of many. Alike on all ranks."""

    def __init__(self, problem: Problem) -> None:
        chosen, positions = problem.repeats.leaders, problem.observation.positions
        if len(chosen) > tuning.PATTERN_SAMPLE:
            rng = np.random.default_rng(0)
            chosen = np.sort(rng.choice(chosen, tuning.PATTERN_SAMPLE, replace=False))
        places = positions[chosen]
        if not places.size or not np.ptp(places, axis=0).any():
            places = np.arange(len(chosen), dtype=float)[:, None]
        if problem.equation.is_complex:  # Real and imaginary parts are no neighbours.
            places = (
                places + 3 * np.ptp(places, axis=0).max() * (chosen >= problem.count / 2)[:, None]
            )
        variances, curves = 1 / problem.repeats.pooled_weights, ZCurves(places)
        self._edges = chosen[curves.pairs(tuning.NEIGHBOURS)]
        self._variances = variances[self._edges]
        stencils, self._weights = _quadratic_stencils(curves)
        self._stencils = chosen[stencils]
        self._miss_variances = (self._weights**2 * variances[self._stencils]).sum(axis=1)

    def noise_ceiling(self, values: Floats) -> float:
        """The most that the noise of unit weight can be, given a value for each reading."""
        differences = np.subtract(*values[self._edges]) ** 2 / self._variances.sum(axis=0)
        misses = np.vecdot(self._weights, values[self._stencils]) ** 2 / self._miss_variances
        pairs = zip(tuning.CEILING_MARGINS, (differences, misses), strict=True)
        ceilings = [margin * np.sqrt(squares.mean()) for margin, squares in pairs if squares.any()]
        return float(min(ceilings, default=np.inf))

    def pattern(self, residuals: Floats, noise: float = 0.0) -> tuple[float, float]:
        """The significance of the pattern in the residuals, and the pattern's root mean square.

        Args:
            residuals: One for each reading, and equal among readings with the same row.
            noise: The standard deviation of a reading of unit weight, if it is known. A fit that
                nearly interpolates leaves residuals far below it, whose pattern does not matter.
        """
        products = np.prod(residuals[self._edges] / np.sqrt(self._variances), axis=0)
        spread = max(np.linalg.norm(products), np.sqrt(len(products)) * noise**2)
        if spread == 0:
            return 0.0, 0.0
        return float(products.sum() / spread), float(np.sqrt(max(products.mean(), 0)))


def _quadratic_stencils(curves: ZCurves) -> tuple[Ints, Floats]:
    """Rows of points, and weights that give by how much a local quadratic fit misses the first."""
    size, dimension = curves.points.shape
    powers = list(combinations_with_replacement(range(dimension + 1), 2))
    if size < 4 * len(powers):
        return np.zeros((0, 1), dtype=int), np.zeros((0, 1))
    centres = np.arange(0, size, -(-size // tuning.CEILING_SAMPLE))
    ends, found = curves.nearest(centres, 2 * len(powers))
    offsets = (curves.points[ends] - curves.points[centres, None]) * found[..., None]
    offsets /= np.maximum(np.abs(offsets).max(axis=(1, 2), keepdims=True), 1e-300)
    x: Floats = np.concatenate([found[..., None].astype(float), offsets], axis=2)
    design = np.stack([x[..., i] * x[..., j] for i, j in powers], axis=2)
    # A slight ridge serves sensors on a line or a face. It spares the constant, which comes first.
    normal = design.mT @ design + 1e-8 * np.diag(np.arange(len(powers)) > 0)
    weights = design @ np.linalg.solve(normal, np.eye(len(powers), 1))
    return np.column_stack([centres, ends]), np.column_stack(
        [-np.ones(len(centres)), weights[..., 0]]
    )
