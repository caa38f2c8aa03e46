"""A finite element equation A u = C f + load, with boundary values and floating pieces.

A piece of the mesh floats if nothing fixes the level of u on it, as with no flux and c = 0. Then
A φ = 0 and Aᵀψ = 0 for some φ and ψ on that piece, both constant if A is symmetric.
"""

from dataclasses import dataclass

import numpy as np

from fxpod import tuning
from fxpod.arrays import Bools, Floats
from fxpod.errors import InputError, OutOfMemory, SolverError
from fxpod.fem.pieces import floating_pieces
from fxpod.linalg.algebra import Operator, pruned, without
from fxpod.linalg.solvers import PIVOTED, Options, Solver, Tally, suited
from fxpod.parallel import anywhere, dots, gram, total
from fxpod.parts.equation import Equation
from fxpod.parts.sources import SourceSpace
from fxpod.stack import MPI, PETSc


@dataclass(frozen=True)
class Scales:
    """The sizes of the coefficients of −∇·(a∇u) + cu. They guide the solvers, never the answer.

    Attributes:
        a: The geometric mean of a over the domain.
        least_a: Its least value.
        c: The c that is typical of the domain's slowest modes.
        speed: The mean speed of a flow, if the equation has one.
    """

    a: float
    least_a: float
    c: float
    speed: float = 0.0

    @classmethod
    def of(cls, sources: SourceSpace, A: Operator, a: float, least_a: float) -> "Scales":
        """Find c from A's row sums, so that a small patch of huge c hardly counts. Collective."""
        d, measure = sources.dimension, sources.measure
        diffusion = a * d * np.pi**2 / measure ** (2 / d)
        sums, shares = A(np.ones((1, sources.owned)))[0], np.maximum(sources.whole, 0)
        # A quadratic element's vertices have no share of the measure, and so tell nothing.
        felt = shares > 1e-6 * total(sources.comm, shares.max(initial=0), MPI.MAX)
        logs = np.log1p(np.maximum(sums[felt], 0) / shares[felt] / diffusion)
        mean = np.divide(*total(sources.comm, [shares[felt] @ logs, shares[felt].sum()]))
        return cls(a, least_a, diffusion * float(np.expm1(mean)))


