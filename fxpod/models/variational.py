"""A model from a user's own variational form."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.fem import forms
from fxpod.fem.definiteness import curves_upwards
from fxpod.linalg.algebra import Operator, is_symmetric, without
from fxpod.models.boundary import checked, listed
from fxpod.models.differential import DifferentialModel, checked_space
from fxpod.parallel import anywhere, total
from fxpod.parts.sources import SourceSpace
from fxpod.parts.sparse import Scales, SparseEquation
from fxpod.stack import MPI, dolfinx, ufl


class Variational(DifferentialModel):
    """The model form(u, v) = ∫ f v dx + load(v) for all test functions v. Collective.

    The form need not be symmetric, nor definite. It is assembled here, so later changes to its
    coefficients have no effect. Where it leaves the level of u free on a piece of the mesh, the
    readings set the level, and the source balances the load.

    Args:
        form: A UFL bilinear form, whose trial and test functions are on one scalar Lagrange space
            of degree 1 or 2.
        bcs: DOLFINx ``DirichletBC``s on that space, or fxpod's own conditions. The rest of the
            boundary has the form's natural condition.
        load: A UFL linear form: the known sources and fluxes.
        region: This rank's cells that may hold the unknown source, by number or as a Boolean for
            each. By default all may.
        on: Boundary facets through which f is a flux, as for `Elliptic`.
        known: Known point sources: a row of coordinates and a rate for each.
        kind: "field", "points" for a few point sources, or "regions" for a value in each region.
        count: The number of points. By default the data decide.
    """

    def __init__(
        self,
        form: ufl.Form,
        bcs: Sequence[Any] | None = None,
        load: ufl.Form | None = None,
        *,
        region: Ints | None = None,
        on: Ints | None = None,
        known: ArrayLike | None = None,
        kind: str = "field",
        count: int | None = None,
    ) -> None:
        forms.check_arguments(form, 2, "form")
        self._seek(kind, count, on=on, known=known)
        self._set_sources(_space_of(form), region, on)
        V, sources = self.V, self.sources
        conditions = checked(V, listed(() if bcs is None else bcs))
        fixed, values, exchanges, loads = self._conditions(conditions, known)
        A = Operator(forms.matrix(form, V.mesh))
        _check_coverage(A)
        for exchange in exchanges:
            A.matrix.axpy(1.0, exchange)
        if not _is_absent(load):
            forms.check_arguments(load, 1, "load", V)
            loads += forms.vector(load, V.mesh)
        for name, numbers in (("form", A.matrix.norm()), ("load", loads)):
            if anywhere(sources.comm, ~np.isfinite(numbers)):
                raise InputError(f"{name} is not finite. Look for a division by zero in it.")
        _complete_diagonal(A, fixed)
        symmetric = is_symmetric(A)
        definite = symmetric and _has_positive_signs(A) and curves_upwards(without(A, fixed))
        scales = _scales(sources, A)
        self.equation = SparseEquation(
            sources, A, fixed, values, loads, scales, symmetric, definite
        )
        if self.equation.is_singular():
            raise InputError(
                "form is singular with these boundary conditions, so a source does not determine "
                "u. Check that bcs fix u where a flow enters, and that there is no resonance."
            )


def _space_of(form: ufl.Form) -> dolfinx.fem.FunctionSpace:
    V = form.arguments()[0].ufl_function_space()
    if not isinstance(V, dolfinx.fem.FunctionSpace):
        raise InputError("form is on a space of UFL alone. Use dolfinx.fem.functionspace.")
    return checked_space(V)


def _is_absent(load: Any) -> bool:
    """Whether there is no load. ``ufl.rhs`` gives an empty form for that."""
    return load is None or (isinstance(load, ufl.form.BaseForm) and load.empty())


def _check_coverage(A: Operator) -> None:
    """Refuse a form that gives some dof no equation."""
    if anywhere(A.matrix.comm.tompi4py(), np.diff(A.matrix.getValuesCSR()[0]) == 0):
        raise InputError(
            "form leaves out a part of the mesh, but must hold on every cell. Integrate it over "
            "ufl.dx, or make the model on a submesh."
        )


def _complete_diagonal(A: Operator, fixed: Bools) -> None:
    """Make sure that the rows of the fixed dofs, which keep only their diagonal, have one."""
    diagonal, comm = A.diagonal(), A.matrix.comm.tompi4py()
    largest = float(total(comm, np.abs(diagonal).max(initial=0), MPI.MAX))
    if largest == 0:
        raise InputError("form has no diagonal, so it is not elliptic. Add diffusion or reaction.")
    if anywhere(comm, missing := fixed & (diagonal == 0)):
        A.plus_diagonal(missing * largest).copy(A.matrix)


def _has_positive_signs(A: Operator) -> bool:
    """Whether a symmetric matrix has the signs of −∇·(a∇u) + cu with a > 0 and c ≥ 0."""
    diagonal = A.diagonal()
    sums = A(np.ones((1, len(diagonal))))[0]
    return not anywhere(A.matrix.comm.tompi4py(), (diagonal <= 0) | (sums < -1e-12 * diagonal))


def _scales(sources: SourceSpace, A: Operator) -> Scales:
    """Read a off the matrix: its diagonal less the reaction's, over the Laplacian's diagonal."""
    u, v = ufl.TrialFunction(sources.V), ufl.TestFunction(sources.V)
    laplacian = forms.matrix(ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, sources.mesh)
    diagonal = np.abs(A.diagonal())
    reaction = np.abs(A(np.ones((1, sources.owned)))[0]) * 2 / (sources.dimension + 2)
    a = np.maximum(diagonal - reaction, 1e-6 * diagonal) / Operator(laplacian).diagonal()
    logs: Floats = np.log(a[a > 0])
    mean = np.divide(*total(sources.comm, [logs.sum(), len(logs)]))
    least = total(sources.comm, logs.min(initial=np.inf), MPI.MIN)
    return Scales.of(sources, A, float(np.exp(mean)), float(np.exp(least)))
