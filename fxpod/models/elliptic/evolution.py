"""Backward-Euler steps of the heat equation, with a step that follows λ and the sensors.

In terms of the state, the minimiser solves (BᵀB + λ A M⁻¹ A) u = Bᵀy. Where the sensors have the
density ρ, BᵀB is about ρM, and the operator is within a factor two of λ S M⁻¹ S with
S = A + M/Δt and Δt = √(λ/ρ). Two steps therefore nearly invert it, for any λ and any mesh.
"""

from functools import cached_property

import numpy as np

from fxpod.arrays import Floats
from fxpod.models.algebra import Operator
from fxpod.models.elliptic.density import smoothed_density
from fxpod.models.elliptic.system import System, without
from fxpod.models.protocol import Map
from fxpod.models.solvers import JACOBI, MULTIGRID, SSOR, Solver, suited
from fxpod.parallel import anywhere, total
from fxpod.stack import MPI

_STEP_RTOL = 1e-3  # The steps only propose directions.
_PAIR_RTOL = 1e-2  # Times the tolerance: a source must belong to its state.
_REUSE = 12.0  # A step serves while λ stays within this factor of its own.
_SPARSE = 3.0  # Sensors more resolution lengths apart than this act as points, not as a density.
# Ratios of the diagonal of M/Δt to that of A.
_LUMPED = 0.03  # Below this, lumping M does no harm and keeps the matrix as sparse as A.
_SMOOTHER_ALONE = 5e-4  # Above this, the step is so well conditioned that multigrid does not pay.


def _resolution(lam: float, a: float, measure: float) -> float:
    """The length below which the penalty outweighs sensors spread over this measure."""
    return (a**2 * lam * measure) ** 0.25


class HeatSteps:
    """The evolution of states, each paired with the source f = M⁻¹A u. Collective."""

    holds_states = True

    def __init__(
        self, system: System, B: Operator, read: Map, points: Floats, shares: Floats
    ) -> None:
        self._system, self._sources, self._B, self._read = system, system.sources, B, read
        self._points, self._shares = points, shares
        self._count = 1 / total(system.comm, (shares**2).sum())  # Fewer, if few outweigh the rest.
        self._lam, self._density = np.inf, np.zeros(0)
        self._step: Solver | None = None
        self._stale = True

    def suits(self, lam: float) -> bool:
        system, sources = self._system, self._sources
        if not 1 / _REUSE <= lam / self._lam <= _REUSE:
            width = _resolution(lam, system.a.typical, sources.measure)
            self._density = smoothed_density(sources, self._points, self._shares, width)
            self._lam, self._stale = lam, True
        masses = sources.lumped * self._density
        moments = total(system.comm, [masses @ self._density, masses.sum()])
        covered = self._density > 0.1 * moments[0] / moments[1]
        measure, nodes = total(system.comm, [sources.lumped @ covered, covered.sum()])
        spacing = (measure / self._count) ** (1 / sources.dimension)
        # With a sensor for each node, the mesh has no mode that could hide between them.
        dense = self._count >= 0.999 * nodes
        return bool(dense or spacing <= _SPARSE * _resolution(lam, system.a.least, measure))

    def _solver(self) -> Solver:
        if self._step is None or self._stale:
            A, sources = self._system.A, self._sources
            rate = self._system.free * np.sqrt(self._density / self._lam)  # 1/Δt
            ratios = (rate * sources.lumped / A.diagonal())[self._system.free]
            softest = total(sources.comm, ratios.min(initial=np.inf), MPI.MIN)
            if anywhere(sources.comm, ratios > _LUMPED):
                matrix = A.matrix + sources.mass.scaled(np.sqrt(rate), np.sqrt(rate)).matrix
            else:
                matrix = A.plus_diagonal(rate * sources.lumped)
            options = suited(matrix, sources.dimension)
            if options is MULTIGRID and softest > _SMOOTHER_ALONE:
                options = SSOR
            if self._step is not None and options is self._step.options is MULTIGRID:
                self._step.update(matrix)
            else:
                self._step = Solver(matrix, "step", options, _STEP_RTOL, self._system.tally)
            self._stale = False
        return self._step

    def burst(self, misfit: Floats, source: Floats, lam: float) -> Floats:
        step, free = self._solver(), self._system.free
        first = step(free * (self._B.transposed(misfit) - lam * self._system.A(source)))
        return np.vstack([first, step(free * self._sources.mass(first))])

    def load(self, snapshots: Floats) -> Floats:
        return self._system.A(snapshots)

    @cached_property
    def _mass(self) -> Solver:
        matrix = without(self._sources.mass, ~self._system.free)
        return Solver(matrix, "mass", JACOBI)

    def pair(self, snapshots: Floats, tolerance: float) -> tuple[Floats, Floats]:
        return self._mass(self.load(snapshots), _PAIR_RTOL * tolerance), self._read(snapshots)
