"""From a file's elements to cells of one shape and one order, which is what DOLFINx takes."""

import numpy as np
from numpy.typing import NDArray

from fxpod.arrays import Bools, Floats, Ints
from fxpod.inputs.meshfile.data import Block, damaged, row_ids
from fxpod.stack import basix, dolfinx

# The node counts of second-order cells: with all their nodes, and with those on edges only.
SECOND_ORDER = {
    "interval": (3,),
    "triangle": (6,),
    "tetrahedron": (10,),
    "quadrilateral": (9, 8),
    "hexahedron": (27, 20),
}
# The second-order triangles on either side of a quadrilateral's diagonal 0-3, and of 1-2.
HALVES = np.array(
    [[[0, 1, 3, 6, 8, 4], [0, 3, 2, 7, 5, 8]], [[0, 1, 2, 8, 5, 4], [1, 3, 2, 7, 8, 6]]]
)


def uniform(points: Floats, blocks: list[Block]) -> tuple[Floats, Block, Ints, list[str]]:
    """Make cells of one kind from blocks of one dimension, which have VTK's order of nodes.

    Returns:
        The points, with new ones at the end; the cells, in DOLFINx's order of nodes; the element,
        counted across the blocks, that each cell comes from; and warnings.
    """
    shapes, dim, notes = {block.shape for block in blocks}, blocks[0].dim, []
    split = (
        len(shapes) > 1
        or bool(shapes & {"prism", "pyramid"})
        or any(_needs_splitting(points, block) for block in blocks)
    )
    curved = all(block.nodes.shape[1] in SECOND_ORDER.get(block.shape, ()) for block in blocks)
    if not curved or (split and dim == 3):
        if any(block.nodes.shape != block.corners.shape for block in blocks):
            notes.append(
                "only its cells' corners are used, so curved sides become straight. To keep them, "
                "export cells of one shape, all of order 2."
            )
        blocks, curved = [Block(block.shape, block.corners) for block in blocks], False

    parts, parents, start = [], [], 0
    for block in blocks:
        if curved:
            points, block = _completed(points, block)
        else:
            block = in_dolfinx_order(block)
        pieces = block.nodes[:, None]
        if split and block.shape == "quadrilateral":
            pieces = _halves(points, block.nodes)
        elif split and dim == 3 and block.shape != "tetrahedron":
            pieces = _cones(block)
        parts.append(pieces.reshape(-1, pieces.shape[2]))
        parents.append(np.repeat(start + np.arange(len(pieces)), pieces.shape[1]))
        start += len(pieces)

    shape = {2: "triangle", 3: "tetrahedron"}[dim] if split else blocks[0].shape
    cells = Block(shape, np.concatenate(parts))
    whole = ~collapsed(cells.corners)
    parent = np.concatenate(parents)[whole]
    if lost := start - len(np.unique(parent)):
        notes.append(f"{lost:,} cells repeat a node and so have no size. They were left out.")
    return points, Block(shape, cells.nodes[whole]), parent, notes


def in_dolfinx_order(block: Block) -> Block:
    """Reorder each element's nodes from VTK's order."""
    cell_type = dolfinx.mesh.to_type(block.shape)
    order = dolfinx.io.utils.cell_perm_vtk(cell_type, block.nodes.shape[1])
    return Block(block.shape, block.nodes[:, order])


def centres_in_order(points: NDArray[np.floating], block: Block) -> Block:
    """Put the last 7 nodes of 27-node hexahedra in VTK's order, by where they lie.

    Programs that write one format disagree on the order of these centres of faces and cell.
    """
    if (block.shape, block.nodes.shape[1]) != ("hexahedron", 27):
        return block
    faces = [[11, 15, 16, 19], [9, 13, 17, 18], [8, 12, 16, 17], [10, 14, 18, 19]]
    faces += [[8, 9, 10, 11], [12, 13, 14, 15]]  # Each by the nodes on its edges.
    corners = [[0, 3, 4, 7], [1, 2, 5, 6], [0, 1, 4, 5], [2, 3, 6, 7], [0, 1, 2, 3], [4, 5, 6, 7]]
    x = points[block.nodes]
    expected = x[:, faces].sum(axis=2) / 2 - x[:, corners].sum(axis=2) / 4
    centre = (x[:, 8:20].sum(axis=1) - x[:, :8].sum(axis=1)) / 4
    # Measured along the cell's own axes, so that a thin cell is as clear as a cube.
    axes = np.linalg.pinv(expected[:, 1::2] - expected[:, ::2])
    wanted = np.hstack([expected - centre[:, None], np.zeros_like(centre[:, None])]) @ axes
    given = (x[:, 20:] - centre[:, None]) @ axes
    nearest = np.linalg.norm(wanted[:, :, None] - given[:, None], axis=3).argmin(axis=2)
    centres = np.take_along_axis(block.nodes[:, 20:], nearest, axis=1)
    if collapsed(centres).any():
        raise damaged("the centre nodes of some 27-node hexahedra lie far from the centres")
    return Block(block.shape, np.hstack([block.nodes[:, :20], centres]))


