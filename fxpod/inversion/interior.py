"""Total variation, and bounds where an active set cycles, by following the central path.

Both are cone constraints: f − lower ≥ 0, and t ≥ |∇f| with the penalty Σt. Newton's method on
their smoothed complementarity conditions, with Mehrotra's corrector, takes 10 to 25 steps from
any start. Each step is one coupled solve, with the cones' curvature in place of a penalty's.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from fxpod.arrays import Floats
from fxpod.errors import SolverError
from fxpod.inversion.answer import Progress
from fxpod.inversion.newton import Bounds, curvature
from fxpod.linalg.algebra import diagonal_matrix, from_csr
from fxpod.models.protocol import Coupled, Problem
from fxpod.parallel import anywhere, dots, offset, total
from fxpod.parts import cones
from fxpod.parts.sources import Norm, SourceSpace
from fxpod.stack import MPI, PETSc


class Constraint(ABC):
    """Cones with slacks s, which follow the source, and multipliers z."""

    s: Floats
    z: Floats
    W: cones.Scaling

    @abstractmethod
    def curvature(self) -> PETSc.Mat:
        """What the cones add to the Hessian."""

    @abstractmethod
    def force(self, z: Floats) -> Floats:
        """The load that these multipliers put on the source."""

    @abstractmethod
    def slack(self, change: Floats, aim: Floats) -> Floats:
        """The change of s that goes with a change of the source."""

    def direction(self, change: Floats, aim: Floats) -> tuple[Floats, Floats]:
        """The changes of s and z, from the linearised condition Δz + W⁻²Δs = aim."""
        ds = self.slack(change, aim)
        return ds, aim - self.W.inverse(self.W.inverse(ds))


class Bound(Constraint):
    """sign (f − limit) ≥ 0 at the dofs of the source's region."""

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

    def curvature(self) -> PETSc.Mat:
        return diagonal_matrix(self._spread(self.z / self.s), self._sources.comm)

    def force(self, z: Floats) -> Floats:
        return self._sign * self._spread(z)

    def slack(self, change: Floats, aim: Floats) -> Floats:
        return self._sign * change[self._at, None]


class Variation(Constraint):
    """t ≥ |∇f| at each quadrature point, where a unit of t costs `price`."""

    def __init__(self, sources: SourceSpace, f: Floats, price: float, gap: float) -> None:
        self._sources, self._D = sources, sources.slopes
        g = self._gradients(f)
        room = gap / price / sources.comm.allreduce(len(g))
        self.s = np.column_stack([np.linalg.norm(g, axis=1) + room, g])
        self.z = np.column_stack([np.full(len(g), price), np.zeros_like(g)])

    def _gradients(self, f: Floats) -> Floats:
        return self._D(f[None]).reshape(-1, self._sources.dimension)

    def curvature(self) -> PETSc.Mat:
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


def total_variation(sources: SourceSpace, f: Floats) -> float:
    lengths = np.linalg.norm(sources.slopes(f[None]).reshape(-1, sources.dimension), axis=1)
    return float(total(sources.comm, lengths.sum()))


