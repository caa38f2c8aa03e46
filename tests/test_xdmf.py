"""XDMF files as DOLFINx writes them, with tags and functions in grids of their own."""

import numpy as np
import pytest
from meshing import domain, facet_middles, measure, space

from fxpod.errors import InputError
from fxpod.stack import MPI, basix, dolfinx

XDMFFile = dolfinx.io.XDMFFile
FAR = 5.4e6 + 0.3  # Single precision would lose the fraction.


def unit_mesh(shape, order=1):
    dim = len(basix.topology(basix.CellType[shape])) - 1
    mesh = domain(
        tensor_cells=shape in ("quadrilateral", "hexahedron"), box=[(0, 1)] * dim, cells=2
    ).mesh
    V = space(mesh, order)
    element = basix.ufl.element("Lagrange", shape, order, shape=(dim,))
    x = V.tabulate_dof_coordinates()[:, :dim] + FAR
    return dolfinx.mesh.create_mesh(MPI.COMM_WORLD, V.dofmap.list.astype(np.int64), element, x)


def tags(mesh, dim, name, tag, where):
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    marked = dolfinx.mesh.locate_entities(mesh, dim, lambda x: where(x[0] - FAR))
    meshtags = dolfinx.mesh.meshtags(mesh, dim, marked, tag)
    meshtags.name = name
    return meshtags, mesh.geometry


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize(
    ("shape", "order"),
    [("interval", 1)]
    + [(s, n) for s in ("triangle", "quadrilateral", "tetrahedron", "hexahedron") for n in (1, 2)],
)
def test_tags_of_cells_and_of_facets(tmp_path, shape, order, encoding):
    mesh = unit_mesh(shape, order)
    dim = mesh.topology.dim
    with XDMFFile(mesh.comm, tmp_path / "m.xdmf", "w", XDMFFile.Encoding[encoding]) as file:
        file.write_mesh(mesh)
        file.write_meshtags(*tags(mesh, dim - 1, "walls", 3, lambda x: x > 0.99))
        file.write_meshtags(*tags(mesh, dim, "rocks", 3, lambda x: x < 0.51))
    d = domain(mesh=tmp_path / "m.xdmf")
    assert d.regions == ["3"] and not d.warnings
    assert (measure(d.mesh), measure(d.mesh, d.cells(3, "a"))) == pytest.approx((1, 0.5))
    middle = facet_middles(d.mesh, d.facets(3, "on")).mean(axis=0)[:dim]
    assert middle - FAR == pytest.approx([1, 0.5, 0.5][:dim])


def test_functions_and_several_sets_of_tags(tmp_path):
    mesh = unit_mesh("triangle")
    k = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)), name="k")
    p = dolfinx.fem.Function(space(mesh), name="p")
    with XDMFFile(mesh.comm, tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(*tags(mesh, 2, "rocks", 1, lambda x: x < 0.51))
        file.write_meshtags(*tags(mesh, 2, "zones", 1, lambda x: x < 2))
        for function, axis in [(k, 0), (p, 0), (p, 1)]:
            function.interpolate(lambda x, axis=axis: x[axis] - FAR)
            file.write_function(function, axis)
    d = domain(mesh=tmp_path / "m.xdmf")
    assert {name: len(d.cells(name, "a")) for name in d.regions} == {"rocks=1": 4, "zones=1": 8}
    for name, axis in [("k", 0), ("p@0", 0), ("p@1", 1)]:
        field = d.field(name, "a")
        x = field.function_space.tabulate_dof_coordinates()[:, axis]
        assert field.x.array == pytest.approx(x - FAR, abs=1e-7)


def test_two_meshes_are_refused(tmp_path):
    with XDMFFile(MPI.COMM_WORLD, tmp_path / "m.xdmf", "w") as file:
        for name in "ab":
            mesh = unit_mesh("triangle")
            mesh.name = name
            file.write_mesh(mesh)
    with pytest.raises(InputError, match="holds 2 meshes"):
        domain(mesh=tmp_path / "m.xdmf")
