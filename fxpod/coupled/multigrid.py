"""GMRES with a multigrid that smooths the source, the state and the adjoint state together.

One hierarchy, which GAMG finds for A alone, serves every field and every λ. The coarse systems are
Galerkin products, and the smoother is ILU(0) on blocks of one dof's fields. That stays fast where
G or C vanish in places, as with few sensors or a source held at its bounds.

It fails where a sensor is so stiff that it pins u at the scale of one cell. Such a sensor enters
the multigrid with only a share θ of its weight, and a multiplier w carries the rest, as in an
augmented Lagrangian method. With R = √(1 − θ) B, and K the system with G = BᵀθB:

    ⎡ K   Rᵀ⎤ ⎡x⎤   ⎡b⎤
    ⎣ R  −I ⎦ ⎣w⎦ = ⎣0⎦

A sensor that is still stiff at the weight θ has R K⁻¹Rᵀ ≈ (1 − θ)/θ, so the Schur complement is
near −1/θ. The preconditioner is block triangular, with that diagonal and one V-cycle for K.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Map
from fxpod.coupled.blocks import assemble, for_mumps
from fxpod.errors import InputError
from fxpod.linalg.algebra import Operator, Shell, from_csr, shell_matrix
from fxpod.linalg.solvers import MULTIGRID, Solver, chosen
from fxpod.parts.sparse import SparseEquation
from fxpod.stack import PETSc

_CYCLE = {
    "ksp_type": "preonly",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",  # ILU(0) on each rank.
}
_KRYLOV = {"ksp_type": "gmres", "ksp_pc_side": "left", "ksp_gmres_restart": 60}


class CoupledMultigrid:
    """Builds iterative solvers of the scaled optimality system. Collective.

    Args:
        equation: The equation.
        B: The whitened observation, in the system's scaling.
    """

    def __init__(self, equation: SparseEquation, B: Operator) -> None:
        self._equation, self._sources, self._B, self.comm = (
            equation,
            equation.sources,
            B,
            equation.comm,
        )
        self._prolongations: dict[int, list[PETSc.Mat]] = {}

    @cached_property
    def _P(self) -> list[PETSc.Mat]:
        """The interpolations of u and p, from the finest down to a level that MUMPS can take."""
        equation = self._equation
        if equation.definite and equation.solver_is_iterative and not chosen("forward", "pc_type"):
            gamg = equation.solver.ksp.getPC()
        else:
            A = equation.pinned()
            options = MULTIGRID | {"mg_coarse_pc_type": "none"}
            gamg = Solver(A + A.transpose(PETSc.Mat()), "hierarchy", options).ksp.getPC()
        if gamg.getType() not in ("gamg", "mg", "ml"):
            raise InputError(
                f"-fxpod_hierarchy_pc_type is {gamg.getType()}, which has no levels for the "
                "coupled solver's multigrid. Take it out of the PETSc options."
            )
        levels = [gamg.getMGInterpolation(k) for k in range(gamg.getMGLevels() - 1, 0, -1)]
        coarsest = tuning.COARSEST_LEVEL[self._sources.dimension]
        return levels[:1] + [P for P in levels[1:] if P.getSize()[0] > coarsest]

    @cached_property
    def _P_of_sources(self) -> list[PETSc.Mat]:
        """Those of f, which has no boundary values: extended there, and exact on constants."""
        levels: list[PETSc.Mat] = []
        signs = np.ones(self._sources.owned)
        for P in self._P:
            if not levels:
                fixed = ~self._equation.unfixed
                neighbours = self._sources.mass.scaled(fixed, ~fixed)
                P = P + neighbours.matrix.matMult(P)
            # GAMG's coarse functions have either sign, and are made positive.
            P, rows = Operator(P).scaled(signs, np.ones(P.getLocalSize()[1])), np.ones(len(signs))
            signs = np.sign(P.transposed(rows[None])[0])
            sums = P(signs[None])[0]
            levels.append(P.scaled(1 / np.where(sums > 0, sums, np.inf), signs).matrix)
        return levels

    @cached_property
    def _A(self) -> list[PETSc.Mat]:
        return _galerkin(self._equation.A.matrix, self._P, self._P)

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

    def solver(
        self, Q: PETSc.Mat | None, C: PETSc.Mat, dt: float
    ) -> Callable[[Floats, float], Floats]:
        """A solver for blocks of right-hand sides, with the fields of each dof side by side.

        Args:
            Q: The penalty's Hessian over λ, or None if f is eliminated.
            C: The load, or the mass matrix if f is eliminated.
            dt: √(λ|Ω|).
        """
        theta, ones = self._shares(Q, dt), np.ones(self._sources.owned)
        soft, R = (self._B.scaled(np.sqrt(share), ones) for share in (theta, 1 - theta))
        K, cycle = self._cycle(Q, C, soft.matrix.transposeMatMult(soft.matrix), dt)
        fields = 2 if Q is None else 3
        size, state = fields * len(ones), slice(fields - 2, fields * len(ones), fields)
        stiff = np.flatnonzero(theta < 1)
        unit = 1 / np.sqrt(self._sources.support_measure / self._sources.size)

        def product(x: Floats) -> Floats:
            rows, w = K(x[:, :size]), np.zeros((1, len(theta)))
            w[:, stiff] = x[:, size:] / unit
            rows[:, state] += R.transposed(w)
            return np.hstack([rows, (R(x[:, state]) - w)[:, stiff]])

        def precondition(residual: Floats) -> Floats:
            rows, w = residual[:, :size].copy(), np.zeros((1, len(theta)))
            w[:, stiff] = -theta[stiff] * residual[:, size:]
            rows[:, state] -= R.transposed(w)
            return np.hstack([cycle(rows), unit * w[:, stiff]])

        matrix = shell_matrix(Shell(product), size + len(stiff), self.comm)
        options = _KRYLOV | {"ksp_max_it": tuning.COUPLED_ITERATIONS}
        gmres = Solver(matrix, "coupled", options, 1e-2, self._equation.tally, precondition)
        gmres.ksp.setConvergenceTest(_error_is_small)
        return lambda rows, rtol: gmres(np.pad(rows, ((0, 0), (0, len(stiff)))), rtol)[:, :size]

    def _cycle(self, Q: PETSc.Mat | None, C: PETSc.Mat, G: PETSc.Mat, dt: float) -> tuple[Map, Map]:
        """The system K, and a V-cycle for it."""
        P, count = self._P, len(self._P) + 1
        of_sources = P if Q is None else self._P_of_sources
        hessians = [None] * count if Q is None else _galerkin(Q, of_sources, of_sources)
        levels = zip(
            hessians, _galerkin(C, P, of_sources), self._A, _galerkin(G, P, P), strict=True
        )
        # PETSc tests its pivots against an absolute bound, so the entries are scaled to about one.
        cell = self._sources.support_measure / self._sources.size
        matrices = [assemble(*blocks, dt) for blocks in levels]
        for matrix in matrices:
            matrix.scale(1 / cell)
        pc = PETSc.PC().create(self.comm)
        pc.setOptionsPrefix("fxpod_cycle_")  # Now, since the levels inherit it when they are made.
        pc.setType("mg")
        pc.setMGLevels(count)
        coarsest, factor = for_mumps(matrices[-1], self._sources.dimension)
        pc.getMGCoarseSolve().setOperators(coarsest)
        options = _CYCLE | {f"mg_coarse_{key}": value for key, value in factor.items()}
        for k, prolongation in enumerate(self._prolongation(2 if Q is None else 3)):
            pc.getMGSmoother(count - 1 - k).setOperators(matrices[k])
            pc.setMGInterpolation(count - 1 - k, prolongation)
        cycle, K = Solver(matrices[0], "cycle", options, preconditioner=pc), Operator(matrices[0])
        return (lambda x: cell * K(x)), (lambda rows: cycle(rows) / cell)

    def _prolongation(self, fields: int) -> list[PETSc.Mat]:
        """The interpolations of all the fields together."""
        from scipy.sparse import kron

        if fields not in self._prolongations:
            states = np.diag(np.arange(fields) >= fields - 2) * 1.0
            self._prolongations[fields] = []
            for k, P in enumerate(self._P):
                rows = kron(Operator(P).csr(), states, format="coo").tocsr()
                if fields == 3:
                    source = Operator(self._P_of_sources[k]).csr()
                    rows += kron(source, np.eye(3) - states, format="coo").tocsr()
                self._prolongations[fields].append(
                    from_csr(rows, fields * P.getLocalSize()[1], self.comm)
                )
        return self._prolongations[fields]


def _galerkin(matrix: PETSc.Mat, left: list[PETSc.Mat], right: list[PETSc.Mat]) -> list[PETSc.Mat]:
    """A matrix, and its products Lᵀ·R on each coarser level."""
    levels = [matrix]
    for L, R in zip(left, right, strict=True):
        levels.append(levels[-1].ptap(R) if L is R else L.transposeMatMult(levels[-1].matMult(R)))
    return levels


def _error_is_small(ksp: PETSc.KSP, iteration: int, norm: float) -> int:
    """Compare the preconditioned residual, which is like the error, with the solution so far.

    PETSc would compare it with the first, which stiff sensors make far larger than the solution.
    """
    reasons, (rtol, _, _, most) = PETSc.KSP.ConvergedReason, ksp.getTolerances()
    if not np.isfinite(norm):
        return reasons.DIVERGED_NANORINF
    if norm == 0 or (iteration and norm <= rtol * ksp.buildSolution().norm()):
        return reasons.CONVERGED_RTOL
    return reasons.DIVERGED_MAX_IT if iteration >= most else reasons.ITERATING
