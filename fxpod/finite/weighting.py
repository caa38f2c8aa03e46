"""The errors that a fit of points allows for: the noise, and the mesh's error in the signatures.

A point's field is singular, so the mesh's error at a nearby sensor can be far above the noise, and
a further point would be found to explain it. With rows E of the size and shape of that error, the
covariance of the data is taken to be

    Σ = σ² I + diag(EᵀE) + EᵀE.

The last term is the error of interpolating at the source, which all readings share, and the middle
one is that at each sensor. σ is the level at which χ² equals its degrees of freedom.
"""

import numpy as np
from scipy.optimize import brentq

from fxpod.arrays import Floats

MESH_ERROR = 0.3
"""The mesh's error over a signature's roughness. Linear interpolation's is up to about a third."""


class Weighting:
    """A map T for which ‖T r‖² = rᵀΣ⁻¹r, once the free terms are fitted again.

    Args:
        sigma: σ.
        errors: E, with a column for each reading.
        free: Vectors that span the free terms.
        stiffness: The weight of each condition of balance, over that of a reading.
    """

    def __init__(self, sigma: float, errors: Floats, free: Floats, stiffness: Floats) -> None:
        self.sigma, self.errors, self._free, self._stiffness = sigma, errors, free, stiffness
        scale = 1 / np.sqrt(sigma**2 + np.vecdot(errors.T, errors.T))
        terms = np.linalg.qr((free * scale).T)[0].T
        shared = errors * scale
        shared -= shared @ terms.T @ terms
        # (I + SᵀS)^(−1/2) = I − Sᵀ V diag(1/(h + h²)) Vᵀ S, where h² − 1, V are S Sᵀ's eigenpairs.
        squares, V = np.linalg.eigh(shared @ shared.T)
        h = np.sqrt(1 + np.maximum(squares, 0))
        removed = np.vstack([terms, (V / np.sqrt(h + h**2)).T @ shared])
        self._removed = np.hstack([removed, np.zeros((len(removed), len(stiffness)))])
        self._scale = np.r_[scale, stiffness / sigma]

    def __call__(self, responses: Floats) -> Floats:
        """T, along the last axis."""
        scaled = responses * self._scale
        return scaled - scaled @ self._removed.T @ self._removed

    def unbalanced(self) -> "Weighting":
        """The same without the conditions of balance."""
        if not len(self._stiffness):
            return self
        return Weighting(self.sigma, self.errors, self._free, 0 * self._stiffness)

    def matched(self, errors: Floats, residual: Floats, left: int, least: float) -> "Weighting":
        """The weighting for other errors of the mesh, with the σ that a residual calls for.

        Args:
            errors: E.
            residual: What a fit leaves of the readings.
            left: Its degrees of freedom.
            least: The least that σ can be.
        """

        def excess(log_sigma: float) -> float:
            weighting = Weighting(np.exp(log_sigma), errors, self._free, np.zeros(0))
            return float(np.log(np.sum(weighting(residual) ** 2) / left))

        sigma, most = least, 1.01 * np.linalg.norm(residual) / np.sqrt(max(left, 1))
        if left > 0 and most > least and excess(np.log(least)) > 0:
            sigma = np.exp(brentq(excess, np.log(least), np.log(most), xtol=5e-3))
        return Weighting(sigma, errors, self._free, self._stiffness)
