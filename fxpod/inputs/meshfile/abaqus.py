"""Abaqus and CalculiX input decks, flat or as an assembly of instances.

meshio's reader knows no heat transfer element and no surface, keeps only the last *NODE block,
and can give an element set to the wrong block. So decks are read here.
"""

from collections import Counter
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.meshfile.abaqus_cards import Keyword, keywords
from fxpod.inputs.meshfile.abaqus_elements import element_table, is_discrete
from fxpod.inputs.meshfile.abaqus_sets import DeckScope, add_surfaces, define_sets
from fxpod.inputs.meshfile.data import Block, ElementSet, Numbering, RawMesh
from fxpod.inputs.meshfile.decks import unlisted
from fxpod.inputs.meshfile.frames import LocalFrame, triad
from fxpod.inputs.meshfile.splitting import centres_in_order


def read(path: Path) -> RawMesh:
    """Read a deck's nodes, elements, sets and surfaces."""
    found, notes = keywords(path)
    outside, instances = _assembly(found)
    raw = RawMesh(np.zeros((0, 3)), [], warnings=notes)
    scopes = {name: _add_mesh(raw, content, frame) for name, (content, frame) in instances.items()}
    top = _add_mesh(raw, outside, LocalFrame())
    top.instances = {name.upper(): scope for name, scope in scopes.items()}
    everything = [*scopes.items(), ("", top)]
    for _, scope in everything:
        define_sets(scope, raw)
    for _, scope in everything:
        add_surfaces(scope, raw)

    # An instance's set is "instance.set", or just "set" if no other instance has one of that name.
    uses = Counter(name for s in scopes.values() for name in {n.upper() for n in s.names()})
    for instance, scope in everything:
        for kind, name, members in scope.groups():
            if instance and uses[name.upper()] > 1:
                name = f"{instance}.{name}"
            if kind == "node":
                raw.node_sets[name] = np.append(raw.node_sets.get(name, members[:0]), members)
            elif kind == "surface" or not name.rpartition(".")[2].startswith("_"):
                raw.sets.append(ElementSet(name, None, members))  # "_" marks Abaqus/CAE's own.
    raw.warnings = list(dict.fromkeys(raw.warnings))
    return raw


def _assembly(
    found: list[Keyword],
) -> tuple[list[Keyword], dict[str, tuple[list[Keyword], LocalFrame]]]:
    """The keywords outside any part; and for each instance, its keywords and where it stands."""
    outside: list[Keyword] = []
    parts: dict[str, list[Keyword]] = {}
    instances: dict[str, tuple[list[Keyword], LocalFrame]] = {}
    current = outside
    for keyword in found:
        if keyword.name == "PART":
            current = parts.setdefault(keyword.options.get("NAME", "").upper(), [])
        elif keyword.name == "INSTANCE":
            if (part := keyword.option("PART")).upper() not in parts:
                raise keyword.fault(f"uses the part {part}, which is not defined")
            if (name := keyword.options.get("NAME", part)) in instances:
                raise keyword.fault(f"repeats the name {name}")
            current = list(parts[part.upper()])
            instances[name] = current, _position(keyword)
        elif keyword.name in ("ENDPART", "ENDINSTANCE"):
            current = outside
        else:
            current.append(keyword)
    if len(parts) > 1 and not instances:
        raise InputError(
            f"it has {len(parts)} parts, and no *INSTANCE that places them. Export the assembly."
        )
    return outside, instances or {name: (part, LocalFrame()) for name, part in parts.items()}


def _position(instance: Keyword) -> LocalFrame:
    """An instance is shifted by its first data line, then turned about the axis on its second."""
    if len(instance.rows) > 2:
        raise instance.fault("has more than a translation and a rotation")
    table = instance.reals([*instance.rows, [], []][:2], 7)
    shift, a, b, angle = table[0, :3], table[1, :3], table[1, 3:6], table[1, 6]
    if not angle:
        return LocalFrame("R", shift)
    if not (length := np.linalg.norm(b - a)):
        raise instance.fault("turns about an axis whose two points coincide")
    axes = Rotation.from_rotvec(angle * (b - a) / length, degrees=True).as_matrix().T
    return LocalFrame("R", a + (shift - a) @ axes, axes)


def _system(keyword: Keyword) -> LocalFrame:
    """*SYSTEM gives an origin a, perhaps b on the x axis, and perhaps c in the xy plane."""
    if not keyword.words():
        return LocalFrame()
    a, b, c, _ = keyword.reals([*keyword.rows, []][:2], 6).reshape(4, 3)
    if any(keyword.rows[0][6:]) or len(keyword.rows) > 2:
        raise keyword.fault("must have two points on its first line, and the third on its second")
    if len(keyword.rows) == 2:
        return LocalFrame("R", a, triad(b - a, c - a, "*SYSTEM"))
    if not any(keyword.rows[0][3:]):
        return LocalFrame("R", a)
    x = (b - a) * [1, 1, 0]  # The z axis stays.
    return LocalFrame("R", a, triad(x, np.cross([0, 0, 1], x), "*SYSTEM"))


def _nodes(content: list[Keyword]) -> tuple[list[int], Floats]:
    """The numbers and the coordinates of all nodes."""
    labels, points, system = [], [np.zeros((0, 3))], LocalFrame()
    for keyword in content:
        if keyword.name == "SYSTEM":
            system = _system(keyword)
        elif keyword.name == "NODE":
            if (kind := keyword.options.get("SYSTEM", "R").upper()) not in ("R", "C"):
                raise unlisted(keyword.place, f"*NODE, SYSTEM={kind}")
            labels += keyword.integers([row[0] for row in keyword.rows])
            local = keyword.reals([row[1:] for row in keyword.rows], 3)
            points.append(system._replace(kind=kind).to_global(local))
    return labels, np.concatenate(points)


def _add_mesh(raw: RawMesh, content: list[Keyword], position: LocalFrame) -> DeckScope:
    """Add the nodes and elements of an instance, or those outside any.

    Args:
        raw: The mesh so far.
        content: The keywords, whose numbers for nodes and elements are their own.
        position: Where their coordinates stand.
    """
    labels, points = _nodes(content)
    nodes, first_node, first_element = Numbering(labels, "node"), len(raw.points), raw.size
    raw.points = np.vstack([raw.points, position.to_global(points)])
    listed: dict[int, Ints] = {}
    elements: list[Ints] = [np.zeros(0, dtype=np.int64)]
    for index, keyword in enumerate(content):
        if keyword.name == "NODE":
            listed[index] = np.array([row[0] for row in keyword.rows], dtype=np.int64)
        elif keyword.name == "ELEMENT" and is_discrete(keyword):
            listed[index] = elements[0]
        elif keyword.name == "ELEMENT":
            listed[index], block, notes = element_table(keyword)
            block = Block(block.shape, first_node + nodes.positions(block.nodes))
            raw.blocks.append(centres_in_order(raw.points, block))
            raw.warnings += notes
            elements.append(listed[index])
    numberings = {
        "node": (nodes, first_node),
        "element": (Numbering(np.concatenate(elements), "element"), first_element),
    }
    return DeckScope(content, numberings, listed)
