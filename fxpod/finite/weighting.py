"""The errors that a fit of points allows for: the noise, and the mesh's error in the signatures.

A point's field is singular, so the mesh's error at a nearby sensor can be far above the noise, and
a further point would be found to explain it. With rows E of the size and shape of that error, the
covariance of the data is taken to be

    Σ = σ² I + D + EᵀE.

EᵀE is the error of interpolating at the source, which all readings share. The diagonal D is the
error at each sensor: as large again, and far larger within a cell or two of a point. σ is the level
at which χ² equals its degrees of freedom.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.finite.signatures import Local, Signatures


@dataclass(frozen=True)
class MeshErrors:
    """E and the diagonal of D, with a column for each reading."""

    shared: Floats
    variances: Floats

    @classmethod
    def none(cls, readings: int) -> "MeshErrors":
        return cls(np.zeros((0, readings)), np.zeros(readings))

    @classmethod
    def of(cls, signatures: Signatures, local: Local, rates: Floats) -> "MeshErrors":
        """Those of some points. Collective.

        Args:
            signatures: Gives their whole signatures.
            local: Their places.
            rates: Their rates.
        """
        problem = signatures.responses.problem
        if not len(rates):
            return cls.none(problem.count)
        E = (
            tuning.MESH_ERROR
            * rates[:, None, None]
            * signatures.roughness(local)[..., : problem.count]
        )
        own = (E**2).sum(axis=1)
        # Where a signature happens to be flat, the state at the sensor need not be.
        own += np.median(own, axis=1, keepdims=True)
        if problem.observation.is_pointwise and problem.equation.is_differential:
            sensors = problem.observation.positions[:, : local.places.shape[1]]
            cells = (sensors - local.places[:, None]) / local.sizes[:, None]
            own *= (1 + tuning.NEAR_FIELD**2 / (np.vecdot(cells, cells) + 1e-4)) ** 2
        return cls(E.reshape(-1, problem.count), own.sum(axis=0))


class Weighting:
    """A map T for which ‖T r‖² = rᵀΣ⁻¹r, once the free terms are fitted again.

    Args:
        sigma: σ.
        errors: E and D.
        free: Vectors that span the free terms.
        stiffness: The weight of each condition of balance, over that of a reading.
    """

    def __init__(self, sigma: float, errors: MeshErrors, free: Floats, stiffness: Floats) -> None:
        self.sigma, self.errors, self._free, self._stiffness = sigma, errors, free, stiffness
        scale = 1 / np.sqrt(sigma**2 + errors.variances)
        terms = np.linalg.qr((free * scale).T)[0].T
        shared = errors.shared * scale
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

    def matched(self, errors: MeshErrors, residual: Floats, left: int, least: float) -> "Weighting":
        """The weighting for other errors of the mesh, with the σ that a residual calls for.

        Args:
            errors: E and D.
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
