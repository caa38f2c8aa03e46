"""What one would run instead, each stopped at its first iterate that is accurate enough.

A rival gets fxpod's assembled matrices. Its time counts its solvers' set-up, but not the checks
against the exact minimiser, which in real use it would have to replace by a stopping rule.
"""

from collections.abc import Callable
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.cases import Case
from fxpod.arrays import Floats
from fxpod.linalg import solvers
from fxpod.linalg.algebra import Operator, interleaved
from fxpod.linalg.solvers import Solver
from fxpod.stack import PETSc

ACCURACY = 1e-3
FORWARD = {
    "PETSc's Cholesky": solvers.CHOLESKY | {"pc_factor_mat_ordering_type": "nd"},
    "MUMPS with AMF": solvers.MUMPS | {"mat_mumps_icntl_7": 2},
    "MUMPS with METIS": solvers.MUMPS | {"mat_mumps_icntl_7": 5},
    "CG with GAMG": solvers.MULTIGRID,
    "CG with SSOR": solvers.SSOR | {"pc_sor_omega": 1.85},
}
type Figures = dict[str, Any]


class Race:
    """A problem's matrices, its exact minimiser, and a clock that stops while that is consulted."""

    def __init__(self, case: Case, readings: Floats, exact: Floats) -> None:
        self.case, self.model, self.exact = case, case.model(), exact
        self.problem = problem = self.model.observe(case.points(), np.ones(len(readings)))
        self.y, self.M = (problem.scale * readings)[None], problem.sources.mass
        self._began, self.error = perf_counter(), np.inf

    def start(self) -> None:
        self._began = perf_counter()

    def accurate(self, source: Callable[[], Floats]) -> bool:
        paused = perf_counter()
        gap, size = self.problem.sources.norms(np.vstack([source() - self.exact, self.exact]))
        self.error = gap / size
        self._began += perf_counter() - paused
        return bool(self.error <= ACCURACY)

    def finish(self, solves: int, note: str = "") -> Figures:
        seconds = perf_counter() - self._began
        return {"seconds": seconds, "solves": solves, "error": self.error, "note": note}

    @cached_property
    def _trials(self) -> dict[str, tuple[float, float]]:
        """Each forward solver's seconds to set up, and to solve."""
        load, times = self.problem.equation.unfixed * self.M(self.exact[None]), {}
        hopeless = (
            ["PETSc's Cholesky", "MUMPS with AMF"] if self.case.dimension == 3 else ["CG with SSOR"]
        )
        for name in FORWARD.keys() - hopeless:
            start = perf_counter()
            solve = self._solver(name)
            ready = perf_counter()
            solve(load)
            times[name] = ready - start, perf_counter() - ready
        return times

    def best(self, solves: int) -> str:
        return min(self._trials, key=lambda name: np.dot(self._trials[name], [1, solves]))

    def _solver(self, name: str) -> Solver:
        return Solver(self.problem.equation.A.matrix.copy(), "rival", FORWARD[name], rtol=1e-8)

    def inverse(self, name: str) -> Callable[[Floats], Floats]:
        solve, free = self._solver(name), self.problem.equation.unfixed
        return lambda load: solve(free * load)


def forward(race: Race, solver: str) -> Figures:
    """The floor: one forward solve."""
    race.start()
    race.inverse(solver)(race.M(race.exact[None]))
    return race.finish(1, solver) | {"error": None}


def cg(race: Race, solver: str) -> Figures:
    """CG on the normal equations in the L² inner product, which needs no mass solve."""
    race.start()
    inverse, B, M, lam = race.inverse(solver), race.problem.whitened, race.M, race.case.lam
    residual = inverse(B.transposed(race.y))
    f, direction, solves = np.zeros_like(residual), residual, 1
    square = np.vdot(residual, M(residual))
    while not race.accurate(f.copy):
        load = M(direction)
        bent = inverse(B.transposed(B(inverse(load)))) + lam * direction
        rate = square / np.vdot(load, bent)
        f += rate * direction
        residual = residual - rate * bent
        previous, square = square, np.vdot(residual, M(residual))
        direction, solves = residual + square / previous * direction, solves + 2
    return race.finish(solves, solver)


def _lsqr(race: Race, operator: Any, source: Callable[[Floats], Floats], note: str) -> Figures:
    from pylops.optimization.cls_basic import LSQR

    solver = LSQR(operator)
    x = solver.setup(race.y[0], damp=np.sqrt(race.case.lam), calc_var=False, niter=10**6)
    while not race.accurate(lambda: source(x)):  # noqa: B023
        x = solver.step(x)
    return race.finish(2 * solver.iiter + 1, note)


