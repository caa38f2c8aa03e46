"""Rasters as coefficients, against their formulas and their pixels' own sums."""

import re
import sys

import meshio
import numpy as np
import pytest
from meshing import domain, tabulate
from support import call, on_ranks, results

from fxpod.command.setup import field
from fxpod.errors import InputError
from fxpod.inputs.casefile.case import read_case
from fxpod.stack import basix, dolfinx

IMAGE = np.array([[1.5, 2, 3, 4], [5, 6.25, 7, 8], [9, 10, 11, 12.5]])
"""It covers x 10..12 and y 20..21.5."""
BOX = [(10, 12), (20, 21.5)]
HEAD = "ncols 4\nnrows 3\nxllcorner 10\nyllcorner 20\ncellsize 0.5\n"


def rows(values, between=" "):
    return "".join(between.join(f"{v:.9g}" for v in row) + "\n" for row in values)


def esri(path, values, step, corner=(0, 0)):
    head = f"ncols {values.shape[1]}\nnrows {len(values)}\nxllcorner {corner[0]}\n"
    path.write_text(f"{head}yllcorner {corner[1]}\ncellsize {step}\n{rows(values)}")
    return path


def geotiff(path, bands, transform=(0.5, 0, 10, 0, -0.5, 21.5), mask=None, scale=None, **options):
    rasterio = pytest.importorskip("rasterio")
    bands = bands.reshape(-1, *bands.shape[-2:])
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    options["transform"] = transform and rasterio.Affine(*transform)
    with rasterio.open(path, "w", "GTiff", dtype=bands.dtype, **shape, **options) as file:
        file.write(bands)
        if mask is not None:
            file.write_mask(mask)
        if scale:
            file.scales, file.offsets = [scale[0]], [scale[1]]
    return path


def drape(path, made, key="source.background", band=None):
    return field({"raster": str(path)} | ({"band": band} if band else {}), made, key)


def centres_and_means(function):
    V = function.function_space
    cells = np.arange(len(V.dofmap.list), dtype=np.int32)
    x = dolfinx.mesh.compute_midpoints(V.mesh, V.mesh.topology.dim, cells)
    return x, function.x.array[V.dofmap.list].mean(axis=1)


def integrals(function):
    """Of the function, and of its product with each coordinate."""
    V = function.function_space
    xi, weights = basix.make_quadrature(V.mesh.basix_cell(), 3)
    x, *slopes = tabulate(V.mesh, xi)
    dx = np.abs(np.linalg.det(np.stack(slopes, axis=-1))) * weights
    f = function.x.array[V.dofmap.list] @ V.element.basix_element.tabulate(0, xi)[0, ..., 0].T
    return (f * dx).sum(), np.einsum("cp,cpi->i", f * dx, x)


def check_image(path, band=None, **keys):
    made = domain(**({"box": BOX, "cells": [8, 6]} | keys))
    x, means = centres_and_means(drape(path, made, band=band))
    wanted = IMAGE[(2 * (21.5 - x[:, 1])).astype(int), (2 * (x[:, 0] - 10)).astype(int)]
    assert means == pytest.approx(wanted, rel=1e-12)


WAYS = {
    "plain": HEAD + rows(IMAGE),
    "centres": "NCOLS 4\r\nNROWS 3\r\nXLLCENTER 10.25\r\nYLLCENTER 20.25\r\nCELLSIZE 0.5\r\n"
    "NODATA_VALUE -1\r\n" + rows(IMAGE, "\t"),
    "wrapped": "\ufeff" + HEAD + rows(IMAGE.reshape(-1, 2)),
    "decimal comma": (HEAD + rows(IMAGE)).replace(".", ","),
    "commas between": HEAD + rows(IMAGE, ","),
    "Fortran": HEAD + rows(IMAGE).replace("10", "1.0D+01"),
    "dx and dy": HEAD.replace("nrows 3", "nrows 6").replace("cellsize 0.5", "dy 0.25\ndx 0.5")
    + rows(IMAGE.repeat(2, axis=0)),
    "in a frame of no data": "ncols 12\nnrows 11\nxllcorner 8\nyllcorner 18\ncellsize .5\n"
    "nodata_value nan\n" + rows(np.pad(IMAGE, 4, constant_values=np.nan)),
}


@pytest.mark.parametrize("way", WAYS)
def test_each_way_of_saving_an_ascii_grid(tmp_path, way):
    (tmp_path / "T.txt").write_bytes(WAYS[way].encode())
    check_image(tmp_path / "T.txt")


