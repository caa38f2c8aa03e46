"""Cone constraints, by a primal–dual interior-point method.

Bounds are the cones f − lower ≥ 0, and total variation is Σt under the cones t ≥ |∇f|. With slacks
s = D f + d, multipliers z, and ∘ for the Jordan product, the central path is

    Fᵀ(F f − y) + λP f − Dᵀz = 0,    s ∘ z = μ e,    s, z ⪰ 0,

which leads to the minimiser as μ falls to zero. Newton's method linearises the second condition in
the scaling W of Nesterov and Todd, for which W z = W⁻¹s, as Δz + W⁻²Δs = aim. Eliminating Δs and Δz
leaves one coupled solve, with the cones' curvature beside the penalty's:

    (FᵀF + λP + DᵀW⁻²D) Δf = Fᵀ(y − F f) − λP f + Dᵀ(z + aim).

Each step solves that twice, as Mehrotra's predictor–corrector does. The predictor aims at μ = 0.
How far it gets sets μ for the corrector, which also makes up for the second-order term. That takes
some 10 to 25 steps. The duality gap sᵀz bounds how far half the functional is above its minimum.
"""

from functools import reduce
from operator import add

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Progress
from fxpod.coupled.interface import CoupledSolver
from fxpod.errors import OutOfMemory, SolverError
from fxpod.parallel import anywhere, dots, total
from fxpod.parts import Penalty, Problem, cones
from fxpod.parts.bounds import Bounds
from fxpod.stack import MPI

type Moves = list[tuple[Floats, Floats]]
"""Δs and Δz for each family of cones."""


class CentralPath:
    """The iterates of one minimisation. Every method is collective.

    Args:
        problem: F.
        solver: Solves the optimality system, and is left prepared for the last step.
        penalty: The penalty, with or without cones of its own.
        bounds: The bounds, if any.
        x: The solver's iterate with a rough source, which is improved in place.
        data: y, as a block of one vector.
        lam: λ.
    """

    def __init__(
        self,
        problem: Problem,
        solver: CoupledSolver,
        penalty: Penalty,
        bounds: Bounds | None,
        x: Floats,
        data: Floats,
        lam: float,
    ) -> None:
        self._solver, self._penalty, self._x, self._data, self._lam = solver, penalty, x, data, lam
        self._sources, self._comm = problem.sources, problem.comm
        self._f = x[0, 0]  # The source is the first field of the only iterate.
        sources, f = self._sources, self._f
        size = sources.norms(np.array([f, bounds.clip(f) if bounds else f])).max()
        height = size / np.sqrt(sources.support_measure) or 1.0
        self._least_size = 1e-3 * height * np.sqrt(sources.support_measure)
        if bounds is not None:
            f[:] = bounds.clip(f, margin=0.3 * height)
        misfit = data - problem.forward(f[None])
        gap = 10 * self._half_penalty() + float(dots(self._comm, misfit, misfit)[0]) / 10
        self._cones = penalty.cones(f, lam, gap) + (bounds.cones(f, gap) if bounds else [])
        self._count = self._comm.allreduce(sum(len(family.s) for family in self._cones))

    def follow(self, tolerance: float, progress: Progress) -> float:
        """Take steps until the error is within the tolerance, and return that error.

        The error is the last step, or the root of the relative duality gap if that is larger.
        """
        error = np.inf
        for _ in range(tuning.INTERIOR_STEPS):
            edges = [np.any(cones.determinant(a) <= 0) for c in self._cones for a in (c.s, c.z)]
            if anywhere(self._comm, edges):
                break  # Round-off has reached the cones' edge.
            try:
                change, moves, reach = self._predict_and_correct()
            except SolverError as failure:
                if np.isinf(error) or isinstance(failure, OutOfMemory):
                    raise
                break
            step = min(1.0, 0.99 * reach)
            gap = self._gap(moves, step)
            self._x += step * change
            for family, (ds, dz) in zip(self._cones, moves, strict=True):
                family.s, family.z = family.s + step * ds, family.z + step * dz
            moved = self._sources.norms(change[:, 0])[0] / self._size()
            error = max(moved, float(np.sqrt(max(gap, 0) / self._half_penalty())))
            progress(f"λ = {self._lam:.2e}, central path, error {error:.1e}")
            if error <= tolerance:
                break
        return error

    def _size(self) -> float:
        return max(self._sources.norms(self._f[None])[0], self._least_size)

    def _half_penalty(self) -> float:
        """About λ/2 times the penalty, against which the gap is measured. It is never zero."""
        return self._lam / 2 * self._penalty.magnitude(self._f, self._size())

    def _predict_and_correct(self) -> tuple[Floats, Moves, float]:
        for family in self._cones:
            family.W = cones.Scaling(family.s, family.z)
        hessians = [family.hessian() for family in self._cones]
        Q = reduce(add, hessians, self._penalty.hessian(self._lam))
        self._solver.prepare(Q, self._sources.inside)
        _, moves, reach = self._direction([-family.z for family in self._cones])
        gap = self._gap(moves, 0.0)
        mu = max(self._gap(moves, min(reach, 1.0)) / gap, 0.1) ** 3 * gap / self._count
        aims = []
        for family, (ds, dz) in zip(self._cones, moves, strict=True):
            W = family.W
            rest = -cones.product(W.inverse(ds), W(dz))
            rest[:, 0] += mu
            aims.append(W.inverse(cones.quotient(rest, W.point)) - family.z)
        return self._direction(aims)

    def _direction(self, aims: list[Floats]) -> tuple[Floats, Moves, float]:
        """Newton's step for these aims, and how far along it the iterates stay in their cones."""
        pairs, zero = list(zip(self._cones, aims, strict=True)), np.zeros_like(self._f)
        load = -self._lam * self._penalty.P(self._f[None])
        for family, aim in pairs:
            load += family.force(family.z + family.direction(zero, aim)[1])
        change = self._solver.correction(self._x, self._data, load, tuning.INTERIOR_RTOL)
        moves = [family.direction(change[0, 0], aim) for family, aim in pairs]
        reaches = [
            min(cones.reach(family.s, ds), cones.reach(family.z, dz))
            for family, (ds, dz) in zip(self._cones, moves, strict=True)
        ]
        return change, moves, float(total(self._comm, min(reaches), MPI.MIN))

    def _gap(self, moves: Moves, step: float) -> float:
        """sᵀz after a step of this length."""
        pairs = zip(self._cones, moves, strict=True)
        local = sum(np.sum((c.s + step * ds) * (c.z + step * dz)) for c, (ds, dz) in pairs)
        return float(total(self._comm, local))
