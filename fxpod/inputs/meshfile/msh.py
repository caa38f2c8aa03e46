"""Gmsh's files, with their physical groups and their fields.

meshio's reader is not used. It keeps one tag of an entity that has several and one group of a name
that several dimensions use, fails on parametric nodes and where only some entities are tagged, and
ignores the numbers that say which node or element a field's value belongs to.
"""

import io
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.meshfile.data import (
    Block,
    ElementSet,
    Lookup,
    Numbering,
    RawMesh,
    by_value,
    damaged,
    passed_over,
)
from fxpod.inputs.meshfile.msh_sections import (
    MshHeader,
    Numbers,
    msh_header,
    read_elements,
    read_nodes,
    sections,
)

ENTITIES = ["point", "curve", "surface", "volume"]
READ = {"MeshFormat", "PhysicalNames", "Entities", "Nodes", "ParametricNodes", "Elements"}
READ |= {"NodeData", "ElementData"}
HARMLESS = {"Comment", "Comments", "Periodic", "Parametrizations", "GhostElements"}
HARMLESS |= {"ElementNodeData", "InterpolationScheme"}


def read(path: Path) -> RawMesh:
    """Read the mesh, its physical groups and its scalar fields."""
    found, notes = _bodies(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    header = msh_header(found["MeshFormat"][0])
    nodes = [
        read_nodes(name, body, header)
        for name in ("Nodes", "ParametricNodes")
        for body in found[name]
    ]
    node_labels, points = map(np.concatenate, zip(*nodes, strict=True))
    numbering = Numbering(node_labels, "node")
    parts = [part for body in found["Elements"] for part in read_elements(body, header)]
    raw = RawMesh(points, [Block(p.block.shape, numbering.positions(p.block.nodes)) for p in parts])

    entities: list[dict[int, list[int]]] = [{} for _ in ENTITIES]
    for body in found["Entities"] if header.version >= 4 else ():
        _add_physical_tags(entities, body, header)
    members = defaultdict(list)
    meshed: list[set[int]] = [set() for _ in ENTITIES]
    for part, (block, numbers) in zip(parts, raw.numbered(), strict=True):
        for owner, chosen in by_value(part.owners):
            meshed[block.dim].add(owner)
            for tag in entities[block.dim].get(owner, []) if header.version >= 4 else {owner} - {0}:
                members[block.dim, abs(tag)].append(numbers[chosen])  # The sign is an orientation.
    listing = b"".join(found["PhysicalNames"]).decode(errors="replace")
    names = {
        (int(dim), int(tag)): name
        for dim, tag, name in re.findall(r'(\d)[ \t]+(-?\d+)[ \t]+"(.*)"', listing)
    }
    raw.sets = [ElementSet(names.get(k), k[1], np.concatenate(members[k])) for k in sorted(members)]

    element_labels = np.concatenate([np.zeros(0, dtype=int), *(part.labels for part in parts)])
    for section, fields, labels in [
        ("NodeData", raw.point_fields, node_labels),
        ("ElementData", raw.element_fields, element_labels),
    ]:
        for body in found[section]:  # Of several steps, the last stays.
            fields.update(_field(section, body, header, labels))
    raw.warnings = notes + _unsaved_entities(entities, meshed)
    return raw


def _bodies(content: bytes) -> tuple[dict[str, list[bytes]], list[str]]:
    """The bodies of the sections by name, and warnings."""
    found: dict[str, list[bytes]] = defaultdict(list)
    notes = []
    for name, body in sections(content):
        if name == "PartitionedEntities":
            raise InputError("the mesh is partitioned. Save it whole: fxpod partitions it itself.")
        if name in ("Nodes", "Elements", "Entities") and body in found[name]:
            continue  # Gmsh repeats the mesh with each view that it appends.
        if name in ("Nodes", "Elements") and found[name] and any(k.endswith("Data") for k in found):
            notes.append("another mesh follows its first field. Only the first mesh is read.")
            break
        found[name].append(body)
    for name in ("MeshFormat", "Nodes", "Elements"):
        if not found[name] and not (name == "Nodes" and found["ParametricNodes"]):
            raise damaged(f"it has no ${name} section")
    return found, notes + passed_over(f"${name}" for name in found.keys() - READ - HARMLESS)


def _add_physical_tags(
    entities: list[dict[int, list[int]]], body: bytes, header: MshHeader
) -> None:
    """From $Entities, for each dimension, each entity's physical tags."""
    numbers = Numbers("Entities", body, header)
    for dim, count in enumerate(numbers.take(header.size, 4)):
        for _ in range(count):
            entity = int(numbers.take("i4")[0])
            numbers.take("f8", 6 if dim or header.version == 4 else 3)  # Its box.
            entities[dim][entity] = numbers.take("i4", numbers.count()).tolist()
            if dim:
                numbers.take("i4", numbers.count())  # Its boundary.


def _field(section: str, body: bytes, header: MshHeader, wanted: Ints) -> dict[str, Floats]:
    """A view under its name, if it is scalar.

    Args:
        section: "NodeData" or "ElementData".
        body: What the section holds.
        header: The file's format.
        wanted: The numbers of the nodes or of the elements. One that has no value gets NaN.
    """
    lines, tags = io.BytesIO(body.lstrip()), []
    for _ in ("strings", "reals", "integers"):
        tags.append([lines.readline() for _ in range(int(lines.readline()))])
    components, count = map(int, tags[2][1:3])
    if components != 1:
        return {}
    labels, values = Numbers(section, lines.read(), header).labelled(count, 1)
    name = tags[0][0].decode(errors="replace").strip().strip('"')
    return {name: np.append(values, np.nan)[Lookup(labels).first(wanted)]}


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
