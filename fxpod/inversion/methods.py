"""Which method solves a data set, and what takes over when it cannot."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs.schema import SolveSection
from fxpod.inversion import published
from fxpod.inversion.adaptive import Adaptive
from fxpod.inversion.answer import Answer, Progress
from fxpod.inversion.full import ConstrainedPath, Full
from fxpod.inversion.gradient import iterated_minimiser
from fxpod.inversion.newton import Bounds
from fxpod.inversion.rules import RULES, Facts
from fxpod.inversion.search import Choice, Path, choose
from fxpod.inversion.settings import is_bounded, is_exact
from fxpod.inversion.uncertainty import Spread, spread
from fxpod.models.protocol import Problem
from fxpod.parallel import dots
from fxpod.parts.sources import Norm
from fxpod.reduction.pseudo_time import Stalled


class Methods:
    """The solvers for one problem, each set up when first needed and then kept. Collective.

    Attributes:
        many: Whether there is more than one data set, which makes a complete space pay sooner.
    """

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem, self._progress = problem, progress
        self.many = False
        self._norms: dict[float, Norm] = {}
        self._adaptive: dict[Norm, Adaptive] = {}
        self._full: dict[Norm | None, Full] = {}
        self._spread: dict[tuple[Norm, float], Spread] = {}

    def solve(
        self, data: Floats, facts: Facts, settings: SolveSection, exact: Floats | None
    ) -> tuple[Choice, Answer]:
        """Choose λ and minimise, for one scaled data vector."""
        if is_bounded(settings) or settings.penalty == "tv":
            solution = self._constrained(data, facts, settings)
        elif is_exact(settings):
            solution = self._quadratic(data, facts, settings)
        else:
            solution = self._inexact(data, facts, settings, exact)
        self.many = True
        return solution

    def spread(self, settings: SolveSection, lam: float, weights: Floats) -> Spread:
        """The effect of noise at λ, which successive data sets with the same λ share."""
        key = self._norm(settings), lam
        if key not in self._spread:
            self._spread = {
                key: self._linear(
                    settings, lambda by: spread(self.problem, by, lam, weights, self._progress)
                )
            }
        return self._spread[key]

    def _norm(self, settings: SolveSection) -> Norm:
        sources, length = self.problem.sources, 0.0
        if settings.penalty == "h1":
            length = settings.length or 0.1 * sources.measure ** (1 / sources.dimension)
        if length not in self._norms:
            self._norms[length] = Norm(sources, length)
        return self._norms[length]

    def _coupled(self, norm: Norm | None) -> Full:
        if norm not in self._full:
            self._full[norm] = Full(self.problem, norm, self._progress)
        return self._full[norm]

    def _linear[T](self, settings: SolveSection, work: Callable[[Adaptive | Full], T]) -> T:
        """Do some work in the reduced space, or on the coupled system where the steps stall."""
        norm = self._norm(settings)
        if settings.method != "full":
            reuse = self.many or settings.uncertainty or isinstance(settings.lam, str)
            known = self._adaptive.get(norm)
            finest = min(settings.tolerance, 1e-3)
            if known is None or not known.serves(reuse, finest):
                known = Adaptive(self.problem, norm, reuse, finest, self._progress)
                self._adaptive[norm] = known
            try:
                return work(known)
            except Stalled:
                pass
        return work(self._coupled(norm))

    def _along(
        self,
        path: Path,
        facts: Facts,
        rule: float | str,
        start: float | None = None,
        unit: float | None = None,
    ) -> tuple[Choice, Answer]:
        if not isinstance(rule, str):
            return Choice(rule, "It was given."), path.answer(rule, freedom=False)
        choice = choose(RULES[rule], path, facts, start or facts.guess, unit or facts.gain)
        return choice, path.answer(choice.lam, RULES[rule].freedom)

    def _quadratic(
        self, data: Floats, facts: Facts, settings: SolveSection
    ) -> tuple[Choice, Answer]:
        # A rule reads small differences of the misfit, which a loose answer would drown.
        tolerance = min(settings.tolerance, 1e-3 if isinstance(settings.lam, str) else 1.0)
        return self._linear(
            settings, lambda by: self._along(by.path(data, tolerance), facts, settings.lam)
        )

    def _inexact(
        self, data: Floats, facts: Facts, settings: SolveSection, exact: Floats | None
    ) -> tuple[Choice, Answer]:
        """Run a method with no error estimate, and measure its distance from the minimiser."""
        problem = self.problem
        paper = problem.published() if settings.method == "published" else None
        tight = {"method": "adaptive", "tolerance": min(settings.tolerance / 10, 1e-4)}
        choice, best = self._quadratic(data, facts, settings.model_copy(update=tight))
        rest = data, choice.lam, settings, exact, self._progress
        if paper is None:
            answer = iterated_minimiser(problem, self._norm(settings), *rest)
        else:
            self._progress(f"{settings.steps} steps and their POD")
            modes = published.modes_of(problem, paper, data, settings)
            answer = published.reduced_minimiser(problem, paper, modes, *rest)
        minimiser = best.source()
        gap, size = problem.sources.norms(np.array([answer.source() - minimiser, minimiser]))
        error = max(gap / size if size else 0.0, best.error)
        return choice, replace(answer, error=error, freedom=best.freedom)

    def _bounds(self, settings: SolveSection) -> Bounds | None:
        if settings.bounds is None or not is_bounded(settings):
            return None
        problem, (lower, upper) = self.problem, settings.bounds
        means = np.concatenate(problem.comm.allgather(np.unique(problem.balance[problem.floats])))
        for mean in means[(means <= lower) | (means >= upper)]:
            raise InputError(
                "with no fixed value, no exchange and c = 0 the source must balance the flux, so "
                f"its mean is {mean + 0:.6g}, which leaves no room within [{lower:g}, {upper:g}]. "
                "Widen the bounds, or give the boundary an outflow.",
                "solve.bounds",
            )
        return Bounds(lower - problem.balance, upper - problem.balance)

    def _constrained(
        self, data: Floats, facts: Facts, settings: SolveSection
    ) -> tuple[Choice, Answer]:
        """Start from the answer without the constraints, and from its λ."""
        bounds, tv, rule = self._bounds(settings), settings.penalty == "tv", settings.lam
        first = "auto" if tv or isinstance(rule, str) else rule
        loose = {"lam": first, "tolerance": 1e-2, "method": "adaptive"}
        choice, rough = self._quadratic(data, facts, settings.model_copy(update=loose))
        unit, sources = self.problem.gain, self.problem.sources
        start = float(np.clip(choice.lam, 1e-10 * unit, unit))
        if tv:  # λ ‖f‖² and λ ∫|∇f| differ in their unit by that of this ratio.
            size = np.sqrt(dots(sources.comm, data, data) / unit) or 1.0
            ratio = float(size) * sources.measure ** (1 / sources.dimension - 0.5)
            start, unit = start * ratio / 10, unit * ratio
        method = self._coupled(None if tv else self._norm(settings))
        path = ConstrainedPath(method, data, settings.tolerance, bounds, rough.source())
        return self._along(path, facts, rule, start, unit)
