"""What a program may pass to the API: it gives the right answer, or a refusal with the cause."""

import math
import pickle

import numpy as np
import pytest
from reference import box, layout
from support import on_ranks

import fxpod
from fxpod import errors
from fxpod.fem import forms
from fxpod.fem.coefficients import exterior_facets
from fxpod.fem.nodes import dof_coordinates
from fxpod.inputs.capacity import TooLarge
from fxpod.linalg import algebra
from fxpod.stack import MPI, basix, dolfinx, ufl

POINTS = 0.05 + 0.9 * layout("random 40")
VALUES = np.sin(3 * POINTS[:, 0]) * POINTS[:, 1]
CELL = dolfinx.mesh.CellType


def solved(model, **options):
    return fxpod.Inversion(model, POINTS, **options).solve(VALUES, lam=1e-4)


def function(mesh, values, element=("Lagrange", 2)):
    f = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element), dtype=mesh.geometry.x.dtype)
    f.interpolate(values)
    return f


def quadratic(x):
    return 1 + x[0] ** 2 + 2 * x[0] * x[1]


def assert_same(first, second, tolerance=1e-8):
    assert solved(first).predicted == pytest.approx(solved(second).predicted, abs=tolerance)


def functions_on_other_meshes():
    mesh = box(6)
    walls = exterior_facets(mesh)
    uses = [
        lambda g: fxpod.Elliptic(mesh, a=g, c=g, background=g),
        lambda g: fxpod.Elliptic(mesh, a=[[g, 0], [0, 1]], bcs=[fxpod.Dirichlet(walls, g)]),
        lambda g: fxpod.Elliptic(mesh, bcs=[fxpod.Robin(walls, g, g), fxpod.Neumann(walls, g)]),
        lambda g: fxpod.Fredholm(mesh, "exp(-r)", background=g),
    ]
    result = solved(fxpod.Elliptic(mesh))
    others = [box(17), box(1), box(3, size=1.5, cell_type=CELL.quadrilateral)]
    for other in [*others, box(5, comm=MPI.COMM_SELF)]:
        g = function(other, quadratic)  # Each of these spaces holds it exactly.
        assert result.error(g) == pytest.approx(result.error(quadratic), rel=1e-10)
        for use in uses:
            assert_same(use(g), use(quadratic))

    other = others[0]
    g, own = function(other, quadratic), function(mesh, lambda x: x[1])
    mixed = (
        g * ufl.grad(own)[1] + dolfinx.fem.Constant(other, 2.0) * ufl.SpatialCoordinate(other)[0]
    )
    assert result.error(mixed) == pytest.approx(result.error(lambda x: quadratic(x) + 2 * x[0]))
    pair = function(other, lambda x: np.array([quadratic(x), x[0]]), ("Lagrange", 2, (2,)))
    assert result.error(pair[0]) == pytest.approx(result.error(quadratic))
    assert result.error(pair.sub(1)) == pytest.approx(result.error("x"))

    def tensor(x):
        return np.array([2 + x[0], x[1] / 2, x[1] / 2, 1 + 0 * x[0]])

    a = function(other, tensor, ("Lagrange", 1, (2, 2)))
    assert_same(fxpod.Elliptic(mesh, a), fxpod.Elliptic(mesh, tensor))

    short = function(box(4, size=0.9), quadratic)
    for use in [*uses, result.error, lambda g: result.error(ufl.conditional(g > 0, 1, 2))]:
        with pytest.raises(
            fxpod.InputError, match=r"another mesh, which does not reach.*0\.\.0\.9"
        ):
            use(short)
    # A boundary value need only reach its own facets.
    near = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] + x[1] < 0.7)
    assert_same(*(fxpod.Elliptic(mesh, bcs=[fxpod.Dirichlet(near, g)]) for g in (short, quadratic)))
    with pytest.raises(fxpod.InputError, match="differentiates"):
        result.error(g.dx(0))
    with pytest.raises(fxpod.InputError, match="1D cells"):
        result.error(function(box(4, 1), quadratic))
    if mesh.comm.size > 1:
        with pytest.raises(fxpod.InputError, match="other ranks"):
            fxpod.Elliptic(box(4, comm=MPI.COMM_SELF), a=g)
        with pytest.raises(fxpod.InputError, match="its function raised ZeroDivisionError"):
            fxpod.Elliptic(mesh, a=lambda x: 1 / mesh.comm.rank)
        with pytest.raises(fxpod.InputError, match="region holds -1"):
            fxpod.Elliptic(mesh, region=[mesh.comm.rank - 1])


def test_functions_on_other_meshes():
    functions_on_other_meshes()


