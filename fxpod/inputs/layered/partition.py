"""The coarsest grid that has every block's sides, and which block has each of its boxes."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from itertools import combinations, product

import numpy as np
from scipy import ndimage

from fxpod import limits
from fxpod.arrays import Bools, Floats, Ints
from fxpod.inputs.layered.block_table import BlockTable
from fxpod.inputs.tables.columns import listing
from fxpod.inputs.text import spans

EMPTY = -1
# Distances between two sides, as shares of the thinnest block that has either.
_NOISE = 1e-9
"""Up to this they differ by the arithmetic that made the table."""
_SLIVER = 2e-3
"""Up to this, what lies between them is likelier a slip than a layer."""
_ROUNDED = 5e-3
"""Up to this they may differ by rounding, as 0.333 and 0.334 do."""


@dataclass(frozen=True)
class Partition:
    """A tensor grid.

    Attributes:
        planes: Its coordinates on each axis, ascending.
        owners: For each of its boxes, the last block that covers it, or `EMPTY`.
    """

    planes: list[Floats]
    owners: Ints

    def around(self, low: Ints, high: Ints) -> str:
        """The place between two vertices, for a message."""
        ends = [(x[i], x[j]) for x, i, j in zip(self.planes, low, high, strict=True)]
        return ", ".join(
            f"{axis} = {a:.12g}" + f"..{b:.12g}" * bool(a != b)
            for axis, (a, b) in zip("xyz", ends, strict=False)
        )


def partition(blocks: BlockTable) -> tuple[Partition, list[str]]:
    """The checked grid, in which sides that nearly meet are one, and the warnings about it."""
    bounds, moved = blocks.bounds.copy(), []
    for axis in range(bounds.shape[1]):
        bounds[:, axis], doubtful, pairs = _joined(bounds[:, axis])
        moved += [f"{'xyz'[axis]} = {a:.12g} and {b:.12g}" for a, b in pairs]
        if doubtful:
            _refuse_slivers(blocks, axis, doubtful)
    grid = _painted(blocks, bounds)
    warnings = _hidden(blocks, bounds, grid)
    _refuse_pinches(blocks, grid)
    if moved:
        warnings.append(
            f"sides that nearly meet are taken as one: {'; '.join(moved[:3])}"
            + f"; and {len(moved) - 3} more" * (len(moved) > 3)
            + ". If a layer lies between them, give it a row of its own."
        )
    pieces, count = ndimage.label(grid.owners != EMPTY)
    if count > 1:
        apart = [grid.owners[pieces == piece][0] for piece in (1, 2)]
        warnings.append(
            f"the blocks form {count} pieces that do not touch: nothing joins {blocks.cite(apart)}."
            " Unless that is meant, close the gap."
        )
    return grid, [f"{blocks.file}: {warning}" for warning in warnings]


def _joined(ends: Floats) -> tuple[Floats, list[tuple[float, float]], list[tuple[float, float]]]:
    """Join the sides that nearly meet on one axis, each group at its roundest number.

    Returns:
        The blocks' new ends; the joined pairs that rounding does not explain; and all those that
        differ by more than the round-off of arithmetic.
    """
    sides, which = np.unique(ends, return_inverse=True)
    which = which.reshape(ends.shape)
    thinnest = np.full(len(sides), np.inf)
    np.minimum.at(thinnest, which, np.diff(ends))
    gaps, scale = np.diff(sides), np.minimum(thinnest[:-1], thinnest[1:])
    noise = gaps <= _NOISE * scale + 8 * np.spacing(np.abs(sides).max())
    # A side's copies that differ by noise count as one, with the thinnest block of them all.
    distinct = np.r_[0, np.cumsum(~noise)]
    starts = np.flatnonzero(np.r_[True, ~noise])
    thinnest = np.minimum.reduceat(thinnest, starts)[distinct]
    scale = np.minimum(thinnest[:-1], thinnest[1:])
    digits, units = np.array([_digits(side) for side in sides]).T
    # A table is rounded to a digit only if several of its numbers use it: 1.0001 alone is a slip.
    finest = np.sort(units[starts][digits[starts] >= 3])
    units = np.where((digits >= 3) & (units >= np.r_[finest, np.inf, np.inf][1]), units, 0)
    single = np.where(sides.astype(np.float32) == sides, np.spacing(np.float32(abs(sides))), 0)
    units = np.maximum(units, np.where(digits >= 8, np.maximum(single, 1e-7 * abs(sides)), 0))
    # Sums of rounded widths may be off by more than one unit of the last digit.
    rounded = (gaps <= 2.001 * np.maximum(units[:-1], units[1:])) & (gaps <= _ROUNDED * scale)
    near = noise | rounded | (gaps <= _SLIVER * scale)
    groups = np.split(np.arange(len(sides)), np.flatnonzero(~near) + 1)
    chosen = np.concatenate([np.full(len(g), sides[g[digits[g].argmin()]]) for g in groups])

    def pairs(flags: Bools) -> list[tuple[float, float]]:
        return list(zip(sides[:-1][flags], sides[1:][flags], strict=True))

    return chosen[which], pairs(near & ~noise & ~rounded), pairs(near & ~noise)


def _digits(value: float) -> tuple[int, float]:
    """The significant digits of a number, and the unit of the last, which is at most one."""
    _, digits, exponent = Decimal(f"{value:.14g}").normalize().as_tuple()
    return len(digits), 10.0 ** min(int(exponent), 0)


def _painted(blocks: BlockTable, bounds: Floats) -> Partition:
    planes = [np.unique(bounds[:, axis]) for axis in range(bounds.shape[1])]
    shape = [len(x) - 1 for x in planes]
    if np.prod(shape, dtype=float) > limits.CELLS:
        raise blocks.refusal(
            f"the sides of the blocks alone make a grid of {' × '.join(map(str, shape))}, past the "
            f"limit of {limits.CELLS:,} cells. Line the blocks up, or use a mesh file."
        )
    owners = np.full(shape, EMPTY, dtype=np.int32)
    for number, ends in enumerate(bounds):
        owners[_boxes(planes, ends)] = number
    return Partition(planes, owners)


def _boxes(planes: list[Floats], ends: Floats) -> tuple[slice, ...]:
    return tuple(slice(*np.searchsorted(x, pair)) for x, pair in zip(planes, ends, strict=True))


def _refuse_slivers(blocks: BlockTable, axis: int, pairs: list[tuple[float, float]]) -> None:
    """Refuse to join two sides if a gap, or a strip of an earlier block, would vanish."""
    bounds = blocks.bounds.copy()
    for other in {*range(bounds.shape[1])} - {axis}:
        bounds[:, other] = _joined(bounds[:, other])[0]
    grid = _painted(blocks, bounds)
    x, owners = grid.planes[axis], np.moveaxis(grid.owners, axis, 0)
    names = np.r_[np.unique(blocks.names, return_inverse=True)[1], EMPTY]
    outside = np.full(owners.shape[1:], EMPTY)
    for low, high in pairs:
        k, reach = int(np.searchsorted(x, low)), (high - low) / 2
        # The boxes on either side, past any that are only round-off wide.
        i, j = np.searchsorted(x, [low - reach, high + reach]) - 1
        before, after = (owners[m] if 0 <= m < len(owners) else outside for m in (i, j))
        within = names[owners[k]]
        alone = (within != names[before]) & (within != names[after])
        if not alone.any():
            continue
        at = tuple(np.argwhere(alone)[0]) if alone.ndim else ()
        corner = np.insert(np.array(at, dtype=int), axis, k)
        beside = blocks.cite({before[at], after[at]} - {EMPTY})
        what, meant = "an empty gap", "fill it with a block of its own"
        if owners[k][at] != EMPTY:
            what, meant = f"a sliver of {blocks.cite([owners[k][at]])}", "give it a row of its own"
        raise blocks.refusal(
            f"{what}, only {high - low:.3g} wide, is left beside {beside} at "
            f"{grid.around(corner, corner + 1)}. Give the two sides the same {'xyz'[axis]}, or if "
            f"the layer is meant, {meant}."
        )


def _hidden(blocks: BlockTable, bounds: Floats, grid: Partition) -> list[str]:
    """Refuse a block that others hide. If they have its name, nothing is lost."""
    repeats = np.setdiff1d(np.arange(len(bounds)), grid.owners)
    for k in repeats:
        covers = np.unique(grid.owners[_boxes(grid.planes, bounds[k])])
        if {blocks.names[j] for j in covers} != {blocks.names[k]}:
            raise blocks.refusal(
                f"{blocks.cite([k])}, at {spans(*bounds[k].T)}, is wholly hidden by "
                f"{blocks.cite(covers)}, since a later block overrides an earlier one. Move its "
                "row below theirs, or remove it."
            )
    lines = listing(blocks.lines[repeats].tolist())
    note = f"later blocks of the same name hide those on line(s) {lines}, which have no effect."
    return [note] * bool(len(repeats))


def _refuse_pinches(blocks: BlockTable, grid: Partition) -> None:
    """Refuse contact at a corner or along an edge, through which the mesh alone sets the flux."""
    filled, dim = (grid.owners != EMPTY).astype(np.uint8), grid.owners.ndim
    for axes in (axes for count in range(2, dim + 1) for axes in combinations(range(dim), count)):
        # Each box with its neighbours around an edge or a vertex, as the bits of a number.
        window = np.array([1 + (axis in axes) for axis in range(dim)])
        shape, codes = filled.shape - window + 1, np.uint8(0)
        for bit, shift in enumerate(product(*map(range, window))):
            codes = codes | filled[tuple(map(slice, shift, shift + shape))] << bit
        for corner in np.argwhere(_is_pinched(len(axes))[codes])[:1]:
            owners = grid.owners[tuple(map(slice, corner, corner + window))]
            how = "at a corner" if len(axes) == dim else "along an edge"
            raise blocks.refusal(
                f"{blocks.cite(owners[owners != EMPTY])} touch only {how}, at "
                f"{grid.around(corner + window - 1, corner + 1)}, so what passes between them "
                "would depend on the mesh. Let them share part of a side, fill the space beside "
                "them with a block, or move them apart."
            )


@cache
def _is_pinched(dim: int) -> Bools:
    """For each way to fill 2 × ... × 2 boxes, whether they fail to be joined through sides."""
    patterns = np.arange(2**2**dim)[:, None] >> np.arange(2**dim) & 1
    return np.array([ndimage.label(bits.reshape([2] * dim))[1] > 1 for bits in patterns])
