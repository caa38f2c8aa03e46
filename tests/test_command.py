"""The command, from files to files, against independent answers."""

import json
import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from meshing import domain, space
from reference import Reference, box, bumps, layout, tikhonov
from scipy.spatial import KDTree
from skfem.helpers import dot, grad
from support import ROOT, call, contents, fxpod, on_ranks, results, shared
from test_meshes import THIRD_PARTY

from fxpod.fem.coefficients import facet_dofs
from fxpod.fem.vertices import Vertices
from fxpod.inputs.tables.table import read_table
from fxpod.manifest import read_manifest
from fxpod.outputs.store import load
from fxpod.parallel import on_root
from fxpod.stack import MPI

COMM = MPI.COMM_WORLD
SQUARE = "domain = { box = [[0, 1], [0, 1]], cells = 12 }\n"
DATA = 'data.file = "readings.csv"\n'
EXACT = "solve = { lambda = 1e-6, tolerance = 1e-6 }\n"
PLAIN = SQUARE + DATA + EXACT + "[elliptic]\n"
POINTS = layout("random 150")
SUMMARY = {
    *("format", "method", "lambda", "lambda_rule", "modes", "solves", "error_estimate"),
    *("converged", "misfit_rms", "noise_estimate", "sensors", "dofs", "ranks", "domain_measure"),
    *("source_integral", "warnings", "versions", "case", "timings"),
}


def write(folder, case, *columns, header="x,y,value"):
    def files():
        folder.mkdir(exist_ok=True)
        (folder / "case.toml").write_text(case)
        table = np.column_stack(columns)
        np.savetxt(folder / "readings.csv", table, delimiter=",", header=header, comments="")

    on_root(COMM, files)


def solved(folder, *settings, name=""):
    """Solve the case in a folder with these keys changed, and read the results."""
    done = call("solve", folder / "case.toml", "--no-plots", *(f"--set={s}" for s in settings))
    assert done.returncode == 0, done.stderr
    return results(folder / "results" / name)


def square(**coefficients):
    return Reference(box(12, comm=MPI.COMM_SELF), **coefficients)


def distance(reference, source, f):
    """The relative distance from a table of the source to a vector of the reference's."""
    order = KDTree(np.c_[source["x"], source["y"]]).query(reference.x.T)[1]
    return reference.norm(source["source"][order] - f) / reference.norm(f)


def assert_minimises(folder, reference, case):
    readings = reference.readings(bumps, POINTS, 0.01)
    write(folder, case, POINTS, readings)
    _, source, sensors = solved(folder)
    f = reference.minimiser(POINTS, readings, 1e-6)
    assert distance(reference, source, f) < 1e-5
    expected = reference.sensors(POINTS) @ reference.state(f)
    assert sensors["predicted"] == pytest.approx(expected, abs=1e-5 * np.ptp(expected))


def test_a_first_session(tmp_path):
    assert call("init", tmp_path / "new").returncode == 0
    checked = call("check", tmp_path / "new" / "case.toml")
    assert "columns: x, y, value" in checked.stdout and "2,601 unknowns" in checked.stdout
    folder = tmp_path / "new" / "results"
    assert not folder.exists()

    done = fxpod("solve", "case.toml", "--no-plots", "--quiet", cwd=tmp_path / "new")
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    summary, source, sensors = results(folder)
    assert set(summary) >= SUMMARY and set(summary["timings"]) == {"setup", "solve", "output"}
    expected = {"format": 1, "method": "adaptive", "lambda_rule": "auto", "converged": True}
    assert summary.items() >= (expected | {"sensors": 2000, "dofs": 2601, "ranks": 1}).items()
    assert source.dtype.names == ("x", "y", "source", "state")
    assert sensors.dtype.names == ("x", "y", "measured", "predicted", "residual", "line")
    table = np.loadtxt(tmp_path / "new" / "readings.csv", delimiter=",", skiprows=1)
    assert np.array_equal(np.c_[sensors["x"], sensors["y"], sensors["measured"]], table)
    assert summary["misfit_rms"] == pytest.approx(np.sqrt(np.mean(sensors["residual"] ** 2)))

    known = load(folder).summary["case"]["simulate"]["source"]
    numbers = (folder / "source.csv").read_bytes()
    drawn = call("plot", folder, "--compare", known)
    assert drawn.returncode == 0, drawn.stderr
    assert {"source.png", "state.png", "comparison.png"} <= {p.name for p in folder.iterdir()}
    assert (folder / "source.csv").read_bytes() == numbers

    before = contents(tmp_path)
    for again in (("init", tmp_path / "new"), ("simulate", tmp_path / "new" / "case.toml")):
        refused = call(*again)
        assert refused.returncode == 2 and "does not overwrite" in refused.stderr
    assert contents(tmp_path) == before


