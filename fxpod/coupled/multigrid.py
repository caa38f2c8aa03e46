"""GMRES on the scaled optimality system, preconditioned by the V-cycle of `cycle`.

That cycle fails where a sensor is so stiff that it pins u at the scale of one cell. Such a sensor
enters it with only a share θ of its weight, and a multiplier w carries the rest, as in an augmented
Lagrangian method. With R = √(1 − θ) B, and K the system with G = BᵀθB:

    ⎡ K   Rᵀ⎤ ⎡x⎤   ⎡b⎤
    ⎣ R  −I ⎦ ⎣w⎦ = ⎣0⎦

A sensor that is still stiff at the weight θ has R K⁻¹Rᵀ ≈ (1 − θ)/θ, so the Schur complement is
near −1/θ. The preconditioner is block triangular, with that diagonal and one V-cycle for K.

Under bounds with the L² penalty, f cannot be eliminated exactly. The preconditioner eliminates it
with the lumped mass of the dofs that move, so from one active set to the next only a diagonal of
the cycle changes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fxpod import tuning
from fxpod.arrays import Bools, Floats, Map
from fxpod.coupled.cycle import Hierarchy, VCycle
from fxpod.linalg.algebra import Operator, Shell, diagonal_matrix, from_csr, shell_matrix
from fxpod.linalg.solvers import Solver
from fxpod.parallel import anywhere, total
from fxpod.parts.sparse import SparseEquation
from fxpod.stack import PETSc

type Solve = Callable[[Floats, float], Floats]
"""Takes right-hand sides with each dof's fields side by side, and a relative error."""

_KRYLOV = {"ksp_type": "gmres", "ksp_pc_side": "left", "ksp_gmres_restart": 60}
_SWEEP = {"ksp_type": "preonly", "pc_type": "sor"}


@dataclass
class _Softened:
    """The cycle for one Δt, and what it leaves of the sensors.

    Attributes:
        dt: Δt.
        cycle: The cycle, with the sensors at the weights θ.
        theta: θ for each of this rank's sensors.
        R: √(1 − θ) B.
        lumped: The diagonal that the cycle has for C, if it was made for bounds.
    """

    dt: float
    cycle: VCycle
    theta: Floats
    R: Operator
    lumped: Floats | None = None


