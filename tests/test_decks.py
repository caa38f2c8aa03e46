"""Abaqus, CalculiX and Nastran decks: what places nodes is followed, or refused by name."""

import numpy as np
import pytest
from meshing import domain, extent_of, facet_middles, measure

from fxpod.errors import InputError

NODES = "*NODE\n1, 0, 0\n2, 2, 0\n3, 2, 1\n4, 0, 1\n"
PLATE = "*ELEMENT, TYPE=CPS4, ELSET=plate\n1, 1, 2, 3, 4\n"
GRIDS = "GRID,1,,0.,0.\nGRID,2,,2.,0.\nGRID,3,,2.,1.\nGRID,4,,0.,1.\n"
QUAD = "CQUAD4,1,7,1,2,3,4\n"


def abaqus(folder, text):
    (folder / "m.inp").write_text(text)
    return domain(mesh=folder / "m.inp")


def nastran(folder, text, end="ENDDATA\n"):
    (folder / "m.bdf").write_text(f"SOL 153\nCEND\nTITLE = a, b\nBEGIN BULK\n{text}{end}")
    return domain(mesh=folder / "m.bdf")


@pytest.mark.parametrize(
    ("deck", "extent"),
    [
        (
            NODES + "*ELEMENT,\n TYPE=CPS4,\n** A comment\n ELSET=plate\n1, 1, 2,\n3, 4",
            [0, 2, 0, 1],
        ),
        (NODES.replace("*NODE", "*Node,") + PLATE.replace("TYPE", "ty"), [0, 2, 0, 1]),
        ("*SYSTEM\n5, 6, 0\n" + NODES + PLATE, [5, 7, 6, 7]),
        ("*SYSTEM\n5, 6, 0, 5, 9, 4\n" + NODES + PLATE, [4, 5, 6, 8]),
        ("*SYSTEM\n5, 6, 0, 5, 9, 0\n8, 7, 0\n" + NODES + PLATE, [5, 6, 6, 8]),
        ("*SYSTEM\n5, 6, 0\n*SYSTEM\n" + NODES + PLATE, [0, 2, 0, 1]),
        (NODES + PLATE + "*ELEMENT, TYPE=SPRINGA, ELSET=s\n2, 1, 3\n*SPRING\n1.", [0, 2, 0, 1]),
        (NODES + PLATE + "*Material\n*Conductivity\n1.\n*Step\n*Anything\n*End Step", [0, 2, 0, 1]),
        (
            f"*Part, name=P\n{NODES}{PLATE}*End Part\n*Instance, name=A, part=P\n1, 0, 0\n"
            "0, 1, 0, 0, 1, 1, 90\n*End Instance\n*Node\n1, 9, 9\n",
            [0, 1, 2, 4],
        ),
    ],
)
def test_abaqus_places_its_nodes(tmp_path, deck, extent):
    d = abaqus(tmp_path, deck)
    assert extent_of(d.mesh) == pytest.approx(extent)
    assert measure(d.mesh, d.cells("plate", "a")) == pytest.approx(2)
    assert not d.warnings


def test_instances_keep_their_own_numbers_and_sets(tmp_path):
    d = abaqus(
        tmp_path,
        f"*Part, name=Spare\n{NODES}{PLATE}*End Part\n*Part, name=P\n{NODES}{PLATE}*End Part\n"
        '*Assembly\n*Instance, name=A, part=P\n*End Instance\n*Instance, name="B, 2", part=P\n'
        '0, 5\n*End Instance\n*Nset, nset=top, instance="B, 2"\n3, 4\n'
        "*Surface, name=floor\nA.plate, S1\n*Nset, nset=left\nA.1, a.4\n*End Assembly\n",
    )
    assert d.regions == ["A.plate", "B, 2.plate"] and measure(d.mesh) == pytest.approx(4)
    for name, middle in [("top", [1, 6, 0]), ("floor", [1, 0, 0]), ("left", [0, 0.5, 0])]:
        assert facet_middles(d.mesh, d.facets(name, "on")).tolist() == [middle]


def test_a_set_waits_for_those_that_it_names(tmp_path):
    sets = "*NSET, NSET=a\n1\n*NSET, NSET=a\nlater\n*NSET, NSET=b\na\n*NSET, NSET=later\n4\n"
    d = abaqus(tmp_path, sets + NODES + PLATE)
    assert np.array_equal(d.facets("b", "on"), d.facets("xmin", "on"))


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        *[
            (f"{NODES}{PLATE}*{name}\n1, 2\n", rf"line 8: \*{name} moves nodes or adds cells")
            for name in ("NMAP", "NGEN", "NFILL", "NCOPY", "ELGEN", "ELCOPY", "IMPERFECTION")
        ],
        (NODES + PLATE + "*ELGE\n1, 2", r"\*ELGE is not spelt out"),
        (NODES.replace("NODE", "NODE, SYSTEM=S") + PLATE, "SYSTEM=S"),
        (NODES + PLATE.replace("TYPE", "OFFSET=4, TYPE"), r"parameter OFFSET of \*ELEMENT"),
        (NODES.replace("2, 1", "<w>, 1") + PLATE, '"<w>" where a number belongs'),
        (NODES + PLATE.replace(", 4", "\n2, 1, 2, 3, 4"), "element 1, which lacks"),
        (NODES + PLATE.replace(", 4", ", 5"), "node 5, which it does not define"),
        (NODES + PLATE + "*INCLUDE, INPUT=gone.inp", "includes gone.inp"),
        (NODES + PLATE + "*SURFACE, NAME=s\nplate, S5", "S5 of a quadrilateral"),
        (NODES + "*ELEMENT\n1, 1, 2, 3, 4", "lacks TYPE="),
    ],
)
def test_abaqus_refusals_name_the_cause(tmp_path, deck, message):
    with pytest.raises(InputError, match=message):
        abaqus(tmp_path, deck)


