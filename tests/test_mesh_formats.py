"""Each tested format as its usual writers make it, and the files that need more than one."""

import os
import re
import signal

import meshio
import numpy as np
import pytest
from meshing import domain, extent_of, facet_middles, gmsh_model, measure, space
from scipy.io import netcdf_file
from support import ROOT, call, on_ranks, results

from fxpod.errors import InputError
from fxpod.fem.location.sensors import locate
from fxpod.inputs.meshfile.isolation import isolated
from fxpod.stack import MPI, basix, dolfinx

FAULTS = ROOT / "tests" / "faults"
AREAS = {
    "vtu-several-pieces/m.vtu": 4,
    "abaqus-node-system-c/ring.inp": 6 * np.sin(np.pi / 8),
    "abaqus-set-used-before-defined/m.inp": 2,
    "abaqus-spring-element/m.inp": 2,
    "calculix-extra-numbers/m.inp": 2,
    "nastran-cp-blank-and-zero/m.bdf": 2,
    "nastran-include/m.bdf": 2,
    "nastran-no-begin-bulk/m.bdf": 2,
    "nastran-no-begin-bulk/from-gmsh.bdf": 2,
    "nastran-quad-theta/m.bdf": 2,
    "vtk-structured-5.1/m.vtk": 2,
    "exodus-needs-netcdf4/m.exo": 2,
    "second-order-exports/m.med": 2,
    "second-order-exports/triangles.mesh": 2,
    "gmsh-parametric/m.msh": 2,
    "triangle-node-ele/m.ele": 2,
    "triangle-node-ele/m.node": 2,
}
SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], dtype=float)
HALVES = [[0, 1, 2], [0, 2, 3]]


@pytest.mark.parametrize("name", AREAS)
def test_ordinary_files_have_their_areas(name):
    d = domain(mesh=FAULTS / name)
    assert measure(d.mesh) == pytest.approx(AREAS[name])
    assert ["more than the 4 nodes" in note for note in d.warnings] == [True] * ("extra" in name)


def test_a_node_set_made_from_an_element_set_holds_its_condition(tmp_path):
    done = call("solve", FAULTS / "abaqus-nset-from-elset/case.toml", "-o", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    source = results(tmp_path / "out")[1]
    weights = np.where(source["x"] % 2, 0.5, 0.25) * np.where(source["y"] % 1, 0.5, 0.25)
    assert weights @ source["source"] == pytest.approx(4.71, abs=0.005)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ["simplex", "serendipity", "tensor"])
@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        *[("bdf", {"BdfFieldFormat": fields}) for fields in range(3)],
        *[(suffix, {}) for suffix in ("mesh", "med", "inp")],
        ("vtk", {"Binary": 1}),
        *[("msh", {"SaveParametric": 1, "MshFileVersion": v, "Binary": 1}) for v in (2.2, 4.1)],
        *[("msh", {"SaveParametric": 1, "MshFileVersion": v}) for v in (2.2, 4.0)],
    ],
    ids=str,
)
def test_gmshs_exports_of_second_order(tmp_path, suffix, options, kind, dim):
    options = options | {"MeshSizeMin": 0.6, "MeshSizeMax": 0.6, "RecombinationAlgorithm": 3}
    path = tmp_path / f"m.{suffix}"
    with gmsh_model(path, SecondOrderIncomplete=kind == "serendipity", **options) as model:
        disc = model.occ.addDisk(0, 0, 0, 1, 1)
        if dim == 3:
            model.occ.extrude([(2, disc)], 0, 0, 1, [2], recombine=kind != "simplex")
        model.occ.synchronize()
        if kind != "simplex":
            model.mesh.setRecombine(2, disc)
        model.mesh.generate(dim)
        model.mesh.setOrder(2)
    d = domain(mesh=path)
    assert measure(d.mesh) == pytest.approx(np.pi, rel=1e-3)
    assert not d.warnings


