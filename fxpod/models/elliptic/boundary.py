"""Boundary conditions, and their terms in the weak form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.models import forms
from fxpod.models.coefficients import NOT_NEGATIVE, Coefficient, facet_dofs, interpolate
from fxpod.parallel import together
from fxpod.stack import PETSc, dolfinx, ufl


@dataclass(frozen=True)
class Dirichlet:
    """u = value on these facets. A DOLFINx ``DirichletBC`` serves as well.

    Attributes:
        facets: This rank's facets, as from ``dolfinx.mesh.locate_entities_boundary``.
        value: A number, a function of x of shape (3, m), or a UFL expression.
    """

    facets: Ints
    value: Coefficient = 0.0


@dataclass(frozen=True)
class Neumann:
    """a ∂u/∂n = flux on these facets, with n outward. Both are given as for `Dirichlet`."""

    facets: Ints
    flux: Coefficient = 0.0


@dataclass(frozen=True)
class Robin:
    """a ∂u/∂n = h (ambient − u) on these facets. All are given as for `Dirichlet`."""

    facets: Ints
    h: Coefficient
    ambient: Coefficient = 0.0


def exterior_facets(mesh: dolfinx.mesh.Mesh) -> Ints:
    mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    return dolfinx.mesh.exterior_facet_indices(mesh.topology)


def fixed_values(V: dolfinx.fem.FunctionSpace, bcs: Sequence[Any]) -> tuple[Bools, Floats]:
    """Which of this rank's dofs a Dirichlet condition fixes, and their values. Collective."""
    dofs = V.dofmap.index_map
    values = np.full(dofs.size_local + dofs.num_ghosts, np.nan)
    for number, bc in enumerate(bcs):
        if isinstance(bc, Dirichlet):
            on = facet_dofs(V, bc.facets)
            key = f"elliptic.boundary.{number}.dirichlet"
            values[on] = interpolate(bc.value, V, on, key).x.array[on]
        elif isinstance(bc, dolfinx.fem.DirichletBC):
            with together(V.mesh.comm):
                if not np.array_equal(bc.function_space.dofmap.map(), V.dofmap.list):
                    raise InputError(
                        f"bcs[{number}] belongs to another function space. Pass the scalar "
                        "Lagrange space that it was made on in place of the mesh."
                    )
            bc.set(values)
        elif not isinstance(bc, Neumann | Robin):
            raise InputError(
                f"bcs[{number}] is a {type(bc).__name__}. Give a DOLFINx DirichletBC, or "
                "fxpod's Dirichlet, Neumann or Robin."
            )
    values = values[: dofs.size_local]
    return ~np.isnan(values), np.nan_to_num(values)


def flux_terms(V: dolfinx.fem.FunctionSpace, bcs: Sequence[Any]) -> tuple[list[PETSc.Mat], Floats]:
    """The matrices and the load that Neumann and Robin conditions add. Collective."""
    mesh, load = V.mesh, np.zeros(V.dofmap.index_map.size_local)
    matrices: list[PETSc.Mat] = []
    fluxes = [(n, bc) for n, bc in enumerate(bcs) if isinstance(bc, Neumann | Robin)]
    if not fluxes:
        return matrices, load
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    # One degree more than u keeps the data's interpolation error below the discretisation's.
    W = dolfinx.fem.functionspace(mesh, ("Lagrange", V.ufl_element().degree + 1))
    boundary = exterior_facets(mesh)
    for number, bc in fluxes:
        key, facets = f"elliptic.boundary.{number}", np.unique(bc.facets).astype(np.int32)
        with together(mesh.comm):
            owned = facets[facets < mesh.topology.index_map(mesh.topology.dim - 1).size_local]
            if not np.isin(owned, boundary).all():
                raise InputError("a flux applies on the boundary: leave out interior facets.", key)
        on = facet_dofs(W, facets)
        tags = dolfinx.mesh.meshtags(mesh, mesh.topology.dim - 1, facets, 1)
        ds = ufl.Measure("ds", domain=mesh, subdomain_data=tags)(1)
        if isinstance(bc, Robin):
            h = interpolate(bc.h, W, on, f"{key}.robin.h", NOT_NEGATIVE)
            flux = h * interpolate(bc.ambient, W, on, f"{key}.robin.ambient")
            matrices.append(forms.matrix(h * u * v * ds, mesh))
        else:
            flux = interpolate(bc.flux, W, on, f"{key}.neumann")
        load += forms.vector(flux * v * ds, mesh)
    return matrices, load