def central_path(
    problem: Problem,
    coupled: Coupled,
    x: Floats,
    data: Floats,
    norm: Norm | None,
    lam: float,
    bounds: Bounds | None,
    tolerance: float,
    progress: Progress,
) -> float:
    """Minimise in place from a rough source in x, with total variation if there is no norm.

    Returns:
        The estimated error: the last step, or the root of the relative duality gap if larger.
    """
    sources, comm, f = problem.sources, problem.comm, x[0, 0]
    height = sources.norms(f[None])[0] / np.sqrt(sources.measure)
    if bounds is not None:
        f[:] = np.clip(f, bounds.lower, bounds.upper) * sources.inside
        height = max(height, sources.norms(f[None])[0] / np.sqrt(sources.measure))
    height = height or 1.0

    def penalty() -> float:
        """Half of λ times the penalty, kept from zero so that it can measure the gap."""
        size = max(sources.norms(f[None])[0], 1e-3 * height * np.sqrt(sources.measure))
        if norm is None:
            return (
                lam
                / 2
                * (
                    total_variation(sources, f) / 10
                    + size * sources.measure ** (0.5 - 1 / sources.dimension)
                )
            )
        return lam / 2 * size**2

    if bounds is not None:
        margin = np.minimum(0.3 * height, (bounds.upper - bounds.lower) / 4)
        f[:] = np.clip(f, bounds.lower + margin, bounds.upper - margin) * sources.inside
    misfit = data - problem.forward(f[None])
    gap = 10 * penalty() + float(dots(comm, misfit, misfit)[0]) / 10
    constraints: list[Constraint] = [Variation(sources, f, lam / 2, gap)] if norm is None else []
    if bounds is not None:
        for limit, sign in ((bounds.lower, 1), (bounds.upper, -1)):
            if anywhere(comm, np.isfinite(limit)):
                constraints.append(Bound(sources, f, limit, sign, gap))
    count = comm.allreduce(sum(len(c.s) for c in constraints))

    def direction(aims: list[Floats]) -> tuple[Floats, list[tuple[Floats, Floats]], float]:
        load = np.zeros((1, len(f))) if norm is None else -lam * norm.P(f[None])
        for c, aim in zip(constraints, aims, strict=True):
            load += c.force(c.z + c.direction(np.zeros_like(f), aim)[1])
        change = coupled.correction(x, data, load, 1e-4)
        moves = [c.direction(change[0, 0], aim) for c, aim in zip(constraints, aims, strict=True)]
        reaches = [
            min(cones.reach(c.s, ds), cones.reach(c.z, dz))
            for c, (ds, dz) in zip(constraints, moves, strict=True)
        ]
        return change, moves, float(total(comm, min(reaches), MPI.MIN))

    def gap_after(moves: list[tuple[Floats, Floats]], step: float) -> float:
        pairs = zip(constraints, moves, strict=True)
        local = sum(np.sum((c.s + step * ds) * (c.z + step * dz)) for c, (ds, dz) in pairs)
        return float(total(comm, local))

    error = np.inf
    for _ in range(100):
        if anywhere(
            comm, [np.any(cones.determinant(a) <= 0) for c in constraints for a in (c.s, c.z)]
        ):
            break  # Round-off has reached the cones' edge.
        for c in constraints:
            c.W = cones.Scaling(c.s, c.z)
        Q, *others = [c.curvature() for c in constraints] + ([curvature(norm, lam)] if norm else [])
        for other in others:
            Q = Q + other
        try:
            coupled.prepare(Q, sources.inside)
            _, moves, reach = direction([-c.z for c in constraints])
            gap = gap_after(moves, 0.0)
            centre = max(gap_after(moves, min(reach, 1.0)) / gap, 0.1) ** 3 * gap / count
            aims = []
            for c, (ds, dz) in zip(constraints, moves, strict=True):
                rest = -cones.product(c.W.inverse(ds), c.W(dz))
                rest[:, 0] += centre
                aims.append(c.W.inverse(cones.quotient(rest, c.W.point)) - c.z)
            change, moves, reach = direction(aims)
        except SolverError:
            if np.isinf(error):
                raise
            break
        step = min(1.0, 0.99 * reach)
        gap = gap_after(moves, step)
        x += step * change
        for c, (ds, dz) in zip(constraints, moves, strict=True):
            c.s, c.z = c.s + step * ds, c.z + step * dz
        floor = 1e-3 * height * np.sqrt(sources.measure)
        moved = sources.norms(change[:, 0])[0] / max(sources.norms(f[None])[0], floor)
        error = max(moved, float(np.sqrt(max(gap, 0) / penalty())))
        progress(f"λ = {lam:.2e}, central path, error {error:.1e}")
        if error <= tolerance:
            break
    return error
