"""Gmsh's files. meshio reads the nodes and the elements, and this module the physical groups.

Left to itself, meshio keeps one tag of an entity that has several and one group of a name that
several dimensions use, and it fails on a file in which only some entities are tagged.
"""

import re
import tempfile
from collections import defaultdict
from pathlib import Path

import meshio
import numpy as np

from fxpod.errors import InputError
from fxpod.inputs.meshfile.data import ElementSet

ENTITIES = ["point", "curve", "surface", "volume"]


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
        entities = _physical_tags(listing, header[1] == b"1", int(header[2])) if listing else []
    mesh, notes = _through_meshio(content)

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
    return mesh, sets, notes + _unsaved_entities(entities, meshed)


def _cut(content: bytes, section: str) -> tuple[bytes, bytes]:
    """The body of the first such section, if there is one, and the file without it."""
    opening, closing = f"${section}".encode(), f"$End{section}".encode()
    start, end = content.find(opening), content.find(closing)
    if not 0 <= start < end:
        return b"", content
    return content[content.index(b"\n", start) + 1 : end], (
        content[:start] + content[end + len(closing) :]
    )


def _through_meshio(content: bytes) -> tuple[meshio.Mesh, list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "copy.msh"  # meshio needs a real file.
        copy.write_bytes(content)
        try:
            return meshio.gmsh.read(copy), []
        except (ValueError, meshio.ReadError):
            fields = re.search(rb"\n\$(Node|Element)Data", content)
            if not fields:
                raise
        copy.write_bytes(content[: fields.start() + 1])
        note = "its fields were left out, since one does not cover every node or every element."
        return meshio.gmsh.read(copy), [note]


def _physical_tags(listing: bytes, binary: bool, size_bytes: int) -> list[dict[int, list[int]]]:
    """From the $Entities section: for each dimension, each entity's physical tags."""
    words, at, size = [] if binary else listing.split(), 0, f"u{size_bytes}"

    def take(dtype: str, count: int = 1) -> list:
        nonlocal at
        values = (
            np.frombuffer(listing, dtype, count, at)
            if binary
            else np.array(words[at : at + count]).astype(dtype)
        )
        at += values.nbytes if binary else count
        return values.tolist()

    entities: list[dict[int, list[int]]] = [{} for _ in ENTITIES]
    for dim, count in enumerate(take(size, 4)):
        for _ in range(count):
            (entity,) = take("i4")
            take("f8", 6 if dim else 3)  # Its box.
            entities[dim][entity] = take("i4", *take(size))
            if dim:
                take("i4", *take(size))  # Its boundary.
    return entities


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
