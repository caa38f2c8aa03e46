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
    """A field on plane triangles, and their outline as segments of shape (n, 2, 2)."""

    points: Floats
    triangles: Ints
    values: Floats
    outline: Floats


def simplices(cells: Ints, cell_type: str) -> Ints:
    """Cells split into intervals, triangles or tetrahedra."""
    pieces = SIMPLICES.get(cell_type)
    return cells[:, pieces].reshape(-1, len(pieces[0])) if pieces else cells


def vertex_weights(record: Record) -> Floats:
    """The weights of the quadrature rule whose points are the vertices of the source's support."""
    cells, pieces = record.cells, simplices(record.cells, record.cell_type)
    if "on" in record.fields:
        if record.dimension == 1:
            return record.fields["on"]
        cells = pieces = flux_facets(record)
    edges = record.points[pieces[:, 1:]] - record.points[pieces[:, :1]]
    measures = np.sqrt(np.abs(np.linalg.det(edges @ edges.mT))) / math.factorial(edges.shape[1])
    corners = cells.shape[1]
    shares = measures.reshape(len(cells), -1).sum(axis=1) / corners
    return np.bincount(cells.ravel(), shares.repeat(corners), len(record.points))


def flux_facets(record: Record) -> Ints:
    """The segments or triangles of the part of the boundary that holds a flux."""
    facets = _boundary(record.cells, record.cell_type)
    facets = facets[record.fields["on"][facets].all(axis=1)]
    return simplices(facets, "quadrilateral" if facets.shape[1] == 4 else "triangle")


def outline(record: Record) -> Floats:
    """The segments of a 2D mesh's boundary, of shape (n, 2, 2)."""
    return record.points[_boundary(record.cells, record.cell_type)]


def flat(record: Record, values: Floats) -> Sheet:
    """A field on a 2D mesh."""
    return Sheet(record.points, simplices(record.cells, record.cell_type), values, outline(record))


def section(record: Record, values: Floats, axis: int, level: float) -> Sheet:
    """A field on a 3D mesh, cut where one coordinate has a given value."""
    height = record.points[:, axis] - level
    below = height[record.cells] < 0
    cells = record.cells[below.any(axis=1) & ~below.all(axis=1)]
    table = np.column_stack([np.delete(record.points, axis, axis=1), values])
    cut = _cut(simplices(cells, record.cell_type), height, table).reshape(-1, 3)
    faces = _boundary(cells, record.cell_type)
    faces = simplices(faces, "quadrilateral" if faces.shape[1] == 4 else "triangle")
    rim = _cut(faces, height, table)[..., :2]
    return Sheet(cut[:, :2], np.arange(len(cut)).reshape(-1, 3), cut[:, 2], rim)


def peak(record: Record) -> Floats:
    """A point just inside the mesh where the source is strongest, and of several the midmost."""
    strength = np.abs(np.nan_to_num(record.fields["source"]))
    strongest = np.flatnonzero(strength >= 0.999 * strength.max())
    offsets = record.points[strongest] - record.points[strongest].mean(axis=0)
    vertex = strongest[np.linalg.norm(offsets, axis=1).argmin()]
    cell = record.cells[(record.cells == vertex).any(axis=1).argmax()]
    return 0.999 * record.points[vertex] + 0.001 * record.points[cell].mean(axis=0)


def _boundary(cells: Ints, cell_type: str) -> Ints:
    """The facets that belong to one cell only."""
    facets = cells[:, FACETS[cell_type]].reshape(-1, len(FACETS[cell_type][0]))
    keys = np.sort(facets, axis=1)
    order = np.lexsort(keys.T)
    differs = np.r_[True, np.diff(keys[order], axis=0).any(axis=1), True]
    return facets[order[differs[:-1] & differs[1:]]]


def _cut(pieces: Ints, height: Floats, table: Floats) -> Floats:
    """Interpolate a table of vertex values to the corners of the simplices' zero-height cuts."""
    corners = pieces.shape[1]
    pieces = np.take_along_axis(pieces, height[pieces].argsort(axis=1), axis=1)
    below = (height[pieces] < 0).sum(axis=1)
    ends = [
        pieces[below == count][:, CUTS[corners, count]].reshape(-1, corners - 1, 2)
        for count in range(1, corners)
    ]
    low, high = np.moveaxis(np.concatenate(ends), -1, 0)
    share = height[low] / (height[low] - height[high])
    return table[low] + share[..., None] * (table[high] - table[low])