def test_each_way_of_saving_a_geotiff(tmp_path):
    path = tmp_path / "T.tif"
    check_image(geotiff(path, IMAGE.astype("f4"), compress="deflate", crs="EPSG:32633"))
    check_image(geotiff(path, IMAGE[::-1], (0.5, 0, 10, 0, 0.5, 20)))
    check_image(geotiff(path, np.rot90(IMAGE), (0, -0.5, 12, -0.5, 0, 21.5)))
    check_image(geotiff(path, (4 * IMAGE - 8).astype("i2"), scale=(0.25, 2)))
    check_image(geotiff(path, np.array([0 * IMAGE, IMAGE])), band=2)
    check_image(geotiff(path, np.pad(IMAGE, 5), (0.5, 0, 7.5, 0, -0.5, 24), nodata=0))


def test_a_turned_geotiff(tmp_path):
    c, s = 0.02 * np.cos(0.5), 0.02 * np.sin(0.5)
    row, column = np.indices((150, 150)) + 0.5
    values = (c * column + s * row - 1.5) + 3 * (s * column - c * row + 1)
    path = geotiff(tmp_path / "T.tif", values, (c, s, -1.5, s, -c, 1))
    x, means = centres_and_means(drape(path, domain(box=[(0, 1), (0, 1)], cells=5)))
    assert means == pytest.approx(x[:, 0] + 3 * x[:, 1], abs=2e-3)


@pytest.mark.parametrize("tensor", [False, True])
def test_it_holds_for_each_z(tmp_path, tensor):
    path = esri(tmp_path / "T.asc", IMAGE, 0.5, (10, 20))
    check_image(path, box=[*BOX, (-5, 3)], cells=[4, 3, 2], tensor_cells=tensor)


def test_a_line_lies_at_y_0(tmp_path):
    path = esri(tmp_path / "T.asc", IMAGE, 0.5, (10, -0.75))
    x, means = centres_and_means(drape(path, domain(box=BOX[:1], cells=4)))
    assert means[np.argsort(x[:, 0])] == pytest.approx(IMAGE[1])


@pytest.mark.parametrize("tensor", [False, True])
def test_a_well_of_one_pixel_keeps_its_rate_under_large_cells(tmp_path, tensor):
    made = domain(box=[(0, 1), (0, 1)], cells=7, tensor_cells=tensor)
    for at in np.random.default_rng(0).integers(100, size=(3, 2)):
        values = np.zeros((100, 100))
        values[tuple(at)] = 1e4
        function = drape(esri(tmp_path / "T.asc", values, 0.01), made)
        rate, moments = integrals(function)
        assert rate == pytest.approx(1, rel=0.04) and function.x.array.min() >= 0
        assert moments / rate == pytest.approx([at[1] / 100, 1 - at[0] / 100], abs=0.08)


def test_a_barrier_within_the_cells_draws_a_warning(tmp_path):
    values = np.ones((40, 40))
    values[:, 13] = 1e-4
    path, made = esri(tmp_path / "T.asc", values, 0.025), domain(box=[(0, 1)] * 2, cells=5)
    drape(path, made, "elliptic.a")
    assert re.search(r"within 10 cell.*\(0.2666.*thin barrier", *made.warnings)
    drape(path, made := domain(box=[(0, 1)] * 2, cells=[40, 20]), "elliptic.a")
    assert not made.warnings


def diamond(folder):
    """A mesh of |x − 0.5| + |y − 0.5| < 0.5, and a raster of twos that is cut to it."""
    ring = [[0.5, 0.5], [1, 0.5], [0.5, 1], [0, 0.5], [0.5, 0]]
    meshio.write_points_cells(
        folder / "m.vtu",
        np.pad(ring, [(0, 0), (0, 1)]),
        [("triangle", [[0, 1, 2], [0, 2, 3], [0, 3, 4], [0, 4, 1]])],
        cell_data={"zone": [[1, 1, 2, 2]]},
    )
    y, x = (np.indices((20, 20)) + 0.5) / 20
    inside = np.abs(x - 0.5) + np.abs(y - 0.5) < 0.499  # Some centres are on the outline.
    return domain(mesh=folder / "m.vtu"), np.where(inside, 2.0, -9999)


