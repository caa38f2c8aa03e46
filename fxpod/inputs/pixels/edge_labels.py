"""Whether the first row and the first column of a text's matrix are pixels or their labels.

Labels run in order, and break with the pixels beside them. Order alone shows nothing, since the
edge of a smooth field may have it too.
"""

from dataclasses import dataclass

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs.pixels.dialect import Dialect
from fxpod.inputs.pixels.paragraphs import FRAME, Survey, stem

_BREAK = 3  # How many times rougher than its neighbours an edge is, when it is no part of them.
_DEPTH = 4  # The rows or columns that this is judged by.
_LONG_COUNT = 8  # So many pixels do not count 0, 1, 2, ... by chance.
_MOST_ROWS = 5000


@dataclass(frozen=True)
class EdgeLabels:
    """The labels along a matrix.

    Attributes:
        header: Whether the first row labels the columns.
        index: The position of the column that labels the rows, if one does.
        every_row: Whether each row has a label, rather than the first of each frame.
    """

    header: bool
    index: int | None
    every_row: bool


def find_edge_labels(survey: Survey) -> EdgeLabels:
    """Judge by the first paragraph, and refuse where it could be read in two ways."""
    text, paragraph = survey.text, survey.paragraphs[0]
    data, rows, names = text.file.data, paragraph.rows[:_MOST_ROWS], paragraph.names
    left = min(survey.extents[i][0] for i in rows)
    end = max(survey.extents[i][1] for i in rows)
    depth = min(_DEPTH, end - left)
    starts = [(text.first_cells(i, left) + [""] * depth)[:depth] for i in rows]
    firsts = [cells[0] for cells in starts]
    corner, side = firsts[0], _numbers(text, starts).T
    top = _numbers(text, [(text.cells(i) + [""] * end)[left:end] for i in rows[:_DEPTH]])
    marked = depth > 1 and (corner == "" or text.is_text(corner))

    header: bool | None = False
    index = data.index
    if names is not None:
        first, last, _ = survey.extents[names]
        marked = (first, last) == (left, end - 1)
        index = True if index is None and (first, last) == (left + 1, end) else index
    elif data.header is None and len(rows) > 1 and not FRAME.fullmatch(corner):
        # A word in the corner says nothing if each row begins with it.
        marked = marked and not (survey.labelled and stem(corner) == stem(firsts[1]))
        header = _is_header(top, corner, marked)
        if header is None and index is not False and _are_places(survey, top, side, marked):
            header = marked = True
        if header and marked and index is None and (not corner or not text.is_text(corner)):
            index = True
    if header:
        _compare_with_grid(survey, top[0, 1:], 0, rows[0])
        side = side[:, [text.lines[i] != text.lines[rows[0]] for i in rows]]

    by_frame = "" in firsts and any(firsts) and all(map(FRAME.fullmatch, filter(None, firsts)))
    if index is None:
        index = survey.labelled or by_frame or (depth > 1 and _is_index(side, marked))
        index = True if index is None and header else index
    if header is None or index is None:
        raise _unsure(survey, rows[0], header is None)
    if index:
        _compare_with_grid(survey, _period(side[0]), 1, rows[header])
    return EdgeLabels(header, left if index else None, index and not by_frame)


