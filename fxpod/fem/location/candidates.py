"""Finding the cell that holds each of many points, with grids of buckets.

Cells of like size share a grid whose buckets have that size, so a bucket lists few cells however
the mesh is graded. Buckets are hashed into a table, so empty space takes no memory.
"""

from collections.abc import Iterator

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.fem.location.cellmaps import CellMaps

CHUNK = 2**14
"""Points or cells handled at a time: few enough for the temporaries to stay in the cache."""


def search(maps: CellMaps, x: Floats, slack: float = 0.0) -> tuple[Ints, Floats]:
    """The cell of each column of x, or -1, and the point's reference coordinates in it.

    With no slack the search is quick, and may miss a point on a facet or in a strongly curved
    cell. With slack it is thorough, and takes points that far beyond a cell too.
    """
    found, xi = np.full(x.shape[1], -1, dtype=np.int32), np.zeros(x.shape)
    centre = maps.shapes.nodes.mean(axis=1)
    starts = [centre]
    if slack and not maps.affine:
        starts += list(0.9 * maps.shapes.nodes.T + 0.1 * centre)

    for cells in _size_classes(maps.high - maps.low):
        low, high = maps.low.take(cells, axis=1), maps.high.take(cells, axis=1)
        spacing = (high - low).mean(axis=1, keepdims=True)
        corner = low.min(axis=1, keepdims=True)
        # Shrunk a little, each cell of a regular mesh falls in just one bucket.
        pad = slack or -1e-7 * spacing
        near = (x >= corner - slack) & (x <= high.max(axis=1, keepdims=True) + slack)
        points = np.flatnonzero(near.all(axis=0) & (found < 0))
        if not len(points):
            continue
        first, last, buckets = (
            np.floor((y - corner) / spacing).astype(np.int64) + 1
            for y in (low - pad, high + pad, x.take(points, axis=1))
        )
        # A point on the far side of a box would otherwise start a bucket of its own.
        buckets = np.minimum(buckets, last.max(axis=1, keepdims=True))
        for chunk, listed, begin, end in _candidates(np.maximum(first, 0), last, buckets):
            left = points[chunk]
            while len(left):  # Each round tries the next candidate of each point that is left.
                trial = cells[listed[begin]]
                for start in starts:
                    reference, inside = maps.pull_back(x.take(left, axis=1), trial, slack, start)
                    hits = np.flatnonzero(inside)
                    found[left[hits]], xi[:, left[hits]] = trial[hits], reference.take(hits, axis=1)
                going = np.flatnonzero((found[left] < 0) & (begin + 1 < end))
                left, begin, end = left[going], begin[going] + 1, end[going]
    return found, xi


def _size_classes(sizes: Floats) -> Iterator[Ints]:
    """Groups of cells whose boxes agree within a factor of 4 on each axis, the largest first."""
    if not sizes.size:
        return
    steps = np.rint(np.log2(sizes / sizes.mean(axis=1, keepdims=True)) / 2).astype(np.int64)
    steps -= steps.min(axis=1, keepdims=True)
    labels = np.ravel_multi_index(tuple(steps), steps.max(axis=1) + 1)
    counts = np.bincount(labels)
    for label in np.argsort(-counts)[: np.count_nonzero(counts)]:
        yield np.flatnonzero(labels == label)


def _candidates(first: Ints, last: Ints, buckets: Ints) -> Iterator[tuple[Ints, Ints, Ints, Ints]]:
    """Match points with the cells whose boxes reach their buckets.

    Args:
        first, last: The lowest and the highest bucket of each cell's box, along each axis.
        buckets: The bucket of each point.

    Yields:
        (points, listed, begin, end) in chunks: points[i] may lie in listed[begin[i]:end[i]].
    """
    n = first.shape[1]
    mask = (1 << (8 * n).bit_length()) - 1
    strides = np.cumprod([1, *(last.max(axis=1)[:-1] + 1) | 1])  # Odd, to spread under the mask.
    slots = strides @ buckets & mask
    wanted = np.zeros(mask + 1, dtype=bool)
    wanted[slots] = True

    entries = []
    for at in range(0, n, CHUNK):
        cells = np.arange(at, min(at + CHUNK, n))
        keys = strides @ first[:, at : at + CHUNK]
        for stride, lowest, highest in zip(strides, first, last, strict=True):
            spans = highest[cells] - lowest[cells] + 1
            if (spans != 1).any():
                steps = np.arange(spans.sum()) - np.repeat(np.cumsum(spans) - spans, spans)
                cells, keys = np.repeat(cells, spans), np.repeat(keys, spans) + stride * steps
        keys &= mask
        entries.append((keys << 32 | cells)[wanted[keys]])  # One sort then orders both.
    table = np.sort(np.concatenate(entries))
    listed = table.astype(np.int32)
    offsets = np.zeros(mask + 2, dtype=np.int32)
    np.cumsum(np.bincount(table >> 32, minlength=mask + 1), out=offsets[1:])

    # Taken bucket by bucket, the points find their cells' data in the cache.
    order = np.sort(slots << 32 | np.arange(len(slots)))
    for at in range(0, len(order), CHUNK):
        chunk = order[at : at + CHUNK]
        begin, end = offsets[chunk >> 32], offsets[(chunk >> 32) + 1]
        some = begin < end
        yield chunk[some].astype(np.int32), listed, begin[some], end[some]
