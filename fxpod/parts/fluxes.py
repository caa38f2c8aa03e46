"""A flux through part of the boundary as the source: its load is ∫ f v ds over that part."""

from functools import cached_property
from typing import Any

import numpy as np

from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.fem.coefficients import Coefficient, exterior_facets, facet_dofs, interpolate
from fxpod.fem.surfaces import FacetRule, boundary_facets, measure_on
from fxpod.inputs import given
from fxpod.linalg.algebra import Operator, diagonal_matrix, pruned
from fxpod.parallel import anywhere, total
from fxpod.parts.sources import SourceSpace
from fxpod.stack import dolfinx, ufl


class FluxSpace(SourceSpace):
    """The traces of Lagrange functions on some boundary facets. Collective.

    A flux keeps the dofs of the whole mesh, and is zero at those off its facets, as a source is
    outside its region. Its norms and totals are integrals over the facets, and its gradient is the
    tangential one, so every penalty and solver serves unchanged.

    Args:
        V: The Lagrange space.
        on: This rank's facets through which the flux enters.
        region: This rank's cells. If they are given, only their facets count.

    Attributes:
        facets: Those of the facets that this rank owns.
    """

    def __init__(self, V: dolfinx.fem.FunctionSpace, on: Ints, region: Ints | None = None) -> None:
        mesh = given.mesh(V.mesh)
        d = mesh.topology.dim
        self.facets = boundary_facets(mesh, given.entities(mesh, d - 1, on, "on"), "source.on")
        if region is not None:
            cells = given.entities(mesh, d, region, "region")
            self.facets = self.facets[np.isin(FacetRule(mesh, self.facets, 1).cells, cells)]
        if not anywhere(mesh.comm, len(self.facets)):
            raise InputError(
                f"`on` holds no facet{'' if region is None else ' of the region'}, so no flux can "
                "enter. Check the name, the marker or the tag that selects it.",
                "source.on",
            )
        self._dofs = _touched(V, self.facets)
        super().__init__(V)
        self.support_dimension = d - 1
        self.support_measure = float(total(self.comm, self.weights.sum()))

    def _support(self, region: Ints | None) -> tuple[Any, ufl.Measure, bool]:
        return 1, measure_on(self.mesh, self.facets), True

    def _matrix(self, integrand: Any) -> Operator:
        """Without the round-off at the cells' other dofs, and with a place for every diagonal."""
        matrix = super()._matrix(integrand).scaled(self._dofs, self._dofs).matrix
        return Operator(pruned(matrix + diagonal_matrix(np.zeros(self.owned), self.comm)))

    def _gradient(self, f: Any) -> Any:
        n = ufl.FacetNormal(self.mesh)
        return ufl.grad(f) - n * ufl.dot(n, ufl.grad(f))

    @cached_property
    def slopes(self) -> Operator:
        if not self.support_dimension:
            raise InputError(
                "a flux through an end of an interval is one number, which has no variation to "
                'penalise. Use `penalty` = "l2".',
                "solve.penalty",
            )
        rule = FacetRule(self.mesh, self.facets, self._slope_degree)
        gradients, n = rule.values(ufl.grad(ufl.TrialFunction(self.V))), rule.normals[..., None]
        tangential = gradients - n * (n * gradients).sum(axis=2, keepdims=True)
        slopes = self._rows(tangential * rule.weights[..., None, None], rule.cells)
        return slopes.scaled(np.ones(slopes.matrix.getLocalSize()[0]), self.inside)

    def on_edge(self) -> Bools:
        others = np.setdiff1d(exterior_facets(self.mesh), self.facets)
        return self.inside & _touched(self.V, others)

    def interpolate(self, value: Coefficient, key: str) -> Floats:
        """A known flux at this rank's dofs, and zero off the facets."""
        return interpolate(value, self.V, np.flatnonzero(self.inside), key).x.array[: self.owned]


def _touched(V: dolfinx.fem.FunctionSpace, facets: Ints) -> Bools:
    """Which of this rank's dofs lie on these facets, or on another rank's. Collective."""
    return np.isin(np.arange(V.dofmap.index_map.size_local), facet_dofs(V, facets))
