"""The global search for points: add the best one, exchange one, or drop the weakest.

A further point at x lowers χ² by 2q gᵀr − q²‖g‖², where g is T g(x) and r the residual, both less
what the other points can absorb by changing their rates and, to first order, their places. That is
the rule of orthogonal least squares. Its peaks over a sample of the nodes start the descents.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.finite.refinement import Misfit, Points, basis
from fxpod.finite.signatures import SignatureTable


class Vacancy:
    """What one more point could gain, given some others.

    Args:
        misfit: χ².
        others: The other points.
    """

    def __init__(self, misfit: Misfit, others: Points) -> None:
        J, (lower, upper) = misfit.jacobian(others), misfit.bounds
        free = np.ones(J.shape[:2], dtype=bool)
        free[:, -1] = (lower < others.rates) & (others.rates < upper)
        self._misfit, self._Q = misfit, basis(J[free])
        self._residual = others.residual - self._Q @ others.residual @ self._Q
        self.chi2 = float(self._residual @ self._residual)

    def gains(self, weighted: Floats, squares: Floats | None = None) -> Floats:
        """The fall of χ² for each row T g, whose squared norms may be given."""
        squares = np.vecdot(weighted, weighted) if squares is None else squares
        absorbed, along = weighted @ self._Q.T, weighted @ self._residual
        rest = np.maximum(squares - np.vecdot(absorbed, absorbed), 1e-13 * squares)
        rest += self._misfit.faintest**2
        rates = np.clip(along / rest, *self._misfit.bounds)
        return rates * (2 * along - rates * rest)


class Moves:
    """The moves from one fit to another, under one weighting. Every method is collective."""

    def __init__(self, table: SignatureTable, misfit: Misfit) -> None:
        self.misfit = misfit
        self._places, self._values, self._neighbours = table.candidates

    @cached_property
    def _weighted(self) -> Floats:
        return self.misfit.weighting(self._values)

    def _peaks(self, vacancy: Vacancy) -> Iterator[tuple[int, float]]:
        """The candidates that gain more than their neighbours, and their χ², the best first."""
        gains = vacancy.gains(self._weighted)
        peaks = np.flatnonzero(gains >= gains[self._neighbours].max(axis=1))
        peaks = peaks[np.argsort(-gains[peaks], kind="stable")[: tuning.POINT_STARTS]]
        for peak in peaks:
            if peak == peaks[0] or gains[peak] > tuning.LOW_PEAK * gains[peaks[0]]:
                yield int(peak), vacancy.chi2 - gains[peak]

    def without(self, points: Points, k: int) -> Points:
        """The other points, at the same rates."""
        kept = np.delete(np.arange(len(points)), k)
        own = points.rates[k] * self.misfit.weighting(points.local.values[k])
        return Points(points.local.only(kept), points.rates[kept], points.residual + own)

    def grown(self, points: Points) -> Points:
        """The best fit that is found with one more point."""
        points = self.misfit.fitted(points.local)
        peaks, chi2 = zip(*self._peaks(Vacancy(self.misfit, points)), strict=True)
        starts = (np.vstack([points.places, self._places[peak]]) for peak in peaks)
        fits = (self.misfit.from_places(start, tuning.ROUGH_GAIN) for start in starts)
        best = next(fits)
        if _is_faint(points, min(best.chi2, *chi2)):
            return best
        best = min([best, *fits], key=lambda fit: fit.chi2)
        for k in range(len(points)):
            best = min([best, *self.exchanges(best, k)], key=lambda fit: fit.chi2)
        return self.misfit.refined(best.local)

    def adds_little(self, points: Points, more: Points) -> bool:
        """Whether a larger fit gains no more on a smaller one than noise usually lets it."""
        return _is_faint(self.misfit.fitted(points.local), self.misfit.fitted(more.local).chi2)

    def exchanges(self, points: Points, k: int, slack: float = 0.0) -> Iterator[Points]:
        """Fits from starts with point k elsewhere.

        Args:
            points: The fit.
            k: The point to move.
            slack: The share of that point's gain by which a start may fall short of it.
        """
        vacancy = Vacancy(self.misfit, self.without(points, k))
        promise = points.chi2 + slack * (vacancy.chi2 - points.chi2)
        for peak, chi2 in self._peaks(vacancy):
            start = self._places[peak]
            spacing = np.abs(self._places[self._neighbours[peak]] - start).max(axis=0)
            if (
                chi2 < promise
                and (np.abs(start - points.places[k]) > tuning.SAME_PLACE * spacing).any()
            ):
                places = points.places.copy()
                places[k] = start
                yield self.misfit.from_places(places, tuning.ROUGH_GAIN)

    def pruned(self, points: Points) -> Points:
        """The fit without the point that the others can best stand in for."""
        points = self.misfit.fitted(points.local)
        rests = [self.without(points, k) for k in range(len(points))]
        best = min(rests, key=lambda rest: self.misfit.fitted(rest.local).chi2)
        return self.misfit.refined(best.local)


def _is_faint(points: Points, chi2: float) -> bool:
    return chi2 * (1 + tuning.FAINT_POINT / len(points.residual)) > points.chi2
