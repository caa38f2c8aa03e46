"""A multigrid cycle that smooths the source, the state and the adjoint state together.

One hierarchy, which GAMG finds for A alone, serves every field and every λ. The coarse systems are
Galerkin products, and the smoother is ILU(0) on blocks of one dof's fields. That stays fast where
G or C vanish in places, as with few sensors or a source held at its bounds.
"""

from functools import cached_property

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.coupled.blocks import assemble, for_mumps
from fxpod.errors import InputError
from fxpod.linalg.algebra import Operator, as_vector, from_csr
from fxpod.linalg.solvers import MULTIGRID, Solver, chosen
from fxpod.parts.sparse import SparseEquation
from fxpod.stack import PETSc

_CYCLE = {
    "ksp_type": "preonly",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",  # ILU(0) on each rank.
}


class Hierarchy:
    """The interpolations between the levels, and A on each. Collective."""

    def __init__(self, equation: SparseEquation) -> None:
        self._equation, self._sources, self.comm = equation, equation.sources, equation.comm
        self.dimension = equation.sources.dimension
        self._prolongations: dict[int, list[PETSc.Mat]] = {}

    @cached_property
    def P(self) -> list[PETSc.Mat]:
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
    def P_of_sources(self) -> list[PETSc.Mat]:
        """Those of f, which has no boundary values: extended there, and exact on constants."""
        levels: list[PETSc.Mat] = []
        signs = np.ones(self._sources.owned)
        for P in self.P:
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
    def A(self) -> list[PETSc.Mat]:
        """The operator on each level."""
        return _galerkin(self._equation.A.matrix, self.P, self.P)

    def prolongations(self, fields: int) -> list[PETSc.Mat]:
        """The interpolations of all the fields together."""
        from scipy.sparse import kron

        if fields not in self._prolongations:
            states = np.diag(np.arange(fields) >= fields - 2) * 1.0
            self._prolongations[fields] = []
            for k, P in enumerate(self.P):
                rows = kron(Operator(P).csr(), states, format="coo").tocsr()
                if fields == 3:
                    source = Operator(self.P_of_sources[k]).csr()
                    rows += kron(source, np.eye(3) - states, format="coo").tocsr()
                self._prolongations[fields].append(
                    from_csr(rows, fields * P.getLocalSize()[1], self.comm)
                )
        return self._prolongations[fields]


class VCycle:
    """The scaled optimality system K, and one V-cycle for it. Collective.

    Args:
        hierarchy: The levels.
        Q: The penalty's Hessian over λ, or None if f is eliminated.
        C: The load, or the mass matrix if f is eliminated.
        G: The sensors' Gram matrix.
        dt: √(λ|Ω|).
        cell: The measure of a typical dof. PETSc tests its pivots against an absolute bound, so
            the entries are divided by it.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        Q: PETSc.Mat | None,
        C: PETSc.Mat,
        G: PETSc.Mat,
        dt: float,
        cell: float,
    ) -> None:
        P, count = hierarchy.P, len(hierarchy.P) + 1
        of_sources = P if Q is None else hierarchy.P_of_sources
        hessians = [None] * count if Q is None else _galerkin(Q, of_sources, of_sources)
        self._masses = _galerkin(C, P, of_sources)
        levels = zip(hessians, self._masses, hierarchy.A, _galerkin(G, P, P), strict=True)
        self._matrices, self._cell, self._P = [assemble(*blocks, dt) for blocks in levels], cell, P
        for matrix in self._matrices:
            matrix.scale(1 / cell)
        self._K = Operator(self._matrices[0])
        self._matrices[-1], factor = for_mumps(self._matrices[-1], hierarchy.dimension)
        pc = PETSc.PC().create(hierarchy.comm)
        pc.setOptionsPrefix("fxpod_cycle_")  # Now, since the levels inherit it when they are made.
        pc.setType("mg")
        pc.setMGLevels(count)
        for k, matrix in enumerate(self._matrices):
            pc.getMGSmoother(count - 1 - k).setOperators(matrix)
        for k, prolongation in enumerate(hierarchy.prolongations(2 if Q is None else 3)):
            pc.setMGInterpolation(count - 1 - k, prolongation)
        options = _CYCLE | {f"mg_coarse_{key}": value for key, value in factor.items()}
        self._solver = Solver(self._matrices[0], "cycle", options, preconditioner=pc)

    def product(self, x: Floats) -> Floats:
        """K x."""
        return self._cell * self._K(x)

    def __call__(self, rows: Floats) -> Floats:
        return self._solver(rows) / self._cell

    def add_to_mass(self, diagonal: Floats) -> None:
        """Add to C, where that is diagonal and f is eliminated, for a fraction of a set-up."""
        comm, add = self._P[0].comm.tompi4py(), PETSc.InsertMode.ADD_VALUES
        corner = -diagonal / self._cell
        self._matrices[0].setDiagonal(
            as_vector(np.column_stack([0 * corner, corner]).ravel(), comm), add
        )
        changes = self._masses  # They have the pattern already, which is most of a product's cost.
        changes[0].setDiagonal(as_vector(corner, comm))
        for matrix, P, finer, change in zip(
            self._matrices[1:], self._P, changes, changes[1:], strict=False
        ):
            finer.ptap(P, change)
            rows = Operator(change).csr()
            rows.eliminate_zeros()
            matrix.setValuesCSR(rows.indptr.repeat(2)[:-1], 2 * rows.indices + 1, rows.data, add)
            matrix.assemble()


def _galerkin(matrix: PETSc.Mat, left: list[PETSc.Mat], right: list[PETSc.Mat]) -> list[PETSc.Mat]:
    """A matrix, and its products Lᵀ·R on each coarser level."""
    levels = [matrix]
    for L, R in zip(left, right, strict=True):
        levels.append(levels[-1].ptap(R) if L is R else L.transposeMatMult(levels[-1].matMult(R)))
    return levels
