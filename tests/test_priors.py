"""The learned priors, against a dense Gaussian process and against known sources."""

import numpy as np
import pytest
from reference import Reference, box, bumps, gathered, layout
from scipy.linalg import null_space
from scipy.optimize import lsq_linear
from support import on_ranks
from test_boundaries import two_squares

import fxpod
from fxpod.priors import settings
from fxpod.priors.truncated import mode_within
from fxpod.stack import MPI, dolfinx


class Process:
    """The Gaussian process f = mean + a Matérn field, seen as F f + noise, by dense algebra."""

    def __init__(self, F, y, M, K, length, smoothness):
        self.F, self.y, self.even = F, y, F.sum(axis=1)
        step = np.linalg.inv(M + length**2 * K)
        self.C = np.linalg.matrix_power(step @ M, smoothness - 1) @ step
        self.contrasts = null_space(self.even[None])
        self.S = self.contrasts.T @ F @ self.C @ F.T @ self.contrasts

    def score(self, lam):
        """−2 log of the restricted likelihood, and the likeliest variance of the noise."""
        S, z = self.S + lam * np.eye(len(self.S)), self.y @ self.contrasts
        size = z @ np.linalg.solve(S, z) / len(z)
        return np.linalg.slogdet(S)[1] + len(z) * np.log(size), lam * size

    def posterior(self, lam, variance):
        """The mean and the covariance, from the equations of ordinary kriging."""
        F, C, even = self.F, self.C, self.even[:, None]
        system = np.block([[F @ C @ F.T + lam * np.eye(len(F)), even], [even.T, np.zeros((1, 1))]])
        right = np.vstack([F @ C, np.ones(len(C))])
        weights = np.linalg.solve(system, right)
        return self.y @ weights[:-1], variance / lam * (C - weights.T @ right)


def tilted(x):
    return bumps(x, len(x)) + 0.5 + 0.3 * x[0]


def agrees(cells, dimension, sensors, splines, slack, **given):
    """Compare with the dense process, at the hyperparameters that fxpod reports."""
    reference, points = (
        Reference(box(cells, dimension, MPI.COMM_SELF)),
        layout(f"random {sensors}", dimension=dimension),
    )
    points = points[reference.sensors(points)[:, reference.free].sum(axis=1) > 1e-9]  # Not blind.
    readings = reference.readings(tilted, points, noise=0.01)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(settings.SPLINES, dimension, splines)
        result = fxpod.Inversion(fxpod.Elliptic(box(cells, dimension)), points, **given).solve(
            readings, penalty="matern", uncertainty=True
        )
    matrices = *reference.dense(points, readings), reference.M.toarray(), reference.K.toarray()
    process = Process(*matrices, result.prior["length"], result.prior["smoothness"])
    variance = (
        given["sigma"] ** 2 / len(points) if "sigma" in given else process.score(result.lam)[1]
    )
    mean, covariance = process.posterior(result.lam, variance)
    weights = reference.M.sum(axis=1).A1
    assert reference.distance(result.source, mean) < min(slack, 1e-3) and result.converged
    assert reference.ordered(result.std) == pytest.approx(covariance.diagonal() ** 0.5, rel=slack)
    assert result.totals["all"].std == pytest.approx((weights @ covariance @ weights) ** 0.5, slack)
    return result, matrices, reference


CASES = {
    "1D": ((60, 1, 30, 600, 1e-5), {}),
    "2D": ((12, 2, 80, 600, 1e-5), {}),
    "3D": ((5, 3, 60, 600, 1e-5), {}),
    "all given": (
        (12, 2, 80, 600, 1e-5),
        {"lam": 1e-7, "length": 0.2, "smoothness": 3, "sigma": 1e-3},
    ),
    "a sketch on splines": ((22, 2, 500, 300, 0.06), {}),
}


@pytest.mark.parametrize("name", CASES)
def test_matern_agrees_with_a_dense_gaussian_process(name):
    agrees(*CASES[name][0], **CASES[name][1])


def in_parallel():
    for name in ("2D", "a sketch on splines"):
        result, _, reference = agrees(*CASES[name][0])
        sample = reference.ordered(result.samples[0])
        if MPI.COMM_WORLD.rank == 0:
            print(result.lam, *sample[::20])
    result = floating(MPI.COMM_WORLD)
    if MPI.COMM_WORLD.rank == 0:
        print(result.lam, *result.levels)


def test_two_ranks_agree_with_it_and_with_one(capsys):
    in_parallel()
    one, two = (
        np.array(text.split(), dtype=float)
        for text in (capsys.readouterr().out, on_ranks(2, in_parallel))
    )
    assert two == pytest.approx(one, rel=1e-3)


