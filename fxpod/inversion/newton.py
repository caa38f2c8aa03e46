"""The unreduced problem, by Newton's method on its optimality system."""

from dataclasses import dataclass

import numpy as np

from fxpod.arrays import Bools, Floats
from fxpod.inversion.answer import Progress
from fxpod.models.protocol import Coupled, Problem
from fxpod.parallel import total
from fxpod.parts.sources import Norm
from fxpod.stack import PETSc


@dataclass(frozen=True)
class Bounds:
    """The least and the greatest value of the unknown at each dof."""

    lower: Floats
    upper: Floats


def curvature(norm: Norm, lam: float) -> PETSc.Mat:
    matrix = norm.P.matrix.copy()
    matrix.scale(lam)
    return matrix


def relative(problem: Problem, change: Floats, x: Floats) -> float:
    """The L² size of changes to sources, relative to the iterates' sources."""
    step, size = (np.linalg.norm(problem.sources.norms(block)) for block in (change, x[:, 0]))
    return float(step / max(size, step)) if step > 0 else 0.0


def refine(
    problem: Problem,
    coupled: Coupled,
    x: Floats,
    data: Floats,
    norm: Norm,
    lam: float,
    tolerance: float,
) -> float:
    """Correct x in place until it minimises the quadratic that `coupled` is prepared for.

    Returns:
        The size of the last correction, which is the error that x had before it.
    """
    rtol, last = max(tolerance / 1000, 1e-8), np.inf
    while True:
        change = coupled.correction(x, data, -lam * norm.P(x[:, 0]), rtol)
        x += change
        error = relative(problem, change[:, 0], x)
        if error <= tolerance or error > 0.7 * last:  # Done, or down to round-off.
            return error
        rtol, last = 1e-2, error


def active_set(
    problem: Problem,
    coupled: Coupled,
    x: Floats,
    data: Floats,
    norm: Norm,
    lam: float,
    bounds: Bounds,
    tolerance: float,
    progress: Progress,
) -> float:
    """The primal-dual active-set method, a semismooth Newton method, on x in place.

    Each step holds the dofs that cross a bound, frees those that the gradient pulls off one, and
    solves for the rest. It ends in a few steps from a good start, but it can cycle.

    Returns:
        The estimated error, which is infinite if the sets do not settle.
    """
    f, inside = x[0, 0], problem.sources.inside
    Q, stiffness = curvature(norm, lam), lam * np.where(inside, problem.sources.lumped, 1.0)
    free: Bools | None = None
    step, fewest, idle = np.inf, np.inf, 0
    while idle < 6:
        slope = (coupled.pull(x, data) - lam * norm.P(x[:, 0]))[0] / stiffness
        wanted = np.where((f == bounds.lower) | (f == bounds.upper), f + slope, f)
        allowed = np.clip(wanted, bounds.lower, bounds.upper) * inside
        beyond = relative(problem, (np.clip(f, bounds.lower, bounds.upper) * inside - f)[None], x)
        error = max(step, relative(problem, (allowed - f)[None], x))
        if error <= tolerance / 2 and beyond <= tolerance / 1000:
            np.copyto(f, np.clip(f, bounds.lower, bounds.upper), where=inside)
            return error
        now = inside & (wanted > bounds.lower) & (wanted < bounds.upper)
        changes = np.inf if free is None else float(total(problem.comm, np.sum(now != free)))
        progress(f"λ = {lam:.2e}, active set, error {min(error, 1):.1e}")
        fewest, idle = (changes, 0) if changes < fewest else (fewest, idle + 1)
        if changes:
            coupled.prepare(Q, free := now)
        np.copyto(f, allowed, where=~now)
        rtol = 0.1 if changes and error > 10 * tolerance else 1e-2  # Early steps only find the set.
        change = coupled.correction(x, data, -lam * norm.P(x[:, 0]), rtol)
        x += change
        f[~now] = allowed[~now]  # To the last bit, which the test for a held dof relies on.
        step = relative(problem, change[:, 0], x)
    return np.inf
