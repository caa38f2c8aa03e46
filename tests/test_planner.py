"""Every route gives the same minimiser, can be forced, and says why it was taken."""

import re
from functools import cache

import numpy as np
import pytest
import scipy.optimize
from reference import Reference, box, bumps, layout, stacked
from support import ROOT, call, on_ranks, results

import fxpod
from fxpod import limits
from fxpod.stack import MPI

LINEAR = ["sensors", "factored", "pseudo-time", "coupled"]
LAMBDA = 1e-7


@cache
def plate(sensors=600):
    mesh, points = box(14), layout(f"random {sensors}")
    reference = Reference(box(14, comm=MPI.COMM_SELF))
    return fxpod.Elliptic(mesh), reference, points, reference.readings(bumps, points, 0.01)


def assert_forced(result, route):
    assert result.route == route and result.converged
    assert "`route` asked for it" in result.route_reason


@pytest.mark.parametrize("method", ["solve", "solve_many"])
def test_one_inversion_takes_each_route_in_turn(method):
    model, reference, points, readings = plate()
    inversion = fxpod.Inversion(model, points, lam=LAMBDA)
    exact = reference.minimiser(points, readings, LAMBDA)
    for route in [*LINEAR, *LINEAR[-2::-1]]:
        if method == "solve":
            result = inversion.solve(readings, route=route)
        else:
            result = next(inversion.solve_many(np.column_stack([readings] * 2), route=route))
        assert_forced(result, route)
        assert reference.distance(result.source, exact) < 1e-3
    assert "asked" not in inversion.solve(readings).route_reason


def test_on_two_ranks():
    on_ranks(2, test_one_inversion_takes_each_route_in_turn, "solve")


@pytest.mark.parametrize("route", LINEAR)
def test_a_kernel_takes_each_route(route):
    mesh, points = box(60, 1), np.linspace(0, 1, 80)
    model = fxpod.Fredholm(mesh, lambda s, x: np.exp(-abs(s[0] - x[0]) / 0.2))
    inversion, readings = fxpod.Inversion(model, points, lam=1e-5), np.sin(3 * points)
    unreduced = inversion.solve(readings, method="full", tolerance=1e-6)
    result = inversion.solve(readings, route=route)
    assert_forced(result, route)
    assert result.error(unreduced.source) < 1e-3


@pytest.mark.parametrize("route", ["active-set", "central-path"])
def test_bounds_take_each_route(route):
    model, reference, points, readings = plate()
    problem = stacked(*reference.dense(points, readings), reference.M, LAMBDA)
    exact = scipy.optimize.nnls(*problem)[0]
    result = fxpod.Inversion(model, points, lam=LAMBDA, bounds=(0, None)).solve(
        readings, route=route
    )
    assert_forced(result, route)
    assert reference.distance(result.source, exact) < 1e-3


def test_the_rule_for_lambda_hardly_depends_on_the_route():
    model, _, points, readings = plate()
    chosen = [fxpod.Inversion(model, points).solve(readings, route=route).lam for route in LINEAR]
    assert max(chosen) < 2 * min(chosen)


@pytest.mark.parametrize(
    ("sensors", "options", "route", "reason"),
    [
        (20, {}, "sensors", "each of 20 sensors"),
        (3000, {}, "pseudo-time", "3,000 sensors.*heat steps"),
        (3000, {"penalty": "h1"}, "coupled", "L² penalty"),
        (20, {"bounds": (0, None)}, "active-set", "bounds"),
        (20, {"penalty": "tv"}, "central-path", "not smooth"),
        (20, {"method": "full"}, "coupled", '"full"'),
    ],
)
def test_the_planner_gives_its_own_reason(sensors, options, route, reason):
    model, _, points, readings = plate(sensors)
    result = fxpod.Inversion(model, points, lam=1e-6).solve(readings, **options)
    assert result.route == route
    assert re.search(reason, result.route_reason)


@pytest.mark.parametrize(
    ("route", "options", "message"),
    [
        ("quickest", {}, "quickest"),
        (3, {}, "route"),
        ("active-set", {}, '"active-set" does not serve.*"sensors"'),
        ("central-path", {"bounds": (None, None)}, "does not serve"),
        ("sensors", {"bounds": (0, None)}, 'does not serve.*"active-set"'),
        ("active-set", {"penalty": "tv"}, 'to "auto" or "central-path"'),
        ("coupled", {"method": "published"}, 'to "auto"[.]'),
        ("sensors", {"method": "full"}, 'to "auto"[.]'),
    ],
)
def test_a_route_that_does_not_serve_is_refused(route, options, message):
    model, _, points, readings = plate(20)
    with pytest.raises(fxpod.InputError, match=message):
        fxpod.Inversion(model, points).solve(readings, route=route, **options)


@pytest.mark.parametrize("route", ["sensors", "factored"])
def test_a_route_that_does_not_fit_is_refused(route, monkeypatch):
    model, _, points, readings = plate()
    monkeypatch.setattr(limits, "MODES", 200)
    inversion = fxpod.Inversion(model, points, lam=LAMBDA)
    with pytest.raises(fxpod.InputError, match="would keep"):
        inversion.solve(readings, route=route)
    assert inversion.solve(readings).converged


def test_a_case_forces_a_route_in_its_own_words(tmp_path):
    case = ROOT / "demos" / "rod" / "case.toml"
    words = "solve", case, "-o", tmp_path, "--no-plots", "--set", "solve.lambda=1e-10", "--set"
    words += "solve.penalty=tv", "--set"
    refused = call(*words, "solve.route=sensors")
    assert refused.returncode == 2 and "Set solve.route to" in refused.stderr
    assert call(*words, "solve.route=central-path").returncode == 0
    assert "asked for it" in results(tmp_path)[0]["route_reason"]
