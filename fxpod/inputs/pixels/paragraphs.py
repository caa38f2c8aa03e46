"""Telling the rows of a text's matrices from the titles, settings and names around them."""

import re
from collections import Counter
from dataclasses import dataclass, field

from fxpod.errors import InputError
from fxpod.inputs.pixels.dialect import Dialect
from fxpod.inputs.tables.cells import is_number, uncommented
from fxpod.inputs.tables.layout import UNIT
from fxpod.inputs.tables.summaries import is_summary_label

FRAME = re.compile(r"(?i)\W*(frame|image|img|bild|page|picture|trame)\W*\d+")
_STRAY = 4  # The most numbers on a line that gives the matrix's size or a frame's time.


def stem(label: str) -> str:
    """What the labels of a series share: "Row" of "Row 7", and nothing of "A"."""
    return re.sub(r"\d+", "", label) if len(label) > 1 else ""


@dataclass
class Paragraph:
    """Rows with no words between them. Lines count from 0.

    Attributes:
        names: The line of the columns' names above them, if there is one.
        rows: Their lines.
        voids: The lines among and around them that have only empty cells.
    """

    names: int | None = None
    rows: list[int] = field(default_factory=list)
    voids: list[int] = field(default_factory=list)


class Survey:
    """The kind of each line of a text.

    Attributes:
        text: The text.
        extents: For each line that holds anything, `Dialect.extent`.
        width: The usual number of cells in a row.
        labelled: Whether the rows begin with a word.
        paragraphs: The runs of rows.
    """

    def __init__(self, text: Dialect) -> None:
        self.text, header = text, text.file.data.header
        self.extents = {
            i: text.extent(i)
            for i, line in enumerate(text.lines)
            if i + 1 >= (header or 0) and line.strip(" ") and line.strip(" ") != "\xa0"
            if i + 1 == header or uncommented(line) is None
        }
        if header and header >= max(self.extents, default=0) + 1:
            raise InputError(
                f"{text.file.at([header])}: there are no rows below this line. Set data.header to "
                "the line above the first row, or to 0 if the rows begin at once."
            )
        body = [i for i, (_, end, _) in self.extents.items() if end and i + 1 != header]
        starts = {i: text.first_cells(i, self.extents[i][0]) for i in body}
        self._numeric = {i for i, cells in starts.items() if not any(map(text.is_text, cells))}
        headed = [
            i
            for i, cells in starts.items()
            if i not in self._numeric and not any(map(text.is_text, cells[1:]))
            if self.extents[i][1] - self.extents[i][0] > max(1, min(3, self.extents[i][2] - 2))
        ]
        votes: Counter[int] = Counter()
        for i in (*self._numeric, *headed):  # Long lines outvote a camera's many short settings.
            first, end, count = self.extents[i]
            votes[count] += (end - first - (i not in self._numeric)) ** 2
        self.width = max(votes, key=lambda count: (votes[count], count), default=0)
        labels = [starts[i][0] for i in headed if self.extents[i][2] == self.width]
        plain = sum(self.extents[i][2] == self.width for i in self._numeric)
        self.labelled = len(labels) > plain or (len(labels) == plain > 0 and plain < 2)
        self._stems = {stem(label) for label in labels if not is_summary_label(label)}
        self.paragraphs = self._group(header)

    def _group(self, header: int | None) -> list[Paragraph]:
        found, strays = (
            [Paragraph(header - 1 if header and header - 1 in self.extents else None)],
            [],
        )
        last = max(self._numeric, default=0)
        for i, (_, end, count) in self.extents.items():
            if i + 1 == header:
                continue
            if not end:
                found[-1].voids += [i] * (count >= self.width - 1)
                continue
            kind = self._numbers_kind(i, last) if i in self._numeric else self._words_kind(i)
            if found[-1].names is not None and not found[-1].rows and self._is_dashes(i):
                kind = "units"
            if header and self.text.lines[i] == self.text.lines[header - 1]:
                kind = "names"
            strays += [i] * (kind == "stray")
            if kind == "row":
                found[-1].rows.append(i)
            elif kind == "first row":
                found.append(Paragraph(None if found[-1].rows else found[-1].names, [i]))
            elif kind != "units" or found[-1].rows:
                found.append(Paragraph(i if kind == "names" and header != 0 else None))
        if strays:
            message = "skipped; there are too few numbers for a row of pixels."
            self.text.file.warn("stray", message, line=strays[0] + 1)
        return [paragraph for paragraph in found if paragraph.rows]

    def _is_dashes(self, i: int) -> bool:
        """Whether a line underlines the names, or says that they have no units."""
        lines = self.text.lines
        below = self.text.cells(i + 1) if i + 1 < len(lines) else []
        return re.fullmatch(r"[\s,;|]*+[-=][-=\s,;|]*", lines[i]) is not None and "-" not in below

    def _numbers_kind(self, i: int, last: int) -> str:
        first, end, count = self.extents[i]
        if count >= self.width or self.text.file.data.ragged:
            return "row"
        if count == self.width - 1 and first == 0:  # Names with none for the index.
            cells = self.text.cells(i)[:end]
            if cells[0] in ("0", "1") and cells == [str(int(cells[0]) + j) for j in range(end)]:
                return "names"
        return "stray" if end <= min(_STRAY, self.width / 2) and i < last else "row"

    def _words_kind(self, i: int) -> str:
        """Whether a line with words is a row, names or a note. A doubtful one is a row, since
        a row that is no row is refused, while a row taken for a note would be lost unseen."""
        text, (first, end, count) = self.text, self.extents[i]
        if count < self.width - 2 and end <= self.width / 2 + 1:
            return "note"
        label, *rest = text.cells(i)[first:end]
        words = sum(map(text.is_text, rest))
        values = sum(map(bool, rest)) - words
        if self.labelled and not words and count >= self.width and stem(label) in self._stems:
            return "row"
        if not any(map(is_number, [label, *rest])) and 2 * words >= len(rest):
            if end - first < max(self.width - 2, min(self.width, 2)) and 2 * words < self.width:
                return "note"
            if words and all(map(UNIT.fullmatch, rest)) and len({*rest}) < min(len(rest), 3):
                return "units"
            if len(rest) > 1 and len({label, *rest}) == 1:
                return "row"
            if words or self.width == 1:
                return "names"
        if count < self.width - 1:
            return "row" if values >= max(3, self.width / 2) else "note"
        if is_summary_label(label) and values:
            text.file.warn("summary", "skipped; this is a summary of the rows.", line=i + 1)
            return "note"
        if self.labelled and not words and count >= self.width and values > 2:
            return "row"
        if FRAME.fullmatch(label) and values and not words:
            return "first row"
        return "row" if values >= words and 2 * values >= self.width - 1 and values else "note"
