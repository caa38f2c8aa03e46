"""Finding the rows that sum up other rows, by their arithmetic rather than by their language.

A summary holds one statistic of the rows above it, or below it, in every column that is read. The
less its label sets it apart from those rows, the closer its numbers must agree.
"""

import re
import warnings
from collections import Counter
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from itertools import groupby

import numpy as np

from fxpod.arrays import Bools, Floats
from fxpod.inputs.cells import is_number

_LONGEST = 16  # Rows in one summary. A spreadsheet's descriptive statistics have 13.
_SEARCHED = 20_000  # A longer table is searched only at its ends, and only for labelled rows.
_MOST_GROUPS = 200
_MOMENTS = 5  # The first statistics, which no row of a regular grid has by its place alone.
_WORDS = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|count|variance"
    r"|std?\.? ?(dev)?|standard (deviation|error))[.:]?",
    re.IGNORECASE,
)


def is_summary_label(cell: str) -> bool:
    """Whether a label names a statistic in English, which holds even if its numbers are stale."""
    return len(cell) > 2 and _WORDS.fullmatch(cell) is not None


def find_summaries(
    values: Floats, cells: Callable[[int], tuple[list[str], list[str]]]
) -> tuple[list[int], list[int]]:
    """The rows that are summaries, and those that may be.

    Args:
        values: The table's numbers.
        cells: Gives a row's cells: those that hold `values`, and any that may label it, the
            likeliest first.
    """
    count = len(values)
    if count < 3:
        return [], []
    whole = count <= _SEARCHED
    seen = range(count) if whole else [*range(4 * _LONGEST), *range(count - 4 * _LONGEST, count)]
    labels = {i: cells(i)[1] for i in seen} if cells(0)[1] else {}
    shapes = {i: _shape(label[0]) for i, label in labels.items()}
    usual, share = Counter(shapes.values()).most_common(1)[0] if shapes else ("", 0)
    series = 2 * share > len(shapes)
    odd = np.zeros(count, dtype=bool)
    for i, label in labels.items():
        odd[i] = (series and shapes[i] != usual) or any(map(is_summary_label, label))

    search = _Search(values, odd, lambda i: cells(i)[0])
    rows = np.flatnonzero(odd).tolist()
    runs = [[i for _, i in run] for _, run in groupby(enumerate(rows), lambda p: p[1] - p[0])]
    for run in runs if len(runs) <= _MOST_GROUPS else runs[-1:]:
        search.close(run[-_LONGEST:])
    if runs and runs[0][0] == 0:
        search.close(runs[0][:_LONGEST][::-1], downwards=False)

    for downwards in (True, False) if whole else ():
        end = [*range(count)][:: 1 if downwards else -1][5:][-_LONGEST:]
        if shapes and not series:  # Each row has a name of its own, so any may be a label.
            search.close(end, downwards)
        elif end and not search.found[end[-1]] and values.shape[1] > 1:
            search.close_unlabelled(end, downwards)
    return np.flatnonzero(search.found).tolist(), np.flatnonzero(
        search.unsure & ~search.found
    ).tolist()


def _shape(label: str) -> str:
    """What the labels of a series share: P1 and P20 are both P0."""
    return "0" if is_number(label) else re.sub(r"\d+", "0", label)


