"""Mesh files: what other people made, each format, and each kind of fault."""

from itertools import product

import meshio
import numpy as np
import pytest
from meshing import domain, facet_middles, gmsh_model, measure, space
from support import ROOT, need_gmsh, on_ranks, shared

from fxpod import limits
from fxpod.errors import InputError
from fxpod.fem.vertices import Vertices
from fxpod.inputs.meshfile import through_meshio
from fxpod.stack import MPI

# The measure, and the numbers of facets and of cells in the groups.
THIRD_PARTY = {
    "annulus.msh": (0.7352671, {"exter": 15, "inter": 7, 7: 15, "all": 22}, {"all": 98}),
    "tagged_gmsh4.msh": (0.55, {"tagged": 8, "test": 8, 7: 8}, {}),
    "quadratic_tri.msh": (0.785389, {"all": 23}, {}),
    "mixedtriquad.msh": (0.3864441, {"boundary": 22}, {"domain": 88}),
    "square_bin_physnames.msh": (1, {"bottom": 10, "leftside": 10}, {"interior": 242}),
    "cube.msh": (1, {"zmax": 4}, {}),
    "unit_ball.mesh": (4.1066331, {}, {1: 1110}),
    "helmholtz_apartment.vtk": (32.566149, {}, {1: 190, "2": 524, 3: 38}),
    "beam.inp": (10000, {"SUPPORT": 2, "load": 2, "TOP": 30}, {"Body1": 120}),
    "hexmeshOverlappingGroups.med": (1800, {"Electrode0": 9}, {"halfhex": 147, "mosthex": 273}),
}
SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], dtype=float)
CUBE = np.vstack([SQUARE, SQUARE + np.array([0, 0, 1])])
HALVES = [[0, 1, 2], [0, 2, 3]]


def written(folder, points, cells, name="mesh.vtu", **data):
    meshio.Mesh(points, cells, **data).write(folder / name)
    return domain(mesh=folder / name)


def check_third_party(*paths):
    for path in paths:
        d, (size, boundaries, regions) = domain(mesh=path), THIRD_PARTY[path.rpartition("/")[2]]
        count = d.mesh.comm.allreduce
        assert measure(d.mesh) == pytest.approx(size, rel=1e-6)
        assert {group: count(len(d.facets(group, "on"))) for group in boundaries} == boundaries
        assert {group: count(len(d.cells(group, "a"))) for group in regions} == regions
        assert not d.warnings


@pytest.mark.parametrize("name", THIRD_PARTY)
def test_meshes_that_others_made(name):
    check_third_party(str(shared(f"meshes/{name}")))


def test_meshes_that_others_made_on_two_ranks():
    on_ranks(2, check_third_party, *(str(shared(f"meshes/{name}")) for name in THIRD_PARTY))


def two_squares(model, tag_all=True):
    """[0, 2] x [0, 1], with groups that overlap, lie inside, or share names and tags."""
    occ = model.occ
    occ.fragment([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addRectangle(1, 0, 0, 1, 1))])
    free = occ.addPoint(5, 5, 5)
    occ.synchronize()
    left, middle, right = (
        model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 1, 1)[0][1] for x in range(3)
    )
    model.addPhysicalGroup(0, [free], 1, "probe")
    model.addPhysicalGroup(1, [left], 1, "west")
    model.addPhysicalGroup(1, [left, right], 2)
    model.addPhysicalGroup(1, [middle], 3, "joint")
    model.addPhysicalGroup(1, [middle, right], 4, "east half")
    model.addPhysicalGroup(2, [1], 1, "west")
    if tag_all:
        model.addPhysicalGroup(2, [1, 2], 2, "both")
    model.mesh.generate(2)
    tags = model.mesh.getNodes()[0]
    model.mesh.renumberNodes(tags, 3 * tags + 10)


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_gmsh_groups(tmp_path, version, binary):
    with gmsh_model(path := tmp_path / "m.msh", MshFileVersion=version, Binary=binary) as model:
        two_squares(model)
    d = domain(mesh=path)
    assert d.regions == ["west", "both"]
    sizes = [measure(d.mesh, d.cells(group, "a")) for group in ("west", 1, "both", "all")]
    assert sizes == pytest.approx([1, 1, 2, 2])
    assert np.array_equal(d.facets("west", "on"), d.facets("xmin", "on"))
    assert set(facet_middles(d.mesh, d.facets(2, "on"))[:, 0]) == {0, 2}
    assert not d.warnings
    assert np.array_equal(d.facets("east half", "on"), d.facets("xmax", "on"))
    assert '"east half" are not on a boundary facet' in d.warnings[0]
    for group in ("joint", "probe", "both", 9):
        with pytest.raises(InputError, match=r"groups are: west \(tag 1\), 2, east half"):
            d.facets(group, "on")


