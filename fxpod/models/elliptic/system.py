"""The assembled equations A u = M f + load, with their boundary values and floating pieces."""

import numpy as np

from fxpod.arrays import Bools, Floats
from fxpod.errors import InputError
from fxpod.fem.coefficients import Sampled
from fxpod.linalg.algebra import Operator, as_vector
from fxpod.linalg.solvers import Solver, Tally, suited
from fxpod.parallel import anywhere, gram, total
from fxpod.parts.sources import SourceSpace
from fxpod.stack import MPI, PETSc


def without(A: Operator, held: Bools) -> PETSc.Mat:
    """A definite copy of A that leaves these dofs at zero. Collective."""
    matrix = A.scaled(~held, ~held).matrix
    # The diagonal stays, where a one would be out of scale with the rest in some unit of length.
    matrix.setDiagonal(as_vector(A.diagonal(), matrix.comm))
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix


def _pruned(matrix: PETSc.Mat) -> Operator:
    """The matrix without its entries that are zero but for round-off: half of them, on a 3D box."""
    # The pattern must stay symmetric, or PETSc's ordering never returns.
    doubled = Operator(matrix + matrix.transpose(PETSc.Mat()))
    scale = 1 / np.sqrt(doubled.diagonal())
    kept = np.abs(doubled.scaled(scale, scale).matrix.getValuesCSR()[2]) > 1e-14
    starts, columns, values = doubled.matrix.getValuesCSR()
    starts = np.concatenate([[0], np.cumsum(kept)])[starts].astype(PETSc.IntType)
    csr = starts, columns[kept], values[kept] / 2
    sparse = PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=matrix.comm)
    sparse.setOption(PETSc.Mat.Option.SPD, True)
    return Operator(sparse)


class System:
    """The discrete elliptic equations. Collective.

    Attributes:
        A: The operator on fields that vanish at the fixed dofs.
        free: Which dofs no Dirichlet condition fixes.
        floating: The indicators of the pieces on which u is known only up to a constant.
        balance: The least source that balances the flux into each of those pieces.
    """

    def __init__(
        self,
        sources: SourceSpace,
        A: Operator,
        fixed: Bools,
        values: Floats,
        load: Floats,
        floating: Floats,
        a: Sampled,
        c: Sampled,
    ) -> None:
        self.sources, self.comm, self.tally = sources, sources.comm, Tally()
        self.free, self.floating, self.a, self.c = ~fixed, floating, a, c
        if not anywhere(self.comm, self.free):
            raise InputError("every node has a Dirichlet value. Use more cells.", "domain")
        self._measures = total(self.comm, floating @ sources.weights)
        if (self._measures <= 0).any():
            raise InputError(
                "a separate piece of the mesh has no fixed value, no exchange, c = 0 and no "
                "source to balance it. Give it a boundary condition, or include it in the region.",
                "source.region",
            )
        self.balance = -(total(self.comm, floating @ load) / self._measures) @ floating
        self.balance *= sources.inside
        self._values = values
        self._load = load - A(values[None])[0] + sources.mass(self.balance[None])[0]
        self.A = _pruned(without(A, fixed))
        self._solver: Solver | None = None

    def solve(self, loads: Floats, expected: int = 1) -> Floats:
        """A⁻¹ on balanced loads. The solver is chosen once, for the `expected` number of solves."""
        if self._solver is None:
            matrix = self.definite()
            options = suited(matrix, self.sources.dimension, expected)
            self._solver = Solver(matrix, "forward", options, tally=self.tally)
        return self._solver(loads * self.free)

    def definite(self) -> PETSc.Mat:
        """A with a spring at one dof of each floating piece. A balanced load leaves it slack."""
        if not len(self.floating):
            return self.A.matrix
        numbers = np.arange(*self.A.matrix.getOwnershipRange())
        first = np.where(self.floating > 0, numbers, np.inf).min(axis=1, initial=np.inf)
        return self.A.plus_diagonal(
            np.isin(numbers, total(self.comm, first, MPI.MIN)) * self.A.diagonal()
        )

    def balanced(self, sources: Floats) -> Floats:
        """The sources less their mean on each floating piece."""
        if not len(self.floating):
            return sources
        means = gram(self.comm, sources * self.sources.weights, self.floating) / self._measures
        return sources - means @ self.floating

    def particular(self, expected: int = 1) -> Floats:
        """The field that the boundary data, the background and the balance cause."""
        if anywhere(self.comm, self._load * self.free):  # Solved for once, when first needed.
            self._values = self._values + self.solve(self._load[None], expected)[0]
            self._load = np.zeros_like(self._load)
        return self._values
