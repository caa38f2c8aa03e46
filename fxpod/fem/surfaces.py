"""Parts of the boundary: their measure in a form, and quadrature on them outside one."""

from functools import cached_property
from typing import Any

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.fem import forms
from fxpod.fem.coefficients import exterior_facets
from fxpod.parallel import anywhere
from fxpod.stack import basix, dolfinx, ufl


def boundary_facets(mesh: dolfinx.mesh.Mesh, facets: Ints, key: str) -> Ints:
    """Those of a flux's facets that this rank owns, if all are on the boundary. Collective."""
    owned = facets[facets < mesh.topology.index_map(mesh.topology.dim - 1).size_local]
    if anywhere(mesh.comm, ~np.isin(owned, exterior_facets(mesh))):
        raise InputError("a flux applies on the boundary: leave out interior facets.", key)
    return owned


def measure_on(mesh: dolfinx.mesh.Mesh, facets: Ints) -> ufl.Measure:
    """ds on these facets, which are ascending."""
    tags = dolfinx.mesh.meshtags(mesh, mesh.topology.dim - 1, facets, 1)
    return ufl.Measure("ds", domain=mesh, subdomain_data=tags)(1)


class FacetRule:
    """A Gauss rule on each of some boundary facets, as points of their cells. Collective.

    Args:
        mesh: The mesh.
        facets: Boundary facets that this rank owns.
        degree: That of the rule.

    Attributes:
        cells: The cell of each facet.
        sides: Which side of that cell it is.
        points: The rule's points on every side of the reference cell, side after side.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, facets: Ints, degree: int) -> None:
        self._mesh, d, cell = mesh, mesh.topology.dim, mesh.basix_cell()
        mesh.topology.create_connectivity(d - 1, d)
        mesh.topology.create_connectivity(d, d - 1)
        holders, sides = mesh.topology.connectivity(d - 1, d), mesh.topology.connectivity(d, d - 1)
        corners = basix.topology(cell)[d - 1]
        self.cells = holders.array[holders.offsets[facets]]
        of_cells = sides.array.reshape(-1, len(corners))[self.cells]
        self.sides = (of_cells == facets[:, None]).argmax(axis=1)

        xi, weights = np.zeros((1, 0)), np.ones(1)
        if d > 1:
            xi, weights = basix.make_quadrature(basix.cell.subentity_types(cell)[d - 1][0], degree)
        vertices = basix.geometry(cell)[corners]
        spans = vertices[:, 1:d] - vertices[:, :1]
        self.points = (vertices[:, :1] + xi @ spans).reshape(-1, d)
        self._weights = np.outer(np.sqrt(np.linalg.det(spans @ spans.mT)), weights)

    def on_facets(self, values: Floats) -> Floats:
        """From values at all `points` of each of the `cells`, those on its own facet."""
        by_side = values.reshape(len(values), *self._weights.shape, *values.shape[2:])
        return by_side[np.arange(len(values)), self.sides]

    def values(self, expression: Any) -> Floats:
        """A UFL expression by facet, point and component, and by dof if it has a trial function."""
        compiled = forms.expression(expression, self.points, self._mesh.comm)
        return self.on_facets(compiled.eval(self._mesh, self.cells))

    @cached_property
    def _areas(self) -> Floats:
        """n ds, by Nanson's formula |det J| J⁻ᵀ n̂ dŝ."""
        J = self.values(ufl.Jacobian(self._mesh))
        normals = basix.cell.facet_outward_normals(self._mesh.basix_cell())[self.sides]
        sizes = np.abs(np.linalg.det(J)) * self._weights[self.sides]
        return np.einsum("fp,fpij,fi->fpj", sizes, np.linalg.inv(J), normals)

    @property
    def weights(self) -> Floats:
        """The measure that each point of each facet stands for."""
        return np.linalg.norm(self._areas, axis=2)

    @property
    def normals(self) -> Floats:
        """The outward unit normal there."""
        return self._areas / self.weights[..., None]
