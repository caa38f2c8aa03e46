"""MPI, PETSc and DOLFINx, imported in the one order that works. Import them from here.

mpi4py comes first because it loads the MPI library that the others link to.
"""

# ruff: noqa: I001
from mpi4py import MPI
from petsc4py import PETSc
import basix
import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import ufl

__all__ = ["MPI", "PETSc", "basix", "dolfinx", "ufl"]
