"""The classical rules for λ: each is a score along the curve, and a way to pick from it.

With n readings at distinct places, the misfit r and ν effective degrees of freedom:

| Rule              | Score                                        | Pick            |
| ----------------- | -------------------------------------------- | --------------- |
| "gcv"             | r² / (1 − ν/n)², generalised cross-validation | Its minimum     |
| "discrepancy"     | r / σ, Morozov's principle                   | Where it is one |
| "self-consistent" | λ over the λ that balances bias and variance | Where it is one |
| "lcurve"          | The curvature of log ‖f‖ against log r       | Its maximum     |
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.inversion.curves import Curve, Facts


def _gcv(curve: Curve, facts: Facts) -> Floats:
    left = 1 - curve.effective_dofs / facts.places
    sound = left > 1e-4
    scores = (curve.misfit / left) ** 2
    # As the fit comes to interpolate, the score levels off, and then is 0/0.
    return np.where(sound, scores, scores[sound][0] if sound.any() else np.inf)


def _discrepancy(curve: Curve, facts: Facts) -> Floats:
    assert facts.noise is not None
    return np.sqrt(curve.misfit**2 + facts.scatter) / facts.noise


def _self_consistency(curve: Curve, facts: Facts) -> Floats:
    return curve.lam / facts.balanced(curve.misfit / curve.norm)


def _curvature(curve: Curve, facts: Facts) -> Floats:
    if len(curve.lam) < 2:
        return np.zeros(len(curve.lam))
    t = np.log(curve.lam)
    dx, dy = np.gradient(np.log([curve.misfit, curve.norm]), t, axis=1)
    speed = np.hypot(dx, dy)
    bend = (dx * np.gradient(dy, t) - dy * np.gradient(dx, t)) / speed**3
    # A bend is not the corner where the curve stands still, or the fit is all or nothing.
    interpolates = tuning.DOF_INFLATION * curve.effective_dofs >= facts.places
    fits = ~interpolates & (curve.misfit < 0.99 * curve.misfit.max())
    return np.where((speed > 1e-3) & fits, bend, 0.0)


def lowest(t: Floats, score: Floats) -> float:
    """Where the score is least, or ±inf if that is at an end or on a plateau that reaches it."""
    best = int(np.argmin(score))
    level = score[best] + 1e-8 * abs(score[best])
    if score[-1] <= level or score[0] <= level:
        return np.inf if score[-1] <= level else -np.inf
    near = slice(best - 1, best + 2)
    # A wide bracket is halved before a parabola is trusted, on its more promising side first.
    wide = [k for k in (best - 1, best + 1) if abs(t[k] - t[best]) > np.log(tuning.WIDE_BRACKET)]
    if wide:
        return float(t[best] + t[min(wide, key=lambda k: score[k])]) / 2
    if not np.isfinite(score[near]).all():
        return float(t[best])
    slopes = np.diff(score[near]) / np.diff(t[near])  # The parabola's slope is linear.
    return float(np.interp(0, slopes, (t[near][1:] + t[near][:-1]) / 2))


def _corner(t: Floats, score: Floats) -> float:
    return lowest(t, -score) if score.max() > 0 else np.inf if len(t) < 3 else -np.inf


def _crossing(t: Floats, score: Floats) -> float:
    """Where the score last rises through one, or ±inf for the side on which it would."""
    rises = np.flatnonzero((score[:-1] <= 1) & (score[1:] > 1))
    if not len(rises):
        return -np.inf if score[0] > 1 else np.inf
    near = slice(rises[-1], rises[-1] + 2)
    return float(np.interp(0, np.log(score[near]), t[near]))


@dataclass(frozen=True)
class Rule:
    """A score along the curve, and how to pick log λ from it.

    Attributes:
        score: The score at each λ of a curve.
        pick: Gives log λ from log λ and the score, or ±inf for the side beyond which it lies.
        label: The score's name.
        reason: Why the pick is a good λ.
        failures: What it means that the pick is below the range, and that it is above.
        needs_trace: Whether the score needs the effective degrees of freedom.
        survey: Factors of the first guess to visit, for a rule that must see the whole curve.
        rounds: Whether the pick is a flat minimum, which round-off could move.
        margin: The factor below the least λ visited down to which the score may be read.
    """

    score: Callable[[Curve, Facts], Floats]
    pick: Callable[[Floats, Floats], float]
    label: str
    reason: str
    failures: tuple[str, str]
    needs_trace: bool = False
    survey: tuple[float, ...] = ()
    rounds: bool = True
    margin: float = 3.2


def predictive_risk(noise: float) -> Rule:
    """Mallows's Cp, r² + 2σ²ν/n, with ν inflated. It serves where the answer is not linear.

    Unlike cross-validation it knows the noise, and so cannot mistake a signal for that.
    """

    def score(curve: Curve, facts: Facts) -> Floats:
        dofs = tuning.DOF_INFLATION * curve.effective_dofs
        return curve.misfit**2 + 2 * noise**2 * dofs / facts.count

    reason = "It has the least predictive risk (Mallows's Cp), for the noise that the data show."
    failure = "the predictive risk has no minimum"
    return Rule(score, lowest, "predictive risk", reason, (failure, failure), needs_trace=True)


RULES = {
    "gcv": Rule(
        _gcv,
        lowest,
        "GCV score",
        "It best predicts readings left out, by generalised cross-validation.",
        ("the GCV score has no minimum",) * 2,
        needs_trace=True,
    ),
    "discrepancy": Rule(
        _discrepancy,
        _crossing,
        "misfit / sigma",
        "It makes the residuals as large as the stated noise.",
        (
            "no λ makes the residuals as small as sigma",
            "no λ makes the residuals as large as sigma",
        ),
        rounds=False,
    ),
    "self-consistent": Rule(
        _self_consistency,
        _crossing,
        "λ / balanced λ",
        "It balances bias and variance for the noise and the source that it finds.",
        ("the self-consistent rule has no root",) * 2,
        rounds=False,
    ),
    "lcurve": Rule(
        _curvature,
        _corner,
        "curvature",
        "It lies at the corner of the L-curve.",
        ("the L-curve has no corner",) * 2,
        survey=tuple(10 ** np.arange(4, -3.1, -0.5)),
    ),
}
