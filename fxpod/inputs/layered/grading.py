"""A graded tensor-product mesh of the blocks, which is conforming by construction."""

import math
from itertools import permutations, product

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.capacity import Capacity
from fxpod.inputs.casefile.schema import DomainSection
from fxpod.inputs.layered.block_table import BlockTable, read_blocks
from fxpod.inputs.layered.partition import EMPTY, Partition, partition
from fxpod.inputs.meshfile.data import Block, Group, Labels, MeshData, by_value

_ACROSS = 2
"""The fewest cells across a layer: with one, it would have no vertex of its own."""
_GROWTH = 1.5
"""The ratio of neighbouring cells' lengths, away from a finer block."""
_SLOPE = math.log(_GROWTH)
_USUAL_CELLS = 200_000
_SIMPLEX = {1: "interval", 2: "triangle", 3: "tetrahedron"}
_TENSOR = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


class Spacing:
    """The vertices along one axis, which equidistribute 1/h between each two planes.

    The length h(x) is the greatest that stays below each interval's cap and whose slope is at
    most ln(growth). In an interval it rises, stays level and falls, so ∫ dx/h has a closed form.

    Args:
        planes: The coordinates that must be vertices.
        caps: The longest cell in each interval between them; infinite where there is no block.
    """

    def __init__(self, planes: Floats, caps: Floats) -> None:
        self._planes, lengths, rise = planes, np.diff(planes), _SLOPE * (planes - planes[0])
        h = np.minimum(np.r_[caps, np.inf], np.r_[np.inf, caps])
        ahead = np.minimum.accumulate(h - rise) + rise
        behind = np.minimum.accumulate((h + rise)[::-1])[::-1] - rise
        h = np.clip(np.minimum(ahead, behind), caps.min(), h)
        self._left, self._right = h[:-1], h[1:]
        self._top = np.minimum(caps, (self._left + self._right + _SLOPE * lengths) / 2)
        self._up, self._down = (np.log(self._top / end) / _SLOPE for end in (h[:-1], h[1:]))
        level = lengths - (2 * self._top - self._left - self._right) / _SLOPE
        self._total = self._up + level / self._top + self._down
        self.counts = np.maximum(np.ceil(self._total - 1e-6), 1)

    def vertices(self, splits: int) -> Floats:
        """The coordinates, with so many times the `counts` of cells in each interval."""
        counts = splits * self.counts.astype(np.int64)
        k, steps = _unrolled(counts)
        s, rest = (self._total[k] * n / counts[k] for n in (steps, counts[k] - steps))
        up, down = np.minimum(s, self._up[k]), np.minimum(rest, self._down[k])
        rising = self._left[k] * np.expm1(_SLOPE * up) / _SLOPE + self._top[k] * (s - up)
        falling = self._right[k] * np.expm1(_SLOPE * down) / _SLOPE
        late = (rest < self._down[k]) & (steps > 0)
        x = np.where(late, self._planes[k + 1] - falling, self._planes[k] + rising)
        return np.r_[x, self._planes[-1]]


def mesh_blocks(section: DomainSection, tensor: bool, capacity: Capacity) -> MeshData:
    """Mesh the blocks with simplices, or with quadrilaterals or hexahedra if `tensor`.

    The vertices are numbered with x running fastest, as a kernel matrix's columns are.
    """
    blocks = read_blocks(section)
    grid, warnings = partition(blocks)
    names = list(dict.fromkeys(blocks.names))
    numbers = {name: k for k, name in enumerate(names)}
    regions = np.array([*map(numbers.get, blocks.names), EMPTY], dtype=np.int32)[grid.owners]
    dim, splits = regions.ndim, section.splits
    spacings = _spacings(blocks, grid, regions, tensor, splits, capacity)
    axes = [spacing.vertices(splits) for spacing in spacings]
    if min(np.diff(x).min() / np.abs(x).max() for x in axes) < 1e-12:
        raise InputError(
            "cells of this size are lost in the round-off of the coordinates. Move the origin "
            "nearer, or use a larger size.",
            "domain.size",
        )

    boxes = np.argwhere(regions != EMPTY)
    owners = regions[tuple(boxes.T)]
    for axis, spacing in enumerate(spacings):
        counts = splits * spacing.counts.astype(np.int64)
        parents, steps = _unrolled(counts[boxes[:, axis]])
        boxes, owners = boxes[parents], owners[parents]
        boxes[:, axis] = (np.cumsum(counts) - counts)[boxes[:, axis]] + steps
    shape = [len(x) for x in axes]
    strides = np.cumprod([1, *shape[:-1]])
    corners = _corners(dim, tensor) @ strides
    used, nodes = np.unique((boxes @ strides)[:, None, None] + corners, return_inverse=True)
    places = np.unravel_index(used, shape, order="F")
    points = np.column_stack([x[k] for x, k in zip(axes, places, strict=True)])
    cells = Block((_TENSOR if tensor else _SIMPLEX)[dim], nodes.reshape(-1, corners.shape[1]))
    members = by_value(np.repeat(owners, len(corners)))
    groups = [Group(names[k], None, "cells", some) for k, some in members]
    return MeshData(points, cells, 1, Labels(groups), blocks.warnings + warnings, 0.0)


