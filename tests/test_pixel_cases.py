"""Cases whose readings are pixels, through the command."""

import numpy as np
import pytest
from support import call, results

from fxpod.inputs.casefile.case import read_case

ROWS, COLUMNS = 6, 12
Y, X = np.meshgrid(
    (ROWS - 0.5 - np.arange(ROWS)) / 6, (0.5 + np.arange(COLUMNS)) / 6, indexing="ij"
)
IMAGE = np.sin(np.pi * X / 2) * np.sin(np.pi * Y) * (1 + X + 3 * Y**2)
PLATE = "[domain]\nbox = [[0, 2], [0, 1]]\ncells = [12, 6]\n[elliptic]\n"
BLOCK = (
    "[domain]\nbox = [[0, 2], [0, 1], [0, 1]]\ncells = [4, 3, 3]\n"
    '[[elliptic.boundary]]\non = "ymin"\ndirichlet = 0\n'
)
BLUR = PLATE.replace("[elliptic]", '[fredholm]\nkernel = "exp(-9*((x-sx)**2 + (y-sy)**2))"')
GRID = "grid = [[0, 2], [0, 1]]\n"


def write(folder, model, data, file="m.csv", more=""):
    path = folder / "case.toml"
    path.write_text(f'{model}[data]\nfile = "{file}"\n{data}[solve]\nlambda = 1e-6\n{more}')
    return path


def solved(case, name="out"):
    done = call("solve", case, "-o", case.parent / name, "--no-plots")
    assert done.returncode == 0, done.stderr
    return results(case.parent / name)


@pytest.mark.parametrize(
    ("model", "grid", "places"),
    [
        (PLATE, GRID, {"x": X, "y": Y}),
        (BLUR, GRID, {"x": X, "y": Y}),
        (BLOCK, "grid = [[0, 2], [1, 1], [0, 1]]\n", {"x": X, "y": 1 + 0 * X, "z": Y}),
    ],
    ids=["plate", "kernel", "face"],
)
def test_a_matrix_gives_the_answer_of_its_table(tmp_path, model, grid, places):
    image = np.where((X > 1.5) & (Y > 0.7), np.nan, IMAGE)
    np.savetxt(tmp_path / "m.csv", image, delimiter=",")
    table = np.column_stack([column.ravel() for column in (*places.values(), image)])
    np.savetxt(tmp_path / "t.csv", table, header=" ".join([*places, "value"]), comments="")
    np.savetxt(tmp_path / "p.csv", table[:3, :-1])
    keys, more = 'sigma = 0.1\nterms = { tilt = "x" }\n', '[predict]\nfile = "p.csv"\n'
    pixels = solved(write(tmp_path, model, grid + keys, more=more), "pixels")[1]["source"]
    rows = solved(write(tmp_path, model, keys, "t.csv", more), "rows")[1]["source"]
    np.testing.assert_allclose(pixels, rows, atol=1e-7 * np.abs(rows).max())
    pixels, rows = (
        np.loadtxt(tmp_path / name / "predictions.csv", delimiter=",", skiprows=1)
        for name in ("pixels", "rows")
    )
    np.testing.assert_allclose(pixels, rows, rtol=1e-6)


def test_a_kernels_matrix_has_a_row_for_each_pixel(tmp_path):
    kernel = np.random.default_rng(0).random((IMAGE.size, 5))
    weights, source = np.array([1, 2, 2, 2, 1]) / 8, np.array([1, 4, 2, 0, 3])
    image = (kernel @ (weights * source)).reshape(IMAGE.shape)
    image[1, 2] = np.nan
    np.save(tmp_path / "K.npy", kernel)
    np.save(tmp_path / "m.npy", image)
    model = '[domain]\nbox = [[0, 1]]\ncells = 4\n[fredholm]\nmatrix = "K.npy"\n'
    found = solved(write(tmp_path, model, GRID, "m.npy"))[1]["source"]
    np.testing.assert_allclose(found, source, atol=0.01)


