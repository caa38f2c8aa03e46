"""Tikhonov's minimiser in a reduced space: one that is complete, or one that grows as needed.

The functional ‖F f − y‖² + λ fᵀPf is minimised over the span of a few sources. With s the singular
values of F on that span, and β the data's coefficients along them, everything is a sum over s:

    the answer's coefficients    β s / (s² + λ)
    its squared misfit           Σ (β λ / (s² + λ))², and what the span cannot fit
    effective degrees of freedom Σ w s² / (s² + λ)

In a complete space each s counts once, so w = 1. In one that grows, w is the weight of Hutchinson's
probes along it. The space, its POD and the probes are shared by every λ and every data set.
"""

from functools import cache, cached_property

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Progress
from fxpod.evolutions.implicit import CoupledStep
from fxpod.inversion import hutchinson, planner
from fxpod.inversion.curves import Curve
from fxpod.inversion.minimiser import Minimiser
from fxpod.inversion.picard import Hypotheses, Picard
from fxpod.parts import Problem, QuadraticPenalty
from fxpod.reduction.growth import Growth, Target
from fxpod.reduction.pod import rank_for
from fxpod.reduction.space import Space


class Galerkin:
    """The reduced space for one problem and one penalty. Its methods are collective.

    Args:
        problem: F.
        penalty: P.
        plan: What spans the space.
        finest: The least tolerance that it must be able to meet, which sets how accurately its
            sources are paired with their images.
        progress: Is told what is going on.

    Attributes:
        growth: What feeds the space, or None if it holds every minimiser already.
        sampler: The coupled step, if that is the cheapest way to answer unrelated data vectors.
    """

    def __init__(
        self,
        problem: Problem,
        penalty: QuadraticPenalty,
        plan: planner.Plan,
        finest: float,
        progress: Progress,
    ) -> None:
        self.problem, self.penalty, self.plan, self.finest = problem, penalty, plan, finest
        self.growth: Growth | None = None
        self.sampler: CoupledStep | None = None
        self._unmet: list[str] = []
        self._traced: list[tuple[float, int]] = []
        self._kept: Hypotheses | None = None
        if plan.route == "sensors":
            progress(f"a solve for each of {problem.count} sensors")
            problem.equation.expect(problem.count)
            self.space = Space.of_sensors(problem, penalty)
        elif plan.route == "factored":
            progress(f"a product for each of {problem.sources.size} unknowns")
            problem.equation.expect(problem.sources.size)
            self.space = Space.of_all_sources(problem, penalty)
        else:
            capacity = np.clip(tuning.SPACE_ENTRIES / 8 // problem.sources.size, *tuning.CAPACITY)
            self.space = Space(problem, penalty, int(capacity))
            steps, self._unmet = planner.evolutions(problem, penalty, plan.forced, plan.once)
            self.growth = Growth(self.space, steps, finest, progress)
            self.sampler = planner.sampler(steps)

    @property
    def norm_squared(self) -> float:
        """The square of the largest Ritz value, which approaches ‖F‖² from below."""
        return float(self.space.svd[1].max(initial=0) ** 2)

    def serves(self, plan: planner.Plan, finest: float) -> bool:
        """Whether this space is as good as a new one for that plan and tolerance."""
        if plan.forced != self.plan.forced:
            return False
        return self.growth is None or (plan.route == "steps" and finest >= self.finest)

    def refine(self, target: Target, lam: float, trace: bool = False) -> None:
        """Make the space hold the minimisers of a target, and set its error.

        Args:
            target: The data, and the tolerance.
            lam: λ.
            trace: Whether to make the effective degrees of freedom accurate near λ as well.
        """
        if self.growth is None:
            target.error = self._error_of_products(lam)
            return
        reach, restarts = tuning.TRACE_REACH, self.growth.restarts
        if trace and any(1 / reach < lam / at < reach and restarts == r for at, r in self._traced):
            trace = False
        probes = [Target(self._probes, tuning.PROBE_TOLERANCE)] if trace else []
        self.growth.refine([target, *probes], lam)
        if trace:
            self._traced.append((lam, self.growth.restarts))

    def _error_of_products(self, lam: float) -> float:
        """The error in F, times the regularised condition number."""
        s, problem = self.space.svd[1], self.problem
        rank = min(problem.count - len(problem.free_terms), problem.sources.size)
        least = s[rank - 1] if 0 < rank <= len(s) else 0.0
        return problem.equation.accuracy * max(1.0, s.max(initial=0) / np.sqrt(least**2 + lam))

    @cached_property
    def _probes(self) -> Floats:
        return hutchinson.probes(self.problem)

    def multiplicities(self) -> Floats:
        """How many singular values of F each Ritz value stands for, by Gauss quadrature."""
        if self.growth is None:
            return np.ones(len(self.space.svd[1]))
        return (self.space.project(self._probes) ** 2).sum(axis=0)

    def effective_dofs(self, lam: Floats) -> Floats:
        """The trace of the influence matrix at each λ: the sum of the filter factors."""
        squares = self.space.svd[1] ** 2
        filters = squares / (squares + lam[:, None])
        return filters @ self.multiplicities() + len(self.problem.free_terms)

    def hypotheses(self) -> Hypotheses:
        """The models of the data's spectrum that the rule "auto" weighs."""
        if self._kept is None or self.growth is not None:
            space, (U, s, _) = self.space, self.space.svd
            sizes = np.ones(len(s))
            if not self.penalty.is_mass:
                sizes = self.problem.sources.norms(space.sources(U.T)) ** 2
            self._kept = Hypotheses(s, self.multiplicities(), sizes)
        return self._kept

    def route(self) -> tuple[str, str]:
        """The route of the last answer, and the reason for it."""
        if self.growth is None:
            return self.plan.route, self.plan.reason
        steps, reason = self.growth.evolution, self.plan.reason
        if others := [*self._unmet, *self.growth.handovers]:
            reason += f", and {' and '.join(others)}"
        return steps.route, f"{reason}, so the {steps.name} gave the snapshots"

    def minimiser(self, target: Target, lam: float, trace: bool) -> Minimiser:
        """Grow the space, cut its POD at the tolerance, and solve in the modes that remain.

        Args:
            target: One data vector, and the tolerance.
            lam: λ.
            trace: Whether the effective degrees of freedom are wanted where they cost solves.
        """
        space, tolerance, share = self.space, target.tolerance, tuning.POD_SHARE
        target.tolerance = tolerance * np.sqrt(1 - share**2)
        self.refine(target, lam, trace)
        known = trace or self.growth is None
        dofs = float(self.effective_dofs(np.array([lam]))[0]) if known else None
        target.tolerance = tolerance
        if self.growth is None:
            coefficients, spectrum, cut = self._in_leading_modes(target, lam)
            source, reduced = cache(lambda: space.sources(coefficients)[0]), (space, coefficients)
            target.error = float(np.hypot(target.error, cut))
        else:
            spectrum = tolerance * self.growth.compress([target], lam, share)
            coefficients = space.minimise(target.data, lam)
            formed = space.sources(coefficients)[0]  # Now, since the space may change later.
            source, reduced = cache(lambda: formed), None
        states, image = space.states(coefficients), space.images(coefficients)[0]
        state = None if states is None else states[0]
        route, reason = self.route()
        target.error = max(target.error, np.finfo(float).eps)
        return Minimiser(
            route,
            reason,
            source,
            image,
            target.error,
            state,
            spectrum,
            len(spectrum),
            dofs,
            reduced,
        )

    def _in_leading_modes(self, target: Target, lam: float) -> tuple[Floats, Floats, float]:
        """The answer in a complete space, what each mode adds to it, and what the cut takes away.

        The POD modes of such a space are the singular vectors of F. They cost nothing more to keep,
        so the cut is at the square of the tolerance.
        """
        (U, s, _), beta = self.space.svd, self.space.project(target.data)[0]
        along = beta * s / (s**2 + lam)
        # The energy norm of each mode's part of the answer, relative to the answer's norm.
        energies = np.abs(along) * np.sqrt(1 + s**2 / lam) / (np.linalg.norm(along) or 1.0)
        order = np.argsort(-energies)
        kept, cut = np.split(order, [rank_for(energies[order], target.tolerance**2)])
        return (
            (U[:, kept] @ along[kept])[None],
            energies[kept],
            float(np.linalg.norm(energies[cut])),
        )


class ReducedPath:
    """One data set in a reduced space, where a visit to one λ makes the curve known round about.

    Args:
        galerkin: The space.
        data: The data vector.
        tolerance: That of the final answer.
        survey: That of the answers on the way.
    """

    reach = np.log(tuning.VISIT_REACH)

    def __init__(self, galerkin: Galerkin, data: Floats, tolerance: float, survey: float) -> None:
        self._galerkin, self._space, self._data = galerkin, galerkin.space, data[None]
        self._tolerance, self._survey = tolerance, survey
        self._complete = self._traced = galerkin.growth is None
        self.per_decade = 0 if self._complete else tuning.LAMBDAS_A_DECADE
        self._targets: dict[float, Target] = {}

    @property
    def norm_squared(self) -> float:
        return self._galerkin.norm_squared

    def _target(self, lam: float) -> Target:
        return self._targets.setdefault(lam, Target(self._data, self._survey))

    def visit(self, lam: float, trace: bool) -> None:
        if self._complete:
            return
        self._galerkin.refine(self._target(lam), lam, trace)
        # A second λ puts df/dλ in the space, without which the curve's slopes are wrong. A lower
        # one also shows where the signal ends.
        self._galerkin.refine(
            Target(self._data, 10 * self._survey), 1.01 * lam / tuning.HEAT_STEP_REUSE
        )
        self._traced |= trace

    def curve(self, low: float, high: float, margin: float) -> Curve:
        space = self._space
        lam = np.geomspace(low, high, round(np.log10(high / low) * tuning.LAMBDAS_A_DECADE) + 1)
        if not self._complete:
            least, most = np.clip([min(self._targets), max(self._targets)], low, high)
            lam = lam[(lam > least / margin / 1.01) & (lam < most * max(margin, 10) * 1.01)]
        s, beta = space.svd[1], space.project(self._data)
        inverse, squares = 1 / (s**2 + lam[:, None]), beta[0] ** 2
        unexplained = float(space.unexplained(self._data, beta)[0])
        return Curve(
            lam,
            np.sqrt(unexplained + lam**2 * (inverse**2 @ squares)),
            np.sqrt(inverse**2 @ (s**2 * squares)),
            self._galerkin.effective_dofs(lam) if self._traced else 0 * lam,
        )

    def picard(self) -> Picard:
        """The data's coefficients along the singular vectors of F, as far as the space knows."""
        beta = self._space.project(self._data)
        unexplained = float(self._space.unexplained(self._data, beta)[0])
        return Picard(self._galerkin.hypotheses(), beta[0], unexplained)

    def misfit(self, lam: float) -> Floats:
        """y − F f at this λ."""
        if not self._complete:
            self._galerkin.refine(self._target(lam), lam, trace=False)
        return (self._data - self._space.images(self._space.minimise(self._data, lam)))[0]

    def minimiser(self, lam: float, trace: bool) -> Minimiser:
        target = self._target(lam)
        target.tolerance = self._tolerance
        return self._galerkin.minimiser(target, lam, trace)