def test_a_raster_that_is_cut_to_the_outline(tmp_path):
    made, values = diamond(tmp_path)
    function = drape(esri(tmp_path / "T.asc", values, 0.05), made, "elliptic.a")
    assert function.x.array == pytest.approx(2) and not made.warnings
    values[1, 9] = -9999  # At the outline too, but its centre is inside.
    with pytest.raises(InputError, match=r"no data .* \(0.475, 0.925\), in row 2, column 10"):
        drape(esri(tmp_path / "T.asc", values, 0.05), made)


def holed(code):
    return np.where(IMAGE == 7, code, IMAGE)


HOLE = r"no data under the mesh at \(11.25, 20.75\), in row 2, column 3. Fill"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + "NODATA_value 7\n" + rows(IMAGE), HOLE),
        (HEAD + "NODATA_value -9999.9\n" + rows(holed(np.float32(-9999.9))), HOLE),
        (HEAD + "NODATA_value -3.4e38\n" + rows(holed(-3.40282e38)), HOLE),
        (HEAD + rows(holed(-9999)), HOLE),
        (HEAD + rows(IMAGE).replace("7", "*"), HOLE),
        (HEAD + rows(np.full((3, 4), -9999)), "no data under"),
        ("ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 99\n-9999 1", "no data under"),
        (HEAD + rows(holed(0)), "is 0 at .11.25, 20.75.*must be positive"),
        (HEAD.replace("10", "10.25") + rows(IMAGE), "cover the mesh at .10, .*x 10.25..12.25"),
        (HEAD.replace("10", "5e5") + rows(IMAGE), "does not cover.*and the mesh x 10..12"),
        (HEAD + rows(IMAGE[:2]), "has 8 values.*3 rows of 4"),
        (HEAD + rows(IMAGE).replace("7", "x"), 'line 7: "x" is not a number'),
        (HEAD.replace("cellsize 0.5\n", "") + rows(IMAGE), "lacks cellsize"),
        (HEAD.replace("0.5", "-0.5") + rows(IMAGE), "cellsize is -0.5"),
        (HEAD.replace("4", "four") + rows(IMAGE), "line 1"),
        (rows(IMAGE), "neither a GeoTIFF nor"),
        ("II*\0 cut short", "cannot be read as a GeoTIFF|needs rasterio"),
    ],
)
def test_refusals(tmp_path, text, words):
    (tmp_path / "T.asc").write_text(text)
    with pytest.raises(InputError, match=words) as caught:
        drape(tmp_path / "T.asc", domain(box=BOX, cells=3), "elliptic.a")
    assert caught.value.key == "elliptic.a"


@pytest.mark.filterwarnings("ignore:Dataset has no geotransform")
def test_refusals_of_a_geotiff(tmp_path, monkeypatch):
    def refused(words, *arguments, band=None, **options):
        geotiff(path, *arguments, **options)
        with pytest.raises(InputError, match=words):
            drape(path, made, band=band)

    path, made = tmp_path / "T.tif", domain(box=[*BOX, (0, 1)], cells=3)
    refused(HOLE, IMAGE.astype("i2"), nodata=7, scale=(2, 1))
    refused(HOLE, IMAGE, mask=IMAGE != 7)
    refused(HOLE, np.array([IMAGE, 255 * (IMAGE != 7)], "f4"), alpha="YES")
    refused("has 2 band.*band = 1", np.array([IMAGE, IMAGE]))
    refused("no band 3", IMAGE, band=3)
    refused("does not say where", IMAGE, None)
    refused("EPSG:4326, in degrees", IMAGE, (0.1, 0, 5, 0, -0.1, 50), crs="EPSG:4326")
    (tmp_path / "T.tif.msk").write_text("<VRTDataset/>")
    with pytest.raises(InputError, match="is not a TIFF"):
        drape(path, made)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match="pip install rasterio"):
        drape(path, made)


FORMULAS = {
    "a": "1 + x + 3*y**2",
    "c": "4*x*y",
    "ambient": "0.1*x - 0.2*y",
    "flow": "2*y - x",
    "background": "3*exp(-8*((x - 0.4)**2 + (y - 0.7)**2))",
    "source": "4*exp(-8*((x - 1.1)**2 + (y - 0.3)**2))",
}
CASE = """
[domain]
box = [[0, 1.5], [0, 1]]
cells = [18, 13]
[elliptic]
a = {a}
c = {c}
ambient = {ambient}
velocity = [{flow}, 0]
[source]
background = {background}
[data]
file = "../readings.csv"
[solve]
lambda = 1e-7
tolerance = 1e-6
[simulate]
source = {source}
sensors = [9, 8]
noise = 0
"""