class CoupledMultigrid:
    """Builds iterative solvers of the scaled optimality system. Collective.

    Args:
        equation: The equation.
        B: The whitened observation, in the system's scaling.
    """

    def __init__(self, equation: SparseEquation, B: Operator) -> None:
        self._equation, self._sources, self._B = equation, equation.sources, B
        self.comm, self._hierarchy = equation.comm, Hierarchy(equation)
        self._cell = self._sources.support_measure / self._sources.size
        self._bounded: _Softened | None = None

    def _shares(self, Q: PETSc.Mat | None, dt: float) -> Floats:
        """θ for each of this rank's sensors, from how far it moves u against its own cell."""
        sources, A = self._sources, self._equation.A
        sizes = Operator(from_csr(abs(self._B.csr()), sources.owned, self.comm))
        sums = sizes(np.ones((1, sources.owned)))
        compliance = sources.lumped / np.maximum((dt * A.diagonal()) ** 2, np.finfo(float).tiny)
        if Q is not None:
            compliance *= np.minimum(sources.mass.diagonal() / Operator(Q).diagonal(), 1)
        sums = np.where(sums > 0, sums, np.inf)
        stiffness = (
            sizes(sizes.transposed(np.where(np.isfinite(sums), sums, 0)) * compliance) / sums
        )
        # Sensors that outnumber the dofs around them pin all of those, which the smoother can take.
        crowding = np.maximum(sizes(sizes.transposed(1 / sums)) / sums, 1)
        return 1 / np.maximum(stiffness / (tuning.STIFFEST_SENSOR * crowding**2), 1)[0]

    def _softened(self, Q: PETSc.Mat | None, C: PETSc.Mat, dt: float) -> _Softened:
        theta, ones = self._shares(Q, dt), np.ones(self._sources.owned)
        soft, R = (self._B.scaled(np.sqrt(share), ones) for share in (theta, 1 - theta))
        G = soft.matrix.transposeMatMult(soft.matrix)
        return _Softened(dt, VCycle(self._hierarchy, Q, C, G, dt, self._cell), theta, R)

    def solver(self, Q: PETSc.Mat | None, C: PETSc.Mat, dt: float) -> Solve:
        """A solver of the system in three fields, or in two.

        Args:
            Q: The penalty's Hessian over λ, or None if f is eliminated.
            C: The load, or the mass matrix if f is eliminated.
            dt: √(λ|Ω|).
        """
        self._bounded, soft = None, self._softened(Q, C, dt)
        return self._gmres(soft, 2 if Q is None else 3, soft.cycle.product, soft.cycle)

    def bounded_solver(self, moving: Bools, dt: float) -> Solve:
        """A solver of the system in three fields, for Q = M on the dofs that move."""
        sources, unfixed, soft = self._sources, self._equation.unfixed, self._bounded
        M, lumped = sources.mass, sources.lumped * moving * unfixed
        if soft is None or soft.lumped is None or soft.dt != dt:
            # The cycle starts with the whole region, whose pattern holds that of any part.
            whole = sources.lumped * unfixed
            soft = self._bounded = self._softened(None, diagonal_matrix(whole, self.comm), dt)
            soft.lumped = whole
        cycle, held = soft.cycle, self._cell * ~moving
        cycle.add_to_mass(lumped - soft.lumped)
        soft.lumped = lumped
        sweep = Solver(M.scaled(moving, moving).plus_diagonal(held), "sweep", _SWEEP)

        def product(x: Floats) -> Floats:
            f, p = x[:, ::3], x[:, 2::3]
            rows = _with_source(
                moving * M(moving * f - unfixed * p) + held * f, cycle.product(_states(x))
            )
            rows[:, 2::3] += lumped * p - unfixed * M(moving * f)
            return rows

        def precondition(rows: Floats) -> Floats:
            load, rest = rows[:, ::3], _states(rows)
            rest[:, 1::2] += unfixed * M(moving * sweep(load))
            states = cycle(rest)
            return _with_source(sweep(load + moving * M(unfixed * states[:, 1::2])), states)

        return self._gmres(soft, 3, product, precondition)

    def _gmres(self, soft: _Softened, fields: int, K: Map, inverse: Map) -> Solve:
        """GMRES on K with the multipliers of the stiff sensors, given an approximate inverse."""
        theta, R, stiff = soft.theta, soft.R, np.flatnonzero(soft.theta < 1)
        size, unit = fields * self._sources.owned, self._cell**-0.5
        state = slice(fields - 2, size, fields)

        def product(x: Floats) -> Floats:
            rows, w = K(x[:, :size]), np.zeros((1, len(theta)))
            w[:, stiff] = x[:, size:] / unit
            rows[:, state] += R.transposed(w)
            return np.hstack([rows, (R(x[:, state]) - w)[:, stiff]])

        def precondition(residual: Floats) -> Floats:
            rows, w = residual[:, :size].copy(), np.zeros((1, len(theta)))
            w[:, stiff] = -theta[stiff] * residual[:, size:]
            rows[:, state] -= R.transposed(w)
            return np.hstack([inverse(rows), unit * w[:, stiff]])

        augmented = anywhere(self.comm, len(stiff))
        matrix = shell_matrix(Shell(product if augmented else K), size + len(stiff), self.comm)
        options, tally = _KRYLOV | {"ksp_max_it": tuning.COUPLED_ITERATIONS}, self._equation.tally
        gmres = Solver(
            matrix, "coupled", options, 1e-2, tally, precondition if augmented else inverse
        )
        gmres.ksp.setConvergenceTest(partial(_error_is_small, size if fields == 3 else None))
        return lambda rows, rtol: gmres(np.pad(rows, ((0, 0), (0, len(stiff)))), rtol)[:, :size]


def _states(x: Floats) -> Floats:
    """u and p of one vector in three fields."""
    return x.reshape(-1, 3)[:, 1:].reshape(1, -1).copy()


def _with_source(f: Floats, states: Floats) -> Floats:
    return np.hstack([f.reshape(-1, 1), states.reshape(-1, 2)]).reshape(1, -1)


def _error_is_small(sources_end: int | None, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
    """Compare the preconditioned residual, which is like the error, with the solution so far.

    PETSc would compare it with the first, which stiff sensors make far larger than the solution.

    Args:
        sources_end: Where the three fields end on this rank, or None if f is eliminated. With three
            it is compared with f alone, since a bound's multiplier in p can dwarf that.
        ksp: The solver.
        iteration: Its count.
        norm: Its preconditioned residual.
    """
    reasons, (rtol, _, _, most) = PETSc.KSP.ConvergedReason, ksp.getTolerances()
    if not np.isfinite(norm):
        return reasons.DIVERGED_NANORINF
    size = 0.0
    if iteration:
        solution = ksp.buildSolution()
        x = solution.array_r
        f = x if sources_end is None else x[:sources_end:3]
        whole, source = np.sqrt(total(ksp.comm.tompi4py(), [x @ x, f @ f]))
        size = max(source, 1e-4 * whole)  # Where every dof is held, f does not change.
    if norm <= rtol * size:
        return reasons.CONVERGED_RTOL
    return reasons.DIVERGED_MAX_IT if iteration >= most else reasons.ITERATING
