"""Standard deviations, resolution, diagnostics, and many data sets."""

import dataclasses
from functools import cache

import numpy as np
import pytest
from reference import Reference, box, bumps, layout, star

import fxpod
from fxpod.stack import dolfinx

SIGMA = 1e-4


@cache
def setting():
    mesh = box(20)
    return mesh, fxpod.Elliptic(mesh), Reference(mesh)


def noisy(points, count=1, seed=0):
    clean = setting()[2].readings(bumps, points)
    return (clean + SIGMA * np.random.default_rng(seed).normal(size=(count, len(points)))).T


@pytest.mark.parametrize("options", [{}, {"method": "full"}, {"penalty": "h1", "length": 0.05}])
@pytest.mark.parametrize("sensors", ["random 100", "random 2000"])
def test_std_matches_the_dense_formula(sensors, options):
    (mesh, model, reference), points = setting(), layout(sensors)
    sigma = SIGMA * np.random.default_rng(1).uniform(0.5, 2, len(points))
    left = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] < 0.51)
    inversion = fxpod.Inversion(model, points, sigma, regions={"left": left})
    result = inversion.solve(noisy(points)[:, 0], lam=1e-7, uncertainty=True, **options)

    root = 1 / sigma / np.sqrt(np.mean(sigma**-2))
    F = root[:, None] * reference.dense(points, sigma)[0]
    P = (reference.M + options.get("length", 0) ** 2 * reference.K).toarray()
    response = np.linalg.solve(F.T @ F + 1e-7 * P, F.T) * (root * sigma / np.sqrt(len(points)))
    ratio = reference.ordered(result.std) / np.maximum(np.linalg.norm(response, axis=1), 1e-300)
    assert np.median(np.abs(ratio[reference.free] - 1)) < 0.1
    ones = np.ones(reference.size)
    halved = reference.form(lambda u, v, w: (w.x[0] < 0.5) * u * v)
    for name, M in (("all", reference.M), ("left", halved)):
        total = result.totals[name]
        assert total.value == pytest.approx(ones @ M @ reference.ordered(result.source))
        assert total.std == pytest.approx(np.linalg.norm(ones @ M @ response), rel=0.2)
        assert total.interval == pytest.approx(
            (total.value - 1.96 * total.std, total.value + 1.96 * total.std)
        )


def test_std_matches_the_spread_over_repeated_noise():
    (_, model, reference), points = setting(), layout("random 600")
    inversion, sets = fxpod.Inversion(model, points, lam=1e-6), noisy(points, 100)
    spread = np.std([reference.ordered(r.source) for r in inversion.solve_many(sets)], axis=0)
    std = reference.ordered(inversion.solve(sets[:, 0], uncertainty=True).std)
    assert np.median(std[reference.free] / spread[reference.free]) == pytest.approx(1, abs=0.1)


def test_resolution_is_the_height_at_which_a_bump_comes_back():
    (_, model, reference), points = setting(), layout("half 1500")
    result = fxpod.Inversion(model, points).solve(noisy(points)[:, 0], lam=1e-6, uncertainty=True)
    F, M, x = reference.dense(points, points[:, 0])[0], reference.M.toarray(), reference.x
    bump = np.exp(-((x[:, :, None] - x[:, None]) ** 2).sum(axis=0) / (2 * result._width**2))
    expected = np.diag(np.linalg.solve(F.T @ F + 1e-6 * M, F.T @ F @ bump))
    found = reference.ordered(result.resolution)
    assert np.abs(found - expected).max() < 0.1
    assert np.median(found[x[0] > 0.7]) < 0.1 < 0.5 < np.median(found[(x[0] > 0.1) & (x[0] < 0.4)])


def test_uncertainty_of_a_kernel():
    s, x = np.linspace(0, 1, 50), np.linspace(0, 1, 31)
    q = np.full(31, 1 / 30) * np.r_[0.5, np.ones(29), 0.5]
    F = np.exp(-((s[:, None] - x) ** 2) / 0.01) * q
    inversion = fxpod.Inversion(fxpod.Fredholm(box(30, 1), "exp(-r**2 / 0.01)"), s, 0.01)
    result = inversion.solve(F @ x, lam=1e-4, uncertainty=True)
    response = np.linalg.solve(F.T @ F / 50 + 1e-4 * np.diag(q), F.T / 50)
    order = np.argsort(result.std.function_space.tabulate_dof_coordinates()[:, 0])
    assert result.std.x.array[order] == pytest.approx(0.01 * np.linalg.norm(response, axis=1))


