"""A reduced space of sources, and the Galerkin projection of the Tikhonov functional on it.

That functional is J(f) = ‖F f − y‖² + λ fᵀPf, for a source f and data y. Vectors are rows here.
The rows of Q are sources that are orthonormal in the penalty, Q P Qᵀ = I. Their images are kept as
Q Fᵀ = T Y, with the rows of Y orthonormal and T small. For f = c Q the functional is then

    J = ‖c T − y Yᵀ‖² + λ ‖c‖² + ‖y − y YᵀY‖²,

so one SVD, T = U diag(s) Vᵀ, minimises it for every λ and every data vector y:

    c = β diag(s / (s² + λ)) Uᵀ,    β = y Yᵀ V.

The s are Ritz values: they approach the singular values of F P^−½ from below as the space grows.
Among all sources in the space, the answer is nearest to the true minimiser in the energy norm,
whose square is ‖F e‖²/λ + eᵀPe.
"""

from functools import cached_property

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.linalg.orthogonal import GrowingBlock, orthonormalise, padded
from fxpod.parallel import dots, gram, offset
from fxpod.parts import Problem, QuadraticPenalty
from fxpod.reduction.evolution import Evolution, Snapshots
from fxpod.reduction.pod import svd


class Space:
    """Q, T and Y. Methods that take or give full-size vectors are collective.

    Args:
        problem: F.
        penalty: P.
        capacity: The most sources that it may come to hold.
    """

    def __init__(self, problem: Problem, penalty: QuadraticPenalty, capacity: int) -> None:
        self.problem, self.penalty, self.comm = problem, penalty, problem.comm
        self.capacity = capacity
        self._Q = GrowingBlock(problem.sources.owned, capacity)
        self._states = GrowingBlock(problem.sources.owned, capacity)
        self._Y = GrowingBlock(len(problem.rows), capacity)
        self._T = np.zeros((0, 0))

    def __len__(self) -> int:
        return len(self._T)

    @property
    def basis(self) -> Floats:
        """This rank's columns of Q."""
        return self._Q.block

    @classmethod
    def of_sensors(cls, problem: Problem, penalty: QuadraticPenalty) -> "Space":
        """The span of the sensors' representers P⁻¹Fᵀ, which holds every minimiser."""
        space, units = cls(problem, penalty, problem.count), np.eye(problem.count)[:, problem.rows]
        coefficients = np.zeros((problem.count, problem.count))
        at_once = max(tuning.SOLVES_AT_ONCE, tuning.BLOCK_ENTRIES // problem.sources.size)
        for start in range(0, problem.count, at_once):
            rows = slice(start, start + at_once)
            representers = problem.representers(units[rows], penalty)
            H, R, new = orthonormalise(problem.comm, representers, space._Q.block, penalty.P)
            space._Q.append(new)
            coefficients[rows, : len(space.basis)] = np.hstack([H, R])
        # A sensor reads a source as the inner product with its representer, so F Q is known.
        space._add_images(coefficients[problem.rows, : len(space.basis)].T)
        return space

    @classmethod
    def of_all_sources(cls, problem: Problem, penalty: QuadraticPenalty) -> "Space":
        """The whole space of sources, for a model that has few unknowns."""
        sources = problem.sources
        space = cls(problem, penalty, sources.size)
        units = np.eye(sources.size, sources.owned, -offset(problem.comm, sources.owned))
        units = problem.equation.balanced(units * sources.inside)
        _, _, Q = orthonormalise(problem.comm, units, space._Q.block, penalty.P)
        space._Q.append(Q)
        space._add_images(problem.forward(Q))
        return space

    def _add_images(self, images: Floats, less: Floats | None = None) -> None:
        """Take in those of the newest rows of Q, which are `images` − `less` T Y."""
        H, R, Y = orthonormalise(self.comm, images, self._Y.block)
        if less is not None:
            H = H - less @ self._T
        self._Y.append(Y)
        self._set(np.vstack([padded(self._T, len(self._Y.block)), np.hstack([H, R])]))

    def _set(self, T: Floats) -> None:
        self._T = T
        vars(self).pop("svd", None)

    def extend(self, snapshots: Snapshots, evolution: Evolution, tolerance: float) -> None:
        """Add what is new in some snapshots.

        Args:
            snapshots: The proposed directions.
            evolution: Pairs their sources and states.
            tolerance: The least error that answers in the space are to reach.
        """
        # The known part goes before the pairing, or cancellation would magnify the pair's error.
        known = gram(self.comm, snapshots.loads, self._Q.block)
        sources, states = evolution.pair(
            None if snapshots.sources is None else snapshots.sources - known @ self._Q.block,
            None if snapshots.states is None else snapshots.states - known @ self._states.block,
            tolerance,
        )
        # sources = H Q + R Q', and so Q' = R⁺(sources − H Q). States and images follow suit.
        H, R, new = orthonormalise(self.comm, sources, self._Q.block, self.penalty.P)
        rotation, inverse = _independent(H, R)
        if self.problem.equation.is_differential:
            self._states.append(inverse @ states - (inverse @ H) @ self._states.block)
        self._Q.append(rotation @ new)
        self._add_images(inverse @ self.problem.read(states), less=inverse @ H)

    def restrict(self, basis: Floats) -> None:
        """Shrink to the sources with these orthonormal coefficients, one in each row."""
        self._Q.combine(basis)
        if len(self._states.block):
            self._states.combine(basis)
        rotation, triangle = np.linalg.qr((basis @ self._T).T)
        self._Y.combine(rotation.T)
        self._set(triangle.T)

    @cached_property
    def svd(self) -> tuple[Floats, Floats, Floats]:
        """U, s and Vᵀ."""
        return svd(self._T)

    def coordinates(self, data: Floats, known: Floats | None = None) -> Floats:
        """y Yᵀ, given what it was before the space last grew, if that is known."""
        known = np.zeros((len(data), 0)) if known is None else known
        return np.hstack([known, gram(self.comm, data, self._Y.block[known.shape[1] :])])

    def project(self, data: Floats) -> Floats:
        """β."""
        return self.coordinates(data) @ self.svd[2].T

    def unexplained(self, data: Floats, beta: Floats) -> Floats:
        """‖y − y YᵀY‖²: what no source in the space can fit."""
        rest = data - (beta @ self.svd[2]) @ self._Y.block
        return dots(self.comm, rest, rest)

    def minimise(self, data: Floats, lam: float) -> Floats:
        """The coefficients c of the best source in the space, for each data vector."""
        return self.solve(self.coordinates(data), lam)

    def solve(self, coordinates: Floats, lam: float) -> Floats:
        """The same from y Yᵀ, with no full-size work."""
        U, s, Vt = self.svd
        return (coordinates @ Vt.T * (s / (s**2 + lam))) @ U.T

    def in_energy(self, coefficients: Floats, lam: float) -> Floats:
        """Coordinates whose Euclidean norm is the energy norm: c (I + T Tᵀ/λ)^½."""
        U, s, _ = self.svd
        return coefficients + (coefficients @ U * (np.sqrt(1 + s**2 / lam) - 1)) @ U.T

    def sources(self, coefficients: Floats) -> Floats:
        """c Q."""
        return coefficients @ self._Q.block

    def images(self, coefficients: Floats) -> Floats:
        """F applied to c Q."""
        return (coefficients @ self._T) @ self._Y.block

    def states(self, coefficients: Floats) -> Floats | None:
        """The states of c Q, if the space keeps them."""
        return coefficients @ self._states.block if len(self._states.block) else None


def _independent(H: Floats, R: Floats) -> tuple[Floats, Floats]:
    """The part of block = H Q + R Q' that is new beyond the error of the block's pairing.

    Returns:
        Orthonormal combinations of Q' that span it, and the pseudo-inverse of R on them.
    """
    sizes = np.linalg.norm(np.hstack([H, R]), axis=1)
    sizes = np.where(sizes > 0, sizes, 1)
    left, values, right = np.linalg.svd(R / sizes[:, None], full_matrices=False)
    new = values > tuning.LEAST_NOVELTY
    return right[new], (left[:, new] / values[new]).T / sizes
