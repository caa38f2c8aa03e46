"""Assembly of the elliptic model."""

import warnings
from collections.abc import Sequence
from typing import Any

from fxpod.arrays import Ints
from fxpod.errors import InputError
from fxpod.fem import forms, lifetime
from fxpod.fem.coefficients import NOT_NEGATIVE, POSITIVE, Coefficient, exterior_facets, sample
from fxpod.inputs import given
from fxpod.linalg.algebra import Operator
from fxpod.models.boundary import (
    Dirichlet,
    checked,
    fixed_values,
    flux_terms,
    listed,
)
from fxpod.models.differential import DifferentialModel, checked_space
from fxpod.parts.sources import SourceSpace
from fxpod.parts.sparse import Scales, SparseEquation
from fxpod.stack import PETSc, dolfinx, ufl


class Elliptic(DifferentialModel):
    """The model −∇·(a∇u) + cu = background + f. Collective.

    A coefficient is a number, a formula, a function of x of shape (3, m), or a UFL expression such
    as a DOLFINx function or constant. A function may be on any mesh that covers this one.

    Args:
        mesh: The mesh, or the scalar Lagrange space of u and f.
        a: Positive, or a symmetric positive definite matrix of coefficients.
        c: Zero or positive.
        bcs: DOLFINx ``DirichletBC``, `Dirichlet`, `Neumann` and `Robin` conditions. The rest of
            the boundary has no flux. By default u = 0 on all of it.
        degree: 1 or 2. By default that of the ``DirichletBC``s' space, or 1.
        background: A known source, besides the one that is sought.
        region: This rank's cells that may hold the unknown source, by number or as a Boolean for
            each. By default all may.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh | dolfinx.fem.FunctionSpace,
        a: Coefficient = 1.0,
        c: Coefficient = 0.0,
        bcs: Sequence[Any] | None = None,
        *,
        degree: int | None = None,
        background: Coefficient | None = None,
        region: Ints | None = None,
    ) -> None:
        bcs = None if bcs is None else listed(bcs)
        self.V = V = _space(mesh, degree, bcs or [])
        self.sources, mesh = SourceSpace(V, region), V.mesh
        order = 2 * V.ufl_element().degree + 2
        a = sample(a, mesh, order, "elliptic.a", POSITIVE)
        c = sample(c, mesh, order, "elliptic.c", NOT_NEGATIVE)
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        dx = ufl.dx(degree=order)
        plain = all(isinstance(term.ufl, dolfinx.fem.Constant) for term in (a, c))
        form = ufl.inner(a.ufl * ufl.grad(u), ufl.grad(v)) + c.ufl * u * v
        A = Operator(forms.matrix(form * (ufl.dx if plain else dx), mesh))
        scales = Scales.of(self.sources, A, a.typical, a.least)

        conditions = [Dirichlet(exterior_facets(mesh))] if bcs is None else checked(V, bcs)
        fixed, values = fixed_values(V, conditions)
        exchanges, load = flux_terms(V, conditions)
        for exchange in exchanges:
            A.matrix.axpy(1.0, exchange, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        if background is not None:
            load += forms.vector(
                sample(background, mesh, order, "source.background").ufl * v * dx, mesh
            )
        self.equation = SparseEquation(self.sources, A, fixed, values, load, scales)


def _space(where: Any, degree: int | None, bcs: Sequence[Any]) -> dolfinx.fem.FunctionSpace:
    if isinstance(where, dolfinx.fem.FunctionSpace):
        element = checked_space(where).ufl_element()
        if degree not in (None, element.degree):
            warnings.warn(
                f"degree={degree} has no effect, since the space has the degree {element.degree}.",
                stacklevel=3,
            )
        return where
    theirs = [bc.function_space for bc in bcs if isinstance(bc, dolfinx.fem.DirichletBC)]
    if degree is None:
        degree = theirs[0].element.basix_element.degree if theirs else 1
    if degree not in (1, 2):
        raise InputError(f"the degree is {degree!r}, but must be 1 or 2.", "elliptic.degree")
    return lifetime.lagrange(given.mesh(where), int(degree))