@pytest.mark.parametrize(("stated", "says"), [(1, None), (0.2, "too small"), (5, "too large")])
def test_residuals_far_from_sigma_are_warned_of(stated, says):
    points = layout("random 1000")
    result = fxpod.Inversion(setting()[1], points, stated * SIGMA).solve(noisy(points)[:, 0])
    assert [says in warning for warning in result.warnings] == [True] * bool(says)


@pytest.mark.parametrize("sensors", ["random 200", "random 3000"])
def test_readings_that_stand_out_are_named(sensors):
    points = layout(sensors)
    inversion, readings = fxpod.Inversion(setting()[1], points), noisy(points)[:, 0]
    assert not len(inversion.solve(readings).outliers)
    readings[[17, 120]] += 20 * SIGMA, -14 * SIGMA
    assert inversion.solve(readings).outliers.tolist() == [17, 120]


def test_a_mesh_too_coarse_for_lambda_is_warned_of():
    points = layout("random 3000")
    inversion, readings = fxpod.Inversion(setting()[1], points), noisy(points)[:, 0]
    assert "too coarse" in inversion.solve(readings, lam=1e-10).warnings[0]
    assert "too coarse" not in " ".join(inversion.solve(readings, lam=1e-5).warnings)
    points[:, 1] = 0.5  # Sensors on a line see few modes, whatever λ is.
    on_a_line = fxpod.Inversion(setting()[1], points)
    assert on_a_line.solve(noisy(points)[:, 0], lam=1e-7).warnings == ()


def test_many_data_sets_share_the_sensors_space():
    (_, model, reference), points = setting(), layout("random 100")
    sets = noisy(points, 30)
    results = list(fxpod.Inversion(model, points).solve_many(sets))
    assert [result.solves for result in results] == [100] + [0] * 29
    for j in (0, 29):
        exact = reference.minimiser(points, sets[:, j], results[j].lam)
        assert reference.distance(results[j].source, exact) < 1e-6


def test_many_data_sets_share_the_pseudo_time_basis():
    (_, model, reference), points = setting(), layout("random 2000")
    sets = noisy(points, 60)
    results = list(fxpod.Inversion(model, points).solve_many(sets, lam=1e-6))
    assert np.mean([result.solves for result in results[30:]]) < 0.6 * results[0].solves
    for j in (0, 30, 59):
        exact = reference.minimiser(points, sets[:, j], 1e-6)
        assert reference.distance(results[j].source, exact) < 1e-3


def test_a_tight_tolerance_after_a_loose_one_is_met():
    (_, model, reference), points = setting(), layout("random 2000")
    inversion, readings = fxpod.Inversion(model, points, lam=1e-6), noisy(points)[:, 0]
    inversion.solve(readings, tolerance=0.1)
    result = inversion.solve(readings, tolerance=1e-8)
    assert reference.distance(result.source, reference.minimiser(points, readings, 1e-6)) < 1e-8


def test_a_result_cannot_be_changed_and_owns_its_numbers():
    (_, model, reference), points = setting(), layout("random 50")
    inversion, readings = fxpod.Inversion(model, points), reference.readings(star, points)
    result, first = inversion.solve(readings, lam=1e-7), readings[0]
    exact = reference.minimiser(points, readings, 1e-7)
    readings[:] = 0
    inversion.solve(readings + 1, lam=1e-3)
    assert result.measured[0] == first
    assert reference.distance(result.source, exact) < 1e-6
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.lam = 1
    with pytest.raises(ValueError, match="read-only"):
        result.predicted[0] = 1


@pytest.mark.parametrize(
    ("points", "sigma", "values", "message"),
    [
        ([[0.5, 0.5], [1.5, 0.5]], None, [1, 2], r"\(1.5, 0.5\) is 0.5 outside.*points\[1\]"),
        ([[0.5, np.nan]], None, [1], r"points\[0, 1\] is not finite"),
        ([0.5, 0.5], None, [1, 2], "have 1 coordinates"),
        ([[0.5, 0.5, 0.3]], None, [1], "have 3 coordinates"),
        (np.zeros((2, 5)), None, [1, 2], "a row of 1 to 3"),
        ([[0.5, 0.5]], 0, [1], "positive"),
        ([[0.5, 0.5]], None, [1, 2], "for 1 sensors"),
        ([[0.5, 0.5]], None, [1j], "real numbers"),
        ([[0, 0.5], [1, 0.2]], None, [1, 2], "none sees the source"),
    ],
)
def test_bad_arrays_are_refused(points, sigma, values, message):
    with pytest.raises(fxpod.InputError, match=message):
        fxpod.Inversion(setting()[1], points, sigma).solve(values)
