"""The maps from the reference cell to a mesh's cells, and their inverses, many points at a time.

Arrays have the point or the cell as their last axis, so that NumPy works on long rows.
"""

from itertools import product

import numpy as np

from fxpod.arrays import Bools, Floats, Ints
from fxpod.stack import basix, dolfinx

NEWTON_STEPS = 30


class Shapes:
    """The shape functions of a Lagrange element, as combinations of monomials."""

    def __init__(self, element: basix.finite_element.FiniteElement) -> None:
        self.cell = element.cell_type
        self.nodes: Floats = element.points.T.astype(np.float64)
        self.dim, self.degree = len(self.nodes), element.degree
        self.simplex = len(basix.geometry(self.cell)) == self.dim + 1
        powers = [p[::-1] for p in product(range(self.degree + 1), repeat=self.dim)]
        # Sorted so that 1, x, y, z come first.
        self.powers = np.array(
            sorted((p for p in powers if not self.simplex or sum(p) <= self.degree), key=sum)
        )
        self.weights = np.linalg.inv(self.monomials(self.nodes))
        # The reference cell is where `normals @ xi + offsets` has no negative entry.
        far = np.ones((1, self.dim)) if self.simplex else np.eye(self.dim)
        self.normals = np.vstack([np.eye(self.dim), -far])
        self.offsets = np.repeat([0.0, 1.0], [self.dim, len(far)])[:, None]

    def __call__(self, xi: Floats) -> Floats:
        """The shape functions' values, with a row for each point."""
        return self.monomials(xi).T @ self.weights.T

    def monomials(self, xi: Floats, derivative: int | None = None) -> Floats:
        """The monomials, or their derivatives along one axis, with a column for each point."""
        table = np.ones((len(self.powers), xi.shape[1]))
        for row, power in zip(table, self.powers, strict=True):
            factors = np.repeat(range(self.dim), power).tolist()
            if derivative is not None:
                row *= power[derivative]
                if power[derivative]:
                    factors.remove(derivative)
            for axis in factors:
                row *= xi[axis]
        return table

    def to_bezier(self) -> Floats:
        """The matrix from a cell's nodes to its Bézier control points, whose hull holds it."""
        faces = self.normals @ self.nodes + self.offsets
        rest = self.powers.sum(axis=1, keepdims=True) if self.simplex else self.powers
        powers = np.hstack([self.powers, self.degree - rest])
        matrix = np.linalg.inv(np.prod(faces.T[:, None] ** powers, axis=2))
        return matrix / matrix.sum(axis=1, keepdims=True)

    def clamp(self, xi: Floats, margin: float = 0.0) -> Floats:
        """Move points into the reference cell, widened by a margin."""
        if not self.simplex:
            return np.clip(xi, -margin, 1 + margin)
        xi = np.maximum(xi, -margin)
        return xi / np.maximum(xi.sum(axis=0) / (1 + margin), 1)


