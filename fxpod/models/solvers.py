"""Linear solvers that suit the size of the problem, count their solves and check each one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import SolverError
from fxpod.models.algebra import Shell, as_block, as_columns, row_by_row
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


@dataclass
class Tally:
    """The number of full-size solves and kernel products so far."""

    solves: int = 0


def direct(matrix: PETSc.Mat, dimension: int, solves: int = 1) -> Options:
    """The quickest Cholesky factorisation for this many solves with a definite matrix."""
    # PETSc's own is serial, and slower than MUMPS to factor, but three times as quick to solve.
    small = matrix.getSize()[0] <= (20_000 if dimension < 3 else 2_000)
    if matrix.comm.size == 1 and (small or (dimension < 3 and solves > 50)):
        return CHOLESKY | {"pc_factor_mat_ordering_type": "nd"}
    return MUMPS | ({"mat_mumps_icntl_7": 2} if dimension < 3 else {})  # Minimum fill.


def suited(matrix: PETSc.Mat, dimension: int, solves: int = 1) -> Options:
    """Cholesky where its factor is cheap or pays for itself over the solves, else multigrid."""
    limit = {1: np.inf, 2: 1_200_000 if solves > 8 else 30_000, 3: 40_000 if solves > 50 else 5_000}
    if matrix.getSize()[0] <= limit[dimension]:
        return direct(matrix, dimension, solves)
    return MULTIGRID


def configure(ksp: PETSc.KSP, prefix: str, options: Options) -> None:
    """Set a solver up with these options, save where the user gave others under the prefix."""
    given = PETSc.Options(prefix)
    if "pc_type" in given:  # The defaults belong to another preconditioner, and perhaps method.
        exact = given.getString("pc_type") in ("lu", "cholesky")
        method = CG if options["ksp_type"] == "preonly" and not exact else options
        options = {key: value for key, value in method.items() if key.startswith("ksp_")}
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
        self._x, self._b = matrix.createVecs()
        self._unit = self._b.duplicate()
        self.ksp = PETSc.KSP().create(matrix.comm)
        if isinstance(preconditioner, PETSc.PC):
            self.ksp.setPC(preconditioner)
        elif preconditioner is not None:
            self.ksp.getPC().setType("python")
            self.ksp.getPC().setPythonContext(Shell(preconditioner))
        self.ksp.setOperators(matrix)
        self.ksp.setTolerances(rtol=rtol, atol=0.0)
        configure(self.ksp, f"fxpod_{name}_", options)

    def __call__(self, block: Floats, rtol: float | None = None) -> Floats:
        if rtol is not None:
            self.ksp.setTolerances(rtol=rtol)
        self._tally.solves += len(block)
        comm = self.ksp.comm.tompi4py()
        if len(block) > 2 and self.ksp.getType() == "preonly" and self._solves_blocks():
            B = as_columns(block, comm)
            X = B.duplicate()
            self.ksp.matSolve(B, X)
            self._check()
            result = as_block(X)
        else:
            result = row_by_row(self._solve, block, self._b, self._x)
        if anywhere(comm, not np.isfinite(result.sum())):
            raise self._failure("a value that is not finite")
        return result

    def update(self, matrix: PETSc.Mat) -> None:
        """Solve with this matrix from now on, keeping the multigrid's interpolation."""
        old = self.ksp.getOperators()[0]
        same = old.getInfo()["nz_used"] == matrix.getInfo()["nz_used"]
        matrix.copy(old, PETSc.Mat.Structure.SAME if same else PETSc.Mat.Structure.DIFFERENT)

    def _solves_blocks(self) -> bool:
        pc = self.ksp.getPC()
        dense = self.ksp.getOperators()[1].getType() == "seqdense"
        return pc.getType() in ("cholesky", "lu") and (dense or pc.getFactorSolverType() == "mumps")

    def _solve(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if size := b.norm():  # PETSc's tests for breakdown are absolute, so it gets a unit vector.
            self._unit.axpby(1 / size, 0.0, b)
            try:
                self.ksp.solve(self._unit, x)
            except PETSc.Error as error:  # It wraps the failure of a solver inside a shell.
                raise error.__cause__ or error from None
            self._check()
            x.scale(size)

    def _check(self) -> None:
        reason = self.ksp.getConvergedReason()
        if reason < 0:
            names = vars(PETSc.KSP.ConvergedReason)
            raise self._failure(next(name for name in names if names[name] == reason))

    def _failure(self, cause: str) -> SolverError:
        return SolverError(
            f"the linear solver '{self.name}' failed with {cause}. Check the mesh for flat cells "
            "and the coefficients for extreme contrasts, or choose another solver, as in "
            f"PETSC_OPTIONS='-fxpod_{self.name}_pc_type lu'."
        )