def test_frames_of_single_precision_are_solved_as_doubles_are(tmp_path):
    frames = (1000 * IMAGE * np.arange(1, 4)[:, None, None]).astype(np.uint16)
    for k, frame in enumerate(frames):
        np.save(tmp_path / f"f{k + 9}.npy", frame)
    case = write(tmp_path, PLATE, GRID, "f*.npy")
    assert {tmp_path / f"f{k}.npy" for k in (9, 10, 11)} < {*read_case(case).inputs}
    assert call("solve", case, "-o", tmp_path / "all", "--no-plots").returncode == 0
    alone = solved(write(tmp_path, PLATE, GRID, "f10.npy"))[1]["source"]
    among = results(tmp_path / "all" / "f10")[1]["source"]
    np.testing.assert_allclose(among, alone, atol=5e-3 * np.abs(alone).max())


@pytest.mark.parametrize(
    ("file", "keys"),
    [("m.csv", ""), ("m.csv", 'decimal = ","\nheader = 2\nindex = true\n'), ("m.tif", "")],
)
def test_simulate_writes_the_pixels_of_the_exact_state(tmp_path, file, keys):
    source = '"4.25*pi**2*sin(pi*x/2)*sin(2*pi*y)"'
    more = f"[simulate]\nsource = {source}\nsensors = [12, 6]\nnoise = 1e-6\nrefine = 4\n"
    case = write(tmp_path, PLATE, GRID + keys, file, more)
    assert call("simulate", case).returncode == 0
    sensors = solved(case)[2]
    exact = np.sin(np.pi * X / 2) * np.sin(2 * np.pi * Y)
    np.testing.assert_allclose(sensors["measured"], exact.ravel(), atol=0.03)


def test_simulate_names_the_sensors_if_the_case_reads_names(tmp_path):
    more = '[simulate]\nsource = "x"\nsensors = 5\n'
    case = write(tmp_path, PLATE, 'names = "Well"\n', more=more)
    assert "warning" not in call("simulate", case).stderr
    assert (tmp_path / "m.csv").read_text().startswith("x,y,value,Well\n")


def test_simulate_masks_what_is_outside_and_refuses_a_pattern(tmp_path):
    grid, more = "grid = [[0.5, 2.5], [0, 1]]\n", '[simulate]\nsource = "x"\nsensors = 72\n'
    assert call("simulate", write(tmp_path, PLATE, grid, "m.npy", more)).returncode == 0
    np.testing.assert_array_equal(np.isnan(np.load(tmp_path / "m.npy")), X > 1.5)
    done = call("simulate", write(tmp_path, PLATE, grid, "f*.npy", more))
    assert (done.returncode, "Name such a file with -o" in done.stderr) == (2, True)


def test_a_reduced_model_takes_in_frames_on_both_sides_of_a_masked_one(tmp_path):
    sizes = np.arange(1.0, 7)
    frames = sizes[:, None, None] * IMAGE
    frames[[1, 4], 2, 3] = frames[2, 4, 7] = np.nan
    np.save(tmp_path / "m.npy", frames)
    case = write(tmp_path, PLATE, GRID + 'frames = "first"\n', "m.npy", 'series = "pod"\n')
    done = call("solve", case, "--no-plots")
    assert "these 6 fall into 3 such groups, 1 of them of one data set" in done.stderr
    assert "3 separate models" in done.stdout
    found = [results(tmp_path / "results" / f"frame_{k}")[0] for k in range(1, 7)]
    assert [bool(s["reduction"]) for s in found] == [True, True, False, True, True, True]
    assert [s["sensors"] for s in found] == [72, 71, 71, 72, 71, 72]
    totals = np.array([s["source_integral"] for s in found])
    assert totals / totals[0] == pytest.approx(sizes, rel=0.01)