def collapsed(corners: Ints) -> Bools:
    """Which rows repeat a node."""
    return (np.diff(np.sort(corners, axis=1), axis=1) == 0).any(axis=1)


def face_triangles(faces: Ints) -> Ints:
    """Triangles of shape (faces, 1 or 2, 3) that cover faces in DOLFINx's order.

    A quadrilateral is cut through its lowest node, so that the cells on both sides agree.
    """
    if faces.shape[1] == 3:
        return faces[:, None]
    corners = faces.argmin(axis=1)[:, None, None] ^ np.array([[0, 1, 3], [0, 2, 3]])
    return np.take_along_axis(faces[:, None], corners, axis=2)


def closures(shape: str, degree: int) -> list[list[list[int]]]:
    """For each dimension, the nodes of each of a cell's vertices, edges, faces and interior."""
    return basix.ufl.element("Lagrange", shape, degree).entity_closure_dofs


def _needs_splitting(points: Floats, block: Block) -> bool:
    """Whether a block has collapsed or concave cells, on which a tensor cell's map is singular."""
    if block.shape == "quadrilateral" and block.nodes.shape[1] == 4:
        turns = _areas(points, block.nodes[:, [[0, 1, 2], [1, 2, 3], [2, 3, 0], [3, 0, 1]]])
        return bool(np.any(turns.min(axis=1) * turns.max(axis=1) <= 0))
    return block.shape in ("quadrilateral", "hexahedron") and bool(collapsed(block.corners).any())


def _areas(points: Floats, triangles: Ints) -> Floats:
    """Twice the signed areas."""
    a, b = (points[triangles[..., k]] - points[triangles[..., 0]] for k in (1, 2))
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _halves(points: Floats, quadrilaterals: Ints) -> Ints:
    """Two triangles for each quadrilateral, by the diagonal that gives the more even pair."""
    options = quadrilaterals[:, HALVES if quadrilaterals.shape[1] == 9 else HALVES[..., :3]]
    evenness = _areas(points, options).prod(axis=2)  # Negative for a diagonal that runs outside.
    return options[np.arange(len(options)), (evenness[:, 1] > (1 + 1e-9) * evenness[:, 0]) * 1]


def _cones(block: Block) -> Ints:
    """Tetrahedra from each cell's lowest node to its faces' triangles.

    Those on the faces that hold the node repeat it, and are left for the caller to drop.
    """
    faces = basix.topology(basix.CellType[block.shape])[2]
    bases = np.concatenate([face_triangles(block.nodes[:, face]) for face in faces], axis=1)
    apexes = np.broadcast_to(block.nodes.min(axis=1)[:, None, None], (*bases.shape[:2], 1))
    return np.concatenate([apexes, bases], axis=2)


def _completed(points: Floats, block: Block) -> tuple[Floats, Block]:
    """Second-order cells in DOLFINx's order. Serendipity cells get their centre nodes."""
    missing = SECOND_ORDER[block.shape][0] - block.nodes.shape[1]
    block = in_dolfinx_order(Block(block.shape, np.pad(block.nodes, [(0, 0), (0, missing)])))
    for dim in range(2, block.dim + 1) if missing else ():
        # An entity's closure lists its corners, its edges' nodes, and last its own.
        entities = np.array(closures(block.shape, 2)[dim])
        weights = np.repeat([-1 / 4, 1 / 2], 4) if dim == 2 else np.repeat([-1, 1], [8, 12]) / 4
        around = block.nodes[:, entities[:, : len(weights)]].reshape(-1, len(weights))
        ids = row_ids(np.sort(around, axis=1))
        first = np.unique(ids, return_index=True)[1]
        block.nodes[:, entities[:, -1]] = len(points) + ids.reshape(len(block.nodes), -1)
        points = np.vstack([points, weights @ points[around[first]]])
    return points, block
