"""Finding the rows that sum up other rows, by their arithmetic rather than by their language.

A summary holds one statistic of the rows above it, or below it, in every column that is read. Such
agreement may be chance, above all among coarse or regular numbers. So that chance is estimated, and
the less a row's label sets it apart, the smaller it must be.
"""

import re
import warnings
from collections import Counter
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from functools import cached_property
from itertools import groupby

import numpy as np

from fxpod.arrays import Bools, Floats
from fxpod.inputs.tables.cells import is_number

_LONGEST = 16  # Rows in one summary. A spreadsheet's descriptive statistics have 13.
_SEARCHED = 20_000  # A longer table is searched only at its ends, and only for labelled rows.
_FEWEST = 5  # Rows that are summed up, unless the label vouches for it: 1 + 2 = 3 shows nothing.
_MOST_GROUPS = 200
_MOMENTS = 5  # The first statistics, which no row of a regular grid has by its place alone.
# The greatest chance at which rows are skipped: with labels that break a series, and without.
_LABELLED, _UNLABELLED = 3e-3, 1e-6
_DOUBTFUL = 1e-3  # That at which a row that is kept is warned of.
_VOUCHED = 0.03  # That at which a row is skipped if its label vouches for it.
_WORDS = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|count|variance"
    r"|std?\.? ?(dev)?|standard (deviation|error)|mittelwert|summe|gesamt|moyenne|somme"
    r"|promedio|média|totale|totaal|gemiddelde|среднее|итого|平均[值値]?|合[計计])[.:]?",
    re.IGNORECASE,
)


def is_summary_label(cell: str) -> bool:
    """Whether a label is a common word for a statistic, and so marks a stale one too."""
    return cell.lower() != "st" and _WORDS.fullmatch(cell) is not None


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
    odd, vouched = np.zeros((2, count), dtype=bool)
    tally = Counter(shapes.values())
    for i, label in labels.items():
        worded = any(map(is_summary_label, label))
        odd[i] = worded or (series and shapes[i] != usual)
        vouched[i] = worded or (odd[i] and 2 < tally[shapes[i]] <= count / 3)

    search = _Search(values, odd, vouched, lambda i: cells(i)[0])
    rows = np.flatnonzero(odd).tolist()
    runs = [[i for _, i in run] for _, run in groupby(enumerate(rows), lambda p: p[1] - p[0])]
    for run in runs if len(runs) <= _MOST_GROUPS else runs[-1:]:
        search.close(run[-_LONGEST:])
    if runs and runs[-1][-1] == count - 1:  # Perhaps only the readings were summed up.
        alone = _Search(values[:, -1:], odd, vouched, lambda i: cells(i)[0][-1:])
        alone.close(runs[-1][-_LONGEST:])
        search.unsure |= alone.found
    if runs and runs[0][0] == 0:
        search.close(runs[0][:_LONGEST][::-1], downwards=False)

    for downwards in (True, False) if whole and values.shape[1] > 1 else ():
        end = [*range(count)][:: 1 if downwards else -1][_FEWEST:][-_LONGEST:]
        # Where each row has a name of its own, any of them may be a summary's label.
        search.close(end, downwards, named=bool(shapes) and not series)
    return np.flatnonzero(search.found).tolist(), np.flatnonzero(
        search.unsure & ~search.found
    ).tolist()


def _shape(label: str) -> str:
    """What the labels of a series share: P1 and P20 are both P0."""
    return "0" if is_number(label) else re.sub(r"\d+", "0", label)


