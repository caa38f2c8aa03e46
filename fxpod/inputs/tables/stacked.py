"""Telling a table from the others that stand above or below it in one file."""

import re
from dataclasses import dataclass, replace

import numpy as np

from fxpod.arrays import Bools, Floats, Ints
from fxpod.inputs.tables.cells import is_number, split, uncommented
from fxpod.inputs.tables.headings import Heading

SECOND_TABLE = "the file may hold a second table"


@dataclass(frozen=True)
class Stretch:
    """The lines from a heading below a table's first row to the next such heading.

    Attributes:
        heading: Its line of names.
        end: The index after its last line.
        sure: Whether that line is sure to hold names. Otherwise it may be a remark.
    """

    heading: Heading
    end: int
    sure: bool

    def continues(self, names: tuple[str, ...], indices: list[int]) -> bool:
        """Whether it has as many columns as a table with these names, and the chosen ones alike."""
        own = self.heading.names
        return _count(own) == _count(names) and all(
            _fold(own[j : j + 1]) == _fold(names[j : j + 1]) for j in indices
        )

    def with_units(self, lines: list[str], units: int, delimiter: str) -> "Stretch":
        """The block, with a unit in each name whose unit differs from the table's own.

        Args:
            lines: The file's lines that are not empty.
            units: The index of the table's row of units.
            delimiter: What separates its cells.
        """
        heading = self.heading
        old, new = (split(lines[i], delimiter) for i in (units, heading.index + 1))
        fits = heading.row == heading.index + 2 and len(old) == len(new) == len(heading.names)
        if not fits or uncommented(lines[units]) is not None:
            return self
        triples = zip(heading.names, old, new, strict=True)
        names = tuple(name if a == b else f"{name} ({b})" for name, a, b in triples)
        return replace(self, heading=replace(heading, names=names))


def find_blocks(
    lines: list[str], headings: list[Heading], first: int, names: tuple[str, ...], delimiter: str
) -> list[Stretch]:
    """The blocks that follow a table's own rows.

    Args:
        lines: The file's lines that are not empty.
        headings: Those that may name columns.
        first: The index of the table's first row.
        names: The table's names.
        delimiter: What separates its cells.
    """

    def shape(i: int) -> int:
        return len(split(lines[i], delimiter))

    later = [heading for heading in headings if heading.index > first]
    ends = [heading.index for heading in later[1:]] + [len(lines)]
    blocks: list[Stretch] = []
    owner = None  # The last block that has the table's shape and names of its own.
    for heading, end in zip(later, ends, strict=False):
        shared = len({*_fold(names)} & {*_fold(heading.names)} - {""})
        rows = np.linspace(heading.row, end - 1, 9).astype(int).tolist()
        rows = [i for i in rows if uncommented(lines[i]) is None and _has_number(lines[i])]
        alike = [shape(i) == shape(first) for i in rows]
        sure = not any(alike) and len({*rows}) > 1  # One such line is a remark with a number.
        if alike and alike[0]:
            sure = 2 * shared >= len(heading.names) or (
                not heading.comment and (heading.apart or shared > 0)
            )
        if sure or (heading.comment and alike and alike[0]):
            blocks.append(Stretch(heading, end, sure))
        if sure:
            owner = len(blocks) - 1 if any(alike) else None
        elif owner is not None:  # A remark does not end it.
            blocks[owner] = replace(blocks[owner], end=end)
    return blocks


def unnamed_table(points: Floats, values: Floats, starts: Ints) -> int | None:
    """The first row of a block that returns to earlier places with values of another range.

    Args:
        points: The coordinates of each row.
        values: One column of readings.
        starts: The rows that follow an empty line, a comment or a title.
    """
    edges = [0, *starts[:20].tolist(), len(values)]
    for top, start, end in zip(edges, edges[1:], edges[2:], strict=False):
        above, below = (
            values[a:b][~np.isnan(values[a:b])] for a, b in ((top, start), (start, end))
        )
        if min(len(above), len(below)) < 5 or not points.size:
            continue
        if above.max() < below.min() or below.max() < above.min():
            known = {*map(tuple, points[top:start][:1000].tolist())}
            again: Bools = np.array([tuple(p) in known for p in points[start:end][:1000].tolist()])
            if len(known) >= 5 and again.mean() > 0.5:
                return start
    return None


def _has_number(line: str) -> bool:
    return any(map(is_number, re.split(r'[\s,;|"]+', line)))


def _fold(names: tuple[str, ...]) -> list[str]:
    return ["".join(name.casefold().split()) for name in names]


def _count(names: tuple[str, ...]) -> int:
    return sum(map(bool, names))