@pytest.mark.parametrize("suffix", ["msh", "vtk", "inp", "med", "bdf"])
def test_wedges_of_15_nodes(tmp_path, suffix):
    with gmsh_model(path := tmp_path / f"m.{suffix}", SecondOrderIncomplete=1, MeshSizeMin=1) as m:
        m.occ.extrude([(2, m.occ.addRectangle(0, 0, 0, 2, 1))], 0, 0, 1, [2], recombine=True)
        m.occ.synchronize()
        m.mesh.generate(3)
        m.mesh.setOrder(2)
    d = domain(mesh=path)
    assert measure(d.mesh) == pytest.approx(2) and "corners are used" in d.warnings[0]


@pytest.mark.parametrize("binary", [False, True])
def test_each_kind_of_data_set_that_pyvista_saves(tmp_path, binary):
    import pyvista

    image = pyvista.ImageData(dimensions=(5, 3, 1), spacing=(0.5, 0.5, 1))
    image["zone"] = (image.cell_centers().points[:, 0] > 0.5).astype(np.int64)
    grid = image.cast_to_unstructured_grid()
    for data, suffixes in [
        (image, "vti vtk"),
        (image.cast_to_rectilinear_grid(), "vtr vtk"),
        (image.cast_to_structured_grid(), "vts vtk"),
        (grid, "vtu vtk"),
        (grid.extract_surface(algorithm=None), "vtp vtk"),
        (pyvista.MultiBlock({"a": grid.extract_cells([0, 4]), "b": grid.threshold(1)}), "vtm"),
    ]:
        for suffix in suffixes.split():
            data.save(path := tmp_path / f"m.{suffix}", binary=binary)
            d = domain(mesh=path)
            assert (measure(d.mesh), measure(d.mesh, d.cells(1, "a"))) == pytest.approx((2, 1.5))
            assert len(d.facets("all", "on")) == 12 and not d.warnings
    assert measure(d.mesh, d.cells("a", "a")) == pytest.approx(0.5)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "i8"])
def test_meshios_names_for_integers_in_legacy_vtk(tmp_path, dtype, binary):
    data = {"id": [np.array([3, 4], dtype)]}
    meshio.Mesh(SQUARE, {"triangle": HALVES}, cell_data=data).write(
        tmp_path / "m.vtk", binary=binary
    )
    d = domain(mesh=tmp_path / "m.vtk")
    assert d.regions == ["3", "4"] and not d.warnings


def through_vtkfile(folder):
    """A function on cells of each shape and order, as DOLFINx writes it, is read back."""
    for shape in ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"):
        dim = len(basix.topology(basix.CellType[shape])) - 1
        tensor = shape in ("quadrilateral", "hexahedron")
        box = domain(tensor_cells=tensor, box=[(0.1, 1.1)] * dim, cells=3)
        for degree in (1, 2):
            u = dolfinx.fem.Function(space(box.mesh, degree), name="u")
            u.interpolate(lambda x: x[0])
            with dolfinx.io.VTKFile(box.mesh.comm, f"{folder}/{shape}{degree}.pvd", "w") as file:
                file.write_function(u)
            box.mesh.comm.barrier()
            lone = ["_p0_000000.vtu"] * (box.mesh.comm.size == 1)
            for ending in (".pvd", "000000.pvtu", *lone):
                d = domain(mesh=f"{folder}/{shape}{degree}{ending}")
                assert measure(d.mesh) == pytest.approx(1) and not d.warnings
                counts = [d.mesh.comm.allreduce(len(e.facets("all", "on"))) for e in (d, box)]
                assert counts[0] == counts[1]
                field = d.field("u", "a")
                x = field.function_space.tabulate_dof_coordinates()[:, 0]
                assert field.x.array == pytest.approx(x)


def test_dolfinxs_vtkfile(tmp_path):
    through_vtkfile(tmp_path)


def test_dolfinxs_vtkfile_from_two_ranks(tmp_path):
    on_ranks(2, through_vtkfile, str(tmp_path))
    piece = tmp_path / "triangle1_p1_000000.vtu"
    assert "one of the 2 pieces of triangle1000000.pvtu" in domain(mesh=piece).warnings[0]
    piece.unlink()
    with pytest.raises(InputError, match=f"lists {piece.name}, which is not in"):
        domain(mesh=tmp_path / "triangle1.pvd")


