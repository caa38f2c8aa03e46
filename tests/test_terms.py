"""Free terms, wild readings, predictions and folds, against dense algebra."""

import numpy as np
import pytest
import scipy.optimize
from reference import Reference, box, bumps, layout, stacked, tikhonov
from support import never_factor, on_ranks

import fxpod
from fxpod.stack import MPI

LAM = 1e-7


class Drifting:
    """Readings with an offset and a drift, some at the same place, and their dense problem."""

    def __init__(self, count=150, cells=14):
        self.cells, self.ref = cells, Reference(box(cells, comm=MPI.COMM_SELF))
        self.points = layout(f"random {count}")
        self.points[-10:] = self.points[:10]
        self.points[10] = 0, 0.5  # It sees the offset, though it is blind to the source.
        self.time = np.linspace(0, 1, count)
        self.terms = {"offset": 1, "drift": self.time}
        self.readings = self.ref.readings(bumps, self.points, 0.01) + 0.02 - 0.005 * self.time
        self.G, self.y = self.ref.dense(self.points, self.readings)
        self.T = np.column_stack([np.ones(count), self.time]) / np.sqrt(count)
        self.project = np.eye(count) - self.T @ np.linalg.pinv(self.T)
        self.F = self.project @ self.G

    def inversion(self):
        return fxpod.Inversion(fxpod.Elliptic(box(self.cells)), self.points, terms=self.terms)

    def check(self, result, f):
        assert self.ref.distance(result.source, f) < 1.5e-3
        values = np.linalg.lstsq(self.T, self.y - self.G @ f)[0]
        assert [term.value for term in result.terms.values()] == pytest.approx(values, rel=2e-3)


def solve_with_terms(options):
    case = Drifting()
    result = case.inversion().solve(case.readings, lam=LAM, **options)
    case.check(result, tikhonov(case.F, case.y, case.ref.M, LAM))
    joint = np.hstack([case.T, case.G])
    hessian = joint.T @ joint
    hessian[2:, 2:] += LAM * case.ref.M.toarray()
    stds = result.noise_estimate * np.sqrt(np.linalg.inv(hessian).diagonal()[:2] / len(case.y))
    assert [term.std for term in result.terms.values()] == pytest.approx(stds, rel=0.01)
    again = result.predict(case.points, {"drift": case.time})
    assert again == pytest.approx(result.predicted, rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [{"route": route} for route in ("sensors", "factored", "pseudo-time", "coupled")]
    + [{"method": "full"}, {"method": "full", "optimiser": "cg"}],
    ids=str,
)
def test_terms_hold_on_every_route(options):
    solve_with_terms(options)


def test_terms_hold_under_multigrid(monkeypatch):
    never_factor(monkeypatch)
    solve_with_terms({"route": "coupled"})
    solve_with_terms({"method": "full"})


@pytest.mark.parametrize("route", ["active-set", "central-path"])
def test_terms_hold_within_bounds(route):
    case = Drifting()
    system = stacked(case.F, case.project @ case.y, case.ref.M, LAM)
    result = case.inversion().solve(case.readings, lam=LAM, bounds=(0, None), route=route)
    case.check(result, scipy.optimize.nnls(*system)[0])


@pytest.mark.parametrize("options", [{}, {"route": "coupled"}, {"bounds": (-9, 9)}], ids=str)
def test_a_kernel_takes_terms_and_predicts_beyond_its_mesh(options):
    s, x = np.linspace(0, 1.5, 60), np.linspace(0, 1, 41)
    weights = np.r_[0.5, np.ones(39), 0.5] / 40

    def rows(s):
        return np.exp(-((s[:, None] - x) ** 2) / 0.04) * weights

    readings = rows(s) @ np.sin(np.pi * x) + 0.3 * s**2
    model = fxpod.Fredholm(box(40, 1), "exp(-r**2 / 0.04)")
    result = fxpod.Inversion(model, s, terms={"bow": "sx**2"}).solve(readings, lam=1e-6, **options)
    joint = np.column_stack([rows(s), s**2]) / np.sqrt(60)
    best = tikhonov(joint, readings / np.sqrt(60), np.diag(np.r_[weights, 1e-20]), 1e-6)
    assert result.terms["bow"].value == pytest.approx(best[-1], rel=1e-4)
    new = np.array([0.123, 1.7])
    assert result.predict(new) == pytest.approx(rows(new) @ best[:-1] + best[-1] * new**2, rel=1e-3)


def insulated(c):
    mesh = box(8)
    left = fxpod.stack.dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] < 1e-9)
    return fxpod.Elliptic(mesh, c=c, bcs=[fxpod.Neumann(left, 0.0)])


@pytest.mark.parametrize(
    ("c", "terms", "message"),
    [
        (1, {"a": "x", "b": "y", "c": "2*sx"}, "term c repeats the term a at"),
        (0, {"offset": 1}, "term offset repeats the free level of u"),
        (1, {"offset": 1}, "a uniform source gives exactly the readings of the term offset"),
        (1, {"a": "x + 1", "b": "x"}, "uniform source.* the term b"),
        (1, {"none": 0}, "term none is zero"),
        (1, {"depth": "z"}, "in the term depth, z is none of the sensors' 2"),
        (1, {"bad": "log(x - 2)"}, "in the term bad, .* not finite"),
        (1, {"short": [1, 2]}, "in the term short, .* each of 30"),
        (1, ["x"], "Give a dict by name"),
    ],
)
def test_a_term_that_cannot_be_determined_is_refused_by_name(c, terms, message):
    with pytest.raises(fxpod.InputError, match=message):
        fxpod.Inversion(insulated(c), layout("random 30"), terms=terms)


