"""The space in which a source is sought, and the load C that a source puts on an equation."""

from functools import cached_property

import numpy as np

from fxpod import tuning
from fxpod.arrays import Bools, Floats, Ints
from fxpod.fem import forms, lifetime
from fxpod.fem.coefficients import Coefficient, indicator, interpolate, owned_cells
from fxpod.fem.nodes import dof_coordinates
from fxpod.fem.vertices import Vertices
from fxpod.inputs import given
from fxpod.linalg.algebra import Operator, check_count, diagonal_matrix, from_csr
from fxpod.linalg.solvers import JACOBI, Solver
from fxpod.parallel import dots, total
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
        inside: Which dofs touch the region.
        measure: The length, area or volume of the whole mesh.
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
        self.confined = region is not None
        self._cells = owned_cells(self.mesh)
        self._cut = 1 if region is None else indicator(self.mesh, region, "source.region")
        if region is not None:
            self._cells = np.intersect1d(self._cells, region).astype(np.int32)
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        self.weights = forms.vector(self._cut * v * ufl.dx, self.mesh)
        self.whole = forms.vector(v * ufl.dx, self.mesh) if self.confined else self.weights
        self.measure = float(total(self.comm, self.whole.sum()))
        self.mass = Operator(
            diagonal_matrix(self.weights, self.comm)
            if lumped
            else forms.matrix(self._cut * u * v * ufl.dx, self.mesh)
        )
        self.load = self.mass
        # Row sums vanish at the vertices of quadratic triangles, so the diagonal is scaled instead.
        diagonal = self.mass.diagonal()
        sums = total(self.comm, [self.weights.sum(), diagonal.sum()])
        self.lumped = diagonal * (sums[0] / sums[1])
        self.inside = diagonal > 0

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
        form = self._cut * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
        return Operator(forms.matrix(form, self.mesh))

    @cached_property
    def slopes(self) -> Operator:
        """Maps f to its weighted gradients at quadrature points, whose lengths sum to ∫|∇f|."""
        from scipy.sparse import csr_array

        V, mesh, cells = self.V, self.mesh, self._cells
        constant = V.element.basix_element.dim == self.dimension + 1
        points, weights = basix.make_quadrature(mesh.basix_cell(), 1 if constant else 2)
        form = abs(ufl.JacobianDeterminant(mesh)) * ufl.grad(ufl.TrialFunction(V))
        width = V.dofmap.list.shape[1]
        values = forms.expression(form, points, self.comm).eval(mesh, cells)
        values = values.reshape(len(cells), len(points), self.dimension, width)
        dofs = V.dofmap.index_map.local_to_global(V.dofmap.list[cells].ravel())
        columns = np.broadcast_to(dofs.reshape(-1, 1, 1, width), values.shape).flatten()
        entries = (values * weights[:, None, None]).ravel()
        starts = np.arange(0, len(entries) + 1, width)
        rows = csr_array((entries, columns, starts), shape=(len(starts) - 1, self.size))
        return Operator(from_csr(rows, self.owned, self.comm))

    def on_border(self) -> Bools:
        """The dofs that touch cells both inside the region and outside it."""
        if not self.confined:
            return np.zeros(self.owned, dtype=bool)
        v = ufl.TestFunction(self.V)
        return self.inside & (forms.vector((1 - self._cut) * v * ufl.dx, self.mesh) != 0)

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

    def weights_on(self, cells: Ints) -> Floats:
        """The weights that integrate a source over these cells."""
        cells = given.entities(self.mesh, self.dimension, cells, "an entry of regions")
        cut = self._cut * indicator(self.mesh, cells, "source.region")
        return forms.vector(cut * ufl.TestFunction(self.V) * ufl.dx, self.mesh)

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
