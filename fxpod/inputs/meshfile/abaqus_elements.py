"""The element types of Abaqus and CalculiX, their data lines and their faces."""

import re

import numpy as np

from fxpod.arrays import Ints
from fxpod.errors import InputError
from fxpod.inputs.meshfile.abaqus_cards import Keyword
from fxpod.inputs.meshfile.data import Block

# Each family of element types: a pattern that captures the node count, and the shapes by count.
SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "prism", 15: "prism"}
PLANES = {3: "triangle", 6: "triangle"} | dict.fromkeys([4, 8, 9], "quadrilateral")
FAMILIES = [
    (r"(?:DCC|DC|AC|EMC|C|F)3D(\d+)", SOLIDS | dict.fromkeys([8, 20, 27], "hexahedron")),
    (r"(?:SC|CSS)(\d)", {6: "prism", 8: "hexahedron"}),
    (r"(?:DCC2D|DC2D|AC2D|EMC2D|CPEG|CPE|CPS|SFM3D|M3D|R3D|DS|STRI|S)(\d)", PLANES),
    (r"(?:DCC1D|DC1D|T2D|T3D|R2D)(\d)", {2: "interval", 3: "interval"}),
]
BEAMS = r"(?:B|PIPE)[23]([123])"
# Masses, springs, connectors and the like, which are no part of the continuum.
DISCRETE = r"MASS|ROTARYI|HEATCAP|(SPRING|DASHPOT)[12A]|(CONN|DCOUP|RB)[23]D2?|D?GAP\w*|JOINTC|D"
FULL_LINE = 16
"""The most numbers that a data line may have."""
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


def is_discrete(keyword: Keyword) -> bool:
    """Whether an *ELEMENT lists elements that are no cells."""
    return re.fullmatch(DISCRETE, keyword.option("TYPE").upper()) is not None


def element_table(keyword: Keyword) -> tuple[Ints, Block, list[str]]:
    """The numbers of the elements under an *ELEMENT, those of their nodes, and warnings."""
    kind = keyword.option("TYPE").upper()
    shape, count = _shape(kind, keyword.place)
    width, surplus = 1 + count, 0
    words: list[str] = []
    held: list[str] = []
    announced, rows = False, iter(keyword.rows)
    for row in rows:
        continued, held = bool(held), held + [word for word in row if word]
        if len(held) >= width:
            # CalculiX reads an element's nodes, and not the rest of the line.
            if len(held) % width:
                if continued and not announced:
                    break
                surplus, held = surplus + 1, held[:width]
                if len(row) > FULL_LINE and not row[-1]:
                    next(rows, None)  # Gmsh writes a wedge's 18 nodes, on two lines, as a C3D6.
            words += held
            held = []
        announced = not row[-1]
    if held:
        raise keyword.fault(
            f"has the element {held[0]}, which lacks some of a {kind}'s {count} nodes"
        )
    table = np.array(keyword.integers(words), dtype=np.int64).reshape(-1, width)
    middle_last = [1, 3, 2] if (shape, count) == ("interval", 3) else slice(1, None)
    notes = []
    if surplus and not re.match(BEAMS, kind):  # A beam may have a node for its orientation.
        notes.append(
            f"{keyword.place}: {surplus:,} elements list more than the {count} nodes of a {kind}. "
            f"The first {count} are used, as in CalculiX. Check that the type is the one meant."
        )
    return table[:, 0], Block(shape, table[:, middle_last]), notes


def face_of(block: Block, side: int) -> Block | None:
    """The face S1, S2, ... of each of some elements, if they have one of that number."""
    if side > len(faces := FACES.get(block.shape, [])):
        return None
    corners = [int(digit) - 1 for digit in faces[side - 1]]
    return Block(FACE_SHAPES[len(corners)], block.nodes[:, corners])


def _shape(element_type: str, place: str) -> tuple[str, int]:
    """The shape of an element type, and its number of nodes."""
    if element_type.startswith("STRI65"):
        return "triangle", 6
    if beam := re.match(BEAMS, element_type):
        return "interval", 3 if beam[1] == "2" else 2
    for pattern, shapes in FAMILIES:
        if (match := re.match(pattern, element_type)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    raise InputError(
        f"{place}: it has elements of the type {element_type}. Use plane or solid elements, "
        "such as DC2D3, CPS4, DC3D4 or C3D8; axisymmetric ones would be solved as plane."
    )
