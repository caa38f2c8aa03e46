"""Finding the table in a text file: its delimiter, its header and its first row."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fxpod.inputs.casefile.schema import TableFormat
from fxpod.inputs.tables.cells import BLANKS, is_number, is_text, split, uncommented
from fxpod.inputs.tables.headings import lacks_first_name, split_names

UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/°%²³^].*|[-1]?|[nµμumcdkMG]?(m|s|g|Pa|V|A|W|Hz|T|l|L)|[KCFh]|ft|in|min|ppm"
    r"|(?i:deg.*|met(er|re)s?|feet|kelvin|celsius|sec(onds?)?|m?bar|psi|a\.u\.|units?)"
)


@dataclass(frozen=True)
class Layout:
    """The shape of a text table.

    Attributes:
        delimiter: What separates the cells.
        names: The columns' names, or none.
        header: The index of the line of names, if there is one.
        start: The index of the first line of the body.
        first: The index of its first whole row.
        width: The number of columns.
        numeric: The columns that hold numbers, in order.
        sample: Rows from all over the body, as cells.
        named: The number of columns that the line of names reaches.
        labelled: Whether it has no name for a first column of labels.
    """

    delimiter: str
    names: tuple[str, ...]
    header: int | None
    start: int
    first: int
    width: int
    numeric: list[int]
    sample: list[list[str]]
    named: int
    labelled: bool

    @cached_property
    def overflow(self) -> int | None:
        """The column of text into which a name with a space would push a row's last number."""
        tail = self.numeric[-1] + 1
        return tail if self.delimiter == BLANKS and len(self.numeric) < tail < self.width else None

    def aligned(self, cells: list[str]) -> bool:
        """Whether a row's cells are sure to be under their own columns.

        A row may lack or add text at its end. With a number too few or too many, there is no
        telling which cells have moved.
        """
        tail = self.numeric[-1] + 1
        if len(cells) == self.width:
            return self.overflow is None or not is_number(cells[self.overflow])
        return len(cells) >= tail and not any(map(is_number, cells[tail:]))