class SparseEquation(Equation):
    """The assembled equations, symmetric or not. Collective.

    Args:
        sources: The space of f, whose dofs are also those of u.
        A: The operator, without boundary values.
        fixed: Which of this rank's dofs have a Dirichlet value.
        values: Those values, and zero elsewhere.
        load: The known load.
        scales: The sizes of the coefficients.
        symmetric: Whether A = Aᵀ.
        definite: Whether A is also positive semidefinite.

    Attributes:
        A: The operator on states that vanish at the fixed dofs, where it keeps only its diagonal.
        unfixed: Which dofs have no Dirichlet value.
    """

    accuracy = tuning.FORWARD_RTOL
    is_differential = True

    def __init__(
        self,
        sources: SourceSpace,
        A: Operator,
        fixed: Bools,
        values: Floats,
        load: Floats,
        scales: Scales,
        symmetric: bool = True,
        definite: bool = True,
    ) -> None:
        super().__init__(sources, sources.owned, Tally())
        self.unfixed, self.scales = ~fixed, scales
        self.symmetric, self.definite = symmetric, definite
        if not anywhere(self.comm, self.unfixed):
            raise InputError("every node has a Dirichlet value. Use more cells.", "domain")
        self.A = Operator(pruned(without(A, fixed)))
        self.A.matrix.setOption(PETSc.Mat.Option.SPD, definite)
        self._expected = 1
        self._solver: Solver | None = None
        self._set_null_spaces(floating_pieces(sources.V, A, fixed))
        load = load - A(values[None])[0]
        # Each direction is the L² representer of a constraint, so their sum is the least source.
        self.balance = (
            -(total(self.comm, self._adjoint_null @ load) / self._sizes) @ self._directions
        )
        self._known, self._load = values, load + sources.load(self.balance[None])[0]

    def _set_null_spaces(self, pieces: Floats) -> None:
        self._pieces = self.null_space = self._adjoint_null = pieces
        self._pins = self._peaks(pieces)
        if len(pieces) and not self.symmetric:
            # One of φ and ψ falls as exp(−Péclet), and a pin holds only where that one is large.
            self._find_null_spaces()
            self._pins = self._peaks(pieces * (abs(self.null_space) + abs(self._adjoint_null)))
            self._find_null_spaces()
        self._constraints = self.sources.load.transposed(self._adjoint_null)
        self._directions = self.sources.representers(self._adjoint_null)
        self._sizes = total(self.comm, np.vecdot(self._constraints, self._directions))
        if (self._sizes <= 0).any():
            raise InputError(
                "a separate piece of the mesh has nothing to fix the level of u, and no "
                "source to balance it. Give it a boundary condition, or include it in the region.",
                "source.region",
            )

    def _find_null_spaces(self) -> None:
        """With A pinned at one dof of a piece, a load on the pin alone is carried by the pin."""
        self._solver, loads = None, self._pieces * self._pins * self.A.diagonal()
        self.null_space, self._adjoint_null = self.solve(loads), self.solve_adjoint(loads)

    def _peaks(self, heights: Floats) -> Bools:
        """The first dof at which each row is greatest."""
        numbers = np.arange(*self.A.matrix.getOwnershipRange())
        tops = total(self.comm, heights.max(axis=1, initial=0), MPI.MAX)[:, None]
        first = np.where(heights == tops, numbers, np.inf).min(axis=1, initial=np.inf)
        return np.isin(numbers, total(self.comm, first, MPI.MIN))

    def pinned(self) -> PETSc.Mat:
        """A with one dof pinned on each floating piece, which removes its null space."""
        if not len(self._pieces):
            return self.A.matrix
        return self.A.plus_diagonal(self._pins * self.A.diagonal())

    def options(self, solves: int) -> Options:
        """The solver that suits this many solves with A, or with A plus a mass matrix."""
        return suited(self.A.matrix, self.sources.dimension, solves, self.definite)

    def expect(self, solves: int) -> None:
        if solves > self._expected:
            if self.options(solves) != self.options(self._expected):
                self._solver = None
            self._expected = solves

    @property
    def solver(self) -> Solver:
        """The solver of A, which is set up when it is first needed."""
        if self._solver is None:
            options = self.options(self._expected)
            self._solver = Solver(self.pinned(), "forward", options, self.accuracy, self.tally)
        return self._solver

    def factors_for(self, solves: int) -> bool:
        """Whether A is small enough to factor for this many solves."""
        return self.options(solves)["ksp_type"] == "preonly"

    @property
    def solver_is_iterative(self) -> bool:
        return not self.factors_for(self._expected)

    def _solved(self, loads: Floats, adjoint: bool, rtol: float | None) -> Floats:
        try:
            solve = self.solver.transposed if adjoint and not self.symmetric else self.solver
            return solve(loads * self.unfixed, rtol or self.accuracy)
        except SolverError as error:
            # Multigrid has no guarantee on an indefinite or strongly convective operator.
            size, limit = self.sources.size, tuning.FACTOR_AS_LAST_RESORT[self.sources.dimension]
            tried = self._solver is None or self._solver.options is PIVOTED
            if self.definite or tried or size > limit or isinstance(error, OutOfMemory):
                raise
        self._solver = Solver(self.pinned(), "forward", PIVOTED, self.accuracy, self.tally)
        return self._solved(loads, adjoint, rtol)

    def solve(self, loads: Floats, rtol: float | None = None) -> Floats:
        return self._solved(loads, False, rtol)

    def solve_adjoint(self, loads: Floats) -> Floats:
        return self._solved(loads, True, None)

    def known_state(self) -> Floats:
        if anywhere(self.comm, self._load * self.unfixed):  # Solved for once, when first needed.
            self._known = self._known + self.solve(self._load[None])[0]
            self._load = np.zeros_like(self._load)
        return self._known

    def nothing_seen(self) -> InputError:
        return InputError(
            "every sensor lies where a Dirichlet condition fixes u, so none sees the source. "
            "Check the boundary conditions, or add sensors inside.",
            "data.file",
        )

    def generic_states(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.normal(size=(count, self.sources.owned)) * self.unfixed

    def largest_response(self) -> float | None:
        """About 1/(the least singular value) on a cube of the same measure, fixed all round."""
        d, scales = self.sources.dimension, self.scales
        if self.sources.support_dimension < d:
            return None
        wave = np.pi / self.sources.measure ** (1 / d)
        return 1 / (scales.a * d * wave**2 + scales.speed * wave / 2 + scales.c)

    def is_singular(self) -> bool:
        """Whether A is singular beyond its null space, though a factorisation reports success."""
        sources, diagonal = self.sources, np.abs(self.A.diagonal())
        noise = np.random.default_rng(self.comm.rank).normal(size=(1, sources.owned))
        load = sources.load(self.balanced(noise)) * self.unfixed
        try:
            pair = np.vstack([self.solve(load) * diagonal, load])
        except SolverError as error:
            if isinstance(error, OutOfMemory) or self.solver_is_iterative:
                raise
            return True
        growth, size = np.sqrt(dots(self.comm, pair, pair))
        return bool(growth > tuning.SINGULAR_CONDITION * size)

    @property
    def constraints(self) -> Floats:
        return self._constraints

    def balanced(self, sources: Floats) -> Floats:
        if not len(self._pieces):
            return sources
        return (
            sources - gram(self.comm, sources, self._constraints) / self._sizes @ self._directions
        )

    def balanced_adjoint(self, states: Floats) -> Floats:
        if not len(self._pieces):
            return states
        shifts = gram(self.comm, states, self.sources.load(self._directions)) / self._sizes
        return states - shifts @ self._adjoint_null
