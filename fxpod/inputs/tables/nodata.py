"""Finding the numbers that stand for no value, such as -9999, whatever they are.

A code gives itself away by lying far from the rest of its column, or by being repeated exactly
where the readings around it are unlike it. Repetition alone shows nothing: it is also the mark of
rounding, of symmetry, of a saturated sensor and of a Dirichlet edge.
"""

import re
from functools import cached_property
from itertools import product

import numpy as np

from fxpod.arrays import Bools, Floats, Ints
from fxpod.z_curves import ZCurves

_MOST_CODES = 3  # At each end of a column: surveys have one for each reason that a value is absent.
_SAMPLE = 20_000  # The sensors whose neighbours are compared, which bounds the cost.
_NINES = re.compile(r"-99+(\.(9+|25))?|999+(\.9+)?")
_SIGN_CODES = (-1, -9, -99)  # They mark gaps in a quantity that cannot be negative.
_INTEGER_LIMITS = {-(2**15), 1 - 2**15, 2**15 - 1, 2**16 - 1, -(2**31), 1 - 2**31, 2**31 - 1}


class Places:
    """Where the readings were taken: which are neighbours, and which are outermost."""

    def __init__(self, points: Floats) -> None:
        self._all = points

    @cached_property
    def _sample(self) -> tuple[Ints, Floats]:
        """Some of the rows, and their places in a unit box. With no places, their order serves."""
        count = len(self._all)
        rows = np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False)
        points = self._all[rows]
        points = points[:, points.min(axis=0) < points.max(axis=0)]
        points = points if points.size else rows[:, None].astype(float)
        points = points / np.abs(points).max(initial=1e-300)
        return rows, (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1)

    @cached_property
    def pairs(self) -> Ints:
        """Two rows of indices: sensors, and their nearest neighbours."""
        rows, points = self._sample
        nearest, found = ZCurves(points).nearest(np.arange(len(rows)), 2 * points.shape[1])
        return np.stack([rows[found.nonzero()[0]], rows[nearest[found]]])

    @cached_property
    def _faces(self) -> Floats:
        """The planes n·x + d = 0 of the convex hull, as rows (n, d)."""
        from scipy.spatial import ConvexHull

        points = self._sample[1]
        count, axes = points.shape
        if axes == 1 or count <= axes + 1:
            return np.c_[np.r_[-np.eye(axes), np.eye(axes)], np.repeat([0, -1], axes)]
        return ConvexHull(points, qhull_options="QJ").equations

    def outermost(self, chosen: Bools) -> bool:
        """Whether half of these sensors or more lie on the hull of all, as on a domain's edge."""
        rows, points = self._sample
        some = points[chosen[rows]][:200]
        depth = -(some @ self._faces[:, :-1].T + self._faces[:, -1]).max(axis=1)
        return len(some) > 0 and bool(np.mean(depth < 1e-3) >= 0.5)


def suspect_codes(column: Floats, places: Places | None = None) -> list[float]:
    """The values in a column that may stand for no value.

    Args:
        column: The numbers, with NaN where one is known to be missing.
        places: Given for readings, which vary smoothly from place to place. Coordinates and
            errors need not, and may well gather at a few values, so more is asked of their codes.
    """
    if len(column) > _SAMPLE and _is_plain(column, readings=places is not None):
        return []
    values, counts = np.unique(column, return_counts=True)
    if len(values) and np.isnan(values[-1]):
        values, counts = values[:-1], counts[:-1]
    if len(values) < 2:
        return [value for value in values.tolist() if _is_customary(value)]
    with np.errstate(over="ignore", invalid="ignore"):  # A code may be the largest double.
        codes = _far(column, values, counts, places)
        if places is None:
            return codes
        if codes:
            rest = ~np.isin(values, codes)
            values, counts = values[rest], counts[rest]
            column = np.where(np.isin(column, codes), np.nan, column)
        return sorted(codes + _misplaced(column, values, counts, places))


