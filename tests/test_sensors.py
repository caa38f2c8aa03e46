"""Locating sensors, and gathering vertices, against values that are known beforehand."""

import numpy as np
import pytest
from meshing import domain, measure, space, tabulate
from support import ROOT, on_ranks

from fxpod.fem.location.sensors import distance_to_mesh, locate
from fxpod.fem.vertices import Vertices
from fxpod.linalg.algebra import Operator
from fxpod.parallel import extent
from fxpod.stack import MPI, basix, dolfinx

SHAPES = {
    "interval": (1, False),
    "triangle": (2, False),
    "quadrilateral": (2, True),
    "tetrahedron": (3, False),
    "hexahedron": (3, True),
}
TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])


def unit_mesh(shape, cells, move=lambda x: x, order=1, comm=MPI.COMM_WORLD):
    """The unit box with geometry of some order, whose nodes, of shape (n, dim), are then moved."""
    dim, tensor = SHAPES[shape]
    V = space(domain(MPI.COMM_SELF, tensor, box=[(0, 1)] * dim, cells=cells).mesh, order)
    mine = slice(None if comm.rank == 0 else 0)
    nodes, x = V.dofmap.list[mine], move(V.tabulate_dof_coordinates()[:, :dim])[mine]
    element = basix.ufl.element("Lagrange", shape, order, shape=(dim,))
    return dolfinx.mesh.create_mesh(comm, nodes, element, x)


def read(V, points, function):
    """What the sensors read of a function's interpolant: NaN outside, and summed over the ranks."""
    u = dolfinx.fem.Function(V)
    u.interpolate(lambda x: function(x[: points.shape[1]].T))
    sensors = locate(V, points)
    assert np.all(np.diff(sensors.rows) > 0)
    assert sensors.matrix.size[0] + len(sensors.outside) == len(points)
    # Not u.x.petsc_vec: ranks that collect the last such vector at different times deadlock.
    mine = Operator(sensors.matrix)(u.x.array[None, : V.dofmap.index_map.size_local])[0]
    values = np.zeros(len(points))
    values[sensors.rows], values[sensors.outside] = mine, np.nan
    return V.mesh.comm.allreduce(values)


def linear(x):
    return 1 + x @ [1, -2, 3][: x.shape[1]]


def quadratic(x):
    return linear(x) ** 2 + x[:, 0] * x[:, -1]


def sample(dim, n=2000):
    """Points of the unit box, half of them on its faces and on the lines of a grid."""
    x = np.random.default_rng(0).random((n, dim))
    x[::2, 0], x[::4] = np.round(4 * x[::2, 0]) / 4, np.round(4 * x[::4]) / 4
    return x


def warp(x):
    return x + 0.3 * x * (1 - x) * np.sin(5 * np.roll(x, 1, axis=1))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "move", [lambda x: x, warp, lambda x: x**6], ids=["even", "warped", "graded"]
)
@pytest.mark.parametrize(("degree", "polynomial"), [(1, linear), (2, quadratic)])
def test_polynomials_are_read_exactly(shape, move, degree, polynomial):
    V, points = space(unit_mesh(shape, 8, move), degree), move(sample(SHAPES[shape][0]))
    assert read(V, points, polynomial) == pytest.approx(polynomial(points), abs=1e-11)


@pytest.mark.parametrize("name", ["plate", "bracket"])
@pytest.mark.parametrize("degree", [1, 2])
def test_readings_match_scikit_fem(name, degree):
    import skfem  # Late, like PyVista below, so that the MPI job does not load it.

    V = space(domain(mesh=ROOT / "meshes" / f"{name}.msh").mesh, degree)
    vertices, rng = Vertices(V), np.random.default_rng(1)
    kind = {"plate": "Tri", "bracket": "Tet"}[name]
    mesh = getattr(skfem, f"Mesh{kind}")(vertices.points.T.copy(), vertices.cells.T.copy())
    basis = skfem.Basis(mesh, getattr(skfem, f"Element{kind}P{degree}")(), intorder=1)
    corners = vertices.points[rng.choice(vertices.cells, 100)]
    points = np.einsum("pc,pci->pi", rng.dirichlet(np.ones(corners.shape[1]), 100), corners)

    def rough(x):
        return np.sin(300 * linear(x))

    expected = basis.probes(points.T) @ rough(basis.doflocs.T)
    assert read(V, points, rough) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
@pytest.mark.parametrize(
    ("size", "offset"), [(1, 0), (1e-6, 0), (100, [5e5, 5.4e6]), ([1000, 0.1], 0)], ids=str
)
def test_the_boundary_of_a_rotated_square_is_sharp_at_any_scale(shape, size, offset):
    def move(x):
        return (x * size) @ TURN + offset

    def scaled(x):
        return linear((x - offset) @ TURN.T / size)

    V, t = space(unit_mesh(shape, 7, move)), np.linspace(0, 1, 50)
    edges = np.concatenate([np.c_[t, 0 * t - 1], np.c_[0 * t + 1, t]])
    rim, outward = np.clip(edges, 0, 1), np.repeat([[0, -1], [1, 0]], 50, axis=0)
    inside = np.concatenate([sample(2), rim + 1e-12 * outward])
    values = read(V, move(np.concatenate([inside, rim + 1e-6 * outward])), scaled)
    assert values[: len(inside)] == pytest.approx(linear(inside), abs=1e-9)
    assert np.isnan(values[len(inside) :]).all()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(2))
