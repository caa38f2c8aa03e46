"""The rule "auto": the λ of least expected error in the source, if its residuals look like noise.

The expected error is that of `picard`. Its minimum smooths more than the best prediction of the
readings would, and with precise readings that can leave a sharp feature in the residuals. λ is then
lowered until they show no pattern, but not far below the λ that predicts best. A pattern that
survives there is not the smoothing's, and the diagnostics warn of it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.findings import Finding
from fxpod.inversion.curves import Curve, Facts
from fxpod.inversion.galerkin import ReducedPath
from fxpod.inversion.picard import LikelyHypotheses
from fxpod.inversion.rules import Rule, lowest
from fxpod.inversion.search import Choice, choose
from fxpod.parallel import total
from fxpod.parts.bounds import Bounds


def automatic(
    path: ReducedPath, facts: Facts, start: float, pattern: Callable[[Floats, float], float]
) -> Choice:
    """Choose λ for a quadratic penalty. Collective.

    Args:
        path: The minimiser as a function of λ.
        facts: What else is known.
        start: The first λ to visit.
        pattern: For a misfit y − F f and a noise level, the significance of its pattern.
    """
    posteriors: list[LikelyHypotheses] = []

    def score(curve: Curve, facts: Facts) -> Floats:
        posteriors[:] = [LikelyHypotheses(path.picard(), facts)]
        return posteriors[0].expected_error(curve.lam)

    reason = "It has the least expected error in the source, judging by the data's Picard plot."
    failure = "the expected error has no minimum"
    rule = Rule(score, lowest, "expected error", reason, (failure, failure), needs_trace=True)
    choice = choose(
        replace(rule, margin=tuning.EXTRAPOLATION), path, facts, start, facts.norm_squared
    )
    (posterior,) = posteriors
    choice = replace(choice, noise=posterior.noise)
    if posterior.evidence < tuning.LEAST_EVIDENCE and facts.places >= tuning.FEW_PLACES:
        message = (
            "this model cannot tell the readings from noise, so the answer says little. Check that "
            "they are the right column, that the sensors are not too few or too far apart for the "
            "reach of a source, and that the model is right."
        )
        finding = Finding("signal", message, "the model cannot tell the readings from noise")
        return replace(choice, findings=(*choice.findings, finding))
    if choice.findings:  # At the lower end the fit is exact, which is no reason for doubt.
        exact = posterior.noise < tuning.LEAST_ERROR * facts.noise_ceiling
        return (
            replace(choice, findings=(replace(choice.findings[0], doubt=None),))
            if exact
            else choice
        )

    steps = choice.lam * 10 ** -np.arange(0, np.log10(tuning.MOST_LOWERING), 1 / 8)
    for lam in steps.tolist():
        if pattern(path.misfit(lam), posterior.noise) <= tuning.NO_PATTERN:
            break
        if path.per_decade:  # The space may have grown, and know more of the spectrum.
            posterior = LikelyHypotheses(path.picard(), facts)
        if lam * tuning.PAST_PREDICTION <= posterior.best_for_prediction(steps):
            break
    if lam == choice.lam:
        return choice
    reason += (
        f" It was then lowered {choice.lam / lam:.2g}-fold, since the residuals showed structure."
    )
    return replace(choice, lam=lam, reason=reason)


def within_bounds(choice: Choice, bounds: Bounds, source: Floats) -> Choice:
    """Adapt to bounds the λ that was chosen without them. Collective.

    Where a bound holds, the noise cannot move the answer. The variance that λ has to damp falls in
    proportion, and so does λ. A search would cost a Newton iteration for each λ, and gain little.

    Args:
        choice: The choice without the bounds.
        bounds: The bounds.
        source: The answer without them.
    """
    sources = bounds.sources
    inactive, whole = total(
        sources.comm, [sources.lumped @ bounds.strictly_hold(source), sources.lumped.sum()]
    )
    factor = 10 ** (np.rint(8 * np.log10(max(inactive / whole, tuning.LEAST_INACTIVE))) / 8)
    if factor == 1:
        return choice
    reason = f"{choice.reason} The bounds hold part of the source, so it is {factor:.2g} of that."
    return replace(choice, lam=float(factor * choice.lam), reason=reason)
