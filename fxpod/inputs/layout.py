"""Finding the table in a text file: its delimiter, its header and its first row."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from fxpod.inputs.cells import BLANKS, is_missing, is_number, is_text, split, uncommented

_UNIT = re.compile(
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
        width: The number of columns.
        numeric: The columns that hold numbers, in order.
        sample: Rows from all over the body, as cells.
    """

    delimiter: str
    names: tuple[str, ...]
    header: int | None
    start: int
    width: int
    numeric: list[int]
    sample: list[list[str]]

    def aligned(self, cells: list[str]) -> bool:
        """Whether a row's cells are sure to be under their own columns.

        A row may lack or add text at its end. With a number too few or too many, there is no
        telling which cells have moved.
        """
        tail = self.numeric[-1] + 1
        if len(cells) == self.width:
            return True
        return len(cells) >= tail and not any(map(is_number, cells[tail:]))


def find_layout(lines: list[str], delimiter: str | None, header: int | None) -> Layout | None:
    """Work out a table's shape from its rows of numbers, or give None if it has none.

    Args:
        lines: The file's lines that are not empty.
        delimiter: The delimiter, if known.
        header: The index of the line of names if known, and -1 if there is known to be none.
    """
    top = 0 if header is None else header + 1
    chosen = _spread(lines, top)
    delimiter = delimiter or _vote([lines[i] for i in chosen])
    rows = {i: split(lines[i], delimiter) for i in chosen}
    weights: Counter[int] = Counter()
    for row in rows.values():
        weights[len(row)] += sum(map(is_number, row))
    if not weights.total():
        return None
    usual = max(weights, key=lambda count: (weights[count], count))
    # The later rows are the surest not to belong to an instrument's header.
    typical = [row for row in rows.values() if len(row) == usual and any(map(is_number, row))]
    numeric = _numeric(typical[len(typical) // 2 :] if len(typical) > 8 else typical)
    numeric = numeric or _numeric([max(typical, key=lambda row: sum(map(is_number, row)))])

    def is_row(line: str) -> bool:
        row = split(line, delimiter)
        if uncommented(line) is not None or len(row) <= numeric[-1]:
            return False
        cells = [row[j] for j in numeric]
        return not any(map(is_text, cells)) and 2 * sum(map(is_number, cells)) > len(cells)

    first = next((i for i in range(top, len(lines)) if is_row(lines[i])), None)
    if first is None:
        first = max(rows, key=lambda i: sum(map(is_number, rows[i])))
    sample = [row for i, row in rows.items() if i >= first and any(map(is_number, row))]
    sample = sample or [split(lines[first], delimiter)]
    counts = {usual, *map(len, sample)}
    if header is None:
        header = _find_header(lines, first, delimiter, numeric, counts)

    if header < 0:
        names: tuple[str, ...] = ()
        start = first
        while start > 0 and not any(map(is_text, _at(split(lines[start - 1], delimiter), numeric))):
            start -= 1
    else:
        names = _names(lines[header], delimiter, counts)
        start = header + 1
        while start < first and not any(map(is_number, split(lines[start], delimiter)[:1])):
            if not _is_caption(split(lines[start], delimiter), numeric):
                break
            start += 1
    width = len(names) or max(_filled(row) for row in typical)
    numeric = _numeric([row for row in sample if len(row) <= max(width, usual)]) or numeric
    return Layout(delimiter, names, header if names else None, start, width, numeric, sample)


def _spread(lines: list[str], top: int) -> list[int]:
    """The indices of a few hundred lines from all over the file; fewer if they are long."""
    if top >= len(lines):
        return []
    count = np.clip(100_000 // len(lines[(top + len(lines)) // 2]), 12, 300)
    indices = np.linspace(top, len(lines) - 1, min(count, len(lines) - top)).round().astype(int)
    return [i for i in indices.tolist() if uncommented(lines[i]) is None]


def _vote(lines: list[str]) -> str:
    """The delimiter that sets the most numbers apart."""
    votes: Counter[str] = Counter()
    for line in lines:
        found = {d: sum(map(is_number, split(line, d))) for d in "\t;|," if d in line}
        best = max(found, key=found.__getitem__, default=BLANKS)
        words = split(line, BLANKS)
        # Commas may be decimal marks, as in "1,5 2,5", and tabs may be mixed with spaces.
        decimals = len(words) > 1 and all(is_number(w) and w[-1] != "," for w in words if "," in w)
        mixed = all(map(is_number, words)) and any(map(is_text, split(line, "\t")))
        if not found.get(best) or (best == "," and decimals) or (best == "\t" and mixed):
            best = BLANKS
        votes[best] += found.get(best) or sum(map(is_number, words))
    return max(votes, key=votes.__getitem__, default=BLANKS)


def _numeric(rows: list[list[str]]) -> list[int]:
    """The columns with numbers, and no more text than numbers."""
    numbers = Counter(j for row in rows for j, cell in enumerate(row) if is_number(cell))
    texts = Counter(j for row in rows for j, cell in enumerate(row) if is_text(cell))
    return sorted(j for j in numbers if numbers[j] >= texts[j])


def _at(row: list[str], columns: list[int]) -> list[str]:
    return [row[j] for j in columns if j < len(row)]


def _filled(row: list[str] | tuple[str, ...]) -> int:
    """The length of a row without the empty cells at its end."""
    return next((len(row) - j for j, cell in enumerate(reversed(row)) if cell), 0)


def _is_caption(row: list[str], numeric: list[int]) -> bool:
    """Whether a line under the header gives units or underlines it, and so is no reading."""
    cells = _at(row, numeric)
    if all(map(is_missing, cells)):
        return any("--" in cell for cell in cells) or all(map(_UNIT.fullmatch, row))
    return all(cell == "1" or not is_number(cell) for cell in cells) and any(map(is_text, cells))


def _names(line: str, delimiter: str, counts: set[int]) -> tuple[str, ...]:
    """Split a line of names, in another way than the rows if only that makes it fit them."""
    comment = uncommented(line)
    text = line if comment is None else comment
    ways = [split(text, delimiter)]
    if delimiter == BLANKS:
        ways.append(re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", text))  # x (m) y (m)
        ways.append(re.split(r"\s{2,}|\t", text.strip()))
        ways.append(split(line, delimiter))  # A column named #
    if len(ways[0]) == 1 or delimiter == BLANKS:
        ways.insert(0 if ", " in text else len(ways), split(text, ","))
        ways.append(split(text, BLANKS) if comment else [])
    names = next((way for way in ways if len(way) in counts), split(text, delimiter))
    return tuple(name.strip("'") for name in names[: _filled(names)])


def _find_header(
    lines: list[str], first: int, delimiter: str, numeric: list[int], counts: set[int]
) -> int:
    """The index of the line of names above the first whole row, or -1."""
    plain: list[tuple[int, tuple[str, ...]]] = []
    comments: list[tuple[int, tuple[str, ...]]] = []
    others = 0
    for i in range(first - 1, -1, -1):
        names = _names(lines[i], delimiter, counts)
        cells = _at(list(names), numeric)
        texts = [is_text(cell) for cell in cells]
        fits = len(names) in counts if delimiter == BLANKS else len(names) > numeric[-1]
        # Names may be numbers, such as the times of frames, but then the first is not.
        named = fits and (2 * sum(texts) > len(texts) or (texts[0] and all(cells)))
        if uncommented(lines[i]) is not None:
            comments += [(i, names)] * (named and not others)
        elif named:
            plain.append((i, names))
        else:
            others += any(texts)
        if others + len(plain) > 3:
            break
    found = plain or comments
    for i, names in found:
        cells = _at(list(names), numeric)
        if 2 * sum(_UNIT.fullmatch(cell) is not None for cell in cells) <= len(cells):
            return i
    return found[-1][0] if found else -1
