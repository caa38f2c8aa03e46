"""A mesh as a file holds it, and as DOLFINx wants it."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError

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
    """What a file holds. Nodes are in VTK's order, and elements are numbered across the blocks.

    The points keep the type that the file gives them, which tells how they were rounded.
    """

    points: NDArray[np.floating]
    blocks: list[Block]
    sets: list[ElementSet] = field(default_factory=list)
    node_sets: dict[str, Ints] = field(default_factory=dict)
    element_fields: dict[str, Floats] = field(default_factory=dict)
    point_fields: dict[str, Floats] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def size(self) -> int:
        """The number of elements."""
        return sum(len(block.nodes) for block in self.blocks)

    def dims(self) -> Ints:
        """The dimension of each element."""
        dims = np.array([block.dim for block in self.blocks], dtype=np.int64)
        return dims.repeat([len(block.nodes) for block in self.blocks])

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
    rounding: float


class Lookup:
    """Finds where values stand in an array, by bisection, so that many searches stay cheap."""

    def __init__(self, values: ArrayLike) -> None:
        self._order = np.argsort(values, kind="stable")
        self._sorted = np.asarray(values)[self._order]

    def every(self, wanted: ArrayLike) -> Ints:
        """The positions of all entries that are among the wanted, ascending."""
        wanted = np.unique(wanted).astype(self._sorted.dtype)
        first = np.searchsorted(self._sorted, wanted)
        counts = np.searchsorted(self._sorted, wanted, side="right") - first
        steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.sort(self._order[np.repeat(first, counts) + steps])

    def first(self, wanted: ArrayLike) -> Ints:
        """The first position of each wanted value, or -1."""
        if not len(self._sorted):
            return np.full(np.shape(wanted), -1)
        at = np.searchsorted(self._sorted, wanted).clip(max=len(self._sorted) - 1)
        return np.where(self._sorted[at] == wanted, self._order[at], -1)


class Numbering(Lookup):
    """The numbers that a file gives its nodes or its elements, which must differ."""

    def __init__(self, numbers: ArrayLike, kind: str) -> None:
        super().__init__(np.asarray(numbers, dtype=np.int64))
        self._kind = kind
        if len(twice := self._sorted[1:][np.diff(self._sorted) == 0]):
            raise InputError(f"two {kind}s have the number {twice[0]}. Renumber them.")

    def positions(self, numbers: ArrayLike) -> Ints:
        """The position of each number, which must be there."""
        if ((found := self.first(numbers)) < 0).any():
            raise InputError(
                f"it uses the {self._kind} {np.asarray(numbers)[found < 0][0]}, which it does not "
                "define. Check that the file is whole, or export it again."
            )
        return found


def by_value(values: NDArray) -> Iterator[tuple[int, Ints]]:
    """Each whole number in an array, ascending, with its positions."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return zip(map(int, distinct), np.split(order, starts)[1:], strict=True)


def runs(*keys: NDArray) -> list[slice]:
    """The stretches over which all of some arrays are constant."""
    changes = np.flatnonzero(np.any([key[1:] != key[:-1] for key in keys], axis=0)) + 1
    ends = [0, *changes.tolist(), len(keys[0])] if len(keys[0]) else []
    return [slice(*pair) for pair in pairwise(ends)]


def parsed(text: str | bytes, where: str) -> Floats:
    """The numbers in a text that must hold nothing else."""
    if not text or text.isspace():
        return np.zeros(0)
    with warnings.catch_warnings(action="error"):  # Before NumPy 2.3 a bad word only warns.
        try:
            return np.fromstring(text, sep=" ")
        except (ValueError, DeprecationWarning):
            raise damaged(f"{where} holds text where numbers belong") from None


def damaged(fault: str) -> InputError:
    """The error for a file that breaks its format's rules."""
    return InputError(f"{fault}. Check that the file is whole, or export it again.")


def unsupported_cells(kind: str) -> InputError:
    """The error for a kind of cell that cannot be solved on."""
    return InputError(
        f'it has cells of the type "{kind}". Export it with triangles, quadrilaterals, tetrahedra, '
        "hexahedra, wedges or pyramids, of order 1 or 2."
    )


def passed_over(names: Iterable[str]) -> list[str]:
    """A warning, if there are any names, of parts of a file that are not known to be harmless."""
    if not (listed := sorted(set(names))):
        return []
    shown = ", ".join(listed[:10]) + f" and {len(listed) - 10} more" * (len(listed) > 10)
    return [
        f"fxpod does not know {shown}, and read the file without. If that moves nodes or adds "
        "cells, the mesh is wrong: export one that lists every node and element."
    ]


def row_ids(rows: Ints) -> Ints:
    """Number rows of natural numbers from 0, so that rows get one number if they are equal."""
    # Columns are packed into one key, which sorts several times faster than rows do.
    keys, base = np.zeros(len(rows), dtype=np.int64), int(rows.max()) + 1
    for column in rows.T:
        if (int(keys.max()) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return np.unique(keys, return_inverse=True)[1]
