"""The space in which a source is sought, and the load C that a source puts on an equation."""

from functools import cached_property
from typing import Any

import numpy as np

from fxpod import tuning
from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.fem import forms, lifetime
from fxpod.fem.coefficients import (
    Coefficient,
    exterior_facets,
    facet_dofs,
    indicator,
    interpolate,
    owned_cells,
)
from fxpod.fem.nodes import dof_coordinates
from fxpod.fem.vertices import Vertices
from fxpod.inputs import given
from fxpod.linalg.algebra import Operator, check_count, diagonal_matrix, from_csr
from fxpod.linalg.solvers import JACOBI, Solver
from fxpod.parallel import anywhere, dots, total
from fxpod.stack import PETSc, basix, dolfinx, ufl


class SourceSpace:
    """Lagrange functions on the mesh, or cut off outside a region of its cells. Collective.

    Args:
        V: The Lagrange space.
        region: This rank's cells that may hold a source. By default all may.
        lumped: Integrate by the nodal rule, as the Nyström method does.

    Attributes:
        size: The number of dofs over all ranks.
        weights: The integral of each basis function over the region.
        whole: The same over the whole mesh.
        mass: The L² inner product on the region.
        load: C, which takes a source to its load. It is the mass matrix, unless a model tests its
            equation with other functions than the basis.
        cells: This rank's cells that may hold a source.
        inside: Which dofs touch the region.
        confined: Whether a source is confined to a part of the mesh.
        measure: The length, area or volume of the whole mesh.
        support_measure: The same for a source, and that of its part of the boundary for a flux.
        support_dimension: The mesh's dimension for a source, and one less for a flux.
    """

    def __init__(
        self, V: dolfinx.fem.FunctionSpace, region: Ints | None = None, lumped: bool = False
    ) -> None:
        self.V, self.mesh, self.comm = V, given.mesh(V.mesh), V.mesh.comm
        self.dimension = self.mesh.topology.dim
        lifetime.enrol(self, self.comm)
        self._blank = lifetime.blank(V)
        check_count(self.comm, V.dofmap.list.size * V.dofmap.list.shape[1], "the cells' matrices")
        if region is not None:
            region = given.entities(self.mesh, self.dimension, region, "region")
        self.size, self.owned = V.dofmap.index_map.size_global, V.dofmap.index_map.size_local
        self.cells = owned_cells(self.mesh)
        self._cut, self._dx, self.confined = self._support(region)
        if region is not None:
            self.cells = np.intersect1d(self.cells, region).astype(np.int32)
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        self.weights = forms.vector(self._cut * v * self._dx, self.mesh)
        self.whole = forms.vector(v * ufl.dx, self.mesh) if self.confined else self.weights
        self.measure = float(total(self.comm, self.whole.sum()))
        self.support_measure, self.support_dimension = self.measure, self.dimension
        self.mass = (
            Operator(diagonal_matrix(self.weights, self.comm)) if lumped else self._matrix(u * v)
        )
        self.load = self.mass
        # Row sums vanish at the vertices of quadratic triangles, so the diagonal is scaled instead.
        diagonal = self.mass.diagonal()
        sums = total(self.comm, [self.weights.sum(), diagonal.sum()])
        self.lumped = diagonal * (sums[0] / sums[1])
        self.inside = diagonal > 0

    def _support(self, region: Ints | None) -> tuple[Any, ufl.Measure, bool]:
        """The factor and the measure of an integral over the sources, and whether they confine."""
        if region is None:
            return 1, ufl.dx, False
        return indicator(self.mesh, region, "source.region"), ufl.dx, True

    def _matrix(self, integrand: Any) -> Operator:
        return Operator(forms.matrix(self._cut * integrand * self._dx, self.mesh))

    def _gradient(self, f: Any) -> Any:
        return ufl.grad(f)

    def test_with(self, test: Any, dx: ufl.Measure) -> None:
        """Make the load ∫ f test dx, for an expression that is linear in the test function."""
        form = self._cut * ufl.TrialFunction(self.V) * test * dx
        self.load = Operator(forms.matrix(form, self.mesh))

    @cached_property
    def coordinates(self) -> Floats:
        """The positions of this rank's dofs."""
        return dof_coordinates(self.V, np.arange(self.owned))[:, : self.dimension]

    @cached_property
    def nodes(self) -> Ints:
        """The geometry's node at each of this rank's dofs, for degree 1."""
        dofs = self.V.dofmap.list
        nodes = np.empty(dofs.max(initial=-1) + 1, dtype=np.int32)
        nodes[dofs] = self.mesh.geometry.dofmaps[0][:, : dofs.shape[1]]
        return nodes[: self.owned]

    @cached_property
    def vertices(self) -> Vertices:
        return Vertices(self.V)

    @cached_property
    def stiffness(self) -> Operator:
        """The inner product of gradients on the region."""
        u, v = ufl.TrialFunction(self.V), ufl.TestFunction(self.V)
        return self._matrix(ufl.inner(self._gradient(u), self._gradient(v)))

    @cached_property
    def slopes(self) -> Operator:
        """Maps f to its weighted gradients at quadrature points, whose lengths sum to ∫|∇f|."""
        mesh = self.mesh
        points, weights = basix.make_quadrature(mesh.basix_cell(), self._slope_degree)
        form = abs(ufl.JacobianDeterminant(mesh)) * ufl.grad(ufl.TrialFunction(self.V))
        values = forms.expression(form, points, self.comm).eval(mesh, self.cells)
        return self._rows(values * weights[:, None, None], self.cells)

    @property
    def _slope_degree(self) -> int:
        """That of the rule for ∫|∇f|: one point, where the gradient is constant in a cell."""
        return 1 if self.V.element.basix_element.dim == self.dimension + 1 else 2

    def _rows(self, values: Floats, cells: Ints) -> Operator:
        """The matrix with these entries, by cell, point, component and dof of the cell."""
        from scipy.sparse import csr_array

        dofmap, width = self.V.dofmap, values.shape[-1]
        dofs = dofmap.index_map.local_to_global(dofmap.list[cells].ravel())
        columns = np.broadcast_to(dofs.reshape(-1, 1, 1, width), values.shape).flatten()
        entries = values.ravel()
        starts = np.arange(0, len(entries) + 1, width)
        rows = csr_array((entries, columns, starts), shape=(len(starts) - 1, self.size))
        return Operator(from_csr(rows, self.owned, self.comm))

    def on_edge(self) -> Bools:
        """The dofs on the edge of the region: on the boundary, or on cells outside it."""
        edge = np.isin(np.arange(self.owned), facet_dofs(self.V, exterior_facets(self.mesh)))
        if self.confined:
            edge |= (
                forms.vector((1 - self._cut) * ufl.TestFunction(self.V) * ufl.dx, self.mesh) != 0
            )
        return edge & self.inside

    def regular(self, matrix: Operator) -> PETSc.Mat:
        """A copy of a matrix on the region, with a diagonal at the dofs outside it."""
        return matrix.plus_diagonal(~self.inside * matrix.diagonal().max(initial=1.0))

    @cached_property
    def solve_mass(self) -> Solver:
        """M⁻¹."""
        return Solver(self.regular(self.mass), "penalty", JACOBI, tuning.RIESZ_RTOL)

    def representers(self, adjoint_states: Floats) -> Floats:
        """M⁻¹ Cᵀp: the source whose L² product with any f is pᵀC f."""
        if self.load is self.mass:
            return adjoint_states * self.inside
        return self.solve_mass(self.load.transposed(adjoint_states))

    def norms(self, block: Floats) -> Floats:
        """The L² norm of each source in a block."""
        return np.sqrt(np.maximum(dots(self.comm, block, self.mass(block)), 0))

    def weights_on(self, cells: Ints, name: str = "an entry of regions") -> Floats:
        """The weights that integrate a source over these cells, which an error calls `name`."""
        cells = given.entities(self.mesh, self.dimension, cells, name)
        if not anywhere(self.comm, len(cells)):
            raise InputError(f"{name} holds no cell. Choose a larger one, or a finer mesh.")
        cut = self._cut * indicator(self.mesh, cells, "source.region")
        return forms.vector(cut * ufl.TestFunction(self.V) * self._dx, self.mesh)

    def interpolate(self, value: Coefficient, key: str) -> Floats:
        """A known source at this rank's dofs."""
        return interpolate(value, self.V, np.arange(self.owned), key).x.array[: self.owned]

    def function(self, values: Floats, name: str) -> dolfinx.fem.Function:
        """A function with these values at this rank's dofs."""
        function = self._blank.copy()
        function.name = name
        function.x.array[: self.owned] = values
        function.x.scatter_forward()
        return function
