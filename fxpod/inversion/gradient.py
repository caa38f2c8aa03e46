"""Steepest descent as the paper runs it, and conjugate gradients, on the normal equations.

In the inner product of P, the functional is ½ (f, H f) − (f, b) with H = P⁻¹FᵀF + λ and b = P⁻¹Fᵀy.
Both methods search exactly along a direction d: f grows by (r, r)/(d, H d) times d, where
r = b − H f. Descent takes d = r, and CG makes d conjugate to the last one. Since H ≥ λ, the error
is at most ‖r‖/λ. These are the baselines of the reduced methods, and no default uses them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fxpod.arrays import Floats, Progress
from fxpod.inversion.minimiser import Minimiser
from fxpod.options import Options
from fxpod.parallel import dots
from fxpod.parts import Problem, QuadraticPenalty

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
        hessian_product = J.hessian(direction)
        rate = square / J.inner(direction, hessian_product)
        f, residual = f + rate * direction, residual - rate * hessian_product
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
    options: Options,
    distance: Callable[[Floats], float],
    progress: Progress,
) -> Floats:
    """Run the optimiser that the options name.

    Args:
        J: The functional.
        lam: λ, which bounds its Hessian from below.
        options: The optimiser, and when it stops.
        distance: The squared distance of an iterate from the true source.
        progress: Is told the count now and then.
    """

    def done(f: Floats, step: float, slope: float) -> bool:
        size = np.sqrt(J.inner(f, f))
        if options.optimiser == "cg":
            return bool(slope <= lam * options.tolerance * size)  # A true bound on the error.
        if options.stop_error is not None and distance(f) <= options.stop_error:
            return True
        return bool(step <= options.stop_change * size)

    return descend(J, options.optimiser == "cg", done, progress)


def iterated_minimiser(
    problem: Problem,
    penalty: QuadraticPenalty,
    data: Floats,
    lam: float,
    options: Options,
    exact: Floats | None,
    progress: Progress,
) -> Minimiser:
    """Minimise the full functional by gradient descent or CG. Collective.

    Args:
        problem: F.
        penalty: P.
        data: y.
        lam: λ.
        options: The optimiser, and when it stops.
        exact: The true source, for the paper's stopping rule.
        progress: Is told the count now and then.
    """
    J = Quadratic(
        lambda f: problem.representers(problem.forward(f), penalty) + lam * f,
        problem.representers(data[None], penalty),
        lambda f, g: float(dots(problem.comm, f, penalty.P(g))[0]),
    )
    known = 0.0 if exact is None else exact
    f = iterate(J, lam, options, lambda f: problem.sources.norms(f - known)[0] ** 2, progress)
    reason = "`optimiser` asked for it"
    return Minimiser(options.optimiser, reason, lambda: f[0], problem.forward(f)[0], np.nan)
