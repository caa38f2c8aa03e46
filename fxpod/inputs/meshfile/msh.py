"""Gmsh's files. meshio reads the nodes and the elements, and this module the groups and fields.

Left to itself, meshio keeps one tag of an entity that has several and one group of a name that
several dimensions use, fails on a file in which only some entities are tagged, and ignores the
numbers that say which node or element a field's value belongs to.
"""

import io
import re
import tempfile
from collections import defaultdict
from pathlib import Path

import meshio
import numpy as np
from numpy.typing import DTypeLike, NDArray

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.meshfile.data import ElementSet

ENTITIES = ["point", "curve", "surface", "volume"]


class Numbers:
    """The numbers of a section in turn, whether it is text or binary."""

    def __init__(self, body: bytes, header: list[bytes]) -> None:
        self.binary, self.size = header[1] == b"1", f"u{int(header[2])}"
        self._body, self._words, self._at = body, [] if self.binary else body.split(), 0

    def take(self, dtype: DTypeLike, count: int = 1) -> NDArray:
        if self.binary:
            values = np.frombuffer(self._body, dtype, count, self._at)
        else:
            values = np.array(self._words[self._at : self._at + count]).astype(dtype)
        self._at += values.nbytes if self.binary else count
        return values

    def count(self) -> int:
        return int(self.take(self.size)[0])


def is_gmsh(path: Path) -> bool:
    """Tell Gmsh's files from ANSYS Fluent's, which have the same suffix."""
    with path.open("rb") as file:
        return not file.read(100).lstrip().startswith(b"(")


def read(path: Path) -> tuple[meshio.Mesh, list[ElementSet], list[str]]:
    """The mesh, its physical groups, and warnings."""
    content = path.read_bytes()
    header = _cut(content, "MeshFormat")[0].split()
    if not header or not re.search(rb"\$End\w+\s*$", content[-200:]):
        raise ValueError("it does not start with $MeshFormat and finish with an $End line")
    if b"\n$PartitionedEntities" in content:
        raise InputError("the mesh is partitioned. Save it whole: fxpod partitions it itself.")
    listing, content = _cut(content, "PhysicalNames")
    names = {
        (int(dim), int(tag)): name
        for dim, tag, name in re.findall(r'(\d) +(-?\d+) +"(.*)"', listing.decode(errors="replace"))
    }
    entities: list[dict[int, list[int]]] = []
    if header[0] == b"4.1":
        listing, content = _cut(content, "Entities")
        entities = _physical_tags(Numbers(listing, header)) if listing else []
    fields = re.search(rb"\n\$(Node|Element)Data", content)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "copy.msh"  # meshio needs a real file.
        copy.write_bytes(content[: fields.start() + 1] if fields else content)
        mesh = meshio.gmsh.read(copy)
    if fields:
        _add_fields(mesh, content, header)

    members, start = defaultdict(list), 0
    meshed: list[set[int]] = [set() for _ in ENTITIES]
    for k, block in enumerate(mesh.cells):
        numbers, start = np.arange(start, start + len(block)), start + len(block)
        if entities and len(block):
            entity = int(mesh.cell_data["gmsh:geometrical"][k][0])
            meshed[block.dim].add(entity)
            for tag in entities[block.dim].get(entity, []):
                members[block.dim, abs(tag)].append(numbers)  # The sign is an orientation.
        elif "gmsh:physical" in mesh.cell_data:
            tags = mesh.cell_data["gmsh:physical"][k]
            for tag in np.unique(tags[tags != 0]).tolist():
                members[block.dim, tag].append(numbers[tags == tag])
    mesh.cell_data.pop("gmsh:physical", None)
    sets = [ElementSet(names.get(k), k[1], np.concatenate(members[k])) for k in sorted(members)]
    return mesh, sets, _unsaved_entities(entities, meshed)


def _cut(content: bytes, section: str) -> tuple[bytes, bytes]:
    """The body of the first such section, if there is one, and the file without it."""
    opening, closing = f"${section}".encode(), f"$End{section}".encode()
    start, end = content.find(opening), content.find(closing)
    if not 0 <= start < end:
        return b"", content
    return content[content.index(b"\n", start) + 1 : end], (
        content[:start] + content[end + len(closing) :]
    )


