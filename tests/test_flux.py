"""An unknown flux through part of the boundary, against scikit-fem."""

import numpy as np
import pytest
import skfem
from reference import Reference, box, gathered, layout, stacked, tikhonov
from scipy.optimize import lsq_linear
from skfem.helpers import grad
from support import on_ranks
from test_flow import side

import fxpod
from fxpod.stack import MPI, dolfinx, ufl


def flux(x):
    _, y, z = *x, *np.zeros((3 - len(x), *x[0].shape))
    return 1 + np.sin(3 * y) * np.cos(z)


def wall(cells, dimension=2, degree=1):
    """u = 0 at x = 0, with a flux through x = 1. M and K are those of that side."""
    reference = Reference(box(cells, dimension, MPI.COMM_SELF), degree=degree)
    facets = reference.mesh.facets_satisfying(lambda x: np.isclose(x[0], 1))
    basis = skfem.FacetBasis(reference.mesh, reference.basis.elem, facets=facets)
    reference.M = reference.form(lambda u, v, w: u * v, basis)
    reference.K = reference.form(lambda u, v, w: (grad(u) * grad(v))[1:].sum(axis=0), basis)
    reference.fixed = np.flatnonzero(np.isclose(reference.x[0], 0))
    reference.on = np.flatnonzero(np.isclose(reference.x[0], 1))
    return reference


def model_of(mesh, **arguments):
    return fxpod.Elliptic(
        mesh, bcs=fxpod.Dirichlet(side(mesh, 0, 0)), on=side(mesh, 0, 1), **arguments
    )


def sensors(count, dimension=2):
    return layout(f"random {count}", dimension=dimension) * [0.9, 1, 1][:dimension]


def check_minimiser(options, cells=10, dimension=2, degree=1, model=model_of):
    reference, points, lam = wall(cells, dimension, degree), sensors(80, dimension), 1e-5
    readings, on = reference.readings(flux, points, 0.01), reference.on
    F, y = reference.dense(points, readings)
    P = reference.M + (options.get("penalty") == "h1") * 0.1**2 * reference.K
    best, parts = np.zeros(reference.size), (F[:, on], y, P[on][:, on], lam)
    if "bounds" in options:
        best[on] = lsq_linear(*stacked(*parts), options["bounds"], "bvls").x
    else:
        best[on] = tikhonov(*parts)
    inversion = fxpod.Inversion(model(box(cells, dimension), degree=degree), points)
    result = inversion.solve(readings, lam=lam, **options)
    assert reference.distance(result.source, best) < 1e-3
    assert not np.delete(reference.ordered(result.source), on).any()
    assert result.totals["all"].value == pytest.approx((reference.M @ best).sum(), rel=1e-3)


@pytest.mark.parametrize("route", ["sensors", "factored", "pseudo-time", "coupled"])
@pytest.mark.parametrize("penalty", ["l2", "h1"])
def test_the_answer_is_an_independent_minimiser(penalty, route):
    check_minimiser({"penalty": penalty, "route": route})


@pytest.mark.parametrize(("cells", "dimension", "degree"), [(4, 3, 1), (5, 2, 2), (9, 1, 1)])
def test_in_other_spaces(cells, dimension, degree):
    check_minimiser({"penalty": "h1"}, cells, dimension, degree)


def test_with_a_programs_own_form():
    def variational(mesh, degree):
        V = dolfinx.fem.functionspace(mesh, ("Lagrange", degree))
        form = ufl.inner(ufl.grad(ufl.TrialFunction(V)), ufl.grad(ufl.TestFunction(V))) * ufl.dx
        return fxpod.Variational(form, fxpod.Dirichlet(side(mesh, 0, 0)), on=side(mesh, 0, 1))

    check_minimiser({"penalty": "h1"}, model=variational)


def test_one_number_has_no_total_variation():
    with pytest.raises(fxpod.InputError, match=r'one number.*"l2"'):
        fxpod.Inversion(model_of(box(8, 1)), [0.2, 0.5]).solve([1, 2], penalty="tv", lam=1)


def test_with_bounds():
    check_minimiser({"bounds": (1.2, 1.8)})


def test_total_variation_is_that_along_the_side():
    reference, points, lam = wall(8), sensors(80), 2e-5
    readings = reference.readings(lambda x: 1.0 + (x[1] > 0.45), points, 0.01)
    F, y = reference.dense(points, readings)
    on = reference.on[reference.x[1, reference.on].argsort()]
    steps = np.tril(np.ones((9, 9)))  # The first value and the jumps, as rises and falls.
    G, prices = F[:, on] @ np.hstack([steps, -steps]), lam * np.tile(np.arange(9) > 0, 2)
    # With z ≥ 0 a price is linear, and the square of a residual far from zero is linear too.
    offset = 1.0
    found = lsq_linear(
        np.vstack([G, prices / (2 * offset)]), np.r_[y, -offset], (0, np.inf), "bvls", tol=1e-16
    )
    best = np.zeros(reference.size)
    best[on] = steps @ (found.x[:9] - found.x[9:])
    result = fxpod.Inversion(model_of(box(8)), points).solve(readings, lam=lam, penalty="tv")
    assert reference.distance(result.source, best) < 2e-3


