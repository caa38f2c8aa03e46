"""The automatic λ on problems that defeat simpler rules, and the warnings of a bad fit."""

import numpy as np
import pytest
from reference import Reference, box, bumps, layout, star
from scipy.spatial import KDTree
from support import ROOT, call, results

import fxpod
from benchmarks import lambdas
from fxpod.z_curves import ZCurves

FAULTS = ROOT / "tests" / "faults"


def solved(tmp_path, name, *changes, case="case.toml"):
    folder = tmp_path / f"results-{len(list(tmp_path.iterdir()))}"
    settings = [word for change in changes for word in ("--set", change)]
    done = call("solve", FAULTS / name / case, "-o", folder, "--no-plots", *settings)
    assert done.returncode == 0, done.stderr
    return results(folder)[0], done


@pytest.mark.parametrize("route", ["auto", "pseudo-time", "coupled"])
@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("severe-kernel-noise", 0.2),
        ("auto-lambda-mild-blur", 0.015),
        ("auto-lambda-abel-matrix", 0.09),
        ("river-lambda-range", 0.05),
    ],
)
def test_auto_neither_fits_the_noise_nor_drops_the_signal(tmp_path, name, error, route):
    summary, _ = solved(tmp_path, name, f"solve.route={route}")
    assert summary["comparison"]["relative_error"] < error
    assert summary["doubts"] == []


@pytest.mark.parametrize(
    "change", ["solve.bounds=[0, inf]", "solve.penalty=tv", "solve.penalty=h1"]
)
@pytest.mark.parametrize(
    ("name", "error"), [("severe-kernel-noise", 0.4), ("auto-lambda-mild-blur", 0.1)]
)
def test_nor_with_bounds_or_another_penalty(tmp_path, name, error, change):
    assert solved(tmp_path, name, change)[0]["comparison"]["relative_error"] < error


def test_auto_over_a_sample_of_the_benchmark():
    trials = list(lambdas.trials(seed=2, stride=13))
    ratios = [trial.ratio for trial in trials]
    assert len(ratios) > 80 and np.median(ratios) < 1.1 and max(ratios) < 10
    assert sum("the residuals show a pattern" in trial.doubts for trial in trials) <= 2


def test_sensors_on_a_fixed_edge_make_no_corner(tmp_path):
    name = "lcurve-boundary-sensors"
    with_them, _ = solved(tmp_path, name)
    without, _ = solved(tmp_path, name, f"data.file={FAULTS / name / 'control.csv'}")
    # The functional is a mean, so λ falls as readings are added.
    assert with_them["lambda"] * 121 == pytest.approx(without["lambda"] * 81, rel=0.02)


def test_a_sigma_that_no_fit_reaches_is_called_too_small(tmp_path):
    _, done = solved(tmp_path, "discrepancy-message")
    assert "as small as sigma" in done.stderr and "give solve.lambda" in done.stderr


def test_a_bound_of_the_wrong_sign_is_no_noise(tmp_path):
    summary, done = solved(tmp_path, "model-mismatch")
    assert summary["doubts"] == ["the residuals show a pattern", "the source is zero everywhere"]
    assert "in doubt" in done.stdout.splitlines()[0] and "mostly noise" not in done.stderr


def test_rows_at_one_place_are_not_pooled_if_they_differ(tmp_path):
    name = "matrix-shared-coordinate"
    ours, control = solved(tmp_path, name)[0], solved(tmp_path, name, case="control.toml")[0]
    assert ours["comparison"] == pytest.approx(control["comparison"], rel=1e-6)


def test_equal_rows_are_pooled_wherever_they_are():
    s = np.linspace(0, 1, 30)
    K = np.exp(-((s[:, None] - np.linspace(0, 1, 61)) ** 2) / 0.02)
    readings = K.mean(axis=1) + 0.003 * np.random.default_rng(0).normal(size=30)
    once = fxpod.Inversion(fxpod.Fredholm(box(60, 1), K), s).solve(readings)
    model = fxpod.Fredholm(box(60, 1), np.tile(K, (4, 1)))
    copied = fxpod.Inversion(model, np.arange(120.0)).solve(np.tile(readings, 4))
    assert copied.error(1.0) == pytest.approx(once.error(1.0), rel=0.1)