def test_vtk_files_that_announce_too_few_cells(tmp_path):
    for name, old in [("m.vtu", 'NumberOfCells="2'), ("m.vtk", "CELL_TYPES 2")]:
        meshio.Mesh(SQUARE, {"triangle": HALVES}).write(path := tmp_path / name, binary=False)
        path.write_text(path.read_text().replace(old, old[:-1] + "1"))
    with pytest.raises(InputError, match="announces 1 cells, and lists 2"):
        domain(mesh=tmp_path / "m.vtu")
    with pytest.raises(InputError, match="CELLS and CELL_TYPES"):
        domain(mesh=tmp_path / "m.vtk")


def test_a_file_that_only_meshio_forgives_is_read_with_a_warning(tmp_path):
    meshio.Mesh(SQUARE, {"triangle": HALVES}).write(path := tmp_path / "m.vtu", binary=False)
    flat = re.sub(r'(?<=Components=")3("[^>]*>)[^<]*', r"2\g<1>0 0 1 0 1 1 0 1", path.read_text())
    path.write_text(flat)  # VTK wants three coordinates.
    d = domain(mesh=path)
    assert measure(d.mesh) == pytest.approx(1) and "breaks the rules" in d.warnings[0]


def test_a_reader_that_crashes_ends_only_itself(tmp_path):
    with pytest.raises(InputError, match="crashed"):
        isolated(lambda _: os.kill(os.getpid(), signal.SIGSEGV), tmp_path)


def write_exodus(path, kind="QUAD4"):
    """Two unit squares in two blocks, with a side set on the right and a node set on the left."""
    sizes = {"len_string": 33, "num_dim": 2, "num_nodes": 6, "num_elem": 2, "num_el_blk": 2}
    sizes |= {f"num_el_in_blk{k}": 1 for k in (1, 2)} | {f"num_nod_per_el{k}": 4 for k in (1, 2)}
    sizes |= {"num_side_sets": 1, "num_side_ss1": 1, "num_node_sets": 1, "num_nod_ns1": 2}
    with netcdf_file(path, "w") as file:
        file.createDimension("time_step", None)
        for name, size in sizes.items():
            file.createDimension(name, size)
        file.api_version = file.version = np.float32(5.1)
        file.floating_point_word_size, file.file_size, file.title = 8, 1, "two"
        for name, axes, values in [
            ("eb_prop1", "num_el_blk", [10, 20]),
            ("eb_status", "num_el_blk", [1, 1]),
            ("connect1", "num_el_in_blk1 num_nod_per_el1", [[1, 2, 5, 4]]),
            ("connect2", "num_el_in_blk2 num_nod_per_el2", [[2, 3, 6, 5]]),
            ("ss_prop1", "num_side_sets", [3]),
            ("ss_status", "num_side_sets", [1]),
            ("elem_ss1", "num_side_ss1", [2]),
            ("side_ss1", "num_side_ss1", [2]),
            ("ns_prop1", "num_node_sets", [4]),
            ("ns_status", "num_node_sets", [1]),
            ("node_ns1", "num_nod_ns1", [1, 4]),
            ("coordx", "num_nodes", [0.0, 1, 2, 0, 1, 2]),
            ("coordy", "num_nodes", [0.0, 0, 0, 1, 1, 1]),
        ]:
            variable = file.createVariable(name, "d" if "coord" in name else "i", axes.split())
            variable[:] = values
            if "connect" in name:
                variable.elem_type = kind if name == "connect2" else "QUAD4"
            elif "prop" in name:
                variable.name = "ID"


