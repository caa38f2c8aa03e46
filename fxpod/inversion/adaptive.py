"""The adaptive method: the minimiser in a space that is complete, or that grows as needed."""

from functools import cache, cached_property

import numpy as np

from fxpod.arrays import Floats
from fxpod.inversion.answer import Answer, Progress, probe_count, probes
from fxpod.inversion.rules import Curve
from fxpod.models.protocol import Problem
from fxpod.parts.sources import Norm
from fxpod.reduction.pseudo_time import Growth
from fxpod.reduction.space import Space

_PER_DECADE = 16
_PROBE_TOLERANCE = 0.1  # The error of a trace is the square of this.


class Adaptive:
    """The reduced space for one problem and one penalty, shared by all data sets. Collective.

    Args:
        problem: The model with its sensors.
        norm: The penalty.
        reuse: Whether many values of λ or many data sets are to come.
        finest: The least tolerance that it must be able to meet.
        progress: Is told what is going on.
    """

    def __init__(
        self, problem: Problem, norm: Norm, reuse: bool, finest: float, progress: Progress
    ) -> None:
        self.problem, self._finest, self._growth = problem, finest, None
        self._traced: list[tuple[float, int]] = []
        if problem.spans_cheaply(reuse) and (
            problem.count <= problem.sources.size or not problem.is_thin()
        ):
            progress(f"a solve for each of {problem.count} sensors")
            self.route, self.space = "sensors", Space.of_sensors(problem, norm)
        elif problem.is_thin():
            progress("factoring the kernel")
            self.route, self.space = "factored", Space.of_all_sources(problem, norm)
        else:
            self._growth = Growth(problem, norm, finest, progress)
            self.route, self.space = "pseudo-time", self._growth.space

    @property
    def complete(self) -> bool:
        """Whether the space holds the minimiser for every λ and every data set."""
        return self._growth is None

    def serves(self, reuse: bool, tolerance: float) -> bool:
        """Whether this is still the space that one would build for these demands."""
        return self.complete or (
            tolerance >= self._finest and not self.problem.spans_cheaply(reuse)
        )

    def refine(self, data: Floats, lam: float, tolerance: float) -> float:
        """Make the space hold the minimisers for these data, and give their error."""
        if self._growth is not None:
            return self._growth.refine(data, lam, tolerance)
        # All that is left is the error in F, which the regularised condition number magnifies.
        s, problem = self.space.svd[1], self.problem
        rank = min(problem.count - len(problem.levels), problem.sources.size)
        least = s[rank - 1] if 0 < rank <= len(s) else 0.0
        return problem.accuracy * max(1.0, s.max(initial=0) / np.sqrt(least**2 + lam))

    def respond(self, data: Floats, lam: float, tolerance: float) -> tuple[Floats, Floats]:
        """The minimisers for these data, and their images."""
        self.refine(data, lam, tolerance)
        coefficients = self.space.minimise(data, lam)
        return self.space.sources(coefficients), self.space.images(coefficients)

    @cached_property
    def _probes(self) -> Floats:
        return probes(self.problem, probe_count(self.problem))

    def trace_near(self, lam: float) -> None:
        """Make the degrees of freedom accurate near λ."""
        if self._growth is None:
            return
        if not any(
            1 / 5 < lam / other < 5 and age == self._growth.compressions
            for other, age in self._traced
        ):
            self._growth.refine(self._probes, lam, _PROBE_TOLERANCE)
            self._traced.append((lam, self._growth.compressions))

    def freedom(self, filters: Floats) -> Floats:
        """The trace of the influence matrix, for each row of filter factors s²/(s² + λ)."""
        weights = 1.0 if self.complete else (self.space.project(self._probes) ** 2).sum(axis=0)
        return (filters * weights).sum(axis=-1) + len(self.problem.levels)

    @cached_property
    def _whole_spectrum(self) -> Floats:
        return self.space.spectrum()

    def spectrum(self) -> Floats:
        return self._whole_spectrum if self.complete else self.space.spectrum()

    def path(self, data: Floats, tolerance: float) -> "ReducedPath":
        return ReducedPath(self, data[None], tolerance)


class ReducedPath:
    """One data set in the reduced space, where a visit makes the curve known round about."""

    def __init__(self, method: Adaptive, data: Floats, tolerance: float) -> None:
        self._method, self._data, self._tolerance = method, data, tolerance
        self.per_decade = 0 if method.complete else _PER_DECADE
        self.reach = np.log(2.5)
        self._visited: list[float] = []
        self._traced = method.complete

    def visit(self, lam: float, freedom: bool) -> None:
        if self._method.complete:
            return
        self._method.refine(self._data, lam, self._tolerance)
        # A second λ puts df/dλ in the space, without which the misfit seems to rise too slowly.
        self._method.refine(self._data, 2.9 * lam, 10 * self._tolerance)
        if freedom:
            self._method.trace_near(lam)
        self._visited.append(lam)
        self._traced |= freedom

    def curve(self, low: float, high: float) -> Curve:
        space = self._method.space
        lam = np.geomspace(low, high, round(np.log10(high / low) * _PER_DECADE) + 1)
        if not self._method.complete:
            lam = lam[(lam > min(self._visited) / 3.2) & (lam < max(self._visited) * 10.1)]
        s, beta = space.svd[1], space.project(self._data)
        inverse, squares = 1 / (s**2 + lam[:, None]), beta[0] ** 2
        misfit = np.sqrt(space.unexplained(self._data, beta) + lam**2 * (inverse**2 @ squares))
        freedom = self._method.freedom(s**2 * inverse) if self._traced else 0 * lam
        return Curve(lam, misfit, np.sqrt(inverse**2 @ (s**2 * squares)), freedom)

    def drift(self, lam: float) -> float:
        s, beta = self._method.space.svd[1], self._method.space.project(self._data)
        return float(np.linalg.norm(lam * s * beta / (s**2 + lam) ** 2))

    def answer(self, lam: float, freedom: bool) -> Answer:
        method, space = self._method, self._method.space
        error = method.refine(self._data, lam, self._tolerance)
        coefficients, s = space.minimise(self._data, lam), space.svd[1]
        state = space.states(coefficients)
        source = cache(lambda: space.sources(coefficients)[0])
        if not method.complete:
            source()  # Now, since a space that grows may be compressed later.
        return Answer(
            method.route,
            source,
            space.images(coefficients)[0],
            error,
            None if state is None else state[0],
            len(space),
            method.spectrum(),
            float(method.freedom(s**2 / (s**2 + lam))) if freedom or method.complete else None,
        )