class _Search:
    """The summaries found so far, which the statistics of later ones leave out."""

    def __init__(self, values: Floats, odd: Bools, cells: Callable[[int], list[str]]) -> None:
        self.values, self.odd, self.cells = values, odd, cells
        self.found = np.zeros(len(values), dtype=bool)
        self.unsure = np.zeros(len(values), dtype=bool)

    def close(self, run: list[int], downwards: bool = True) -> None:
        """Mark the summary that ends a run of rows, from where the most rows agree."""
        run = [i for i in run if not self.found[i]]
        trials = [self._agree(run[cut:], downwards) for cut in range(len(run))]
        best = max(reversed(trials), key=lambda agree: agree.any(axis=1).sum(), default=None)
        if best is None or not best.any():
            return
        rows, agrees = np.array(run[-len(best) :]), best.any(axis=1)
        if agrees.sum() == 1 and not best[:, :_MOMENTS].any() and self._fills_gap(rows[agrees][0]):
            return
        # Between and after the statistics known here there may be others, such as a skewness.
        inside = (agrees.sum() > 1) & (np.arange(len(rows)) < np.flatnonzero(agrees)[-1])
        last = rows[-1] in (0, len(self.values) - 1)
        self.found[rows[agrees | (last & (self.odd[rows] | inside))]] = True

    def _fills_gap(self, row: int) -> bool:
        """Whether a row may be a grid's corner or centre, or one of several equal readings."""
        equal = np.delete(self.values, row, axis=0) == self.values[row]
        places = equal[:, :-1]
        return not places.size or bool(
            places.sum(axis=0).min() > 1 and places.all(axis=1).sum() != 1
        )

    def close_unlabelled(self, end: list[int], downwards: bool) -> None:
        """Mark the last rows if they hold several statistics. One alone may be chance."""
        for cut in range(max(len(end) - 8, 0), len(end)):
            agree = self._agree(end[cut:], downwards)
            if agree.any(axis=1).all():
                self.found[end[cut:]] = len({*agree.argmax(axis=1)}) > 1
                self.unsure[end[cut:]] = agree[:, :_MOMENTS].any()
                return

    def _agree(self, rows: list[int], downwards: bool) -> Bools:
        """Whether each row holds each statistic, of all the rows before these or of their group."""
        before = np.arange(rows[0]) if downwards else np.arange(len(self.values) - 1, rows[0], -1)
        earlier = self.found[before]
        groups = [before[~earlier]]
        if earlier.any():
            groups.append(before[np.flatnonzero(earlier)[-1] + 1 :])
        stated = self.values[rows][:, None]
        units = np.array([[_last_digit(cell) for cell in self.cells(i)] for i in rows])[:, None]
        odd = self.odd[rows][:, None, None]
        agree = np.zeros((len(rows), 1), dtype=bool)
        for group in groups:
            if len(group) < 2:
                continue
            with warnings.catch_warnings(action="ignore"):  # Of empty columns, and of overflow.
                statistics = _statistics(self.values[group])
                # The rows may have been rounded after they were summed up.
                rounding = np.array([_last_digit(cell) for cell in self.cells(group[-1])])
                rounding = np.minimum(rounding, 0.01 * statistics[2])
                slack = 0.5 * np.where(odd, units, np.minimum(units, rounding))
                growth = np.r_[0.5, 0.5 * len(group) ** 0.5, [0.5] * (len(statistics) - 2)]
                slack = slack + growth[:, None] * rounding + 1e-9 * np.abs(stated)
                near = np.abs(stated - statistics) <= slack
            # A constant column agrees with most statistics, and so tells nothing.
            varying = statistics[2] > 1e-12 * np.abs(statistics[0])
            needed = np.where(odd[..., 0] & (np.arange(len(statistics)) < _MOMENTS), 1, 2)
            telling = (near & varying).sum(axis=2) >= np.minimum(needed, stated.shape[2])
            agree = agree | ((near | np.isnan(stated)).all(axis=2) & telling)
        return agree


def _statistics(rows: Floats) -> Floats:
    """A row for each statistic of the columns, without their missing values."""
    count = np.count_nonzero(~np.isnan(rows), axis=0)
    mean, deviation = np.nanmean(rows, axis=0), np.nanstd(rows, axis=0, ddof=1)
    # Sorting puts NaN last.
    ordered, columns = np.sort(rows, axis=0), np.arange(rows.shape[1])
    ranks = np.outer([0, 0.25, 0.5, 0.75, 1], count - 1)
    below, above = (ordered[f(ranks).astype(int), columns] for f in (np.floor, np.ceil))
    quantiles = below + (above - below) * (ranks % 1)
    return np.vstack([
        mean, mean * count, deviation, deviation * np.sqrt(1 - 1 / count), deviation**2,
        quantiles, quantiles[-1] - quantiles[0], deviation / np.sqrt(count), count,
        np.sqrt(np.nanmean(rows**2, axis=0)),
    ])  # fmt: skip


def _last_digit(cell: str) -> float:
    """The value of a unit in a number's last written digit."""
    try:
        exponent = Decimal(cell.replace(",", ".").replace("−", "-")).as_tuple().exponent
    except InvalidOperation:
        return 0.0
    return 10.0 ** min(exponent, 0) if isinstance(exponent, int) else 0.0