def test_simulated_readings_follow_the_equation_and_the_noise(tmp_path):
    known = 'simulate = { source = "pi^2 * sin(pi*x)", sensors = 4000, noise = 0 }\n'
    ends = '[[elliptic.boundary]]\non = "all"\ndirichlet = "10 + x"\n'
    case = tmp_path / "case.toml"
    case.write_text("domain = { box = [[0, 1]], cells = 100 }\n" + DATA + known + ends)
    assert call("simulate", case).returncode == 0
    assert call("simulate", case, "-o", tmp_path / "b", "--set=simulate.noise=0.05").returncode == 0
    (x, clean), (_, noisy) = (
        np.loadtxt(tmp_path / name, delimiter=",", skiprows=1).T for name in ("readings.csv", "b")
    )
    assert clean == pytest.approx(10 + x + np.sin(np.pi * x), abs=1e-4)
    assert np.std(noisy - clean) == pytest.approx(0.05, rel=0.05)  # Of the source's effect alone.


@pytest.mark.parametrize(
    ("name", "total", "error"),
    [
        ("plate", np.pi * (2e6 * 0.02**2 + 1.5e6 * 0.025**2), 0.2),
        ("bracket", 5e6 * np.pi**1.5 * 0.014**3, 0.25),
        ("rod", 0.3, 0.25),
    ],
)
def test_the_demo_cases_recover_their_sources(tmp_path, name, total, error):
    done = call("solve", ROOT / "demos" / name / "case.toml", "-o", tmp_path, "--no-plots")
    assert done.returncode == 0, done.stderr
    summary = results(tmp_path)[0]
    assert summary["source_integral"] == pytest.approx(total, rel=0.05)
    assert summary["comparison"]["relative_error"] < error


def test_a_missed_tolerance_is_written_marked_and_exits_with_3(tmp_path):
    write(tmp_path, PLAIN, POINTS, square().readings(bumps, POINTS, 0.01))
    settings = "--set=solve.method=full", "--set=solve.optimiser=descent"
    done = call("solve", tmp_path / "case.toml", "--no-plots", *settings)
    summary = results(tmp_path / "results")[0]
    assert done.returncode == 3 and "NOT solved" in done.stdout
    assert summary["converged"] is False and summary["error_estimate"] > 1e-6
    assert solved(tmp_path, "solve.method=published", "solve.steps=20")[0]["converged"] is None


def several_data_sets(folder):
    folder, reference = Path(folder), square()
    sets = np.column_stack([reference.readings(bumps, POINTS, 0.05, seed) for seed in range(4)])
    sets[5:40, 1:3] = sets[100, 3] = np.nan
    sigma = np.linspace(1, 3, len(POINTS))
    write(folder, PLAIN, POINTS, sigma, sets, header="x,y,error,t0,t1,t2,t3")
    solved(folder, "data.values=t*", "data.sigma=error", name="t0")
    listed = json.loads((folder / "results" / "summary.json").read_text())["data_sets"]
    for values, entry in zip(sets.T, listed, strict=True):
        summary, source, sensors = results(folder / "results" / entry["folder"])
        rows = ~np.isnan(values)
        assert np.array_equal(sensors["measured"], values[rows]) and summary["ranks"] == COMM.size
        f = reference.minimiser(POINTS[rows], values[rows], 1e-6, sigma[rows])
        assert distance(reference, source, f) < 1e-5


def dropped_sensors(folder):
    folder, reference, points = Path(folder), square(), POINTS.copy()
    readings = reference.readings(bumps, points, 0.01)
    points[[3, 70], 0] = 1.01, -4
    write(folder, PLAIN, points, readings)
    summary, source, _ = solved(folder, "data.outside=drop")
    assert "readings.csv, lines 5, 72: outside" in summary["warnings"][0]
    kept = np.delete(np.arange(len(points)), [3, 70])
    assert (
        distance(reference, source, reference.minimiser(points[kept], readings[kept], 1e-6)) < 1e-5
    )