@pytest.mark.parametrize("shape", ["tetrahedron", "hexahedron"])
def test_the_variation_and_the_total_on_a_slanted_face(shape):
    mesh = box(2, 3, cell_type=dolfinx.mesh.CellType[shape])
    face, base = side(mesh, 0, 1), side(mesh, 0, 0)
    mesh.geometry.x[:, 0] *= 1 + 0.75 * mesh.geometry.x[:, 1]  # The face's area becomes 1.25.
    sources = fxpod.Elliptic(mesh, bcs=fxpod.Dirichlet(base), on=face).sources
    slopes = sources.slopes(sources.interpolate("y", "f")[None]).reshape(-1, 3)
    assert sources.weights.sum() == pytest.approx(1.25)
    assert np.linalg.norm(slopes, axis=1).sum() == pytest.approx(1.25 * 0.8)


@pytest.mark.parametrize("penalty", ["l2", "h1", "matern"])
@pytest.mark.parametrize(("cells", "dimension"), [(24, 2), (8, 3)])
def test_a_smooth_flux_is_recovered_from_a_finer_mesh(cells, dimension, penalty):
    points, mesh = sensors(200, dimension), box(cells, dimension)
    readings = wall(2 * cells, dimension).readings(flux, points, 0.005)
    lower = dolfinx.mesh.locate_entities(mesh, dimension, lambda x: x[1] < 0.501)
    inversion = fxpod.Inversion(model_of(mesh), points, regions={"lower": lower})
    result = inversion.solve(readings, penalty=penalty, uncertainty=True)
    assert result.error(flux) < 0.1 and not result.warnings
    depth = np.sin(1) if dimension == 3 else 1
    for name, y in (("all", 1), ("lower", 0.5)):
        found = result.totals[name]
        assert found.value == pytest.approx(y + (1 - np.cos(3 * y)) / 3 * depth, rel=0.02)
        assert 0 < found.std < 0.02


def test_the_spread_is_that_of_the_dense_estimator():
    reference, points, lam = wall(8), sensors(40), 1e-5
    F, on = reference.dense(points, np.zeros(40))[0], reference.on
    M = reference.M.toarray()[np.ix_(on, on)]
    R = np.linalg.solve(F[:, on].T @ F[:, on] + lam * M, F[:, on].T) * 0.1 / np.sqrt(40)
    inversion = fxpod.Inversion(model_of(box(8)), points, 0.1)
    result = inversion.solve(points[:, 0], lam=lam, uncertainty=True)
    assert reference.ordered(result.std)[on] == pytest.approx(np.linalg.norm(R, axis=1))
    assert result.totals["all"].std == pytest.approx(np.linalg.norm(M.sum(axis=0) @ R))


def test_a_flux_in_a_fast_flow_beside_a_known_point():
    def channel(cells, **source):
        mesh = box(cells)
        bcs, bed = [fxpod.Dirichlet(side(mesh, 0, 0))], side(mesh, 1, 0)
        bcs += [fxpod.Neumann(bed, source["flux"])] if source else []
        known = {"velocity": [1, 0], "known": [[0.2, 0.7, 0.3]], "on": None if source else bed}
        return fxpod.Elliptic(mesh, 0.01, bcs=bcs, **known)

    points = layout("random 300") * [1, 0.3]
    readings = channel(96, flux="sin(pi*x)^2").observe(points, np.ones(300)).baselines
    readings += 0.02 * np.random.default_rng(0).normal(size=300)
    result = fxpod.Inversion(channel(48), points).solve(readings)
    assert result.error("sin(pi*x)^2") < 0.1


def test_a_flux_balances_a_floating_domain():
    mesh, points = box(8), sensors(40)
    model = fxpod.Elliptic(mesh, bcs=fxpod.Neumann(side(mesh, 0, 0), -2), on=side(mesh, 0, 1))
    result = fxpod.Inversion(model, points).solve(5 + 2 * points[:, 0], lam=1e-4)
    assert result.error(2) < 1e-6 and result.levels == pytest.approx([6])


def test_a_region_cuts_the_part():
    mesh = box(4)
    model = model_of(mesh, region=dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[1] < 0.26))
    x, inside = gathered(model.sources.function(model.sources.inside, "inside"))
    assert sorted(x[inside > 0].round(9).tolist()) == [[1, 0], [1, 0.25]]


def test_bad_parts_are_refused():
    mesh = box(4)
    right, free = side(mesh, 0, 1), {"bcs": fxpod.Dirichlet(side(mesh, 0, 0))}
    middle = dolfinx.mesh.locate_entities(mesh, 1, lambda x: np.isclose(x[0], 0.5))
    for arguments, message in [
        ({"on": right}, "fixed value.*leave that part out"),
        ({"on": np.r_[right, side(mesh, 0, 0)], **free}, "fixed value"),
        ({"on": middle, **free}, "interior facets"),
        ({"on": [], **free}, "holds no facet"),
        ({"on": "xmax", **free}, "on is a str"),
    ]:
        with pytest.raises(fxpod.InputError, match=message):
            fxpod.Elliptic(mesh, **arguments)
    with pytest.raises(fxpod.InputError, match=r"no `on`.*adaptive"):
        fxpod.Inversion(model_of(mesh), sensors(9)).solve(np.ones(9), method="published")


def in_parallel():
    for options in ({"route": "coupled"}, {"penalty": "h1"}, {"bounds": (1.2, 1.8)}):
        check_minimiser(options)
    test_total_variation_is_that_along_the_side()
    test_bad_parts_are_refused()


def test_on_two_ranks():
    on_ranks(2, in_parallel, timeout=240)
