"""A table's place among the lines of a text file, and the doubts about that place."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fxpod.arrays import Ints
from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import TableFormat
from fxpod.inputs.tables.cells import (
    column,
    is_number,
    records,
    split,
    uncommented,
    with_narrow_marks,
)
from fxpod.inputs.tables.columns import Table
from fxpod.inputs.tables.headings import find_headings, has_quoted_label, is_quoted_whole
from fxpod.inputs.tables.layout import Layout, filled, find_layout, find_units
from fxpod.inputs.tables.stacked import SECOND_TABLE, Stretch, find_blocks
from fxpod.inputs.text import excerpt


class Lines(Table):
    """A text file in which a table has been found, before any of its columns is read."""

    def __init__(self, text: str, path: Path, form: TableFormat, section: str | None) -> None:
        super().__init__(path, form, section)
        text = with_narrow_marks(text)
        self._lines, self._numbers = records(text)
        self._unfinished = not text.endswith("\n")
        header = None if form.header is None else -1
        if form.header:
            if form.header > len(text) or form.header not in self._numbers:
                raise InputError(
                    f"{self.at([form.header])}: there are no names on this line. "
                    f"Set {section}.header to the line that has them, or to 0 if none does."
                )
            header = int(np.searchsorted(self._numbers, form.header))
        self._headings = find_headings(text, self._lines, self._numbers, form.delimiter)
        layout, self._blocks = self._find_own(header)
        self._layout, self.names, self.width = layout, layout.names, layout.width
        self.units = find_units(self._lines, layout)
        if layout.header is not None and form.header is None:
            line = self._lines[layout.header]
            bare = "".join(line.split()).strip('"').startswith("".join(self.names[0].split()))
            self.names_unsure = (
                not bare
                or layout.labelled
                or is_quoted_whole(line)
                or (uncommented(line) is not None)
            )

    def _find_own(self, header: int | None) -> tuple[Layout, list[Stretch]]:
        """The table's shape, judged without the tables below it, and those tables."""
        lines, form = self._lines, self.form
        # A longer table further down must not outvote the one that the user chose.
        below = [h.index for h in self._headings if header is not None and h.index > header + 4]
        layout = find_layout(lines[: below[0]], form, header) if below else None
        layout = layout or find_layout(lines, form, header)
        if layout is None:
            raise InputError(
                f"{self.path.name}: found no rows of numbers. Check the file. If its cells are not "
                "separated by commas, semicolons, tabs or spaces, "
                f"{self.advise('delimiter to what separates them', 'save it with one of those')}."
            )
        blocks = find_blocks(lines, self._headings, layout.first, layout.names, layout.delimiter)
        if layout.header is not None and layout.start == layout.header + 2:
            blocks = [b.with_units(lines, layout.header + 1, layout.delimiter) for b in blocks]
        others = [b for b in blocks if b.sure and not b.continues(layout.names, layout.numeric)]
        end = others[0].heading.index if others else len(lines)
        if others or below:
            layout = find_layout(lines[:end], form, header) or layout
        return layout, blocks

    def _at(self, *indices: int) -> str:
        return self.at(self._numbers[list(indices)])

    def _cells(self, index: int) -> list[str]:
        return split(self._lines[index], self._layout.delimiter)

    def texts(self, index: int, lines: Ints) -> NDArray[np.object_]:
        """A column's cells on these lines, as text."""
        chosen = [self._lines[i] for i in np.searchsorted(self._numbers, lines).tolist()]
        return np.array(column(chosen, self._layout.delimiter, index), dtype=object)

    def holds_text(self, index: int) -> bool:
        """Whether a column is one of words rather than of numbers."""
        return index not in self._layout.numeric

    def header_advice(self, name: str = "") -> str:
        """Say where else a name is, or why the line above the rows was not taken for names."""
        layout = self._layout
        for heading in self._headings:
            if heading.index != layout.header and name.casefold() in map(
                str.casefold, heading.names
            ):
                number = self._numbers[heading.index]
                remedy = self.advise(f"header = {number}", "save it in a file of its own")
                return f" The table on line {number} has this name. To read it, {remedy}."
        if layout.header is None and layout.start > 0:
            return (
                f" Line {self._numbers[layout.start - 1]} does not name {self.width} columns. "
                "If it should, give each column one name, in quotes if it has spaces, and check "
                "the rows for unquoted decimal commas."
            )
        if not "".join(self.names).isascii():
            remedy = self.advise('encoding, as in "cp1251"', "save the file as UTF-8")
            return f" If the names look garbled, {remedy}."
        remedy = self.advise("header to its number", "remove the lines above it")
        return f" If the names are on another line, {remedy}." * bool(self.names)

    def _other_tables(self, indices: list[int]) -> tuple[list[str], list[str]]:
        """Warn of the tables that are not read, and of comments that may begin one."""
        layout, warnings, chosen = self._layout, [], self.form.header is not None
        top = layout.start if layout.header is None else layout.header
        others = [h for h in self._headings if not chosen and self._is_table(h.row, top)]
        others += [
            b.heading for b in self._blocks if b.sure and not b.continues(self.names, indices)
        ]
        if others:
            number = self._numbers[others[0].index]
            remedy = self.advise(f"header = {number}", "save it in a file of its own")
            warnings.append(
                f"{self._at(*[h.index for h in others])}: another table begins, and is not read. "
                f"To read it instead, {remedy}. To read both, join their rows under one header."
            )
        # Words that merely fit the columns count where the file's own names are a comment too.
        unsure = [
            b.heading.index
            for b in self._blocks
            if not b.sure
            and (b.heading.apart or self.names_unsure)
            and not any(h.index < b.heading.index for h in others if h.index > top)
        ]
        if unsure:
            warnings.append(
                f"{self._at(*unsure)}: this comment has a word for each column, and the rows "
                "under it are read too. If they are another table, remove them; if not, remove "
                "the comment."
            )
        return warnings, [SECOND_TABLE] * bool(unsure)

    def _is_table(self, row: int, end: int) -> bool:
        """Whether three rows of several numbers begin here, before `end`. Settings have fewer."""
        words = (re.split(r"[\s,;|]+", line) for line in self._lines[row : row + 3])
        return row + 3 <= end and all(sum(map(is_number, line)) > 1 for line in words)

    def _doubts(self, indices: list[int], faults: dict[int, str]) -> tuple[list[str], list[str]]:
        """Warnings about what was read in the likeliest way, and the doubts that they raise."""
        layout, last, warnings, doubts = self._layout, len(self._lines) - 1, [], []
        longer = 2 * sum(filled(row) > layout.named for row in layout.sample) > len(layout.sample)
        if layout.header is not None and (longer or max(map(len, layout.sample)) < self.width):
            warnings.append(
                f"{self._at(layout.header)}: there are {'fewer' if longer else 'more'} names than "
                "the rows have cells. They are matched from the left. To be sure of that, give "
                "each column one name."
            )
            if self.by_name and (layout.named <= layout.numeric[-1] or not longer):
                doubts.append("the names may be over the wrong columns")
        elif (
            layout.labelled
            and self.by_name
            and not has_quoted_label(self._lines[layout.first], layout.delimiter)
        ):
            warnings.append(
                f"{self._at(layout.header or 0)}: there is a name too few, so the first column is "
                "taken for the rows' labels. To be sure of that, give each column one name."
            )
            if 0 in layout.numeric and not self._lines[layout.header or 0][0].isspace():
                doubts.append("the names may be over the wrong columns")
        counting = [str(j) for j in range(max(self.width, 2))]
        if self.form.header is None and not self.names and self._cells(layout.start) == counting:
            warnings.append(
                f"{self._at(layout.start)}: 0, 1, ... is read as a row. If it names the columns, "
                + self.advise(f"header = {self._numbers[layout.start]}", "remove it")
                + "."
            )
        if self._unfinished and last - layout.start >= 10 and last not in faults:
            ends = [self._cells(i)[-1] for i in range(last - 10, last + 1)]
            *before, final = [len(re.split("[.,]", end + ".")[1]) for end in ends]
            if self.width - 1 in indices and final < min(before) == max(before):
                warnings.append(
                    f"{self._at(last)}: the file ends in {excerpt(ends[-1])}, which has fewer "
                    "digits than the rows above. Check that it was not cut short."
                )
        return warnings, doubts