def kernel_by_formula_and_by_matrix(folder):
    folder = Path(folder)
    x = np.stack(np.meshgrid(np.linspace(0, 2, 9), np.linspace(0, 1, 6)), axis=-1).reshape(-1, 2)
    q = np.outer(np.r_[0.5, [1] * 4, 0.5] / 5, np.r_[0.5, [1] * 7, 0.5] / 4).ravel()
    K = np.exp(-((POINTS[:, None] - x) ** 2).sum(axis=2) / 0.3) * (1 + x[:, 0])
    values = K @ (q * bumps(x.T)) + 1e-3 * np.random.default_rng(0).normal(size=len(K))
    sets = np.c_[values, values]
    sets[7], sets[20:30, 1] = np.nan, np.nan
    case = "domain = { box = [[0, 2], [0, 1]], cells = [8, 5] }\n" + DATA + EXACT + "[fredholm]"
    write(folder, case, POINTS, sets, header="x,y,a,b")

    def spoil():
        lines = (folder / "readings.csv").read_text().splitlines()
        lines[51] = "0.5,0.5"
        (folder / "readings.csv").write_text("\n".join([*lines[:9], "# a pause", *lines[9:], ""]))
        np.save(folder / "K.npy", K)
        np.savetxt(folder / "K.txt", K)

    on_root(COMM, spoil)
    sets[50] = np.nan
    for kernel in ("kernel=exp(-r^2 / 0.3) * (1 + x)", "matrix=K.npy", "matrix=K.txt"):
        solved(folder, f"fredholm.{kernel}", 'data.values=["a", "b"]', name="a")
        for name, rows in zip("ab", ~np.isnan(sets.T), strict=True):
            source, root = results(folder / "results" / name)[1], np.sqrt(rows.sum())
            f = tikhonov(K[rows] * q / root, values[rows] / root, np.diag(q), 1e-6)
            order = KDTree(np.c_[source["x"], source["y"]]).query(x)[1]
            assert source["source"][order] == pytest.approx(f, abs=1e-4 * np.abs(f).max())


def test_a_matrix_with_no_coordinates_is_drawn_and_drawn_again(tmp_path):
    K = np.tril(np.ones((9, 9)))
    np.save(tmp_path / "K.npy", K)
    case = 'domain = { box = [[0, 1]], cells = 8 }\nfredholm.matrix = "K.npy"\n' + DATA + EXACT
    write(tmp_path, case, K.sum(axis=1), header="value")
    solved(tmp_path)
    assert np.array_equal(load(tmp_path / "results").measured, K.sum(axis=1))
    drawn = call("plot", tmp_path / "results")
    assert drawn.returncode == 0 and "could not be drawn" not in drawn.stderr, drawn.stderr
    assert {"state.png", "residuals.png"} <= set(read_manifest(tmp_path / "results").files)


SCENES = several_data_sets, dropped_sensors, kernel_by_formula_and_by_matrix


@pytest.mark.parametrize("scene", SCENES)
def test_rows_that_are_left_out(tmp_path, scene):
    scene(tmp_path)


def all_scenes(folder):
    for scene in SCENES:
        scene(Path(folder) / scene.__name__)


def test_rows_that_are_left_out_on_two_ranks(tmp_path):
    on_ranks(2, all_scenes, str(tmp_path))


def zoned(folder):
    """The square as a file, with regions 1 and 2, the group 7 at x = 0, and two fields."""
    reference = square()
    nodes, cells = reference.nodes, reference.cells
    west = nodes[cells].mean(axis=1)[:, 0] < 0.5
    edges = reference.mesh.facets.T[reference.mesh.facets_satisfying(lambda x: x[0] == 0)]
    cell_data = {"mat_id": [2 - west, [7] * len(edges)], "k": [5 - 4.0 * west, [0.0] * len(edges)]}
    blocks, points = {"triangle": cells, "line": edges}, np.pad(nodes, [(0, 0), (0, 1)])
    meshio.Mesh(points, blocks, {"p": 1 + nodes[:, 1]}, cell_data).write(folder / "zoned.vtu")
    return 'domain.mesh = "zoned.vtu"\n' + DATA + EXACT


def stepped(x):
    return np.where(x[0] < 0.5, 1.0, 5.0)


@pytest.mark.parametrize(
    ("keys", "coefficients"),
    [
        ("a = { 1 = 1, 2 = 5 }", {"a": stepped}),
        ('a = { field = "k" }', {"a": stepped}),
        ('a = { field = "p" }', {"a": lambda x: 1 + x[1]}),
        ('c = { 1 = 0, 2 = "9 * y" }', {"c": lambda x: 9 * x[1] * (x[0] > 0.5)}),
        ('a = "2 + x * y"\nc = 3', {"a": lambda x: 2 + x[0] * x[1], "c": 3}),
    ],
)
def test_coefficients(tmp_path, keys, coefficients):
    assert_minimises(tmp_path, square(**coefficients), zoned(tmp_path) + "[elliptic]\n" + keys)


