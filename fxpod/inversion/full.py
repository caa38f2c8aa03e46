"""The minimiser of a quadratic functional with no reduction, by iterative refinement.

The coupled solver solves (FᵀF + λP) δ = Fᵀ(y − F f) − λP f, and δ is added to f until it is within
the tolerance. Each δ is the error that f had before it, so the last one overstates what is left.

The solver's iterate x has an axis for the data vectors and one for its fields, so x[0, 0] is f.
"""

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.coupled.interface import CoupledSolver
from fxpod.inversion.minimiser import Minimiser
from fxpod.parts import Problem, QuadraticPenalty, SourceSpace


def relative(sources: SourceSpace, change: Floats, f: Floats) -> float:
    """The L² size of a change to a source, relative to that source. Collective.

    Args:
        sources: Their space.
        change: The change.
        f: The source.
    """
    step, size = sources.norms(np.array([change, f]))
    return float(step / max(size, step)) if step > 0 else 0.0


def full_minimiser(
    problem: Problem,
    penalty: QuadraticPenalty,
    solver: CoupledSolver,
    data: Floats,
    lam: float,
    tolerance: float,
) -> Minimiser:
    """Minimise over all sources. Collective.

    Args:
        problem: F.
        penalty: P.
        solver: A solver that is prepared for λP.
        data: y.
        lam: λ.
        tolerance: The relative L² error to reach.
    """
    x = np.zeros((1, solver.fields, problem.sources.owned))
    rtol, last = max(tolerance / 1000, 1e-8), np.inf
    while True:
        change = solver.correction(x, data[None], -lam * penalty.P(x[:, 0]), rtol)
        x += change
        error = relative(problem.sources, change[0, 0], x[0, 0])
        if error <= tolerance or error > 0.7 * last:  # Done, or down to round-off.
            return from_iterate(solver, x, "coupled", 'the method is "full"', error)
        rtol, last = tuning.NEWTON_RTOL, error


def from_iterate(
    solver: CoupledSolver, x: Floats, route: str, reason: str, error: float
) -> Minimiser:
    """The minimiser that a coupled solver's iterate holds.

    Args:
        solver: The solver.
        x: Its iterate, for one data vector.
        route: How that was found.
        reason: Why that way.
        error: Its estimated error.
    """
    states = solver.state(x)
    state = None if states is None else states[0]
    return Minimiser(route, reason, lambda: x[0, 0], solver.image(x)[0], error, state)
