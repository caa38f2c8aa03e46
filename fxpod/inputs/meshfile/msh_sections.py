"""The sections of a Gmsh file, and the nodes and elements in them, for versions 2, 4.0 and 4.1."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from meshio._common import num_nodes_per_cell
from meshio.gmsh.common import _gmsh_to_meshio_order, _gmsh_to_meshio_type
from numpy.typing import DTypeLike, NDArray

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.meshfile.data import Block, damaged, parsed, unsupported_cells
from fxpod.inputs.meshfile.through_meshio import block_of

_OPENING = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")


class MshHeader(NamedTuple):
    """What $MeshFormat says: the version, whether numbers are binary, and the type of a count."""

    version: float
    binary: bool
    size: str


class MshElements(NamedTuple):
    """Elements of one type, with the file's numbers for nodes.

    Attributes:
        labels: The elements' own numbers.
        owners: For each, its physical tag in version 2, and its entity in version 4.
    """

    block: Block
    labels: Ints
    owners: Ints


class Numbers:
    """The numbers of a section in turn, whether it is text or binary."""

    def __init__(self, name: str, body: bytes, header: MshHeader) -> None:
        self._name, self._header, self._at = f"${name}", header, 0
        self._all = np.frombuffer(body, "u1") if header.binary else parsed(body, self._name)

    def take(self, dtype: DTypeLike, count: int = 1) -> NDArray:
        end = self._at + int(count) * (np.dtype(dtype).itemsize if self._header.binary else 1)
        if not self._at <= end <= len(self._all):
            raise damaged(f"{self._name} holds less than it announces")
        part, self._at = self._all[self._at : end], end
        return part.view(dtype) if self._header.binary else part.astype(dtype)

    def count(self) -> int:
        return int(self.take(self._header.size)[0])

    def labelled(self, count: int, width: int) -> tuple[Ints, Floats]:
        """Rows of an integer and so many real numbers."""
        if self._header.binary:
            table = self.take([("label", "i4"), ("values", "f8", (width,))], count)
            return table["label"], table["values"]
        table = self.take("f8", count * (1 + width)).reshape(count, 1 + width)
        return table[:, 0].astype(np.int64), table[:, 1:]

    def finish(self) -> None:
        rest = self._all[self._at :]
        if rest.tobytes().strip() if self._header.binary else len(rest):
            raise damaged(f"{self._name} holds more than it announces")


def sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    """The name and the body of each section."""
    at = 0
    while opening := _OPENING.match(content, at):
        name = opening[1].decode()
        if name == "NOD":
            raise InputError("it is in version 1 of Gmsh's format. Save it in version 4.1 or 2.2.")
        if (end := content.find(b"$End" + opening[1], opening.end())) < 0:
            raise damaged(f"it is cut short in ${name}")
        yield name, content[opening.end() : end]
        at = end + len(f"$End{name}")
    if rest := content[at:].strip():
        raise damaged(f"it has {rest[:20].decode('latin-1')!a} where a $Section should start")


def msh_header(body: bytes) -> MshHeader:
    """Read $MeshFormat."""
    line, _, one = body.partition(b"\n")
    version, binary, size = parsed(line, "$MeshFormat")
    if not (2 <= version < 3 or version in (4, 4.1)):
        raise InputError(f"it is in version {version:g} of Gmsh's format. Save it in 4.1 or 2.2.")
    if binary and np.frombuffer(one, "i4", 1)[0] != 1:
        raise InputError("its bytes are in another machine's order. Save it as text.")
    return MshHeader(version, bool(binary), f"i{size:.0f}" if binary else "i8")


def read_nodes(name: str, body: bytes, header: MshHeader) -> tuple[Ints, Floats]:
    """The numbers and the coordinates in $Nodes or $ParametricNodes."""
    parts: list[tuple[Ints, Floats]] = [(np.zeros(0, dtype=np.int64), np.zeros((0, 3)))]
    if header.version < 4:
        count, _, body = body.lstrip().partition(b"\n")
        numbers = Numbers(name, body, header)
        if name == "Nodes":
            parts.append(numbers.labelled(int(count), 3))
        for _ in range(int(count) if name == "ParametricNodes" else 0):
            parts.append(numbers.labelled(1, 3))
            dim, _ = numbers.take("i4", 2)
            numbers.take("f8", dim % 3)  # Its place on its curve or surface.
    else:
        numbers = Numbers(name, body, header)
        for _ in range(numbers.take(header.size, 4 if header.version > 4 else 2)[0]):
            dim, _, parametric = _entity(numbers, header)
            size, width = numbers.count(), 3 + dim * parametric
            if header.version > 4:
                labels = numbers.take(header.size, size)
                parts.append((labels, numbers.take("f8", size * width).reshape(size, width)))
            else:
                parts.append(numbers.labelled(size, width))
    numbers.finish()
    return np.concatenate([n for n, _ in parts]), np.concatenate([x[:, :3] for _, x in parts])


def read_elements(body: bytes, header: MshHeader) -> Iterator[MshElements]:
    """The contents of $Elements."""
    if header.version < 4:
        yield from _listed_elements(body, header)
        return
    numbers = Numbers("Elements", body, header)
    for _ in range(numbers.take(header.size, 4 if header.version > 4 else 2)[0]):
        _, entity, kind = _entity(numbers, header)
        size, width = numbers.count(), 1 + _node_count(kind)
        table = numbers.take(header.size if header.version > 4 else "i4", size * width)
        table = table.reshape(size, width)
        yield MshElements(_block(kind, table[:, 1:]), table[:, 0], np.full(size, entity))
    numbers.finish()


def _listed_elements(body: bytes, header: MshHeader) -> Iterator[MshElements]:
    """Version 2 gives a type and a number of tags in each row, or in binary before some rows."""
    count, _, body = body.lstrip().partition(b"\n")
    if header.binary:
        values = np.frombuffer(body, "i4", len(body) // 4)
    else:
        values = parsed(body, "$Elements").astype(np.int64)
    skip = 1 if header.binary else 3  # From the start of a row to its tags.
    rows: list[tuple[int, int, int]] = []
    words, at = values.data, 0
    while at + 3 <= len(words):
        if header.binary:
            (kind, size, tags), at = words[at : at + 3], at + 3
        else:
            kind, size, tags = words[at + 1], 1, words[at + 2]
        width = skip + tags + _node_count(kind)
        if min(tags, size) < 0 or at + size * width > len(words):
            raise damaged("the last element in $Elements lacks nodes")
        for _ in range(size):
            rows.append((kind, tags, at))
            at += width
    if len(rows) != int(count) or at != len(words):
        raise damaged(f"$Elements announces {int(count):,} elements, and holds {len(rows):,}")
    for (kind, tags), run in groupby(rows, lambda row: row[:2]):
        starts = np.array([row[2] for row in run])
        nodes = values[starts[:, None] + skip + tags + np.arange(_node_count(kind))]
        yield MshElements(_block(kind, nodes), values[starts], values[starts + skip] * (tags > 0))


def _entity(numbers: Numbers, header: MshHeader) -> tuple[int, int, int]:
    """The dimension and the tag of a block's entity, and the number that follows them."""
    first, second, third = numbers.take("i4", 3).tolist()
    return (first, second, third) if header.version > 4 else (second, first, third)


def _node_count(kind: int) -> int:
    if kind not in _gmsh_to_meshio_type:
        raise unsupported_cells(f"Gmsh element {kind}")
    return num_nodes_per_cell[_gmsh_to_meshio_type[kind]]


def _block(kind: int, nodes: Ints) -> Block:
    name = _gmsh_to_meshio_type[kind]
    return block_of(name, _gmsh_to_meshio_order(name, nodes))
