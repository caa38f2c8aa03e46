"""The minimiser under bounds or cones, at one λ after another.

It is not linear in the data, so its curve is known only at the λ that were visited. Its effective
degrees of freedom are the trace of its derivative by the data, which is the influence matrix of
the last Newton step.
"""

from dataclasses import replace

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Progress
from fxpod.coupled.interface import CoupledSolver
from fxpod.errors import OutOfMemory, SolverError
from fxpod.inversion import hutchinson, planner
from fxpod.inversion.active_set import active_set
from fxpod.inversion.curves import Curve
from fxpod.inversion.full import from_iterate
from fxpod.inversion.minimiser import Minimiser
from fxpod.options import Options
from fxpod.parallel import dots
from fxpod.parts import Penalty, Problem
from fxpod.parts.bounds import Bounds


class ConstrainedPath:
    """A `Path` by Newton's method. Its methods are collective.

    Args:
        problem: F.
        penalty: The penalty.
        bounds: The bounds, if any.
        options: The tolerance, and the route if one is forced.
        data: One data vector.
        rough: The answer without the constraints, to start from.
        norm_squared: What stands for ‖F‖² in the unit of this penalty's λ.
        progress: Is told what is going on.
    """

    per_decade, reach = tuning.CONSTRAINED_LAMBDAS_A_DECADE, 1e-3

    def __init__(
        self,
        problem: Problem,
        penalty: Penalty,
        bounds: Bounds | None,
        options: Options,
        data: Floats,
        rough: Floats,
        norm_squared: float,
        progress: Progress,
    ) -> None:
        self._problem, self._penalty, self._bounds, self._data = (
            problem,
            penalty,
            bounds,
            data[None],
        )
        self._rough, self._tolerance, self._progress = rough, options.tolerance, progress
        self.norm_squared = norm_squared
        self._route, self._reason = planner.newton_route(penalty, options.route)
        self._solver = planner.newton_solver(problem, self._route)
        self._iterates: dict[float, Floats] = {}
        self._minimisers: dict[float, Minimiser] = {}

    def _start(self, solver: CoupledSolver) -> Floats:
        x = np.zeros((1, solver.fields, len(self._rough)))
        x[0, 0] = self._rough
        return x

    def _minimise(self, lam: float) -> tuple[Floats, Minimiser]:
        from fxpod.inversion.interior import CentralPath

        solver, penalty, bounds, reason = self._solver, self._penalty, self._bounds, self._reason
        goal = self._tolerance, self._progress
        if self._route == "active-set":
            assert bounds is not None
            nearest = min(self._iterates, key=lambda at: abs(np.log(at / lam)), default=None)
            x = self._start(solver) if nearest is None else self._iterates[nearest].copy()
            try:
                error = active_set(solver, penalty, bounds, x, self._data, lam, *goal)
            except OutOfMemory:
                raise
            except (
                SolverError
            ):  # Such as for a set that leaves a floating piece nothing to balance.
                error = np.inf
            if error <= self._tolerance:
                return x, from_iterate(solver, x, "active-set", reason, error)
            reason += ", and the active sets did not settle"
        x = self._start(solver)
        error = CentralPath(self._problem, solver, penalty, bounds, x, self._data, lam).follow(
            *goal
        )
        return x, from_iterate(solver, x, "central-path", reason, error)

    def _effective_dofs(self) -> float:
        problem, solver, probes = self._problem, self._solver, hutchinson.probes(self._problem)
        x = np.zeros((len(probes), solver.fields, len(self._rough)))
        images = solver.image(solver.correction(x, probes, x[:, 0], tuning.NEWTON_RTOL / 10))
        trace = float(dots(problem.comm, probes, images).sum()) + len(problem.free_terms)
        # Round-off hides what the penalty leaves free, once the source is flat.
        return max(trace, self._penalty.unpenalised if self._bounds is None else 0.0)

    def visit(self, lam: float, trace: bool) -> None:
        self._iterates[lam], minimiser = self._minimise(lam)
        dofs = self._effective_dofs() if trace else None
        self._minimisers[lam] = replace(minimiser, effective_dofs=dofs)

    def curve(self, low: float, high: float, margin: float) -> Curve:
        lam = sorted(self._minimisers)
        minimisers = [self._minimisers[value] for value in lam]
        misfits = self._data - np.array([minimiser.image for minimiser in minimisers])
        return Curve(
            np.array(lam),
            np.sqrt(dots(self._problem.comm, misfits, misfits)),
            np.sqrt(np.abs([self._penalty.value(minimiser.source()) for minimiser in minimisers])),
            np.array([minimiser.effective_dofs or 0.0 for minimiser in minimisers]),
        )

    def minimiser(self, lam: float, trace: bool) -> Minimiser:
        known = self._minimisers.get(lam)
        if known is None or (trace and known.effective_dofs is None):
            self.visit(lam, trace)
        return self._minimisers[lam]
