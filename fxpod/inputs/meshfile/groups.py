"""From a file's sets of elements and of nodes to groups of cells and of boundary facets."""

from collections.abc import Iterator

import numpy as np

from fxpod.arrays import Ints
from fxpod.inputs.meshfile.data import Block, Group, Lookup, RawMesh, row_ids
from fxpod.inputs.meshfile.splitting import closures, collapsed, face_triangles, in_dolfinx_order


class Facets:
    """Every facet of every cell, numbered as cell * (facets of a cell) + the number in the cell.

    Attributes:
        corners: Each facet's corners, ascending.
        ids: Equal for the facets that coincide.
        sharers: How many cells share each: 1 on the boundary.
        elements, element_ids: The file's elements of a facet's dimension, with the id of each.
            An element that was split comes once for each piece.
    """

    def __init__(self, cells: Block, raw: RawMesh) -> None:
        local = np.array(closures(cells.shape, 1)[cells.dim - 1])
        width = local.shape[1]
        rows = [cells.nodes[:, local].reshape(-1, width)]
        elements: list[Ints] = [np.zeros(0, dtype=np.int64)]
        for block, numbers in raw.numbered():
            if block.dim == cells.dim - 1:
                pieces = _pieces(block, width)
                whole = ~collapsed(pieces.reshape(-1, width)) if width == 3 else slice(None)
                rows.append(pieces.reshape(-1, width)[whole])
                elements.append(np.repeat(numbers, pieces.shape[1])[whole])
        corners, count = np.sort(np.concatenate(rows), axis=1), len(rows[0])
        self.corners = corners[:count]
        self.ids, self.element_ids = np.split(row_ids(corners), [count])
        self.sharers = np.bincount(self.ids)[self.ids]
        self.elements = np.concatenate(elements)


def element_groups(raw: RawMesh, facets: Facets, parents: Ints, twins: Ints) -> Iterator[Group]:
    """A group for each set and each dimension of the elements in it.

    Args:
        raw: The file's content.
        facets: The cells' facets.
        parents: The element that each cell comes from.
        twins: For each element, the first one that has the same corners.
    """
    dims, outer = raw.dims(), np.flatnonzero(facets.sharers == 1)
    top = dims.max()
    children, pieces, on_boundary = map(Lookup, (parents, facets.elements, facets.ids[outer]))
    for name, tag, elements in raw.sets:
        for dim in np.unique(dims[elements]):
            chosen = elements[dims[elements] == dim]
            if dim == top:
                yield Group(name, tag, "cells", children.every(twins[chosen]))
            elif dim == top - 1:
                ids = np.unique(facets.element_ids[pieces.every(chosen)])
                members = outer[on_boundary.every(ids)]
                yield Group(name, tag, "facets", members, len(ids) - len(members))
            else:
                yield Group(name, tag, "edges" if dim else "points", chosen[:0], len(chosen))


def node_groups(raw: RawMesh, facets: Facets, cells: Block, degree: int) -> Iterator[Group]:
    """A group for each set of nodes, of the boundary facets whose nodes are all in it."""
    local = np.array(closures(cells.shape, degree)[cells.dim - 1])
    width = facets.corners.shape[1]
    outer = np.flatnonzero(facets.sharers == 1)
    cell, side = np.divmod(outer, len(local))
    nodes = cells.nodes[cell[:, None], local[side, :8]]  # A file may lack a face's ninth node.
    around = Lookup(nodes.ravel())
    is_corner = np.bincount(cells.corners.ravel(), minlength=len(raw.points)) > 0
    for name, members in raw.node_sets.items():
        touched = np.unique(around.every(members) // nodes.shape[1])
        listed = np.isin(nodes[touched], members)
        # A set may list corners only. If it lists more, they tell a facet from its neighbours.
        covered = touched[(listed if listed[:, width:].any() else listed[:, :width]).all(axis=1)]
        left = np.setdiff1d(members[is_corner[members]], nodes[covered])
        yield Group(name, None, "nodes", outer[covered], len(left))


def _pieces(block: Block, width: int) -> Ints:
    """Elements as facets of `width` corners, of shape (elements, pieces, width)."""
    if block.shape == "quadrilateral" and width == 3:
        return face_triangles(in_dolfinx_order(Block(block.shape, block.corners)).nodes)
    # A triangle among quadrilateral facets is padded, and then matches none.
    return np.pad(block.corners, [(0, 0), (0, width - block.corners.shape[1])], "edge")[:, None]