def test_self_consistency_is_doubted_on_a_kernel(tmp_path):
    summary, _ = solved(tmp_path, "severe-kernel-noise", "solve.lambda=self-consistent")
    assert "the rule for λ does not suit a kernel" in summary["doubts"]


def test_the_plates_residuals_show_no_heater(tmp_path):
    case, folder = ROOT / "demos" / "plate" / "case.toml", tmp_path / "plate"
    assert (
        call("solve", case, "-o", folder, "--no-plots", "--set", "solve.penalty=l2").returncode == 0
    )
    summary, _, sensors = results(folder)
    places, r = np.column_stack([sensors["x"], sensors["y"]]), sensors["residual"]
    around = r[KDTree(places).query(places, 9)[1][:, 1:]].mean(axis=1)
    assert r @ around / (r @ r) < 3 / np.sqrt(4 * len(r)) and summary["doubts"] == []


def readings_of(source, points, reference=None):
    return (reference or Reference(box(72))).readings(source, points, 0.005)


@pytest.mark.parametrize("sensors", ["grid 20", "random 1500"])
def test_a_wrong_boundary_condition_is_caught(sensors):
    true, points = Reference(box(72)), layout(sensors)
    true.fixed = true.fixed[true.x[0, true.fixed] < 1e-9]
    result = fxpod.Inversion(fxpod.Elliptic(box(24)), points).solve(
        readings_of(bumps, points, true)
    )
    assert result.doubts and any(
        "pattern" in w and "boundary condition" in w for w in result.warnings
    )


def test_a_source_confined_to_the_wrong_place_is_caught():
    mesh, points = box(24), layout("random 300")
    model = fxpod.Elliptic(
        mesh, region=mesh.geometry.x[mesh.geometry.dofmaps[0], 0].max(axis=1) < 0.26
    )
    assert (
        "the residuals show a pattern"
        in fxpod.Inversion(model, points).solve(readings_of(star, points)).doubts
    )


def test_too_large_a_lambda_is_caught_and_uneven_noise_is_not():
    points = layout("random 1500")
    inversion, clean = (
        fxpod.Inversion(fxpod.Elliptic(box(24)), points),
        Reference(box(72)).readings(bumps, points),
    )
    readings = clean * (1 + 0.05 * np.random.default_rng(0).standard_t(4, len(points)))
    assert inversion.solve(readings).doubts == ()
    assert inversion.solve(readings, lam=1e-3).doubts == ("the residuals show a pattern",)


def test_readings_with_no_place_are_compared_in_order():
    x = np.linspace(0, 1, 41)
    model = fxpod.Fredholm(box(40, 1), np.exp(-np.outer(np.linspace(0, 5, 200), x)))
    readings = np.sin(np.arange(200) / 3) + 0.1 * np.random.default_rng(0).normal(size=200)
    result = fxpod.Inversion(model, np.zeros((200, 0))).solve(readings)
    assert "the residuals show a pattern" in result.doubts


@pytest.mark.parametrize("sensors", ["random 100", "random 1500"])
def test_pure_noise_is_doubted(sensors):
    points = layout(sensors)
    noise = np.random.default_rng(0).normal(size=len(points))
    result = fxpod.Inversion(fxpod.Elliptic(box(16)), points).solve(noise)
    assert "the model cannot tell the readings from noise" in result.doubts


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_neighbours_are_nearly_those_of_a_tree(dimension):
    points = 5e6 + layout("random 2000", dimension=dimension)
    ends = KDTree(points).query(points, 7)[1][:, 1:]
    true = {
        frozenset(pair) for k, row in enumerate(ends) for pair in zip([k] * 6, row, strict=True)
    }
    found = set(map(frozenset, ZCurves(points).pairs(6).T.tolist()))
    assert len(found & true) > 0.8 * len(true) and len(found) < 1.1 * len(true)
