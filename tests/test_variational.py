"""A user's own form gives the minimiser that scikit-fem's matrices give."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
import skfem
from reference import Reference, box, bumps, layout, stacked
from skfem.helpers import dot, grad
from support import never_factor, on_ranks

import fxpod
from fxpod import tuning
from fxpod.fem.coefficients import exterior_facets, facet_dofs
from fxpod.stack import MPI, dolfinx, ufl

ROUTES = ["sensors", "factored", "pseudo-time", "coupled"]
LAMBDA = 1e-7


class Flow:
    """−∇·(a∇u) + b·∇u + cu = f + heating on the unit cube, in fxpod and in scikit-fem.

    Args:
        wind: b.
        wall: u on the boundary, or None for the form's natural condition.
        conservative: Whether the convection is integrated by parts, so that no flux leaves.
        a: The diagonal of the diffusion tensor, or one number for all of it.
    """

    def __init__(
        self,
        wind=(20.0, 8.0),
        c=0.0,
        wall=0.0,
        heating=0.0,
        cells=12,
        degree=1,
        conservative=False,
        a=1.0,
    ):
        d = len(wind)
        mesh, b, a = box(cells, d), np.array(wind, dtype=float), a * np.ones(d)
        self.V = V = dolfinx.fem.functionspace(mesh, ("Lagrange", degree))
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        # Constants, so that few forms are compiled.
        A, B, C, Q = (dolfinx.fem.Constant(mesh, k) for k in (np.diag(a), b, c, heating))
        carried = -u * ufl.dot(B, ufl.grad(v)) if conservative else ufl.dot(B, ufl.grad(u)) * v
        self.form = (ufl.dot(A * ufl.grad(u), ufl.grad(v)) + carried + C * u * v) * ufl.dx
        self.load, self.bcs = Q * v * ufl.dx, []

        self.reference = r = Reference(box(cells, d, MPI.COMM_SELF), degree=degree)
        a, b = a[:, None, None], b[:, None, None]
        r.A = r.form(lambda u, v, w: dot(a * grad(u), grad(v)) + c * u * v)
        convection = r.form(lambda u, v, w: dot(b, grad(u)) * v)
        r.A += -convection.T if conservative else convection
        r.load = r.M @ np.full(r.size, heating)
        if wall is None:
            r.fixed = np.zeros(0, dtype=int)
        else:
            g = dolfinx.fem.Function(V)
            g.interpolate(lambda x: wall * (1 + x[0]))
            self.bcs = [dolfinx.fem.dirichletbc(g, facet_dofs(V, exterior_facets(mesh)))]
            r.values[r.fixed] = wall * (1 + r.x[0, r.fixed])
        self.model = fxpod.Variational(self.form, bcs=self.bcs, load=self.load)

    def data(self, sensors=300):
        r = self.reference
        points = layout(f"random {sensors}", dimension=r.dimension)
        if len(r.fixed):
            return points, r.readings(lambda x: 50 * bumps(x, r.dimension), points, 0.01)
        return points, 3 + np.cos(np.pi * points).prod(axis=1) / 10

    def check(self, sensors=300, P=None, lam=LAMBDA, **options):
        r, (points, readings) = self.reference, self.data(sensors)
        result = fxpod.Inversion(self.model, points).solve(readings, lam=lam, **options)
        f, u = constrained_minimiser(r, points, readings, lam * (r.M if P is None else P))
        assert result.converged
        assert r.distance(result.source, f) <= 1e-3
        assert r.distance(result.state, u) <= 1e-3
        assert np.abs(result.predicted - r.sensors(points) @ u).max() <= 1e-3 * np.abs(u).max()
        return result


def constrained_minimiser(r, points, readings, P):
    """The least mean |Bu − d|² + fᵀPf with A u = M f + load, which needs no inverse of A."""
    B, free, n = r.sensors(points), r.free, len(points)
    A, M, seen = r.A[free][:, free], r.M[free], B[:, free]
    system = sp.block_array([[seen.T @ seen / n, None, A.T], [None, P, -M.T], [A, -M, None]])
    misfit, load = seen.T @ (readings - B @ r.values) / n, (r.load - r.A @ r.values)[free]
    right, factor = np.concatenate([misfit, np.zeros(r.size), load]), sp.linalg.splu(system.tocsc())
    x = factor.solve(right)
    x += factor.solve(right - system @ x)
    u = r.values.copy()
    u[free] = x[: len(free)]
    return x[len(free) : len(free) + r.size], u


def multigrid_everywhere(patch):
    never_factor(patch)
    patch.setattr(tuning, "FACTOR", {2: [(0, 0)], 3: [(0, 0)]})
    patch.setattr(tuning, "COARSEST_LEVEL", {1: 100, 2: 100, 3: 100})


@pytest.mark.parametrize("lam", [1e-5, 1e-9])
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("wind", [(20, 8), (150, -60)])
def test_convection_on_every_route(wind, route, lam):
    assert Flow(wind, wall=0.1, heating=5.0).check(route=route, lam=lam).route == route


@pytest.mark.parametrize("route", ROUTES)
def test_the_h1_penalty(route):
    flow = Flow(wall=0.1)
    flow.check(P=flow.reference.M + 0.04 * flow.reference.K, penalty="h1", length=0.2, route=route)


@pytest.mark.parametrize(
    ("wind", "cells", "degree"), [((20, 8), 8, 2), ((30,), 100, 1), ((10, 5, -5), 6, 1)]
)
@pytest.mark.parametrize("route", ["auto", "coupled"])
def test_other_degrees_and_dimensions(wind, cells, degree, route):
    Flow(wind, wall=0.1, heating=5.0, cells=cells, degree=degree).check(route=route)


def test_the_full_method():
    Flow(wall=0.1).check(method="full")


@pytest.mark.parametrize("route", ["active-set", "central-path"])
def test_bounds(route):
    flow = Flow(wall=0.1, heating=5.0)
    r, (points, readings) = flow.reference, flow.data()
    problem = stacked(*r.dense(points, readings), r.M, LAMBDA)
    exact = scipy.optimize.lsq_linear(*problem, (0, 30), method="bvls", tol=1e-14).x
    assert exact.min() == 0 and exact.max() == 30
    inversion = fxpod.Inversion(flow.model, points, lam=LAMBDA, bounds=(0, 30))
    assert r.distance(inversion.solve(readings, route=route).source, exact) <= 1e-3


@pytest.mark.parametrize(("route", "within"), [("sensors", 1e-3), ("coupled", 0.15)])
def test_uncertainty(route, within):
    flow = Flow()
    r, (points, readings) = flow.reference, flow.data()
    F = r.dense(points, readings)[0]
    gain = np.linalg.solve(F.T @ F + LAMBDA * r.M, F.T) * 0.01 / np.sqrt(len(points))
    inversion = fxpod.Inversion(flow.model, points, 0.01, lam=LAMBDA, uncertainty=True)
    result = inversion.solve(readings, route=route)
    assert r.distance(result.std, np.linalg.norm(gain, axis=1)) < within


def test_the_automatic_lambda_is_near_the_best():
    flow = Flow(cells=20)
    r, (points, readings) = flow.reference, flow.data(1000)
    truth = 50 * bumps(r.x)
    found = [constrained_minimiser(r, points, readings, 10.0**-k * r.M)[0] for k in range(5, 11)]
    best = min(r.norm(f - truth) for f in found) / r.norm(truth)
    result = fxpod.Inversion(flow.model, points).solve(readings)
    assert r.distance(result.source, truth) < 1.5 * best


@pytest.mark.parametrize("route", ROUTES)
def test_a_symmetric_form_is_elliptic(route):
    flow = Flow((0, 0), c=3.0, wall=0.1, heating=5.0, a=2.0)
    elliptic = fxpod.Elliptic(flow.V, 2.0, 3.0, flow.bcs, background=5.0)
    points, readings = flow.data()
    theirs = fxpod.Inversion(elliptic, points).solve(readings, lam=LAMBDA, route=route)
    assert flow.check(route=route).error(theirs.source) < 1e-3
    assert flow.model.equation.definite


INDEFINITE = {
    "helmholtz": {"c": -70.0},
    "helmholtz with no wall": {"c": -15.0, "wall": None},
    "negative": {"a": -1.0},
    "hyperbolic": {"a": np.array([1.0, -0.37])},
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("name", INDEFINITE)
def test_an_indefinite_form(name, route):
    flow = Flow((0, 0), **INDEFINITE[name])
    flow.check(route=route)
    assert not flow.model.equation.definite


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("wind", [(3, 1), (-25, 0), (25, 0)])
@pytest.mark.parametrize("conservative", [False, True])
def test_a_flow_that_leaves_the_level_free(conservative, wind, route):
    flow = Flow(wind, wall=None, heating=2.0, conservative=conservative, cells=14)
    assert len(flow.check(route=route).levels) == 1


@pytest.mark.parametrize("penalty", ["h1", "tv"])
def test_a_penalty_that_would_balance_the_load_otherwise_is_refused(penalty):
    flow = Flow((3, 1), wall=None, heating=2.0)
    points, readings = flow.data()
    with pytest.raises(fxpod.InputError, match=f'fix the level of u.*"{penalty}" would leave'):
        fxpod.Inversion(flow.model, points).solve(readings, penalty=penalty, lam=1e-4)


def test_the_h1_penalty_with_a_free_level():
    flow = Flow((3, 1), wall=None, heating=2.0, conservative=True)
    P = flow.reference.M + 0.04 * flow.reference.K
    flow.check(P=P, penalty="h1", length=0.2, lam=1e-4)


@pytest.mark.parametrize("route", ["sensors", "pseudo-time", "coupled"])
@pytest.mark.parametrize(
    "flow",
    [
        {"cells": 32, "wall": 0.1},
        {"wind": (10, 5, -5), "cells": 8},
        {"wind": (3, 1), "cells": 24, "wall": None},
        {"wind": (0, 0), "cells": 24, "c": -30.0},
    ],
    ids=["2D", "3D", "floating", "helmholtz"],
)
def test_the_iterative_solvers(flow, route, monkeypatch):
    multigrid_everywhere(monkeypatch)
    flow = Flow(**flow)
    flow.check(40 if route == "sensors" else 1500, route=route)
    assert flow.model.equation.solver.ksp.getPC().getType() == "gamg"


def test_a_factor_takes_over_where_multigrid_fails(monkeypatch):
    monkeypatch.setitem(tuning.FACTOR, 2, [(0, 0)])
    flow = Flow((0, 0), cells=40, c=-3000.0)
    flow.check(40)
    assert flow.model.equation.solver.ksp.getType() == "preonly"


def test_fxpods_own_conditions_add_to_the_form():
    flow = Flow(wall=None)
    r, facets = flow.reference, exterior_facets(flow.V.mesh)
    edge = r.form(lambda u, v, w: u * v, skfem.FacetBasis(r.mesh, r.basis.elem))
    r.A, r.load = r.A + 4 * edge, edge @ np.full(r.size, 4 * 3.0)
    flow.model = fxpod.Variational(flow.form, fxpod.Robin(facets, 4.0, 3.0))
    flow.check()


def test_a_residual_with_no_load_may_be_split():
    flow = Flow()
    flow.model = fxpod.Variational(ufl.lhs(flow.form), flow.bcs, ufl.rhs(flow.form))
    flow.check()


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_of_the_form_does_not_matter(unit):
    flow = Flow()
    points, readings = flow.data()
    scaled = fxpod.Variational(dolfinx.fem.Constant(flow.V.mesh, unit) * flow.form, flow.bcs)
    result = fxpod.Inversion(scaled, points).solve(
        readings / unit, lam=LAMBDA / unit**2, route="coupled"
    )
    assert result.error(flow.check().source) < 2e-3


def bad_arguments():
    flow = Flow(cells=4)
    V, form, bcs, mesh, dx = flow.V, flow.form, flow.bcs, flow.V.mesh, ufl.dx
    u, v, zero = ufl.TrialFunction(V), ufl.TestFunction(V), dolfinx.fem.Constant(mesh, 0.0)
    other = dolfinx.fem.functionspace(mesh, ("Lagrange", 2))
    foreign = dolfinx.fem.Function(dolfinx.fem.functionspace(box(3), ("Lagrange", 1)))
    left = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] < 0.6)
    half = ufl.Measure("dx", mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, 2, left, 1))(1)

    def mass(*element):
        W = dolfinx.fem.functionspace(mesh, element)
        return ufl.inner(ufl.TrialFunction(W), ufl.TestFunction(W)) * dx

    return [
        ("form is a .*measure", u * v),
        ("form is a .*before dolfinx.fem.form", dolfinx.fem.form(form)),
        ("form is a Equation", form == flow.load),
        ("form has 1 argument", flow.load),
        ("ufl.lhs", form - flow.load),
        ("bilinear", u * u * v * dx),
        ("another space", ufl.TrialFunction(other) * v * dx),
        ("form .*another mesh", foreign * u * v * dx(mesh)),
        ("scalar Lagrange", mass("Lagrange", 3)),
        ("scalar Lagrange", mass("DG", 1)),
        ("scalar Lagrange", mass("Lagrange", 1, (2,))),
        ("form is not finite", u * v / zero * dx),
        ("no diagonal", zero * u * v * dx),
        ("no diagonal", u.dx(0) * v * dx - v.dx(0) * u * dx),
        ("form .*every cell", u * v * half),
        ("form .*every cell", u * v * ufl.ds),
        ("load has 2 argument", form, bcs, form),
        ("load is a float", form, bcs, 1.0),
        ("load .*another space", form, bcs, ufl.TestFunction(other) * dx),
        ("load is not finite", form, bcs, v / zero * dx),
        (r"bcs\[0\] is a float", form, [0.0]),
        (r"bcs\[0\] belongs to another", form, Flow(cells=3).bcs),
    ]


def test_bad_arguments_are_named():
    for message, *arguments in bad_arguments():
        with pytest.raises(fxpod.InputError, match=message):
            fxpod.Variational(*arguments)


def test_a_resonance_is_refused():
    h = 1 / 10  # The least eigenvalue of linear elements on an interval, in closed form.
    least = 6 / h**2 * (1 - np.cos(np.pi * h)) / (2 + np.cos(np.pi * h))
    with pytest.raises(fxpod.InputError, match="singular"):
        Flow((0,), c=-least, cells=10)
    Flow((0,), c=-least * 1.001, cells=10).check()


def test_the_published_method_refuses_a_flow():
    with pytest.raises(fxpod.InputError, match="symmetric"):
        Flow().check(method="published")


def test_a_learned_prior_finds_the_source_better_than_l2():
    flow = Flow(wind=(5.0, 2.0), cells=16)
    points, readings = flow.data(150)
    inversion = fxpod.Inversion(flow.model, points)
    plain, learned = (inversion.solve(readings, penalty=name) for name in ("l2", "auto"))
    errors = [result.error(lambda x: 50 * bumps(x, 2)) for result in (plain, learned)]
    assert learned.prior and errors[1] < 0.8 * errors[0]


def on_this_rank():
    for route in ROUTES:
        test_convection_on_every_route((20, 8), route, 1e-9)
    test_a_flow_that_leaves_the_level_free(True, (3, 1), "pseudo-time")
    test_a_flow_that_leaves_the_level_free(False, (3, 1), "coupled")
    test_an_indefinite_form("helmholtz", "coupled")
    test_an_indefinite_form("hyperbolic", "sensors")
    test_the_h1_penalty("coupled")
    test_other_degrees_and_dimensions((20, 8), 8, 2, "coupled")
    test_bounds("active-set")
    test_uncertainty("sensors", 1e-3)
    test_bad_arguments_are_named()
    for route in ("pseudo-time", "coupled"):
        with pytest.MonkeyPatch.context() as patch:
            test_the_iterative_solvers({"cells": 32, "wall": 0.1}, route, patch)


def test_on_two_ranks():
    on_ranks(2, on_this_rank)
