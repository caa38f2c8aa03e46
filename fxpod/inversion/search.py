"""The search for λ, which serves every rule and every method."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fxpod.arrays import Floats
from fxpod.inversion.answer import Answer
from fxpod.inversion.rules import Curve, Facts, Rule

_RANGE = np.log([1e-14, 1e4])  # Times the unit. Below it, round-off outweighs the penalty.
_DECADE = np.log(10)
_MOST_VISITS = 60


class Path(Protocol):
    """The minimiser for one data set, as a function of λ that is explored step by step.

    Attributes:
        per_decade: λ is rounded to this many values a decade, or not at all if it is zero.
        reach: How far in log λ the curve is accurate from a visit.
    """

    per_decade: int
    reach: float

    def visit(self, lam: float, freedom: bool) -> None:
        """Make the curve accurate at this λ, with its degrees of freedom if asked."""

    def curve(self, low: float, high: float) -> Curve:
        """The part of the curve between these limits that the visits have made trustworthy."""

    def drift(self, lam: float) -> float | None:
        """The norm of λ df/dλ, or None if the source is not smooth in λ."""

    def answer(self, lam: float, freedom: bool) -> Answer:
        """The minimiser at this λ, with its degrees of freedom if asked."""


@dataclass(frozen=True)
class Choice:
    """A value of λ, why it was chosen, and the evidence.

    Attributes:
        noise: The noise's standard deviation, if the rule saw it at a λ with less bias.
    """

    lam: float
    reason: str
    warning: str | None = None
    curve: Curve | None = None
    score: Floats | None = None
    label: str = ""
    noise: float | None = None


def choose(rule: Rule, path: Path, facts: Facts, start: float, unit: float) -> Choice:
    """Visit the λ that the rule picks from the curve so far, until it picks one again. Collective.

    Args:
        rule: The rule.
        path: The minimiser as a function of λ.
        facts: What else the rule may know.
        start: The first λ to visit.
        unit: The range of the search and its rounding are relative to this.
    """
    low, high = np.log(unit) + _RANGE
    step = _DECADE / path.per_decade if path.per_decade and rule.rounds else 0.0

    def rounded(t: float) -> float:
        return float(np.clip(high + step * np.rint((t - high) / step) if step else t, low, high))

    visited: list[float] = []
    waiting = [rounded(np.log(start * factor)) for factor in rule.survey or (1.0,)]
    while waiting:
        for t in dict.fromkeys(waiting):
            path.visit(np.exp(t), rule.freedom)
        visited += waiting
        curve = path.curve(np.exp(low), np.exp(high))
        with np.errstate(divide="ignore", invalid="ignore"):
            score = np.nan_to_num(rule.score(curve, facts), nan=np.inf, posinf=np.inf)
        known = np.log(curve.lam)
        found = rule.pick(known, score)
        if np.isfinite(found):
            best = rounded(found)
        elif rule.survey or not path.per_decade:
            best = known[0] if found < 0 else known[-1]
        elif len(known) == 1:  # One point shows no direction.
            best = rounded(known[0] + (_DECADE if known[0] < low + _DECADE else -_DECADE))
        else:
            best = rounded(min(visited) - _DECADE if found < 0 else max(visited) + _DECADE)
        nearest = min(visited, key=lambda t: abs(t - best))
        if abs(nearest - best) < 1e-3 or len(visited) > _MOST_VISITS:
            best = nearest
        reached = abs(nearest - best) <= (path.reach if rule.rounds else 0)
        waiting = [best] if path.per_decade and not reached else []
    lam = float(np.exp(best))
    if not np.isfinite(found):
        return Choice(lam, *_no_optimum(rule, lam, found), curve, score, rule.label)
    reason, noise = rule.reason, None
    if rule.steadies and (steady := _steadiest(path, lam)) > lam:
        reason += f" It was then raised {steady / lam:.2g}-fold, to where the source is steadiest."
        at = np.argmin(score)
        squares = curve.misfit[at] ** 2 + facts.scatter
        noise = float(np.sqrt(squares / (1 - curve.freedom[at] / facts.count)))
        lam = steady
    return Choice(lam, reason, None, curve, score, rule.label, noise)


def _steadiest(path: Path, lam: float) -> float:
    """Raise λ up to tenfold, while the source's drift falls faster than λ^(-1/5).

    The λ that best predicts readings leaves too much noise in a smooth source. The drift is mostly
    that noise while it falls fast, and mostly bias once it does not: quasi-optimality.
    """
    drift = path.drift(lam)
    for _ in range(4):
        higher = lam * 10**0.25
        following = drift and path.drift(higher)
        if not drift or not following or following * 10**0.05 >= drift:
            break
        lam, drift = higher, following
    return lam


def _no_optimum(rule: Rule, lam: float, side: float) -> tuple[str, str]:
    """The reason and the warning for a λ at the lower or the upper end of the range."""
    end, hint = (
        ("lower", "The readings may be free of noise, or the model unable to fit them")
        if side < 0
        else ("upper", "The readings may be mostly noise, or too few")
    )
    return (
        f"It is the {end} end of the range searched, not an optimum: {rule.failure}.",
        f"{rule.failure}, so λ = {lam:.3g} is only the {end} end of the range searched. {hint}. "
        "Check them, or give solve.lambda.",
    )
