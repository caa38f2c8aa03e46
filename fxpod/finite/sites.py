"""The nearest place where a source may be, and its load, for a few points at a time."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fxpod import tuning
from fxpod.arrays import Bools, Floats, Ints
from fxpod.fem.location.cellmaps import CellMaps, Shapes
from fxpod.parallel import extent, total
from fxpod.parts import SourceSpace
from fxpod.stack import MPI, dolfinx


@dataclass(frozen=True)
class Sites:
    """Points in the mesh, one in each row. The load of a unit source at x is φ(x).

    Attributes:
        places: Their coordinates.
        sizes: The lengths of their cells along each axis.
        cells: Their cells on this rank, or −1.
        dofs: This rank's numbers of the dofs of their cells, or −1.
        values: The basis functions of those dofs.
    """

    places: Floats
    sizes: Floats
    cells: Ints
    dofs: Ints
    values: Floats

    def read(self, table: Floats) -> Floats:
        """This rank's share of φ(x)ᵀ table, for a table with a row for each of its dofs."""
        if not len(table):
            return np.zeros((len(self.dofs), table.shape[1]))
        return ((self.values * (self.dofs >= 0))[:, None] @ table[self.dofs])[:, 0]

    def loads(self, mix: Floats, owned: int) -> Floats:
        """The loads of sources at the sites, whose rates are the rows of `mix`."""
        loads, (sites, corners) = np.zeros((len(mix), owned)), np.nonzero(self.dofs >= 0)
        entries = mix[:, sites] * self.values[sites, corners]
        np.add.at(loads.T, self.dofs[sites, corners], entries.T)
        return loads


class Locator:
    """Finds `Sites` in the cells that may hold a source, many times over. Collective.

    Attributes:
        span: The lengths of the box around those cells.
    """

    def __init__(self, sources: SourceSpace) -> None:
        self._sources, self._comm, mesh = sources, sources.comm, sources.mesh
        self._origin = extent(mesh)[0]
        self._maps = maps = CellMaps(mesh, self._origin)
        self._basis, self._cells = Shapes(sources.V.element.basix_element), sources.cells
        self._low, self._high = maps.low.T[self._cells], maps.high.T[self._cells]
        self._tree = KDTree((self._low + self._high) / 2, balanced_tree=False, compact_nodes=False)
        self._radius = 0.501 * np.linalg.norm(self._high - self._low, axis=1).max(initial=0)
        low = total(self._comm, self._low.min(axis=0, initial=np.inf), MPI.MIN)
        self.span = total(self._comm, self._high.max(axis=0, initial=-np.inf), MPI.MAX) - low
        self._nodes, self._corners = mesh.geometry.x, mesh.geometry.dofmaps[0]
        numbers = sources.V.dofmap.index_map
        self._numbers = np.concatenate([np.arange(*numbers.local_range), numbers.ghosts])
        self._first = numbers.local_range[0]

    def __call__(self, places: Floats, needed: Bools | bool = True) -> Sites:
        """The sites at these places, or the nearest ones for places outside. Collective.

        The nearest site is costly, so a place outside that is not `needed` gets NaN, and no load.
        """
        comm, x, d = self._comm, places - self._origin, places.shape[1]
        found, xi = self._containing(x)
        gaps = np.where(found >= 0, 0.0, np.inf)
        least = total(comm, gaps, MPI.MIN)
        if len(outside := np.flatnonzero((least > 0) & needed)):
            if len(self._cells):
                found[outside], xi[:, outside], moved = self._nearest(x[outside])
                gaps[outside], x[outside] = np.linalg.norm(moved - x[outside], axis=1), moved
            least = total(comm, gaps, MPI.MIN)
        owners = total(comm, np.where(gaps == least, comm.rank, comm.size), MPI.MIN)
        mine = (owners == comm.rank) & (least < np.inf)
        at, dofmap = found[mine], self._sources.V.dofmap.list
        rows = np.zeros((len(x), 2 * d + 2 * dofmap.shape[1]))
        numbers, sizes = self._numbers[dofmap[self._cells[at]]], self._high[at] - self._low[at]
        rows[mine] = np.hstack([x[mine], sizes, numbers, self._basis(xi[:, mine])])
        rows, last = total(comm, rows), 2 * d + dofmap.shape[1]
        dofs, cells = rows[:, 2 * d : last].astype(int) - self._first, np.full(len(x), -1)
        dofs[(dofs < 0) | (dofs >= self._sources.owned)] = -1
        cells[mine] = self._cells[at]
        places = np.where(least[:, None] > 0, rows[:, :d] + self._origin, places)
        places[least == np.inf] = np.nan
        return Sites(places, rows[:, d : 2 * d], cells, dofs, rows[:, last:])

    def _containing(self, x: Floats) -> tuple[Ints, Floats]:
        """For each point, which of this rank's cells holds it or −1, and its reference point."""
        found, xi = np.full(len(x), -1), np.zeros(x.T.shape)
        if not len(x) or not len(self._cells):
            return found, xi
        near = self._tree.query_ball_point(x, self._radius)
        points = np.repeat(np.arange(len(x)), [len(cells) for cells in near])
        cells = np.concatenate(near).astype(int)
        boxed = ((self._low[cells] <= x[points]) & (x[points] <= self._high[cells])).all(axis=1)
        points, cells = points[boxed], cells[boxed]
        if len(points):
            centre = self._maps.shapes.nodes.mean(axis=1)
            reference, inside = self._maps.pull_back(x[points].T, self._cells[cells], 0.0, centre)
            found[points[inside]], xi[:, points[inside]] = cells[inside], reference[:, inside]
        return found, xi

    def _nearest(self, x: Floats) -> tuple[Ints, Floats, Floats]:
        """This rank's cell that is nearest to each point, and its nearest point, both ways."""
        cells, shifts = zip(*map(self._nearest_hull, x), strict=True)
        maps, goal = self._maps, (x + np.array(shifts)).T
        terms = maps.terms[..., self._cells[list(cells)]]
        xi = np.tile(maps.shapes.nodes.mean(axis=1)[:, None], len(x))
        for _ in range(1 if maps.affine else tuning.PULL_BACK_STEPS):
            image, jacobian = maps.forward(terms, xi)
            step = np.linalg.solve(jacobian.transpose(2, 0, 1), (goal - image).T[..., None])
            xi = maps.shapes.clamp(xi + step[..., 0].T)
        return np.array(cells), xi, np.einsum("imn,mn->ni", terms, maps.shapes.monomials(xi))

    def _nearest_hull(self, x: Floats) -> tuple[int, Floats]:
        """The cell whose nodes' convex hull is nearest to x, and the way from x to that hull."""
        d = len(x)
        near = np.array(self._tree.query_ball_point(x, self._tree.query(x)[0] + 2 * self._radius))
        to_boxes = np.linalg.norm(x - np.clip(x, self._low[near], self._high[near]), axis=1)
        best, cell, shift = np.inf, -1, np.zeros(d)
        for k in np.argsort(to_boxes):
            if to_boxes[k] >= best * (1 - 1e-9):
                break
            nodes = self._nodes[self._corners[self._cells[near[k]]]]
            nodes[:, :d] = (nodes[:, :d] - self._origin - x) / self._radius  # Of unit size.
            way = dolfinx.geometry.compute_distance_gjk(nodes, np.zeros((1, 3)))[:d] * self._radius
            if (gap := float(np.linalg.norm(way))) < best:
                best, cell, shift = gap, int(near[k]), way
        return cell, shift
