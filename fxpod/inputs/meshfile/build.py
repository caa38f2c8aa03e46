"""From what a file holds to a mesh that is safe to solve on."""

import numpy as np

from fxpod.arrays import Ints
from fxpod.errors import InputError
from fxpod.inputs.meshfile import checks
from fxpod.inputs.meshfile.data import Block, Labels, MeshData, RawMesh, row_ids
from fxpod.inputs.meshfile.groups import Facets, element_groups, node_groups
from fxpod.inputs.meshfile.splitting import uniform
from fxpod.inputs.rounding import rounding_of


def build(raw: RawMesh) -> MeshData:
    """Join the elements of the highest dimension into one mesh, mend it and check it."""
    dim = max((block.dim for block in raw.blocks if len(block.nodes)), default=0)
    if dim == 0:
        raise InputError("it holds no cells. Generate the mesh before you save it.")
    if any(((block.nodes < 0) | (block.nodes >= len(raw.points))).any() for block in raw.blocks):
        raise InputError("its cells use nodes that it does not hold. Export it again.")
    blocks, elements, twins = _distinct(raw, dim)
    used = np.concatenate([block.nodes for block in blocks], axis=None)
    used = np.flatnonzero(np.bincount(used))
    points = checks.flattened(raw.points.astype(np.float64), used, dim)
    rounding = rounding_of(raw.points[used, :dim])

    points, cells, parents, notes = uniform(points, blocks)
    if not len(parents):
        raise InputError("each of its cells repeats a node. Export it again.")
    checks.check_count(len(parents), "Use a coarser mesh.")
    order = np.argsort(elements[parents], kind="stable")  # Back to the file's order.
    cells, parents = Block(cells.shape, cells.nodes[order]), elements[parents[order]]
    degree = 1 if cells.nodes.shape == cells.corners.shape else 2
    facets = Facets(cells, raw)
    notes += checks.check_cells(points, cells, degree) + checks.check_joints(points, cells, facets)
    notes += checks.check_hanging_nodes(points, cells, facets, rounding)

    kept = np.bincount(cells.nodes.ravel(), minlength=len(points)) > 0
    if (unused := len(raw.points) - len(used)) > len(raw.points) / 4:
        notes.append(f"{unused:,} of its nodes are in no cell. Check that no part is missing.")
    added = (0, len(points) - len(raw.points))
    labels = Labels(
        [*element_groups(raw, facets, parents, twins), *node_groups(raw, facets, cells, degree)],
        {name: values[parents] for name, values in raw.element_fields.items()},
        {name: np.pad(values, added)[kept] for name, values in raw.point_fields.items()},
    )
    cells = Block(cells.shape, (np.cumsum(kept) - 1)[cells.nodes])
    return MeshData(points[kept], cells, degree, labels, raw.warnings + notes, rounding)


def _distinct(raw: RawMesh, dim: int) -> tuple[list[Block], Ints, Ints]:
    """The elements of one dimension, each once: MSH 2 repeats one for each group that it is in.

    Returns:
        A block for each kind of element; the numbers of their elements; and for every element of
        the file, the first one with the same corners.
    """
    kinds: dict[tuple[str, int], list[tuple[Block, Ints]]] = {}
    for block, numbers in raw.numbered():
        if block.dim == dim and len(numbers):
            kinds.setdefault((block.shape, block.nodes.shape[1]), []).append((block, numbers))
    blocks, elements, twins = [], [], np.arange(raw.size)
    for (shape, _), parts in kinds.items():
        block = Block(shape, np.concatenate([part.nodes for part, _ in parts]))
        numbers = np.concatenate([numbers for _, numbers in parts])
        ids = row_ids(np.sort(block.corners, axis=1))
        first = np.unique(ids, return_index=True)[1]
        twins[numbers] = numbers[first[ids]]
        blocks.append(Block(shape, block.nodes[first]))
        elements.append(numbers[first])
    return blocks, np.concatenate(elements), twins
