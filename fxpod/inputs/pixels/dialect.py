"""How a text writes the cells of a matrix, and those cells as numbers."""

import math
import re
from collections import Counter
from contextlib import suppress

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs.pixels.pixel_file import PixelFile
from fxpod.inputs.tables import cells as plain
from fxpod.inputs.tables.cells import BLANKS, Notation, split
from fxpod.inputs.tables.layout import UNIT, filled, find_delimiter, spread
from fxpod.inputs.tables.notation import notation_of, unsure_mark
from fxpod.inputs.text import excerpt

_FIRST_CELLS = 8  # These tell a row from a note, so that no other cell is looked at twice.
_SAMPLED_ROWS = 6
_END = r'(?![^\s,;|"])'
_LAST_WORD = re.compile(r"\d[\s,;|]+([^\s\d,;|]+)\s*$")
_NUMBER_AND_UNIT = re.compile(rf'\d([ \xa0]?(?:[°%℃℉]|[^\W\d_])[^\s\d,;|"]*[²³]?)?{_END}')


class Dialect:
    """The lines of a file of matrices, with the delimiter and the unit that they use.

    Attributes:
        file: The file.
        lines: All its lines, without the unit.
        delimiter: What separates the cells.
        unit: What most numbers have after them, if anything.
    """

    def __init__(self, file: PixelFile, lines: list[str], delimiter: str | None) -> None:
        self.file, self.lines = file, lines
        body = [line for line in lines[file.data.header or 0 :] if line and not line.isspace()]
        sample = [body[i] for i in spread(body, 0, 20_000)]
        self.unit, ending = _unit(sample)
        if ending:
            for i, line in enumerate(lines):
                lines[i] = ending.sub("", line)
            sample = [ending.sub("", line) for line in sample]
        self.delimiter = delimiter or find_delimiter(list(map(_middle, sample)), file.data.decimal)
        self._absent = {"", *(code for code in file.data.missing if isinstance(code, str))}
        self._notation = Notation(file.data.decimal or ".", grouped=file.data.decimal is not None)

    def is_text(self, cell: str) -> bool:
        """Whether a cell is neither a number nor a mask."""
        return cell not in self._absent and plain.is_text(cell)

    def cells(self, i: int) -> list[str]:
        """The cells of a line."""
        return split(self.lines[i], self.delimiter)

    def first_cells(self, i: int, skip: int = 0) -> list[str]:
        """A few cells of a line, after the first `skip`."""
        line, count = self.lines[i], skip + _FIRST_CELLS
        if '"' in line or "#" in line:
            return self.cells(i)[skip:count]
        mark = None if self.delimiter == BLANKS else self.delimiter
        return [cell.strip() for cell in line.split(mark, count)[skip:count]]

    def extent(self, i: int) -> tuple[int, int, int]:
        """A line's first cell that is not empty, the end of the last, and its number of cells."""
        line, mark = self.lines[i], self.delimiter
        if mark == BLANKS or '"' in line:
            cells = self.cells(i)
            return len(cells) - filled(cells[::-1]), filled(cells), len(cells)
        count, padding = line.count(mark) + 1, mark + " \t\xa0"
        if not (right := len(line.rstrip(padding))):
            return count, 0, count
        left = len(line) - len(line.lstrip(padding))
        return line.count(mark, 0, left), count - line.count(mark, right), count

    def settle_decimal_mark(self, rows: list[int]) -> None:
        """Find the decimal mark from some of these rows, unless the case gives it."""
        if self.file.data.decimal:
            return
        sample = rows[:: 1 + len(rows) // _SAMPLED_ROWS] if len(self.lines[rows[0]]) > 200 else rows
        # A first row or column of whole numbers may be labels, and says nothing of the rest.
        groups = [self.cells(i) for i in (sample[1:] or sample)[:300]]
        found = notation_of(
            [[cell for row in groups for cell in row[len(row) > 1 :]], self.cells(rows[0])],
            self.delimiter,
        )
        if isinstance(found, str):
            raise unsure_mark(self.file, next(i for i in rows if found in self.lines[i]) + 1, found)
        self._notation = found

    def number(self, cell: str) -> float | None:
        """A cell's number, NaN for a mask, or None for text."""
        return math.nan if cell in self._absent else self._notation.read(cell)

    def matrix(self, rows: list[int], columns: range) -> Floats:
        """These cells of these lines as numbers."""
        if self._notation.decimal != self.delimiter and not self._has_numbers_as_masks():
            separator = None if self.delimiter == BLANKS else self.delimiter
            lines = [self._with_points(self.lines[i]) for i in rows]
            with suppress(ValueError):
                block = np.loadtxt(
                    lines, float, None, separator, usecols=columns, quotechar='"', ndmin=2
                )
                if len(block) == len(rows):
                    return block
        return np.array([self._row(i, columns) for i in rows])

    def _has_numbers_as_masks(self) -> bool:
        return any(map(plain.is_number, self._absent))

    def _with_points(self, text: str) -> str:
        return text.replace(".", "?").replace(",", ".") if self._notation.decimal == "," else text

    def _row(self, i: int, columns: range) -> Floats:
        cells = (self.cells(i) + [""] * columns.stop)[columns.start : columns.stop]
        text = "\n".join(["nan" if cell in self._absent else cell for cell in cells])
        if "_" not in text:  # Python would read 1_000.
            with suppress(ValueError):
                return np.array(self._with_points(text).split("\n"), dtype=float)
        numbers = list(map(self.number, cells))
        if None in numbers:
            raise self.not_a_number(i, columns.start + numbers.index(None))
        # From now on these masks pass with the numbers.
        self._absent.update(c for c, n in zip(cells, numbers, strict=True) if n != n)
        return np.array(numbers)

    def not_a_number(self, i: int, j: int, otherwise: str = "") -> InputError:
        """The refusal of one cell of a line."""
        cell, file = self.cells(i)[j], self.file
        fault = f"Correct it, or to mask such pixels {file.advise_missing([cell])}"
        if plain.is_number(cell):
            fault = f'The decimal mark is "{self._notation.decimal}": use one throughout'
        return InputError(
            f"{file.at([i + 1])}: {excerpt(cell)} in column {j + 1} is not a number. "
            f"{fault}.{otherwise}"
        )


def _middle(line: str) -> str:
    """Enough of a long line to show its delimiter, from where an image is seldom masked."""
    if len(line) < 600 or '"' in line:
        return line
    part = line[len(line) // 2 - 250 :][:500]
    return re.sub(r"^[^\s;|]*[\s;|]+|[\s;|]+[^\s;|]*$", "", part) or part


def _unit(lines: list[str]) -> tuple[str, re.Pattern[str] | None]:
    """The unit that follows most numbers, as in 23.5 °C, or ends most rows; and what finds it."""
    found = Counter(unit for line in lines for unit in _NUMBER_AND_UNIT.findall(_middle(line)))
    unit = max(
        (u for u in found if not plain.is_missing(u.strip())), key=found.__getitem__, default=""
    )
    # A camera's settings have a unit once in a line, and only in a few lines.
    counts = [line.count(unit) for line in lines] or [0]
    # With a decimal comma, the digits before it count as a number of their own.
    if (
        unit
        and 3 * found[unit] > found.total()
        and (max(counts) > 1 or 2 * sum(counts) > len(lines))
    ):
        return unit.strip(), re.compile(rf"{re.escape(unit)}(?<=\d{re.escape(unit)}){_END}")
    ends = Counter(m[1] for line in lines if (m := _LAST_WORD.search(line[-20:])))
    for unit, count in ends.most_common(1):
        if 2 * count > len(lines) and UNIT.fullmatch(unit) and not plain.is_missing(unit):
            return unit, re.compile(rf"{re.escape(unit)}\s*$")
    return "", None
