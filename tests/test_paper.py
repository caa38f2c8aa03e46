"""The published method against the paper's tolerances, and against its steps written densely."""

import sys
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
import scipy.linalg
from reference import Reference, box, bumps, layout, paper_a, star
from scipy.interpolate import RegularGridInterpolator
from support import ROOT, on_ranks, run

import fxpod
from fxpod.inputs import given
from fxpod.inversion import published
from fxpod.stack import MPI, dolfinx

DEMO = ROOT / "demos" / "paper"
LAM, POINTS = 1e-6, layout("grid 40")
both_models = pytest.mark.parametrize("kind", ["elliptic", "fredholm"])


@pytest.mark.parametrize(
    ("name", "modes", "epsilon"),
    [("gaussians", 9, 1e-5), ("star-5", 10, 1.92e-2), ("c-1", 10, 2.32e-2), ("c-2", 10, 3.48e-2)],
)
def test_the_examples_meet_the_papers_tolerances(monkeypatch, name, modes, epsilon):
    monkeypatch.syspath_prepend(DEMO)
    from examples import EXAMPLES
    from solvers import Trial

    example = EXAMPLES[name]
    trial = Trial(example, example.readings(example.setting.assemble()[1]))
    assert (example.modes, example.epsilon) == (modes, epsilon)
    basis = trial.modes()
    assert trial.error(trial.reduced(basis)) <= epsilon
    assert trial.error(trial.reduced(basis, optimiser="descent")) <= epsilon