def _numbers(text: Dialect, rows: list[list[str]]) -> Floats:
    numbers = np.array([[text.number(cell) for cell in cells] for cells in rows], dtype=float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _is_header(top: Floats, corner: str, marked: bool) -> bool | None:
    """Whether the first of these rows is labels; None if it may be."""
    if top.shape[1] == 1:  # pandas heads a single column 0.
        return None if corner == "0" and (top[1:] % 1 > 0).any() else False
    if top.shape[1] == 2 and marked:
        return bool(corner == "" and top[0, 1] == 0)
    return _are_labels(top if _counts(top[0]) else top[:, 1:], marked)


def _is_index(side: Floats, marked: bool) -> bool | None:
    """Whether the first of these columns is labels; None if it may be."""
    side = side[:, : len(_period(side[0]))]
    return _are_labels(side if _rises_or_falls(side[0]) else side[:, 1:], marked)


def _are_labels(edge: Floats, marked: bool) -> bool | None:
    """Judge the first of some rows, given whether a corner with no number speaks for labels."""
    labels = edge[0]
    if _counts(labels) and (marked or len(labels) > 2):
        fractional = 2 * np.count_nonzero(edge[1:] % 1 > 0) > np.isfinite(edge[1:]).sum()
        alone = len(labels) >= _LONG_COUNT and not any(map(_is_even, edge[1:2]))
        sure = marked or _breaks(edge) or (labels.min() < 2 and (fractional or alone))
        return True if sure else None
    if len(labels) == 2 and _counts(labels) and labels[0] < labels[1] <= 2:
        return None
    if not _rises_or_falls(labels):
        return False
    if len(labels) == 2:
        return None if marked else False
    if _breaks(edge):
        return True if marked else None if len(labels) > 5 or _is_even(labels) else False
    return None if marked and _is_even(labels) else False


def _are_places(survey: Survey, top: Floats, side: Floats, marked: bool) -> bool:
    """Whether the first row and the first column both run evenly, as coordinates do.

    Args:
        survey: The text.
        top: The first rows.
        side: The first columns.
        marked: Whether the corner has no number. Otherwise they must span the grid.
    """
    grid, edges = survey.text.file.grid, (top[0, 1:], _period(side[0, 1:]))
    if len(grid.axes) < 2 or not all(map(_is_even, edges)):
        return False
    return (marked and (_breaks(top[:, 1:]) or _breaks(side[:, 1:]))) or all(
        np.abs(np.sort(labels[[0, -1]]) - ends).max() <= 1.01 * (ends[1] - ends[0]) / len(labels)
        for labels, ends in zip(edges, (grid.box[axis] for axis in grid.axes), strict=True)
    )


def _period(labels: Floats) -> Floats:
    """The labels of one frame, where those of several repeat."""
    again = np.flatnonzero(labels[2:] == labels[0])
    one = labels[: again[0] + 2] if len(again) else labels
    return one if np.array_equal(np.resize(one, len(labels)), labels) else labels


def _counts(labels: Floats) -> bool:
    steps = {*np.diff(labels).tolist()}
    return steps in ({1}, {-1}) and bool(labels[0] % 1 == 0 and labels.min() >= 0)


def _rises_or_falls(labels: Floats) -> bool:
    steps = np.diff(labels)
    return len(steps) > 0 and bool((steps > 0).all() or (steps < 0).all())


def _is_even(labels: Floats) -> bool:
    """Whether they are evenly spaced, but for their rounding."""
    if not _rises_or_falls(labels):
        return False
    line = np.linspace(labels[0], labels[-1], len(labels))
    return bool(np.abs(labels - line).max() <= 0.3 * abs(line[1] - line[0]))


def _breaks(edge: Floats) -> bool:
    """Whether the first of some rows is far from where the next ones lead."""
    order = min(2, len(edge) - 2)
    if order < 1:
        return True
    with np.errstate(invalid="ignore", over="ignore"):
        bends = np.abs(np.diff(edge, order, axis=0))
        outer, inner = bends[:2, np.isfinite(bends[:2]).all(axis=0)]
        steps = np.abs(np.diff(edge[:3], axis=0))
        # A field may bend sharply at its edge, but then it also moves on in the next rows.
        moves = np.nansum(steps[0]) > 2 * np.nansum(steps[1])
        return not len(outer) or bool(outer.sum() > _BREAK * inner.sum() and moves)


def _compare_with_grid(survey: Survey, labels: Floats, axis: int, line: int) -> None:
    """Warn of labels that place the pixels otherwise than the grid does."""
    file = survey.text.file
    grid, kind = file.grid, ("columns", "rows")[axis]
    if len(grid.axes) < 2 or len(labels) < 3 or not np.isfinite(labels).all() or _counts(labels):
        return
    low, high = grid.box[grid.axes[axis]]
    rising = axis == 0 or grid.upward
    if not _is_even(labels):
        message = (
            f"the labels of the {kind} are not evenly spaced, but the pixels are taken to be. If "
            "the labels are their places, give the readings as a table."
        )
        file.warn("uneven", message, "the pixels may be unevenly spaced", line + 1)
    elif (labels[0] < labels[-1]) != rising and not (axis and file.data.first_row):
        other = 'If it is at the bottom, set data.first_row = "bottom"; to confirm, "top".'
        message = f"the labels of the {kind} run from {labels[0]:g} to {labels[-1]:g}, but " + (
            f"the first row is taken to be at the top, at {high:g}. {other}"
            if axis
            else f"the first column is taken to be at {low:g}. If it is not, reverse the columns."
        )
        file.warn(f"reversed {kind}", message, "the matrix may be mirrored", line + 1)


def _unsure(survey: Survey, row: int, header: bool) -> InputError:
    at = survey.text.file.at([row + 1])
    if header:
        return InputError(
            f"{at}: these numbers may be pixels, or the labels of the columns. Set "
            f"data.header = 0 if they are pixels, or data.header = {row + 1} if they are labels."
        )
    return InputError(
        f"{at}: the numbers of the first column run in order, so they may be pixels or the labels "
        "of the rows. Set data.index = false if they are pixels, or true if they are labels."
    )
