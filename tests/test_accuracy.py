"""The answer is within the tolerance of scikit-fem's minimiser, and says so truthfully."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from reference import Reference, box, bumps, layout, paper_a, star
from support import never_factor

import fxpod
from fxpod import tuning
from fxpod.stack import MPI, dolfinx

LAMBDAS = [1e-4, 1e-6, 1e-8, 1e-10]
LAYOUTS = ["grid 300", "random 3000", "random 300", "half 5000", "clusters 2000", "random 30"]


def slope(x):
    return 1 + x[0]


@cache
def problem(cells, dimension=2, degree=1):
    a = paper_a if dimension > 1 else slope
    mesh = box(cells, dimension)
    return fxpod.Elliptic(mesh, a, 0.5, degree=degree), Reference(mesh, a, 0.5, degree)


def assert_accurate(model, reference, points, readings, lam, sigma=None, **options):
    result = fxpod.Inversion(model, points, sigma).solve(readings, lam=lam, **options)
    exact = reference.minimiser(points, readings, lam, sigma)
    assert result.converged
    assert reference.distance(result.source, exact) <= options.get("tolerance", 1e-3)
    state = reference.state(reference.ordered(result.source))
    assert reference.distance(result.state, state) < 1e-4
    assert np.abs(result.predicted - reference.sensors(points) @ state).max() < 1e-4 * state.max()
    return result


@pytest.mark.parametrize("lam", LAMBDAS)
@pytest.mark.parametrize("sensors", LAYOUTS)
def test_every_layout_in_2d(sensors, lam):
    model, reference = problem(48)
    points = layout(sensors)
    assert_accurate(model, reference, points, reference.readings(star, points, 0.02), lam)


@pytest.mark.parametrize("lam", LAMBDAS)
@pytest.mark.parametrize(
    ("cells", "dimension", "degree", "sensors"),
    [
        (500, 1, 1, "grid 2000"),
        (200, 1, 2, "half 500"),
        (500, 1, 1, "random 30"),
        (20, 2, 2, "random 3000"),
        (10, 3, 1, "grid 25"),
        (10, 3, 1, "clusters 2000"),
        (5, 3, 2, "random 3000"),
    ],
)
def test_other_dimensions_and_degrees(cells, dimension, degree, sensors, lam):
    model, reference = problem(cells, dimension, degree)
    points = layout(sensors, dimension=dimension)
    readings = reference.readings(lambda x: bumps(x, dimension), points, 0.01)
    assert_accurate(model, reference, points, readings, lam)


@pytest.mark.parametrize("tolerance", [1e-1, 1e-2, 1e-5, 1e-7])
def test_other_tolerances(tolerance):
    model, reference = problem(48)
    points = layout("grid 100")
    readings = reference.readings(star, points, 0.02)
    result = assert_accurate(model, reference, points, readings, 1e-7, tolerance=tolerance)
    assert result.route == "pseudo-time"


def test_a_tolerance_below_round_off_is_not_claimed():
    model, reference = problem(48)
    points = layout("random 3000")
    readings = reference.readings(star, points, 0.02)
    result = fxpod.Inversion(model, points).solve(readings, lam=1e-7, tolerance=1e-18)
    assert result.error_estimate >= np.finfo(float).eps
    assert result.converged is False
    assert "short of the tolerance" in result.warnings[0]


@pytest.mark.parametrize("sensors", ["random 3000", "random 30"])
def test_sigma_weights_the_readings(sensors):
    model, reference = problem(48)
    points = layout(sensors)
    sigma = 10 ** np.random.default_rng(1).uniform(-4.5, -3.5, len(points))
    assert_accurate(model, reference, points, reference.readings(star, points, 0.02), 1e-7, sigma)


@pytest.mark.parametrize("optimiser", ["direct", "cg"])
def test_the_full_method(optimiser):
    model, reference = problem(48)
    points = layout("random 300")
    readings = reference.readings(star, points, 0.02)
    result = assert_accurate(
        model, reference, points, readings, 1e-7, method="full", optimiser=optimiser
    )
    assert result.modes == 0


@pytest.mark.parametrize(
    ("sensors", "lam", "route"),
    [
        ("grid 300", 1e-8, "pseudo-time"),
        ("half 5000", 1e-6, "pseudo-time"),
        ("random 300", 1e-10, "coupled"),
    ],
)
def test_iterative_solvers_on_a_larger_mesh(sensors, lam, route):
    model, reference = problem(180)
    points = layout(sensors)
    readings = reference.readings(star, points, 0.02)
    assert assert_accurate(model, reference, points, readings, lam).route == route


@pytest.mark.parametrize("cells", [50, 120, 250])
def test_the_papers_sensors_take_at_most_sixteen_solves(cells):
    mesh, points = box(cells), layout("grid 300")
    _, reference = problem(48)
    model = fxpod.Elliptic(mesh, paper_a, 0.5)
    for source, noise, lam in [(bumps, 0, 6.1054e-10), (star, 0.02, 1.0153e-7)]:
        result = fxpod.Inversion(model, points).solve(
            reference.readings(source, points, noise), lam=lam
        )
        assert result.route == "pseudo-time"
        assert result.converged
        assert result.solves <= 16


@pytest.mark.parametrize("sensors", ["random 3000", "random 30"])
def test_zero_readings_give_a_zero_source(sensors):
    points = layout(sensors)
    for lam in (1e-7, "auto"):
        result = fxpod.Inversion(problem(48)[0], points).solve(np.zeros(len(points)), lam=lam)
        assert result.converged
        assert not result.source.x.array.any()


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize("degree", [1, 2])
def test_the_elements_converge_at_their_rate(cell, degree):
    """A manufactured solution, u = Π sin(πx), read between the nodes."""
    kind = dolfinx.mesh.CellType[cell]
    d = dolfinx.mesh.cell_dim(kind)
    points = layout("random 3000", dimension=d)

    def u(x):
        return np.prod(np.sin(np.pi * x[:d]), axis=0)

    def f(x):
        across = np.prod(np.sin(np.pi * x[1:d]), axis=0)
        return (slope(x) * d * np.pi**2 + x[1]) * u(x) - np.pi * np.cos(np.pi * x[0]) * across

    def error(cells):
        mesh = box(cells, d, MPI.COMM_SELF, cell_type=kind)
        model = fxpod.Elliptic(mesh, slope, lambda x: x[1], degree=degree, background=f)
        baseline = model.observe(points, np.ones(len(points))).baseline
        return np.sqrt(np.mean((baseline - u(points.T)) ** 2))

    coarse = 8 if d == 2 else 8 // degree
    assert np.log2(error(coarse) / error(2 * coarse)) == pytest.approx(degree + 1, abs=0.2)


def test_few_sensors_can_be_interpolated_at_a_vanishing_lambda():
    (model, reference), points = problem(48), layout("random 30")
    readings = reference.readings(star, points)
    result = fxpod.Inversion(model, points).solve(readings, lam=1e-25)
    assert result.converged
    assert result.predicted == pytest.approx(readings, rel=1e-8)


@pytest.mark.parametrize(
    ("sensors", "options", "route"),
    [
        ("grid 14", {}, "pseudo-time"),
        ("random 300", {}, "coupled"),
        ("random 300", {"lam": 1e-10}, "coupled"),  # The sensors are too stiff for the smoother.
        ("random 300", {"method": "full"}, "coupled"),
    ],
)
def test_the_iterative_solvers_in_3d(sensors, options, route, monkeypatch):
    never_factor(monkeypatch)
    monkeypatch.setitem(tuning.FACTOR, 3, [(0, 0)])
    monkeypatch.setattr(tuning, "COARSEST_LEVEL", {3: 50})
    _, reference = problem(13, 3)
    model, points = fxpod.Elliptic(box(13, 3), paper_a, 0.5), layout(sensors, dimension=3)
    readings = reference.readings(lambda x: bumps(x, 3), points, 0.01)
    result = assert_accurate(model, reference, points, readings, **{"lam": 1e-8} | options)
    assert result.route == route and model.equation.solver_is_iterative


@pytest.mark.parametrize("route", ["pseudo-time", "coupled", "multigrid"])
def test_the_error_estimate_is_above_the_true_error_and_near_it(route, monkeypatch):
    (model, reference), ratios = problem(48), []
    if route == "multigrid":
        never_factor(monkeypatch)
    for sensors, lam in product(["grid 100", "random 3000", "half 5000"], [1e-5, 1e-7]):
        points = layout(sensors)
        readings = reference.readings(star, points, 0.02)
        exact = reference.minimiser(points, readings, lam)
        for tolerance in (1e-1, 1e-2, 1e-4):
            inversion = fxpod.Inversion(model, points, tolerance=tolerance)
            options = {"route": route.replace("multigrid", "coupled")}
            inversion.solve(
                readings, lam=4 * lam, **options
            )  # So that the coupled step is inexact.
            result = inversion.solve(readings, lam=lam, **options)
            assert result.error_estimate <= tolerance
            ratios.append(reference.distance(result.source, exact) / result.error_estimate)
    assert max(ratios) < 1.5
    assert 0.03 < np.median(ratios) < 1


@pytest.mark.parametrize("route", ["pseudo-time", "coupled"])
def test_cutting_the_pod_harder_changes_the_answer(route, monkeypatch):
    (model, reference), points = problem(48), layout("random 3000")
    readings = reference.readings(star, points, 0.02)
    kept = fxpod.Inversion(model, points).solve(readings, route=route)
    monkeypatch.setattr("fxpod.reduction.growth.rank_for", lambda values, error: 1)
    cut = fxpod.Inversion(model, points).solve(readings, route=route)
    exact = reference.minimiser(points, readings, kept.lam)
    assert (cut.modes, cut.lam) == (1, kept.lam) and kept.modes > 1
    before, after = (reference.distance(result.source, exact) for result in (kept, cut))
    assert before < 1e-3 and 2 * before < after <= cut.error_estimate


@pytest.mark.parametrize("route", ["pseudo-time", "coupled"])
def test_an_answer_survives_the_cuts_that_its_probes_force(route, monkeypatch):
    monkeypatch.setattr(tuning, "CAPACITY", (40, 40))
    (model, reference), points = problem(48), layout("random 1000")
    readings = reference.readings(star, points, 0.002)
    result = fxpod.Inversion(model, points).solve(readings, route=route)
    assert (
        reference.distance(result.source, reference.minimiser(points, readings, result.lam)) < 1e-3
    )