def test_a_tensor_in_one_region_and_a_background(tmp_path):
    def flux(u, v, w):
        (ux, uy), (vx, vy) = grad(u), grad(v)
        tensor = (2 + w.x[1]) * ux * vx + 0.5 * (ux * vy + uy * vx) + uy * vy
        return np.where(w.x[0] < 0.5, tensor, 3 * dot(grad(u), grad(v)))

    reference = square()
    reference.A = reference.form(flux)
    known = skfem.LinearForm(lambda v, w: 4 * w.x[1] * (w.x[0] > 0.5) * v)
    reference.load = known.assemble(reference.basis)
    keys = 'elliptic.a = { 1 = [["2 + y", 0.5], [0.5, 1]], 2 = 3 }\nsource.background.2 = "4 * y"'
    assert_minimises(tmp_path, reference, zoned(tmp_path) + keys)


@pytest.mark.parametrize("west", ["on = 7", 'on = "xmin"', 'where = "x == 0"'])
def test_boundary_conditions_and_their_order(tmp_path, west):
    reference = square(a=2.0)
    east, rest = (
        reference.basis.boundary(reference.mesh.facets_satisfying(test, boundaries_only=True))
        for test in (lambda x: x[0] == 1, lambda x: (x[0] > 0) & (x[0] < 1))
    )
    reference.A += reference.form(lambda u, v, w: 5 * u * v, rest)
    reference.load = skfem.LinearForm(lambda v, w: 5 * 0.2 * v).assemble(rest)
    reference.load += skfem.LinearForm(lambda v, w: 0.3 * w.x[1] * v).assemble(east)
    reference.fixed = np.flatnonzero(reference.x[0] == 0)
    reference.values[reference.fixed] = 0.1 * reference.x[1, reference.fixed]
    conditions = [
        '{ on = "all", robin = { h = 5, ambient = 0.2 } }',
        f'{{ {west}, dirichlet = "0.1 * y" }}',
        '{ on = "xmax", neumann = "0.3 * y" }',
    ]
    keys = f"[elliptic]\na = 2\nboundary = [{', '.join(conditions)}]"
    assert_minimises(tmp_path, reference, zoned(tmp_path) + keys)


@pytest.mark.parametrize("region", ["region=1", "where=x < 0.5"])
def test_a_source_confined_to_a_region(tmp_path, region):
    reference = square()
    readings = reference.readings(bumps, POINTS, 0.01)
    write(tmp_path, zoned(tmp_path) + "[elliptic]", POINTS, readings)
    summary, source, _ = solved(tmp_path, f"source.{region}")
    reference.M = reference.form(lambda u, v, w: u * v * (w.x[0] < 0.5))
    F, y = reference.dense(POINTS, readings)
    inside, f = reference.x[0] <= 0.5, np.zeros(reference.size)
    f[inside] = tikhonov(F[:, inside], y, reference.M[inside][:, inside], 1e-6)
    assert distance(reference, source, f) < 1e-5 and not source["source"][source["x"] > 0.51].any()
    totals = {total["region"]: total["value"] for total in summary["totals"]}
    assert totals == pytest.approx({"all": sum(reference.M @ f), "1": sum(reference.M @ f), "2": 0})


@pytest.mark.parametrize(("size", "corner"), [(5e3, [4.5e5, 5.4e6]), (1e-6, [0, 0])])
def test_utm_and_micrometres_change_only_the_units(tmp_path, size, corner):
    readings, answers = square().readings(bumps, POINTS, 0.01), []
    for length, (x, y) in [(1, (0, 0)), (size, corner)]:
        case = f"domain = {{ box = {[[x, x + length], [y, y + length]]}, cells = 12 }}\n" + DATA
        case += f'[[elliptic.boundary]]\nwhere = "y == {y} or x >= {x + length}"\ndirichlet = 0'
        write(tmp_path, case, [x, y] + length * POINTS, readings)
        summary, source, _ = solved(tmp_path)
        assert source["y"].max() == pytest.approx(y + length, rel=1e-14)
        answers.append((summary["lambda"] / length**2, source["source"] * length**2))
    assert answers[1][0] == pytest.approx(answers[0][0], rel=1e-3)
    assert answers[1][1] == pytest.approx(answers[0][1], abs=1e-3 * np.abs(answers[0][1]).max())


