"""Gradient descent as the paper runs it, and conjugate gradients, on the normal equations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fxpod.arrays import Floats
from fxpod.inputs.schema import SolveSection
from fxpod.inversion.answer import Answer, Progress
from fxpod.models.protocol import Problem
from fxpod.parallel import dots
from fxpod.parts.sources import Norm

_MOST = 200_000


@dataclass(frozen=True)
class Quadratic:
    """½ (f, H f) − (f, b), for a Hessian H that is definite in the inner product (,)."""

    hessian: Callable[[Floats], Floats]
    b: Floats
    inner: Callable[[Floats, Floats], float]


def descend(
    J: Quadratic, conjugate: bool, done: Callable[[Floats, float, float], bool], progress: Progress
) -> Floats:
    """Minimise from zero with exact line searches, along the gradient or conjugate directions.

    Args:
        J: The functional.
        conjugate: Whether to run CG rather than steepest descent.
        done: Decides from the iterate, the length of its step and that of the gradient.
        progress: Is told the count now and then.
    """
    f, residual = np.zeros_like(J.b), J.b
    direction, square = residual, J.inner(residual, residual)
    for iteration in range(_MOST):
        if square == 0:
            break
        bent = J.hessian(direction)
        rate = square / J.inner(direction, bent)
        f, residual = f + rate * direction, residual - rate * bent
        length = rate * np.sqrt(J.inner(direction, direction) if conjugate else square)
        previous, square = square, J.inner(residual, residual)
        if done(f, length, np.sqrt(square)):
            break
        direction = residual + square / previous * direction if conjugate else residual
        if iteration % 100 == 0:
            progress(f"iteration {iteration}")
    return f


def iterate(
    J: Quadratic,
    lam: float,
    settings: SolveSection,
    distance: Callable[[Floats], float],
    progress: Progress,
) -> Floats:
    """Run the optimiser that the settings name. `distance` is the squared error of an iterate."""

    def done(f: Floats, step: float, slope: float) -> bool:
        size = np.sqrt(J.inner(f, f))
        if settings.optimiser == "cg":
            return bool(slope <= lam * settings.tolerance * size)  # A true bound on the error.
        if settings.stop_error is not None and distance(f) <= settings.stop_error:
            return True
        return bool(step <= settings.stop_change * size)

    return descend(J, settings.optimiser == "cg", done, progress)


def iterated_minimiser(
    problem: Problem,
    norm: Norm,
    data: Floats,
    lam: float,
    settings: SolveSection,
    exact: Floats | None,
    progress: Progress,
) -> Answer:
    """Minimise the full functional by gradient descent or CG. Collective."""
    J = Quadratic(
        lambda f: problem.representers(problem.forward(f), norm) + lam * f,
        problem.representers(data[None], norm),
        lambda f, g: float(dots(problem.comm, f, norm.P(g))[0]),
    )
    known = 0.0 if exact is None else exact
    f = iterate(J, lam, settings, lambda f: problem.sources.norms(f - known)[0] ** 2, progress)
    return Answer(settings.optimiser, lambda: f[0], problem.forward(f)[0], np.nan)
