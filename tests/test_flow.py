"""Advection, the ambient value and known point sources, against scikit-fem and exact solutions."""

import numpy as np
import pytest
from reference import Reference, box, bumps, gathered, layout, tikhonov
from scipy.optimize import lsq_linear
from scipy.spatial import Delaunay
from skfem.helpers import dot, grad
from support import on_ranks

import fxpod
from fxpod.parts.balance import check_balance
from fxpod.parts.penalties import H1, TotalVariation
from fxpod.stack import MPI, basix, dolfinx, ufl

WIND, WELLS = (0.8, -0.6), np.array([[0.31, 0.72, 0.02], [0.5, 0.5, -0.01]])


def side(mesh, axis, value):
    return dolfinx.mesh.locate_entities_boundary(
        mesh, mesh.topology.dim - 1, lambda x: np.isclose(x[axis], value)
    )


def inlets(mesh):
    return [fxpod.Dirichlet(side(mesh, 0, 0)), fxpod.Dirichlet(side(mesh, 1, 1))]


def state(model):
    return gathered(model.sources.function(model.equation.known_state(), "u"))


def rough(cells):
    points = layout(f"grid {cells + 1}")
    shifts = np.random.default_rng(0).uniform(-0.3, 0.3, points.shape) / cells
    points += shifts * ((points > 0) & (points < 1))
    element = ufl.Mesh(basix.ufl.element("P", "triangle", 1, shape=(2,)))
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, Delaunay(points).simplices, element, points)


def quadrilaterals(cells):
    return box(cells, cell_type=dolfinx.mesh.CellType.quadrilateral)


def supg(cells, a, c, ambient):
    """The textbook's matrices for WIND, whose longest chord in these triangles is a side/1.4."""
    reference, h = Reference(box(cells, comm=MPI.COMM_SELF), a, c), 1 / cells / 1.4
    tau = max(0, 1 - 2 * a / h) / (2 / h + c)

    def along(u):
        return dot(np.reshape(WIND, (2, 1, 1)), grad(u))

    reference.A += reference.form(
        lambda u, v, w: along(u) * v + tau * (along(u) + c * u) * along(v)
    )
    reference.mass = reference.M
    reference.M = reference.form(lambda u, v, w: u * (v + tau * along(v)))
    reference.load = reference.M @ np.full(reference.size, c * ambient)
    reference.load += reference.basis.probes(WELLS[:, :2].T).T @ WELLS[:, 2]
    reference.fixed = np.flatnonzero((reference.x[0] == 0) | np.isclose(reference.x[1], 1))
    return reference


def check_minimiser(peclet, options):
    mesh, points, lam = box(14), layout("random 300"), 1e-5
    reference = supg(14, 1 / peclet, 0.5, 3.0)
    readings = reference.readings(bumps, points, 0.01)
    F, y = reference.dense(points, readings)
    reference.M = P = reference.mass
    if options.get("penalty") == "h1":
        P = P + 0.1**2 * reference.K
    best = tikhonov(F, y, P, lam)
    if "bounds" in options:
        root = np.sqrt(lam) * np.linalg.cholesky(P.toarray()).T
        best = lsq_linear(np.vstack([F, root]), np.r_[y, 0 * best], options["bounds"], "bvls").x
    model = fxpod.Elliptic(
        mesh, 1 / peclet, 0.5, inlets(mesh), velocity=WIND, ambient=3, known=WELLS
    )
    assert (model.sources.load is model.sources.mass) == (peclet < 2 * 14 * 1.4)
    result = fxpod.Inversion(model, points).solve(readings, lam=lam, **options)
    assert reference.distance(result.source, best) < 1e-3


@pytest.mark.parametrize("route", ["sensors", "pseudo-time", "coupled"])
@pytest.mark.parametrize("peclet", [1, 30, 100, 1e4])
def test_the_answer_is_an_independent_minimiser(peclet, route):
    check_minimiser(peclet, {"route": route})


@pytest.mark.parametrize("options", [{"penalty": "h1"}, {"bounds": (0, 0.8)}])
def test_other_penalties_in_a_fast_flow(options):
    check_minimiser(1000, options)