def test_the_hyperparameters_maximise_the_likelihood():
    result, matrices, _ = agrees(*CASES["2D"][0])
    length, smoothness = result.prior["length"], result.prior["smoothness"]
    best, variance = Process(*matrices, length, smoothness).score(result.lam)
    assert result.noise_estimate == pytest.approx((len(result.points) * variance) ** 0.5)
    for other in [
        (length, smoothness),
        (length * 2, smoothness),
        (length / 2, smoothness),
        (0.1, 2),
    ]:
        process = Process(*matrices, *other)
        scores = [process.score(result.lam * factor)[0] for factor in np.geomspace(1e-3, 1e3, 25)]
        assert best < min(scores) + 0.1


def spot(x):
    return np.exp(-((x[0] - 0.35) ** 2 + (x[1] - 0.6) ** 2) / 0.012)


def slope(x):
    return 1 + x[0] + 0.5 * np.sin(3 * x[1])


def solved(source, sensors="random 150", size=1.0, **options):
    """A result on 16 × 16 cells, of readings from a finer mesh, and its inversion."""
    points = layout(sensors)
    readings = Reference(box(40, comm=MPI.COMM_SELF)).readings(source, points, noise=0.005)
    inversion = fxpod.Inversion(fxpod.Elliptic(box(16, size=size)), size * points)
    return inversion.solve(readings * size**2, **options), inversion


def least_l2_error(inversion, readings, source):
    return min(
        inversion.solve(readings, lam=lam).error(source) for lam in np.geomspace(1e-10, 1e-5, 11)
    )


@pytest.mark.parametrize(("source", "name"), [(spot, "focused"), (slope, "smooth")])
def test_auto_names_the_kind_of_source_and_beats_l2(source, name):
    result, inversion = solved(source, penalty="auto")
    assert result.prior["name"] == name and name in result.prior["reason"]
    assert result.error(source) < 0.75 * least_l2_error(inversion, result.measured, source)


def blurred(source, **options):
    """A result for a Gaussian blur in 1D, whose readings come from the midpoint rule."""
    x, s = (np.arange(2000) + 0.5) / 2000, np.linspace(0, 1, 100)[:, None]
    readings = np.exp(-((s - x) ** 2) / 0.005) @ source(x[None]) / 2000
    readings += 3e-4 * np.random.default_rng(0).normal(size=100)
    inversion = fxpod.Inversion(fxpod.Fredholm(box(120, 1), "exp(-r**2 / 0.005)"), s)
    return inversion.solve(readings, **options)


def plateau(x):
    return 0.5 + (np.abs(x[0] - 0.45) < 0.204)


def test_auto_keeps_edges_sharp():
    result = blurred(plateau, penalty="auto")
    assert result.prior["name"] == "sharp"
    assert result.error(plateau) < 0.7 * blurred(plateau, penalty="matern").error(plateau)


def test_the_answer_does_not_depend_on_the_unit_of_length():
    metres, microns = (solved(spot, size=size, penalty="auto")[0] for size in (1.0, 1e-6))
    assert microns.source.x.array == pytest.approx(metres.source.x.array, abs=1e-5)
    assert microns.prior["length"] == pytest.approx(1e-6 * metres.prior["length"])


def test_std_is_large_where_the_sensors_see_nothing():
    result, _ = solved(bumps, "half 150", penalty="auto", uncertainty=True)
    x, std = gathered(result.std)
    assert std[x[:, 0] > 0.8].min() > 2 * np.median(std[x[:, 0] < 0.4])
    draws = np.array([sample.x.array - result.source.x.array for sample in result.samples])
    assert np.sqrt(np.mean((draws / std) ** 2)) == pytest.approx(1, abs=0.3)


def test_bounds_hold_for_the_answer_its_samples_and_its_intervals():
    free, inversion = solved(spot, penalty="matern")
    result = inversion.solve(free.measured, penalty="matern", bounds=(0, 0.9), uncertainty=True)
    for function in (result.source, *result.samples):
        assert function.x.array.min() >= 0 and function.x.array.max() <= 0.9
    assert free.source.x.array.min() < 0 and result.error(spot) < free.error(spot)
    low, high = result.totals["all"].interval
    assert 0 <= low < np.pi * 0.012 < high and result.converged


@pytest.mark.parametrize("seed", range(3))
def test_the_bounded_mode_is_that_of_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    root, mean = np.tril(rng.normal(size=(150, 150))) / 10 + np.eye(150), rng.normal(size=150)
    inverse = np.linalg.inv(root)
    best = lsq_linear(inverse, inverse @ mean, (-0.2, 0.5), method="bvls").x
    assert mode_within(mean, root, -0.2, 0.5)[0] == pytest.approx(best, abs=1e-3)


def floating(comm):
    square = layout("random 250")
    points = np.vstack([square, square + np.array([2, 0])])
    readings = np.cos(np.pi * points[:, 0]) + np.where(points[:, 0] > 1.5, 7.0, -3.0)
    readings += 0.01 * np.random.default_rng(0).normal(size=500)
    model = fxpod.Elliptic(two_squares(comm), bcs=[])
    return fxpod.Inversion(model, points).solve(readings, penalty="auto", uncertainty=True)


