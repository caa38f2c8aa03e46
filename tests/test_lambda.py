"""The rules for λ, against their dense definitions and against the best λ."""

from functools import cache

import numpy as np
import pytest
import scipy.linalg
from reference import Reference, box, bumps, gathered, layout, star
from support import never_factor

import fxpod

GRID = np.logspace(-13, -2, 1101)


def wave(x):
    return np.sin(2 * np.pi * x[0]) * np.sin(np.pi * x[1])


@cache
def fine():
    return Reference(box(100))


class Dense:
    """The minimiser for all λ at once, from an SVD."""

    def __init__(self, mesh, points):
        self.reference = reference = Reference(mesh)
        self.root = scipy.linalg.cholesky(reference.M.toarray())
        F = reference.dense(points, np.zeros(len(points)))[0]
        scaled = scipy.linalg.solve_triangular(self.root, F.T, trans="T").T
        self.U, self.s, self.Vt = np.linalg.svd(scaled, full_matrices=False)
        self.filters = self.s**2 / (self.s**2 + GRID[:, None])
        self.count = len(points)

    def curves(self, readings):
        y = readings / np.sqrt(self.count)
        beta = y @ self.U
        misfit = np.sqrt(np.sum((y - self.U @ beta) ** 2) + (1 - self.filters) ** 2 @ beta**2)
        return misfit, self.s * beta / (self.s**2 + GRID[:, None])

    def errors(self, readings, source):
        exact = self.root @ source(self.reference.x)
        seen = self.Vt @ exact
        unseen = max(exact @ exact - seen @ seen, 0)
        return np.sqrt(((self.curves(readings)[1] - seen) ** 2).sum(axis=1) + unseen)


@cache
def setting(sensors):
    mesh, points = box(36), layout(sensors)
    return fxpod.Elliptic(mesh), points, Dense(mesh, points)


@pytest.mark.parametrize("sensors", ["random 40", "random 300", "clusters 1000", "random 3000"])
def test_auto_is_close_to_the_best_lambda(sensors):
    model, points, dense = setting(sensors)
    inversion, ratios = fxpod.Inversion(model, points), []
    for source in (bumps, star, wave):
        for seed, noise in enumerate([0.005, 0.02, 0.05] * 2):
            readings = fine().readings(source, points, noise, seed)
            found = dense.reference.ordered(inversion.solve(readings).source)
            error = dense.reference.norm(found - source(dense.reference.x))
            ratios.append(error / dense.errors(readings, source).min())
    assert np.median(ratios) <= 1.1
    assert max(ratios) <= 2.5


@pytest.mark.parametrize("method", ["adaptive", "full"])
@pytest.mark.parametrize("sensors", ["random 300", "random 3000"])
@pytest.mark.parametrize("rule", ["gcv", "discrepancy", "self-consistent", "lcurve"])
def test_each_rule_matches_its_definition(rule, sensors, method):
    model, points, dense = setting(sensors)
    readings, n = fine().readings(star, points, 0.02), len(points)
    sigma = 0.02 * fine().state(star(fine().x)).max()
    misfit, coefficients = dense.curves(readings)
    norm, freedom = np.linalg.norm(coefficients, axis=1), dense.filters.sum(axis=1)
    dx, dy = np.gradient(np.log([misfit, norm]), axis=1)
    bend = (dx * np.gradient(dy) - dy * np.gradient(dx)) / np.hypot(dx, dy) ** 3
    score = {
        "gcv": misfit / (n - freedom),
        "discrepancy": np.abs(misfit - sigma),
        "self-consistent": np.abs(np.log(GRID**0.75 * np.sqrt(n) * norm / misfit)),
        "lcurve": -bend,
    }[rule]
    expected = GRID[np.argmin(np.where((GRID > 1e-9) & (GRID < 1e-4), score, np.inf))]
    result = fxpod.Inversion(model, points, sigma).solve(readings, lam=rule, method=method)
    # A root is sharp. A minimum is flat, and its trace is estimated; a coarse L-curve is blunt.
    factor = 1.03 if rule in ("discrepancy", "self-consistent") else 3 if rule == "lcurve" else 1.6
    assert 1 / factor < result.lam / expected < factor
    assert not [warning for warning in result.warnings if "range" in warning]
    if rule == "gcv":
        assert result.degrees_of_freedom == pytest.approx(
            np.interp(result.lam, GRID, freedom), 0.15
        )
        assert result.noise_estimate == pytest.approx(sigma, rel=0.1)


