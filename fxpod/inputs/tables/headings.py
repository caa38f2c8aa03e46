"""Lines of names: how one fits the rows under it, and where a file has more than one."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fxpod.arrays import Ints
from fxpod.inputs.tables.cells import BLANKS, is_number, is_text, split, uncommented

# As in "~A DEPT TEMP", "; x y", "Columns: x y" and 'VARIABLES = "x" "y"'.
_MARKER = re.compile(r"\s*(~\w+\s|REM\s|[^\w\s\"'(\[,|]+\s|[A-Za-z][\w ]*[:=]|)\s*")
_LABELS = re.compile(
    r"(?i)\W*(id|n[or]?|i|index|row|name|label|well|site|station|sensor|probe|point)(\W.*|_.*)?"
)
# A comment, or a line in which no word begins with a digit. Most rows fail at their first cells.
_WORDY = re.compile(
    r"\n(?![-\d\n])(?![^\n,;\t #%!]*+[,;\t ]++-?\d)"
    r'(?:[ \t]*+[#%!]|(?![^\n]*?(?<![^\s,;|"])[-+−]?\.?\d))'
)


def split_names(line: str, delimiter: str, counts: set[int], stated: bool = False) -> list[str]:
    """Split a line of names, in another way than the rows if only that makes it fit them.

    Args:
        line: The line, which may be a comment, begin with a marker or be quoted whole.
        delimiter: That of the rows.
        counts: The numbers of cells that the rows have.
        stated: Whether the user says that the line holds names, so that it is no title.
    """
    comment = uncommented(line)
    text = line if comment is None else comment
    plain = split(text, delimiter)
    if quoted := is_quoted_whole(text) and 1 not in counts:
        text = plain[0]
    loose = bool(comment) or quoted or stated
    ways = _ways(text, delimiter, loose)
    if (bare := _MARKER.sub("", text, count=1)) != text.lstrip(" "):
        # Where the marker shares the first name's cell, the line fits with it or without.
        shared = delimiter != BLANKS and text.lstrip()[:1] == "~"
        ways = (
            _ways(bare, delimiter, loose) + ways if shared else ways + _ways(bare, delimiter, loose)
        )
    return [name.strip("'") for name in next((way for way in ways if len(way) in counts), plain)]


def is_quoted_whole(line: str) -> bool:
    """Whether a line is one quoted cell."""
    return re.fullmatch(r'\s*"[^"]+"\s*', line) is not None


def _ways(text: str, delimiter: str, loose: bool) -> list[list[str]]:
    plain = split(text, delimiter)
    ways = [plain]
    if delimiter == BLANKS:
        with_units = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", text)  # x (m) y (m)
        ways = [with_units] if " (" in text or " [" in text else ways
        ways.append(re.split(r"\s{2,}|\t", text.strip()))
        if re.search(r'"\s*,\s*"', text):
            ways.insert(0, split(text, ","))
    if loose and (len(plain) == 1 or delimiter == BLANKS):
        ways = [split(text, ","), *ways, split(text, BLANKS)]  # numpy.savetxt takes any header.
    return ways


def lacks_first_name(names: list[str], rows: list[list[str]], line: str, delimiter: str) -> bool:
    """Whether the rows begin with labels that have no name, as R and pandas write them.

    Args:
        names: The line of names.
        rows: Some of the rows, in order.
        line: The text of one of them.
        delimiter: What separates its cells.
    """
    rows = [row for row in rows if len(row) == len(names) + 1]
    labels = [row[0] for row in rows]
    if len(set(labels)) < max(len(labels), 2) or not all(map(is_text, names[:1] or [""])):
        return False
    if has_quoted_label(line, delimiter) and any(row[-1] for row in rows):
        return not _LABELS.fullmatch(names[0]) or all(map(str.isdecimal, labels))
    if _LABELS.fullmatch(names[0]) or not any(is_number(row[-1]) for row in rows):
        return False
    if delimiter == "," and not any("." in cell for row in rows for cell in row):
        return False  # The extra cell may come of a decimal comma.
    if all(label.isdecimal() and len(label) < 10 for label in labels):
        rising = all(int(a) < int(b) for a, b in pairwise(labels))
        return rising and int(labels[0]) < 2 < len(labels)
    return all(map(is_text, labels))


def has_quoted_label(line: str, delimiter: str) -> bool:
    """Whether a row's first cell is in quotes, though its numbers are not."""
    bare = split(re.sub(r'"[^"]*"', "label", line), delimiter)
    return line.lstrip().startswith('"') and any(map(is_number, bare))


@dataclass(frozen=True)
class Heading:
    """A line that has a distinct word for each cell of the row under it.

    Attributes:
        index: Its index among the lines.
        names: Its words.
        row: The index of that row.
        comment: Whether it is a comment, whose words may fit by chance.
        apart: Whether an empty line or a title sets it apart from the rows above.
    """

    index: int
    names: tuple[str, ...]
    row: int
    comment: bool
    apart: bool


def find_headings(
    text: str, lines: list[str], numbers: Ints, delimiter: str | None
) -> list[Heading]:
    """The lines that may name a table's columns, one for each run of lines with no numbers.

    Args:
        text: The whole file, in which one search is far faster than a look at each line.
        lines: Its lines that are not empty.
        numbers: Their numbers in the file.
        delimiter: What separates the cells, if the user says.
    """
    found, number, position = [1] * bool(_WORDY.match("\n" + text[:10_000])), 2, 0
    for match in _WORDY.finditer(text):
        number += text.count("\n", position, match.start())
        position = match.start()
        found.append(number)
    wordy = np.searchsorted(numbers, found)
    wordy = wordy[np.searchsorted(numbers, found, side="right") > wordy]  # Not the empty lines.
    headings = []
    for run in np.split(wordy, np.flatnonzero(np.diff(wordy) > 1) + 1):
        if not len(run) or (row := int(run[-1]) + 1) == len(lines):
            continue
        top = int(run[0])
        mark = delimiter or next((m for m in "\t;|," if m in lines[row]), BLANKS)
        if len(cells := split(lines[row], mark)) < 2 or not any(map(is_number, cells)):
            continue
        fitting = []
        for i in run[-4:].tolist():
            names = split_names(lines[i], mark, {len(cells)})
            names = [""] * (len(names) + 1 == len(cells) and lines[row][0] == '"') + names
            over = [name for name, cell in zip(names, cells, strict=False) if is_number(cell)]
            words = {name for name in over if is_text(name) and re.search(r"[^\W\d]", name)}
            if len(names) == len(cells) and len(words) >= max(len(over) - (not names[0]), 1):
                apart = i > top or i == 0 or numbers[i] - numbers[i - 1] > 1
                comment = uncommented(lines[i]) is not None
                fitting.append(Heading(i, tuple(names), row, comment, bool(apart)))
        # Names come before units, and a title seldom has a delimiter. Between spaces it may fit.
        plain = [heading for heading in fitting if not heading.comment]
        headings += (plain or fitting)[-1:] if mark == BLANKS or not plain else plain[:1]
    return headings