@pytest.mark.parametrize("save_all", [0, 1])
def test_a_surface_in_no_group_is_read_or_missed_aloud(tmp_path, save_all):
    with gmsh_model(path := tmp_path / "m.msh", SaveAll=save_all) as model:
        two_squares(model, tag_all=False)
    d = domain(mesh=path)
    assert measure(d.mesh) == pytest.approx(1 + save_all)
    assert any("1 of the model's 2 surfaces" in note for note in d.warnings) != save_all


@pytest.mark.parametrize(("version", "curves"), [(2.2, [1, 2]), (4.1, [1, 2]), (4.1, [1])])
def test_only_curves_tagged(tmp_path, version, curves):
    with gmsh_model(path := tmp_path / "m.msh", MshFileVersion=version) as model:
        model.occ.addRectangle(0, 0, 0, 1, 1)
        model.occ.synchronize()
        model.addPhysicalGroup(1, curves)
        model.mesh.generate(2)
    with pytest.raises(InputError, match="Physical Surface"):
        domain(mesh=path)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("suffix", "kind"),
    [
        *product(["msh", "vtk", "inp", "med"], ["simplex", "serendipity", "mixed"]),
        *product(["msh", "vtk"], ["tensor"]),
    ],
)
def test_curved_cells_in_each_format(tmp_path, suffix, dim, kind):
    """A disc or a cylinder, so coarse that straight cells would lose several per cent."""
    options = {"MeshSizeMin": 0.6, "MeshSizeMax": 0.6, "MeshSizeFromPoints": 0}
    options |= {"SecondOrderIncomplete": kind in ("serendipity", "mixed")}
    options |= {"RecombinationAlgorithm": 0 if kind == "mixed" else 3}
    with gmsh_model(path := tmp_path / f"m.{suffix}", **options) as model:
        disc = model.occ.addDisk(0, 0, 0, 1, 1)
        if dim == 3:
            model.occ.extrude([(2, disc)], 0, 0, 1, [2], recombine=kind != "simplex")
        model.occ.synchronize()
        if kind != "simplex":
            model.mesh.setRecombine(2, disc)
        model.addPhysicalGroup(dim, [1], name="body")
        model.mesh.generate(dim)
        model.mesh.setOrder(1 if (kind, dim) == ("mixed", 3) else 2)
    d = domain(mesh=path)
    straight = (kind, dim) == ("mixed", 3)
    assert measure(d.mesh) == pytest.approx(np.pi, rel=0.06 if straight else 1e-3)
    middles = facet_middles(d.mesh, d.facets("all", "on"))
    on_ends = (dim == 3) & (np.abs(middles[:, 2] - 0.5) > 0.499)
    assert np.all((np.hypot(*middles.T[:2]) > 0.9) | on_ends)  # No crack inside.
    assert not d.warnings


@pytest.mark.parametrize("seed", range(5))
def test_mixed_solids_are_split_to_fit_each_other(tmp_path, seed):
    """A cube with a pyramid on top, and at its sides a wedge and a cube collapsed to one."""
    points = np.vstack([CUBE, [[0.5, 0.5, 2], [2, 0, 0], [2, 0, 1], [-1, 0, 0], [-1, 0, 1]]])
    cells = {
        "hexahedron": [range(8), [11, 0, 3, 3, 12, 4, 7, 7]],
        "pyramid": [[4, 5, 6, 7, 8]],
        "wedge": [[1, 9, 2, 5, 10, 6]],
        "quad": [[0, 1, 2, 3]],
    }
    order = np.random.default_rng(seed).permutation(len(points))
    cells = {shape: np.argsort(order)[np.array(nodes)] for shape, nodes in cells.items()}
    d = written(tmp_path, points[order], cells, cell_data={"id": [[1, 2], [3], [4], [1]]})
    sizes = [measure(d.mesh, d.cells(tag, "a")) for tag in (1, 2, 3, 4)]
    assert sizes == pytest.approx([1, 1 / 2, 1 / 3, 1 / 2])
    assert len(d.facets("all", "on")) == 6 + 4 + 6 + 6
    assert facet_middles(d.mesh, d.facets(1, "on")).mean(axis=0) == pytest.approx([0.5, 0.5, 0])


