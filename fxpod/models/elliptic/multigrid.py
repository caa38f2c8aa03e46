"""Multigrid for the state and the adjoint state together.

    ⎡ A  −C ⎤ ⎡u⎤
    ⎣ G   A ⎦ ⎣p⎦

With G = ρM and C = M/λ this is a backward-Euler step of imaginary length i√(λ/ρ), in real form.
Smoothing both fields of a dof at once keeps it fast where G or C vanish in places, as with few
sensors or a source held at its bounds, which a real step cannot follow.
"""

from collections.abc import Callable

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.linalg.algebra import Operator, diagonal_matrix, interleaved
from fxpod.linalg.solvers import MULTIGRID, Solver
from fxpod.models.elliptic.system import System
from fxpod.parallel import total
from fxpod.stack import MPI, PETSc

_COARSE = 10_000  # The coarsest level should resolve the sensors, which the smoother cannot.
_DAMPED = {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_richardson_scale": 0.7}
_CYCLE = {
    "ksp_type": "preonly",
    "pc_mg_galerkin": "both",
    "mg_levels_ksp_max_it": 2,
    "mg_levels_pc_type": "pbjacobi",
    "mg_coarse_pc_type": "lu",
    "mg_coarse_pc_factor_mat_solver_type": "mumps",
    "mg_coarse_mat_mumps_icntl_14": 100,
}


class PairedMultigrid:
    """One hierarchy, found by GAMG for A alone, that serves every C. Collective."""

    def __init__(self, system: System, G: Operator) -> None:
        # PETSc's smoothers test their pivots against an absolute bound, so A is scaled to one.
        self._size = float(total(system.comm, system.A.diagonal().max(initial=0), MPI.MAX))
        self._system, self._A, self._G = system, system.A.csr() / self._size, G.csr() / self._size
        self._solver: Solver | None = None
        self._exchange, self.hardened = 0.0, False

    def _hierarchy(self) -> PETSc.PC:
        system = self._system
        limit = min(_COARSE, system.sources.size // 3)
        options = MULTIGRID | {"pc_gamg_coarse_eq_limit": limit, "mg_coarse_pc_type": "none"}
        scalar = Solver(system.definite(), "hierarchy", options).ksp.getPC()
        if scalar.getType() not in ("gamg", "mg", "ml"):
            raise InputError(
                f"-fxpod_hierarchy_pc_type is {scalar.getType()}, which has no levels for the "
                "coupled solver's multigrid. Take it out of the PETSc options."
            )
        pc = PETSc.PC().create(system.comm)
        pc.setOptionsPrefix("fxpod_cycle_")  # Now, since the levels inherit it when they are made.
        pc.setType("mg")
        pc.setMGLevels(scalar.getMGLevels())
        for level in range(1, scalar.getMGLevels()):
            P = scalar.getMGInterpolation(level)
            rows = Operator(P).csr()
            both = interleaved([[rows, None], [None, rows]], P.getLocalSize()[1], system.comm)
            pc.setMGInterpolation(level, both)
        return pc

    def harden(self) -> None:
        """Smooth by GMRES from now on, which cannot diverge but costs twice as much."""
        self.hardened, self._solver = True, None

    def cycle(self, C: Floats, exchange: float) -> Callable[[Floats, Floats], Floats]:
        """One V-cycle for this diagonal C, which gives u and p for the two rows' loads.

        Args:
            C: The diagonal.
            exchange: The size of p over that of u, by which the two rows are made alike.
        """
        comm, coupling = self._system.comm, -exchange / self._size * C
        if self._solver is None or exchange != self._exchange:
            upper = Operator(diagonal_matrix(coupling, comm)).csr()
            matrix = interleaved([[self._A, upper], [self._G / exchange, self._A]], len(C), comm)
            self._exchange = exchange
            if self._solver is None:
                options = _CYCLE | ({"mg_levels_ksp_type": "gmres"} if self.hardened else _DAMPED)
                self._solver = Solver(matrix, "cycle", options, preconditioner=self._hierarchy())
            else:
                self._solver.update(matrix)
        else:  # From one active set to the next, only C changes.
            matrix = self._solver.ksp.getOperators()[0]
            first, last = matrix.getOwnershipRange()
            rows = np.arange(first, last, 2, dtype=PETSc.IntType)[:, None]
            matrix.setValuesRCV(rows, rows + 1, coupling[:, None])
            matrix.assemble()
        solver = self._solver

        def apply(first: Floats, second: Floats) -> Floats:
            both = solver(np.stack([first, second / exchange], axis=2).reshape(1, -1))
            return both.reshape(-1, 2).T * [[1 / self._size], [exchange / self._size]]

        return apply
