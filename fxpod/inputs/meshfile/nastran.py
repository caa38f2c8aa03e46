"""Nastran bulk data.

meshio's reader is not used. It passes over INCLUDE, coordinate systems and every card that it does
not know, and takes an element's other fields for nodes.
"""

import re
from itertools import groupby
from pathlib import Path

import numpy as np
from meshio.gmsh.common import _gmsh_to_meshio_order

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs.meshfile.data import SHAPES, Block, Numbering, RawMesh, by_value, passed_over
from fxpod.inputs.meshfile.decks import unlisted
from fxpod.inputs.meshfile.frames import LocalFrame, triad
from fxpod.inputs.meshfile.nastran_cards import BulkCard, bulk_cards
from fxpod.inputs.meshfile.tagging import add_fields, add_tags

# Each element's shape, and how many nodes it may have beyond its corners. Any further fields, such
# as a shell's angle, offset and thicknesses, change no node.
ELEMENTS = {
    name: (shape, counts)
    for names, shape, counts in [
        ("CROD CTUBE CBAR CBEAM CONROD", "interval", ()),
        ("CTRIA3 CTRIAR CPLSTN3 CPLSTS3", "triangle", ()),
        ("CTRIA6 CPLSTN6 CPLSTS6", "triangle", (6,)),
        ("CQUAD4 CQUADR CSHEAR CPLSTN4 CPLSTS4", "quadrilateral", ()),
        ("CQUAD8 CPLSTN8 CPLSTS8", "quadrilateral", (8,)),
        ("CQUAD CQUAD9", "quadrilateral", (8, 9)),
        ("CTETRA", "tetrahedron", (10,)),
        ("CPYRA CPYRAM", "pyramid", (13,)),
        ("CPENTA", "prism", (15,)),
        ("CHEXA", "hexahedron", (20, 27)),
    ]
    for name in names.split()
}
# Cards that neither move a node nor add a cell.
HARMLESS = re.compile(
    # Properties, materials and tables.
    r"P(SHELL|SOLID|LSOLID|LPLANE|PLANE|COMP\w*|SHEAR|BAR\w*|BEAM\w*|BEND|BUSH\w*|ROD|TUBE|ELAS\w*"
    r"|DAMP\w*|MASS|GAP|VISC|WELD|FAST|CONV\w*|HBDY|AERO\d)|MAT\w*|TAB\w+|NSM\w*|CREEP"
    # Masses, springs, connectors, rigid elements, and surfaces for heat exchange or for lift.
    r"|CONM\d|CMASS\d|CELAS\d|CDAMP\d|CBUSH\w*|CGAP\w*|CVISC|CWELD|CFAST|CSEAM|CHBDY\w?|CAERO\d"
    r"|R(BE\d|BAR1?|ROD|TRPLT1?|SPLINE|JOINT|SSCON)|PLOTEL\d?|[SE]POINT|GENEL|SPLINE\d|AERO\w*"
    # Constraints, loads, contact and sets.
    r"|[SM]PC\w*|SUPORT1?|[ABCQU]SET1?|OMIT1?|FORCE\d?|MOMENT\d?|[PDSCRT]?LOAD\w*|GRAV|RFORCE\d?"
    r"|ACCEL\d?|DAREA|DELAY|DPHASE|LSEQ|TIC|TEMP\w*|CONVM?|RAD\w+|VIEW\w*|Q(BDY\d|VOL|VECT|HBDY)"
    r"|BC\w+|BG\w+|BSURFS?|CONTACT|SURF|SET\d?|DEFORM"
    # Controls of the solution and of design.
    r"|PARAM|MDLPRM|EIG\w+|FREQ\d?|TSTEP\w*|NL\w+|RAND\w+|DMI\w*|DTI|DESVAR|DRESP\d|DCON\w+|DOPTPRM"
    r"|DV[PMC]REL\d|DEQATN|CMSMETH|ECHO\w+|SEQGP|SNORM"
    # Coordinate systems matter only if a GRID uses them.
    r"|GRID|GRDSET|CORD\w+|BAROR|BEAMOR"
)
# Any other card whose name starts with C is taken for an element.
PLACING = re.compile(
    r"C\w+|GRID\w+|EGRID|RING\w+|SE(BULK|LOC|MPLN)|INSTNCE|RELOC|MD(LOC|MPLN|MOVE)"
)


