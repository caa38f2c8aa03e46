"""The little mesh geometry that pictures need, in NumPy so that it works without VTK."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.outputs.record import Record

# Each table lists positions among a cell's vertices, in VTK's order.
SIMPLICES = {
    "quadrilateral": [[0, 1, 2], [0, 2, 3]],
    "hexahedron": [[0, a, b, 6] for a, b in itertools.pairwise([1, 2, 3, 7, 4, 5, 1])],
}
FACETS = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quadrilateral": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetrahedron": [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
    "hexahedron": [
        *([0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4]),
        *([1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]),
    ],
}
# The edges that a plane cuts, by (a simplex's vertices, how many of its first are below it).
CUTS = {
    (3, 1): [[(0, 1), (0, 2)]],
    (3, 2): [[(0, 2), (1, 2)]],
    (4, 1): [[(0, 1), (0, 2), (0, 3)]],
    (4, 2): [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    (4, 3): [[(0, 3), (1, 3), (2, 3)]],
}


class Sheet(NamedTuple):
    """Plane triangles that lie in a mesh: the mesh itself, a cut through it, or a face of it.

    Attributes:
        corners: The triangles, of shape (n, 3, 2).
        cells: The mesh's cell that each lies in.
        ends: The two vertices between which each corner lies, of shape (n, 3, 2).
        shares: How far from the first to the second it lies.
        outline: The segments of the boundary, of shape (m, 2, 2).
        borders: The segments between regions.
    """

    corners: Floats
    cells: Ints
    ends: Ints
    shares: Floats
    outline: Floats
    borders: Floats

    def at_corners(self, values: Floats) -> Floats:
        """Values at the mesh's vertices, interpolated to the corners."""
        return _between(values, self.ends, self.shares)


def simplices(cells: Ints, cell_type: str) -> Ints:
    """Cells split into intervals, triangles or tetrahedra."""
    pieces = SIMPLICES.get(cell_type)
    return cells[:, pieces].reshape(-1, len(pieces[0])) if pieces else cells


def measures(points: Floats, cells: Ints, cell_type: str) -> Floats:
    """The length, area or volume of each cell."""
    pieces = simplices(cells, cell_type)
    edges = points[pieces[:, 1:]] - points[pieces[:, :1]]
    sizes = np.sqrt(np.abs(np.linalg.det(edges @ edges.mT))) / math.factorial(edges.shape[1])
    return sizes.reshape(len(cells), -1).sum(axis=1)


def vertex_weights(record: Record) -> Floats:
    """The weights of the quadrature rule whose points are the vertices of the source's support."""
    cells, cell_type = record.cells, record.cell_type
    if "on" in record.fields:
        if record.dimension == 1:
            return record.fields["on"]
        cells, cell_type = flux_facets(record), "simplex"
    corners = cells.shape[1]
    shares = measures(record.points, cells, cell_type) / corners
    return np.bincount(cells.ravel(), shares.repeat(corners), len(record.points))


def flux_facets(record: Record) -> Ints:
    """The segments or triangles of the part of the boundary that holds a flux."""
    return _split(flux_part(record)[0])


def flux_part(record: Record) -> tuple[Ints, Ints]:
    """The whole facets that hold a flux, and the cell that each belongs to."""
    on = record.fields["on"] > 0
    near = np.flatnonzero(on[record.cells].any(axis=1))
    facets, owners, _ = _facets(record.cells[near], record.cell_type)
    held = on[facets].all(axis=1)
    return facets[held], near[owners[held]]


def is_a_graph(facets: Ints, places: Floats) -> bool:
    """Whether the shadow of some simplices on these axes covers nothing twice, and hides none."""
    shadows = np.linalg.det(places[facets[:, 1:]] - places[facets[:, :1]])
    room = np.prod(np.ptp(places[facets.ravel()], axis=0)) * places.shape[1]
    shadows = np.abs(shadows)
    return bool(shadows.min() > 1e-6 * shadows.max() and shadows.sum() < 1.001 * room)