def _spacings(
    blocks: BlockTable,
    grid: Partition,
    regions: Ints,
    tensor: bool,
    splits: int,
    capacity: Capacity,
) -> list[Spacing]:
    """The spacing of each axis, unless the mesh would be too large."""
    dim, filled = regions.ndim, regions != EMPTY
    each = len(_corners(dim, tensor))
    sizes, thicknesses = [], [_thicknesses(grid.planes[k], regions, k) for k in range(dim)]
    for axis in range(dim):
        owners = np.moveaxis(grid.owners, axis, 0).reshape(regions.shape[axis], -1)
        sizes.append(np.array([np.r_[blocks.sizes, np.inf][row].min() for row in owners]))

    def spaced(factor: float) -> tuple[list[Spacing], float]:
        spacings = [
            # The floor, far past any limit, only keeps the count finite.
            Spacing(x, np.minimum(factor * size, thickness / _ACROSS).clip(1e-15 * np.ptp(x)))
            for x, size, thickness in zip(grid.planes, sizes, thicknesses, strict=True)
        ]
        boxes = filled
        for spacing in reversed(spacings):
            boxes = boxes @ (splits * spacing.counts)
        return spacings, float(boxes)

    spacings, boxes = spaced(1)
    try:
        capacity.check(each * boxes, boxes, dim, "domain.size", "{}")
    except InputError:
        factors = (m * 10.0**e for e in range(16) for m in (2, 5, 10))
        fits = ((f, count) for f in factors if (count := each * spaced(f)[1]) <= _USUAL_CELLS)
        counts = " × ".join(f"{splits * s.counts.sum():,.0f}" for s in spacings)
        remedy = "Its blocks' sides and thin layers need most of that: line them up, or join some."
        if fit := next(fits, None):
            remedy = f"Sizes {fit[0]:g} times as large give {fit[1]:,.0f} cells."
        remedy = f"The grid of {blocks.file} is {counts}. {remedy}"
        capacity.check(each * boxes, boxes, dim, "domain.size", remedy)
    return spacings


def _thicknesses(planes: Floats, regions: Ints, axis: int) -> Floats:
    """For each interval of an axis, the thinnest stretch of one region that crosses it."""
    rows = np.moveaxis(regions, axis, 0).reshape(len(planes) - 1, -1)
    changes = np.pad(rows[1:] != rows[:-1], [(1, 1), (0, 0)], constant_values=True)
    starts = np.maximum.accumulate(np.where(changes[:-1], planes[:-1, None], -np.inf))
    ends = np.minimum.accumulate(np.where(changes[1:], planes[1:, None], np.inf)[::-1])[::-1]
    return np.where(rows == EMPTY, np.inf, ends - starts).min(axis=1)


def _corners(dim: int, tensor: bool) -> Ints:
    """The cells of the unit box, by their corners' coordinates.

    Kuhn's simplices follow the edges from 0 to (1, ..., 1), one for each order of the axes. Every
    face is then cut alike from both sides, and no dihedral angle is obtuse however flat the box.
    """
    if tensor:
        return np.array([[corner[::-1] for corner in product((0, 1), repeat=dim)]])
    steps = np.eye(dim, dtype=np.int64)[[*map(list, permutations(range(dim)))]]
    return np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])


def _unrolled(counts: Ints) -> tuple[Ints, Ints]:
    """For items that are each cut into so many parts, each part's item and its number in it."""
    items = np.repeat(np.arange(len(counts)), counts)
    return items, np.arange(len(items)) - (np.cumsum(counts) - counts)[items]
