"""Linear solvers that suit the size of the problem, count their solves and check each one."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.linalg.algebra import Borrowed, Shell, as_block, as_columns, fits_columns, row_by_row
from fxpod.linalg.failures import failure, raised
from fxpod.parallel import anywhere
from fxpod.stack import PETSc

type Options = dict[str, Any]

CG: Options = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_max_it": 2000}
JACOBI: Options = CG | {"pc_type": "jacobi"}
SSOR: Options = CG | {"pc_type": "sor"}
MULTIGRID: Options = CG | {
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": True,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "mg_coarse_sub_pc_factor_zeropivot": 0.0,
}
# PETSc's test for a zero pivot is absolute, and a mass matrix in micrometres would fail it.
CHOLESKY: Options = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_zeropivot": 0.0}
MUMPS: Options = CHOLESKY | {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
PIVOTED: Options = MUMPS | {"pc_type": "lu"}
UNSYMMETRIC_MULTIGRID: Options = MULTIGRID | {
    "ksp_type": "gmres",
    "ksp_gmres_restart": 60,
    "ksp_max_it": 300,
    "mg_levels_pc_type": "bjacobi",  # ILU(0) on each rank, which follows a flow where SOR cannot.
}

FREE_OF_ENTRIES = None, "none", "python"
"""The user's choices of preconditioner that suit a shell matrix."""


@dataclass
class Tally:
    """The number of full-size solves and kernel products so far."""

    solves: int = 0


def suited(matrix: PETSc.Mat, dimension: int, solves: int = 1, definite: bool = True) -> Options:
    """A factorisation where it is cheap or pays for itself over the solves, and else multigrid.

    Args:
        matrix: A finite element matrix.
        dimension: That of its mesh, which sets the fill of a factor.
        solves: How many solves are expected.
        definite: Whether the matrix is symmetric and positive definite.
    """
    size = matrix.getSize()[0]
    worth = solves if definite else max(solves, tuning.INDEFINITE_SOLVES)
    if size > max(most for least, most in tuning.FACTOR[dimension] if worth >= least):
        return MULTIGRID if definite else UNSYMMETRIC_MULTIGRID
    if not definite:
        return PIVOTED
    # PETSc's own is serial, and slower than MUMPS to factor, but three times as quick to solve.
    if matrix.comm.size == 1 and size <= tuning.NATIVE_CHOLESKY[dimension]:
        return CHOLESKY | {"pc_factor_mat_ordering_type": "nd"}
    return MUMPS | ({"mat_mumps_icntl_7": 2} if dimension < 3 else {})  # Minimum fill.


def chosen(name: str, option: str) -> str | None:
    """What the user gave for an option of the solver of this name, if anything."""
    given = PETSc.Options(f"fxpod_{name}_")
    return given.getString(option) if option in given else None


