"""The four solvers that are timed. Each builds all that it needs, save the model and sensors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from examples import Example

from fxpod.arrays import Floats
from fxpod.inputs import given
from fxpod.inversion import gradient, published
from fxpod.inversion.fit import DataSet
from fxpod.inversion.methods import Methods
from fxpod.linalg.algebra import Operator
from fxpod.models.base import Published
from fxpod.options import Options
from fxpod.parallel import dots
from fxpod.parts.penalties import L2

TOLERANCE = 1e-3


def _quiet(text: str) -> None:
    """Show no progress."""


@dataclass(frozen=True)
class Solution:
    """A source, and the iterations that a full-order optimiser took to find it."""

    source: Floats
    iterations: int = 0


class Trial:
    """An example, assembled and with its readings, but with nothing factored. Collective.

    `Inversion.solve` measures each inexact answer against the minimiser, which would spoil the
    times, so these methods call what lies beneath it.
    """

    def __init__(self, example: Example, readings: Floats) -> None:
        self.example, self._readings = example, readings
        self.model, self.problem = example.setting.assemble()
        self._methods = Methods(self.model, self.problem, _quiet)
        self.sources = self.problem.sources
        self.data = self.problem.scale * readings[self.problem.rows]
        self.exact = self.sources.interpolate(example.source, "source")

    def error(self, source: Floats) -> float:
        """‖f − f*‖², with f* interpolated at the nodes."""
        return float(self.sources.norms(np.atleast_2d(source - self.exact))[0] ** 2)

    def error_on_shape(self, source: Floats) -> float:
        """‖f − f*‖², as the mean over the sensors, which resolve the edges of f* far better."""
        problem, example = self.problem, self.example
        exact = problem.scale * example.source(example.setting.points[problem.rows].T)
        gap = self._paper.sensors(source[None]) - exact
        return float(dots(problem.comm, gap, gap)[0])

    def distance(self, source: Floats, minimiser: Floats) -> float:
        gap, size = self.sources.norms(np.vstack([source - minimiser, minimiser]))
        return float(gap / size)

    def modes(self, spaces: str = "shared") -> published.Modes:
        """The paper's offline stage."""
        settings = self._settings(spaces=spaces)
        return published.modes_of(self.problem, self._paper, self.data, settings)

    def reduced(self, basis: published.Modes, **options: Any) -> Floats:
        """The paper's online stage."""
        rest = self.data, self.example.lam, self._settings(**options), self.exact, _quiet
        return published.reduced_minimiser(self.problem, self._paper, basis, *rest).source()

    def published(self) -> Solution:
        return Solution(self.reduced(self.modes(), optimiser="descent"))

    def adaptive(self, tolerance: float = TOLERANCE) -> Solution:
        settings = self._settings(tolerance=tolerance)
        data_set = DataSet(self.problem, self._methods.neighbours, self._readings)
        _, answer = self._methods.solve(data_set, L2(self.sources), settings, None)
        return Solution(answer.source())

    def descent(self) -> Solution:
        settings = self._settings(optimiser="descent")
        return self._counted(
            lambda J: gradient.iterate(J, self.example.lam, settings, self.error, _quiet)
        )

    def cg(self, minimiser: Floats) -> Solution:
        """CG is told the minimiser, so it stops sooner than any rule of its own would let it."""

        def done(f: Floats, step: float, slope: float) -> bool:
            return self.distance(f, minimiser) <= TOLERANCE

        return self._counted(lambda J: gradient.descend(J, True, done, _quiet))

    @cached_property
    def _paper(self) -> Published:
        return self.model.published(self.problem)

    def _settings(self, **options: Any) -> Options:
        e = self.example
        own = {"lam": e.lam, "modes": e.modes, "steps": e.setting.steps, "stop_error": e.epsilon}
        return given.options(own | options)

    def _respond(self, loads: Floats) -> Floats:
        """A⁻¹, or the kernel between the nodes."""
        self.problem.equation.expect(1000)
        return self.problem.equation.solve(loads)

    def _counted(self, optimise: Callable[[gradient.Quadratic], Floats]) -> Solution:
        """Minimise the full functional. With BᵀB assembled, no iteration visits the sensors."""
        B, M, S, count = self._paper.sensors, self.sources.mass, self._respond, 0
        G = Operator(B.matrix.transposeMatMult(B.matrix))

        def hessian(f: Floats) -> Floats:
            nonlocal count
            count += 1
            return S(G(S(M(f)))) + self.example.lam * f

        def inner(f: Floats, g: Floats) -> float:
            return float(dots(self.problem.comm, f, M(g))[0])

        source = optimise(gradient.Quadratic(hessian, S(B.transposed(self.data[None])), inner))
        return Solution(source[0], count)