def lsqr(race: Race, solver: str) -> Figures:
    """PyLops' LSQR in 2D, where M = EᵀE for a matrix E with a row for each edge."""
    from pylops import FunctionOperator

    edges, free = sparse.triu(race.M.csr(), 1).tocoo(), race.problem.equation.unfixed
    index = np.tile(np.arange(edges.nnz), 2), np.concatenate(edges.coords)
    E = sparse.csr_array((np.tile(np.sqrt(edges.data), 2), index))
    Et, B = E.T.tocsr(), race.problem.whitened
    # The iterates are E f, and only the check needs the solve that gives f.
    mass = Solver(race.M.matrix, "rival", solvers.JACOBI, rtol=1e-6)
    race.start()
    inverse = race.inverse(solver)
    operator = FunctionOperator(
        lambda g: B(inverse((Et @ g)[None]))[0],
        lambda y: E @ inverse(B.transposed(y[None]))[0],
        race.y.size,
        edges.nnz,
    )
    return _lsqr(race, operator, lambda g: free * mass((Et @ g)[None]), solver)


def lsqr_by_fft(race: Race, solver: str) -> Figures:
    """PyLops' LSQR on its own FFT convolution, with the kernel cut where it is below 1e-10."""
    from pylops import Diagonal, MatrixMult
    from pylops.signalprocessing import Convolve2D

    case, sources = race.case, race.problem.sources
    order = np.lexsort(np.rint(sources.coordinates * case.cells).T)
    B, root = race.problem.whitened.csr()[:, order], np.sqrt(sources.weights[order])
    reach = min(int(4.8 * case.width * case.cells), case.cells)
    profile = np.exp(-((np.arange(-reach, reach + 1) / case.cells / case.width) ** 2))
    back = np.argsort(order)
    race.start()
    blur = Convolve2D(
        (case.cells + 1,) * 2, np.outer(profile, profile), (reach, reach), method="fft"
    )
    operator = MatrixMult(B) @ blur @ Diagonal(root)
    return _lsqr(race, operator, lambda g: (g.ravel() / root)[back], "FFT")


def mumps(race: Race, solver: str) -> Figures:
    """MUMPS on the optimality system, scaled, with the two fields of a dof in one block."""
    problem, dt = race.problem, np.sqrt(race.case.lam)
    free, ordering = problem.equation.unfixed, 2 if race.case.dimension == 2 else 5
    G = (
        Operator(problem.whitened.matrix.transposeMatMult(problem.whitened.matrix))
        .scaled(free, free)
        .csr()
    )
    A, M = dt * problem.equation.A.csr(), race.M.scaled(free, free).csr()
    matrix = interleaved([[G, A], [A, -M]], len(free), problem.comm).convert("aij")
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    load = np.column_stack([free * problem.whitened.transposed(race.y)[0], np.zeros(len(free))])
    options = {"mat_mumps_icntl_7": ordering, "mat_mumps_icntl_15": -2, "mat_mumps_cntl_1": 1e-6}
    race.start()
    solution = Solver(matrix, "rival", solvers.MUMPS | options)(load.reshape(1, -1))
    race.accurate(lambda: solution[:, 1::2] / dt)
    return race.finish(1)


def hybrid(race: Race, solver: str) -> Figures:
    """Golub–Kahan, reorthogonalised, with Tikhonov on its projection. It is given fxpod's λ."""
    race.start()
    inverse, B, M = race.inverse(solver), race.problem.whitened, race.M
    V, size = np.empty((1000, race.exact.size)), np.linalg.norm(race.y)
    u, T = race.y / size, np.zeros((1001, 1000))
    for k in range(len(V)):
        v = inverse(B.transposed(u)) - (T[k, k - 1] * V[k - 1] if k else 0)
        v -= (M(v) @ V[:k].T) @ V[:k]
        load = M(v)
        T[k, k] = np.sqrt(np.vdot(v, load))
        V[k] = v / T[k, k]
        u = B(inverse(load / T[k, k])) - T[k, k] * u
        T[k + 1, k] = np.linalg.norm(u)
        u /= T[k + 1, k]
        left, s, right = np.linalg.svd(T[: k + 2, : k + 1], full_matrices=False)
        coefficients = size * left[0] * s / (s**2 + race.case.lam) @ right
        if race.accurate(lambda: coefficients @ V[: k + 1]):  # noqa: B023
            break
    return race.finish(2 * k + 2, solver)


# Each with the number of solves for which its forward solver is chosen.
RIVALS = {
    "forward solve": (forward, 1),
    "CG": (cg, 300),
    "LSQR": (lsqr, 300),
    "LSQR by FFT": (lsqr_by_fft, 0),
    "MUMPS": (mumps, 0),
    "hybrid Golub–Kahan": (hybrid, 150),
}