@pytest.mark.parametrize("peclet", [1, 100, 1e4])
@pytest.mark.parametrize(
    ("mesh", "degree", "order"), [(box, 1, 1.5), (rough, 1, 1.5), (box, 2, 2.5)]
)
def test_the_state_converges_at_the_order_of_supg(mesh, degree, order, peclet):
    source = (
        f"2*pi^2/{peclet} * sin(pi*x)*sin(pi*y) + 0.8*pi*cos(pi*x)*sin(pi*y)"
        " - 0.6*pi*sin(pi*x)*cos(pi*y)"
    )
    errors = []
    for cells in (8, 64 // degree):
        model = fxpod.Elliptic(
            mesh(cells), 1 / peclet, velocity=WIND, background=source, degree=degree
        )
        x, u = state(model)
        errors.append(np.sqrt(np.mean((u - np.sin(np.pi * x).prod(axis=1)) ** 2)))
    assert np.log(errors[0] / errors[1]) / np.log(8 / degree) > order


@pytest.mark.parametrize("peclet", [1, 100, 1000, 1e4])
@pytest.mark.parametrize(("mesh", "degree"), [(box, 1), (rough, 1), (quadrilaterals, 1), (box, 2)])
def test_a_layer_at_the_outlet_makes_no_overshoot(mesh, degree, peclet):
    """For f = 1 the maximum principle keeps u between zero and the time since the inlet."""
    x, u = state(fxpod.Elliptic(mesh(32), 1 / peclet, velocity=WIND, background=1, degree=degree))
    assert u.min() >= 0 and (u < np.minimum(x[:, 0] / 0.8, (1 - x[:, 1]) / 0.6) + 0.04).all()


@pytest.mark.parametrize("peclet", [1, 100, 1e4])
def test_a_front_in_1d_is_monotone_and_in_its_place(peclet):
    mesh = box(40, 1)
    ends = [fxpod.Dirichlet(side(mesh, 0, end), end) for end in (0, 1)]
    x, u = state(fxpod.Elliptic(mesh, 1 / peclet, bcs=ends, velocity=lambda x: 1 + 0 * x[0]))
    assert np.diff(u[x[:, 0].argsort()]).min() > -1e-12
    exact = (np.exp(peclet * (x[:, 0] - 1)) - np.exp(-peclet)) / -np.expm1(-peclet)
    assert np.abs(u - exact).max() < (1e-4 if peclet == 1 else 0.1)


def test_a_channel_in_3d_carries_a_leak_out():
    mesh = box(6, 3)
    model = fxpod.Elliptic(
        mesh, 1e-3, bcs=inlets(mesh)[:1], velocity=[2, 0, 0], known=[[0.6, 0.4, 0.45, 3]]
    )
    u = model.sources.function(model.equation.known_state(), "u")
    outlet = ufl.conditional(ufl.SpatialCoordinate(mesh)[0] > 0.999, 2 * u, 0) * ufl.ds(degree=2)
    assert dolfinx.fem.assemble_scalar(dolfinx.fem.form(outlet)) == pytest.approx(3, rel=0.01)


def test_every_form_of_a_velocity_gives_one_state():
    mesh = box(8)
    x = ufl.SpatialCoordinate(mesh)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1, (2,))))
    function.interpolate(lambda x: (1 + x[1], 0 * x[0]))
    forms = [["1 + y", 0], lambda x: (1 + x[1], 0), function, (1 + x[1], lambda x: 0 * x[0])]
    first, *rest = (
        state(fxpod.Elliptic(mesh, 0.2, bcs=inlets(mesh), velocity=form, background=1))[1]
        for form in forms
    )
    assert np.allclose(rest, first, rtol=1e-9) and first.max() > 0.1


def test_no_speed_keeps_the_operator_symmetric():
    assert fxpod.Elliptic(box(4), velocity=np.zeros(2)).equation.definite


def test_the_state_far_from_a_boundary_is_ambient_plus_f_over_c():
    _, u = state(fxpod.Elliptic(box(4), c=4, bcs=[], ambient=20, background=2))
    assert u == pytest.approx(20.5)


def test_a_known_point_gives_greens_function():
    x, u = state(fxpod.Elliptic(box(10, 1), known=[0.33, 2]))
    assert u == pytest.approx(2 * np.minimum(x[:, 0] * 0.67, (1 - x[:, 0]) * 0.33), abs=1e-12)


