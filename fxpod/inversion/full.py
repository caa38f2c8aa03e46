"""The minimiser with no reduction, at one λ after another."""

from functools import cached_property

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import SolverError
from fxpod.inversion.answer import Answer, Progress, probe_count, probes
from fxpod.inversion.newton import Bounds, active_set, curvature, refine
from fxpod.inversion.rules import Curve
from fxpod.models.protocol import Problem
from fxpod.parallel import dots
from fxpod.parts.sources import Norm


class Full:
    """The coupled solver for one problem and one penalty, shared by all data sets. Collective.

    Args:
        problem: The model with its sensors.
        norm: The quadratic penalty, or None for total variation.
        progress: Is told what is going on.
    """

    def __init__(self, problem: Problem, norm: Norm | None, progress: Progress) -> None:
        self.problem, self.norm, self.progress = problem, norm, progress
        self.coupled = problem.coupled(smooth=norm is None or norm.length > 0)
        self.prepared_for: float | None = None
        self._freedoms: dict[float, float] = {}

    def zeros(self, count: int) -> Floats:
        return np.zeros((count, self.coupled.fields, self.problem.sources.owned))

    def _prepare(self, lam: float) -> None:
        assert self.norm is not None
        if lam != self.prepared_for:
            self.progress(f"λ = {lam:.2e}, coupled solve")
            self.coupled.prepare(curvature(self.norm, lam), self.problem.sources.inside)
            self.prepared_for = lam

    def unconstrained(self, x: Floats, data: Floats, lam: float, tolerance: float) -> float:
        """Minimise in place, and give the error."""
        assert self.norm is not None
        self._prepare(lam)
        return refine(self.problem, self.coupled, x, data, self.norm, lam, tolerance)

    def _response(self, data: Floats, rtol: float) -> Floats:
        x = self.zeros(len(data))
        return self.coupled.correction(x, data, x[:, 0], rtol)

    def respond(self, data: Floats, lam: float, tolerance: float) -> tuple[Floats, Floats]:
        """The unconstrained minimisers for these data, and their images."""
        self._prepare(lam)
        x = self._response(data, tolerance / 100)
        return x[:, 0], self.coupled.image(x)

    @cached_property
    def _probes(self) -> Floats:
        return probes(self.problem, probe_count(self.problem))

    def local_freedom(self) -> float:
        """The degrees of freedom of the problem as it was last linearised."""
        images = self.coupled.image(self._response(self._probes, 1e-4))
        return float(dots(self.problem.comm, self._probes, images).sum()) + len(self.problem.levels)

    def freedom(self, lam: float) -> float:
        """The degrees of freedom without constraints, which are the same for all data."""
        if lam not in self._freedoms:
            self._prepare(lam)
            self._freedoms[lam] = self.local_freedom()
        return self._freedoms[lam]

    def path(self, data: Floats, tolerance: float) -> "FullPath":
        return FullPath(self, data[None], tolerance)


class FullPath:
    """One data set, known only at the values of λ that were visited."""

    per_decade, reach = 16, 1e-3

    def __init__(self, method: Full, data: Floats, tolerance: float) -> None:
        self._method, self._data, self._tolerance = method, data, tolerance
        self._problem = method.problem
        self._iterates: dict[float, Floats] = {}
        self._answers: dict[float, Answer] = {}

    def _nearest(self, lam: float) -> Floats | None:
        if not self._iterates:
            return None
        nearest = min(self._iterates, key=lambda other: abs(np.log(other / lam)))
        return self._iterates[nearest].copy()

    def _minimise(self, lam: float) -> tuple[str, Floats, float]:
        x = self._nearest(lam)
        x = self._method.zeros(1) if x is None else x
        return "coupled", x, self._method.unconstrained(x, self._data, lam, self._tolerance)

    def _freedom(self, lam: float) -> float:
        return self._method.freedom(lam)

    def visit(self, lam: float, freedom: bool) -> None:
        route, x, error = self._minimise(lam)
        coupled = self._method.coupled
        state = coupled.state(x)
        self._iterates[lam] = x
        self._answers[lam] = Answer(
            route,
            lambda: x[0, 0],
            self._problem.without_levels(coupled.image(x))[0],
            error,
            None if state is None else state[0],
            freedom=self._freedom(lam) if freedom else None,
        )

    def _penalty(self, source: Floats) -> float:
        assert self._method.norm is not None
        return float(dots(self._problem.comm, source, self._method.norm.P(source[None])[0]))

    def curve(self, low: float, high: float) -> Curve:
        lam = sorted(self._answers)
        answers = [self._answers[value] for value in lam]
        misfits = self._data - np.array([answer.image for answer in answers])
        return Curve(
            np.array(lam),
            np.sqrt(dots(self._problem.comm, misfits, misfits)),
            np.sqrt(np.abs([self._penalty(answer.source()) for answer in answers])),
            np.array([answer.freedom or 0.0 for answer in answers]),
        )

    def drift(self, lam: float) -> float | None:
        norm, coupled = self._method.norm, self._method.coupled
        if norm is None:
            return None
        self.visit(lam, freedom=False)  # Which leaves the coupled solver linearised there.
        load = lam * norm.P(self._iterates[lam][:, 0])
        change = coupled.correction(self._method.zeros(1), 0 * self._data, load, 1e-3)
        return float(np.sqrt(self._penalty(change[0, 0])))

    def answer(self, lam: float, freedom: bool) -> Answer:
        if lam not in self._answers or (freedom and self._answers[lam].freedom is None):
            self.visit(lam, freedom)
        return self._answers[lam]


class ConstrainedPath(FullPath):
    """The same under bounds or total variation, where the answer is not linear in the data.

    Args:
        method: The coupled solver.
        data: One data vector.
        tolerance: The error to reach.
        bounds: The bounds, if any.
        rough: A source to start from.
    """

    per_decade = 4

    def __init__(
        self, method: Full, data: Floats, tolerance: float, bounds: Bounds | None, rough: Floats
    ) -> None:
        super().__init__(method, data[None], tolerance)
        self._bounds, self._rough = bounds, rough

    def _minimise(self, lam: float) -> tuple[str, Floats, float]:
        from fxpod.inversion.interior import central_path

        method, norm, bounds = self._method, self._method.norm, self._bounds
        method.prepared_for = None
        coupled, data, goal = method.coupled, self._data, (self._tolerance, method.progress)

        def settle(x: Floats) -> float:
            if norm is None or bounds is None:
                return np.inf
            try:
                return active_set(self._problem, coupled, x, data, norm, lam, bounds, *goal)
            except SolverError:  # A set that leaves a floating piece no freedom to balance.
                return np.inf

        rough = method.zeros(1)
        rough[0, 0] = self._rough
        x = self._nearest(lam)
        x = rough.copy() if x is None else x
        if (error := settle(x)) <= self._tolerance:
            return "active-set", x, error
        error = central_path(self._problem, coupled, rough, data, norm, lam, bounds, *goal)
        return "central-path", rough, error

    def _freedom(self, lam: float) -> float:
        # Total variation leaves constants free, which round-off hides once the source is flat.
        return max(self._method.local_freedom(), 1.0 if self._bounds is None else 0.0)

    def _penalty(self, source: Floats) -> float:
        from fxpod.inversion.interior import total_variation

        if self._method.norm is None:
            return total_variation(self._problem.sources, source)
        return super()._penalty(source)