def test_what_is_not_known_to_be_harmless_is_named(tmp_path):
    assert "*WARP NODES" in abaqus(tmp_path, NODES + PLATE + "*Warp Nodes\n1").warnings[0]
    assert "WARP" in nastran(tmp_path, GRIDS + QUAD + "WARP,1\n").warnings[0]


def fixed(*fields, width=8):
    return fields[0].ljust(8) + "".join(str(f).rjust(width) for f in fields[1:]) + "\n"


LOCAL = GRIDS.replace(",,", ",5,")
SHIFTED = "CORD2R,5,,10.,20.,0.,10.,20.,1.\n,11.,20.,0.\n"


@pytest.mark.parametrize(
    ("cards", "extent"),
    [
        (GRIDS + QUAD + "PSHELL,7,1,.1\nCONM2,9,1\nCELAS2,8,1.,1,1,3,1\n" + SHIFTED, [0, 2, 0, 1]),
        (GRIDS.replace("2.,", "20.-1,").lower() + "CQUAD4\t1\t7\t1\t2\t3\t4\t30.\n", [0, 2, 0, 1]),
        (
            GRIDS
            + fixed("CQUAD4*", 1, 7, 1, 2, "*Q", width=16).replace(" " * 14 + "*Q", "*Q")
            + "MAT4,1,1. $ The continuation comes later.\n"
            + fixed("*Q", 3, 4, width=16),
            [0, 2, 0, 1],
        ),
        (LOCAL + QUAD + SHIFTED, [10, 12, 20, 21]),
        (GRIDS + QUAD + SHIFTED + "GRDSET,,5\n", [10, 12, 20, 21]),
        (GRIDS.replace(",,", ",0,") + QUAD + SHIFTED + "GRDSET,,5\n", [0, 2, 0, 1]),
        (
            LOCAL
            + QUAD
            + "CORD2R,5,6,1.,0.,0.,1.,0.,1.,+A\n+A,1.,1.,0.\n"
            + SHIFTED.replace("5", "6"),
            [10, 11, 20, 22],
        ),
        (
            LOCAL + QUAD + "CORD1R,4,7,9,8,5,7,8,9\nGRID,7,,3.\nGRID,8,,3.,,1.\nGRID,9,,2.\n",
            [1, 3, -1, 0],
        ),
        (
            "".join(f"GRID,{k + 1},5,1.,{90 * k}.\n" for k in range(4))
            + QUAD
            + SHIFTED.replace("2R", "2C"),
            [9, 11, 19, 21],
        ),
        (
            "".join(f"GRID,{k + 1},5,2.,30.,{90 * k}.\n" for k in range(4))
            + QUAD
            + SHIFTED.replace("2R", "2S"),
            [9, 11, 19, 21],
        ),
    ],
)
def test_nastran_places_its_nodes(tmp_path, cards, extent):
    d = nastran(tmp_path, cards)
    assert extent_of(d.mesh) == pytest.approx(extent)
    assert measure(d.mesh, d.cells(7, "a")) == pytest.approx(2)
    assert all("are in no cell" in note for note in d.warnings)


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        (LOCAL + QUAD, "coordinate system 5, which 0 CORD cards"),
        (LOCAL + QUAD + SHIFTED.replace("5,,", "5,5,"), "defined by itself"),
        (LOCAL + QUAD + "CORD3G,5,E313\n", "CORD3G"),
        (GRIDS + QUAD + "CIFQUAD,2,7,1,2,3,4\n", "line 10: CIFQUAD moves nodes or adds cells"),
        (GRIDS + "CTRIAX6,1,7,1,2,3\n", "axisymmetric"),
        (GRIDS + QUAD + "=,*1,=,*1\n", "replication"),
        (GRIDS + QUAD + "BEGIN SUPER=2\n", "BEGIN SUPER"),
        (GRIDS + QUAD + "INCLUDE 'gone.bdf'\n", "includes gone.bdf"),
        (GRIDS + QUAD + "GRID,4,,1.,1.\n", "two nodes have the number 4"),
        (GRIDS + "CHEXA,1,7,1,2,3,4,1,2\n", "6 of its 8 corners"),
        (GRIDS + "CQUAD4 1 7 1 2 3 4\n", "fields of CQUAD4 are out of their columns"),
    ],
)
def test_nastran_refusals_name_the_cause(tmp_path, cards, message):
    with pytest.raises(InputError, match=message):
        nastran(tmp_path, cards)


def test_nastran_without_its_end(tmp_path):
    with pytest.raises(InputError, match="no ENDDATA"):
        nastran(tmp_path, GRIDS + QUAD, end="")
    (tmp_path / "m.bdf").write_text(GRIDS + QUAD)
    assert "no ENDDATA" in domain(mesh=tmp_path / "m.bdf").warnings[0]
