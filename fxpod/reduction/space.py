"""The reduced space, and the Galerkin projection of the inverse problem on it."""

from functools import cached_property

import numpy as np

from fxpod.arrays import Floats
from fxpod.linalg.orthogonal import Rows, orthonormalise
from fxpod.models.protocol import Evolution, Problem
from fxpod.parallel import dots, gram, offset
from fxpod.parts.sources import Norm
from fxpod.reduction.pod import principal_directions


def padded(coefficients: Floats, size: int) -> Floats:
    """Coefficients from when the basis was smaller."""
    return np.pad(coefficients, ((0, 0), (0, size - coefficients.shape[1])))


class Space:
    """Sources that are orthonormal in the penalty's norm, each paired with its exact image.

    The reduced problem is then the functional itself on a subspace: min ‖cT − Yy‖² + λ‖c‖², where
    the images are T Y with Y orthonormal. One SVD of the small T solves it for every λ and every
    data set. Methods that take or give full-size vectors are collective.
    """

    def __init__(self, problem: Problem, norm: Norm, capacity: int) -> None:
        self.problem, self.norm, self.comm, self.capacity = problem, norm, problem.comm, capacity
        self._sources = Rows(problem.sources.owned, capacity)
        self._states = Rows(problem.sources.owned, capacity)
        self._Y = Rows(len(problem.rows), capacity)
        self._T = np.zeros((0, 0))
        self._snapshots = np.zeros((0, 0))  # All that were ever added, in the basis.

    def __len__(self) -> int:
        return len(self._T)

    @classmethod
    def of_sensors(cls, problem: Problem, norm: Norm) -> "Space":
        """The span of P⁻¹Fᵀ, which holds the minimiser for every λ and every data set."""
        space, units = cls(problem, norm, problem.count), np.eye(problem.count)[:, problem.rows]
        _, R, Q = orthonormalise(
            problem.comm, problem.representers(units, norm), space._sources.block, norm.P
        )
        # A sensor reads a source as the inner product with its representer, so F Q is known.
        space._add(Q, R[problem.rows].T, R)
        return space

    @classmethod
    def of_all_sources(cls, problem: Problem, norm: Norm) -> "Space":
        """The whole source space, for a model that has few unknowns."""
        sources = problem.sources
        space = cls(problem, norm, sources.size)
        units = np.eye(sources.size, sources.owned, -offset(problem.comm, sources.owned))
        _, _, Q = orthonormalise(problem.comm, units * sources.inside, space._sources.block, norm.P)
        space._add(Q, problem.forward(Q), np.zeros((0, len(Q))))
        space._snapshots = space._T.T
        return space

    def _add(self, sources: Floats, images: Floats, snapshots: Floats) -> None:
        H, R, Y = orthonormalise(self.comm, images, self._Y.block)
        self._sources.append(sources)
        self._Y.append(Y)
        self._set(np.vstack([padded(self._T, len(self._Y.block)), np.hstack([H, R])]))
        self._snapshots = np.vstack([padded(self._snapshots, len(self)), snapshots])

    def _set(self, T: Floats) -> None:
        self._T = T
        vars(self).pop("svd", None)

    def extend(self, snapshots: Floats, evolution: Evolution, tolerance: float) -> None:
        """Add the directions of an evolution's snapshots."""
        basis = self._states if evolution.holds_states else self._sources
        # Deflating comes before pairing, or cancellation would magnify the error of the pair.
        known = gram(self.comm, evolution.load(snapshots), self._sources.block)
        snapshots = snapshots - known @ basis.block
        sources, images = evolution.pair(snapshots, tolerance)
        H, R, Q = orthonormalise(self.comm, sources, self._sources.block, self.norm.P)
        sizes = np.linalg.norm(np.hstack([H, R]), axis=1, keepdims=True)
        # What two snapshots differ by below this is the error of their pairing, and is left out.
        left, values, right = np.linalg.svd(R / np.where(sizes > 0, sizes, 1), full_matrices=False)
        new = values > 1e-4
        mix = (left[:, new] / values[new]).T / np.where(sizes > 0, sizes, 1).T
        if evolution.holds_states:
            self._states.append(mix @ snapshots - (mix @ H) @ self._states.block)
        whole = np.hstack([known + H, R @ right[new].T])
        whole /= np.maximum(np.linalg.norm(whole, axis=1, keepdims=True), np.finfo(float).tiny)
        self._add(right[new] @ Q, mix @ images - (mix @ H @ self._T) @ self._Y.block, whole)

    def compress(self, coefficients: Floats) -> Floats:
        """Shrink to the POD modes of these sources, and return the modes in the old basis."""
        lengths = np.linalg.norm(coefficients, axis=1, keepdims=True)
        values, modes = principal_directions(coefficients / np.where(lengths > 0, lengths, 1))
        modes = modes[values > 1e-10 * values[0]][: self.capacity // 2]
        for rows in (self._sources, self._states):
            if len(rows.block):
                rows.replace(modes @ rows.block)
        rotation, triangle = np.linalg.qr((modes @ self._T).T)
        self._Y.replace(rotation.T @ self._Y.block)
        self._set(triangle.T)
        self._snapshots = self._snapshots[-self.capacity :] @ modes.T
        return modes

    @cached_property
    def svd(self) -> tuple[Floats, Floats, Floats]:
        """U, s and Vᵀ of the reduced forward matrix T."""
        return np.linalg.svd(self._T, full_matrices=False)

    def spectrum(self) -> Floats:
        """The singular values of the snapshots that built the space."""
        return principal_directions(self._snapshots)[0]

    def project(self, data: Floats) -> Floats:
        """The data along the singular vectors of the reduced forward matrix."""
        return gram(self.comm, data, self._Y.block) @ self.svd[2].T

    def unexplained(self, data: Floats, projected: Floats) -> Floats:
        """The squared norm of the part of the data that no source in the space can fit."""
        rest = data - (projected @ self.svd[2]) @ self._Y.block
        return dots(self.comm, rest, rest)

    def minimise(self, data: Floats, lam: float) -> Floats:
        """The coefficients of the best source in the space, for each data vector."""
        U, s, _ = self.svd
        return (self.project(data) * (s / (s**2 + lam))) @ U.T

    def energy(self, coefficients: Floats, lam: float) -> Floats:
        """‖F f‖²/λ + ‖f‖², which bounds ‖f‖² from above."""
        return ((coefficients @ self._T) ** 2).sum(axis=1) / lam + (coefficients**2).sum(axis=1)

    def sources(self, coefficients: Floats) -> Floats:
        return coefficients @ self._sources.block

    def images(self, coefficients: Floats) -> Floats:
        return (coefficients @ self._T) @ self._Y.block

    def states(self, coefficients: Floats) -> Floats | None:
        return coefficients @ self._states.block if len(self._states.block) else None
