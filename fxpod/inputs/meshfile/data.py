"""A mesh as a file holds it, and as DOLFINx wants it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from fxpod.arrays import Floats, Ints

# Each shape's dimension and number of corners, under DOLFINx's name.
SHAPES = {
    "point": (0, 1),
    "interval": (1, 2),
    "triangle": (2, 3),
    "quadrilateral": (2, 4),
    "tetrahedron": (3, 4),
    "pyramid": (3, 5),
    "prism": (3, 6),
    "hexahedron": (3, 8),
}


class Block(NamedTuple):
    """Elements of one shape, with a row of nodes for each. The corners come first."""

    shape: str
    nodes: Ints

    @property
    def dim(self) -> int:
        return SHAPES[self.shape][0]

    @property
    def corners(self) -> Ints:
        return self.nodes[:, : SHAPES[self.shape][1]]


class ElementSet(NamedTuple):
    """Elements, of any dimensions, that a file names or tags."""

    name: str | None
    tag: int | None
    elements: Ints


@dataclass
class RawMesh:
    """What a file holds. Nodes are in VTK's order, and elements are numbered across the blocks."""

    points: Floats
    blocks: list[Block]
    sets: list[ElementSet] = field(default_factory=list)
    node_sets: dict[str, Ints] = field(default_factory=dict)
    element_fields: dict[str, Floats] = field(default_factory=dict)
    point_fields: dict[str, Floats] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def numbered(self) -> list[tuple[Block, Ints]]:
        """Each block with its elements' numbers."""
        ends = np.cumsum([len(block.nodes) for block in self.blocks])
        pairs = zip(self.blocks, ends, strict=True)
        return [(block, np.arange(end - len(block.nodes), end)) for block, end in pairs]


@dataclass(frozen=True)
class Group:
    """A named or tagged part of a mesh.

    Attributes:
        kind: "nodes" is a set of nodes, which stands for the boundary facets that they cover.
        members: Cells; or boundary facets, as cell * (facets of a cell) + the facet's number in
            the cell. Points and edges that are not facets have no use, and list none.
        others: How many facets or nodes lie off the boundary, or how many points or edges.
    """

    name: str | None
    tag: int | None
    kind: Literal["cells", "facets", "nodes", "edges", "points"]
    members: Ints
    others: int = 0

    @property
    def label(self) -> str:
        return self.name or str(self.tag)


@dataclass(frozen=True)
class Labels:
    """The groups and the scalar fields of a mesh, by the numbers of its cells and points."""

    groups: list[Group] = field(default_factory=list)
    cell_fields: dict[str, Floats] = field(default_factory=dict)
    point_fields: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class MeshData:
    """A checked mesh of one shape, with no unused point and with nodes in DOLFINx's order."""

    points: Floats
    cells: Block
    degree: int
    labels: Labels
    warnings: list[str]


def row_ids(rows: Ints) -> Ints:
    """Number rows of natural numbers from 0, so that rows get one number if they are equal."""
    # Columns are packed into one key, which sorts several times faster than rows do.
    keys, base = np.zeros(len(rows), dtype=np.int64), int(rows.max()) + 1
    for column in rows.T:
        if (int(keys.max()) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return np.unique(keys, return_inverse=True)[1]


def place(point: Floats) -> str:
    """A point, for a message."""
    return "(" + ", ".join(f"{x:.9g}" for x in point) + ")"
