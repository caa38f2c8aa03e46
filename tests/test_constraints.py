"""Bounds, the H¹ penalty and total variation, against SciPy and a dense ADMM."""

from functools import cache

import numpy as np
import pytest
import scipy.linalg
from reference import Reference, box, layout, stacked, star, tikhonov
from scipy.optimize import lsq_linear, nnls
from support import never_factor

import fxpod
from fxpod.inversion import constrained


@cache
def small(sensors="random 1000"):
    mesh, points = box(14), layout(sensors)
    reference = Reference(mesh)
    readings = reference.readings(star, points, 0.02)
    inversion = fxpod.Inversion(fxpod.Elliptic(mesh), points)
    return inversion, readings, reference, *reference.dense(points, readings)


def bounded(F, y, P, lam, bounds):
    A, b = stacked(F, y, P, lam)
    scale = np.linalg.norm(b)
    return lsq_linear(A / scale, b / scale, bounds, method="bvls", tol=1e-14).x


def slopes(reference):
    """The gradient in each simplex times its measure, as an array (cells, axes, dofs)."""
    corners = reference.mesh.p.T[reference.mesh.t.T]
    edges, d = corners[:, 1:] - corners[:, :1], reference.dimension
    local = np.linalg.inv(edges) @ np.hstack([-np.ones((d, 1)), np.eye(d)])
    local *= np.abs(np.linalg.det(edges))[:, None, None] / scipy.special.factorial(d)
    return local @ np.eye(reference.size)[reference.mesh.t.T]


def admm(F, y, D, lam, bounds=(-np.inf, np.inf)):
    """Minimise ‖Ff − y‖² + λ Σ|D f| within bounds."""
    flat, rho = D.reshape(-1, D.shape[2]), 30 * lam / np.abs(D).max()
    tie = rho * np.abs(D).max() ** 2
    factor = scipy.linalg.cho_factor(2 * F.T @ F + rho * flat.T @ flat + tie * np.eye(F.shape[1]))
    flat, b = scipy.sparse.csr_array(flat), 2 * F.T @ y
    g, p, z, q = np.zeros(D.shape[:2]), np.zeros(D.shape[:2]), 0 * b, 0 * b
    for _ in range(20_000):
        right = b + rho * (flat.T @ (g - p).ravel()) + tie * (z - q)
        f = scipy.linalg.cho_solve(factor, right, check_finite=False)
        trial = (flat @ f).reshape(g.shape) + p
        length = np.linalg.norm(trial, axis=1, keepdims=True)
        g = trial * np.maximum(0, 1 - lam / rho / np.maximum(length, 1e-300))
        z = np.clip(f + q, *bounds)
        p, q = trial - g, q + f - z
    return z


@pytest.mark.parametrize("lam", [1e-5, 1e-7, 1e-10])
@pytest.mark.parametrize("sensors", ["random 1000", "random 30"])
def test_a_source_that_is_not_negative(sensors, lam):
    inversion, readings, reference, F, y = small(sensors)
    result = inversion.solve(readings, lam=lam, bounds=(0, None))
    exact = nnls(*stacked(F, y, reference.M, lam), maxiter=10_000)[0]
    assert result.converged
    assert result.source.x.array.min() >= 0
    assert reference.distance(result.source, exact) < 1e-3
    clipped = np.maximum(tikhonov(F, y, reference.M, lam), 0)
    assert reference.distance(result.source, clipped) > 1e-2


@pytest.mark.parametrize("cycles", [False, True])
@pytest.mark.parametrize("length", [0, 0.05])
@pytest.mark.parametrize("bounds", [(0, 0.8), (-np.inf, 0.5), (0.2, 0.3), (5, np.inf)])
def test_both_bounds_by_either_method(bounds, length, cycles, monkeypatch):
    if cycles:
        monkeypatch.setattr(constrained, "active_set", lambda *arguments: np.inf)
    inversion, readings, reference, F, y = small()
    penalty = {"penalty": "h1", "length": length} if length else {}
    result = inversion.solve(readings, lam=1e-7, bounds=bounds, **penalty)
    exact = bounded(F, y, reference.M + length**2 * reference.K, 1e-7, bounds)
    assert result.converged
    assert reference.distance(result.source, exact) < 1e-3
    assert bounds[0] <= result.source.x.array.min() <= result.source.x.array.max() <= bounds[1]
    assert np.abs(result.predicted / np.sqrt(len(y)) - F @ exact).max() < 1e-3 * np.abs(y).max()