def other_peoples_meshes(folder):
    """A condition on each group holds the state at that group's vertices, and at no others."""
    folder = Path(folder)
    for name, (measure, groups, _) in THIRD_PARTY.items():
        path = shared(f"meshes/{name}")
        alone = domain(MPI.COMM_SELF, mesh=path)
        vertices = Vertices(space(alone.mesh))
        points = vertices.points[vertices.cells].mean(axis=1)[:40]
        header = ",".join([*"xyz"[: points.shape[1]], "value"])
        case = f'domain.mesh = "{path}"\nsolve.lambda = 1e-4\nelliptic.c = 1\n' + DATA
        case += f"elliptic.degree = {alone.mesh.geometry.cmaps[0].degree}"
        write(folder, case, points, np.full(len(points), 3), header=header)
        listed = COMM.bcast(call("check", folder / "case.toml").stdout).splitlines()
        named = [
            line.removeprefix("  boundary group ").split(":")[0].split(" (tag")[0]
            for line in listed
            if line.startswith("  boundary group") and ": 0 facets" not in line
        ]
        assert {g.lower() for g in groups if type(g) is str} <= {
            *map(str.lower, named),
            "all",
            "zmax",
        }
        for group in [*named, "all"]:
            summary, source, _ = solved(folder, f'elliptic.boundary=[{{on="{group}",dirichlet=7}}]')
            assert summary["domain_measure"] == pytest.approx(measure, rel=1e-6), name
            assert summary["ranks"] == COMM.size
            facets = alone.facets(group, "on")
            held = facet_dofs(space(alone.mesh), facets)
            assert np.sum(np.abs(source["state"] - 7) < 1e-12) == len(held), (name, group)


def test_other_peoples_meshes(tmp_path):
    other_peoples_meshes(tmp_path)


def test_other_peoples_meshes_on_two_ranks(tmp_path):
    shared("meshes")
    on_ranks(2, other_peoples_meshes, str(tmp_path))


def assert_two_ranks_agree(folder):
    alone = solved(folder)[1]["source"]
    done = fxpod("solve", folder / "case.toml", "--no-plots", ranks=2)
    assert done.returncode == 0 and done.stdout.count("Solved") == 1, done.stderr
    summary, source, _ = results(folder / "results")
    assert summary["ranks"] == 2
    assert source["source"] == pytest.approx(alone, abs=3e-3 * np.abs(alone).max())
    return summary


def test_the_annulus_on_two_ranks(tmp_path):
    case = f'domain.mesh = "{shared("meshes/annulus.msh")}"\nsource.exact = "1 + x"\n' + DATA
    (tmp_path / "case.toml").write_text(case + "elliptic.degree = 2\nsimulate.noise = 0.001")
    assert call("simulate", tmp_path / "case.toml").returncode == 0
    assert assert_two_ranks_agree(tmp_path)["source_integral"] == pytest.approx(0.7353, rel=0.15)


def test_the_wells_on_a_box_on_two_ranks(tmp_path):
    table = read_table(shared("measured/esrp_ObservationData.txt"))
    east, north, level = table.select(["Longitude", "Latitude", "WL_elev"]).values.T
    plane = np.c_[81 * east, 111 * north, np.ones(len(level))]
    level = level - plane @ np.linalg.lstsq(plane, level)[0]
    corners = np.c_[plane.min(axis=0) - 20, plane.max(axis=0) + 20][:2].tolist()
    case = f"domain = {{ box = {corners}, cells = 60 }}\n{DATA}[elliptic]"
    write(tmp_path, case, plane[:, :2], level)
    summary = assert_two_ranks_agree(tmp_path)
    assert summary["sensors"] == 205 and summary["misfit_rms"] < level.std() / 2


def test_the_output_folder_may_be_the_cases_own(tmp_path):
    write(tmp_path, PLAIN, POINTS, square().readings(bumps, POINTS))
    (tmp_path / "notes.txt").write_text("mine")
    before, command = contents(tmp_path), ("solve", tmp_path / "case.toml", "-o", tmp_path)
    for _ in range(2):
        assert call(*command, "--no-plots").returncode == 0
        assert contents(tmp_path).items() > before.items()
    before = contents(tmp_path)
    refused = call(*command, "--set=data.file=sensors.csv", "--set=data.values=measured")
    assert refused.returncode == 2 and "sensors.csv" in refused.stderr
    assert contents(tmp_path) == before


def test_a_case_and_its_results_in_format_1_still_open(tmp_path):
    saved = ROOT / "tests" / "formats" / "1"
    for name in ("case.toml", "readings.csv"):
        shutil.copy(saved / name, tmp_path)
    summary, source, _ = solved(tmp_path)
    record = load(saved)
    assert set(summary) >= set(record.summary)
    for name in ("source", "state", "std"):
        assert source[name] == pytest.approx(record.fields[name], rel=1e-3, abs=1e-9)
    assert not any(str(ROOT).encode() in content for content in contents(saved).values())
