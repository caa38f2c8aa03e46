"""Why a linear solver failed, and a remedy that suits that solver."""

from collections.abc import Iterator
from contextlib import contextmanager

from fxpod.errors import InputError, OutOfMemory, SolverError
from fxpod.stack import PETSc

# PETSc's error codes.
_NO_MEMORY = 55
_BAD_OPTION = 56, 62, 63, 86, 92  # Unsupported, wrong, out of range, unknown type, no such factor.
_ZERO_PIVOT = 71, 81
# MUMPS's INFOG(1), which is the same on all ranks.
_MUMPS_NO_MEMORY = -5, -7, -13, -19
_MUMPS_NO_WORKSPACE = -8, -9, -11, -14, -17, -20

_SHRINK = (
    'Use fewer cells, or more machines. The penalties "h1" and "tv", bounds and the method "full" '
    "need the most."
)


@contextmanager
def raised(ksp: PETSc.KSP, name: str) -> Iterator[None]:
    """Turn what PETSc raises for the solver of this name into fxpod's errors."""
    try:
        yield
    except PETSc.Error as error:
        if error.__cause__:  # It wraps the failure of a solver inside a shell.
            raise error.__cause__ from None
        if error.ierr == _NO_MEMORY:
            # The other ranks may have had enough, and a SolverError promises that all raise it.
            kind = OutOfMemory if ksp.comm.size == 1 else MemoryError
            raise kind(f"the linear solver '{name}' ran out of memory. {_SHRINK}") from error
        if error.ierr in _BAD_OPTION and (options := _users_options(name)):
            raise InputError(
                f"PETSc cannot use the options {options} here. Correct them, or take them out."
            ) from error
        cause = "a zero pivot" if error.ierr in _ZERO_PIVOT else f"PETSc's error {error.ierr}"
        raise failure(ksp, name, cause) from error


def failure(ksp: PETSc.KSP, name: str, cause: str) -> SolverError:
    """The error for a solver that has failed on all ranks.

    Args:
        ksp: The solver.
        name: Its options have the prefix ``fxpod_<name>_``.
        cause: What went wrong, as far as the caller knows.
    """
    option, factor = f"-fxpod_{name}_", _mumps_factor(ksp.getPC())
    status = factor.getMumpsInfog(1) if factor else 0
    if status in _MUMPS_NO_MEMORY:
        return OutOfMemory(
            f"the linear solver '{name}' ran out of memory, as MUMPS factored "
            f"{ksp.getOperators()[1].getSize()[0]:,} unknowns (its error {status}). "
            + (f"Raise {option}mat_mumps_icntl_23, which caps its megabytes. " * (status == -19))
            + _SHRINK
        )
    if factor and status in _MUMPS_NO_WORKSPACE:
        # A nearly singular matrix does this too, so a caller may still try another way.
        return SolverError(
            f"the linear solver '{name}' outgrew the memory that MUMPS had set aside (its error "
            f"{status}). Allow more, with PETSC_OPTIONS='{option}mat_mumps_icntl_14 "
            f"{max(1000, 10 * factor.getMumpsIcntl(14))}'."
        )
    start = f"the linear solver '{name}' failed with {cause}"
    if options := _users_options(name):
        start += f", under the options {options}. Take them out"
    elif ksp.getOperators()[1].getType().endswith("aij"):
        start += ". Check the mesh for flat cells and the coefficients for extreme contrasts"
    else:
        start += ". Give a larger lambda"
    if ksp.getOperators()[1].getType() == "python":  # It has no entries to factor.
        remedy = f"{option}ksp_max_it {max(20_000, 10 * ksp.getTolerances()[3])}"
        if cause not in ("DIVERGED_MAX_IT", "DIVERGED_ITS"):
            remedy += f" {option}ksp_type gmres {option}ksp_gmres_restart 300"
    elif ksp.getPC().getType() == "lu" and not options:
        return SolverError(f"{start}.")
    else:
        remedy = f"{option}pc_type lu"
    return SolverError(f"{start}, or use{' only' * bool(options)} PETSC_OPTIONS='{remedy}'.")


def _users_options(name: str) -> str:
    given = PETSc.Options().getAll()
    theirs = sorted(key for key in given if key.startswith(f"fxpod_{name}_"))
    return " ".join(f"-{key} {given[key] or ''}".rstrip() for key in theirs)


def _mumps_factor(pc: PETSc.PC) -> PETSc.Mat | None:
    """MUMPS's factor in a preconditioner, or on the coarsest level of a multigrid."""
    try:
        if pc.getType() == "mg":
            pc = pc.getMGCoarseSolve().getPC()
        if pc.getType() in ("cholesky", "lu") and pc.getFactorSolverType() == "mumps":
            return pc.getFactorMatrix()
    except PETSc.Error:  # It failed before there was one.
        pass
    return None
