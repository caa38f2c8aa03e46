"""Fits that leave readings out: wild ones, to be robust, or each fold in turn, to be scored.

The robust fit is iteratively reweighted least squares with weights of zero or one. It fits, sets
aside the readings whose residuals stand out, and fits the rest again, until the same ones stand
out twice. Each round judges all readings, so one that a wild neighbour had misled comes back.
Few readings hide their wild ones from a fit, and are put to the test of `screening` instead.
"""

from dataclasses import dataclass, replace

import numpy as np

from fxpod import tuning
from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.findings import Finding
from fxpod.inputs import given
from fxpod.inversion import diagnostics, screening
from fxpod.inversion.fit import DataSet
from fxpod.inversion.solution import Solution
from fxpod.result import Result
from fxpod.setting import Request, Setting


@dataclass(frozen=True)
class _Fit:
    """A solution from some readings, with its residuals at all of them."""

    kept: Bools
    setting: Setting
    data_set: DataSet
    solution: Solution
    residuals: Floats

    @classmethod
    def of(cls, whole: Setting, readings: Floats, kept: Bools, request: Request) -> "_Fit":
        setting = whole.only(kept)
        data_set, solution = setting.solve(readings[kept], request)
        part, minimiser = setting.problem, solution.minimiser
        state = part.effect(minimiser.source(), minimiser.state)
        predicted = whole.problem.readings_of(state, part.free_coefficients(readings[kept], state))
        return cls(kept, setting, data_set, solution, readings - predicted)


def _without(whole: Setting, wild: Ints) -> Bools:
    """The mask of the other rows. The two rows of a complex reading go together."""
    return ~np.isin(np.arange(whole.problem.count) % whole.sensors, wild % whole.sensors)


def robust_result(whole: Setting, readings: Floats, request: Request) -> Result:
    """The result without the wild readings, which it lists as its outliers. Collective.

    Args:
        whole: The setting of all readings.
        readings: Their values.
        request: How to solve.
    """
    problem, since = whole.problem, whole.problem.tally.solves
    kept, tried = np.ones(problem.count, dtype=bool), set()
    if is_screened := screening.serves(problem):
        kept = _without(whole, np.array(screening.wild_readings(problem, readings), dtype=int))
    for _ in range(tuning.OUTLIER_ROUNDS):
        fit = _Fit.of(whole, readings, kept, request if is_screened else request.bare())
        tried.add(kept.tobytes())
        if is_screened:
            break
        weighted = fit.residuals * np.sqrt(problem.noise.weights)
        # A fit would shrink the residual of a reading that it lacks by one minus its leverage.
        leverage = (fit.solution.effective_dofs or 0.0) / kept.sum()
        weighted[~kept] *= max(1 - leverage, 0.0)
        wild = diagnostics.outliers(problem.observation.positions, weighted, readings[kept])
        kept = _without(whole, wild)
        if kept.tobytes() in tried:
            break
    if request.options.uncertainty and not is_screened:
        fit = _Fit.of(whole, readings, fit.kept, request)
    aside, solution = np.flatnonzero(~fit.kept), fit.solution
    if len(aside) > tuning.MOST_SET_ASIDE * problem.count or kept.tobytes() not in tried:
        message = (
            f"{len(aside) / problem.count:.0%} of the readings were set aside, and more may be "
            "wild. Check the model, and whether the table mixes readings of two kinds."
        )
        doubt = Finding("wild", message, "too many readings are wild")
        solution = replace(solution, findings=(*solution.findings, doubt))
    return replace(
        fit.setting.result(fit.data_set, solution, request.options, since),
        **whole.by_sensor(readings, fit.residuals, aside[np.argsort(-abs(fit.residuals[aside]))]),
        set_aside=given.frozen(aside[aside < whole.sensors]),
    )


def held_out_rms(whole: Setting, readings: Floats, used: Bools, request: Request) -> float:
    """The root mean square by which fits miss the readings that they lack. Collective.

    The places are dealt at random into folds, so that repeats cannot vouch for each other. Each
    fit makes its own choice of λ and of the prior.

    Args:
        whole: The setting of all readings.
        readings: Their values.
        used: Those that take part.
        request: How to solve, with the number of folds.
    """
    positions, count = whole.problem.observation.positions[used], request.options.folds or 0
    if not positions.shape[1]:
        positions = (np.flatnonzero(used)[:, None] % whole.sensors).astype(float)
    places = np.unique(positions, axis=0, return_inverse=True)[1]
    if count > places.max() + 1:
        raise InputError(
            f"{count:,} folds need as many places, and the readings are at {places.max() + 1:,}. "
            "Use fewer folds.",
            "solve.folds",
        )
    folds, misses = np.full(len(used), -1), np.zeros(len(used))
    folds[used] = np.random.default_rng(0).permutation(places.max() + 1)[places] % count
    for fold in range(count):
        whole.shared.progress(f"fold {fold + 1} of {count}")
        out = folds == fold
        try:
            misses[out] = _Fit.of(whole, readings, used & ~out, request.bare()).residuals[out]
        except InputError as error:
            raise InputError(
                f"without the readings of fold {fold + 1}, {error} Or remove `folds`.",
                "solve.folds",
            ) from None
    return float(np.sqrt(np.mean(misses[used] ** 2)))
