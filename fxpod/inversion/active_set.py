"""Bounds, by the primal–dual active-set method.

With g = Fᵀ(y − F f) − λP f, the minimiser within bounds satisfies

    f = clip(f + g / (λ m)),

where m is the lumped mass. The method is Newton's on this semismooth equation (Hintermüller, Ito
and Kunisch, SIAM J. Optim. 13, 2002). Each step holds the dofs that the right side puts on a bound,
and solves the optimality system for the others. It ends in a few steps from a good start, but it
can cycle, since FᵀF is no M-matrix.
"""

import numpy as np

from fxpod import tuning
from fxpod.arrays import Bools, Floats, Progress
from fxpod.coupled.interface import CoupledSolver
from fxpod.inversion.full import relative
from fxpod.parallel import total
from fxpod.parts import Penalty
from fxpod.parts.bounds import Bounds


def active_set(
    solver: CoupledSolver,
    penalty: Penalty,
    bounds: Bounds,
    x: Floats,
    data: Floats,
    lam: float,
    tolerance: float,
    progress: Progress,
) -> float:
    """Minimise in place. Collective.

    Args:
        solver: Solves the optimality system, and is left prepared for the last set.
        penalty: A quadratic penalty.
        bounds: The bounds.
        x: The solver's iterate to start from.
        data: y, as a block of one vector.
        lam: λ.
        tolerance: The relative L² error to reach.
        progress: Is told of each step.

    Returns:
        The estimated error, which is infinite if the sets do not settle.
    """
    sources, Q = penalty.sources, penalty.hessian(lam)
    f = x[0, 0]  # A view: the source is the first field of the only iterate.
    diagonal = lam * np.where(sources.inside, sources.lumped, 1.0)
    inactive: Bools | None = None
    step, fewest, idle = np.inf, np.inf, 0
    while idle < tuning.IDLE_ACTIVE_SETS:
        gradient = (solver.adjoint_residual(x, data) - lam * penalty.P(x[:, 0]))[0]
        trial = np.where((f == bounds.lower) | (f == bounds.upper), f + gradient / diagonal, f)
        allowed, feasible = bounds.clip(trial), bounds.clip(f)
        error = max(step, relative(sources, allowed - f, f))
        # The last clip parts the source from its state, so it must be as slight as in a pairing.
        if (
            error <= tolerance / 2
            and relative(sources, feasible - f, f) <= tuning.PAIRING * tolerance
        ):
            f[:] = feasible
            return error
        now = bounds.strictly_hold(trial)
        changes = (
            np.inf if inactive is None else float(total(sources.comm, np.sum(now != inactive)))
        )
        progress(f"λ = {lam:.2e}, active set, error {min(error, 1):.1e}")
        fewest, idle = (changes, 0) if changes < fewest else (fewest, idle + 1)
        if changes:
            solver.prepare(Q, inactive := now, lam if penalty.is_mass else None)
        np.copyto(f, allowed, where=~now)
        rtol = tuning.EARLY_SET_RTOL if changes and error > tolerance else tuning.NEWTON_RTOL
        change = solver.correction(x, data, -lam * penalty.P(x[:, 0]), rtol)
        x += change
        f[~now] = allowed[~now]  # To the last bit, which the test for a held dof relies on.
        step = relative(sources, change[0, 0], f)
    return np.inf
