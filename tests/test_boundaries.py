"""Boundary conditions, coefficients and source regions, against formulas and scikit-fem."""

import numpy as np
import pytest
import scipy.linalg
import skfem
from reference import Reference, box, bumps, layout, tikhonov
from skfem.helpers import dot, grad, mul

import fxpod
from fxpod.stack import MPI, basix, dolfinx, ufl

SIDES = {"xmin": (0, 0.0), "xmax": (0, 1.0), "ymin": (1, 0.0), "ymax": (1, 1.0)}
MIXTURES = {
    "dirichlet": dict.fromkeys(SIDES, "dirichlet"),
    "neumann": dict.fromkeys(SIDES, "neumann"),
    "robin": dict.fromkeys(SIDES, "robin"),
    "mixed": {"xmin": "dirichlet", "xmax": "robin", "ymin": "neumann", "ymax": "dirichlet"},
}


def u(x):
    return 20 + np.exp(x[0]) * np.cos(2 * x[1])


def flux(side):
    """a ∂u/∂n with a = 2."""
    axis, end = SIDES[side]
    return lambda x: (
        (4 * end - 2) * np.exp(x[0]) * (np.cos(2 * x[1]) if axis == 0 else -2 * np.sin(2 * x[1]))
    )


def on(side):
    axis, end = SIDES[side]
    return lambda x: np.abs(x[axis] - end) < 1e-12


def h(x):
    return 3 + x[1]


def ambient(side):
    return lambda x: u(x) + flux(side)(x) / h(x)


def conditions(mesh, kinds):
    for side, kind in kinds.items():
        facets = dolfinx.mesh.locate_entities_boundary(mesh, 1, on(side))
        yield {
            "dirichlet": fxpod.Dirichlet(facets, u),
            "neumann": fxpod.Neumann(facets, flux(side)),
            "robin": fxpod.Robin(facets, h, ambient(side)),
        }[kind]


def reference_with(mesh, kinds, c):
    reference = Reference(mesh, 2.0, c)
    fixed = np.zeros(reference.size, dtype=bool)
    for side, kind in kinds.items():
        facets = reference.mesh.facets_satisfying(on(side))
        basis = skfem.FacetBasis(reference.mesh, reference.basis.elem, facets=facets, intorder=6)
        if kind == "dirichlet":
            fixed |= on(side)(reference.x)
            continue
        g = flux(side) if kind == "neumann" else lambda x, side=side: h(x) * ambient(side)(x)
        reference.load += skfem.LinearForm(lambda v, w, g=g: g(w.x) * v).assemble(basis)
        if kind == "robin":
            reference.A += reference.form(lambda u, v, w: h(w.x) * u * v, basis)
    reference.fixed, reference.values = np.flatnonzero(fixed), fixed * u(reference.x)
    return reference


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("mixture", MIXTURES)
def test_a_manufactured_solution_converges(mixture, degree):
    points = layout("random 2000")

    def error(cells):
        mesh = box(cells)
        model = fxpod.Elliptic(
            mesh,
            2.0,
            1.0,
            list(conditions(mesh, MIXTURES[mixture])),
            degree=degree,
            background=lambda x: 6 * (u(x) - 20) + u(x),
        )
        return np.linalg.norm(model.observe(points, np.ones(len(points))).baseline - u(points.T))

    assert np.log2(error(8) / error(16)) == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parametrize("sensors", ["random 3000", "random 150", "random 40"])
@pytest.mark.parametrize("mixture", MIXTURES)
def test_the_minimiser_matches(mixture, sensors):
    mesh, points = box(24), layout(sensors)
    reference = reference_with(mesh, MIXTURES[mixture], 1.0)
    readings = reference.readings(lambda x: 50 * bumps(x), points, 1e-4)
    model = fxpod.Elliptic(mesh, 2.0, 1.0, list(conditions(mesh, MIXTURES[mixture])))
    result = fxpod.Inversion(model, points).solve(readings, lam=1e-7)
    exact = reference.minimiser(points, readings, 1e-7)
    assert reference.distance(result.source, exact) < 1e-3
    assert reference.distance(result.state, reference.state(exact)) < 1e-5
    assert result.levels == ()