class CellMaps:
    """The polynomial maps of this rank's own cells, with coordinates counted from `origin`.

    Attributes:
        low, high: The corners of a box around each cell, of shape (dim, cells).
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, origin: Floats) -> None:
        self.shapes = shapes = Shapes(mesh.ufl_domain().ufl_coordinate_element().basix_element)
        owned = mesh.topology.index_map(shapes.dim).size_local
        x = np.ascontiguousarray((mesh.geometry.x[:, : shapes.dim] - origin).T)
        nodes = x.take(mesh.geometry.dofmaps[0][:owned].T, axis=1)  # (axis, node, cell)
        hull = nodes if shapes.degree == 1 else shapes.to_bezier() @ nodes
        self.low, self.high = hull.min(axis=1), hull.max(axis=1)
        self.terms = shapes.weights.T @ nodes  # (axis, monomial, cell)
        bend = np.abs(self.terms[:, shapes.dim + 1 :]).sum(axis=1)
        self.affine = bool(np.all(bend <= 1e-12 * (self.high - self.low)))

    def forward(self, terms: Floats, xi: Floats) -> tuple[Floats, Floats]:
        """The images of reference points under the maps with these terms, and the Jacobians."""
        x, *columns = (
            np.einsum("imn,mn->in", terms, self.shapes.monomials(xi, axis))
            for axis in (None, *range(self.shapes.dim))
        )
        return x, np.stack(columns, axis=1)

    def pull_back(
        self, x: Floats, cells: Ints, slack: float, start: Floats
    ) -> tuple[Floats, Bools]:
        """The reference coordinates of each point in its cell, and whether it lies inside.

        Args:
            x: The points.
            cells: A cell for each.
            slack: How far beyond the cell still counts as inside.
            start: Where Newton's method starts, if the cells need it.
        """
        shapes = self.shapes
        with np.errstate(all="ignore"):  # A singular Jacobian gives NaN, which is not inside.
            if self.affine:
                terms = self.terms[:, : shapes.dim + 1]
                terms = np.array([[row.take(cells) for row in axis] for axis in terms])
                jacobian = terms[:, 1:]
                xi = _solve(jacobian, x - terms[:, 0])
            else:
                xi, jacobian = self._newton(x, cells, slack, start)
            depth = shapes.normals @ xi + shapes.offsets
            if slack:  # A depth divided by the length of its gradient is a distance.
                for row, normal in zip(depth, shapes.normals, strict=True):
                    gradient = _solve(jacobian.swapaxes(0, 1), normal[:, None])
                    row += slack * np.linalg.norm(gradient, axis=0)
                return xi, (depth.min(axis=0) >= 0) & self._in_box(x, cells, slack)
            return xi, depth.min(axis=0) >= -1e-13

    def _in_box(self, x: Floats, cells: Ints, slack: float) -> Bools:
        low, high = self.low.take(cells, axis=1), self.high.take(cells, axis=1)
        return np.all((x >= low - slack) & (x <= high + slack), axis=0)

    def _newton(self, x: Floats, cells: Ints, slack: float, start: Floats) -> tuple[Floats, Floats]:
        """The roots, NaN where none was found near the cell, and the Jacobians there."""
        roots, jacobians = np.full(x.shape, np.nan), np.full((len(x), *x.shape), np.nan)
        active = np.flatnonzero(self._in_box(x, cells, slack))
        terms = self.terms.take(cells[active], axis=2)
        terms[:, 0] -= x[:, active]  # From here on round-off is relative to the cell's size.
        xi = np.tile(start[:, None], len(active))
        for step in range(NEWTON_STEPS):
            if not len(active):
                break
            residual, jacobian = self.forward(terms, xi)
            target = xi - _solve(jacobian, residual)
            done = np.abs(target - xi).max(axis=0) < 1e-8  # The error is about its square.
            roots[:, active[done]] = target[:, done]
            jacobians[..., active[done]] = jacobian[..., done]
            # The first steps may overshoot, but far from the cell its polynomial folds over.
            target = self.shapes.clamp(target, margin=max(4 / 2**step, 0.01))
            going = ~done & (np.abs(target - xi).max(axis=0) > 1e-9)
            active, terms, xi = active[going], terms.compress(going, axis=2), target[:, going]
        return roots, jacobians

    def distance(self, point: Floats) -> float:
        """The distance from a point to the nearest of the cells, infinite if there are none."""
        shapes, x = self.shapes, point[:, None]
        best = np.linalg.norm(self.terms[:, 0] - x, axis=0).min(initial=np.inf)
        to_box = np.linalg.norm(x - np.clip(x, self.low, self.high), axis=0)
        terms = self.terms[..., to_box <= best]
        corners = basix.geometry(shapes.cell)
        # The nearest point lies within a vertex, an edge, a face or a cell: Gauss-Newton on each.
        for dim, entities in enumerate(basix.topology(shapes.cell)):
            for entity in entities:
                span = np.linalg.svd(corners[entity] - corners[entity[0]])[2][:dim].T
                xi = np.tile(corners[entity].mean(axis=0)[:, None], terms.shape[2])
                for _ in range(2 if self.affine else 8):
                    image, jacobian = self.forward(terms, xi)
                    best = np.linalg.norm(image - x, axis=0).min(initial=best)
                    inverse = np.linalg.pinv(jacobian.transpose(2, 0, 1) @ span)
                    xi = shapes.clamp(xi + span @ np.einsum("nji,in->jn", inverse, x - image))
        return float(best)


def _solve(a: Floats, b: Floats) -> Floats:
    """Solve many systems of one to three equations by Cramer's rule, far faster than LAPACK."""
    if len(b) == 1:
        return b / a[0]
    if len(b) == 2:
        top = [a[1, 1] * b[0] - a[0, 1] * b[1], a[0, 0] * b[1] - a[1, 0] * b[0]]
        return np.array(top) / (a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0])
    turns = [(1, 2), (2, 0), (0, 1)]
    adjugate = np.array(
        [[a[i, k] * a[j, m] - a[i, m] * a[j, k] for i, j in turns] for k, m in turns]
    )
    return (adjugate * b).sum(axis=1) / (adjugate[0] * a[:, 0]).sum(axis=0)
