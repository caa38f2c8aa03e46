"""The rule "auto": the λ of least expected error in the source, if its residuals look like noise.

The expected error is that of `picard`. Its minimum smooths more than the best prediction of the
readings would, and with precise readings that can leave a sharp feature in the residuals. λ is then
lowered until they show no pattern, but not below the λ that predicts best. A pattern that survives
even there is not the smoothing's, and the diagnostics warn of it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.findings import Finding
from fxpod.inversion.curves import Curve, Facts
from fxpod.inversion.galerkin import ReducedPath
from fxpod.inversion.picard import Posterior
from fxpod.inversion.rules import Rule, lowest
from fxpod.inversion.search import Choice, choose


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

    def score(curve: Curve, facts: Facts) -> Floats:
        return Posterior(path.picard(), facts).expected_error(curve.lam)

    reason = "It has the least expected error in the source, judging by the data's Picard plot."
    failure = "the expected error has no minimum"
    rule = Rule(score, lowest, "expected error", reason, (failure, failure), needs_trace=True)
    choice = choose(
        replace(rule, margin=tuning.EXTRAPOLATION), path, facts, start, facts.norm_squared
    )
    posterior = Posterior(path.picard(), facts)
    choice = replace(choice, noise=posterior.noise)
    if posterior.evidence < tuning.LEAST_EVIDENCE:
        message = (
            "the readings cannot be told from noise, so the source may be anything small. Check "
            "that they are the right column, and that the sensors can see the source."
        )
        finding = Finding("signal", message, "the readings look like noise alone")
        return replace(choice, findings=(*choice.findings, finding))
    if choice.findings:  # At the lower end the fit is exact, which is no reason for doubt.
        exact = posterior.noise < tuning.LEAST_ERROR * facts.noise_ceiling
        return (
            replace(choice, findings=(replace(choice.findings[0], doubt=None),))
            if exact
            else choice
        )

    steps = choice.lam * 10 ** -np.arange(
        0, np.log10(tuning.MOST_LOWERING), 2 / tuning.LAMBDAS_A_DECADE
    )
    least, lam = posterior.best_for_prediction(steps), choice.lam
    for lam in steps[steps >= least].tolist():
        if pattern(path.misfit(lam), posterior.noise) <= tuning.NO_PATTERN:
            break
    if lam == choice.lam:
        return choice
    reason += (
        f" It was then lowered {choice.lam / lam:.2g}-fold, since the residuals showed structure."
    )
    return replace(choice, lam=lam, reason=reason)