def test_a_robin_inlet_lets_nothing_diffuse_back_out():
    mesh = box(50, 1)
    inlet = fxpod.Robin(side(mesh, 0, 0), h=2, ambient=5)
    x, u = state(fxpod.Elliptic(mesh, 0.5, bcs=inlet, velocity=[2], known=[0.1, 3]))
    assert u[x.argmax()] == pytest.approx(5 + 3 / 2)


@pytest.mark.parametrize("penalty", [H1, TotalVariation])
def test_a_penalty_that_would_miss_the_balance_is_refused(penalty):
    """With no flow, or one that neither gathers nor spreads, the balance is a constant."""
    still, gathering = (
        fxpod.Elliptic(box(20, 1), bcs=[], velocity=[speed], background=1)
        for speed in (0, "9 * x * (1 - x)")
    )
    check_balance(still.equation, penalty(still.sources))
    with pytest.raises(fxpod.InputError, match=r"must balance.*l2"):
        check_balance(gathering.equation, penalty(gathering.sources))


REFUSED = [
    ({"velocity": [1, 0], "bcs": []}, r"enters at \(0, .*Dirichlet"),
    ({"velocity": [1, 0, 0]}, "3 component.*mesh is 2D"),
    ({"velocity": 1}, "1 component"),
    ({"velocity": lambda x: x[0]}, "a component for each axis"),
    ({"velocity": ["sqrt(x - 0.5)", 0]}, "velocity is nan"),
    ({"ambient": np.inf, "c": 1}, "ambient is inf"),
    ({"known": [[0.5, 1]]}, "a row of x, y and the rate"),
    ({"known": [[0.5, 0.5, np.nan]]}, "must be finite"),
    ({"known": "wells.csv"}, "no table"),
    ({"known": [[2, 0.5, 1]]}, r"known source at \(2, 0.5\) is 1 outside"),
    ({"kind": "wells"}, '"field", "points" or "regions"'),
    ({"count": 2}, 'Set that to "points"'),
    ({"kind": "points", "count": 1.5}, "whole number"),
    ({"kind": "points", "count": 0}, "whole number"),
]


@pytest.mark.parametrize(("arguments", "message"), REFUSED)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(fxpod.InputError, match=message):
        fxpod.Elliptic(box(4), **arguments)


def test_an_inlet_that_nothing_holds_is_refused():
    mesh = box(40, 1)
    ends = [fxpod.Neumann(side(mesh, 0, 0)), fxpod.Dirichlet(side(mesh, 0, 1))]
    fxpod.Elliptic(mesh, 1.0, bcs=ends, velocity=[1])
    with pytest.raises(fxpod.InputError, match="Robin condition whose h"):
        fxpod.Elliptic(mesh, 0.02, bcs=ends, velocity=[1])


def test_what_has_no_effect_or_is_doubtful_is_warned_of():
    mesh = box(4)
    for arguments, message in [
        ({"ambient": 20}, "c is zero everywhere"),
        ({"known": [[0, 0.3, 1]]}, "fixes u"),
        ({"velocity": [1, 0.05], "bcs": inlets(mesh)}, "only grazes"),
    ]:
        with pytest.warns(UserWarning, match=message):
            fxpod.Elliptic(mesh, **arguments)


@pytest.mark.parametrize(
    "extra", [{"velocity": WIND}, {"ambient": 1}, {"known": WELLS}, {"kind": "points"}]
)
def test_the_papers_method_is_refused(extra):
    inversion = fxpod.Inversion(fxpod.Elliptic(box(4), c=1, **extra), layout("random 20"))
    with pytest.raises(fxpod.InputError, match=rf"no `{next(iter(extra))}`.*adaptive"):
        inversion.solve(np.ones(20), method="published")


def in_parallel():
    for peclet, route in ((30, "pseudo-time"), (1e4, "coupled")):
        check_minimiser(peclet, {"route": route})
    states = (
        state(fxpod.Elliptic(box(8, comm=comm), 1e-3, velocity=WIND, background=1))
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    together, alone = (u[np.lexsort(x.round(9).T)] for x, u in states)
    assert together == pytest.approx(alone)
    for arguments, message in REFUSED:
        test_bad_arguments_are_refused(arguments, message)


def test_on_two_ranks():
    on_ranks(2, in_parallel, timeout=240)
