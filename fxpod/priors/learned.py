"""The estimator behind the penalties "matern" and "auto"."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Progress
from fxpod.errors import InputError
from fxpod.findings import Finding
from fxpod.inversion.fit import DataSet
from fxpod.inversion.minimiser import Minimiser
from fxpod.inversion.search import Choice
from fxpod.inversion.solution import Solution
from fxpod.options import Options
from fxpod.parts import Problem
from fxpod.parts.bounds import Bounds
from fxpod.priors import settings
from fxpod.priors.credible import posterior_spread
from fxpod.priors.evidence import Evidence
from fxpod.priors.families import Candidate, Families
from fxpod.priors.kriging import Kriging
from fxpod.priors.selection import describe, select
from fxpod.priors.sketch import Sketch, Sketched
from fxpod.priors.splines import Splines


class LearnedPrior:
    """An `Estimator` whose prior is fitted to each data set. Collective.

    Args:
        problem: The problem.
        progress: Is told what is going on.
    """

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._problem, self._progress = problem, progress
        problem.equation.expect(min(problem.count, settings.ALL_READINGS))

    @cached_property
    def _splines(self) -> Splines:
        self._progress("the modes of the prior")
        return Splines(self._problem.sources)

    @cached_property
    def _sketch(self) -> Sketch:
        return Sketch(self._problem, self._splines, self._progress)

    def solve(
        self, data_set: DataSet, options: Options, integrals: Mapping[str, Floats]
    ) -> Solution:
        """Learn the prior, and estimate the source.

        Args:
            data_set: The data.
            options: The options.
            integrals: The weights that integrate a source over each region, with "all" first.
        """
        problem, smoothness = self._problem, _whole(options.smoothness)
        bounds = options.bounds if options.is_bounded else None
        if bounds:
            Bounds(problem.equation, *bounds)  # Refuses those that leave a floating piece no room.
        splines, data, stated = self._splines, self._sketch.of(data_set.data), problem.noise.level
        lam = None if isinstance(options.lam, str) else options.lam
        variance = stated**2 / problem.count if stated else None
        findings = [_SHORT] if data.is_short else []

        self._progress("the likeliest prior")
        families = Families(splines, bounds, options.length, smoothness)
        is_auto = options.penalty == "auto" and lam is None
        is_given = options.length and smoothness and lam
        if self._sketch.independent < tuning.FEW_PLACES and not is_given:
            smooth, reason = self._fallback(data, options, bounds, lam, variance)
            chosen, is_auto = smooth, False
            findings.append(
                Finding("prior", reason[0].lower() + reason[1:], "the prior is a guess")
            )
        else:
            smooth = families.smooth(Evidence(data, True, lam, variance))
            if is_auto:
                chosen, reason = select(families, smooth, Evidence(data, False, None, variance))
            else:
                chosen, reason = smooth, describe(smooth, options)

        source, minimiser = self._finish(data_set, chosen, options)
        weighing, spread = chosen.posterior.weighing, None
        noise = float(np.sqrt(weighing.variance * problem.count))
        if options.uncertainty:
            self._progress("uncertainty")
            weights = np.array(list(integrals.values()))
            width = families.cautious(smooth) if is_auto else smooth.posterior
            widening = settings.WIDENING if is_auto else 1.0
            spread = posterior_spread(problem, splines, width, source, weights, bounds, widening)
        why = "It was given." if lam else "It makes the readings likeliest under the prior."
        prior = {
            "name": chosen.name,
            "reason": reason,
            "length": chosen.length,
            "smoothness": chosen.smoothness,
            "mean": chosen.posterior.level,
            "noise": noise,
        }
        choice = Choice(weighing.lam, why, noise=None if stated or lam else noise)
        return Solution(choice, minimiser, spread, tuple(findings), prior)

    def _fallback(
        self,
        data: Sketched,
        options: Options,
        bounds: tuple[float, float] | None,
        lam: float | None,
        variance: float | None,
    ) -> tuple[Candidate, str]:
        """A Matérn prior of which only the size is fitted, and the sentences that say so."""
        splines, count = self._splines, self._sketch.independent
        length = options.length or settings.FALLBACK_LENGTH * splines.diameter
        smoothness, assumed = _whole(options.smoothness) or 2, ""
        if lam is None and variance is None:
            image = data.H[: len(data.Y)] @ splines.modes * splines.spectrum(length, smoothness)
            lam = settings.FALLBACK_NOISE**2 * float((image**2).sum()) / max(count, 1) or 1.0
            assumed = f", with noise of {settings.FALLBACK_NOISE:.0%} of the signal"
        families = Families(splines, bounds, length, smoothness)
        return families.smooth(Evidence(data, False, lam, variance)), (
            f"Only {count} independent reading(s) cannot show what kind of source this is, which "
            f"takes {tuning.FEW_PLACES}. So the prior falls back to a Matérn field of mean zero, "
            f"length {length:.3g} and smoothness {smoothness}{assumed}. Add readings, or give "
            '`sigma`, and `length`, `smoothness` and `lam` with `penalty` = "matern".'
        )

    def _finish(
        self, data_set: DataSet, chosen: Candidate, options: Options
    ) -> tuple[Floats, Minimiser]:
        """The whole source on the mesh, and the same less its balance as a minimiser."""
        problem, splines, posterior = self._problem, self._splines, chosen.posterior
        data = posterior.evidence.data
        reason = f"the prior was fitted to {len(data.Y)} combinations of the readings"
        is_exact = splines.is_complete and not data.rest_count
        if is_exact or options.is_bounded or chosen.length is None:
            source, error = splines.prolong(chosen.answer), chosen.clipped
            if not splines.is_complete:
                reason += f", and the source is a sum of {splines.size:,} splines"
        else:
            kriging = Kriging(problem, splines, chosen)
            source, _, error = kriging.solve(data_set.data, options.tolerance, self._progress)
            reason += ", and conjugate gradients finished the answer on the mesh"
        equation = problem.equation
        f = equation.balanced((source - equation.balance)[None])
        states = problem.states(f)
        return f[0] + equation.balance, Minimiser(
            "sketch",
            reason,
            lambda: f[0],
            problem.read(states)[0],
            error,
            states[0],
            modes=len(data.Y),
            effective_dofs=posterior.effective_dofs - len(data.balances) + len(problem.free_terms),
        )


_SHORT = Finding(
    "detail",
    f"the readings hold more detail than the {settings.SKETCH_MODES[1]} combinations of them to "
    "which a prior is fitted. The rest was taken for noise, so the source may be too smooth. "
    'Compare with `penalty` = "l2".',
)


def _whole(smoothness: float | None) -> int | None:
    most = settings.SMOOTHNESSES[-1]
    if smoothness is not None and smoothness not in range(1, most + 1):
        raise InputError(
            f"`smoothness` is {smoothness:g}, but counts the backward-Euler steps in the prior's "
            f"covariance. Give a whole number from 1 to {most}: Matérn's ν + dimension/2.",
            "solve.smoothness",
        )
    return None if smoothness is None else int(smoothness)