def _is_plain(column: Floats, readings: bool) -> bool:
    """Whether a sample clears a long column, which saves sorting it."""
    values, counts = np.unique(column[:: len(column) // _SAMPLE], return_counts=True)
    inner = values[~np.isnan(values)][_MOST_CODES:-_MOST_CODES]
    low, high = np.fmin.reduce(column), np.fmax.reduce(column)
    if not len(inner) or (readings and (counts.max() > 2 or low in _SIGN_CODES)):
        return False
    return bool(max(inner[0] - low, high - inner[-1]) <= inner[-1] - inner[0])


def _is_customary(value: float) -> bool:
    """Whether a number is a run of nines, or the limit of a type."""
    return abs(value) >= 1e30 or value in _INTEGER_LIMITS or bool(_NINES.fullmatch(f"{value:.7g}"))


def _far(column: Floats, values: Floats, counts: Ints, places: Places | None) -> list[float]:
    """The most of a column's sorted, distinct values that lie off its ends, far from the rest.

    The gap is measured by the range of the rest. The more a value looks like a code, the smaller
    the gap that it needs.
    """

    def is_far(i: int, rest: Floats) -> bool:
        value, spread = float(values[i]), rest[-1] - rest[0]
        gap = max(rest[0] - value, value - rest[-1])
        if not gap > spread:
            return False
        if _is_customary(value):
            return abs(value) < 1e30 or gap > 1e3 * np.abs(rest[[0, -1]]).max()
        # Next to a Dirichlet edge, a boundary layer may be steep.
        walled = places is not None and value >= 0 and places.outermost(column == value)
        if walled and (value == 0 or gap < 100 * spread):
            return False
        short = value.is_integer() or (
            counts[i] > 1 and abs(value) > 1 and round(value, 2) == value
        )
        repeated = counts[i] > 2 * np.median(counts[:1000])
        if len(rest) < 5 or np.diff(rest).max() > spread / 2:
            # A few levels, or the flank of a peak, tell little of how far the next value may be.
            size = np.abs(rest[[0, -1]]).max()
            return (repeated or short) and abs(value) > 1 and gap > 100 * size > 0
        if places is not None and ((short and repeated) or value in (0, -1, -9, 99, 99.9, 99.99)):
            return gap > 3 * spread
        return gap > (10 if short else 100 if counts[i] > 1 else 1000) * spread

    count = len(values)
    for low, high in sorted(product(range(_MOST_CODES + 1), repeat=2), key=sum, reverse=True):
        ends = [*reversed(range(low)), *range(count - high, count)]
        if low + high < count and all(is_far(i, values[low : count - high]) for i in ends):
            return sorted(values[ends].tolist())
    return []


def _misplaced(column: Floats, values: Floats, counts: Ints, places: Places) -> list[float]:
    """Codes near or among the readings, given the column and its distinct values with counts."""
    if len(values) < 5:
        return []
    steps = np.diff(values)
    codes = values[:1].tolist() if values[0] in _SIGN_CODES and values[1] >= 0 else []
    codes = codes if codes and steps[0] > 3 * np.median(steps) else []
    repeated = np.flatnonzero(counts > 1)
    commonest = repeated[np.argsort(-counts[repeated], kind="stable")[:_MOST_CODES]]
    fractional = 2 * np.count_nonzero(values[:1000] % 1) > len(values[:1000])
    for i in np.unique(np.r_[commonest, repeated[:1], repeated[-1:]]):
        value = float(values[i])
        beside = np.r_[counts[max(i - 3, 0) : i], counts[i + 1 : i + 4]]
        # Among readings that are as round as itself, a value needs stronger evidence.
        telling = value in (0, -1) or _is_customary(value) or (fractional and value.is_integer())
        piled = counts[i] > (2 * np.median(beside) if telling else 4 * beside.max())
        # How far it lies off an end, in the largest step between the other values.
        end = 0 if i == 0 else -1
        off = 0.0 if 0 < i < len(steps) else steps[end] / np.delete(steps, end).max()
        if value in codes or not (piled or (telling and off > 3)):
            continue
        border, ordinary = _steps(column, value, places)
        if len(border) and len(ordinary) >= 10:
            usual = max(np.quantile(ordinary, 0.9 if telling else 1), steps.min())
            jumps = bool(np.median(border) > 2 * usual)
        else:  # Too few readings are left side by side to show their usual step.
            jumps = bool(telling and off > 1 and counts[i] > 10 * beside.max())
        if (_is_customary(value) and counts[i] >= 3 * beside.max()) or (
            jumps and not places.outermost(column == value)
        ):
            codes.append(value)
    return codes


def _steps(column: Floats, value: float, places: Places) -> tuple[Floats, Floats]:
    """The steps between neighbours of which one has this value, and of which neither has."""
    ends = column[places.pairs]
    steps, marked = np.abs(ends[0] - ends[1]), (ends == value).sum(axis=0)
    known = ~np.isnan(steps)
    return steps[known & (marked == 1)], steps[known & (marked == 0)]