def floating_minimiser(reference, points, readings, lam, P):
    """Minimise over all states, with the source that each implies."""
    B, inverse = reference.sensors(points).toarray(), np.linalg.inv(reference.M.toarray())
    D, shift = inverse @ reference.A.toarray(), inverse @ reference.load
    root = np.sqrt(lam * len(points)) * scipy.linalg.cholesky(P.toarray())
    state = np.linalg.lstsq(np.vstack([B, root @ D]), np.concatenate([readings, root @ shift]))[0]
    return D @ state - shift, state


@pytest.mark.parametrize("options", [{}, {"method": "full"}, {"penalty": "h1", "length": 0.1}])
@pytest.mark.parametrize("sensors", ["random 3000", "random 40"])
def test_with_only_fluxes_the_source_balances_them_and_the_level_is_fitted(sensors, options):
    mesh, points = box(20), layout(sensors)
    reference = reference_with(mesh, MIXTURES["neumann"], 0.0)
    readings = u(points.T) + 1e-3 * np.random.default_rng(0).normal(size=len(points))
    model = fxpod.Elliptic(mesh, 2.0, 0.0, list(conditions(mesh, MIXTURES["neumann"])))
    result = fxpod.Inversion(model, points).solve(readings, lam=1e-6, **options)
    P = reference.M + options.get("length", 0) ** 2 * reference.K
    source, state = floating_minimiser(reference, points, readings, 1e-6, P)
    assert reference.distance(result.source, source) < 1e-3
    assert reference.distance(result.state, state) < 1e-5
    assert result.totals["all"].value == pytest.approx(-reference.load.sum(), rel=1e-5)
    assert result.levels == pytest.approx([(reference.M @ state).sum()], rel=1e-6)


def two_squares(comm=MPI.COMM_WORLD):
    one = box(10, comm=MPI.COMM_SELF).geometry
    x, cells = one.x[:, :2], one.dofmaps[0].astype(np.int64)
    x, cells = np.vstack([x, x + np.array([2, 0])]), np.vstack([cells, cells + len(x)])
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    mine = slice(None if comm.rank == 0 else 0)
    return dolfinx.mesh.create_mesh(comm, cells[mine], element, x[mine])


def test_each_floating_piece_has_its_own_level():
    mesh, square = two_squares(), layout("random 400")
    points = np.vstack([square, square + np.array([2, 0])])
    readings = np.cos(np.pi * points[:, 0]) + np.where(points[:, 0] > 1.5, 7.0, -3.0)
    result = fxpod.Inversion(fxpod.Elliptic(mesh, bcs=[]), points).solve(readings, lam=1e-6)
    assert result.levels == pytest.approx((-3, 7), abs=0.01)
    assert result.error(lambda x: np.pi**2 * np.cos(np.pi * x[0])) < 0.12


def test_a_floating_piece_without_sensors_is_refused():
    mesh = two_squares()
    left = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] < 1.5)
    model = fxpod.Elliptic(mesh, bcs=[fxpod.Dirichlet(left)])
    with pytest.raises(fxpod.InputError, match="nothing sets its level"):
        fxpod.Inversion(model, layout("random 50"))


@pytest.mark.parametrize("form", ["nested", "ufl"])
def test_a_tensor_coefficient(form):
    mesh, points = box(20), layout("random 2000")
    reference = Reference(mesh)

    def tensor(x):
        return np.array([[2 + x[0], 0.5 + 0 * x[0]], [0.5 + 0 * x[0], 1 + 0 * x[0]]])

    reference.A = reference.form(lambda u, v, w: dot(mul(tensor(w.x), grad(u)), grad(v)))
    a = [[lambda x: 2 + x[0], 0.5], [0.5, 1]]
    if form == "ufl":
        a = ufl.as_matrix([[2 + ufl.SpatialCoordinate(mesh)[0], 0.5], [0.5, 1]])
    readings = reference.readings(bumps, points, 0.01)
    result = fxpod.Inversion(fxpod.Elliptic(mesh, a), points).solve(readings, lam=1e-7)
    assert reference.distance(result.source, reference.minimiser(points, readings, 1e-7)) < 1e-3