def test_a_term_beside_a_free_level():
    points, ref = layout("random 80"), Reference(box(8, comm=MPI.COMM_SELF))
    ripple = np.cos(np.arange(80))
    readings = ref.readings(bumps, points)
    inversion = fxpod.Inversion(insulated(0), points, terms={"ripple": ripple}, lam=LAM)
    plain, shifted = (inversion.solve(y) for y in (readings, readings + 7 + 3 * ripple))
    assert shifted.levels[0] - plain.levels[0] == pytest.approx(7)
    assert shifted.terms["ripple"].value - plain.terms["ripple"].value == pytest.approx(3)


def test_the_spread_of_predictions_is_their_response_to_noise():
    case, new = Drifting(60, 10), layout("random 4", seed=5)
    result = case.inversion().solve(case.readings, lam=LAM, uncertainty=True)
    source = np.linalg.solve(case.F.T @ case.F + LAM * case.ref.M.toarray(), case.F.T)
    offset = np.linalg.pinv(case.T)[0] @ (np.eye(60) - case.G @ source)
    response = 2 * case.ref.dense(new, np.zeros(4))[0] @ source + offset
    assert result.predict(new) == pytest.approx(response @ case.y, rel=1e-4)
    stds = np.linalg.norm(response, axis=1) * result.noise_estimate / np.sqrt(60)
    assert result.predict_std(new) == pytest.approx(stds, rel=1e-3)
    with pytest.raises(fxpod.InputError, match="outside the mesh"):
        result.predict([[0.5, 1.5]])


def leave_each_out():
    ref, points = Reference(box(8, comm=MPI.COMM_SELF)), layout("random 12").repeat(2, axis=0)
    readings, misses = ref.readings(bumps, points, 0.02), []
    for out in np.arange(24) // 2 == np.arange(12)[:, None]:
        f = ref.minimiser(points[~out], readings[~out], 1e-5)
        misses += [*(readings[out] - ref.sensors(points[out]) @ ref.state(f))]
    inversion = fxpod.Inversion(fxpod.Elliptic(box(8)), points, lam=1e-5)
    found = inversion.solve(readings, folds=12).held_out_rms
    assert found == pytest.approx(np.sqrt(np.mean(np.square(misses))), rel=1e-4)
    with pytest.raises(fxpod.InputError, match="13 folds need as many places"):
        inversion.solve(readings, folds=13)


def test_folds_leave_whole_places_out():
    leave_each_out()


@pytest.mark.parametrize("options", [{}, {"bounds": (-50, 50)}], ids=str)
def test_folds_serve_a_matrix_without_places(options):
    rng = np.random.default_rng(0)
    K, readings, weights = rng.random((8, 5)), rng.random(8), np.r_[1, 2, 2, 2, 1] / 8
    misses = []
    for out in np.eye(8, dtype=bool):
        f = tikhonov(K[~out] * weights / 7**0.5, readings[~out] / 7**0.5, np.diag(weights), 1e-3)
        misses += [*(readings[out] - K[out] * weights @ f)]
    inversion = fxpod.Inversion(fxpod.Fredholm(box(4, 1), K), np.zeros((8, 0)), lam=1e-3)
    found = inversion.solve(readings, folds=8, **options).held_out_rms
    assert found == pytest.approx(np.sqrt(np.mean(np.square(misses))), rel=1e-3)


def errors_with_wild_readings(count, seed):
    """The errors in the source from clean readings, and from wild ones with and without care."""
    points, rng = layout(f"random {count}", seed), np.random.default_rng(seed)
    clean = Reference(box(40, comm=MPI.COMM_SELF)).readings(bumps, points, 0.01, seed)
    wild, readings = rng.choice(count, count // 20, replace=False), clean.copy()
    readings[wild] += (
        clean.max() * rng.choice([-1, 1], len(wild)) * 10 ** rng.uniform(-0.7, 2, len(wild))
    )
    model = fxpod.Elliptic(box(20))
    plain = fxpod.Inversion(model, points)
    result = fxpod.Inversion(model, points, outliers="downweight").solve(readings)
    assert sorted(result.outliers) == sorted(wild) == list(result.set_aside)
    assert np.array_equal(result.measured, readings)
    assert result.predicted == pytest.approx(result.predict(points), abs=1e-7)
    return [r.error(bumps) for r in (plain.solve(clean), result, plain.solve(readings))]


@pytest.mark.parametrize("count", [40, 100, 600])
def test_wild_readings_are_set_aside(count):
    clean, robust, careless = errors_with_wild_readings(count, seed=1)
    assert robust < 1.2 * clean < careless


def in_parallel():
    for options in ({"route": "coupled"}, {"route": "sensors"}):
        solve_with_terms(options)
    leave_each_out()
    test_the_spread_of_predictions_is_their_response_to_noise()
    test_wild_readings_are_set_aside(100)


def test_two_ranks():
    on_ranks(2, in_parallel)


def test_readings_near_a_point_source_are_not_wild():
    points, rng = layout("random 100", 3), np.random.default_rng(3)
    spot = Reference(box(48, comm=MPI.COMM_SELF)).readings(
        lambda x: np.exp(-((x[0] - 0.4) ** 2 + (x[1] - 0.6) ** 2) / 0.001), points
    )
    readings = spot + 0.01 * spot.max() * rng.normal(size=100)
    readings[5] += spot.max()
    inversion = fxpod.Inversion(fxpod.Elliptic(box(32)), points, outliers="downweight")
    assert list(inversion.solve(readings).set_aside) == [5]
