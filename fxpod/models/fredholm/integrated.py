"""The operators of product integration: a dense matrix, or on a grid a sum of convolutions.

Both hold ∫ K φⱼ / qⱼ, where qⱼ = ∫ φⱼ, and so stand in for the kernel's values at the nodes.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.fem import forms, lifetime
from fxpod.fem.coefficients import owned_cells
from fxpod.inputs import given
from fxpod.linalg.algebra import Operator, shell_matrix
from fxpod.linalg.solvers import Tally
from fxpod.models.fredholm.convolution import Convolution, Grid
from fxpod.models.fredholm.cubature import Function
from fxpod.models.fredholm.dense import dense_matrix
from fxpod.models.fredholm.elements import Elements
from fxpod.models.fredholm.integration import CellRule, Integrals, check_convergence, in_pieces
from fxpod.parallel import anywhere, together, total
from fxpod.parts.sources import SourceSpace
from fxpod.stack import MPI, PETSc, basix, dolfinx, ufl

_CONVOLUTIONS = 24  # The most that are summed: the corners of the six tetrahedra of a cube.


@dataclass(frozen=True)
class Discretised:
    """A kernel as a matrix.

    Attributes:
        K: Maps q f to the field at this rank's sensors or nodes.
        background: The field of the known source there, if there is one.
    """

    K: Operator
    background: Floats | None


class Densities:
    """The sought and the known source on each of this rank's cells. Collective.

    Args:
        sources: The space of the sought source.
        region: The cells that may hold it, if not all.
        background: The known source as a UFL coefficient, sampled for a rule of degree 2.
    """

    def __init__(self, sources: SourceSpace, region: Ints | None, background: Any) -> None:
        if region is not None:
            region = given.entities(sources.mesh, sources.dimension, region, "region")
        self.sources, self._region, self.background = sources, region, background
        self._count = sources.mesh.topology.index_map(sources.dimension).size_local

    @property
    def dofs(self) -> Ints:
        """The local dof at each corner of each cell."""
        return self.sources.V.dofmap.list[: self._count]

    @property
    def inside(self) -> Floats:
        """One at the corners of the cells that may hold the sought source, and otherwise zero."""
        cells = np.arange(self._count)
        inside = np.isin(cells, cells if self._region is None else self._region)
        return np.broadcast_to(inside[:, None] * 1.0, self.dofs.shape)

    @cached_property
    def load(self) -> Floats | None:
        """∫ background φ at this rank's dofs."""
        return None if self.background is None else self._tested(self.background, self.sources.V)

    @cached_property
    def known(self) -> Floats:
        """The background's linear projection on each cell, which keeps its jumps between cells."""
        if self.background is None:
            return np.zeros(self.dofs.shape)
        mesh = self.sources.mesh
        V = dolfinx.fem.functionspace(mesh, ("DG", 1))
        means = self._tested(self.background, V) / self._tested(1, V)
        xi, weights = basix.make_quadrature(mesh.basix_cell(), 2)
        basis = V.element.basix_element.tabulate(0, xi)[0, ..., 0]
        mass = basis.T * weights @ basis
        return means[V.dofmap.list[: self._count]] * mass.sum(axis=0) @ np.linalg.inv(mass)

    @property
    def used(self) -> Ints:
        """The cells that hold either source. Elsewhere the kernel need not be integrable."""
        everywhere = self._region is None
        held = np.ones((self._count, 1)) if everywhere else self.inside + np.abs(self.known)
        return np.flatnonzero(held.any(axis=1))

    @property
    def elements(self) -> Elements:
        """The shapes of the cells that are used."""
        return Elements.of(self.sources.V, self.used)

    def _tested(self, value: Any, V: dolfinx.fem.FunctionSpace) -> Floats:
        return forms.vector(value * ufl.TestFunction(V) * ufl.dx(degree=2), V.mesh)

    @property
    def reciprocal_weights(self) -> Floats:
        """1/q at this rank's dofs, and zero outside the region."""
        q = self.sources.weights
        return np.divide(1, q, out=np.zeros_like(q), where=q != 0)

    def summed(self, values: Floats) -> Floats:
        """The sum at each of this rank's dofs of values at the cells' corners."""
        function = lifetime.blank(self.sources.V).copy()
        function.x.array[:] = np.bincount(self.dofs.ravel(), values.ravel(), len(function.x.array))
        function.x.scatter_reverse(dolfinx.la.InsertMode.add)
        return function.x.array[: self.sources.owned].copy()


