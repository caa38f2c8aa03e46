"""A text table's rows as numbers: by NumPy where they are regular, and cell by cell elsewhere."""

import math
import re
from dataclasses import dataclass
from itertools import compress

import numpy as np

from fxpod.arrays import Floats
from fxpod.inputs.casefile.schema import TableFormat
from fxpod.inputs.tables.cells import BLANKS, Notation, is_number, split, uncommented
from fxpod.inputs.tables.layout import Layout

_BLOCK = 2000
_NUMBER_STARTS = "0123456789+-−–.,"


@dataclass(frozen=True)
class RowReader:
    """Reads the columns `indices`, counted from 0, of a table whose shape is known."""

    layout: Layout
    form: TableFormat
    indices: list[int]
    notation: Notation

    def read(self, text: list[str]) -> tuple[Floats, dict[int, str]]:
        """A row for each line of the body, and the kind of each line that gave no numbers."""
        start = self.layout.start
        values = np.empty((len(text) - start, len(self.indices)))
        faults: dict[int, str] = {}
        for first in range(start, len(text), _BLOCK):
            lines = text[first : first + _BLOCK]
            block = self._read_regular(lines)
            if block is not None:
                values[first - start :][: len(lines)] = block
                continue
            # A few gaps should not slow the rows around them.
            plain = np.array(list(map(self._plain().fullmatch, lines)), dtype=bool)
            block = self._read_regular(list(compress(lines, plain)))
            if block is None:
                plain[:] = False
            else:
                values[first - start + np.flatnonzero(plain)] = block
            for i in (first + np.flatnonzero(~plain)).tolist():
                row = self._read_row(text[i])
                if isinstance(row, str):
                    faults[i] = row
                else:
                    values[i - start] = row
        return values, faults

    def split_labels(self, text: list[str]) -> tuple[list[int], list[int]]:
        """The rows in which part of a name stands in for a missing number, and those where it may.

        Between spaces, "Well 7 2.5 3.5" has as many cells as "W8 1.5 2.5 3.5". It shows only by a
        whole number beside a name with no digit, in a column whose other numbers have decimals.
        """
        layout = self.layout
        sure: list[int] = []
        unsure: list[int] = []
        rows = [row for row in layout.sample if len(row) == layout.width]
        texts = {*range(layout.width)} - {*layout.numeric} if layout.delimiter == BLANKS else ()
        for name, j in [(k, j) for k in texts for j in (k - 1, k + 1) if j in layout.numeric]:
            decimals = [len(m[1]) for row in rows if (m := re.search(r"[.,](\d+)", row[j]))]
            if 4 * len(decimals) < 3 * len(rows) or len(decimals) < 3:
                continue
            numbered = 2 * sum(bool(re.search(r"\d", row[name])) for row in rows) > len(rows)
            fixed = len({*decimals}) == 1 and len(rows) - len(decimals) <= 1 + len(rows) // 10
            if not (fixed or numbered):
                continue
            pair = r'[^\s\d"]++\s++\d++' if name < j else r'\d++\s++[^\s\d"]++'
            pattern = re.compile(rf"\s*+(?:\S++\s++){{{min(name, j)}}}{pair}(?!\S)")
            found = [i for i in range(layout.start, len(text)) if pattern.match(text[i])]
            (sure if fixed and numbered else unsure).extend(found)
        return sure, unsure

    def _plain(self) -> re.Pattern[str]:
        """Match a row that has every cell, and plain numbers in the chosen ones."""
        number = rf" *+[-+]?[0-9{self.notation.decimal}]++(?:[eE][-+]?[0-9]+)?"
        mark, chosen = re.escape(self.layout.delimiter), set(self.indices)
        other = rf'(?:"[^"]*"|[^"{mark}]*+)'
        if self.layout.delimiter == BLANKS:
            mark, other = r"\s++", r'\s*+[^"\s]++'
        cells = [number if j in chosen else other for j in range(self.layout.width)]
        if (overflow := self.layout.overflow) is not None:
            cells[overflow] = f"(?![{re.escape(_NUMBER_STARTS)}]){cells[overflow]}"
        return re.compile(mark.join(cells) + f"(?:{mark})?")

    def _read_regular(self, lines: list[str]) -> Floats | None:
        """Read lines at NumPy's speed, or give None if any of them needs a closer look."""
        delimiter, joined = self.layout.delimiter, "\n".join(lines)
        marked = any(mark in joined for mark in "#%!") or ("/" in joined and "//" in joined)
        if marked and any(uncommented(line) is not None for line in lines):
            return None
        if not lines or self.notation.decimal == delimiter:
            return None
        if self.notation.decimal == ",":
            lines = joined.replace(".", "?").replace(",", ".").split("\n")
        # A field for each column makes NumPy count the cells, which its usecols would not.
        count, chosen = max(self.layout.width, len(split(lines[0], delimiter))), set(self.indices)
        fields = np.dtype([(str(j), "f8" if j in chosen else "U1") for j in range(count)])
        separator = None if delimiter == BLANKS else delimiter
        try:
            block = np.loadtxt(lines, fields, None, separator, quotechar='"', ndmin=1)
        except ValueError:
            return None
        if len(block) != len(lines) or any(
            block[str(j)].any() for j in range(self.layout.width, count)
        ):
            return None
        if (j := self.layout.overflow) is not None and (
            j in chosen or np.isin(block[str(j)], [*_NUMBER_STARTS]).any()
        ):
            return None
        return np.column_stack([block[str(j)] for j in self.indices])

    def _read_row(self, line: str) -> list[float] | str:
        """A line's numbers, or the kind of line that it is instead."""
        cells = split(line, self.layout.delimiter)
        if uncommented(line) is not None:
            labelled = re.match(r"\s*#\d", line) and 0 not in self.layout.numeric
            return "label" if labelled and len(cells) == self.layout.width else "comment"
        short = len(cells) < self.layout.width
        # Even a ragged row has moved if it has a number where text belongs.
        padded = cells + [""] * (self.layout.width - len(cells))
        if not self.layout.aligned(padded if self.form.ragged else cells):
            if not any(map(is_number, cells)):
                return "note"
            return "short" if short else "long" if len(cells) > self.layout.width else "pushed"
        cells, missing = padded, self.form.missing
        row = [
            math.nan if cells[j] in missing else self.notation.read(cells[j]) for j in self.indices
        ]
        numbers = [number for number in row if number is not None]
        if len(numbers) == len(row):
            return numbers
        if tuple(cells[: self.layout.width]) == self.layout.names:
            return "comment"  # Files joined end to end repeat their header.
        alone = sum(map(bool, cells)) == 1 < self.layout.width and not any(map(is_number, cells))
        return "note" if alone else "text"
