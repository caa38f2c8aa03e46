"""A Gaussian prior on the small problem: its marginal likelihood, its λ and its posterior.

The prior is c = mean + √τ L x, with x standard normal and the mean free. The noise has the variance
v = λτ in each entry of z. Once the mean's image is projected out, let H L have the singular values
s, and z the coefficients β along them. With n independent readings the restricted likelihood is

    −2 log p = Σ log(1 + s²/λ) + n log v + (Σ β²/(1 + s²/λ) + rest) / v + a constant.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.priors import settings
from fxpod.priors.sketch import Sketched


@dataclass(frozen=True)
class Weighing:
    """The likeliest λ for one prior.

    Attributes:
        score: −2 log p, up to a constant that is the same for all priors.
        lam: λ.
        variance: v.
    """

    score: float
    lam: float
    variance: float


class Evidence:
    """The likelihood of one data set, as a function of the prior.

    Args:
        data: The data set.
        free_mean: Whether to fit the mean, if the readings depend on it. If not, it is zero.
        lam: λ, if it is given.
        variance: v, if it is given.

    Attributes:
        even: The image H 1 of an even source, or None if the mean is not fitted.
        H: H in the combinations of readings that are orthogonal to that image.
        z: z likewise.
        rotation: Those combinations, in rows.
    """

    def __init__(
        self, data: Sketched, free_mean: bool, lam: float | None, variance: float | None
    ) -> None:
        self.data, self._lam, self._variance = data, lam, variance
        even = data.H.sum(axis=1)
        is_seen = np.linalg.norm(even) > settings.LEAST_MODE * np.linalg.norm(data.H)
        self.even = even if free_mean and is_seen else None
        self.rotation = np.eye(len(even)) if self.even is None else linalg.null_space(even[None]).T
        self.H, self.z = self.rotation @ data.H, self.rotation @ data.z

    def weigh(self, image: Floats) -> Weighing:
        """Choose λ for the prior whose H L this is."""
        squares, vectors = linalg.eigh(image @ image.T, driver="evd")
        return self.weigh_spectrum(np.maximum(squares, 0), self.z @ vectors)

    def weigh_spectrum(self, squares: Floats, beta: Floats) -> Weighing:
        """The same, from s² and β."""
        lam = np.array([self._lam]) if self._lam else _lambdas(squares.max(initial=0) or 1.0)
        count, spread = len(beta) + self.data.rest_count, 1 + squares / lam[:, None]
        energy = (beta**2 / spread).sum(axis=1) + self.data.rest
        variance = np.maximum(energy / max(count, 1), np.finfo(float).tiny)
        if self._variance:
            variance[:] = self._variance
        scores = np.log(spread).sum(axis=1) + count * np.log(variance) + energy / variance
        best = np.argmin(scores)
        if scores[0] < scores[best] + settings.PLATEAU:  # No noise at all is as likely as some.
            best = np.flatnonzero(scores < scores[best] + settings.PLATEAU)[-1]
        return Weighing(float(scores.min()), float(lam[best]), float(variance[best]))


def _lambdas(largest: float) -> Floats:
    """The λ to try, rising, about the largest eigenvalue."""
    each, (first, last) = tuning.LAMBDAS_A_DECADE, settings.LAMBDA_DECADES
    return largest * 10 ** (np.arange(first * each, last * each + 1) / each)


class Posterior:
    """The Gaussian posterior of the coefficients.

    Args:
        evidence: The data.
        root: L.

    Attributes:
        weighing: λ and the noise.
        U: The left singular vectors of the projected H L, in columns.
        s: Its singular values.
        level: The prior's mean.
        mean: The posterior's mean.
        effective_dofs: The trace of the influence matrix.
    """

    def __init__(self, evidence: Evidence, root: Floats) -> None:
        self.evidence, self._L = evidence, root
        image = evidence.H @ root
        # With more rows than columns, the rows beyond the rank still count as readings.
        image = np.pad(image, ((0, 0), (0, max(len(image) - image.shape[1], 0))))
        V, self.s, Ut = linalg.svd(image.T, full_matrices=False)
        self.U, self._V = Ut.T, V[: root.shape[1]]
        beta, squares = Ut @ evidence.z, self.s**2
        self.weighing = evidence.weigh_spectrum(squares, beta)
        self._filters = squares / (squares + self.weighing.lam)
        field = root @ (self._V @ (beta * self.s / (squares + self.weighing.lam)))
        self.level = float(self._fitted_level(evidence.data.z - evidence.data.H @ field))
        self.mean = self.level + field
        self.effective_dofs = float(self._filters.sum()) + (evidence.even is not None)

    def _fitted_level(self, misfits: Floats) -> Floats:
        even = self.evidence.even
        return np.zeros(misfits.shape[1:]) if even is None else even @ misfits / (even @ even)

    @cached_property
    def root(self) -> Floats:
        """R, for which the covariance is R Rᵀ. The usual difference of two would cancel."""
        L, V, lam, even = self._L, self._V, self.weighing.lam, self.evidence.even
        shrink = 1 - np.sqrt(lam / (self.s**2 + lam))
        R = (L - (L @ V * shrink) @ V.T) / np.sqrt(lam)
        if even is not None:  # The level makes up for the field, and has noise of its own.
            R -= self._fitted_level(self.evidence.data.H) @ R
            R = np.column_stack([R, np.full(len(R), 1 / np.linalg.norm(even))])
        return R * np.sqrt(self.weighing.variance)