@pytest.mark.parametrize("name", ["m.vtu", "m.vtk", "m.xdmf", "m.med"])
def test_fields_follow_their_cells_and_points(tmp_path, name):
    points = np.vstack([[[9, 9, 9]], SQUARE + np.array([0, 0, 7])])  # An unused node, and z = 7.
    cells = {"line": [[1, 2]], "triangle": [[1, 2, 3], [4, 3, 1]]}  # The second is mirrored.
    data = {"k": [[0.0], [2.5, 4.5]], "gaps": [[0.0], [1.0, np.nan]]}
    d = written(tmp_path, points, cells, name, cell_data=data, point_data={"p": points[:, 0] + 3})
    k, p = d.field("k", "a"), d.field("p", "a")
    x, y, _ = k.function_space.tabulate_dof_coordinates().T
    assert k.x.array == pytest.approx(np.where(x > y, 2.5, 4.5))
    assert p.x.array == pytest.approx(p.function_space.tabulate_dof_coordinates()[:, 0] + 3)
    assert np.array_equal(Vertices(space(d.mesh)).points, SQUARE[:, :2])
    with pytest.raises(InputError, match="not finite"):
        d.field("gaps", "a")
    with pytest.raises(InputError, match=r'no scalar field "K".*k'):
        d.field("K", "a")


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_gmsh_fields_go_by_number_and_may_cover_only_the_cells(tmp_path, version, binary):
    gmsh, path = need_gmsh(), tmp_path / "m.msh"
    with gmsh_model(tmp_path / "plain.msh", MshFileVersion=version, Binary=binary) as model:
        model.occ.addRectangle(0, 0, 0, 1, 1)
        model.occ.synchronize()
        model.mesh.generate(2)
        if version == 4.1:
            tags = model.mesh.getNodes()[0]
            model.mesh.renumberNodes(tags, tags[::-1].copy())
        gmsh.write(str(path))
        gmsh.option.setNumber("PostProcessing.SaveMesh", 0)
        gmsh.option.setNumber("PostProcessing.Binary", binary)
        nodes, x, _ = model.mesh.getNodes()
        cells, centres = model.mesh.getElementsByType(2)[0], model.mesh.getBarycenters(2, -1, 0, 1)
        for kind, tags, at in [("NodeData", nodes, x), ("ElementData", cells, centres)]:
            view = gmsh.view.add(kind)
            gmsh.view.addHomogeneousModelData(view, 0, "", kind, tags, at[::3].copy())
            gmsh.view.write(view, str(path), append=True)
    d = domain(mesh=path)
    for field in (d.field("NodeData", "a"), d.field("ElementData", "a")):
        assert field.x.array == pytest.approx(field.function_space.tabulate_dof_coordinates()[:, 0])


def test_several_arrays_of_tags_do_not_mix(tmp_path):
    data = {"zone": [[1, 2]], "mat_id": [[2, 1]]}
    d = written(tmp_path, SQUARE, {"triangle": HALVES}, cell_data=data)
    assert sorted(d.regions) == ["1", "2", "zone=1", "zone=2"]
    assert d.cells(1, "a") == d.cells("zone=2", "a") != d.cells("zone=1", "a")


def test_a_line_of_cells_with_tagged_ends(tmp_path):
    points = [[3.0, 1, 0], [0, 1, 0], [1, 1, 0]]
    cells = {"vertex": [[0]], "line": [[2, 0], [2, 1]]}
    d = written(tmp_path, points, cells, cell_data={"id": [[5], [1, 1]]})
    assert (d.mesh.geometry.dim, measure(d.mesh)) == (1, pytest.approx(3))
    assert facet_middles(d.mesh, d.facets(5, "on")).tolist() == [[3, 0, 0]]