def solve(case, folder):
    done = call("solve", case, "-o", folder, "--no-plots")
    assert done.returncode == 0, done.stderr


def solve_and_refuse(case, folder):
    solve(case, folder)
    done = call("check", case, "--set", 'elliptic.c={raster="holed.asc"}')
    assert done.returncode == 2


def test_a_simulated_raster_is_confined_as_its_formula_is(tmp_path):
    esri(tmp_path / "f.asc", np.tile(1 + (np.arange(40) + 0.5) / 40, (40, 1)), 0.025)
    case, readings = tmp_path / "case.toml", []
    for number, source in enumerate(['"1 + x"', '{ raster = "f.asc" }']):
        case.write_text(
            "[domain]\nbox = [[0, 1], [0, 1]]\ncells = 4\n[elliptic]\n"
            f'[source]\nwhere = "x < 0.5"\n[data]\nfile = "{number}.csv"\n'
            f"[simulate]\nsource = {source}\nsensors = 20\nnoise = 0\n"
        )
        assert call("simulate", case).returncode == 0
        readings.append(np.loadtxt(tmp_path / f"{number}.csv", delimiter=",", skiprows=1)[:, 2])
    assert readings[1] == pytest.approx(readings[0], abs=0.005 * readings[0].max())


def test_rasters_give_the_answer_of_their_formulas(tmp_path):
    (folder := tmp_path / "maps").mkdir()
    x, y = np.meshgrid((np.arange(75) + 0.5) / 50, (np.arange(50)[::-1] + 0.5) / 50)
    for name, formula in FORMULAS.items():
        esri(folder / f"{name}.asc", eval(formula, {"x": x, "y": y, "exp": np.exp}), 0.02)
    esri(folder / "holed.asc", np.where((x > 1.45) & (y > 0.95), -9999, 1), 0.02)
    formulas, rasters = folder / "formulas.toml", folder / "rasters.toml"
    formulas.write_text(CASE.format(**{k: f'"{text}"' for k, text in FORMULAS.items()}))
    rasters.write_text(CASE.format(**{k: f'{{ raster = "{k}.asc" }}' for k in FORMULAS}))
    assert {folder / f"{name}.asc" for name in FORMULAS} < {*read_case(rasters).inputs}

    assert call("simulate", formulas).returncode == 0
    assert call("simulate", rasters, "-o", tmp_path / "again.csv").returncode == 0
    first, again = (
        np.loadtxt(tmp_path / f"{name}.csv", delimiter=",", skiprows=1)[:, 2]
        for name in ("readings", "again")
    )
    assert again == pytest.approx(first, abs=0.005 * first.max())

    solve(formulas, tmp_path / "formulas")
    solve(rasters, tmp_path / "one")
    on_ranks(2, solve_and_refuse, str(rasters), str(tmp_path / "two"))
    exact, one, two = (
        np.sort(results(tmp_path / name)[1], order=["x", "y"])["source"]
        for name in ("formulas", "one", "two")
    )
    assert np.linalg.norm(one - exact) < 0.005 * np.linalg.norm(exact)
    assert two == pytest.approx(one, abs=1e-5)


def test_a_region_may_be_called_raster(tmp_path):
    (tmp_path / "blocks.csv").write_text("name,xmin,xmax\nraster,0,1\n")
    (tmp_path / "r.csv").write_text("x,value\n0.2,1\n0.5,2\n0.7,1\n")
    (case := tmp_path / "case.toml").write_text(
        '[domain]\nblocks = "blocks.csv"\nsize = 0.1\n[data]\nfile = "r.csv"\n'
        '[elliptic]\na = { raster = "1 + x/2.5" }\nc = { raster = 2 }\n'
    )
    assert call("check", case).returncode == 0 and len(read_case(case).inputs) == 3
    for value, words in [
        ('{raster="absent.asc"}', "elliptic.a: .*absent.asc: there is no such file"),
        ('{raster="T.asc", clay=1}', "elliptic.a.clay: a raster stands alone"),
        ("T.asc", 'write { raster = "T.asc" }'),
        ('{ file = "T.asc" }', 'write { raster = "T.asc" }'),
        ('{raster="T.tif", band=1.5}', "whole number"),
    ]:
        done = call("check", case, "--set", f"elliptic.a={value}")
        assert done.returncode == 2 and re.search(words, done.stderr)