@pytest.mark.parametrize(
    "options",
    [{}, {"lam": "self-consistent"}, {"penalty": "h1"}, {"penalty": "tv"}, {"bounds": (0, None)}],
)
@pytest.mark.parametrize("sensors", ["random 100", "random 2000"])
@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_a_change_of_length_unit_changes_only_the_units(unit, sensors, options):
    points = layout(sensors)
    readings = fine().readings(star, points, 0.02)
    one, other = (
        fxpod.Inversion(fxpod.Elliptic(box(16, size=size)), size * points).solve(
            readings, **options
        )
        for size in (1.0, unit)
    )
    power = 1 if options.get("penalty") == "tv" else 2
    # Round-off may tip λ to the next value to which it is rounded.
    step = 1.8 if power == 1 else 1.35
    assert 1 / step < other.lam / (one.lam * unit**power) < step
    given = options | {"lam": other.lam / unit**power}
    one = fxpod.Inversion(fxpod.Elliptic(box(16)), points).solve(readings, **given)
    f, g = (gathered(result.source)[1] for result in (one, other))
    assert np.linalg.norm(unit**2 * g - f) < 2e-3 * np.linalg.norm(f)


@pytest.mark.parametrize("sensors", ["random 300", "random 3000"])
@pytest.mark.parametrize(
    ("rule", "sigma", "end"), [("discrepancy", 1.0, "upper"), ("self-consistent", None, "end")]
)
def test_a_rule_with_no_root_says_so(sensors, rule, sigma, end):
    model, points, _ = setting(sensors)
    noise = 1e-3 * np.random.default_rng(0).normal(size=len(points))
    result = fxpod.Inversion(model, points, sigma).solve(noise, lam=rule)
    assert f"{end} " in result.warnings[0]
    assert "range searched" in result.warnings[0]


def test_readings_that_the_mesh_fits_exactly_end_at_the_edge_and_say_so():
    mesh, points = box(8), layout("random 1000")
    readings = Reference(mesh).readings(wave, points)
    result = fxpod.Inversion(fxpod.Elliptic(mesh), points).solve(readings)
    assert "lower end" in result.warnings[0]
    assert result.error(wave) < 1e-3


def test_a_straight_l_curve_has_no_corner():
    result = fxpod.Inversion(fxpod.Elliptic(box(8)), [[0.5, 0.5]]).solve([1.0], lam="lcurve")
    assert "no corner" in result.warnings[0]


@pytest.mark.parametrize(
    ("sensors", "options"), [("half 5000", {}), ("random 300", {"method": "full"})]
)
def test_extreme_units_do_not_upset_multigrid(sensors, options, monkeypatch):
    never_factor(monkeypatch)
    points = layout(sensors)
    readings = fine().readings(star, points, 0.02)
    one, other = (
        fxpod.Inversion(fxpod.Elliptic(box(180, size=size), a), size * points).solve(
            unit * readings, lam=1e-6 * size**2 / a**2, **options
        )
        for size, a, unit in [(1.0, 1.0, 1.0), (1e-6, 1e-18, 1e-12)]
    )
    f, g = (gathered(result.source)[1] for result in (one, other))
    assert other.route == one.route and other.solves <= one.solves + 4
    assert np.linalg.norm(1e18 * g - f) < 1e-3 * np.linalg.norm(f)


@pytest.mark.parametrize("sensors", ["random 60", "random 600"])
@pytest.mark.parametrize("options", [{}, {"bounds": (0, None)}])
def test_repeating_the_readings_does_not_change_the_choice(sensors, options):
    model, points = fxpod.Elliptic(box(20)), layout(sensors)
    readings = fine().readings(bumps, points, 0.02)
    once = fxpod.Inversion(model, points).solve(readings, **options)
    jitter = np.outer([1e-6, 0, -1e-6], np.ones(len(points)))
    thrice = fxpod.Inversion(model, np.tile(points, (3, 1))).solve(
        (readings + jitter).ravel(), **options
    )
    assert thrice.error(bumps) == pytest.approx(once.error(bumps), rel=0.1)
    predicted = thrice.predicted.reshape(3, -1)
    assert np.ptp(predicted, axis=0).max() < 1e-12


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("rule", ["auto", "gcv"])
def test_a_few_readings_cannot_choose_lambda_and_say_so(count, rule):
    points = layout(f"random {count}")
    inversion = fxpod.Inversion(fxpod.Elliptic(box(20)), points)
    result = inversion.solve(fine().readings(bumps, points, 0.01), lam=rule)
    assert any("is a guess" in warning for warning in result.warnings)
    assert "λ is a guess" in result.doubts


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_source_is_no_corner_of_total_variation(seed):
    points = layout("random 500", seed)
    inversion = fxpod.Inversion(fxpod.Elliptic(box(14)), points, penalty="tv")
    result = inversion.solve(fine().readings(wave, points, 0.01, seed), lam="lcurve")
    assert result.error(wave) < 0.5