def test_floating_pieces_balance():
    result = floating(MPI.COMM_WORLD)
    assert result.levels == pytest.approx((-3, 7), abs=0.01)
    assert result.error(lambda x: np.pi**2 * np.cos(np.pi * x[0])) < 0.06
    assert abs(result.totals["all"].value) < 1e-9 and result.totals["all"].std < 1e-9


@pytest.mark.parametrize("splines", [600, 120])
def test_a_confined_source_stays_in_its_region(monkeypatch, splines):
    monkeypatch.setitem(settings.SPLINES, 2, splines)
    mesh, points = box(16), layout("random 150")
    cells = dolfinx.mesh.locate_entities(mesh, 2, lambda x: (x[0] < 0.7) & (x[1] > 0.3))
    readings = Reference(box(40)).readings(spot, points, noise=0.005)
    inversion = fxpod.Inversion(fxpod.Elliptic(mesh, region=cells), points)
    result = inversion.solve(readings, penalty="auto", uncertainty=True)
    x, source = gathered(result.source)
    outside = (x[:, 0] > 0.7) | (x[:, 1] < 0.3)
    assert not source[outside].any() and not result.std.x.array[outside].any()
    assert result.error(spot) < 0.15


def test_a_boundary_flux():
    """u = x + sinh(πx) cos(πy) / (π cosh π) takes the flux 1 + cos(πy) through x = 1."""
    mesh, points = box(24), layout("random 200")
    left, right = (
        dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x, at=at: np.isclose(x[0], at))
        for at in (0, 1)
    )
    x, y = points.T
    readings = x + np.sinh(np.pi * x) * np.cos(np.pi * y) / np.pi / np.cosh(np.pi)
    readings += 0.003 * np.random.default_rng(0).normal(size=200)
    model = fxpod.Elliptic(mesh, bcs=[fxpod.Dirichlet(left)], on=right)
    result = fxpod.Inversion(model, points).solve(readings, penalty="auto", uncertainty=True)
    x, flux = gathered(result.source)
    assert flux == pytest.approx((x[:, 0] > 0.999) * (1 + np.cos(np.pi * x[:, 1])), abs=0.05)
    assert abs(result.totals["all"].value - 1) < 4 * result.totals["all"].std < 0.01


def test_a_free_term_is_fitted_beside_the_prior():
    points, time = layout("random 150"), np.linspace(0, 1, 150)
    readings = Reference(box(40)).readings(spot, points, noise=0.005) + 0.01 * time
    inversion = fxpod.Inversion(fxpod.Elliptic(box(16)), points, terms={"drift": time})
    result = inversion.solve(readings, penalty="auto")
    assert result.terms["drift"].value == pytest.approx(0.01, rel=0.01)
    assert result.error(spot) < 0.15


@pytest.mark.parametrize("count", [1, 2, 11])
def test_too_few_readings_fall_back_with_a_warning(count):
    result, _ = solved(slope, f"random {count}", penalty="auto", uncertainty=True)
    assert any("falls back to a Matérn field" in warning for warning in result.warnings)
    assert "the prior is a guess" in result.doubts and result.prior["smoothness"] == 2
    assert result.predicted == pytest.approx(result.measured, abs=0.15 * result.measured.max())
    assert result.std.x.array.min() > 0.05


@pytest.mark.parametrize("options", [{}, {"bounds": (0, None)}])
def test_readings_of_nothing_give_no_source(options):
    inversion = fxpod.Inversion(fxpod.Elliptic(box(8)), layout("random 500"), **options)
    result = inversion.solve(np.zeros(500), penalty="auto", uncertainty=True)
    assert not result.source.x.array.any() and np.isfinite(result.std.x.array).all()


def test_more_detail_than_the_sketch_holds_is_reported(monkeypatch):
    monkeypatch.setattr(settings, "SKETCH_MODES", (48, 48))
    result, _ = solved(spot, "random 1000", penalty="matern")
    assert any("more detail" in warning for warning in result.warnings)


def test_earlier_data_sets_leave_no_trace():
    first, inversion = solved(slope, "random 500", penalty="auto")
    inversion.solve(solved(spot, "random 500", lam=1e-6)[0].measured, penalty="auto")
    again = inversion.solve(first.measured, penalty="auto")
    assert again.source.x.array == pytest.approx(first.source.x.array, rel=1e-9)


@pytest.mark.parametrize("smoothness", [2.5, 9])
def test_a_smoothness_that_is_no_number_of_steps_is_refused(smoothness):
    with pytest.raises(fxpod.InputError, match="whole number from 1 to 8"):
        solved(spot, penalty="matern", smoothness=smoothness)
