"""The pairs of .node and .ele files that Triangle and TetGen write."""

import re
from pathlib import Path

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs.meshfile.data import Block, Numbering, RawMesh, damaged, parsed, unsupported_cells
from fxpod.inputs.meshfile.tagging import add_fields, add_tags

# By the dimension and the nodes of a cell: its shape, and which of them are used, in VTK's order.
# Triangle lists the middle of a side in the place of the corner opposite.
CELLS = {
    (2, 3): ("triangle", [0, 1, 2]),
    (2, 6): ("triangle", [0, 1, 2, 5, 3, 4]),
    (3, 4): ("tetrahedron", [0, 1, 2, 3]),
    (3, 10): ("tetrahedron", [0, 1, 2, 3]),
}


def read(path: Path) -> RawMesh:
    """Read the pair to which a file belongs. The cells' first attribute gives their tags."""
    (dim, attributes, *_), nodes = _table(path.with_suffix(".node"))
    (size, *_), elements = _table(path.with_suffix(".ele"))
    if (dim, size) not in CELLS:
        raise unsupported_cells(f"{size} nodes in {dim}D")
    shape, order = CELLS[dim, size]
    numbers = elements[:, 1:][:, order].astype(np.int64)
    block = Block(shape, Numbering(nodes[:, 0], "node").positions(numbers))
    raw = RawMesh(nodes[:, 1 : 1 + dim], [block])
    if len(order) < size:
        raw.warnings.append("only its cells' corners are used, so curved sides become straight.")
    extras = nodes[:, 1 + dim :].T
    on_points = {f"tetgen:attr{k + 1}": values for k, values in enumerate(extras[:attributes])}
    on_cells = _references(elements[:, 1 + size :].T)
    on_cells = {name: a if (a % 1).any() else a.astype(np.int64) for name, a in on_cells.items()}
    add_fields(raw, on_cells, on_points | _references(extras[attributes:]))
    add_tags(raw, on_cells)
    return raw


def _references(columns: Floats) -> dict[str, Floats]:
    return {f"tetgen:ref{k + 1 if k else ''}": values for k, values in enumerate(columns)}


def _table(path: Path) -> tuple[list[int], Floats]:
    """The widths of a file's kinds of column, from its first line, and its rows."""
    if not path.is_file():
        raise InputError(f"it needs {path.name} beside it. Copy both the .node and the .ele file.")
    text = re.sub("#.*", "", path.read_text("utf-8-sig", errors="replace")).replace(",", " ")
    first, _, body = text.lstrip().partition("\n")
    header, numbers = parsed(first, path.name).astype(int).tolist(), parsed(body, path.name)
    if len(header) < 2 or len(numbers) != header[0] * (1 + sum(header[1:])):
        raise damaged(f"{path.name} does not have the rows that its first line announces")
    return [*header[1:], 0], numbers.reshape(header[0], 1 + sum(header[1:]))