@pytest.mark.parametrize("degree", [1, 2])
def test_dolfinx_objects_go_in_as_they_are(degree):
    mesh, points = box(12), layout("random 2000")
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", degree))
    a = dolfinx.fem.Function(V)
    a.interpolate(lambda x: 1 + x[1])
    bc = dolfinx.fem.dirichletbc(3.0, dolfinx.fem.locate_dofs_geometrical(V, on("xmin")), V)
    model = fxpod.Elliptic(mesh, a=a, c=dolfinx.fem.Constant(mesh, 2.0), bcs=[bc])
    reference = Reference(mesh, lambda x: 1 + x[1], 2.0, degree)
    reference.fixed = np.flatnonzero(on("xmin")(reference.x))
    reference.values[reference.fixed] = 3
    readings = reference.readings(bumps, points, 1e-4)
    result = fxpod.Inversion(model, points).solve(readings, lam=1e-7)
    assert reference.distance(result.source, reference.minimiser(points, readings, 1e-7)) < 1e-3


@pytest.mark.parametrize("sensors", ["random 2000", "random 40"])
def test_a_source_confined_to_a_region_beside_a_background(sensors):
    mesh, points = box(20), layout(sensors)
    reference = Reference(mesh)
    reference.load = reference.M @ (1 + reference.x[0])
    reference.M = reference.form(lambda u, v, w: (w.x[0] < 0.5) * u * v)
    readings = reference.readings(bumps, points, 0.001)
    left = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] < 0.5 + 1e-9)
    model = fxpod.Elliptic(mesh, background=lambda x: 1 + x[0], region=left)
    result = fxpod.Inversion(model, points).solve(readings, lam=1e-7)

    (F, y), inside = reference.dense(points, readings), reference.x[0] < 0.5 + 1e-9
    exact = np.zeros(reference.size)
    exact[inside] = tikhonov(F[:, inside], y, reference.M[inside][:, inside], 1e-7)
    assert np.abs(reference.ordered(result.source) - exact).max() < 1e-3 * exact.max()
    assert result.totals["all"].value == pytest.approx((reference.M @ exact).sum(), rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"a": 0}, "a is 0, but must be positive"),
        ({"a": lambda x: x[0] - 0.5}, r"a is -0\.\d+ at \("),
        ({"c": lambda x: -x[0]}, "must be zero or positive"),
        ({"a": lambda x: np.where(x[0] > 0.5, np.nan, 1)}, "a is nan"),
        ({"c": lambda x: np.where(x[0] > 0.5, np.nan, 1)}, "c is nan"),
        ({"a": [[1, 2], [2, 1]]}, "positive definite"),
        ({"a": [[1, 0.1], [0, 1]]}, "symmetric"),
        ({"a": np.eye(3)}, "2 x 2"),
        ({"c": np.eye(2)}, "only a may be a tensor"),
        ({"degree": 3}, "1 or 2"),
        ({"bcs": ["left"]}, "is a str"),
        ({"region": np.zeros(0, dtype=np.int32)}, "holds no cell"),
    ],
)
def test_bad_coefficients_are_refused(arguments, message):
    with pytest.raises(fxpod.InputError, match=message):
        fxpod.Elliptic(box(4), **arguments)


def test_entries_that_vanish_are_dropped_on_both_sides_of_the_diagonal():
    A = fxpod.Elliptic(box(25), np.diag([1, 3.7290891]), degree=2).equation.A.csr()
    assert (A.astype(bool) != A.T.astype(bool)).nnz == 0
    assert np.abs(A.data).min() > 1e-14


@pytest.mark.parametrize(
    ("degree", "confined"), [(1, False), (1, True), (2, True)], ids=["whole", "region", "quadratic"]
)
@pytest.mark.parametrize(
    "options", [{}, {"penalty": "h1"}, {"penalty": "tv"}, {"bounds": (0, None)}], ids=str
)
def test_every_penalty_balances_a_net_flux(options, degree, confined):
    mesh, points = box(8), layout("random 40")
    outflow = fxpod.Neumann(dolfinx.mesh.locate_entities_boundary(mesh, 1, on("xmin")), -2.0)
    ends = dolfinx.mesh.locate_entities(mesh, 2, lambda x: abs(x[0] - 0.5) > 0.2)
    model = fxpod.Elliptic(mesh, bcs=[outflow], degree=degree, region=ends if confined else None)
    readings = 2 * points[:, 0] - points[:, 0] ** 2
    result = fxpod.Inversion(model, points).solve(readings, lam=1e-4, **options)
    assert result.totals["all"].value == pytest.approx(2)
