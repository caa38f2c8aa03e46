"""Cells as plain arrays, for quadrature that is vectorised over pairs of a sensor and a cell."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.fem.location.cellmaps import Shapes
from fxpod.stack import MPI, basix, dolfinx

_NEWTON_STEPS = 8
_BY_AN_EDGE = 0.1  # In the reference cell.


@dataclass(frozen=True)
class Elements:
    """Cells of one type, with the linear basis functions φ on each.

    Attributes:
        geometry: The shape functions of the map from the reference cell.
        basis: The φ, one for each corner.
        nodes: The geometry's nodes, of shape (axis, cell, node). The corners come first.
    """

    geometry: Shapes
    basis: Shapes
    nodes: Floats

    @classmethod
    def of(cls, V: dolfinx.fem.FunctionSpace, cells: Ints) -> "Elements":
        """Some of this rank's cells, for a space of degree 1."""
        mesh, dim = V.mesh, V.mesh.topology.dim
        geometry = Shapes(mesh.ufl_domain().ufl_coordinate_element().basix_element)
        nodes = mesh.geometry.x.T[:dim].take(mesh.geometry.dofmaps[0][cells], axis=1)
        return cls(geometry, Shapes(V.element.basix_element), nodes)

    def gathered(self, comm: MPI.Comm) -> "Elements":
        """The cells of all ranks. Collective."""
        return replace(self, nodes=np.concatenate(comm.allgather(self.nodes), axis=1))

    def __len__(self) -> int:
        return self.nodes.shape[1]

    def __getitem__(self, cells: Ints | slice) -> "Elements":
        return replace(self, nodes=self.nodes[:, cells])

    @property
    def dim(self) -> int:
        return self.basis.dim

    @property
    def corners(self) -> Floats:
        return self.nodes[..., : len(self.basis.powers)]

    @cached_property
    def _terms(self) -> Floats:
        """The coefficients of each map's monomials, without those that no cell needs."""
        terms = (self.nodes - self.nodes[..., :1]) @ self.geometry.weights
        terms[..., 0] = self.nodes[..., 0]
        linear, bend = np.abs(terms[..., 1 : self.dim + 1]), np.abs(terms[..., self.dim + 1 :])
        affine = bend.max(initial=0) <= 1e-11 * linear.max(initial=0)
        return terms[..., : self.dim + 1] if affine else terms

    @property
    def _affine(self) -> bool:
        return self._terms.shape[2] == self.dim + 1

    @cached_property
    def balls(self) -> tuple[Floats, Floats]:
        """The centre of each cell, and the distance from it to the farthest node."""
        nodes = np.ascontiguousarray(np.moveaxis(self.nodes, 2, 0))
        centres = nodes.mean(axis=0)
        return centres, np.sqrt(((nodes - centres) ** 2).sum(axis=1).max(axis=0))

    def _combine(self, cells: Ints | slice, xi: Floats, derivative: int | None = None) -> Floats:
        terms = self._terms[:, cells]
        if self._affine and derivative is not None:
            return terms[..., derivative + 1, None]
        table = self.geometry.monomials(xi.reshape(self.dim, -1), derivative)[: terms.shape[2]]
        if xi.ndim == 2:
            return terms @ table
        table = table.reshape(len(table), *xi.shape[1:])
        return (terms.swapaxes(0, 1) @ table.swapaxes(0, 1)).swapaxes(0, 1)

    def place(self, cells: Ints | slice, xi: Floats) -> Floats:
        """The images (axis, cell, point) of reference points, which the cells may share."""
        return self._combine(cells, xi)

    def stretch(self, cells: Ints | slice, xi: Floats) -> Floats:
        """|det ∂x/∂ξ| at the same points, or once for each cell if it is constant."""
        a, *rest = (self._combine(cells, xi, axis) for axis in range(self.dim))
        if self.dim == 3:
            return np.abs((a * np.cross(rest[0], rest[1], axis=0)).sum(axis=0))
        return np.abs(a[0] * rest[0][1] - a[1] * rest[0][0] if rest else a[0])

    def nearest(self, cells: Ints, points: Floats) -> Floats:
        """The reference coordinates of a point in each cell, or of one near it if it is outside."""
        xi = np.tile(self.basis.nodes.mean(axis=1)[:, None, None], (1, len(cells), 1))
        for _ in range(1 if self._affine else _NEWTON_STEPS):
            columns = [self._combine(cells, xi, axis) for axis in range(self.dim)]
            jacobian = np.concatenate(columns, axis=2).swapaxes(0, 1)
            miss = (points[..., None] - self.place(cells, xi)).swapaxes(0, 1)
            step = np.linalg.solve(jacobian, miss).swapaxes(0, 1)
            xi = self.basis.clamp(xi + step, margin=0.01)
        return self.basis.clamp(xi[..., 0])

    def cones(self, apex: Floats) -> tuple[Ints, Floats]:
        """Cut the reference cell into simplices that meet at a point, for each of many points.

        Each simplex runs from the apex to its foot on a facet, on to its foot on a side of that
        facet, and in 3D on to an end of that side. So each of its faces in this chain is nearest
        to the apex at a vertex, and that is where a kernel that peaks at the apex peaks on it.

        Returns:
            The point that each simplex belongs to, and its vertices (simplex, vertex, axis).
        """
        shapes, corners = self.basis, self.basis.nodes.T
        sides = basix.topology(shapes.cell)[self.dim - 2] if self.dim > 1 else [[]]
        simplices = []
        for normal, offset in zip(shapes.normals, shapes.offsets, strict=True):
            foot = apex.T - np.outer(normal @ apex + offset, normal / (normal @ normal))
            for side in (corners[side] for side in sides):
                if np.allclose(side @ normal + offset, 0):
                    rests = (
                        [side] if self.dim < 3 else [(_foot(apex.T, *side), end) for end in side]
                    )
                    simplices += [
                        np.stack(np.broadcast_arrays(apex.T, foot, *rest), axis=1) for rest in rests
                    ]
        return np.tile(np.arange(apex.shape[1]), len(simplices)), np.concatenate(simplices)


def _foot(points: Floats, start: Floats, end: Floats) -> Floats:
    """The nearest point of an edge, or its start if the edge is so far that it needs no cut."""
    edge = end - start
    foot = start + np.outer(np.clip((points - start) @ edge / (edge @ edge), 0, 1), edge)
    return np.where(np.linalg.norm(foot - points, axis=1, keepdims=True) < _BY_AN_EDGE, foot, start)