def configure(ksp: PETSc.KSP, prefix: str, options: Options) -> None:
    """Set a solver up with these options, save where the user gave others under the prefix."""
    given = PETSc.Options(prefix)
    if "pc_type" in given:  # The defaults belong to another preconditioner, and perhaps method.
        exact = given.getString("pc_type") in ("lu", "cholesky")
        method = CG if options["ksp_type"] == "preonly" and not exact else options
        options = {key: value for key, value in method.items() if key.startswith("ksp_")}
        if given.getString("pc_type") == "lu" and ksp.getOperators()[1].getType().endswith("aij"):
            # PETSc's own LU is serial and does not pivot, as a saddle point needs.
            options |= {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
    if "ksp_type" in given and options.get("ksp_norm_type") == "natural":  # Only CG has that norm.
        options = options | {"ksp_norm_type": "unpreconditioned"}
    ours = [key for key in options if key not in given]
    for key in ours:
        given[key] = options[key]
    try:
        ksp.setOptionsPrefix(prefix)
        ksp.getOperators()[1].setOptionsPrefix(prefix)
        ksp.setFromOptions()
        ksp.setUp()
        ksp.getPC().setUpOnBlocks()
    finally:
        for key in ours:
            del given[key]


class Solver:
    """A KSP, set up once, that solves for blocks of right-hand sides. Collective.

    Args:
        matrix: The operator.
        name: The solver takes PETSc options under the prefix ``fxpod_<name>_``.
        options: The default options.
        rtol: The relative residual at which an iterative method stops.
        tally: Counts the solves.
        preconditioner: A function on blocks, or a PETSc PC to finish setting up.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        name: str,
        options: Options,
        rtol: float = 1e-10,
        tally: Tally | None = None,
        preconditioner: Any = None,
    ) -> None:
        self.name, self.options, self._tally = name, options, tally or Tally()
        if matrix.getType() == "python" and chosen(name, "pc_type") not in FREE_OF_ENTRIES:
            raise InputError(
                f"-fxpod_{name}_pc_type {chosen(name, 'pc_type')} needs a matrix, and here the "
                f"solver '{name}' has only its products. Take that out of the PETSc options."
            )
        # In parallel, the factors of the solvers before this one are freed only when PETSc is told.
        PETSc.garbage_cleanup(matrix.comm)
        self._matrix, self._shell = matrix, Shell(preconditioner)  # PETSc only borrows contexts.
        self._x, self._b = matrix.createVecs()
        self._unit = self._b.duplicate()
        self.ksp = PETSc.KSP().create(matrix.comm)
        if isinstance(preconditioner, PETSc.PC):
            self.ksp.setPC(preconditioner)
        elif preconditioner is not None:
            self.ksp.getPC().setType("python")
            self.ksp.getPC().setPythonContext(Borrowed(self._shell))
        self.ksp.setOperators(matrix)
        self.ksp.setTolerances(rtol=rtol, atol=0.0)
        with raised(self.ksp, name):
            configure(self.ksp, f"fxpod_{name}_", options)

    def __call__(self, block: Floats, rtol: float | None = None) -> Floats:
        """Solve for each row, to this relative residual from now on if one is given."""
        return self._solved(block, rtol, transpose=False)

    def transposed(self, block: Floats, rtol: float | None = None) -> Floats:
        """The same with the transposed matrix. A factor serves both, but multigrid does not."""
        if self.ksp.getType() == "preonly":
            return self._solved(block, rtol, transpose=True)
        return self._twin(block, rtol)

    @cached_property
    def _twin(self) -> "Solver":
        matrix, rtol = self._matrix.transpose(PETSc.Mat()), self.ksp.getTolerances()[0]
        return Solver(matrix, self.name, self.options, rtol, self._tally)

    def _solved(self, block: Floats, rtol: float | None, transpose: bool) -> Floats:
        if rtol is not None:
            self.ksp.setTolerances(rtol=rtol)
        self._tally.solves += len(block)
        comm = self.ksp.comm.tompi4py()
        if fits_columns(block, self._b.getSize()) and self._solves_blocks():
            B = as_columns(block, comm)
            X = B.duplicate()
            with raised(self.ksp, self.name):
                (self.ksp.matSolveTranspose if transpose else self.ksp.matSolve)(B, X)
            self._check()
            result = as_block(X)
        else:
            result = row_by_row(partial(self._solve, transpose), block, self._b, self._x)
        if anywhere(comm, not np.isfinite(result.sum())):
            raise failure(self.ksp, self.name, "a value that is not finite")
        return result

    def update(self, matrix: PETSc.Mat) -> None:
        """Solve with this matrix from now on, keeping the multigrid's interpolation."""
        old = self.ksp.getOperators()[0]
        same = old.getInfo()["nz_used"] == matrix.getInfo()["nz_used"]
        matrix.copy(old, PETSc.Mat.Structure.SAME if same else PETSc.Mat.Structure.DIFFERENT)

    def _solves_blocks(self) -> bool:
        if self.ksp.getType() != "preonly":
            return False
        pc = self.ksp.getPC()
        dense = self.ksp.getOperators()[1].getType() == "seqdense"
        return pc.getType() in ("cholesky", "lu") and (dense or pc.getFactorSolverType() == "mumps")

    def _solve(self, transpose: bool, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if size := b.norm():  # PETSc's tests for breakdown are absolute, so it gets a unit vector.
            self._unit.axpby(1 / size, 0.0, b)
            with raised(self.ksp, self.name):
                (self.ksp.solveTranspose if transpose else self.ksp.solve)(self._unit, x)
            self._check()
            x.scale(size)

    def _check(self) -> None:
        reason = self.ksp.getConvergedReason()
        if reason < 0:
            names = vars(PETSc.KSP.ConvergedReason)
            raise failure(self.ksp, self.name, next(n for n in names if names[n] == reason))
