"""The lines of a text table as cells, and its cells as numbers."""

import csv
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress

import numpy as np

from fxpod.arrays import Ints

BLANKS = " "
"""The delimiter that stands for any run of spaces and tabs."""

_MISSING = re.compile(
    r"|[-–—?.*]+|[+-]?(nan|inf|infinity|∞)|n[./]?[ad]\.?|<na>|null|none|nil|missing|no ?data"
    r"|#(n/a|nv|div/0!|value!|num!|ref!|name\?|null!)|-?1\.#(ind|inf|qnan)0*",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"\s*(#+|%+|//|!)")
_EMPTY = re.compile(r'\n[ \t,;|"\xa0\f\v]*+(?=\n|\Z)')
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_OPEN_QUOTE = re.compile(r'(^|[,;\t|])"[^",;\t|]([^"]|"")*$')
_CLOSE_QUOTE = re.compile(r'([^"]|"")*"([,;\t|]|$)')
_SIGNS = str.maketrans("−–dD", "--ee")  # Fortran writes 1.0D+00.
_SPACED = re.compile(r"[+-]?\d{1,3}([ \xa0\u202f\u2009'’]\d{3})+([.,]\d*)?")
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


@dataclass(frozen=True)
class Notation:
    """How a table writes numbers: its decimal mark, and whether the other marks thousands."""

    decimal: str = "."
    grouped: bool = False

    def read(self, cell: str) -> float | None:
        """The cell's number, NaN if it says that there is none, or None if it is other text."""
        other = "," if self.decimal == "." else "."
        if not _PLAIN.fullmatch(cell):
            if is_missing(cell):
                return math.nan
            cell = _tidy(cell)
        if other in cell:
            if not (self.grouped and _GROUPED[self.decimal].fullmatch(cell)):
                return None
            cell = cell.replace(other, "")
        return float(cell.replace(",", ".")) if _PLAIN.fullmatch(cell) else None


def _tidy(cell: str) -> str:
    cell = cell.partition(" #")[0].strip().removeprefix("'").translate(_SIGNS)
    return re.sub(r"[^\d.,+-]", "", cell) if _SPACED.fullmatch(cell) else cell


def with_narrow_marks(text: str) -> str:
    """A text with plain points and signs, in place of those that East Asian keyboards type."""
    for wide, plain in zip("．－＋", ".-+", strict=True):
        text = re.sub(rf"{wide}(?=\d)", plain, text) if wide in text else text
    return text


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or one of the usual ways to write that there is no value."""
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some notation."""
    if _PLAIN.fullmatch(cell):
        return True
    cell = _tidy(cell)
    return any(pattern.fullmatch(cell) for pattern in (_PLAIN, *_GROUPED.values()))


def is_text(cell: str) -> bool:
    """Whether a cell is neither a number nor the lack of one."""
    return not is_number(cell) and not is_missing(cell)


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without their quotes and padding."""
    if delimiter == BLANKS:
        line = line.partition(" # ")[0]
        return [a.strip() or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
    cells = line.split(delimiter)
    if line.count('"') > 1:
        if len(line) > csv.field_size_limit():  # The module has one limit for the whole process.
            csv.field_size_limit(len(line))
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def column(lines: list[str], delimiter: str, index: int) -> list[str]:
    """One cell of each line, as `split` gives it but faster; empty where a line is too short."""
    if any('"' in line for line in lines):
        if delimiter != BLANKS and max(map(len, lines)) <= csv.field_size_limit():
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            with suppress(csv.Error):
                cells = [row[index].strip() if index < len(row) else "" for row in reader]
                if len(cells) == len(lines):  # Otherwise a stray quote has joined lines.
                    return cells
        rows = (split(line, delimiter) for line in lines)
    else:
        mark = None if delimiter == BLANKS else delimiter
        rows = (line.split(mark, index + 1) for line in lines)
    return [row[index].strip() if index < len(row) else "" for row in rows]


def uncommented(line: str) -> str | None:
    """The text of a comment line, or None if the line is no comment."""
    mark = _COMMENT.match(line)
    if mark is None or (mark[1] == "#" and is_missing(re.split(r"[,;|\s]", line.strip())[0])):
        return None  # A spreadsheet's #N/A begins a row, not a comment.
    return line[mark.end() :]


def records(text: str) -> tuple[list[str], Ints]:
    """The lines that hold something, and their numbers from 1.

    A quoted cell that runs over several lines is joined onto the first.
    """
    lines = text.split("\n")
    if '"' in text:
        for i in [i for i, line in enumerate(lines) if line.count('"') % 2]:
            if _OPEN_QUOTE.search(lines[i]) and lines[i].count('"') % 2:
                _join_quoted(lines, i)
        text = "\n".join(lines)
    if not lines[-1]:
        lines.pop()
    keep = np.ones(len(lines), dtype=bool)
    keep[:1] = [not _EMPTY.match(f"\n{line}") for line in lines[:1]]
    # One search of the whole text is several times faster than a look at each line.
    index, position = 1, 0
    for empty in _EMPTY.finditer(text, 0, len(text) - text.endswith("\n")):
        index += text.count("\n", position, empty.start())
        position = empty.start()
        keep[index] = False
    return (lines if keep.all() else [*compress(lines, keep.tobytes())]), np.flatnonzero(keep) + 1


def _join_quoted(lines: list[str], first: int) -> None:
    for last in range(first + 1, min(first + 50, len(lines))):
        if '"' not in lines[last].replace('""', ""):
            continue
        if not _CLOSE_QUOTE.match(lines[last]):
            return  # The first quote was a stray one.
        if lines[last].count('"') % 2:  # Otherwise the next cell runs on as well.
            lines[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (last - first)
            return
