"""The search for λ, which serves every rule and every route.

It is a fixed-point iteration in log λ: visit a λ, let the rule pick from the part of the curve that
is now known, and go there, until the pick is a λ that has been visited.
"""

from dataclasses import dataclass

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.findings import Finding
from fxpod.inversion.curves import Curve, Facts, Path
from fxpod.inversion.rules import Rule

_DECADE = np.log(10)


@dataclass(frozen=True)
class Choice:
    """A value of λ, why it was chosen, and the evidence.

    Attributes:
        lam: λ.
        reason: Why, in a sentence or two.
        findings: What is wrong with it.
        curve: The curve that the rule saw.
        score: The rule's score along it.
        label: The score's name.
        noise: The standard deviation of a reading of unit weight, if the rule estimated it.
    """

    lam: float
    reason: str
    findings: tuple[Finding, ...] = ()
    curve: Curve | None = None
    score: Floats | None = None
    label: str = ""
    noise: float | None = None


def limits(path: Path, unit: float) -> tuple[float, float]:
    """The range of λ. It follows ‖F‖² by whole decades of the unit, to be alike on any ranks."""
    scale = unit * 10 ** np.rint(np.log10((path.norm_squared or unit) / unit))
    return scale * tuning.LAMBDA_RANGE[0], scale * tuning.LAMBDA_RANGE[1]


def choose(rule: Rule, path: Path, facts: Facts, start: float, unit: float) -> Choice:
    """Find the λ that a rule picks. Collective.

    Args:
        rule: The rule.
        path: The minimiser as a function of λ.
        facts: What else the rule may know.
        start: The first λ to visit.
        unit: A number with the unit of λ, from which it is rounded.
    """
    step = _DECADE / path.per_decade if path.per_decade and rule.rounds else 0.0

    def rounded(t: float) -> float:
        return float(np.log(unit) + step * np.rint((t - np.log(unit)) / step)) if step else t

    visited: list[float] = []
    waiting = [rounded(np.log(start * factor)) for factor in rule.survey or (1.0,)]
    while waiting:
        for t in dict.fromkeys(waiting):
            path.visit(float(np.exp(t)), rule.needs_trace)
        visited += waiting
        low, high = limits(path, unit)
        curve = path.curve(low, high, rule.margin)
        with np.errstate(divide="ignore", invalid="ignore"):
            score = np.nan_to_num(rule.score(curve, facts), nan=np.inf, posinf=np.inf)
        known = np.log(curve.lam)
        found = rule.pick(known, score)
        if np.isfinite(found):  # The optimum is within what is known.
            best = found
        elif rule.survey or not path.per_decade:  # All is known, so there is none.
            best = known[0] if found < 0 else known[-1]
        elif len(known) == 1:  # One point shows no direction.
            best = known[0] + (_DECADE if known[0] < np.log(10 * low) else -_DECADE)
        elif found < 0:  # It is beyond what is known, so go at least a decade that way.
            best = min(min(visited) - _DECADE, known[0])
        else:
            best = max(max(visited) + _DECADE, known[-1])
        best = float(np.clip(rounded(best), np.log(low), np.log(high)))
        nearest = min(visited, key=lambda t: abs(t - best))
        if abs(nearest - best) < 1e-3 or len(visited) > tuning.MOST_VISITS:
            best = nearest if path.per_decade else best
        reached = abs(nearest - best) <= (path.reach if rule.rounds and np.isfinite(found) else 0)
        waiting = [best] if path.per_decade and not reached else []
    lam = float(np.exp(best))
    if np.isfinite(found):
        return Choice(lam, rule.reason, (), curve, score, rule.label)
    return Choice(lam, *_no_optimum(rule, lam, found), curve, score, rule.label)


def _no_optimum(rule: Rule, lam: float, side: float) -> tuple[str, tuple[Finding]]:
    """The reason and the warning for a λ at the end of the range.

    Args:
        rule: The rule that found no optimum.
        lam: That end.
        side: Negative for the lower end, and positive for the upper.
    """
    end, hint = (
        ("lower", "The readings may be free of noise, or the model unable to fit them")
        if side < 0
        else (
            "upper",
            "The readings may be mostly noise or too few, or the model unable to fit them",
        )
    )
    failure = rule.failures[int(side > 0)]
    message = (
        f"{failure}, so λ = {lam:.3g} is only the {end} end of the range searched. {hint}. "
        "Check them, or give `lam`."
    )
    reason = f"It is the {end} end of the range searched, not an optimum: {failure}."
    return reason, (Finding("lambda", message, "the rule found no best λ"),)