def test_the_demo_saves_its_figures_and_tables(tmp_path):
    done = run(sys.executable, DEMO / "run.py", tmp_path, "star-5")
    assert done.returncode == 0, done.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"star-5.png", "errors.png", "tables.md"}
    text = (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert text in done.stdout and text.count("| Star, 5% |") == 3


@dataclass
class Dense:
    """A small problem as fxpod's model, and as dense matrices in the same order of nodes."""

    model: object
    x: np.ndarray
    M: np.ndarray
    B: np.ndarray
    R: np.ndarray
    A: np.ndarray | None = None

    @property
    def readings(self):
        clean = self.B @ self.R @ star(self.x)
        return np.random.default_rng(0).normal(clean, 0.02 * clean.max())

    def snapshots(self, steps, spaces="shared"):
        """Step (R + Δt) u⁺ = R (u + Δt m), or (1 + Δt R) f⁺ = f + Δt m, and take differences."""
        m, dt, eye = np.linalg.lstsq(self.B, self.readings)[0], 1 / steps, np.eye(len(self.R))
        pair = (self.R + dt * eye, self.R) if spaces == "shared" else (eye + dt * self.R, eye)
        step, states = np.linalg.solve(*pair), [0 * m]
        for _ in range(steps):
            states.append(step @ (states[-1] + dt * m))
        return np.vstack([states, np.diff(states, axis=0) / dt])

    def pod(self, snapshots):
        root = scipy.linalg.cholesky(self.M)
        _, values, modes = np.linalg.svd(snapshots @ root.T, full_matrices=False)
        return values / np.sqrt(len(snapshots)), scipy.linalg.solve_triangular(root, modes.T).T

    def reduced(self, steps, modes, spaces="shared"):
        """The source modes, and H and b of the reduced normal equations."""
        U, F = (self.pod(self.snapshots(steps, kind))[1][:modes] for kind in ("shared", spaces))
        if self.A is None:
            galerkin = U @ self.M @ self.R @ F.T
        else:
            galerkin = np.linalg.solve(U @ self.A @ U.T, U @ self.M @ F.T)
        T, n = self.B @ U.T @ galerkin, len(self.B)
        return F, T.T @ T / n + LAM * np.eye(modes), T.T @ self.readings / n

    def full(self):
        """The same for the whole space, in an orthonormal basis."""
        F = np.linalg.inv(scipy.linalg.cholesky(self.M)).T
        T, n = self.B @ self.R @ F.T, len(self.B)
        return F, T.T @ T / n + LAM * np.eye(len(F)), T.T @ self.readings / n

    def solve(self, **options):
        return fxpod.Inversion(self.model, POINTS).solve(self.readings, lam=LAM, **options)

    def norm(self, f):
        return np.sqrt(f @ self.M @ f)

    def distance(self, result, f):
        return self.norm(result.source.x.array - f) / self.norm(f)


def squares(comm=MPI.COMM_WORLD):
    return box(14, comm=comm, cell_type=dolfinx.mesh.CellType.quadrilateral)


@cache
def dense(kind):
    if kind == "elliptic":
        mesh = box(14)
        model, reference = fxpod.Elliptic(mesh, paper_a, 1.0), Reference(mesh, paper_a, 1.0)
        assert np.allclose(model.sources.coordinates, reference.x.T)
        A, M, free = reference.A.toarray(), reference.M.toarray(), reference.free
        R = np.zeros_like(M)
        R[free] = np.linalg.solve(A[np.ix_(free, free)], M[free])
        return Dense(model, reference.x, M, reference.sensors(POINTS).toarray(), R, A)
    model = fxpod.Fredholm(squares(), "exp(-r^2 / 0.1^2)", evaluate="nodes")
    x = model.sources.coordinates
    i, j = np.rint(14 * x).astype(int).T
    q = np.where(i % 14, 1, 0.5) * np.where(j % 14, 1, 0.5) / 14**2
    hats = np.zeros((15, 15, len(x)))
    hats[i, j, np.arange(len(x))] = 1
    B = RegularGridInterpolator([np.linspace(0, 1, 15)] * 2, hats)(POINTS)
    K = np.exp(-((x[:, None] - x) ** 2).sum(axis=2) / 0.1**2)
    return Dense(model, x.T, np.diag(q), B, K * q)


def descent(F, H, b, done):
    """Steepest descent from zero with exact line searches, until done(f, the f before it)."""
    c = np.zeros_like(b)
    while True:
        slope = b - H @ c
        before, c = c, c + slope @ slope / (slope @ H @ slope) * slope
        if done(c @ F, before @ F):
            return c @ F


@pytest.mark.parametrize(("kind", "steps"), [("elliptic", 200), ("fredholm", 50)])
def test_modes_10_to_12_are_those_of_an_svd(kind, steps):
    case = dense(kind)
    problem = case.model.observe(POINTS, np.ones(len(POINTS)))
    data, settings = problem.scale * case.readings, given.options({"steps": steps})
    ours = published.modes_of(problem, case.model.published(problem), data, settings)
    values, modes = case.pod(case.snapshots(steps))
    assert values[11] < 1e-8 * values[0]  # The correlation matrix would have lost it.
    assert ours.spectrum[:12] == pytest.approx(values[:12], rel=1e-4, abs=0)
    for mine, theirs in zip(ours.states[:12], modes, strict=False):
        assert min(case.norm(mine - theirs), case.norm(mine + theirs)) < 1e-4
    assert np.abs(ours.states @ case.M @ ours.states.T - np.eye(len(ours.states))).max() < 1e-12


@both_models
@pytest.mark.parametrize(("spaces", "modes"), [("shared", 8), ("separate", 4)])
def test_published_is_the_papers_steps(kind, spaces, modes):
    case = dense(kind)
    result = case.solve(method="published", steps=50, modes=modes, spaces=spaces)
    F, H, b = case.reduced(50, modes, spaces)
    assert case.distance(result, np.linalg.solve(H, b) @ F) < 1e-5
    F, H, b = case.full()
    distance = case.distance(result, np.linalg.solve(H, b) @ F)
    assert result.error_estimate == pytest.approx(distance, abs=1e-3)
    assert (result.modes, result.converged) == (modes, None)


@both_models
@pytest.mark.parametrize("method", ["published", "full"])
@pytest.mark.parametrize("rule", ["error", "change"])
def test_descent_stops_at_the_first_iterate_that_meets_its_rule(kind, method, rule):
    case = dense(kind)
    F, H, b = case.reduced(50, 6) if method == "published" else case.full()
    exact, minimiser = star(case.x), np.linalg.solve(H, b) @ F
    epsilon = 1.5 * case.norm(minimiser - exact) ** 2
    options, done = {
        "error": ({"stop_error": epsilon}, lambda f, _: case.norm(f - exact) ** 2 <= epsilon),
        "change": ({"stop_change": 1e-2}, lambda f, g: case.norm(f - g) <= 1e-2 * case.norm(f)),
    }[rule]
    result = case.solve(
        method=method, optimiser="descent", steps=50, modes=6, exact=star, **options
    )
    assert case.distance(result, descent(F, H, b, done)) < 1e-5
    assert case.distance(result, minimiser) > 1e-3


def test_round_off_does_not_pass_for_modes():
    result = dense("elliptic").solve(method="published", spaces="separate", steps=50, modes=9)
    values = dense("elliptic").pod(dense("elliptic").snapshots(50, "separate"))[0]
    assert result.modes == (values > 1e-13 * values[0]).sum() < 9
    assert any("of the 9 modes" in warning for warning in result.warnings)


def test_descent_ends_when_the_error_is_out_of_reach():
    case = dense("elliptic")
    options = {"method": "published", "steps": 50, "modes": 4}
    result = case.solve(optimiser="descent", stop_error=1e-9, exact=star, **options)
    assert case.distance(result, case.solve(**options).source.x.array) < 1e-2


def test_the_steps_share_one_solver(monkeypatch):
    problem = dense("elliptic").model.observe(POINTS, np.ones(len(POINTS)))
    data, built = problem.scale * dense("elliptic").readings, []
    configure = fxpod.linalg.solvers.configure
    monkeypatch.setattr(
        "fxpod.linalg.solvers.configure",
        lambda ksp, prefix, options: built.append(prefix) or configure(ksp, prefix, options),
    )
    paper = dense("elliptic").model.published(problem)
    published.modes_of(problem, paper, data, given.options({"steps": 50}))
    assert built == ["fxpod_field_", "fxpod_step_"]


def test_a_trajectory_that_has_settled_takes_no_more_solves():
    model = fxpod.Elliptic(box(8), a=1e4)  # The rate falls 400-fold with each step.
    result = fxpod.Inversion(model, POINTS).solve(bumps(POINTS.T), lam=1e-14, method="published")
    assert result.solves < 50 and np.isfinite(result.source.x.array).all()


def kernel_at_the_sensors():
    """The readings are then shared out by their number, and not by the cell that holds them."""
    points, found = layout("random 900"), []
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        inversion = fxpod.Inversion(fxpod.Fredholm(squares(comm), "exp(-r^2 / 0.1^2)"), points)
        result = inversion.solve(bumps(points.T), lam=LAM, method="published", steps=30, modes=4)
        found.append(result.predicted)
    assert found[1] == pytest.approx(found[0], abs=1e-6)


def test_published_reads_a_kernels_own_sensors_alike_on_two_ranks():
    on_ranks(2, kernel_at_the_sensors)
