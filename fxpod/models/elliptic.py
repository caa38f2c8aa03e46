"""Assembly of the elliptic model."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fxpod.arrays import Bools, Ints
from fxpod.errors import InputError
from fxpod.fem import forms, lifetime
from fxpod.fem.coefficients import NOT_NEGATIVE, POSITIVE, Coefficient, exterior_facets, sample
from fxpod.inputs import given
from fxpod.linalg.algebra import Operator
from fxpod.models.boundary import Dirichlet, Neumann, Robin, checked, has_fixed_value, listed
from fxpod.models.differential import DifferentialModel, checked_space
from fxpod.models.flow import Flow
from fxpod.parallel import anywhere
from fxpod.parts.fluxes import FluxSpace
from fxpod.parts.sparse import Scales, SparseEquation
from fxpod.stack import PETSc, dolfinx, ufl


class Elliptic(DifferentialModel):
    """The model −∇·(a∇u) + velocity·∇u + c (u − ambient) = background + f. Collective.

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
        velocity: A coefficient for each axis, a UFL vector, or a function of x that gives them all.
            Where it enters the domain, a condition must hold.
        ambient: The value towards which c draws u.
        on: This rank's boundary facets, given like the region. Then f is no source in the cells,
            but a flux in through these: it adds to a ∂u/∂n.
        known: Known point sources: a row of coordinates and a rate for each.
        kind: "field", "points" for a few point sources, or "regions" for a value in each region.
        count: The number of points. By default the data decide.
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
        velocity: Any = None,
        ambient: Coefficient | None = None,
        on: Ints | None = None,
        known: ArrayLike | None = None,
        kind: str = "field",
        count: int | None = None,
    ) -> None:
        self._seek(kind, count, velocity=velocity, ambient=ambient, on=on, known=known)
        bcs = None if bcs is None else listed(bcs)
        self._set_sources(_space(mesh, degree, bcs or []), region, on)
        V, mesh = self.V, self.V.mesh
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
        fixed, values, added, load = self._conditions(conditions, known)
        flow = None if velocity is None else Flow(self.sources, velocity, order, plain)
        test, loose_inlet = v, False
        if flow and flow.speed:
            loose_inlet = self._check_inlets(flow, conditions, fixed)
            advection, test = flow.terms(a.ufl, c.ufl, fixed)
            added.append(forms.matrix(advection * flow.dx, mesh))
            scales = replace(scales, speed=flow.speed)
            if test != v and on is None:
                self.sources.test_with(test, flow.dx)
        for matrix in added:
            A.matrix.axpy(1.0, matrix, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)

        if background is not None:
            source = sample(background, mesh, order, "source.background").ufl
            load += forms.vector(source * test * dx, mesh)
        if ambient is not None:
            source = c.ufl * sample(ambient, mesh, order, "elliptic.ambient").ufl
            load += forms.vector(source * test * dx, mesh)
            if not anywhere(mesh.comm, forms.vector(c.ufl * v * dx, mesh)):
                warnings.warn(
                    "ambient has no effect, since c is zero everywhere. Give c, or for an exchange "
                    "through the boundary a Robin condition with its own ambient.",
                    stacklevel=2,
                )
        still = not scales.speed
        self.equation = SparseEquation(self.sources, A, fixed, values, load, scales, still, still)
        if loose_inlet and self.equation.is_singular():
            raise InputError(
                "the flow enters where only the flux is given, and is so fast that nothing "
                "downstream sets the u that it carries. Give u there with a Dirichlet condition, "
                "or a Robin condition whose h is the speed of the inflow.",
                "elliptic.velocity",
            )

    def _check_inlets(self, flow: Flow, conditions: Sequence[Any], fixed: Bools) -> bool:
        """Refuse an inlet with no condition, and say whether there is one where u is not fixed."""
        facets = exterior_facets(self.V.mesh)
        held = has_fixed_value(self.sources, fixed, facets)
        stated = [bc.facets for bc in conditions if isinstance(bc, Neumann | Robin)]
        if isinstance(self.sources, FluxSpace):
            stated.append(self.sources.facets)
        return flow.check_inlets(held, np.isin(facets, np.concatenate([[], *stated])))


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