@pytest.mark.parametrize(
    ("points", "cells", "area", "warning"),
    [
        (SQUARE, {"triangle": [*HALVES, [2, 1, 0]]}, 1, None),
        (SQUARE, {"quad": [[0, 1, 2, 2], [0, 2, 3, 0]]}, 1, None),
        ([[0, 0], [2, 0], [0.5, 0.5], [0, 2]], {"quad": [[1, 2, 3, 0]]}, 1, None),
        (SQUARE, {"triangle": [*HALVES, [0, 1, 1]]}, 1, "1 cells repeat a node"),
        (SQUARE[[0, 1, 2, 0, 2, 3]], {"triangle": [[0, 1, 2], [3, 4, 5]]}, 1, "4 nodes"),
    ],
    ids=["doubled", "collapsed", "concave", "empty", "unmerged"],
)
def test_faults_that_are_mended(tmp_path, points, cells, area, warning):
    d = written(tmp_path, points, cells)
    assert measure(d.mesh) == pytest.approx(area)
    assert [warning in note for note in d.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (SQUARE[:, [0, 1, 0]], {"triangle": HALVES}, "z runs from 0 to 1"),
        (SQUARE[:, [0, 2, 1]], {"triangle": HALVES}, "plane of constant z"),
        (SQUARE * [1, 0, 0], {"triangle": HALVES}, "flat or tangled"),
        (SQUARE * [1, np.nan, 1], {"triangle": HALVES}, "finite"),
        (SQUARE, {"triangle": [[0, 1, 2], [0, 1, 3]]}, "overlap"),
        (SQUARE, {"quad": [[0, 1, 3, 2]]}, "overlap"),
        (CUBE, {"hexahedron": [[0, 1, 3, 2, 4, 5, 7, 6]]}, "flat or tangled"),
        (SQUARE, {"triangle": [[0, 1, 7]]}, "nodes that it does not hold"),
        (SQUARE, {"quad": [[0, 1, 2, 3]], "triangle": HALVES}, "overlap"),
        (SQUARE, {"vertex": [[0]]}, "no cells"),
        (CUBE, {"polygon": [[0, 1, 2, 3, 4]]}, "polygon"),
    ],
)
def test_faults_that_are_refused(tmp_path, points, cells, message):
    with pytest.raises(InputError, match=f"^mesh.vtu: .*{message}") as caught:
        written(tmp_path, points, cells)
    assert caught.value.key == "domain.mesh"


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        *[("msh", {"file_format": f, "binary": b}) for f in ("gmsh", "gmsh22") for b in (0, 1)],
        *[(suffix, {"binary": b}) for suffix in ("vtk", "vtu") for b in (False, True)],
        *[(suffix, {}) for suffix in ("mesh", "meshb", "med", "xdmf")],
    ],
    ids=str,
)
def test_a_file_cut_short_is_refused_quietly_or_whole(tmp_path, capfd, suffix, options):
    grid = Vertices(space(domain(box=[(0, 1), (0, 1)], cells=3).mesh))
    path = tmp_path / f"m.{suffix}"
    meshio.Mesh(np.pad(grid.points, [(0, 0), (0, 1)]), {"triangle": grid.cells}).write(
        path, **options
    )
    content, refused = path.read_bytes(), 0
    capfd.readouterr()
    for length in np.linspace(0, len(content), 60, dtype=int):
        path.write_bytes(content[:length])
        try:
            assert measure(domain(mesh=path).mesh) == pytest.approx(1)
        except InputError:
            refused += 1
    assert 40 < refused < 60
    assert capfd.readouterr() == ("", "")


def test_a_reader_that_never_returns_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(through_meshio, "PATIENCE", 0.1)
    (tmp_path / "m.ply").write_text("ply\nformat ascii 1.0\n")
    with pytest.raises(InputError, match="no end"):
        domain(mesh=tmp_path / "m.ply")


def test_missing_and_unknown_files_and_limits(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"absent\.msh: there is no such file"):
        domain(mesh=tmp_path / "absent.msh")
    with pytest.raises(InputError, match="not the suffix of a mesh format"):
        domain(mesh=ROOT / "meshes" / "make.py")
    for limit, message in [("CELLS", "cells exceed the limit"), ("FILE_BYTES", "bytes")]:
        monkeypatch.setattr(limits, limit, 1000)
        with pytest.raises(InputError, match=message):
            domain(mesh=ROOT / "meshes" / "plate.msh")