def test_functions_on_other_meshes_on_two_ranks():
    on_ranks(2, functions_on_other_meshes)


def test_two_meshes_of_a_disc_cover_each_other():
    def disc(cells):
        mesh = box(cells, size=2.0)
        x, y = (mesh.geometry.x[:, :2] - 1).T
        mesh.geometry.x[:, :2] = np.c_[x * np.sqrt(1 - y**2 / 2), y * np.sqrt(1 - x**2 / 2)]
        return mesh

    result = fxpod.Inversion(fxpod.Elliptic(disc(7)), POINTS / 2).solve(VALUES, lam=1e-4)
    assert result.error(function(disc(16), quadratic)) == pytest.approx(result.error(quadratic))


def test_a_function_on_a_float32_mesh_is_carried_over():
    mesh, g = box(6), function(box(5, dtype=np.float32), quadratic)
    assert_same(fxpod.Elliptic(mesh, a=g), fxpod.Elliptic(mesh, a=quadratic), 1e-5)


def diagonal(x):
    return np.array([[2, 0], [0, 1]])[..., None] + 0 * x[0]


@pytest.mark.parametrize(
    "a",
    [
        ufl.as_matrix([[2, 0], [0, 1]]),
        2 * ufl.Identity(2) - ufl.outer(ufl.unit_vector(1, 2), ufl.unit_vector(1, 2)),
        [[ufl.sqrt(4), ufl.zero()], [0, "1"]],
        np.diag([2, 1]),
        diagonal,
        lambda x: diagonal(x).reshape(4, -1),
        lambda x: diagonal(x).T,
        lambda x: np.diag([2.0, 1.0]),
        lambda x: [[2 + 0 * x[0], 0], [0, 1]],
    ],
)
def test_each_way_to_write_a_tensor(a):
    mesh = box(6)
    assert_same(fxpod.Elliptic(mesh, a), fxpod.Elliptic(mesh, [[2, 0], [0, 1]]))


def test_ufl_of_numbers_alone():
    mesh = box(6)
    walls = exterior_facets(mesh)
    assert_same(
        fxpod.Elliptic(mesh, 2 * ufl.Identity(2), ufl.zero(), fxpod.Dirichlet(walls, ufl.exp(1))),
        fxpod.Elliptic(mesh, 2, 0, iter([fxpod.Dirichlet(walls, math.e)])),
    )


def test_ufl_that_loses_its_mesh_when_differentiated():
    mesh = box(6)
    assert_same(fxpod.Elliptic(mesh, ufl.grad(ufl.SpatialCoordinate(mesh))), fxpod.Elliptic(mesh))


def test_a_boolean_mask_is_the_cells_or_facets_that_it_marks():
    mesh = box(6)
    cells = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] < 0.51)
    facets = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] < 0.51)
    masks = np.isin(np.arange(72), cells), np.isin(np.arange(120), facets)
    first, second = (
        solved(fxpod.Elliptic(mesh, bcs=[fxpod.Dirichlet(on)], region=of), regions={"half": of})
        for of, on in [(cells, facets), masks]
    )
    assert second.predicted == pytest.approx(first.predicted)
    assert second.totals["half"].value == pytest.approx(first.totals["all"].value)


def elliptic(**arguments):
    return lambda mesh: fxpod.Elliptic(mesh, **{k: v(mesh) for k, v in arguments.items()})


def inversion(mesh):
    return fxpod.Inversion(fxpod.Elliptic(mesh), POINTS)


def given(**arguments):
    return lambda mesh: fxpod.Elliptic(mesh, **arguments)


def space(*element):
    return lambda mesh: dolfinx.fem.functionspace(mesh, element)


def fixing(value, V):
    return [dolfinx.fem.dirichletbc(value, np.arange(3, dtype=np.int32), V)]


def flux(value):
    return elliptic(bcs=lambda mesh: [fxpod.Neumann(exterior_facets(mesh), value(mesh))])


