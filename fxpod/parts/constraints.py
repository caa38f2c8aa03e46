"""Bounds and total variation as cone constraints s = D f + d ⪰ 0, for the interior-point method."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from fxpod.arrays import Floats
from fxpod.linalg.algebra import diagonal_matrix, from_csr
from fxpod.parallel import offset
from fxpod.parts import cones
from fxpod.parts.sources import SourceSpace
from fxpod.stack import PETSc


class Constraint(ABC):
    """Cones with slacks s, which follow the source, and multipliers z.

    Attributes:
        s: The slack of each of this rank's cones, in a row.
        z: Its multiplier.
        W: Their Nesterov–Todd scaling, which the interior-point method sets at each step.
    """

    s: Floats
    z: Floats
    W: cones.Scaling

    @abstractmethod
    def hessian(self) -> PETSc.Mat:
        """What the cones add to the Hessian, once Δs and Δz are eliminated: DᵀW⁻²D."""

    @abstractmethod
    def force(self, z: Floats) -> Floats:
        """The load that these multipliers put on the source: Dᵀz."""

    @abstractmethod
    def slack(self, change: Floats, aim: Floats) -> Floats:
        """The change of s that goes with a change of the source."""

    def direction(self, change: Floats, aim: Floats) -> tuple[Floats, Floats]:
        """The changes of s and z, from the linearised condition Δz + W⁻²Δs = aim."""
        ds = self.slack(change, aim)
        return ds, aim - self.W.inverse(self.W.inverse(ds))


class Limit(Constraint):
    """sign (f − limit) ≥ 0 at the dofs of the source's region.

    Args:
        sources: The space of f.
        f: The source to start from, strictly on the right side of the limit.
        limit: The bound at each dof.
        sign: 1 for a lower bound, and −1 for an upper one.
        gap: The duality gap to start with, which is shared evenly among the dofs.
    """

    def __init__(
        self, sources: SourceSpace, f: Floats, limit: Floats, sign: int, gap: float
    ) -> None:
        self._sources, self._sign, self._at = sources, sign, sources.inside
        self.s = sign * (f - limit)[self._at, None]
        self.z = gap / sources.size / self.s

    def _spread(self, values: Floats) -> Floats:
        full = np.zeros(len(self._at))
        full[self._at] = values[:, 0]
        return full

    def hessian(self) -> PETSc.Mat:
        return diagonal_matrix(self._spread(self.z / self.s), self._sources.comm)

    def force(self, z: Floats) -> Floats:
        return self._sign * self._spread(z)

    def slack(self, change: Floats, aim: Floats) -> Floats:
        return self._sign * change[self._at, None]


class Variation(Constraint):
    """t ≥ |∇f| at each quadrature point, so that the least Σt is the total variation.

    Args:
        sources: The space of f.
        f: The source to start from.
        price: What a unit of t costs in the functional.
        gap: The duality gap to start with, which is shared evenly among the points.
    """

    def __init__(self, sources: SourceSpace, f: Floats, price: float, gap: float) -> None:
        self._sources, self._D = sources, sources.slopes
        g = self._gradients(f)
        room = gap / price / sources.comm.allreduce(len(g))
        self.s = np.column_stack([np.linalg.norm(g, axis=1) + room, g])
        self.z = np.column_stack([np.full(len(g), price), np.zeros_like(g)])

    def _gradients(self, f: Floats) -> Floats:
        return self._D(f[None]).reshape(-1, self._sources.dimension)

    def hessian(self) -> PETSc.Mat:
        w, comm = self.W.w[:, 1:], self._sources.comm
        count, d = w.shape
        outer = w[:, :, None] * (w / (0.5 + np.vecdot(w, w))[:, None])[:, None]
        blocks = (np.eye(d) - outer) / self.W.size[:, None] ** 2
        columns = np.arange(count) + offset(comm, count)
        shape = count * d, comm.allreduce(count) * d
        rows = sparse.bsr_array((blocks, columns, np.arange(count + 1)), shape=shape)
        return from_csr(rows, count * d, comm).ptap(self._D.matrix)

    def force(self, z: Floats) -> Floats:
        return self._D.transposed(z[:, 1:].reshape(1, -1))[0]

    def slack(self, change: Floats, aim: Floats) -> Floats:
        # t takes the value that keeps its multiplier at the price.
        g, w = self._gradients(change), self.W.w
        push = self.W.size[:, 0] ** 2 * aim[:, 0] + 2 * w[:, 0] * np.vecdot(w[:, 1:], g)
        return np.column_stack([push / (2 * w[:, 0] ** 2 - 1), g])
