"""Abaqus and CalculiX input decks.

meshio's reader knows no heat transfer element and no surface, keeps only the last *NODE block,
and can give an element set to the wrong block. So decks are read here.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fxpod import limits
from fxpod.arrays import Ints
from fxpod.errors import InputError
from fxpod.inputs.meshfile.data import Block, ElementSet, RawMesh

# Each family of element types: a pattern that captures the node count, and the shapes by count.
SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "prism", 15: "prism"}
PLANES = {3: "triangle", 6: "triangle"} | dict.fromkeys([4, 8, 9], "quadrilateral")
FAMILIES = [
    (r"(?:DCC|DC|AC|EMC|C|F)3D(\d+)", SOLIDS | dict.fromkeys([8, 20], "hexahedron")),
    (r"(?:DCC2D|DC2D|AC2D|EMC2D|CPEG|CPE|CPS|SFM3D|M3D|R3D|DS|STRI|S)(\d)", PLANES),
    (r"(?:DCC1D|DC1D|T2D|T3D|R2D)(\d)", {2: "interval", 3: "interval"}),
]
BEAMS = r"B[23]([123])"
# The corners of the faces S1, S2, ... of each shape, counted from 1 as Abaqus does.
FACES = {
    "triangle": ["12", "23", "31"],
    "quadrilateral": ["12", "23", "34", "41"],
    "tetrahedron": ["123", "142", "243", "341"],
    "pyramid": ["1234", "152", "253", "354", "451"],
    "prism": ["123", "465", "1254", "2365", "3146"],
    "hexahedron": ["1234", "5876", "1562", "2673", "3784", "4851"],
}
FACE_SHAPES = {2: "interval", 3: "triangle", 4: "quadrilateral"}


class Card(NamedTuple):
    """A keyword line, and the data lines under it split into words."""

    keyword: str
    options: dict[str, str]
    rows: list[list[str]]

    def words(self) -> list[str]:
        return [word for row in self.rows for word in row if word]


class Sets(dict[str, list[int]]):
    """Sets of labels, under names in which case does not count."""

    def extend(self, name: str | None, labels: list[int]) -> None:
        if name:
            self.setdefault(self._spelling(name), []).extend(labels)

    def labels(self, word: str) -> list[int]:
        """What a word stands for: a label or a set, perhaps after an instance's name."""
        if self._spelling(word) not in self:
            word = word.rpartition(".")[2]
        if word.isdigit():
            return [int(word)]
        if (name := self._spelling(word)) not in self:
            raise ValueError(f"the set {word} is not defined")
        return self[name]

    def _spelling(self, name: str) -> str:
        return next((known for known in self if known.upper() == name.upper()), name)


def read(path: Path) -> RawMesh:
    """Read a deck's nodes, elements, sets and surfaces."""
    cards = list(_cards(path))
    _refuse_assemblies(cards)
    points: list[list[float]] = []
    nodes: dict[int, int] = {}  # From a label to its position, and likewise for the elements.
    elements: dict[int, int] = {}
    tables, node_sets, element_sets = [], Sets(), Sets()
    surfaces: dict[str, list[tuple[str, list[int]]]] = defaultdict(list)
    in_part = True
    for card in cards:
        keyword, options, rows = card
        if keyword == "END INSTANCE":
            in_part = False  # Later nodes are reference points, whose labels start again.
        elif keyword == "NODE" and in_part:
            for label, *x in rows:
                if nodes.setdefault(int(label), len(points)) != len(points):
                    raise ValueError(f"two nodes have the number {label}")
                points.append([float(word.upper().replace("D", "E") or 0) for word in x[:3]])
            node_sets.extend(options.get("NSET"), [int(row[0]) for row in rows])
        elif keyword == "ELEMENT":
            shape, count = _shape(options["TYPE"].upper())
            table = np.array(card.words(), dtype=np.int64).reshape(-1, 1 + count)
            labels, known = table[:, 0].tolist(), len(elements)
            elements.update(zip(labels, range(known, known + len(labels)), strict=True))
            if len(elements) < known + len(labels):
                raise ValueError("two elements have the same number")
            element_sets.extend(options.get("ELSET"), labels)
            middle_last = [1, 3, 2] if (shape, count) == ("interval", 3) else slice(1, None)
            tables.append((shape, table[:, middle_last]))
        elif keyword in ("NSET", "ELSET"):
            sets = node_sets if keyword == "NSET" else element_sets
            sets.extend(options[keyword], _members(card, sets))
        elif keyword == "SURFACE" and options.get("TYPE", "").upper() == "NODE":
            node_sets.extend(options["NAME"], [n for r in rows for n in node_sets.labels(r[0])])
        elif keyword == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            for word, face, *_ in ([*row, ""] for row in rows):
                surfaces[options["NAME"]].append((face.upper(), element_sets.labels(word)))

    number = np.vectorize(lambda label: nodes.get(label, -1), otypes=[np.int64])
    raw = RawMesh(
        np.array([[*x, 0, 0, 0][:3] for x in points], dtype=np.float64),
        [Block(shape, number(table)) for shape, table in tables],
    )
    raw.node_sets = {name: _positions(labels, nodes) for name, labels in node_sets.items()}
    raw.sets = [
        ElementSet(name, None, _positions(labels, elements))
        for name, labels in element_sets.items()
        if not name.startswith("_")  # Abaqus/CAE's own, behind its surfaces.
    ]
    for name, faces in surfaces.items():
        _add_surface(raw, name, [(face, _positions(labels, elements)) for face, labels in faces])
    return raw