def integrated_matrix(kernel: Function, s: Floats, densities: Densities) -> Discretised:
    """The dense matrix. Collective.

    Args:
        kernel: K(s, x).
        s: This rank's sensors, of shape (3, count).
        densities: The sources on the cells.
    """
    from scipy.sparse import csr_array

    sources, comm = densities.sources, densities.sources.comm
    used, rule = densities.used, CellRule(densities.elements.gathered(comm))
    numbers = sources.V.dofmap.index_map.local_to_global(densities.dofs[used].ravel())
    dofs, inside, known, reciprocals = (
        np.concatenate(comm.allgather(part.ravel()))
        for part in (
            numbers,
            densities.inside[used],
            densities.known[used],
            densities.reciprocal_weights,
        )
    )
    shares = inside * reciprocals[dofs], (dofs, np.arange(len(dofs)))
    assemble = csr_array(shares, shape=(sources.size, len(dofs)))
    background = np.zeros(s.shape[1])
    # A sensor that sees next to nothing is judged by what the others see.
    with together(comm):
        some = s[:, :: s.shape[1] // 4 + 1].T
        masses = [Integrals(kernel, sensor[:, None], rule).mass[0] for sensor in some]
    typical = total(comm, max(masses, default=0), MPI.MAX)

    def entries(chunk: slice) -> Floats:
        sensors, rows = s[:, chunk], []
        for batch in rule.batches(sensors.shape[1]):
            integrals = Integrals(kernel, sensors[:, batch], rule)
            check_convergence(sensors[:, batch], integrals.error, integrals.mass.clip(typical))
            moments = integrals.moments.reshape(-1, len(dofs))
            background[chunk][batch] = moments @ known
            rows.append((assemble @ moments.T).T)
        return np.vstack(rows)

    K = dense_matrix(comm, s.shape[1], sources.owned, entries)
    return Discretised(K, None if densities.background is None else background)


class _Sum:
    """Σ Kₖ diag(shareₖ), as the context of a PETSc shell matrix."""

    def __init__(self, terms: list[tuple[Convolution, Floats]]) -> None:
        self._terms = terms

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = sum(term.K(share * x.array_r[None])[0] for term, share in self._terms)

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        block = x.array_r[None].copy()
        y.array_w[:] = sum(share * term.K.transposed(block)[0] for term, share in self._terms)


def integrated_convolution(
    kernel: Function, grid: Grid, densities: Densities, tally: Tally
) -> Discretised | None:
    """The operator between the nodes by FFT, or None if the cells have many shapes. Collective.

    Over a cell of a given shape, ∫ K φ for a given corner depends only on the offset from that
    corner to the sensor. So each corner of each shape makes a convolution, of the source at the
    nodes that are such a corner. The sum is exact at the boundary and at a region's edge too.

    Args:
        kernel: K(s, x), a function of s − x.
        grid: The grid of the nodes.
        densities: The sources on the cells.
        tally: Counts the products.
    """
    sources, comm = densities.sources, densities.sources.comm
    elements = Elements.of(sources.V, owned_cells(sources.mesh))
    steps = np.rint((elements.corners.T - grid.low) / grid.spacing).astype(int)
    steps -= steps.min(axis=0)  # (corner, cell, axis), from the cell's lowest point.
    if elements.geometry.degree > 1 or anywhere(comm, steps > 1):
        return None
    # A corner is named by its place in the unit cube, and a shape by the set of its corners.
    places = (steps @ 2 ** np.arange(elements.dim)).T
    shapes = (2**places).sum(axis=1)
    names, first = np.unique(shapes, return_index=True)
    ours = {name: (places[c], steps[:, c]) for name, c in zip(names, first, strict=True)}
    examples = {name: cell for theirs in comm.allgather(ours) for name, cell in theirs.items()}
    if len(examples) * places.shape[1] > _CONVOLUTIONS:
        return None

    terms, background = [], np.zeros(sources.owned)
    for name, (corner_places, corners) in sorted(examples.items()):
        cell = replace(elements, nodes=(corners * grid.spacing).T[:, None])
        tables = _by_offset(kernel, grid, cell, comm)
        for place, corner, table in zip(corner_places, corners, tables, strict=True):
            term = Convolution(sources, grid, partial(_look_up, table, grid, corner), tally)
            such = (shapes == name)[:, None] & (places == place)
            share = densities.summed(such * densities.inside) * densities.reciprocal_weights
            terms.append((term, share))
            if densities.background is not None:
                background += term.K(densities.summed(such * densities.known)[None])[0]
    K = Operator(shell_matrix(_Sum(terms), sources.owned, comm))
    return Discretised(K, None if densities.background is None else background)


def _by_offset(kernel: Function, grid: Grid, cell: Elements, comm: MPI.Comm) -> Floats:
    """∫ K φ over a cell at the origin, for each corner and each offset of a node. Collective."""
    counts = 2 * grid.shape - 2
    numbers = np.array_split(np.arange(counts.prod()), comm.size)[comm.rank]
    offsets = np.transpose(np.unravel_index(numbers, counts)) + 2 - grid.shape
    # One sensor at the origin and a cell at each offset make a row like any other.
    moved = replace(cell, nodes=cell.nodes - (offsets * grid.spacing).T[..., None])
    s, parts, sums = np.zeros((3, 1)), [], np.zeros((2, 1))
    with together(comm):
        for rule in in_pieces(moved, 1):
            integrals = Integrals(kernel, s, rule)
            parts.append(integrals.moments[0])
            sums += integrals.error, integrals.mass
    check_convergence(s, *total(comm, sums))
    table = np.concatenate([part for theirs in comm.allgather(parts) for part in theirs])
    return table.T.reshape(-1, *counts)


def _look_up(table: Floats, grid: Grid, corner: Ints, offsets: list[Floats]) -> Floats:
    """The entries of a table from `_by_offset`, for offsets from a corner to the sensor."""
    along = zip(offsets, grid.spacing, corner + grid.shape - 1, strict=True)
    # The padding stands for offsets that no cell of the grid has.
    return np.pad(table, 1)[tuple(np.rint(x / h).astype(int) + shift for x, h, shift in along)]