def _physical_tags(numbers: Numbers) -> list[dict[int, list[int]]]:
    """From the $Entities section: for each dimension, each entity's physical tags."""
    entities: list[dict[int, list[int]]] = [{} for _ in ENTITIES]
    for dim, count in enumerate(numbers.take(numbers.size, 4)):
        for _ in range(count):
            entity = int(numbers.take("i4")[0])
            numbers.take("f8", 6 if dim else 3)  # Its box.
            entities[dim][entity] = numbers.take("i4", numbers.count()).tolist()
            if dim:
                numbers.take("i4", numbers.count())  # Its boundary.
    return entities


def _add_fields(mesh: meshio.Mesh, content: bytes, header: list[bytes]) -> None:
    """Add the scalar fields, with NaN where one has no value. Of several steps, the last stays."""
    nodes, elements = _labels(mesh, content, header)
    for kind, body in re.findall(rb"\$(Node|Element)Data\s*\n(.*?)\$End\1Data", content, re.S):
        lines, tags = io.BytesIO(body), []
        for _ in ("strings", "reals", "integers"):
            tags.append([lines.readline() for _ in range(int(lines.readline()))])
        name = tags[0][0].decode(errors="replace").strip().strip('"')
        components, count = map(int, tags[2][1:3])
        if components != 1:
            continue
        numbers = Numbers(lines.read(), header)
        if numbers.binary:
            table = numbers.take("i4,f8", count)
            labels, values = table["f0"], table["f1"]
        else:
            labels, values = numbers.take("f8", 2 * count).reshape(count, 2).T
        if kind == b"Node":
            mesh.point_data[name] = _looked_up(nodes, labels, values)
        else:
            ends = np.cumsum([len(block) for block in mesh.cells])
            mesh.cell_data[name] = np.split(_looked_up(elements, labels, values), ends[:-1])


def _looked_up(wanted: Ints, labels: Ints, values: Floats) -> Floats:
    order = np.argsort(labels)
    at = np.searchsorted(labels[order], wanted)
    return np.where(np.isin(wanted, labels), np.append(values[order], np.nan)[at], np.nan)


def _labels(mesh: meshio.Mesh, content: bytes, header: list[bytes]) -> tuple[Ints, Ints]:
    """The file's numbers for the nodes and for the elements, in the file's order."""
    bodies = [_cut(content, section)[0] for section in ("Nodes", "Elements")]
    nodes, elements = [], []
    if header[0] == b"4.1":
        numbers = Numbers(bodies[0], header)
        for _ in range(numbers.take(numbers.size, 4)[0]):
            numbers.take("i4", 3)
            nodes.append(numbers.take(numbers.size, numbers.count()))
            numbers.take("f8", 3 * len(nodes[-1]))
        numbers = Numbers(bodies[1], header)
        numbers.take(numbers.size, 4)
        for block in mesh.cells:
            numbers.take("i4", 3)
            width = 1 + block.data.shape[1]
            elements.append(numbers.take(numbers.size, numbers.count() * width)[::width])
        return np.concatenate(nodes), np.concatenate(elements)
    if header[1] == b"0":
        first = ([int(line.split()[0]) for line in body.splitlines()[1:]] for body in bodies)
        return np.array(next(first)), np.array(next(first))
    numbers = Numbers(bodies[1].partition(b"\n")[2], header)
    for block in mesh.cells:
        left = len(block)
        while left:
            _, count, tags = numbers.take("i4", 3).tolist()
            width, left = 1 + tags + block.data.shape[1], left - count
            elements.append(numbers.take("i4", count * width)[::width])
    return np.arange(1, len(mesh.points) + 1), np.concatenate(elements)  # meshio insists on it.


def _unsaved_entities(entities: list[dict[int, list[int]]], meshed: list[set[int]]) -> list[str]:
    """Once a model has a physical group, Gmsh saves only the elements that are in one."""
    top = max((dim for dim, listed in enumerate(entities) if listed), default=0)
    if not top or not (missing := set(entities[top]) - meshed[top]):
        return []
    kind = ENTITIES[top]
    remedy = (
        f"Mesh it in {top}D, and put every {kind} in a Physical {kind.title()} "
        "or set Mesh.SaveAll = 1."
    )
    if not meshed[top]:
        raise InputError(f"the model has {kind}s, but the file holds no {kind} cells. {remedy}")
    if not any(entities[top].values()):  # With no group all is saved, so the rest is left over.
        return []
    return [f"{len(missing)} of the model's {len(entities[top])} {kind}s have no cells. {remedy}"]