def find_layout(lines: list[str], form: TableFormat, header: int | None) -> Layout | None:
    """Work out a table's shape from its rows of numbers, or give None if it has none.

    Args:
        lines: The file's lines that are not empty.
        form: The delimiter and the decimal mark, where they are known.
        header: The index of the line of names if known, and -1 if there is known to be none.
    """
    top = 0 if header is None else header + 1
    chosen = spread(lines, top)
    delimiter = form.delimiter or find_delimiter([lines[i] for i in chosen], form.decimal)
    codes = {code for code in form.missing if isinstance(code, str) and is_text(code)}
    rows = {i: ["NA" if c in codes else c for c in split(lines[i], delimiter)] for i in chosen}
    rows = {i: row for i, row in rows.items() if _count(row)}
    if not rows:
        return None
    usual = _elect([(len(row), _count(row)) for row in rows.values()])
    typical = [row for row in rows.values() if len(row) == usual]
    # The later rows are the surest not to belong to an instrument's header.
    numeric = _numeric(typical[len(typical) // 2 :] if len(typical) > 8 else typical)
    numeric = numeric or _numeric([max(typical, key=_count)])

    whole = (i for i in range(top, len(lines)) if _is_whole(lines[i], delimiter, numeric))
    first = next(whole, min(rows))
    sample = [row for i, row in rows.items() if i >= first] or [split(lines[first], delimiter)]
    counts = {usual, *map(len, sample)}
    stated = header is not None

    def names_on(i: int) -> tuple[list[str], bool]:
        names = split_names(lines[i], delimiter, counts, stated)
        short = filled(names) == len(names) == usual - 1
        # Such a line stands right above the rows. Further up it is a title.
        between = (lines[k] for k in range(i + 1, first))
        short = short and all(
            uncommented(line) is None and len(split(line, delimiter)) == usual for line in between
        )
        if short and lacks_first_name(names, sample, lines[first], delimiter):
            return ["", *names], True
        return names, False

    if header is None:
        header = _find_header(lines, first, lambda i: names_on(i)[0], delimiter, numeric, counts)

    names: list[str]
    named, labelled = 0, False
    if header < 0:
        names, width, start = [], max(map(filled, typical)), first
        # The first rows may have gaps, and must then be reported like any others.
        while start > 0 and not any(map(is_text, _at(split(lines[start - 1], delimiter), numeric))):
            start -= 1
    else:
        names, labelled = names_on(header)
        width, start = max(filled(names), numeric[-1] + 1), header + 1
        named, names = min(len(names), width), (names + [""] * width)[:width]
        while start < first and _is_caption(lines[start], delimiter, numeric):
            start += 1
    numeric = _numeric([row for row in sample if len(row) <= max(width, usual)]) or numeric
    if delimiter == BLANKS:  # Numbers pushed into a column that few rows fill may outvote its text.
        worded = {
            j
            for row in sample
            if len(row) <= width
            for j in range(usual, len(row))
            if is_text(row[j])
        }
        numeric = [j for j in numeric if j not in worded] or numeric
    header = header if names else None
    return Layout(
        delimiter, tuple(names), header, start, first, width, numeric, sample, named, labelled
    )


def find_units(lines: list[str], layout: Layout) -> tuple[str, ...]:
    """The cells of the row of units under the names, or none."""
    for line in lines[layout.header + 1 : layout.start] if layout.header is not None else ():
        cells = split(uncommented(line) or line, layout.delimiter)
        if layout.delimiter == BLANKS and len(cells) != layout.width:
            continue  # There is no telling which columns have none.
        over = [cell for cell in _at(cells, layout.numeric) if cell]
        if 2 * sum(UNIT.fullmatch(cell) is not None for cell in over) >= len(over) > 0:
            return tuple(cells)
    return ()


def filled(row: list[str]) -> int:
    """The length of a row without the empty cells at its end."""
    return next((len(row) - j for j, cell in enumerate(reversed(row)) if cell), 0)


def spread(lines: list[str], top: int, characters: int = 100_000) -> list[int]:
    """The indices of a few hundred lines from all over the file; fewer if they are long."""
    if top >= len(lines):
        return []
    count = np.clip(characters // len(lines[(top + len(lines)) // 2]), 12, 300)
    indices = np.linspace(top, len(lines) - 1, min(count, len(lines) - top)).round().astype(int)
    return [i for i in indices.tolist() if uncommented(lines[i]) is None]


def _count(row: list[str]) -> int:
    return sum(map(is_number, row))


def _elect[T](ballots: list[tuple[T, int]]) -> T:
    """The choice that most numbers speak for, given each line's choice and count of numbers.

    A line counts for little if it has one number or is unlike the line before, as settings are.
    """
    votes: defaultdict[T, float] = defaultdict(float)
    for before, (choice, count) in zip([None, *ballots], ballots, strict=False):
        votes[choice] += (
            count / (10 if count == 1 else 1) / (1 if before == (choice, count) else 10)
        )
    return max(reversed(votes), key=votes.__getitem__)


def find_delimiter(lines: list[str], decimal: str | None) -> str:
    """The delimiter that sets the most numbers apart."""
    winner = _elect([_ballot(line, decimal) for line in lines]) if lines else BLANKS
    tabbed = [line for line in lines if "\t" in line]
    if winner == "\t" and any("\t\t" in line.strip() for line in tabbed):
        # Tabs that only align the columns vary in number, while the words do not.
        tabs, words = {line.count("\t") for line in tabbed}, {len(line.split()) for line in tabbed}
        return BLANKS if len(tabs) > 1 == len(words) else winner
    return winner


def _ballot(line: str, decimal: str | None) -> tuple[str, int]:
    """The likeliest delimiter of one line, and the count of numbers that it gives."""
    candidates = "\t;|" if decimal == "," and '"' not in line else "\t;|,"
    found = {mark: _count(split(line, mark)) for mark in candidates if mark in line}
    best, words = max(found, key=found.__getitem__, default=BLANKS), split(line, BLANKS)
    if best == ",":  # Commas may be decimal marks, as in "1,5 2,5".
        spaced = len(words) > 1 and all(is_number(w) and w[-1] != "," for w in words if "," in w)
    else:  # Tabs may be mixed with spaces.
        spaced = (
            best == "\t" and _count(words) == len(words) and any(map(is_text, split(line, best)))
        )
    return (BLANKS, _count(words)) if spaced or not found.get(best) else (best, found[best])


def _numeric(rows: list[list[str]]) -> list[int]:
    """The columns with numbers, and no more text than numbers."""
    numbers = Counter(j for row in rows for j, cell in enumerate(row) if is_number(cell))
    texts = Counter(j for row in rows for j, cell in enumerate(row) if is_text(cell))
    return sorted(j for j in numbers if numbers[j] >= texts[j])


def _at(row: list[str], columns: list[int]) -> list[str]:
    return [row[j] for j in columns if j < len(row)]


def _is_whole(line: str, delimiter: str, numeric: list[int]) -> bool:
    """Whether a line is a row of the table beyond doubt."""
    cells = _at(split(line, delimiter), numeric)
    if uncommented(line) is not None or any(map(is_text, cells)):
        return False
    return len(cells) == len(numeric) < 2 * _count(cells)


def _is_caption(line: str, delimiter: str, numeric: list[int]) -> bool:
    """Whether a line under the header is a comment, a row of units or an underlining."""
    if (comment := uncommented(line)) is not None:
        return not comment[:1].isdigit()  # The row of "#1" is judged with the other rows.
    if re.fullmatch(r"[\W_]*(--|==|__)[\W_]*", line):
        return True
    cells = _at(split(line, delimiter), numeric)
    texts = sum(map(is_text, cells))
    if all(map(UNIT.fullmatch, cells)):
        return texts > 0
    return not _count(cells) and 2 * texts > len(numeric)


def _find_header(
    lines: list[str],
    first: int,
    names_on: Callable[[int], list[str]],
    delimiter: str,
    numeric: list[int],
    counts: set[int],
) -> int:
    """The index of the line of names above the first whole row, or -1.

    Args:
        lines: The file's lines that are not empty.
        first: The index of that row.
        names_on: Gives the names that a line would hold.
        delimiter: What separates the cells.
        numeric: The columns that hold numbers.
        counts: The numbers of cells that the rows have.
    """
    plain: dict[int, list[str]] = {}
    comments: dict[int, list[str]] = {}
    passed = 0.0
    for i in reversed(range(first)):
        names = names_on(i)
        cells = _at(names, numeric)
        texts = list(map(is_text, cells))
        fits = len(cells) == len(numeric) and (delimiter != BLANKS or len(names) in counts)
        # Names may be numbers, such as the times of frames, but then the first is not.
        named = fits and (
            2 * sum(texts) > len(texts) - (cells[0] == "" and 0 in numeric)
            or (texts[0] and all(cells))
        )
        if uncommented(lines[i]) is None:
            # Summaries under the names are a label and numbers, and there may be many.
            passed += 0.2 if texts[:1] == [True] and _count(cells) > 1 else any(texts)
            if named:
                plain[i] = cells
        elif named and not passed:
            comments[i] = cells
        if passed > 3 or len(comments) > 3:
            break
    found = plain or comments

    def merit(i: int) -> tuple[bool, bool, bool, int]:
        """Prefer names to units, and to a row with a mistyped number; then the nearest line."""
        cells = found[i]
        units = 2 * sum(UNIT.fullmatch(cell) is not None for cell in cells) > len(cells)
        mistyped = _count(cells) > 0 and any(all(map(is_text, found[j])) for j in found if j < i)
        return not units, not mistyped, len(set(cells)) == len(cells), -i if units else i

    return max(found, key=merit, default=-1)
