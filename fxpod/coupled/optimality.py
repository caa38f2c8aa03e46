"""The optimality system of a sparse equation, in the source f, the state u and its adjoint p.

    ⎡ Q   0  −Cᵀ⎤ ⎡f⎤   ⎡  load ⎤
    ⎢ 0   G   Aᵀ⎥ ⎢u⎥ = ⎢(WB)ᵀy⎥ ,    G = (WB)ᵀ WB
    ⎣−C   A   0 ⎦ ⎣p⎦   ⎣   0   ⎦

It is symmetric whether or not A is. It is regular on floating pieces too, where it fits the level
of u and balances f. If Q = λM and C = M, the first row gives f = (p + M⁻¹load)/λ, and two fields
remain, with −M/λ in the last corner.

The solvers work in f, u/Δt and p/λ, with Δt = √(λ|Ω|). All three then have the unit of a source,
and their Euclidean norm is like the energy norm of the functional.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fxpod import tuning
from fxpod.arrays import Bools, Floats
from fxpod.coupled.blocks import assemble, for_mumps
from fxpod.coupled.multigrid import CoupledMultigrid
from fxpod.errors import OutOfMemory, SolverError
from fxpod.linalg.algebra import Operator, diagonal_matrix
from fxpod.linalg.solvers import FREE_OF_ENTRIES, Solver, chosen
from fxpod.parallel import anywhere, total
from fxpod.parts import Problem
from fxpod.parts.sparse import SparseEquation
from fxpod.stack import MPI, PETSc


class OptimalitySystem:
    """A `CoupledSolver` by MUMPS or by multigrid.

    Args:
        problem: The problem.
        equation: Its equation.
        direct: Whether to factor. If not, it still may where multigrid fails and a factor is cheap.
    """

    fields = 3

    def __init__(self, problem: Problem, equation: SparseEquation, direct: bool) -> None:
        self._problem, self._equation, self._sources = problem, equation, problem.sources
        self.comm = problem.comm
        # Any preconditioner that the user names needs the entries, which GMRES here is not given.
        self.is_direct = direct or chosen("coupled", "pc_type") not in FREE_OF_ENTRIES
        self._solve: Callable[[Floats, float], Floats] | None = None

    def prepare(self, Q: PETSc.Mat, moving: Bools, mass_times: float | None = None) -> None:
        sources = self._sources
        if not total(self.comm, np.abs(self._equation.constraints) @ moving).all():
            # MUMPS would not notice.
            raise SolverError("a floating piece has no free source left to balance its flux.")
        self._moving, self._Q = moving, Operator(Q)
        self._is_mass = mass_times is not None and sources.load is sources.mass
        self._eliminated = self._is_mass and not anywhere(self.comm, moving != sources.inside)
        # The λ that Q stands for, and its pseudo-time step, give the fields their units.
        ratios = self._Q.diagonal()[moving] / sources.mass.diagonal()[moving]
        least = mass_times or float(total(self.comm, ratios.min(initial=np.inf), MPI.MIN))
        self._lam = least if np.isfinite(least) else 1.0
        self._dt = np.sqrt(self._lam * sources.support_measure)
        self._solve = None  # The old factor goes before the new one is made.
        self._solve = self._solver()

    @cached_property
    def _B(self) -> Operator:
        """W B on the states that vanish at the fixed dofs, times √|Ω|, so that G is like M."""
        root = np.full(len(self._problem.rows), np.sqrt(self._sources.support_measure))
        return self._problem.whitened.scaled(root, self._equation.unfixed)

    @cached_property
    def _multigrid(self) -> CoupledMultigrid:
        return CoupledMultigrid(self._equation, self._B)

    def _solver(self) -> Callable[[Floats, float], Floats]:
        sources, unfixed, moving = self._sources, self._equation.unfixed, self._moving
        if self._is_mass and not self._eliminated and not self.is_direct:
            return self._multigrid.bounded_solver(moving, self._dt)
        if self._eliminated:
            Q, C = None, sources.mass.scaled(unfixed, unfixed).matrix
        else:
            held = diagonal_matrix(
                tuning.HELD_DIAGONAL * sources.support_measure / sources.size * ~moving, self.comm
            )
            Q = self._Q.scaled(moving / self._lam, moving).matrix + held
            C = sources.load.scaled(unfixed, moving).matrix
        if not self.is_direct:
            return self._multigrid.solver(Q, C, self._dt)
        G = self._B.matrix.transposeMatMult(self._B.matrix)
        system = assemble(Q, C, self._equation.A.matrix, G, self._dt)
        matrix, options = for_mumps(system, sources.dimension)
        del system
        return Solver(matrix, "coupled", options, tally=self._problem.tally)

    def start(self, sources: Floats, misfits: Floats, lam: float) -> Floats:
        x = np.zeros((len(sources), 3, sources.shape[1]))
        if self._eliminated and (self.is_direct or not self._sources.confined):
            x[:, 2] = lam * sources * self._equation.unfixed  # At the minimiser, that is p.
        elif not self.is_direct:
            x[:, 2] = self._problem.adjoint_states(misfits)
        return x

    def correction(self, x: Floats, data: Floats, load: Floats, rtol: float) -> Floats:
        problem, A, C = self._problem, self._equation.A, self._sources.load
        unfixed, lam, dt = self._equation.unfixed, self._lam, self._dt
        f, u, p = x.swapaxes(0, 1)
        first = self._moving * (load + C.transposed(p))
        WB = problem.whitened
        second = unfixed * WB.transposed(data - WB(u)) - A.transposed(p)
        shift = np.zeros_like(f)
        if self._eliminated and anywhere(self.comm, _is_felt(first, load)):
            shift = self._sources.solve_mass(first) / lam
        third = unfixed * C(f + shift) - A(u)
        rows = [first / lam, second * (dt / lam), third][self._eliminated :]
        solved = self._solved(np.stack(rows, axis=2).reshape(len(x), -1), rtol)
        fields = np.moveaxis(solved.reshape(len(x), f.shape[1], len(rows)), 2, 0)
        source = shift + fields[-1] * self._moving if self._eliminated else fields[0] * self._moving
        return np.stack([source, dt * unfixed * fields[-2], lam * unfixed * fields[-1]], axis=1)

    def _solved(self, rows: Floats, rtol: float) -> Floats:
        assert self._solve is not None
        try:
            return self._solve(rows, rtol)
        except SolverError as error:
            sources = self._sources
            affordable = sources.size <= tuning.FACTOR_AS_LAST_RESORT[sources.dimension]
            if self.is_direct or isinstance(error, OutOfMemory) or not affordable:
                raise
        self.is_direct = True
        self._solve = self._solver()
        return self._solve(rows, rtol)

    def image(self, x: Floats) -> Floats:
        return self._problem.read(x[:, 1])

    def adjoint_residual(self, x: Floats, data: Floats) -> Floats:
        return self._sources.load.transposed(x[:, 2])

    def state(self, x: Floats) -> Floats:
        return x[:, 1]


def _is_felt(remainder: Floats, load: Floats) -> bool:
    """Whether what is left of a load, where the adjoint state cancels it, is over round-off."""
    return bool(np.abs(remainder).max(initial=0) > 1e-13 * np.abs(load).max(initial=0))