def test_readings_in_an_esri_grid_follow_its_header(tmp_path):
    image = np.where(X + Y > 2.3, np.nan, IMAGE)
    np.savetxt(tmp_path / "m.csv", image)
    header = "ncols 12\nnrows 6\nxllcorner 0\nyllcorner 0\ncellsize 0.1667\nNODATA_value -1"
    rewrapped = np.nan_to_num(image, nan=-1).reshape(-1, 8)
    np.savetxt(tmp_path / "m.asc", rewrapped, header=header, comments="")
    plain, esri = (solved(write(tmp_path, PLATE, GRID, f))[2] for f in ("m.csv", "m.asc"))
    np.testing.assert_array_equal(esri, plain)


def test_a_pattern_passes_over_the_results_of_an_earlier_run(tmp_path):
    for k in (1, 2):
        np.savetxt(tmp_path / f"f{k}.csv", k * IMAGE)
    case = write(tmp_path, PLATE, GRID, "*.csv")
    for _ in range(2):
        done = call("solve", case, "-o", tmp_path, "--no-plots")
        assert "Solved 2 data sets" in done.stdout, done.stderr


def test_a_surfer_grid_is_not_read_upside_down(tmp_path):
    np.savetxt(tmp_path / "m.csv", IMAGE[::-1], header="DSAA\n12 6\n0 2\n0 1\n0 5", comments="")
    done = call("check", write(tmp_path, PLATE, GRID))
    assert (done.returncode, 'first_row = "bottom"' in done.stderr) == (2, True)
    sensors = solved(write(tmp_path, PLATE, GRID + 'first_row = "bottom"\nheader = 5\n'))[2]
    np.testing.assert_allclose(sensors["measured"], IMAGE[::-1].ravel())
    np.testing.assert_allclose(sensors["y"], Y[::-1].ravel())


def test_an_archive_of_arrays_is_not_taken_for_a_workbook(tmp_path):
    np.savez(tmp_path / "m.npz", T=IMAGE)
    done = call("check", write(tmp_path, PLATE, GRID, "m.npz"))
    assert (done.returncode, "numpy.save" in done.stderr) == (2, True)


def test_a_folder_of_frames_gets_a_pattern_suggested(tmp_path):
    (tmp_path / "run").mkdir()
    done = call("check", write(tmp_path, PLATE, GRID, "run"))
    assert (done.returncode, '"run/*.csv"' in done.stderr) == (2, True)


def test_a_grid_that_passes_the_mesh(tmp_path):
    np.savetxt(tmp_path / "m.csv", IMAGE)
    grid = "grid = [[0.5, 2.5], [0, 1]]\n"
    done = call("check", write(tmp_path, PLATE, grid))
    assert done.returncode == 2
    assert "m.csv, row 1, column 10: " in done.stderr and "data.grid" in done.stderr
    done = call("check", write(tmp_path, PLATE, grid + 'outside = "drop"\nvalues = "T"\n'))
    assert (done.returncode, "pixels: 6 rows of 12" in done.stdout) == (0, True)
    assert "and 13 more: outside the mesh, and dropped" in done.stderr
    assert "data.values: this has no effect" in done.stderr


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "data.grid = [["),
        ("grid = [[0, .2], [0, .1]]\n", "a digit on each side"),
        ("grid = [[0, 2], [1, 0]]\n", "data.grid: y runs from 1 to 0"),
        ("grid = [[0, 2], [0, 1], [0, 1]]\n", "extends along 3 axes"),
        (GRID + 'sigma = "sd"\n', "data.sigma: this names a column"),
        (GRID + "terms = { t = { column = 1 } }\n", "data.terms.t: this names a column"),
    ],
)
def test_refusal(tmp_path, data, message):
    np.savetxt(tmp_path / "m.csv", IMAGE)
    done = call("check", write(tmp_path, PLATE, data))
    assert done.returncode == 2
    assert message in " ".join(done.stderr.split())
