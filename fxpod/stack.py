"""MPI, PETSc, SLEPc and DOLFINx, imported in the one order that works. Import them from here.

mpi4py comes first because it loads the MPI library that the others link to.
"""

# ruff: noqa: I001, E402
import platform
import sys

from mpi4py import MPI
from mpi4py.util import pkl5
from petsc4py import PETSc
from slepc4py import SLEPc
import basix
import basix.ufl

# DOLFINx hands the arguments to its C++ logger, and fails on one that is not UTF-8.
_words, sys.argv = sys.argv, [word.encode(errors="replace").decode() for word in sys.argv]
try:
    import dolfinx
    import dolfinx.fem.petsc
finally:
    sys.argv = _words
import numpy as np
import ufl

from fxpod import __version__
from fxpod.errors import InputError

__all__ = ["MPI", "PETSc", "SLEPc", "basix", "dolfinx", "pkl5", "ufl", "versions"]

if np.dtype(PETSc.ScalarType) != np.float64:
    raise InputError(
        f"this PETSc computes in {np.dtype(PETSc.ScalarType)}, and fxpod needs real float64. "
        "Install the real build: dolfinx-solver-real with pip, petsc=*=real* with conda, or run "
        "source dolfinx-real-mode in DOLFINx's image."
    )


def versions() -> dict[str, str]:
    """The versions of fxpod and of what it computes with."""
    vendor, release = MPI.get_vendor()
    numbers = {"PETSc": PETSc.Sys.getVersion(), "SLEPc": SLEPc.Sys.getVersion(), vendor: release}
    return {
        "fxpod": __version__,
        "Python": platform.python_version(),
        "DOLFINx": dolfinx.__version__,
        **{name: ".".join(map(str, parts)) for name, parts in numbers.items()},
        "NumPy": np.__version__,
    }
