"""The elliptic model with its sensors: F = B A⁻¹ M."""

from functools import cached_property

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.fem.location.inside import locate_all
from fxpod.linalg.algebra import Operator, as_vector
from fxpod.linalg.solvers import Solver, suited
from fxpod.models.elliptic.coupled import OptimalitySystem
from fxpod.models.elliptic.density import smoothed_density
from fxpod.models.elliptic.evolution import HeatSteps
from fxpod.models.elliptic.system import System, without
from fxpod.models.protocol import Coupled, Evolution, Map, Problem, Published
from fxpod.parallel import anywhere, gram, total
from fxpod.parts.sources import Norm


class EllipticProblem(Problem):
    accuracy = 1e-10

    def __init__(self, system: System, points: Floats, weights: Floats) -> None:
        sources, comm = system.sources, system.comm
        sensors = locate_all(sources.V, points)
        super().__init__(sources, sensors.rows, weights, system.tally)
        self.system, self.balance = system, system.balance
        self.floats = system.floating.any(axis=0) & sources.inside
        self._points = points[self.rows, : sources.dimension]
        # Explicit steps pay only where the coupled solver would need a large 3D factorisation.
        self.patience = 400 if sources.dimension == 3 and sources.size > 30_000 else 0

        self.B = Operator(sensors.matrix)
        # A solver chosen now must also suit the solves that few sensors bring.
        self._expected = self.count if self.spans_cheaply(reuse=True) else 1
        self.baseline = self.B(system.particular(self._expected)[None])[0]
        sensors.matrix.diagonalScale(as_vector(self.scale, comm))
        self._seen = self.B(system.floating)
        self._shares = total(comm, (self._seen**2).sum(axis=1))
        if not self._shares.all():
            raise InputError(
                "a separate piece of the mesh has no fixed value, no exchange, c = 0 and no "
                "sensor, so nothing sets its level. Give it a condition or a sensor.",
                "elliptic.boundary",
            )
        self.levels = self._seen / np.sqrt(self._shares)[:, None]
        if not anywhere(comm, np.abs(self.B(system.free[None].astype(float))) > 1e-9 * self.scale):
            raise InputError(
                "every sensor lies where a Dirichlet condition fixes u, so none sees the source. "
                "Check the boundary conditions, or add sensors inside.",
                "data.file",
            )

    def read(self, states: Floats) -> Floats:
        """The image of states that vanish at the fixed dofs."""
        return self.without_levels(self.B(states))

    def _adjoint_states(self, data: Floats) -> Floats:
        loads = self.B.transposed(self.without_levels(data))
        return self.system.balanced(self.system.solve(loads, self._expected))

    def _states(self, sources: Floats) -> Floats:
        return self.system.solve(self.sources.mass(self.system.balanced(sources)), self._expected)

    def forward(self, sources: Floats) -> Floats:
        return self.read(self._states(sources))

    def adjoint(self, data: Floats) -> Floats:
        return self.sources.mass(self._adjoint_states(data))

    def representers(self, data: Floats, norm: Norm) -> Floats:
        if norm.length:
            return super().representers(data, norm)
        return self._adjoint_states(data) * self.sources.inside  # The mass matrices cancel.

    @cached_property
    def gain(self) -> float:
        d, measure = self.sources.dimension, self.sources.measure
        lowest = self.system.a.typical * d * np.pi**2 / measure ** (2 / d) + self.system.c.typical
        return 1 / (lowest**2 * measure)

    def freedom_guess(self, lam: float) -> float:
        # Weyl's law counts the modes below the wave number at which the filter is one half.
        d, measure = self.sources.dimension, self.sources.measure
        cutoff = max((lam * measure) ** -0.5 - self.system.c.typical, 0) / self.system.a.typical
        guess = measure * cutoff ** (d / 2) * (0.354, 0.125, 0.056)[d - 1]
        if self.sources.confined or guess < 0.1 * self.sources.size:  # Too few to matter.
            return 0.0
        # The law holds only for sensors that are even on the scale of a few of their spacings.
        width = 3 * (measure / self.count) ** (1 / d)
        density = smoothed_density(self.sources, self._points, self.scale**2, width)
        return 0.0 if anywhere(self.comm, density != 1 / measure) else guess

    def evolution(self, norm: Norm) -> Evolution | None:
        # A state determines its source only where the source is free everywhere.
        if norm.length or self.sources.confined:
            return None
        return HeatSteps(self.system, self.B, self.read, self._points, self.scale**2)

    def coupled(self, smooth: bool) -> Coupled:
        return OptimalitySystem(self.system, self.B, smooth)

    def published(self) -> Published:
        system, M = self.system, self.sources.mass
        if len(system.floating):
            raise InputError(
                '"published" needs an invertible operator, and with no flux and c = 0 the level '
                'of u is free. Use "adaptive".',
                "solve.method",
            )

        def implicit_step(dt: float) -> Map:
            matrix = without(M, ~system.free)
            matrix.axpy(dt, system.A.matrix)
            options = suited(matrix, self.sources.dimension, solves=500)
            solve = Solver(matrix, "step", options, rtol=1e-13, tally=self.tally)
            return lambda fields: solve(M(fields) * system.free)

        def galerkin(states: Floats, sources: Floats) -> Floats:
            stiffness = gram(self.comm, states, system.A(states))
            return np.linalg.solve(stiffness, gram(self.comm, states, M(sources))).T

        return Published(self.B, implicit_step, galerkin)

    def state(self, source: Floats, readings: Floats, known: Floats | None) -> Floats:
        state = self._states((source - self.balance)[None])[0] if known is None else known
        misfit = self.scale * (readings - self.baseline) - self.B(state[None])[0]
        shifts = total(self.comm, self._seen @ misfit) / self._shares
        return self.system.particular() + state + shifts @ self.system.floating

    def fitted_levels(self, state: Floats | None) -> list[float]:
        if state is None or not len(self.levels):
            return []
        weights = self.system.floating * self.sources.whole
        return sorted(
            (total(self.comm, weights @ state) / total(self.comm, weights.sum(1))).tolist()
        )