@pytest.mark.parametrize("sensors", ["random 1000", "random 30"])
def test_the_h1_penalty_leaves_the_boundary_free(sensors):
    inversion, readings, reference, F, y = small(sensors)
    result = inversion.solve(readings, lam=1e-7, penalty="h1", length=0.2)
    exact = tikhonov(F, y, reference.M + 0.04 * reference.K, 1e-7)
    assert reference.distance(result.source, exact) < 1e-3
    assert np.abs(reference.ordered(result.source)[reference.fixed]).max() > 0.01


@pytest.mark.parametrize(("lam", "bounds"), [(1e-9, None), (1e-7, None), (1e-8, (0.0, 0.9))])
def test_total_variation(lam, bounds):
    inversion, readings, reference, F, y = small()
    result = inversion.solve(readings, lam=lam, penalty="tv", bounds=bounds)
    exact = admm(F, y, slopes(reference), lam, bounds or (-np.inf, np.inf))
    assert result.converged
    assert reference.distance(result.source, exact) < 1e-3


def test_a_large_lambda_makes_total_variation_give_the_best_constant():
    inversion, readings, _, F, y = small()
    result = inversion.solve(readings, lam=1e-2, penalty="tv")
    column = F.sum(axis=1)
    assert result.converged
    assert result.source.x.array == pytest.approx(column @ y / (column @ column), rel=1e-3)


def test_bounds_keep_the_balance_of_a_floating_piece():
    mesh, points = box(10), layout("random 500")
    reference, readings = Reference(mesh), np.cos(np.pi * points[:, 0]) + 4
    inversion = fxpod.Inversion(fxpod.Elliptic(mesh, bcs=[]), points)
    result = inversion.solve(readings, lam=1e-5, bounds=(-3, 20))
    # With the level fitted and the mean held at zero by a heavy row, it is bounded least squares.
    F = reference.sensors(points) @ np.linalg.pinv(reference.A.toarray(), 1e-10) @ reference.M
    F, y = (F - F.mean(axis=0)) / np.sqrt(500), (readings - readings.mean()) / np.sqrt(500)
    F, y = np.vstack([F, 1e3 * reference.M @ np.ones(reference.size)]), np.append(y, 0)
    assert reference.distance(result.source, bounded(F, y, reference.M, 1e-5, (-3, 20))) < 1e-3
    with pytest.raises(fxpod.InputError, match="its mean is 0"):
        inversion.solve(readings, bounds=(0, np.inf))


def test_multigrid_gives_the_bounded_answer_of_the_direct_solver(monkeypatch):
    mesh, points = box(70), layout("grid 100")
    reference = Reference(mesh)
    readings, model = reference.readings(star, points, 0.02), fxpod.Elliptic(mesh)
    direct = fxpod.Inversion(model, points).solve(readings, lam=1e-7, bounds=(0, 1))
    never_factor(monkeypatch)
    result = fxpod.Inversion(model, points).solve(readings, lam=1e-7, bounds=(0, 1))
    assert reference.distance(result.source, reference.ordered(direct.source)) < 1e-3


def test_constraints_improve_the_star_with_automatic_lambda():
    points = layout("grid 300")
    readings = Reference(box(130)).readings(star, points, 0.02)
    inversion = fxpod.Inversion(fxpod.Elliptic(box(50)), points)
    plain = inversion.solve(readings).error(star)
    assert inversion.solve(readings, bounds=(0, None)).error(star) <= 0.9 * plain
    assert inversion.solve(readings, penalty="tv").error(star) <= 0.8 * plain


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (1, 0)}, "no room"),
        ({"bounds": (0, None), "uncertainty": True}, "not linear"),
        ({"penalty": "tv", "uncertainty": True}, "not linear"),
        ({"penalty": "tv", "lam": "self-consistent"}, "quadratic penalties"),
        ({"method": "published", "penalty": "h1"}, "paper's method"),
        ({"method": "published", "uncertainty": True}, "stops short"),
        ({"method": "full", "optimiser": "cg", "bounds": (0, 1)}, "neither bounds"),
        ({"method": "full", "optimiser": "descent", "stop_error": 0.1}, "true source"),
        ({"lam": "discrepancy"}, "size of the noise"),
        ({"lam": -1}, "lam: -1 is not allowed"),
        ({"tolerence": 1e-2}, "Did you mean tolerance"),
    ],
)
def test_what_cannot_be_computed_is_refused(options, message):
    inversion, readings, *_ = small()
    with pytest.raises(fxpod.InputError, match=message):
        inversion.solve(readings, **options)
