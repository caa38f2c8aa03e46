"""The elliptic optimality system in the source f, the state u and the adjoint state p.

    ⎡ Q   0  −M ⎤ ⎡f⎤   ⎡load⎤
    ⎢ 0  BᵀB  A ⎥ ⎢u⎥ = ⎢Bᵀy ⎥
    ⎣−M   A   0 ⎦ ⎣p⎦   ⎣ 0  ⎦

It is regular on floating pieces too, where it fits the level of u and balances f.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fxpod.arrays import Bools, Floats
from fxpod.errors import SolverError
from fxpod.linalg.algebra import Operator, Shell, diagonal_matrix, interleaved, shell_matrix
from fxpod.linalg.solvers import FREE_OF_ENTRIES, MUMPS, Solver, chosen
from fxpod.models.elliptic.multigrid import PairedMultigrid
from fxpod.models.elliptic.system import System
from fxpod.parallel import total
from fxpod.stack import MPI, PETSc

type Solve = Callable[[Floats, float], Floats]

_DIRECT = {1: np.inf, 2: 20_000, 3: 4_000}  # Up to these sizes MUMPS beats multigrid.
# With a dof's three fields in one front, MUMPS finds its pivots there and need not delay them.
_FACTOR = MUMPS | {"mat_mumps_icntl_15": -3, "mat_mumps_cntl_1": 1e-6}
_KRYLOV = {"ksp_type": "fgmres", "ksp_gmres_restart": 40}
_SWEEP = {"ksp_type": "preonly", "pc_type": "sor"}


class OptimalitySystem:
    """Solves it by MUMPS, or on a large mesh with Q = λM + a diagonal, by multigrid."""

    fields = 3

    def __init__(self, system: System, B: Operator, smooth: bool) -> None:
        self._system, self._sources, self._B, self.comm = system, system.sources, B, system.comm
        small = self._sources.size <= _DIRECT[self._sources.dimension]
        # Any preconditioner that the user names needs the entries, which multigrid never forms.
        self._direct = smooth or small or chosen("coupled", "pc_type") not in FREE_OF_ENTRIES

    @cached_property
    def _G(self) -> Operator:
        moving = self._system.free
        return Operator(self._B.matrix.transposeMatMult(self._B.matrix)).scaled(moving, moving)

    def prepare(self, Q: PETSc.Mat, free: Bools) -> None:
        if not total(self.comm, self._system.floating @ free).all():  # MUMPS would not notice.
            raise SolverError("a floating piece has no free source left to balance its flux.")
        self._free, self._Q = free, Operator(Q).scaled(free, free)
        # The λ that Q stands for, and its pseudo-time step, give the fields their units.
        ratios = self._Q.diagonal()[free] / self._sources.mass.diagonal()[free]
        least = float(total(self.comm, ratios.min(initial=np.inf), MPI.MIN))
        # Rounding keeps it the same from one active set to the next, and with it the matrix.
        self._lam = float(f"{least:.6g}") if np.isfinite(least) else 1.0
        self._dt = np.sqrt(self._lam * self._sources.measure)
        self._solve = self._solver()

    def _solver(self) -> Solve:
        return self._factored() if self._direct else self._iterated()

    def _factored(self) -> Solve:
        free, moving, lam, dt = self._free, self._system.free, self._lam, self._dt
        cell = self._sources.measure / self._sources.size
        Q = (self._Q.csr() / lam) + Operator(diagonal_matrix(cell * ~free, self.comm)).csr()
        mass = self._sources.mass
        M, Mt = mass.scaled(free, moving).csr(), mass.scaled(moving, free).csr()
        A, G = dt * self._system.A.csr(), dt**2 / lam * self._G.csr()
        blocks = [[Q, None, -M], [None, G, A], [-Mt, A, None]]
        matrix = interleaved(blocks, len(free), self.comm)
        # PETSc hands MUMPS each row from its diagonal on, so even a zero there must be stored.
        matrix += diagonal_matrix(np.zeros(3 * len(free)), self.comm)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        options = _FACTOR | {"mat_mumps_icntl_7": 2 if self._sources.dimension < 3 else 7}
        solver = Solver(matrix, "coupled", options, tally=self._system.tally)
        units = np.array([1, dt, lam])

        def solve(rows: Floats, rtol: float) -> Floats:
            scaled = solver((rows.swapaxes(1, 2) * (units / lam)).reshape(len(rows), -1))
            return (scaled.reshape(len(rows), len(free), 3) * units).swapaxes(1, 2)

        return solve

    @cached_property
    def _multigrid(self) -> PairedMultigrid:
        return PairedMultigrid(self._system, self._G)

    def _iterated(self) -> Solve:
        """FGMRES, preconditioned by eliminating f with a lumped Q and one cycle on the rest."""
        sources, free, moving, Q = self._sources, self._free, self._system.free, self._Q
        A, M, G, size = self._system.A, sources.mass, self._G, len(free)
        lumped = np.where(sources.inside, sources.lumped, sources.measure / sources.size)
        bent = np.where(free, Q.diagonal() + self._lam * (lumped - M.diagonal()), np.inf)
        exchange = self._lam / self._dt  # The unit of p over that of u.
        cycle = self._multigrid.cycle(moving * lumped**2 / bent, exchange)
        sweep = Solver(Q.plus_diagonal(~free), "sweep", _SWEEP)
        # Each row of the residual is weighed as the L² norm of a source.
        weights = np.array([lumped / bent, np.full(size, 1 / exchange), np.ones(size)])
        weights = np.where(weights > 0, weights, 1.0) / np.sqrt(lumped)

        # Neither refers to self, since a cycle through their solver would wait for the collector.
        def product(x: Floats) -> Floats:
            f, u, p = x.reshape(3, 1, size)
            rows = Q(f) - free * M(p), G(u) + A(p), A(u) - moving * M(f)
            return np.vstack(rows) * weights

        def precondition(residual: Floats) -> Floats:
            load, data, gap = (residual.reshape(3, size) / weights)[:, None]
            u, p = cycle(gap + moving * M(sweep(load)), data) * moving
            return np.vstack([sweep(load + free * M(p[None])), u, p])

        matrix = shell_matrix(Shell(product), 3 * size, self.comm)
        options = _KRYLOV | {"ksp_max_it": 150 if self._multigrid.hardened else 25}
        solver = Solver(matrix, "coupled", options, 1e-4, self._system.tally, precondition)

        def solve(rows: Floats, rtol: float) -> Floats:
            return solver((rows * weights).reshape(len(rows), -1), rtol).reshape(rows.shape)

        return solve

    def correction(self, x: Floats, data: Floats, load: Floats, rtol: float) -> Floats:
        A, M, moving = self._system.A, self._sources.mass, self._system.free
        f, u, p = x.swapaxes(0, 1)
        misfit = moving * self._B.transposed(data - self._B(u))
        rows = np.stack([self._free * (load + M(p)), misfit - A(p), moving * M(f) - A(u)], axis=1)
        while True:
            try:
                return self._solve(rows, rtol)
            except SolverError as error:
                if self._direct or isinstance(error, MemoryError):
                    raise
            # The sensors are finer than the coarse level, and stiffer than the smoother can take.
            self._direct = self._multigrid.hardened
            self._multigrid.harden()
            self._solve = self._solver()

    def image(self, x: Floats) -> Floats:
        return self._B(x[:, 1])

    def pull(self, x: Floats, data: Floats) -> Floats:
        return self._sources.mass(x[:, 2])

    def state(self, x: Floats) -> Floats:
        return x[:, 1]
