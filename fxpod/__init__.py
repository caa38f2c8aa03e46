"""Recover a source from noisy readings by pseudo-time POD.

The names below load on first use, so that the command can set threads up, and explain a missing
DOLFINx, before NumPy and MPI start.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fxpod.api import Inversion
    from fxpod.errors import InputError, SolverError
    from fxpod.models.boundary import Dirichlet, Neumann, Robin
    from fxpod.models.elliptic import Elliptic
    from fxpod.models.fredholm.model import Fredholm
    from fxpod.models.variational import Variational
    from fxpod.reduced import Reduced
    from fxpod.result import Result

__version__ = "0.1.0"

_HOMES = {
    "Dirichlet": "models.boundary",
    "Elliptic": "models.elliptic",
    "Fredholm": "models.fredholm.model",
    "InputError": "errors",
    "Inversion": "api",
    "Neumann": "models.boundary",
    "Reduced": "reduced",
    "Result": "result",
    "Robin": "models.boundary",
    "SolverError": "errors",
    "Variational": "models.variational",
}
__all__ = [
    "Dirichlet",
    "Elliptic",
    "Fredholm",
    "InputError",
    "Inversion",
    "Neumann",
    "Reduced",
    "Result",
    "Robin",
    "SolverError",
    "Variational",
]


class _MPIFirst:
    """Lets `import dolfinx` follow `import fxpod`: PETSc's wheel finds MPI only after mpi4py."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name == "petsc4py.lib":  # PETSc is about to load, and would start MPI in any case.
            import_module("mpi4py.MPI")


sys.meta_path.insert(0, _MPIFirst())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fxpod' has no attribute {name!r}")
    return getattr(import_module(f"fxpod.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
