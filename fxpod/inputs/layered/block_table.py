"""The table of `domain.blocks` as checked rows."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import DomainSection
from fxpod.inputs.tables.columns import Table, listing
from fxpod.inputs.tables.delimited import TextTable
from fxpod.inputs.tables.table import read_table
from fxpod.inputs.text import excerpt

KEY = "domain.blocks"
_SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
_COLUMNS = "name, xmin, xmax, ymin, ymax, then zmin, zmax in 3D, and size if you wish"
_THINNEST = 1e-7
"""Of the whole extent. The sides xmin to zmax are found to a tenth of this."""


@dataclass(frozen=True)
class BlockTable:
    """The blocks, in the table's order.

    Attributes:
        file: The file's name.
        names: Each block's name.
        lines: Its line in the file.
        bounds: Its low and high end on each axis, in the shape (blocks, axes, 2).
        sizes: The longest edge that its cells may have along an axis.
        warnings: What is in doubt about the file.
    """

    file: str
    names: list[str]
    lines: Ints
    bounds: Floats
    sizes: Floats
    warnings: list[str]

    def cite(self, blocks: Iterable[int]) -> str:
        """Some blocks with their lines, for a message."""
        cited = [f"{excerpt(self.names[k])} (line {self.lines[k]})" for k in sorted(set(blocks))]
        return " and ".join(cited) if len(cited) == 2 else listing(cited, 4)

    def refusal(self, message: str) -> InputError:
        return InputError(f"{self.file}: {message}", KEY)


def read_blocks(section: DomainSection) -> BlockTable:
    """Read every row, since a block that is left out would change the answer."""
    assert section.blocks is not None
    table = read_table(section.blocks, section, "domain")
    if not isinstance(table, TextTable):
        message = f"{table.path.name} is an array, with no names. Save it as CSV or as .xlsx."
        raise InputError(message, KEY)
    name, sides, size, warnings = _columns(table)
    names, rows = table.read_named(name, sides + size)
    values = np.where(np.isin(rows.values, table.numeric_codes()), np.nan, rows.values)
    own = values[:, -1] if size else np.full(len(values), np.nan)
    blocks = BlockTable(
        table.path.name,
        names,
        rows.lines,
        values[:, : len(sides)].reshape(len(values), -1, 2),
        np.where(np.isnan(own), section.size or np.nan, own),
        warnings + rows.warnings,
    )
    _check(blocks)
    return blocks


def _columns(table: Table) -> tuple[int, list[int], list[int], list[str]]:
    """The columns of the name, of the sides and of any size, and a warning about the others."""
    if not table.names:
        if not 3 <= table.width <= 8:
            message = f"{table.path.name} has {table.width} columns. Give {_COLUMNS}."
            raise InputError(message + table.header_advice(), KEY)
        end = table.width - (table.width + 1) % 2
        return 0, [*range(1, end)], [*range(end, table.width)], []
    last = max((k for k, side in enumerate(_SIDES) if table.matches(side)), default=3)
    wanted = ["name", *_SIDES[: last // 2 * 2 + 2]]
    if absent := [column for column in wanted if not table.matches(column)]:
        raise InputError(
            f"{table.path.name} has no column {listing(absent)}; its columns are "
            f"{listing([*map(excerpt, table.names)], 30)}. Head them {_COLUMNS}.",
            KEY,
        )
    name, *sides = (table.index(column, KEY) for column in wanted)
    size = [table.index("size", KEY)] if table.matches("size") else []
    # A misspelt ymin and ymax, or size, must not pass for a table that has none.
    unused = [excerpt(n) for j, n in enumerate(table.names) if n and j not in (name, *sides, *size)]
    note = f"{table.path.name}: no use is made of {listing(unused)}. The columns are {_COLUMNS}."
    return name, sides, size, [note] * bool(unused)


def _check(blocks: BlockTable) -> None:
    finite = np.where(np.isfinite(blocks.bounds), blocks.bounds, 0)
    extents = finite.max(axis=(0, 2)) - finite.min(axis=(0, 2))
    if np.isfinite(blocks.bounds).all():
        least = np.maximum(_THINNEST * extents, 1e-10 * np.abs(finite).max(axis=(0, 2)))
    else:
        least = np.zeros_like(extents)
    for k, (name, size) in enumerate(zip(blocks.names, blocks.sizes, strict=True)):
        if fault := _fault(name, blocks.bounds[k], size, np.maximum(least, 1e-14)):
            raise InputError(f"{blocks.file}, line {blocks.lines[k]}: {fault}", KEY)


def _fault(name: str, bounds: Floats, size: float, least: Floats) -> str | None:
    if not name or name == "all":
        return 'a block needs a name, and "all" stands for the whole domain. Give it another.'
    for axis, (low, high), thinnest in zip("xyz", bounds, least, strict=False):
        runs = f"{excerpt(name)} runs from {axis} = {low:.12g} to {high:.12g}"
        if not np.isfinite([low, high]).all():
            return f"{excerpt(name)} lacks a finite {axis}min or {axis}max. Complete the row."
        if high <= low:
            return (
                f"{runs}, and {axis}max must exceed {axis}min. Give the places of its two sides, "
                "not its width."
            )
        if high - low < thinnest:
            return (
                f"{runs}, and a block thinner than {thinnest:.2g} is lost in the round-off of this "
                "table's coordinates. Check the units, or make it thicker with a coefficient to "
                "match."
            )
    if np.isnan(size):
        return f"{excerpt(name)} has no size. Add size, the cells' edge length, to [domain]."
    if not 0 < size < np.inf:
        return (
            f"the size of {excerpt(name)} is {size:g}, and it must be positive. Correct it, or "
            "leave it empty for domain.size."
        )
    return None
