"""`domain.blocks` and `domain.regions`, against geometry and exact solutions."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from meshing import domain, facet_middles, measure
from support import call, on_ranks, results

from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import DomainSection
from fxpod.inputs.domain import build_domain
from fxpod.stack import MPI

FLAT, SOLID = "name,xmin,xmax,ymin,ymax\n", "name,xmin,xmax,ymin,ymax,zmin,zmax\n"
STACK = SOLID + "sink,-2,3,-1,2,-1,0\nglue,0,1,0,1,0,0.01\ndie,0,1,0,1,0.01,0.21\n"
STACK += "hot,0.5,1,0,0.25,0.01,0.21\n"


def meshed(folder, text, size=0.5, **keys):
    (folder / "blocks.csv").write_text(text)
    return domain(blocks=folder / "blocks.csv", size=size, **keys)


def measures(made):
    return {name: measure(made.mesh, made.cells(name, "")) for name in made.regions}


def planes(made, axis):
    return np.unique(made.mesh.geometry.x[:, axis])


def check_stack(path, tensor):
    made = domain(tensor_cells=tensor, blocks=Path(path), size=0.5)
    assert measures(made) == pytest.approx({"sink": 15, "glue": 0.01, "die": 0.175, "hot": 0.025})
    # A conforming mesh has boundary facets only on the outside of the union.
    x, y, z = facet_middles(made.mesh, made.facets("all", "")).T
    on = lambda t, *ends: np.isclose(t[:, None], ends).any(axis=1)  # noqa: E731
    under_die = (x > 0) & (x < 1) & (y > 0) & (y < 1)
    sink = on(x, -2, 3) | on(y, -1, 2) | on(z, -1) | on(z, 0) & ~under_die
    assert (sink | (z > 0) & (on(x, 0, 1) | on(y, 0, 1) | on(z, 0.21))).all()
    top = facet_middles(made.mesh, made.facets("zmax", ""))
    assert np.allclose(top[:, 2], 0.21) and top[:, :2].min() > 0 and not made.warnings


@pytest.mark.parametrize("tensor", [False, True])
def test_a_die_on_a_wider_sink(tmp_path, tensor):
    (tmp_path / "stack.csv").write_text(STACK)
    check_stack(tmp_path / "stack.csv", tensor)


def check_on_ranks(folder):
    check_stack(f"{folder}/stack.csv", False)
    done = call("solve", f"{folder}/case.toml", "-o", f"{folder}/two", "--no-plots")
    assert done.returncode == 0, done.stderr
    assert call("check", f"{folder}/case.toml", "--set", "domain.regions.z=x>9").returncode == 2


def test_cells_are_graded_from_a_thin_layer_and_keep_to_their_sizes(tmp_path):
    rows = "base,0,1,-8,0,2\nfilm,0,1,0,0.001,\ncap,0,1,0.001,3,0.1\n"
    y = planes(meshed(tmp_path, FLAT[:-1] + ",size\n" + rows), 1)
    steps = np.diff(y)
    assert np.count_nonzero((y > 0) & (y < 0.001)) == 1 and len(y) < 70
    assert 1 < steps.max() <= 2 and steps[y[1:] > 0].max() <= 0.1
    assert np.exp(np.abs(np.diff(np.log(steps))).max()) <= 1.5 + 1e-9


def test_a_coat_that_a_later_block_leaves_is_resolved(tmp_path):
    made = meshed(tmp_path, FLAT + "coat,0,1,0,1.02\ncore,0,1,0,1\n")
    assert planes(made, 1)[-3:] == pytest.approx([1, 1.01, 1.02]) and not made.warnings


def test_refinement_cuts_every_cell(tmp_path):
    coarse = meshed(tmp_path, STACK, 2.0)
    section = DomainSection(blocks=tmp_path / "blocks.csv", size=2.0).split(2)
    fine = build_domain(section, MPI.COMM_WORLD)
    for axis in range(3):
        assert planes(fine, axis)[::2] == pytest.approx(planes(coarse, axis))


L_SHAPE = [["arm", 0, 2.5, 0, 1], ["leg 1", 0, 1, 1, 3], ["arm", 0, 1, 2.5, 3]]
WAYS = {
    "no header": "arm,0,2.5,0,1\nleg 1,0,1,1,3\narm,0,1,2.5,3",
    "German": "Name;xmin [m];xmax [m];ymin [m];ymax [m]\r\narm;0;2,5;0;1\r\nleg 1;0;1;1;3\r\n"
    "arm;0;1;2,5;3\r\n",
    "spaces": '# an L\nXMIN YMIN XMAX YMAX name\n0 0 2.5 1 arm\n\n0 1 1 3 "leg 1"\n# tip\n'
    "0 2.5 1 3 arm\n",
    "workbook": None,
}


@pytest.mark.parametrize("way", WAYS)
def test_each_way_of_saving_an_l(tmp_path, way):
    path = tmp_path / "blocks.txt"
    if WAYS[way]:
        path.write_text(WAYS[way])
    else:
        book = openpyxl.Workbook()
        for row in [FLAT.strip().split(","), *L_SHAPE]:
            book.active.append(row)
        book.save(path)
    made = domain(blocks=path, size=1.0)
    assert measures(made) == pytest.approx({"arm": 3, "leg 1": 1.5}) and not made.warnings


def test_no_row_is_taken_for_a_summary_and_a_name_may_be_a_number(tmp_path):
    made = meshed(tmp_path, "name,xmin,xmax\n7,0,1\n8,1,2\ntotal,2,4\n")
    assert measures(made) == pytest.approx({"7": 1, "8": 1, "total": 2})
    assert measure(made.mesh, made.cells(7, "")) == pytest.approx(1)


@pytest.mark.parametrize(
    ("rows", "warned"),
    [
        ("a,0,0.30000000000000004,0,1\nb,0.3,1,0,1\n", False),
        ("a,0,0.333,0,1\nb,0.334,0.667,0,1\nc,0.666,1,0,1\n", True),
        ("a,0,0.3333,0,1\nb,0.3333,0.9999,0,1\nc,0,1,0.5,1\n", True),
        ("a,0,0.30000001192092896,0,1\nb,0.3,1,0,1\n", True),
        ("a,0,0.5001,0,1\nb,0.5,1,0,1\n", True),
    ],
)
def test_sides_that_nearly_meet_are_one(tmp_path, rows, warned):
    made = meshed(tmp_path, FLAT + rows)
    assert measure(made.mesh) == pytest.approx(1) and np.diff(planes(made, 0)).min() > 0.1
    assert ["taken as one" in text for text in made.warnings] == [True] * warned


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (FLAT + "a,0,1,0,1\nb,2,3,0,1\n", '2 pieces.*"a" .line 2. and "b" .line 3'),
        (FLAT + "a,0,1,0,1\na,0,2,0,1\n", "hide those on line.s. 2"),
        (FLAT[:-1] + ",szie\na,0,1,0,1,0.1\n", 'no use is made of "szie"'),
    ],
)
def test_warnings(tmp_path, text, words):
    (warning,) = meshed(tmp_path, text).warnings
    assert re.search(words, warning)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            FLAT + "a,0,1,0,1\nb,1.0001,2,0,1\n",
            r'gap.*"a" \(line 2\) and "b".*x = 1..1.0001, y = 0..1',
        ),
        (FLAT + "a,0,2,0,1\nb,0,2,0,0.9995\n", r'sliver of "a".*y = 0.9995..1.*row of its own'),
        ("name,xmin,xmax\na,0,1\nb,1.0001,2\n", "gap"),
        (
            FLAT + "a,0,1,0,1\nb,1,2,1,2\n",
            r'"b" \(line 3\) touch only at a corner, at x = 1, y = 1',
        ),
        (FLAT + "a,0,1.0001,0,1\nb,1,2,1,2\n", "at a corner"),
        (SOLID + "a,0,1,0,1,0,1\nb,1,2,1,2,1,2\n", "at a corner, at x = 1, y = 1, z = 1"),
        (
            SOLID + "a,0,1,0,1,0,1\nb,1,2,1,2,0,1\nlid,0,2,0,2,1,2\nbase,0,2,0,2,-1,0\n",
            "along an edge, at x = 1, y = 1, z = 0..1",
        ),
        (FLAT + "hot,0,1,0,1\nplate,0,2,0,2\n", '"hot" .line 2., at x 0..1.*hidden by "plate"'),
        (FLAT + "a,0,1,0,1\nb,1,0.5,0,1\n", "line 3: .*xmax must exceed xmin"),
        (FLAT + "a,0,1,0,1\nb,1,2,,1\n", "line 3: .*lacks a finite ymin"),
        (FLAT + "a,0,1,0,1\nc,0,1,1,2\nb,1,2,1\n", "line 4: every row is needed"),
        (FLAT + "a,0,1,0,1\nc,0,1,1,2\nb,1,2,O,1\n", "line 4"),
        (FLAT + "all,0,1,0,1\n", "line 2: .*whole domain"),
        (FLAT + "a,0,1,0,1\nb,0,1,1,1.000000001\n", "line 3: .*round-off"),
        (FLAT[:-1] + ",size\na,0,1,0,1,-1\n", "line 2: .*must be positive"),
        ("name,xmin,xmax,ymin\na,0,1,0\n", "no column ymax"),
        (SOLID + "a,0,1000,0,1000,0,1000\n", "2,000 × 2,000 × 2,000. Sizes 100 times as large"),
        (FLAT[:-1] + ",size\na,0,1,0,1,1e-300\n", "exceed the limit"),
    ],
)
def test_refusals(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        meshed(tmp_path, text)


WALL = FLAT + "brick,0,1,0,0.5\nfoil,1,1.002,0,0.5\nheater,1.002,1.5,0,0.5\n"
CASE = """
[domain]
blocks = "blocks.csv"
size = 0.1
[elliptic]
a = { all = 2, foil = 0.004 }
degree = 2
[[elliptic.boundary]]
on = "xmin"
dirichlet = 0
[source]
kind = "regions"
region = "Heater"
[data]
file = "readings.csv"
"""


@pytest.fixture
def wall(tmp_path):
    """A heater of 3 per unit area behind a foil, with the exact temperatures."""
    x, flux = np.linspace(0.01, 1.49, 12), 3 * 0.498
    inside = np.maximum(x - 1.002, 0)
    u = flux * np.interp(x, [0, 1, 1.002], [0, 0.5, 1]) + (flux * inside - 1.5 * inside**2) / 2
    table = np.c_[x, np.linspace(0.5, 0, 12), u]
    np.savetxt(tmp_path / "readings.csv", table, delimiter=",", header="x,y,value", comments="")
    (tmp_path / "blocks.csv").write_text(WALL)
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path


def totals(folder, *changes):
    sets = (word for change in changes for word in ("--set", change))
    done = call("solve", folder / "case.toml", "--no-plots", *sets)
    assert done.returncode == 0, done.stderr
    return {t["region"]: t["value"] for t in results(folder / "results")[0]["totals"]}


POWER = 3 * 0.498 * 0.5


def test_a_layered_wall_gives_its_exact_power(wall):
    assert totals(wall) == pytest.approx({"all": POWER, "heater": POWER}, rel=1e-6)
    confined = 'source={kind="regions", where="x > 1.002"}'
    assert totals(wall, confined, "elliptic.degree=1") == pytest.approx(
        {"all": POWER, "heater": POWER}, rel=3e-3
    )


def test_drawn_regions_override_the_meshs_own(wall):
    (wall / "blocks.csv").write_text(WALL.replace("brick", "body").replace("heater", "body"))
    changes = 'domain.regions={heater="x > 1.002"}', "elliptic.a={body=2, foil=0.004}"
    wanted = {"all": POWER, "heater": POWER, "body": 0, "foil": 0}
    assert totals(wall, *changes, 'source={kind="regions"}') == pytest.approx(wanted, abs=1e-5)
    changes = changes[0], "elliptic.a={body=2, foil=0.004, heater=2}", 'source={region="heater"}'
    found = totals(wall, *changes)
    assert found["body"] == pytest.approx(found["heater"]) == pytest.approx(POWER, rel=0.01)


def test_regions_of_a_box_with_a_kernel(wall):
    # The kernel 1 + s x reads the source's integral and its first moment.
    (wall / "readings.csv").write_text("x,value\n0,2.75\n1,3.65625\n2,4.5625\n")
    (wall / "case.toml").write_text(
        '[domain]\nbox = [[0, 1]]\ncells = 8\nregions = {a = "x < 0.25", b = "x > 0.25"}\n'
        '[fredholm]\nkernel = "1 + sx * x"\n[source]\nkind = "regions"\n'
        '[data]\nfile = "readings.csv"\n'
    )
    mass, moment = 2.75, 0.90625
    b = (moment - mass * 0.125) / 0.5
    assert totals(wall) == pytest.approx({"all": mass, "a": mass - b, "b": b}, rel=0.02)


def test_simulation_refines_blocks_for_a_kernel(wall):
    text = CASE[: CASE.index("[elliptic]")].replace("0.1", "0.5") + CASE[CASE.index("[data]") :]
    (wall / "case.toml").write_text(text + '[fredholm]\nkernel = "1 + 0*r"\n')
    errors = []
    for refine in (1, 3):
        out, keys = wall / f"{refine}.csv", f'source="y**2", noise=0, sensors=2, refine={refine}'
        done = call("simulate", wall / "case.toml", "-o", out, "--set", f"simulate={{{keys}}}")
        assert done.returncode == 0, done.stderr
        errors.append(np.loadtxt(out, delimiter=",", skiprows=1)[0, 2] - 1.5 * 0.5**3 / 3)
    assert errors[0] / errors[1] == pytest.approx(9, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (['domain.regions={hot="x > 2"}'], "domain.regions.hot: this holds at the centre of no"),
        (['domain.regions={Foil="x > 1"}'], "has its own region foil"),
        (['domain.regions={all="x > 1"}'], "the whole domain"),
        (['domain.regions={hot="x + 1"}'], "must be a condition"),
        (['domain.regions={p="x > 0.5"}', "elliptic.a={all=1, foil=2, p=3}"], "foil lies wholly"),
        (['domain.regions={p="x>0.5", q="x<1"}', "elliptic.a={p=1, q=2}"], "more than one"),
        (['domain.regions={p="x > 0.5"}', "source.region=q"], "brick, foil, heater, p"),
        (['domain={blocks="blocks.csv"}'], 'line 2: "brick" has no size'),
    ],
)
def test_refusals_of_the_command(wall, changes, words):
    done = call("check", wall / "case.toml", *(w for c in changes for w in ("--set", c)))
    assert done.returncode == 2 and words in done.stderr


def test_two_ranks(wall):
    (wall / "stack.csv").write_text(STACK)
    text = CASE.replace("size = 0.1", 'size = 0.1\nregions = { end = "x > 1.002" }')
    (wall / "case.toml").write_text(text.replace("Heater", "end"))
    on_ranks(2, check_on_ranks, str(wall))
    assert results(wall / "two")[0]["source_integral"] == pytest.approx(POWER, rel=1e-6)
