"""Complex kernels with a real source, and known point sources under any kernel."""

import numpy as np
import pytest
from reference import box, gathered, tikhonov
from scipy.special import fresnel
from support import on_ranks

import fxpod
from fxpod.parts.phasors import as_readings, as_rows

X, S = np.linspace(0, 1, 41), np.linspace(1, 12, 25)
WEIGHTS = np.r_[0.5, np.ones(39), 0.5] / 40
WAVES = np.exp(1j * np.outer(S, X))


def waves(s, x):
    return np.exp(1j * s[0] * x[0])


def baselines(model, sensors):
    return model.observe(sensors[:, None], np.ones(len(sensors))).baselines


@pytest.mark.parametrize("kernel", ["exp(1j * sx * x)", waves, WAVES])
@pytest.mark.parametrize("route", ["sensors", "coupled"])
def test_the_answer_is_an_independent_minimiser(kernel, route):
    sigma, known = 0.01 * (1 + S), 2 * np.exp(0.3j * S)
    noise = np.random.default_rng(0).normal(size=(25, 2)) @ [1, 1j]
    readings = WAVES @ (WEIGHTS * np.sin(3 * X)) + sigma * noise
    scale = sigma**-1 / np.sqrt(2 * np.sum(sigma**-2))
    F = scale[:, None] * WAVES * WEIGHTS
    best = tikhonov(as_rows(F), as_rows(scale * readings), np.diag(WEIGHTS), 1e-4)
    model = fxpod.Fredholm(box(40, 1), kernel, known=[[0.3, 2]])
    result = fxpod.Inversion(model, S, sigma).solve(readings + known, lam=1e-4, route=route)
    x, f = gathered(result.source)
    assert f[x[:, 0].argsort()] == pytest.approx(best, abs=1e-3)
    assert result.predicted == pytest.approx(WAVES @ (WEIGHTS * best) + known, abs=1e-3)


def test_a_singular_complex_kernel_is_integrated():
    model = fxpod.Fredholm(box(10, 1), "exp(1j * r) / sqrt(r)", background=1)
    s = np.array([0.0, 0.3, 0.47])
    sines, cosines = np.sqrt(2 * np.pi) * np.array(
        fresnel(np.sqrt(2 * np.array([s, 1 - s]) / np.pi))
    )
    assert as_readings(baselines(model, s)) == pytest.approx((cosines + 1j * sines).sum(axis=0))


@pytest.mark.parametrize("sensors", [X[::4], X[::4] + 0.01])
def test_a_known_point_is_read_through_the_kernel_itself(sensors):
    """Also from a node at which no sensor is, and from outside the domain."""
    model = fxpod.Fredholm(box(40, 1), "log(r)", known=[[0.25, 2], [3, -1]])
    exact = 2 * np.log(np.abs(sensors - 0.25)) - np.log(3 - sensors)
    assert baselines(model, sensors) == pytest.approx(exact)


def fails_at_one_end(s, x):
    if (x[0] > 0.99).any():
        raise ZeroDivisionError("too far")
    return s[0] * x[0]


REFUSED = [
    ("exp(-sx * x)", {}, 1j * S, "readings are complex, but the model is real"),
    (waves, {}, S, "kernel is complex, but the readings are real"),
    (waves, {"evaluate": "nodes"}, 1j * S, '`evaluate` = "sensors"'),
    ("log(r)", {"known": [[12, 1]]}, S, r"between a known point source and \(12\)"),
    (fails_at_one_end, {}, S, "raised ZeroDivisionError: too far.*NumPy"),
    (lambda s, x: float(s[0]), {}, S, "raised TypeError"),
    (lambda s, x: None, {}, S, "gave a NoneType"),
    (lambda s, x: "r", {}, S, "gave a str"),
    (lambda s, x: [[1], [1, 2]], {}, S, "gave a list"),
    (lambda s, x: np.ones(7), {}, S, r"shape \(7,\)"),
]


@pytest.mark.parametrize(("kernel", "arguments", "readings", "message"), REFUSED)
def test_what_does_not_go_together_is_refused(kernel, arguments, readings, message):
    with pytest.raises(fxpod.InputError, match=message):
        fxpod.Inversion(fxpod.Fredholm(box(40, 1), kernel, **arguments), S).solve(readings)


def test_the_papers_method_is_refused():
    with pytest.raises(fxpod.InputError, match=r"no complex kernel.*adaptive"):
        fxpod.Inversion(fxpod.Fredholm(box(40, 1), waves), S).solve(1j * S, method="published")


def in_parallel():
    for kernel, route in ((waves, "coupled"), (WAVES, "sensors")):
        test_the_answer_is_an_independent_minimiser(kernel, route)
    test_a_singular_complex_kernel_is_integrated()
    test_a_known_point_is_read_through_the_kernel_itself(X[::4])
    for case in REFUSED:
        test_what_does_not_go_together_is_refused(*case)


def test_on_two_ranks():
    on_ranks(2, in_parallel, timeout=240)
