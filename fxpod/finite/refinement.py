"""The places and rates of a given number of points, from a start: variable projection.

For places x, the rates q minimise χ² = ‖T(y − Σ qₖ g(xₖ))‖² between their bounds. The places take
Levenberg–Marquardt steps, whose Jacobian is qₖ T ∂g/∂xₖ less its part along the signatures with a
free rate. A step that leaves the region is projected back, and taken again along its boundary.
"""

from dataclasses import dataclass, replace

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.finite.fitting import Range, bounded_fit
from fxpod.finite.signatures import Local, Signatures
from fxpod.finite.weighting import Weighting


@dataclass(frozen=True)
class Points:
    """A fit.

    Attributes:
        local: The places, with their signatures.
        rates: q.
        residual: T(y − Σ qₖ g(xₖ)).
        unsettled: Its last step over the region's span, if it ran out of steps.
    """

    local: Local
    rates: Floats
    residual: Floats
    unsettled: float = 0.0

    @property
    def chi2(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def places(self) -> Floats:
        return self.local.places

    def __len__(self) -> int:
        return len(self.rates)


@dataclass(frozen=True)
class Misfit:
    """χ² for one data set. Every method is collective.

    Attributes:
        signatures: Gives g.
        target: y.
        weighting: T.
        bounds: Those of each rate.
        gain: The largest norm of a signature.
    """

    signatures: Signatures
    target: Floats
    weighting: Weighting
    bounds: Range
    gain: float

    @property
    def faintest(self) -> float:
        """The norm of T g below which it is the solver's error."""
        return tuning.RESOLVED * self.gain / self.weighting.sigma

    def fitted(self, local: Local) -> Points:
        """The best rates at these places."""
        y, count = self.weighting(self.target), len(local.places)
        if not count:
            return Points(local, np.zeros(0), y)
        G = self.weighting(local.values)
        matrix = np.vstack([G.T, self.faintest * np.eye(count)])
        rates = bounded_fit(matrix, np.r_[y, np.zeros(count)], *self.bounds)
        return Points(local, rates, y - rates @ G)

    def jacobian(self, points: Points) -> Floats:
        """The derivatives of the weighted response by each point's coordinates, and by its rate."""
        local = points.local
        moves = local.slopes * points.rates[:, None, None]
        return self.weighting(np.concatenate([moves, local.values[:, None]], axis=1))

    def from_places(self, places: Floats, settled: float = tuning.SETTLED_GAIN) -> Points:
        """The fit that a descent from these places ends in."""
        sizes = self.signatures.locator(places).sizes
        return self.refined(self.signatures.at(places, sizes), settled)

    def refined(self, local: Local, settled: float = tuning.SETTLED_GAIN) -> Points:
        """The same from places whose signatures are known."""
        points, damping, span = self.fitted(local), 1e-4, self.signatures.locator.span
        if not len(points):
            return points
        J = self._projected(points)
        for _ in range(tuning.REFINEMENT_STEPS):
            step, small = self._step(J, points, damping), settled * points.chi2 / len(self.target)
            gain = points.chi2 - np.sum((points.residual - step.ravel() @ J) ** 2)
            if gain <= small / 2 or (np.abs(step) <= tuning.LEAST_MOVE * points.local.sizes).all():
                return points
            local = self.signatures.at(points.places + step, points.local.sizes)
            beyond = points.places + step - local.places
            if (np.abs(beyond) > tuning.LEAST_MOVE * local.sizes).any():
                step = self._step(J, points, damping, (beyond, local.places - points.places))
                local = self.signatures.at(points.places + step, points.local.sizes)
            trial = self.fitted(local)
            gained = points.chi2 - trial.chi2
            if gained > 0:
                points, J = trial, self._projected(trial)
                if gained <= small:
                    return points
            damping *= 0.2 if gained > gain / 2 else 2 if gained > 0 else 10
            damping = damping if gained > 0 else max(damping, 1e-3)
        return replace(points, unsettled=float(np.abs(step / span).max()))

    def _projected(self, points: Points) -> Floats:
        """The Jacobian of the places, with a row for each coordinate."""
        both, (lower, upper) = self.jacobian(points), self.bounds
        J = both[:, :-1].reshape(-1, both.shape[2])
        Q = basis(both[(lower < points.rates) & (points.rates < upper), -1])
        return J - J @ Q.T @ Q

    def _step(
        self, J: Floats, points: Points, damping: float, wall: tuple[Floats, Floats] | None = None
    ) -> Floats:
        """The damped Gauss–Newton step.

        Args:
            J: The Jacobian.
            points: Where it was taken.
            damping: Marquardt's parameter.
            wall: For each point, a normal of the boundary or zeros, and a step that reaches that.
        """
        (count, d), span = points.places.shape, self.signatures.locator.span
        units = np.tile(span, count)
        H, slope = J @ J.T * np.outer(units, units), J @ points.residual * units
        sizes = H.diagonal().reshape(count, d).mean(axis=1)
        sizes = np.repeat(np.maximum(sizes, 1e-12 * sizes.max() + 1e-300), d)
        # A point that hardly matters would leap about, and hold up the others.
        H += np.diag(max(damping, 1e-12) * sizes + np.abs(slope) * damping / tuning.LONGEST_STEP)
        if wall is not None:
            for k in np.flatnonzero(np.abs(wall[0]).any(axis=1)):
                normal, own = wall[0][k] * span, slice(k * d, (k + 1) * d)
                normal /= np.linalg.norm(normal)
                stiff = 1e6 * H[own, own].max()
                H[own, own] += stiff * np.outer(normal, normal)
                slope[own] += stiff * normal * (normal @ (wall[1][k] / span))
        step = np.linalg.solve(H, slope).reshape(count, d)
        return step * span / max(np.abs(step).max() / tuning.LONGEST_STEP, 1)


def basis(rows: Floats) -> Floats:
    """Orthonormal rows with the span of these, without what is round-off."""
    if not len(rows):
        return rows
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    _, s, Vt = np.linalg.svd(rows / np.maximum(lengths, 1e-300), full_matrices=False)
    return Vt[s > tuning.RESOLVED]