def flux_axes(record: Record) -> list[int]:
    """The axes along which a flux's part is longest, one fewer than the mesh has if it can be."""
    spans = np.ptp(record.points[record.fields["on"] > 0], axis=0)
    return sorted(np.argsort(-spans, kind="stable")[: max(record.dimension - 1, 1)].tolist())


def flat(record: Record) -> Sheet:
    """A 2D mesh."""
    points, cells = record.points, record.cells
    triangles = simplices(cells, record.cell_type)
    owners = np.arange(len(cells)).repeat(len(triangles) // len(cells))
    ends = np.broadcast_to(triangles[..., None], (*triangles.shape, 2))
    outline, _, borders = _facets(cells, record.cell_type, record.cell_regions)
    shares = np.zeros(triangles.shape)
    return Sheet(points[triangles], owners, ends, shares, points[outline], points[borders])


def section(record: Record, axis: int, level: float) -> Sheet:
    """A 3D mesh, cut where one coordinate has a given value."""
    height, places = record.points[:, axis] - level, np.delete(record.points, axis, axis=1)
    below = height[record.cells] < 0
    crossed = np.flatnonzero(below.any(axis=1) & ~below.all(axis=1))
    cells = record.cells[crossed]
    regions = None if record.cell_regions is None else record.cell_regions[crossed]
    pieces = simplices(cells, record.cell_type)
    owners, ends, shares = _cut(pieces, height)
    outline, borders = (
        _between(places, *_cut(_split(facets), height)[1:])
        for facets in _facets(cells, record.cell_type, regions)[::2]
    )
    owners = crossed[owners * len(cells) // max(len(pieces), 1)]
    return Sheet(_between(places, ends, shares), owners, ends, shares, outline, borders)


def _facets(cells: Ints, cell_type: str, regions: Ints | None = None) -> tuple[Ints, Ints, Ints]:
    """The facets that belong to one cell only, those cells, and the facets between regions."""
    table = FACETS[cell_type]
    facets = cells[:, table].reshape(-1, len(table[0]))
    keys = np.sort(facets, axis=1).astype(np.int64)
    keys = np.column_stack([keys[:, 0] << 32 | keys[:, 1], keys[:, 2:3]])  # Three tell a face.
    order = np.lexsort(keys.T)
    same = ~np.diff(keys[order], axis=0).any(axis=1)
    alone = ~(np.r_[False, same] | np.r_[same, False])[: len(order)]
    between = same & (False if regions is None else np.diff(regions[order // len(table)]) != 0)
    return facets[order[alone]], order[alone] // len(table), facets[order[1:][between]]


def _split(facets: Ints) -> Ints:
    return simplices(facets, "quadrilateral" if facets.shape[1] == 4 else "simplex")


def _cut(pieces: Ints, height: Floats) -> tuple[Ints, Ints, Floats]:
    """The cuts of simplices at zero height: each one's simplex, and its ends and shares."""
    corners = pieces.shape[1]
    pieces = np.take_along_axis(pieces, height[pieces].argsort(axis=1), axis=1)
    below = (height[pieces] < 0).sum(axis=1)
    owners, parts = [], []
    for count in range(1, corners):
        chosen, edges = np.flatnonzero(below == count), CUTS[corners, count]
        owners.append(chosen.repeat(len(edges)))
        parts.append(pieces[chosen][:, edges].reshape(-1, corners - 1, 2))
    ends = np.concatenate(parts)
    low, high = np.moveaxis(height[ends], -1, 0)
    return np.concatenate(owners), ends, low / (low - high)


def _between(table: Floats, ends: Ints, shares: Floats) -> Floats:
    low, high = table[ends[..., 0]], table[ends[..., 1]]
    return low + shares.reshape(shares.shape + (1,) * (table.ndim - 1)) * (high - low)
