"""What the empty cells and lines around a text's numbers are: masked pixels, or mere spacing.

The file cannot say, since a masked edge, a spreadsheet's margin and the gap between two frames
look alike. Labels settle it, then the key `missing`, then the reading that makes the pixels square.
"""

from dataclasses import dataclass
from itertools import product

from fxpod.errors import InputError
from fxpod.inputs.pixels.edge_labels import EdgeLabels
from fxpod.inputs.pixels.paragraphs import Paragraph, Survey


@dataclass(frozen=True)
class Emptiness:
    """One way to read the empty parts.

    Attributes:
        columns: The cells of a line that are pixels.
        cut: What parts two frames: "void" for any line with no numbers, "blank" for one that has
            no cells either, or "" for neither.
        above: Whether lines of empty cells above a frame's first numbers are rows of it.
        among: The same for those among its numbers.
        below: The same for those below its last numbers.
    """

    columns: range
    cut: str
    above: bool
    among: bool
    below: bool

    def frames(self, paragraph: Paragraph) -> list[list[int]]:
        """The lines of each frame."""
        filled = {*paragraph.rows}
        runs: list[list[int]] = []
        for i in paragraph.rows if self.cut == "void" else sorted([*filled, *paragraph.voids]):
            if not runs or (self.cut and i > runs[-1][-1] + 1):
                runs.append([])
            runs[-1].append(i)
        return [self._trimmed(run, filled) for run in runs if not filled.isdisjoint(run)]

    def _trimmed(self, run: list[int], filled: set[int]) -> list[int]:
        first, last = min(filled.intersection(run)), max(filled.intersection(run))
        return [
            i
            for i in run
            if i in filled or (self.above if i < first else self.below if i > last else self.among)
        ]


def find_emptiness(survey: Survey, paragraphs: list[Paragraph], labels: EdgeLabels) -> Emptiness:
    """The likeliest reading of the first paragraph, with a warning if another could be meant."""
    file, paragraph = survey.text.file, paragraphs[0]
    spans, tight = _spans(survey, paragraphs, labels)
    if not tight:
        raise InputError(
            f"{file.path.name} has no pixels beside the labels of its rows. Check the file, or set "
            "data.index = false."
        )
    masked = _has_holes(survey, paragraph.rows, tight)
    stated = "" in file.data.missing
    ways = [
        Emptiness(columns, cut, above, among, below)
        for (above, below), columns, among, cut in product(
            [(True, True), (False, True), (False, False)],
            spans,
            (True, False),
            ("blank", "void", ""),
        )
        # Nobody masks the rows at the edges with empty cells and spaces the columns with them.
        if (below or columns == tight or not _has_outer_voids(paragraph))
        and (above or not below or paragraph.names is None)
    ]
    if stated:
        ways.sort(key=lambda way: (not way.below, not way.above, -len(way.columns)))
    elif not masked:
        ways.sort(key=lambda way: (way.below, way.above, len(way.columns), way.cut != "void"))
    if labels.every_row:
        ways = [
            Emptiness(way.columns, cut, False, False, False) for way in ways for cut in ("void", "")
        ]
    shapes: dict[tuple[int, int, int], Emptiness] = {}
    for way in ways:
        heights = [len(frame) for frame in way.frames(paragraph)]
        # Single lines with a gap after each are one matrix, spaced out.
        if len({*heights}) == 1 and (len(heights) == 1 or heights[0] > 1):
            shapes.setdefault((len(heights), heights[0], len(way.columns)), way)
    if any(way.cut for way in shapes.values()):
        shapes = {shape: way for shape, way in shapes.items() if way.cut}
    square = [shape for shape in shapes if file.grid.is_square(*shape[1:])]
    count, rows, columns = shape = next(iter(shapes if stated else square or shapes))
    way, line = shapes[shape], paragraph.rows[0] + 1
    parts = [len(run) for run in Emptiness(tight, "blank", False, True, False).frames(paragraph)]
    if not way.cut and len({*parts}) > 1:
        _join(survey, paragraph, parts, shape in square)
    if count > 1 and not square and file.grid.is_square(count * rows, columns):
        message = (
            f"gaps part the rows into {count} frames. If they are one matrix, remove the gaps."
        )
        file.warn("parted", message, "the frames may be parts of one matrix", line)
    # One delimiter at the end of each line is too common to remark on.
    rivals = [s for s in shapes if s != shape and (masked or s != (count, rows, columns + 1))]
    if stated or (square == [shape] and (masked or way.columns == tight)):
        return way
    if rivals or len(square) > (shape in square) or way.columns != tight:
        others = " or ".join(f"{r} × {c}" for _, r, c in [s for s in shapes if s != shape][:3])
        file.warn(
            "margins",
            f"empty cells leave the matrix's size open. It is read as {rows} rows of {columns} "
            f"pixels, and not {others}. If that is wrong, write NaN in the masked pixels and "
            'remove the other empty cells. If all of them are pixels, set data.missing = [""].',
            None if square == [shape] else "the matrix may have another size",
            line,
        )
    return way


def _has_outer_voids(paragraph: Paragraph) -> bool:
    return any(i > paragraph.rows[-1] for i in paragraph.voids)


def _spans(
    survey: Survey, paragraphs: list[Paragraph], labels: EdgeLabels
) -> tuple[list[range], range]:
    """The spans of columns that may be the pixels, and the tightest, which holds the numbers."""
    extents = [survey.extents[i] for paragraph in paragraphs for i in paragraph.rows]
    first, end = min(e[0] for e in extents), max(e[1] for e in extents)
    count = max(end, min(e[2] for e in extents))
    if (names := paragraphs[0].names) is not None and survey.extents[names][1] >= end:
        count = max(end, max(e[2] for e in extents))
        first, end = min(first, survey.extents[names][0]), min(count, survey.extents[names][1])
        named = range(first if labels.index is None else labels.index + 1, end)
        return [named], named
    start = 0 if labels.index is None else labels.index + 1
    tight = range(first if labels.index is None else start, end)
    wide = [range(start, count), range(start, max(end, count - 1))]
    if count - end > first - start:  # A mask is apt to be as wide on one side as on the other.
        wide.reverse()
    return [*dict.fromkeys([*wide, tight])], tight


def _has_holes(survey: Survey, rows: list[int], columns: range) -> bool:
    """Whether the file writes its masks as empty cells, as some rows show."""
    extents = (survey.extents[i] for i in rows)
    return any(first > columns.start or end < columns.stop for first, end, _ in extents) or any(
        "" in survey.text.cells(i)[columns.start : columns.stop]
        for i in rows[:: 1 + len(rows) // 20]
    )


def _join(survey: Survey, paragraph: Paragraph, heights: list[int], square: bool) -> None:
    """Take rows that gaps part unequally for one matrix, if that makes its pixels square."""
    file = survey.text.file
    k = next(k for k, height in enumerate(heights) if height != heights[0])
    line = paragraph.rows[min(sum(heights[:k]), len(paragraph.rows) - 1)] + 1
    if not square:
        raise InputError(
            f"{file.at([line])}: after a gap, this frame has {heights[k]} rows, and the first has "
            f"{heights[0]}. Give the frames one shape, or remove the gap if they are one matrix."
        )
    file.warn("joined", "the rows after this gap are read as part of the same matrix.", line=line)