def test_exodus_blocks_and_sets(tmp_path):
    write_exodus(path := tmp_path / "m.exo")
    d = domain(mesh=path)
    assert d.regions == ["10", "20"] and len(d.facets("all", "on")) == 6 and not d.warnings
    assert facet_middles(d.mesh, d.facets(3, "on")).tolist() == [[2, 0.5, 0]]
    assert facet_middles(d.mesh, d.facets(4, "on")).tolist() == [[0, 0.5, 0]]
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(InputError, match="shorter than"):
        domain(mesh=path)
    write_exodus(path, "BLOB4")
    with pytest.raises(InputError, match="BLOB4"):
        domain(mesh=path)


XDMF = """<Xdmf Version="3.0"><Domain><Grid>
<Topology TopologyType="Triangle"><DataItem Dimensions="2 3">0 1 2 0 2 3</DataItem></Topology>
<Geometry GeometryType="XY"><DataItem Dimensions="4 2">0 0 2 0 2 1 0 1</DataItem></Geometry>
</Grid></Domain></Xdmf>"""


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, None),
        ({"3.0": "2.0", '"2 3"': '"6"'}, None),
        ({'"Triangle"': '"Triangle" BaseOffset="1"', "0 1 2 0 2 3": "1 2 3 1 3 4"}, None),
        ({'"Triangle"': '"Mixed"', '"2 3">0 1 2': '"8">4 0 1 2 4'}, None),
        (
            {
                "XY": "X_Y",
                '"4 2">0 0 2 0 2 1': '"4">0 2 2 0</DataItem><DataItem>0 0 1',
                " 0 1<": " 1<",
            },
            None,
        ),
        ({'"XY"': '"ORIGIN_DXDY"'}, "Geometry of the type ORIGIN_DXDY"),
        ({'Dimensions="4 2"': 'ItemType="Function"'}, "DataItem of the type Function"),
        ({'"4 2">0 0 2 0 2 1 0 1': '"4 2" Format="HDF">m.h5:/x'}, "m.h5, which is not beside"),
        ({'"4 2"': '"5 2"'}, "announces 10 numbers, and has 8"),
        ({"<Grid>": '<include href="more.xmf"/><Grid>'}, "included from more.xmf"),
    ],
)
def test_xdmf_written_by_hand(tmp_path, changes, message):
    text = XDMF
    for old, new in changes.items():
        text = text.replace(old, new)
    (path := tmp_path / "m.xdmf").write_text(text)
    if message:
        with pytest.raises(InputError, match=message):
            domain(mesh=path)
    else:
        mesh = domain(mesh=path).mesh
        assert (measure(mesh), extent_of(mesh)) == (pytest.approx(2), [0, 2, 0, 1])