class _Search:
    """The summaries found so far, which the statistics of later ones leave out.

    Args:
        values: The table's numbers.
        odd: The rows whose labels are unlike the others'.
        vouched: Those of them whose labels name a statistic, or recur as those of subtotals do.
        cells: Gives the cells that hold a row's numbers.
    """

    def __init__(
        self, values: Floats, odd: Bools, vouched: Bools, cells: Callable[[int], list[str]]
    ) -> None:
        self.values, self.odd, self.vouched, self.cells = values, odd, vouched, cells
        self.found, self.unsure = np.zeros((2, len(values)), dtype=bool)

    @cached_property
    def _spacings(self) -> Floats:
        """Each column's step if its values are evenly spaced, as a grid's are, or else 0."""
        spacings = np.zeros(self.values.shape[1])
        for j, column in enumerate(self.values.T):
            steps = np.diff(np.unique(column[np.isfinite(column)]))
            if len(steps) and np.abs((steps / steps.min() + 0.5) % 1 - 0.5).max() < 0.02:
                spacings[j] = steps.min()
        return spacings

    def close(self, run: list[int], downwards: bool = True, named: bool = True) -> None:
        """Mark the summary that ends a run of rows, from where it is least likely to be chance.

        Args:
            run: Consecutive rows.
            downwards: Whether they follow the rows that they may sum up.
            named: Whether labels may mark them as a summary.
        """
        if not run or self.found[run].any():
            return
        trials = [self._chances(run[cut:], downwards) for cut in range(len(run))]
        # Without labels, nothing but summaries may stand between a summary and the table's end.
        trials = [t for t in trials if (np.any if named else np.all)((t < np.inf).any(axis=1))]
        # An extreme is the same without a reading or two, so only a moment shows where they end.
        trials = [t for t in trials if min(t[0].min(), t[:, :_MOMENTS].min()) < np.inf]
        if not trials:
            return
        best = min(reversed(trials), key=_joint)
        rows, agrees = np.array(run[-len(best) :]), (best < np.inf).any(axis=1)
        chance, moment = _joint(best), (best[:, :_MOMENTS] < np.inf).any()
        several = len({*best[agrees].argmin(axis=1)}) > 1
        if not several and not moment and (not named or self._fills_gap(rows[agrees][0])):
            return
        last = rows[-1] in (0, len(self.values) - 1)
        labelled = self.odd[rows[agrees]].all() and (last or self.vouched[rows[agrees]].all())
        worded = moment and any(self.vouched[rows[agrees]]) and chance < _VOUCHED
        if (named or several) and (worded or chance < (_LABELLED if labelled else _UNLABELLED)):
            # Between and after the statistics known here there may be others, such as a skewness.
            inside = several & (np.arange(len(rows)) < np.flatnonzero(agrees)[-1])
            self.found[rows[agrees | (last & (self.odd[rows] | inside))]] = True
        elif moment and last and agrees.all() and chance < _DOUBTFUL:
            self.unsure[rows[agrees]] = True

    def _fills_gap(self, row: int) -> bool:
        """Whether a row may be a grid's corner or centre, or one of several equal readings."""
        places = (np.delete(self.values, row, axis=0) == self.values[row])[:, :-1]
        return not places.size or bool(
            places.sum(axis=0).min() > 1 and places.all(axis=1).sum() != 1
        )

    def _chances(self, rows: list[int], downwards: bool) -> Floats:
        """For each row and statistic, the chance of its agreement, or infinity if there is none.

        The statistics are those of all the rows before these, or of those since the last summary.
        """
        before = np.arange(rows[0]) if downwards else np.arange(len(self.values) - 1, rows[0], -1)
        earlier = self.found[before]
        groups = [before[~earlier]]
        if earlier.any():
            groups.append(before[np.flatnonzero(earlier)[-1] + 1 :])
        stated = self.values[rows][:, None]
        units = np.array([[*map(_last_digit, self.cells(i))] for i in rows])[:, None]
        chances = np.full((len(rows), 1), np.inf)
        for group in groups:
            if len(group) < (2 if self.vouched[rows].any() else _FEWEST):
                continue
            with warnings.catch_warnings(action="ignore"):  # Of empty columns, and of overflow.
                statistics = _statistics(summed := self.values[group])
                mean, deviation = statistics[[0, 2]]
                # The rows may have been rounded after they were summed up.
                rounding = np.minimum([*map(_last_digit, self.cells(group[-1]))], 0.01 * deviation)
                growth = np.r_[1, len(group) ** 0.5, np.ones(len(statistics) - 2)][:, None]
                slack = (units + growth * rounding) / 2 + 1e-9 * np.abs(stated)
                agree = ((np.abs(stated - statistics) <= slack) | np.isnan(stated)).all(axis=2)
                if not agree.any():
                    continue
                # A column tells little if its digits are few, or if other rows have this value.
                width = np.maximum(2 * slack, self._spacings)
                width /= np.maximum(deviation, np.abs(statistics - mean))
                ties = (summed == stated).sum(axis=1, keepdims=True)
                each = np.fmin(np.maximum(width, (ties > 1) * ties / len(group)), 1)
            chances = np.minimum(chances, np.where(agree, each.prod(axis=2), np.inf))
        # A row that repeats the one next to it is a repeated reading.
        for step in (-1, 1):
            beside = np.clip(np.add(rows, step), 0, len(self.values) - 1)
            repeats = (self.values[beside] == stated[:, 0]).all(axis=1) & (beside != rows)
            chances[repeats & ~self.vouched[rows]] = np.inf
        return chances


def _joint(chances: Floats) -> float:
    """The chance that all the rows agree as they do. A statistic counts once."""
    best = {row.argmin(): row.min() for row in chances if row.min() < np.inf}
    return float(np.prod([*best.values()]))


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