def test_no_point_of_a_strongly_curved_cell_is_missed(shape, seed):
    """One cell, with its nodes moved at random for as long as it does not fold."""
    rng, cell = np.random.default_rng(seed), basix.CellType[shape]
    element = basix.ufl.element("Lagrange", shape, 2, shape=(SHAPES[shape][0],))
    x = element.basix_element.points
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, [range(len(x))], element, x)
    xi = basix.create_lattice(cell, 12, basix.LatticeType.equispaced, True)
    nodes = mesh.geometry.x[:, : x.shape[1]]
    for _ in range(150):
        before = nodes.copy()
        nodes[rng.integers(len(x))] += rng.normal(0, 0.15, x.shape[1])
        if np.linalg.det(np.moveaxis(tabulate(mesh, xi)[1:], 0, -1)).min() < 0.1:
            nodes[:] = before
    points = tabulate(mesh, xi)[0, 0]
    assert read(space(mesh, 2), points, linear) == pytest.approx(linear(points), abs=1e-9)


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_a_curved_boundary_is_followed(shape):
    def arch(x):  # Quadratic, so the mesh has exactly this shape.
        return x + np.outer(4 * x[:, 0] * (1 - x[:, 0]), [0, 1])

    mesh = unit_mesh(shape, [1, 3], arch, order=2)
    points = 1.4 * np.random.default_rng(2).random((3000, 2)) - 0.2
    outside = np.flatnonzero(np.abs(points - 0.5).max(axis=1) > 0.5)
    assert np.array_equal(locate(space(mesh), arch(points)).outside, outside)
    assert distance_to_mesh(mesh, np.array([0.5, 2.25])) == pytest.approx(0.25)
    assert distance_to_mesh(mesh, np.array([0.5, 0.95])) == pytest.approx(0.05)


@pytest.mark.parametrize("shape", SHAPES)
def test_distance_and_extent(shape):
    dim, mesh = SHAPES[shape][0], unit_mesh(shape, 3, lambda x: 2 * x + 5)
    assert np.ravel(extent(mesh)) == pytest.approx([5] * dim + [7] * dim)
    for point in np.random.default_rng(3).uniform(3, 9, (6, dim)):
        exact = np.linalg.norm(point - np.clip(point, 5, 7))
        assert distance_to_mesh(mesh, point) == pytest.approx(exact, abs=1e-12)


def test_odd_points():
    V = space(unit_mesh("triangle", 3))
    points = np.array([[np.nan, 0.5], [0.5, 0.5], [np.inf, 0], [1e300, -1e300], [0.5, 0.5]])
    assert locate(V, points).outside.tolist() == [0, 2, 3]
    assert locate(V, points[:0]).matrix.size == (0, 16)
    with pytest.raises(ValueError, match="same dimension"):
        locate(V, np.zeros((4, 3)))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("degree", "order"), [(1, 1), (2, 1), (1, 2), (2, 2)])
def test_vertices_make_a_vtk_grid_of_the_right_size(shape, degree, order):
    import pyvista

    V, dim = space(unit_mesh(shape, 3, lambda x: 2 * x, order), degree), SHAPES[shape][0]
    vertices = Vertices(V)
    values = quadratic(V.tabulate_dof_coordinates()[:, :dim])
    assert vertices.points.shape == (4**dim, dim)
    assert vertices.gather(values) == pytest.approx(quadratic(vertices.points))
    vtk = {"interval": 3, "triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "hexahedron": 12}
    points = np.pad(vertices.points, [(0, 0), (0, 3 - dim)])
    grid = pyvista.UnstructuredGrid({vtk[vertices.cell_type]: vertices.cells}, points)
    sizes = grid.compute_cell_sizes()[["Length", "Area", "Volume"][dim - 1]]
    assert sizes.sum() == pytest.approx(measure(V.mesh))


def in_parallel():
    comm = MPI.COMM_WORLD
    for dim, tensor in SHAPES.values():
        for cells in (1, 4):  # With one cell, some ranks have none.
            keys = {"tensor_cells": tensor, "box": [(0, 1)] * dim, "cells": cells}
            V = space(domain(**keys).mesh, 2)
            for points in (sample(dim), sample(dim)[1:2]):  # With one, some have no sensor.
                values = read(V, np.vstack([points, [[1.5] * dim]]), quadratic)
                assert values[:-1] == pytest.approx(quadratic(points))
                assert np.isnan(values[-1])
            assert distance_to_mesh(V.mesh, np.full(dim, 2.0)) == pytest.approx(dim**0.5)

            vertices, alone = Vertices(V), Vertices(space(domain(MPI.COMM_SELF, **keys).mesh))
            owned = V.tabulate_dof_coordinates()[: V.dofmap.index_map.size_local, :dim]
            mine = slice(None if comm.rank == 0 else 0)
            assert np.array_equal(vertices.points, alone.points[mine])
            assert np.array_equal(vertices.cells, alone.cells[mine])
            assert vertices.gather(linear(owned)) == pytest.approx(linear(alone.points[mine]))

    ghosted, points = space(dolfinx.mesh.create_unit_square(comm, 4, 4)), sample(2)
    assert read(ghosted, points, linear) == pytest.approx(linear(points))
    assert len(Vertices(ghosted).cells) == (32 if comm.rank == 0 else 0)


def test_each_reading_has_one_owner_on_three_ranks():
    on_ranks(3, in_parallel)