def read(path: Path) -> RawMesh:
    """Read the nodes and the elements, with the elements' property ids as tags."""
    cards, notes = bulk_cards(path)
    unknown = [c for c in cards if c.name not in ELEMENTS and not HARMLESS.fullmatch(c.name)]
    for card in unknown:
        if (name := card.name.partition(" ")[0]) in ELEMENTS or name == "GRID":
            raise InputError(
                f"{card.place}: the fields of {name} are out of their columns. Make them 8 wide, "
                "or part them by commas."
            )
        if re.fullmatch(r"C\w+X\d?", card.name):
            raise InputError(
                f"{card.place}: {card.name} is axisymmetric, and would be solved as plane. Use "
                "plane or solid elements."
            )
        if PLACING.fullmatch(card.name):
            raise unlisted(card.place, card.name)
    grids = Grids(cards)
    raw = RawMesh(grids.points(), [], warnings=notes + passed_over(card.name for card in unknown))
    elements = [card for card in cards if card.name in ELEMENTS]
    for (shape, size), run in groupby(map(_element, elements), lambda e: (e[0], len(e[1]))):
        nodes = grids.numbering.positions(np.array([numbers for _, numbers in run]))
        if size == 27:  # Only Gmsh writes these, and in its own order.
            nodes = _gmsh_to_meshio_order("hexahedron27", nodes)
        elif size == 20:  # Nastran lists the upright edges before the top ones.
            nodes[:, 12:20] = np.roll(nodes[:, 12:20], 4, axis=1)
        raw.blocks.append(Block(shape, nodes))
    if any(card.word(1) for card in elements):  # A blank property id is the element's own.
        ids = [0 if c.name == "CONROD" else c.integer(1, c.integer(0)) for c in elements]
        add_fields(raw, tags := {"nastran:ref": np.array(ids)}, {})
        add_tags(raw, tags)
    return raw


def _element(card: BulkCard) -> tuple[str, list[int]]:
    """An element's shape and nodes. One that lacks some of its middle nodes keeps its corners."""
    shape, counts = ELEMENTS[card.name]
    corners, first = SHAPES[shape][1], 1 if card.name == "CONROD" else 2
    nodes = [n for k in range(max([corners, *counts])) if (n := card.integer(first + k, 0))]
    if len(nodes) < corners or not card.integer(first, 0):
        raise InputError(
            f"{card.place}: {card.name} {card.word(0)} has {len(nodes)} of its {corners} corners. "
            "Check that the card and its continuation are whole."
        )
    if corners < len(nodes) and len(nodes) not in counts:
        return shape, [card.integer(first + k) for k in range(corners)]
    return shape, nodes


class Grids:
    """The GRID cards, and the coordinate systems that they are given in."""

    def __init__(self, cards: list[BulkCard]) -> None:
        grids = [card for card in cards if card.name == "GRID"]
        default = next((card.integer(1, 0) for card in cards if card.name == "GRDSET"), 0)
        rows = dict.fromkeys(  # A card may be repeated, as in two included files.
            (c.integer(0), c.integer(1, default), c.real(2), c.real(3), c.real(4)) for c in grids
        )
        table = np.array(list(rows)).reshape(-1, 5)
        self.numbering = Numbering(table[:, 0], "node")
        self._systems, self._local = table[:, 1].astype(np.int64), table[:, 2:]
        self._frames: dict[int, LocalFrame | None] = {0: LocalFrame()}
        self._definitions: dict[int, list[BulkCard]] = {}
        for card in cards:
            if card.name.startswith("CORD"):
                second = [card._replace(fields=card.fields[4:])]  # CORD1 may define two systems.
                for one in [card, *second * (card.name[4] == "1" and bool(card.word(4)))]:
                    self._definitions.setdefault(one.integer(0), []).append(one)

    def points(self) -> Floats:
        """The nodes' global coordinates."""
        points = np.empty_like(self._local)
        for system, nodes in by_value(self._systems):
            points[nodes] = self._frame(system).to_global(self._local[nodes])
        return points

    def _frame(self, system: int) -> LocalFrame:
        if system not in self._frames:
            self._frames[system] = None
            self._frames[system] = self._defined(system)
        if (frame := self._frames[system]) is None:
            raise InputError(
                f"the coordinate system {system} is defined by itself. Break the circle."
            )
        return frame

    def _defined(self, system: int) -> LocalFrame:
        """A system from its origin a, a point b on its z axis and a point c in its xz plane."""
        cards = self._definitions.get(system, [])
        if (count := len({(card.name, *card.fields) for card in cards})) != 1:
            raise InputError(
                f"it gives nodes in the coordinate system {system}, which {count} CORD cards "
                "define. Keep one such card, or export the nodes in the basic system."
            )
        card = cards[0]
        if re.fullmatch("CORD2[RCS]", card.name):
            local = np.reshape([card.real(k) for k in range(2, 11)], (3, 3))
            a, b, c = self._frame(card.integer(1, 0)).to_global(local)
        elif re.fullmatch("CORD1[RCS]", card.name):
            nodes = self.numbering.positions([card.integer(k) for k in (1, 2, 3)])
            a, b, c = (self._frame(self._systems[n]).to_global(self._local[[n]])[0] for n in nodes)
        else:
            raise unlisted(card.place, card.name)
        z, x, y = triad(b - a, c - a, f"{card.name} {system}")
        return LocalFrame(card.name[-1], a, np.array([x, y, z]))