DECK = """*Heading
** Two node blocks, heat transfer elements, and sets of sets.
*Part, name=P
*Node
10, 0., 0.
20, 1., 0.
30, 1., 1.
*Include, input=more.inp
*Element, type=DC2D4
7, 10, 20, 30, 40
*Element, type=DC2D3, elset=Tip
3, 20, 50, 30
*Elset, elset=Block, generate
7, 7
*Elset, elset=Both
block, TIP
*End Part
*Instance, name=P-1, part=P
*End Instance
*Nset, nset=Left, instance=P-1
10, 40,
*Surface, type=ELEMENT, name=Floor
P-1.Block, S1
3, S1
"""


def test_an_abaqus_deck(tmp_path):
    (tmp_path / "more.inp").write_text("*NODE\n40, 0., 1.\n50, 2.D0, 0.\n")
    (path := tmp_path / "m.inp").write_text(DECK)
    d = domain(mesh=path)
    sizes = {name: measure(d.mesh, d.cells(name, "a")) for name in d.regions}
    assert sizes == pytest.approx({"Tip": 0.5, "Block": 1, "Both": 1.5})
    assert np.array_equal(d.facets("Left", "on"), d.facets("xmin", "on"))
    assert np.array_equal(d.facets("Floor", "on"), d.facets("ymin", "on"))
    for old, new, message in [
        ("*End Part", "*NGEN\n10, 20\n*End Part", r"\*NGEN moves .* flat deck"),
        ("DC2D4", "DCAX4", "type DCAX4"),
        ("more.inp", "m.inp", "include each other"),
        ("30, 1., 1.", "20, 1., 1.", "two nodes have the number 20"),
        ("7, 7", "7, 7000000000", "generates more than"),
        ("TIP", "Top", "Top is not defined"),
    ]:
        path.write_text(DECK.replace(old, new))
        with pytest.raises(InputError, match=message):
            domain(mesh=path)


def test_the_projects_own_meshes():
    plate, bracket = (domain(mesh=ROOT / "meshes" / f"{n}.msh") for n in ("plate", "bracket"))
    holes = np.pi * (0.02**2 + 0.016**2 + 0.022**2)
    assert measure(plate.mesh) == pytest.approx(0.06 - holes, rel=1e-3)
    assert plate.regions == ["steel", "insert"]
    assert "boundary group holes (tag 5): 72 facets" in plate.describe()
    x, _, z = facet_middles(bracket.mesh, bracket.facets("bore", "on")).T
    assert np.hypot(x - 0.06, z - 0.065) == pytest.approx(0.014, rel=0.03)


def in_parallel(tiny, broken):
    d = domain(mesh=ROOT / "meshes" / "plate.msh")
    alone = domain(MPI.COMM_SELF, mesh=ROOT / "meshes" / "plate.msh")
    assert d.describe() == alone.describe()
    assert measure(d.mesh, d.cells("insert", "a")) == pytest.approx(0.09 * 0.06, rel=0.03)
    for group in ("holes", "top", "xmin", "all"):
        found, expected = (facet_middles(e.mesh, e.facets(group, "on")) for e in (d, alone))
        assert np.sort(found, axis=0) == pytest.approx(np.sort(expected, axis=0))

    d = domain(mesh=tiny)  # A rank has no cell.
    assert facet_middles(d.mesh, d.facets(4, "on")).tolist() == [[0.5, 0, 0]]
    assert len(facet_middles(d.mesh, d.facets("ymax", "on"))) == 1
    tags, p = d.field("id", "a"), d.field("p", "a")
    assert (tags.x.petsc_vec.sum(), p.x.petsc_vec.sum()) == (3, 2)

    def fails_at_a_corner(x):
        if np.any((x[0] == 1) & (x[1] == 0)):
            raise InputError("not a number")
        return x[0] < 2

    for call in (
        lambda: domain(mesh=broken),
        lambda: d.facets_where(fails_at_a_corner, "where"),
        lambda: d.facets_where(lambda x: x[0] > 1, "where"),
    ):
        with pytest.raises(InputError):
            call()


def test_groups_fields_and_errors_on_three_ranks(tmp_path):
    data = {"cell_data": {"id": [[4], [1, 2]]}, "point_data": {"p": SQUARE[:, 0]}}
    written(tmp_path, SQUARE, {"line": [[0, 1]], "triangle": HALVES}, **data)
    (tmp_path / "broken.vtu").write_text("not a mesh")
    on_ranks(3, in_parallel, str(tmp_path / "mesh.vtu"), str(tmp_path / "broken.vtu"))
