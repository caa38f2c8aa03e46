"""Boundary conditions, and their terms in the weak form."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.fem import forms
from fxpod.fem.coefficients import (
    FINITE,
    NOT_NEGATIVE,
    Coefficient,
    check,
    facet_dofs,
    interpolate,
)
from fxpod.fem.surfaces import FacetRule, boundary_facets, measure_on
from fxpod.inputs import given
from fxpod.parallel import anywhere, together
from fxpod.parts.sources import SourceSpace
from fxpod.stack import PETSc, dolfinx, ufl


@dataclass(frozen=True)
class Dirichlet:
    """u = value on these facets. A DOLFINx ``DirichletBC`` serves as well.

    Attributes:
        facets: This rank's facets, as from ``dolfinx.mesh.locate_entities_boundary``, or a
            Boolean for each.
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


def listed(bcs: Any) -> list[Any]:
    """The conditions as a list, from any collection of them or from a single one."""
    conditions = list(bcs) if isinstance(bcs, Iterable) else [bcs]
    for number, bc in enumerate(conditions):
        if not isinstance(bc, Dirichlet | Neumann | Robin | dolfinx.fem.DirichletBC):
            raise InputError(
                f"bcs[{number}] is a {type(bc).__name__}. Give a DOLFINx DirichletBC, or "
                "fxpod's Dirichlet, Neumann or Robin."
            )
    return conditions


def checked(V: dolfinx.fem.FunctionSpace, bcs: Sequence[Any]) -> list[Any]:
    """The conditions, known to belong to this space, and with facets by number. Collective."""
    mesh, conditions = V.mesh, []
    for number, bc in enumerate(bcs):
        if isinstance(bc, dolfinx.fem.DirichletBC):
            with together(mesh.comm):
                if not _is_alike(bc.function_space, V):
                    raise InputError(
                        f"bcs[{number}] belongs to another function space. Pass the scalar "
                        "Lagrange space that it was made on in place of the mesh, or use "
                        "fxpod.Dirichlet, whose value may be a Function on any mesh."
                    )
            places = bc.dof_indices()[0]
        else:
            name = f"bcs[{number}].facets"
            places = given.entities(mesh, mesh.topology.dim - 1, bc.facets, name)
            bc = replace(bc, facets=places)
        if not anywhere(mesh.comm, len(places)):
            warnings.warn(
                f"bcs[{number}] applies nowhere, so it has no effect. Check the marker or the tag "
                "that selects its facets.",
                stacklevel=3,
            )
        conditions.append(bc)
    return conditions


def _is_alike(theirs: Any, V: dolfinx.fem.FunctionSpace) -> bool:
    """Whether a DirichletBC's space has the same dofs at the same places."""
    return (
        theirs.dofmap.index_map_bs == 1
        and np.array_equal(theirs.dofmap.map(), V.dofmap.list)
        and theirs.mesh.geometry.x.dtype == np.float64
        and np.array_equal(theirs.mesh.geometry.x, V.mesh.geometry.x)
    )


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
            bc.set(values)
            with together(V.mesh.comm):
                check(values[bc.dof_indices()[0]], None, f"the value of bcs[{number}]", FINITE)
    values = values[: dofs.size_local]
    return ~np.isnan(values), np.nan_to_num(values)


def has_fixed_value(sources: SourceSpace, fixed: Bools, facets: Ints) -> Bools:
    """Which of these boundary facets have all their dofs fixed. Collective."""
    rule, V = FacetRule(sources.mesh, facets, 1), sources.V
    sides = np.array(V.element.basix_element.entity_closure_dofs[sources.dimension - 1])
    dofs = V.dofmap.list[rule.cells[:, None], sides[rule.sides]]
    return sources.function(fixed.astype(float), "fixed").x.array[dofs].all(axis=1)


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
    for number, bc in fluxes:
        key = f"elliptic.boundary.{number}"
        on, ds = facet_dofs(W, bc.facets), measure_on(mesh, boundary_facets(mesh, bc.facets, key))
        if isinstance(bc, Robin):
            h = interpolate(bc.h, W, on, f"{key}.robin.h", NOT_NEGATIVE)
            flux = h * interpolate(bc.ambient, W, on, f"{key}.robin.ambient")
            matrices.append(forms.matrix(h * u * v * ds, mesh))
        else:
            flux = interpolate(bc.flux, W, on, f"{key}.neumann")
        load += forms.vector(flux * v * ds, mesh)
    return matrices, load