REFUSED = [
    (lambda mesh: fxpod.Elliptic(box(4, dtype=np.float32)), "float32.*dtype=np.float64"),
    (lambda mesh: fxpod.Fredholm(box(4, dtype=np.float32), "r"), "float32"),
    (lambda mesh: fxpod.Elliptic("plate.msh"), "the mesh is a str"),
    (lambda mesh: fxpod.Elliptic(box(2, 3, cell_type=CELL.prism)), "prisms"),
    (lambda mesh: fxpod.Elliptic(space("CR", 1)(mesh)), "scalar Lagrange"),
    (lambda mesh: fxpod.Elliptic(space("P", 1, (2,))(mesh).sub(0)), "collapse"),
    (given(a=lambda x: x), r"a cannot be used: .*shape \(3, \d+\)"),
    (given(a=lambda x: x[:, 0]), r"shape \(3,\)"),
    (given(a=lambda x: math.sin(x[0])), "raised TypeError.*NumPy"),
    (given(a=lambda x, y: x + y), "raised TypeError"),
    (given(a=lambda x: None), "NoneType"),
    (given(a=lambda x: 1 + 1j * x[0]), "complex"),
    (given(a=lambda x: np.ma.masked_less(x[0], 0.5)), "a is nan"),
    (given(a=np.complex128(1j)), "complex"),
    (given(a=None), "NoneType"),
    (given(a={1: 2.0}), "dict"),
    (given(a=np.ones(32)), "DG0"),
    (given(a=[1, 2]), "2 x 2"),
    (given(a=[]), "2 x 2"),
    (given(a=ufl.Identity(3)), "2 x 2"),
    (given(a=ufl.as_matrix([[1, 2], [2, 1]])), "positive definite"),
    (given(c=diagonal), "only a may be a tensor"),
    (elliptic(a=ufl.SpatialCoordinate), "2 x 2"),
    (elliptic(a=lambda mesh: ufl.SpatialCoordinate(mesh)[0] > 0), "conditional"),
    (elliptic(a=lambda mesh: ufl.TrialFunction(space("P", 1)(mesh))), "trial"),
    (elliptic(a=lambda mesh: ufl.CellDiameter(box(2))), "another mesh"),
    (elliptic(a=lambda mesh: dolfinx.fem.Constant(mesh, 1j)), "complex"),
    (flux(lambda mesh: ufl.FacetNormal(mesh)[0]), "FacetNormal"),
    (flux(ufl.SpatialCoordinate), r"shape \(2,\)"),
    (flux(lambda mesh: np.ones(16)), r"shape \(16,\)"),
    (given(region=np.ones(25, dtype=bool)), "25 Booleans, for 32 cells"),
    (given(region=np.arange(32) % 2), "astype"),
    (given(region=[0, 32]), "holds 32.*0 to 31"),
    (given(region=[-1]), "holds -1"),
    (given(region=[2**32]), "holds 4294967296"),
    (given(region=[0.5]), "holds 0.5"),
    (given(region=[]), "no cell"),
    (given(region=lambda x: x[0] < 0.5), "locate_entities"),
    (lambda mesh: solved(fxpod.Elliptic(mesh), regions={"a": [99]}), r"regions\['a'\] holds 99"),
    (given(bcs=[fxpod.Dirichlet([999])]), r"bcs\[0\].facets holds 999"),
    (given(bcs=[fxpod.Robin([-1], 1)]), "holds -1"),
    (elliptic(a=lambda mesh: lambda x: function(mesh, quadratic)), "of the type Function"),
    (flux(lambda mesh: [function(mesh, quadratic)]), "of the type list"),
    (lambda mesh: inversion(mesh).solve(function(mesh, quadratic)), "at the sensors"),
    (lambda mesh: inversion(mesh).solve(1e200 * VALUES), "another unit"),
    (lambda mesh: inversion(mesh).solve(1e-200 * VALUES), "another unit"),
    (given(bcs=[0.0]), "is a float"),
    (elliptic(bcs=lambda mesh: fixing(np.nan, space("P", 1)(mesh))), "is nan"),
    (elliptic(bcs=lambda mesh: fixing(np.zeros(2), space("P", 1, (2,))(mesh))), "another"),
    (elliptic(bcs=lambda mesh: fixing(0.0, space("P", 1)(box(4, size=2.0)))), "another"),
    (lambda mesh: solved(fxpod.Elliptic(mesh)).error(diagonal), "exact cannot be used"),
]


@pytest.mark.parametrize(("attempt", "message"), REFUSED, ids=[text for _, text in REFUSED])
def test_refusals(attempt, message):
    with pytest.raises(fxpod.InputError, match=message):
        attempt(box(4))


