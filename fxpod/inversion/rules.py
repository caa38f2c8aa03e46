"""The rules that choose λ: each is a score along a curve, and a way to pick from it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fxpod.arrays import Floats

_INFLATION = 1.4  # Counting each degree of freedom this much cures GCV's rare undersmoothing.
_BRACKET = 0.55 * np.log(10)


@dataclass(frozen=True)
class Curve:
    """How the minimiser depends on λ, at rising values of it.

    Attributes:
        lam: The values.
        misfit: The weighted root mean square of the residuals.
        norm: The root of the penalty.
        freedom: The trace of the influence matrix, or zeros where no rule asked for it.
    """

    lam: Floats
    misfit: Floats
    norm: Floats
    freedom: Floats


@dataclass(frozen=True)
class Facts:
    """What a rule may know besides the curve.

    Attributes:
        count: The number of readings.
        places: The number of distinct places among them.
        scatter: The part of the squared misfit that lies between readings at one place. The
            curve's misfit leaves it out.
        dimension: That of the domain.
        gain: About ‖F‖², which has the unit of λ.
        noise: The stated standard deviation of a reading of unit weight.
    """

    count: int
    places: int
    scatter: float
    dimension: int
    gain: float
    noise: float | None

    def balanced(self, ratio: Floats | float) -> Floats:
        """The λ at which theory balances bias and variance, for this σ/‖f‖."""
        unit = self.gain * (self.dimension * np.pi**2) ** 2  # One, for −Δ on the unit cube.
        return unit * (np.asarray(ratio) / np.sqrt(self.places * unit)) ** (
            8 / (4 + self.dimension)
        )

    @property
    def guess(self) -> float:
        """Where to start: the balanced λ for a few per cent of noise."""
        return float(self.balanced(0.05 * np.sqrt(self.gain)))


def _gcv(inflation: float) -> Callable[[Curve, Facts], Floats]:
    def score(curve: Curve, facts: Facts) -> Floats:
        left = 1 - inflation * curve.freedom / facts.places
        sound = left > 1e-4
        scores = (curve.misfit / left) ** 2
        # As the fit comes to interpolate, the plain score levels off, and then is 0/0.
        limit = scores[sound][0] if inflation == 1 and sound.any() else np.inf
        return np.where(sound, scores, limit)

    return score


def _discrepancy(curve: Curve, facts: Facts) -> Floats:
    assert facts.noise is not None
    return np.sqrt(curve.misfit**2 + facts.scatter) / facts.noise


def _self_consistency(curve: Curve, facts: Facts) -> Floats:
    return curve.lam / facts.balanced(curve.misfit / curve.norm)


def _curvature(curve: Curve, facts: Facts) -> Floats:
    t = np.log(curve.lam)
    dx, dy = np.gradient(np.log([curve.misfit, curve.norm]), t, axis=1)
    speed = np.hypot(dx, dy)
    bend = (dx * np.gradient(dy, t) - dy * np.gradient(dx, t)) / speed**3
    # A bend is not the corner where the curve stands still, or the fit is all or nothing.
    fits = (_INFLATION * curve.freedom < facts.places) & (curve.misfit < 0.99 * curve.misfit.max())
    return np.where((speed > 1e-3) & fits, bend, 0.0)


def _lowest(t: Floats, score: Floats) -> float:
    """Where the score is least, or ±inf if that is at an end or on a plateau that reaches it."""
    best = int(np.argmin(score))
    level = score[best] + 1e-9 * abs(score[best])
    if score[-1] <= level or score[0] <= level:
        return np.inf if score[-1] <= level else -np.inf
    near = slice(best - 1, best + 2)
    # A wide bracket is halved before a parabola is trusted, on its more promising side first.
    wide = [k for k in (best - 1, best + 1) if abs(t[k] - t[best]) > _BRACKET]
    if wide:
        return float(t[best] + t[min(wide, key=lambda k: score[k])]) / 2
    if not np.isfinite(score[near]).all():
        return float(t[best])
    slopes = np.diff(score[near]) / np.diff(t[near])  # The parabola's slope is linear.
    return float(np.interp(0, slopes, (t[near][1:] + t[near][:-1]) / 2))


def _corner(t: Floats, score: Floats) -> float:
    return _lowest(t, -score) if score.max() > 0 else np.inf if len(t) < 3 else -np.inf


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
        label: The score's name.
        reason: Why the pick is a good λ.
        failure: What it means that there is no pick.
        freedom: Whether the score needs the degrees of freedom.
        survey: Factors of the first guess to visit, for a rule that must see the whole curve.
        rounds: Whether the pick is a flat minimum, which round-off could move.
        steadies: Whether λ is then raised while that makes the source steadier.
    """

    score: Callable[[Curve, Facts], Floats]
    pick: Callable[[Floats, Floats], float]
    label: str
    reason: str
    failure: str
    freedom: bool = False
    survey: tuple[float, ...] = ()
    rounds: bool = True
    steadies: bool = False


_PREDICTS = "It best predicts readings left out, by generalised cross-validation"
RULES = {
    "auto": Rule(
        _gcv(_INFLATION),
        _lowest,
        "GCV score",
        f"{_PREDICTS} with the degrees of freedom counted {_INFLATION} times.",
        "the GCV score has no minimum",
        freedom=True,
        steadies=True,
    ),
    "gcv": Rule(
        _gcv(1.0), _lowest, "GCV score", f"{_PREDICTS}.", "the GCV score has no minimum", True
    ),
    "discrepancy": Rule(
        _discrepancy,
        _crossing,
        "misfit / sigma",
        "It makes the residuals as large as the stated noise.",
        "no λ makes the residuals as large as sigma",
        rounds=False,
    ),
    "self-consistent": Rule(
        _self_consistency,
        _crossing,
        "λ / balanced λ",
        "It balances bias and variance for the noise and the source that it finds.",
        "the self-consistent rule has no root",
        rounds=False,
    ),
    "lcurve": Rule(
        _curvature,
        _corner,
        "curvature",
        "It lies at the corner of the L-curve.",
        "the L-curve has no corner",
        survey=tuple(10 ** np.arange(4, -3.1, -0.5)),
    ),
}