MSH = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$Nodes\n4\n0 0 0 0\n1 2 0 0\n2 2 1 0\n3 0 1 0\n$EndNodes
$Elements\n1\n1 2 0 0 1 2\n$EndElements\n"""


def test_gmsh_sections_that_are_repeated_or_unknown(tmp_path):
    more = "$Elements\n1\n2 2 0 0 2 3\n$EndElements\n$Warp\n1\n$EndWarp\n"
    (path := tmp_path / "m.msh").write_text(MSH + more)
    d = domain(mesh=path)
    assert measure(d.mesh) == pytest.approx(2) and "$Warp" in d.warnings[0]


def test_triangles_curved_cells_and_regions(tmp_path):
    nodes = "6 2 0 0\n0 0 0\n1 1 0\n2 0 1 # A corner.\n3 0.5 0.5\n4 0 0.5\n5 0.5 -0.15\n"
    (tmp_path / "m.node").write_text(nodes)
    (tmp_path / "m.ele").write_text("1 6 1\n0 0 1 2 3 4 5 7.0\n")
    d = domain(mesh=tmp_path / "m.ele")
    assert measure(d.mesh, d.cells(7, "a")) == pytest.approx(0.5 + 2 / 3 * 0.15)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.vtu", "", "it is empty"),
        ("m.msh", "version https://git-lfs.github.com/spec/v1", "Git LFS pointer"),
        ("m.inp", MSH, "in Gmsh's format"),
        ("m.msh", MSH.replace("1 2 0 0 1 2", "1 34 0 0 1 2"), "Gmsh element 34"),
        ("m.msh", MSH.replace("0 1 2\n", "0 1 2\n2 2 0 0 2 3\n"), "announces 1 elements"),
        ("m.msh", MSH.replace("3 0 1 0", "2 0 1 0"), "two nodes have the number 2"),
        ("m.ele", "1 3 0\n1 1 2 3\n", "needs m.node"),
        ("m.med", "text", "not an HDF5 file"),
        ("m.dat", "ZONE N=3\nZONE N=3\n", "2 zones"),
        ("m.su2", "NDIME= two\n", "su2 format is not among those that are tested"),
    ],
)
def test_a_refusal_gives_the_cause_in_its_own_words(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        domain(mesh=tmp_path / name)


def test_a_format_that_is_not_tested_is_read_with_a_warning(tmp_path):
    meshio.Mesh(SQUARE, {"triangle": HALVES}).write(tmp_path / "m.off")
    d = domain(mesh=tmp_path / "m.off")
    assert measure(d.mesh) == pytest.approx(1) and "not among those" in d.warnings[0]


@pytest.mark.parametrize("dim", [2, 3])
def test_hanging_nodes_are_found(tmp_path, dim):
    """One cell beside two of half its height."""
    x = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [2, 0.5], [1, 0.5], [2, 1]])
    cells = {"quad": (quads := np.array([[0, 1, 2, 3], [1, 4, 5, 6], [6, 5, 7, 2]]))}
    if dim == 3:
        x = np.vstack([np.c_[x, np.full(8, z)] for z in (0, 1)])
        cells = {"hexahedron": np.hstack([quads, quads + 8])}
    meshio.Mesh(x, cells).write(tmp_path / "m.xdmf")
    [note] = domain(mesh=tmp_path / "m.xdmf").warnings
    assert f"{dim - 1} hanging nodes (the first at (1, 0.5" in note


def test_a_sensor_on_a_boundary_in_single_precision_is_solved(tmp_path):
    done = call("solve", FAULTS / "float32-boundary-sensor/case.toml", "-o", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    assert len(results(tmp_path / "out")[2]) == 2


@pytest.mark.parametrize(
    ("stored", "offset", "outside"),
    [
        (lambda x: x, 0, 1e-9),
        (lambda x: x.astype("f4"), 0, 1e-5),
        (lambda x: x.astype("f4").astype("f8"), 0, 1e-5),
        (lambda x: x.round(6), 0, 1e-4),
        (lambda x: x.astype("f4"), 5e4, 0.02),
        (lambda x: x, 5e4, 1e-8),
    ],
    ids=["double", "single", "once single", "6 digits", "single and far", "double and far"],
)
def test_a_sensor_may_be_outside_by_what_the_file_lost(tmp_path, stored, offset, outside):
    turn = np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])
    x = stored(SQUARE[:, :2] @ turn + offset)
    meshio.Mesh(x, {"triangle": HALVES}).write(tmp_path / "m.xdmf")
    V = space(domain(MPI.COMM_SELF, mesh=tmp_path / "m.xdmf").mesh)
    middles = np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])
    points = np.vstack([0.5 + (0.5 + gap) * middles for gap in (0, outside)]) @ turn + offset
    assert locate(V, points).outside.tolist() == [4, 5, 6, 7]


def test_thousands_of_regions(tmp_path):
    nodes = "".join(f"{2 * k + j + 1}, {k}, {j}\n" for k in range(2001) for j in range(2))
    cells = "".join(
        f"*ELEMENT, TYPE=CPS4, ELSET=r{k}\n"
        f"{k + 1}, {2 * k + 1}, {2 * k + 3}, {2 * k + 4}, {2 * k + 2}\n"
        for k in range(2000)
    )
    (tmp_path / "m.inp").write_text(f"*NODE\n{nodes}{cells}")
    d = domain(mesh=tmp_path / "m.inp")
    cells = np.concatenate([d.cells(f"R{k}", "a") for k in range(2000)])
    assert dolfinx.mesh.compute_midpoints(d.mesh, 2, cells)[:, 0] == pytest.approx(
        np.arange(2000) + 0.5
    )
