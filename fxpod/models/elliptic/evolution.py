"""Backward-Euler steps of the heat equation, with a step that follows λ and the sensors.

In terms of the state, the minimiser solves (BᵀB + λ A M⁻¹ A) u = Bᵀy. Where the sensors have the
density ρ, BᵀB is about ρM, and the operator is within a factor two of λ S M⁻¹ S with
S = A + M/Δt and Δt = √(λ/ρ). Two steps therefore nearly invert it, for any λ and any mesh.
"""

from functools import cached_property

from fxpod.arrays import Floats
from fxpod.linalg.algebra import Operator
from fxpod.linalg.solvers import JACOBI, Solver
from fxpod.models.elliptic.density import smoothed_density
from fxpod.models.elliptic.step import Step
from fxpod.models.elliptic.system import System, without
from fxpod.models.protocol import Map
from fxpod.parallel import total

_PAIR_RTOL = 1e-2  # Times the tolerance: a source must belong to its state.
_REUSE = 3.0  # A step serves while λ stays within this factor of its own.
_SPARSE = 3.0  # Sensors more resolution lengths apart than this act as points, not as a density.
_LARGE = 100_000  # From here, in 2D, the coupled solve is the quicker way across gaps.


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
        self._step: Step | None = None

    def _step_for(self, lam: float) -> Step:
        if self._step is None or not 1 / _REUSE <= lam / self._step.lam <= _REUSE:
            width = _resolution(lam, self._system.a.typical, self._sources.measure)
            density = smoothed_density(self._sources, self._points, self._shares, width)
            self._step = Step(self._system, density, lam, self._step)
        return self._step

    def suits(self, lam: float) -> bool:
        system, sources, step = self._system, self._sources, self._step_for(lam)
        masses = sources.lumped * step.density
        moments = total(system.comm, [masses @ step.density, masses.sum()])
        covered = step.density > 0.1 * moments[0] / moments[1]
        measure, nodes = total(system.comm, [sources.lumped @ covered, covered.sum()])
        gaps = measure < 0.9 * sources.measure
        if gaps and sources.dimension == 2 and sources.size > _LARGE:
            return False
        spacing = (measure / self._count) ** (1 / sources.dimension)
        # With a sensor for each node, the mesh has no mode that could hide between them.
        dense = self._count >= 0.999 * nodes
        return bool(dense or spacing <= _SPARSE * _resolution(lam, system.a.least, measure))

    def burst(self, misfit: Floats, source: Floats, lam: float) -> Floats:
        step, free = self._step_for(lam), self._system.free
        first = step(free * (self._B.transposed(misfit) - lam * self._system.A(source)))
        return step(free * self._sources.mass(first))

    def load(self, snapshots: Floats) -> Floats:
        return self._system.A(snapshots)

    @cached_property
    def _mass(self) -> Solver:
        matrix = without(self._sources.mass, ~self._system.free)
        return Solver(matrix, "mass", JACOBI)

    def pair(self, snapshots: Floats, tolerance: float) -> tuple[Floats, Floats]:
        return self._mass(self.load(snapshots), _PAIR_RTOL * tolerance), self._read(snapshots)
