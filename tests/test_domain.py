"""Boxes and outlines, and choosing their boundary facets."""

import sys

import numpy as np
import pytest
from meshing import domain, facet_middles, measure, space
from support import need_gmsh, run, shared

from fxpod.errors import InputError
from fxpod.fem.vertices import Vertices

ELL = np.array([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]])


def outline(folder, corners, header="x,y", **keys):
    np.savetxt(folder / "outline.csv", corners, delimiter=",", header=header, comments="")
    return domain(polygon=folder / "outline.csv", **keys)


def smallest_angles(mesh):
    vertices = Vertices(space(mesh))
    z = (vertices.points @ [1, 1j])[vertices.cells]
    return np.abs(np.angle((np.roll(z, 1, 1) - z) / (np.roll(z, -1, 1) - z), deg=True)).min(axis=1)


@pytest.mark.parametrize("tensor", [False, True])
@pytest.mark.parametrize("box", [[(0, 1e-6)] * 3, [(5e5, 5e5 + 3), (5.4e6, 5.4e6 + 2)], [(-1, 2)]])
def test_the_sides_of_a_box_at_any_scale(box, tensor):
    dim = len(box)
    d = domain(box=box, cells=[2, 3, 4][:dim], tensor_cells=tensor)
    assert measure(d.mesh) == pytest.approx(np.prod(np.diff(box)), rel=1e-8, abs=0)
    assert d.mesh.geometry.dofmaps[0].shape[1] == (2**dim if tensor else dim + 1)
    sides = []
    for axis, ends in enumerate(box):
        for name, end in zip(("min", "max"), ends, strict=True):
            sides.append(d.facets("xyz"[axis] + name, "on"))
            assert facet_middles(d.mesh, sides[-1])[:, axis] == pytest.approx(end, rel=1e-14)
    assert np.array_equal(np.sort(np.concatenate(sides)), d.facets("all", "on"))


def test_a_facet_is_chosen_when_all_its_vertices_are():
    d = domain(box=[(0, 1), (0, 1)], cells=4)
    assert len(d.facets_where(lambda x: x[0] < 0.45, "where")) == 4 + 2
    with pytest.raises(InputError, match=r"no facet.*xmin, xmax, ymin, ymax") as caught:
        d.facets_where(lambda x: np.hypot(x[0], x[1]) < 0.2, "where")
    assert caught.value.key == "where"
    with pytest.raises(InputError, match='no boundary group "zmin"'):
        d.facets("zmin", "on")
    with pytest.raises(InputError, match='no region "clay"'):
        d.cells("clay", "a")


@pytest.mark.parametrize(
    ("box", "cells", "key"), [([(1e9, 1e9 + 1e-6)], 100, "box"), ([(0, 1)] * 3, 300, "cells")]
)
def test_bad_boxes(box, cells, key):
    with pytest.raises(InputError) as caught:
        domain(box=box, cells=cells)
    assert caught.value.key == f"domain.{key}"


def test_a_box_with_sensors_needs_no_slow_import():
    code = (
        "import sys, numpy, meshing; from fxpod.fem.location.sensors import locate;"
        "locate(meshing.space(meshing.domain(box=[(0, 1)], cells=2).mesh), numpy.eye(1));"
        "print({'meshio', 'gmsh', 'scipy.spatial'} & set(sys.modules))"
    )
    assert run(sys.executable, "-c", code).stdout == "set()\n"


@pytest.mark.parametrize(
    ("corners", "scale", "offset", "header"),
    [
        (ELL, 1, 0, "x,y"),
        (ELL[::-1], 1e-6, 0, ""),
        (ELL[[0, 1, 1, 2, 3, 4, 5, 0]], 50, [5e5, 5.4e6], "X,Y"),
    ],
)
def test_an_outline_is_meshed(tmp_path, corners, scale, offset, header):
    need_gmsh()
    d = outline(tmp_path, scale * corners + offset, header, size=0.1 * scale)
    assert measure(d.mesh) / scale**2 == pytest.approx(3)
    assert len(d.cells("all", "a")) == pytest.approx(3 / 0.00433, rel=0.2)
    assert len(d.facets("xmax", "on")) in (10, 11)
    assert smallest_angles(d.mesh).min() > 30


@pytest.mark.parametrize(
    ("corners", "size", "message"),
    [
        ([[0, 0], [1, 1], [1, 0], [0, 1]], 1, "lines 2 and 4.*cross or touch"),
        ([[0, 0], [2, 0], [2, 2], [1, 0], [0, 2]], 1, "cross or touch"),
        ([[0, 0], [1, 1], [2, 2]], 1, "cross or touch"),
        ([[0, 0], [1, 1], [0, 0]], 1, "2 distinct points"),
        (ELL, 1e-6, "exceed the limit.*size of 0.037"),
        (ELL, 1e-300, "exceed the limit"),
    ],
)
def test_bad_outlines(tmp_path, corners, size, message):
    with pytest.raises(InputError, match=message):
        outline(tmp_path, corners, size=size)


def test_the_columns_of_an_outline_are_not_guessed(tmp_path):
    need_gmsh()
    numbered = np.c_[range(6), ELL]
    with pytest.raises(InputError) as caught:
        outline(tmp_path, numbered, header="", size=1)
    assert caught.value.key == "domain.coordinates"
    d = outline(tmp_path, numbered, header="", size=1, coordinates=[2, 3])
    assert measure(d.mesh) == pytest.approx(3)


def test_an_outline_without_gmsh(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(InputError, match="pip install gmsh"):
        outline(tmp_path, ELL, size=1)


def test_a_surveyed_outline_meshes_well(tmp_path):
    need_gmsh()
    latitude, longitude = np.loadtxt(shared("measured/esrp_SpatialDomain.txt"), skiprows=1).T
    x, y = 81 * longitude, 111 * latitude
    d = outline(tmp_path, np.c_[x, y], size=4)
    assert measure(d.mesh) == pytest.approx(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)
    angles = smallest_angles(d.mesh)
    assert len(angles) < 20_000
    assert np.percentile(angles, 1) > 25


@pytest.mark.parametrize("tensor", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_vertices_of_a_box_come_with_x_running_fastest(dim, tensor):
    mesh = domain(
        tensor_cells=tensor, box=[(0, 2), (5, 8), (0, 1)][:dim], cells=[2, 3, 1][:dim]
    ).mesh
    expected = [[x, y, z] for z in (0, 1) for y in range(5, 9) for x in range(3)]
    assert Vertices(space(mesh)).points == pytest.approx(np.array(expected)[: 12 * (dim - 1), :dim])
