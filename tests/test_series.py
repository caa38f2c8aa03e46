"""The reduced model of many data sets."""

import numpy as np
import pytest
from reference import Reference, box, layout
from support import on_ranks

import fxpod
from fxpod.stack import MPI

CENTRES = np.array([[0.3, 0.3], [0.7, 0.35], [0.5, 0.7], [0.2, 0.75]])


def heat(powers):
    def source(x):
        squares = (x[0] - CENTRES[:, :1]) ** 2 + (x[1] - CENTRES[:, 1:]) ** 2
        return powers @ np.exp(-squares / 0.02)

    return source


class Heaters:
    """Frames of three heaters from a finer mesh. A fourth is off."""

    def __init__(self, frames=60, sensors=200, noise=0.01, **arguments):
        self.points, self.rng = layout(f"random {sensors}"), np.random.default_rng(0)
        fine = Reference(box(32, comm=MPI.COMM_SELF))
        self.effects = np.array([fine.readings(heat(p), self.points) for p in np.eye(4)])
        self.sigma = noise * self.effects.max()
        self.powers = self.rng.random((frames, 4)) * [1, 1, 1, 0]
        self.frames = self.read(self.powers).T
        self.inversion = fxpod.Inversion(fxpod.Elliptic(box(20)), self.points, **arguments)

    def read(self, powers):
        clean = powers @ self.effects
        return clean + self.sigma * self.rng.normal(size=clean.shape)


def test_frames_in_the_model_cost_no_solve_and_lose_no_accuracy():
    case = Heaters()
    reduced = case.inversion.reduce(case.frames)
    assert reduced.modes == 3
    for powers in case.powers[:4]:
        readings = case.read(powers)
        result, own = reduced.solve(readings), case.inversion.solve(readings)
        assert (result.solves, result.converged, result.doubts) == (0, True, ())
        assert result.error(heat(powers)) < own.error(heat(powers))
        assert result.reduction.remainder == pytest.approx(1, abs=0.2)
        assert 0.5 < result.reduction.distance / result.error(own.source) < 2
        assert result.predict(case.points) == pytest.approx(result.predicted, abs=1e-7)


@pytest.mark.parametrize("power", [0.05, 1.0])
def test_a_new_heater_grows_the_model_once(power):
    case = Heaters(noise=0.002)
    reduced, powers = case.inversion.reduce(case.frames), np.array([0.5, 0.2, 0.4, power])
    readings = case.read(powers)
    first, second = reduced.solve(readings), reduced.solve(case.read(powers))
    assert (first.reduction.grew, second.reduction.grew, reduced.modes) == (True, False, 4)
    assert first.error(heat(powers)) < 1.2 * case.inversion.solve(readings).error(heat(powers))


@pytest.mark.parametrize(("frames", "sensors"), [(2, 200), (60, 200), (60, 12)])
def test_clean_frames_have_their_own_minimisers_at_a_given_lambda(frames, sensors):
    case, ref = Heaters(frames, sensors, noise=0), Reference(box(20, comm=MPI.COMM_SELF))
    result = next(case.inversion.solve_many(case.frames, series="pod", lam=1e-6))
    assert (result.lam, result.route) == (1e-6, "series")
    assert ref.distance(result.source, ref.minimiser(case.points, case.frames[:, 0], 1e-6)) < 1e-3


def test_the_distance_is_that_to_the_frames_own_minimiser():
    case, ref = Heaters(), Reference(box(20, comm=MPI.COMM_SELF))
    result = case.inversion.reduce(case.frames, lam=1e-8).solve(case.frames[:, 7])
    true = ref.distance(result.source, ref.minimiser(case.points, case.frames[:, 7], 1e-8))
    assert result.reduction.distance == pytest.approx(true, rel=0.3)


def test_noisy_frames_after_clean_ones_do_not_all_look_new():
    case = Heaters(noise=0)
    reduced = case.inversion.reduce(case.frames)
    case.sigma = 0.01 * case.effects.max()
    assert sum(reduced.solve(case.read(p)).reduction.grew for p in case.powers[:10]) == 1


def test_the_std_is_the_scatter_over_series():
    case, totals = Heaters(20, 40, lam=1e-6), []
    for _ in range(40):
        frames = case.read(case.powers).T
        totals.append(case.inversion.reduce(frames).solve(frames[:, 0]).totals["all"].value)
    result = case.inversion.reduce(frames, uncertainty=True).solve(frames[:, 0])
    assert result.totals["all"].std == pytest.approx(np.std(totals), rel=0.3)


def test_each_frame_has_its_own_terms():
    case = Heaters(terms={"offset": 1})
    offsets = np.linspace(0, 1, 60)
    results = list(case.inversion.solve_many(case.frames + offsets, series="pod"))
    assert results[-1].modes == 3
    assert [r.terms["offset"].value for r in results] == pytest.approx(offsets, abs=case.sigma)


def test_frames_of_nothing_have_no_source():
    case = Heaters(3)
    assert case.inversion.reduce(0 * case.frames).solve(np.zeros(200)).totals["all"].value == 0


@pytest.mark.parametrize(
    "options",
    [{"bounds": (0, None)}, {"penalty": "tv"}, {"folds": 3}, {"outliers": "downweight"}],
    ids=str,
)
def test_what_modes_cannot_carry_is_refused(options):
    case = Heaters(3, 20, **options)
    with pytest.raises(fxpod.InputError, match='Use "each"'):
        case.inversion.reduce(case.frames)


def in_parallel():
    test_frames_in_the_model_cost_no_solve_and_lose_no_accuracy()
    test_a_new_heater_grows_the_model_once(1.0)
    test_the_distance_is_that_to_the_frames_own_minimiser()


def test_two_ranks():
    on_ranks(2, in_parallel)