def _cards(path: Path) -> Iterator[Card]:
    card = Card("", {}, [])
    for line in _lines(path, depth=0):
        words = [word.strip(' \t"') for word in line.split(",")]
        if line.startswith("*"):
            yield card
            pairs = (word.partition("=") for word in words[1:])
            options = {key.strip().upper(): value.strip(' "') for key, _, value in pairs}
            card = Card(words[0][1:].strip().upper(), options, [])
        else:
            card.rows.append(words)
    yield card


def _lines(path: Path, depth: int) -> Iterator[str]:
    """The lines that are not blank or comments, with included files in their places."""
    if depth > 10:
        raise ValueError("its files include each other")
    for line in map(str.strip, path.read_text("utf-8-sig", errors="replace").splitlines()):
        if line and not line.startswith("**"):
            include = line[0] == "*" and re.search(r',\s*input\s*=\s*"?([^",]+)', line, re.I)
            if not (include and line.upper().startswith("*INCLUDE")):
                yield line
            if include and line.upper().startswith(("*INCLUDE", "*NODE", "*ELEMENT")):
                yield from _lines(path.parent / include[1].strip(), depth + 1)


def _refuse_assemblies(cards: list[Card]) -> None:
    """Refuse what would move or add nodes and elements, rather than read another mesh."""
    keywords = [card.keyword for card in cards]
    placing = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"}.intersection(keywords)
    placing |= {
        card.keyword for card in cards if card.keyword in ("INSTANCE", "SYSTEM") and card.rows
    }
    placing |= {keyword for keyword in ("PART", "INSTANCE") if keywords.count(keyword) > 1}
    if placing:
        raise InputError(
            f"it places its nodes with *{min(placing)}. Write a flat deck that lists every node "
            'and element (in Abaqus/CAE: "Do not use parts and assemblies in input files").'
        )


def _shape(element_type: str) -> tuple[str, int]:
    """The shape of an element type, and its number of nodes."""
    if element_type.startswith("STRI65"):
        return "triangle", 6
    if beam := re.match(BEAMS, element_type):
        return "interval", 3 if beam[1] == "2" else 2
    for pattern, shapes in FAMILIES:
        if (match := re.match(pattern, element_type)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    raise InputError(
        f"it has elements of the type {element_type}. Use plane or solid elements, such as "
        "DC2D3, CPS4, DC3D4 or C3D8; axisymmetric ones would be solved as plane."
    )


def _members(card: Card, sets: Sets) -> list[int]:
    if "GENERATE" in card.options:
        bounds = ([*(int(word) for word in row if word), 1] for row in card.rows)
        ranges = [range(first, last + 1, step) for first, last, step, *_ in bounds]
        if sum(map(len, ranges)) > limits.CELLS:
            raise ValueError(f"a set generates more than {limits.CELLS:,} numbers")
        return [label for labels in ranges for label in labels]
    return [
        n for word in card.words() for n in ([int(word)] if word.isdigit() else sets.labels(word))
    ]


def _positions(labels: list[int], known: dict[int, int]) -> Ints:
    return np.array([known[label] for label in labels if label in known], dtype=np.int64)


def _add_surface(raw: RawMesh, name: str, faces: list[tuple[str, Ints]]) -> None:
    """Add a surface's faces as elements, and the surface as a set of them."""
    numbered = raw.numbered()
    start = sum(len(block.nodes) for block in raw.blocks)
    for face, elements in faces:
        if not (side := re.fullmatch(r"[SE]([1-6])", face)):
            raw.warnings.append(f"the surface {name} was left out: it must name faces S1 to S6.")
            return
        for block, numbers in numbered:
            if block.shape in FACES and (chosen := np.isin(numbers, elements)).any():
                corners = [int(digit) - 1 for digit in FACES[block.shape][int(side[1]) - 1]]
                raw.blocks.append(Block(FACE_SHAPES[len(corners)], block.nodes[chosen][:, corners]))
    end = sum(len(block.nodes) for block in raw.blocks)
    raw.sets.append(ElementSet(name, None, np.arange(start, end)))