def test_arguments_with_no_effect_are_warned_of():
    with pytest.warns(UserWarning, match="degree=2 has no effect"):
        fxpod.Elliptic(space("P", 1)(box(4)), degree=2)
    with pytest.warns(UserWarning, match=r"bcs\[0\] applies nowhere"):
        fxpod.Elliptic(box(4), c=1, bcs=[fxpod.Dirichlet([], 1.0)])


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_a_formula_sees_the_exact_coordinates_of_vertices_and_sides(monkeypatch, cell, degree):
    d = len(basix.geometry(basix.CellType[cell]).T)
    mesh, seen = box(4, d, cell_type=CELL[cell]), []
    mesh.geometry.x[:, 0] *= 0.3
    # Some processors are this far off. All are by a last digit, on some side of this mesh.
    tabulate = dolfinx.fem.FunctionSpace.tabulate_dof_coordinates
    monkeypatch.setattr(
        dolfinx.fem.FunctionSpace, "tabulate_dof_coordinates", lambda V: tabulate(V) + 2.7e-18
    )

    def spy(x):
        seen.append(x[:d].T)
        return 1.0

    walls = exterior_facets(mesh)
    bcs = [fxpod.Dirichlet(walls, spy), fxpod.Robin(walls, spy, spy), fxpod.Neumann(walls, spy)]
    sources = fxpod.Elliptic(mesh, bcs=bcs, degree=degree).sources
    sources.interpolate(spy, "exact")
    assert len(seen) == 5
    for x in [*seen, sources.coordinates]:
        for along, nodes in zip(x.T, mesh.geometry.x.T, strict=False):
            gaps = np.abs(along[:, None] - nodes).min(axis=1)
            assert np.all((gaps == 0) | (gaps > 1e-3)) and {0, nodes.max()} <= {*along}


@pytest.mark.parametrize("cell", [CELL.tetrahedron, CELL.hexahedron])
def test_dofs_lie_where_dolfinx_has_them(cell):
    mesh = box(2, 3, cell_type=cell)
    mesh.geometry.x[:] += 0.1 * np.random.default_rng(0).random(mesh.geometry.x.shape)
    V = space("Lagrange", 3)(mesh)
    expected = V.tabulate_dof_coordinates()
    assert dof_coordinates(V, np.arange(len(expected))) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize(
    "error",
    [
        errors.InputError("bad", "elliptic.a"),
        errors.SensorsOutside([3, 4], "far"),
        errors.SolverError("stuck"),
        errors.OutOfMemory("full"),
        TooLarge("large", "domain.cells"),
    ],
    ids=repr,
)
def test_every_error_can_be_pickled(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))


def test_a_dense_kernel_past_the_indices_is_refused_before_it_is_evaluated(monkeypatch):
    if algebra.INDEX_LIMIT > 2**31:
        pytest.skip("this PETSc has 64-bit indices")
    monkeypatch.setattr("fxpod.limits.memory", lambda: 1e12)
    model = fxpod.Fredholm(box(50_000, 1), lambda s, x: pytest.fail("it was evaluated"))
    with pytest.raises(fxpod.InputError, match=r"2,500,050,000 entries.*2,147,483,647.*2 ranks"):
        fxpod.Inversion(model, np.linspace(0, 1, 50_000))


def test_sparse_matrices_past_the_indices_are_refused(monkeypatch):
    monkeypatch.setattr(algebra, "INDEX_LIMIT", 700)
    with pytest.raises(fxpod.InputError, match="the cells' matrices"):
        fxpod.Elliptic(box(7))
    with pytest.raises(fxpod.InputError, match="a sparse matrix"):
        fxpod.Inversion(fxpod.Elliptic(box(6)), POINTS).solve(
            VALUES, lam=1e-4, penalty="h1", route="coupled"
        )


def test_an_empty_region_is_refused_by_name():
    with pytest.raises(fxpod.InputError, match=r"regions\['gpu'\] holds no cell"):
        solved(fxpod.Elliptic(box(4)), regions={"cpu": [0, 3], "gpu": []})


@pytest.mark.parametrize("bad", [math.inf, [1.0, 2.0]])
@pytest.mark.parametrize("name", ["value", "flux", "h", "ambient"])
def test_a_bad_condition_is_named_as_python_has_it(name, bad):
    mesh = box(4)
    kind = {"value": fxpod.Dirichlet, "flux": fxpod.Neumann}.get(name, fxpod.Robin)
    facets, h = exterior_facets(mesh), {"h": 1.0} if kind is fxpod.Robin else {}
    with pytest.raises(fxpod.InputError, match=rf"^`bcs\[1\]\.{name}` (is inf|cannot be used)"):
        fxpod.Elliptic(mesh, bcs=[fxpod.Neumann(facets), kind(facets, **h | {name: bad})])


def test_the_cache_is_searched_only_after_a_compilation_that_did_not_end(tmp_path):
    unfinished = tmp_path / "form.c"

    def survives():
        unfinished.touch()
        with forms._alone_in(tmp_path):
            return unfinished.exists()

    assert [survives(), survives()] == [False, True]
    with pytest.raises(KeyboardInterrupt), forms._alone_in(tmp_path):
        raise KeyboardInterrupt
    assert not survives()
