"""A raster as a coefficient on a mesh.

A pixel's value holds on its whole area, and for every z. In each cell the coefficient is the
least-squares linear fit to those pixels, so the cell's integral and its first moments are theirs:
a cell within one pixel has that value, and a small well under a large cell keeps its rate, which
sampling at quadrature points would lose or multiply. The slope is then limited, as by Barth and
Jespersen, so that the fit stays within the range of the cell's pixels and keeps their sign.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.fem.coefficients import POSITIVE, Requirement, owned_cells
from fxpod.inputs.rasters.raster import Raster
from fxpod.inputs.text import place, spans
from fxpod.parallel import extent, together, total
from fxpod.stack import dolfinx

_DENSITY = 256
"""The samples in a pixel, unless that would exceed the budget."""
_BUDGET, _BUDGET_A_PIXEL = 1e8, 16
_FEWEST, _MOST = 2**6, 2**18
"""The samples in a cell."""
_CHUNK = 2**18
_OVERHANG = 0.1, 2e-3
"""How far the mesh may pass the edge, as a rounded pixel size makes it: in pixels, and at most this
share of the raster."""
_PROBES = 0.5 + 0.1 * np.array([[1, 0.6], [-0.6, 1], [-1, -0.6], [0.6, -1]])
"""Points around a pixel's centre. If the mesh holds them all, the centre is not on its outline."""
_MOST_FILLED = 0.25
"""The share of the mesh that may take its values from neighbouring pixels."""
_BARRIER = 3.0
"""The ratio of a cell's arithmetic mean of a to its harmonic mean that draws a warning."""


def draped(
    raster: Raster, mesh: dolfinx.mesh.Mesh, rule: Requirement
) -> tuple[dolfinx.fem.Function, list[str]]:
    """The raster as a function that is linear in each cell, and the warnings. Collective.

    Args:
        raster: The same on every rank.
        mesh: The mesh, which the raster must cover. In 1D it lies at y = 0.
        rule: What the pixels under the mesh must satisfy.
    """
    comm, cells = mesh.comm, owned_cells(mesh)
    nodes = _covered_nodes(raster, mesh)[mesh.geometry.dofmaps[0][cells]]
    V = dolfinx.fem.functionspace(mesh, ("DG", 1))
    function, gaps = dolfinx.fem.Function(V), _Gaps(raster, mesh)
    geometry = mesh.ufl_domain().ufl_coordinate_element().basix_element
    footprints = np.ptp(nodes, axis=1)
    counts = _sample_counts(footprints, raster, mesh)
    mixed = np.zeros(len(cells), dtype=bool)
    with together(comm):
        for count in np.unique(counts).tolist():
            points = _scattered(count, mesh.topology.dim, mesh.ufl_cell().is_simplex)
            shapes = geometry.tabulate(0, points)[0, ..., 0]
            fit = np.linalg.pinv(V.element.basix_element.tabulate(0, points)[0, ..., 0])
            for some in _chunks(np.flatnonzero(counts == count), max(_CHUNK // count, 1)):
                pixels = _flat_indices(nodes[some], shapes, raster.values.shape)
                values = gaps.filled(pixels, nodes[some])
                _check(values, pixels, raster, rule)
                function.x.array[V.dofmap.list[some]] = _limited(values @ fit.T, values)
                if rule is POSITIVE:
                    mixed[some] = values.mean(axis=1) * (1 / values).mean(axis=1) > _BARRIER
    gaps.check()
    mixed &= footprints.max(axis=1, initial=0) > 2  # A smaller cell meets only a jump.
    return function, _barriers(raster, mesh, nodes, mixed)


def _covered_nodes(raster: Raster, mesh: dolfinx.mesh.Mesh) -> Floats:
    """This rank's nodes as rows and columns of `raster.values`. All must be on the raster."""
    placement, x = raster.placement, mesh.geometry.x[:, :2]
    at, shape = placement.to_pixels(x), np.array(placement.shape)
    slack = np.minimum(_OVERHANG[0], _OVERHANG[1] * shape)
    beyond = (np.maximum(-at, at - shape) - slack).max(axis=1)
    worst = [(beyond[k], x[k].tolist()) for k in np.argsort(beyond)[-1:] if beyond[k] > 0]
    if found := [pair for pairs in mesh.comm.allgather(worst) for pair in pairs]:
        corners = placement.to_plane(np.array([*product((0, 1), repeat=2)]) * shape)
        turned = " is turned, and" * bool(np.count_nonzero(placement.steps) > 2)
        low, high = extent(mesh)
        raise InputError(
            f"{raster.name} does not cover the mesh at {place(max(found)[1])}. The raster{turned} "
            f"spans {spans(corners.min(axis=0), corners.max(axis=0))}"
            + f" ({raster.system})"
            * bool(raster.system)
            + f", and the mesh {spans(low[:2], high[:2])}. Give both the same projection and "
            "units, or use a larger raster."
        )
    return at - raster.first


def _sample_counts(footprints: Floats, raster: Raster, mesh: dolfinx.mesh.Mesh) -> Ints:
    """A power of two for each cell, by the pixels that its bounding box meets."""
    areas = footprints.prod(axis=1) + footprints.max(axis=1, initial=0) / 4
    budget = max(_BUDGET, _BUDGET_A_PIXEL * raster.values.size)
    density = min(_DENSITY, budget / float(total(mesh.comm, areas.sum())))
    return 2 ** np.rint(np.log2(np.clip(density * areas, _FEWEST, _MOST))).astype(np.int64)


def _scattered(count: int, dim: int, simplex: bool) -> Floats:
    """A Kronecker sequence in the reference cell. A lattice would alias with the pixels."""
    root = {1: 1.618033988749895, 2: 1.324717957244746, 3: 1.2207440846057596}[dim]  # xᵈ⁺¹ = x + 1
    steps = root ** -np.arange(1.0, dim + 1)
    points: Floats = np.mod(0.5 + np.outer(np.arange(1, count + 1), steps), 1)
    # Sorting folds the cube onto one of its simplices, and the differences keep the measure.
    return np.diff(np.sort(points, axis=1), axis=1, prepend=0) if simplex else points


def _chunks(items: Ints, size: int) -> Iterator[Ints]:
    return (items[start : start + size] for start in range(0, len(items), size))


def _flat_indices(nodes: Floats, shapes: Floats, shape: tuple[int, ...]) -> Ints:
    """The pixel of each sample of each cell."""
    row, column = ((nodes[..., k] @ shapes.T).astype(int).clip(0, shape[k] - 1) for k in (0, 1))
    return row * shape[1] + column


def _limited(corners: Floats, samples: Floats) -> Floats:
    """A fit's values at the corners, drawn towards their mean until they are in the range."""
    low, high = samples.min(axis=1, keepdims=True), samples.max(axis=1, keepdims=True)
    mean = corners.mean(axis=1, keepdims=True).clip(low, high)
    slopes = corners - corners.mean(axis=1, keepdims=True)
    room = np.where(slopes > 0, high - mean, mean - low)
    shares = np.divide(room, np.abs(slopes), out=np.ones_like(room), where=np.abs(slopes) > room)
    return (mean + shares.min(axis=1, keepdims=True) * slopes).clip(low, high)


def _pixel(raster: Raster, flat: int) -> str:
    """A pixel's place, for a message."""
    at = raster.first + divmod(flat, raster.values.shape[1])
    return f"{place(raster.placement.to_plane(at + 0.5))}, in row {at[0] + 1}, column {at[1] + 1}"


def _check(values: Floats, pixels: Ints, raster: Raster, rule: Requirement) -> None:
    """Refuse a pixel that breaks the rule, which its cell's mean might hide."""
    if not (good := rule.holds(values)).all():
        raise InputError(
            f"{raster.name} is {values[~good][0]:.6g} at {_pixel(raster, pixels[~good][0])}, and "
            f"this must be {rule.text}. Correct the raster; it must hold the values themselves, "
            "not their logarithms."
        )


class _Gaps:
    """The pixels with no data that the mesh meets.

    A raster that is cut to an outline keeps the pixels whose centres are inside, so the mesh still
    reaches into some that have no data. Those take the mean of their neighbours. A pixel whose
    centre is under the mesh, or that has no neighbour with data, is a hole.
    """

    def __init__(self, raster: Raster, mesh: dolfinx.mesh.Mesh) -> None:
        self._raster, self._mesh = raster, mesh
        self._padded = np.pad(raster.values, 1, constant_values=np.nan)
        self._probes: dict[int, int] = defaultdict(int)  # A bit for each that the mesh holds.
        self._cells = 0.0

    def filled(self, pixels: Ints, nodes: Floats) -> Floats:
        """The values of some cells' samples. Not collective."""
        raster, values = self._raster, self._raster.values.take(pixels)
        if not (absent := np.isnan(values)).any():
            return values
        self._cells += absent.mean(axis=1).sum()
        size, width = raster.values.size, raster.values.shape[1]
        pairs, back = np.unique(absent.nonzero()[0] * size + pixels[absent], return_inverse=True)
        cells, flat = np.divmod(pairs, size)
        rows, columns = np.divmod(flat, width)
        around = np.array([self._padded[rows + i, columns + j] for i, j in np.ndindex(3, 3)])
        neighbours = np.isfinite(around).sum(axis=0)
        if not neighbours.all():
            raise self._hole(flat[neighbours.argmin()])
        values[absent] = (np.nansum(around, axis=0) / neighbours)[back]
        corners = nodes[cells, : self._mesh.ufl_cell().num_vertices]
        held = _within(corners - np.c_[rows, columns][:, None], _PROBES) @ 2 ** np.arange(4)
        for pixel, bits in zip(flat.tolist(), held.tolist(), strict=True):
            self._probes[pixel] |= bits
        return values

    def check(self) -> None:
        """Refuse the holes that only all the cells together show. Collective."""
        comm, probes = self._mesh.comm, defaultdict[int, int](int)
        for part in comm.allgather(self._probes):
            for pixel, bits in part.items():
                probes[pixel] |= bits
        filled, cells = total(comm, [self._cells, len(owned_cells(self._mesh))])
        if holes := [pixel for pixel, bits in probes.items() if bits == 2 ** len(_PROBES) - 1]:
            raise self._hole(min(holes))
        if filled > _MOST_FILLED * cells or (probes and self._mesh.geometry.dim == 1):
            raise self._hole(min(probes))

    def _hole(self, flat: int) -> InputError:
        return InputError(
            f"{self._raster.name} has no data under the mesh at {_pixel(self._raster, flat)}. Fill "
            "the gap with a value, or leave that part out of the mesh."
        )


def _within(corners: Floats, points: Floats) -> Bools:
    """Whether each set of corners in the plane has each point in its convex hull."""
    z = (corners @ [1, 1j])[:, None] - (points @ [1, 1j])[:, None]
    inside = np.zeros(z.shape[:2], dtype=bool)
    for triangle in combinations(range(corners.shape[1]), 3):
        turns = (z[..., triangle].conj() * z[..., np.roll(triangle, 1)]).imag
        area = turns.sum(axis=2, keepdims=True)
        inside |= (turns * area >= -1e-9 * area**2).all(axis=2) & (np.abs(area[..., 0]) > 1e-12)
    return inside


def _barriers(raster: Raster, mesh: dolfinx.mesh.Mesh, nodes: Floats, mixed: Bools) -> list[str]:
    """A warning if cells hide strong contrasts of a, since a mean conducts too well across them."""
    centres = raster.placement.to_plane(nodes[mixed].mean(axis=1) + raster.first)
    parts = mesh.comm.allgather((len(centres), min(centres.tolist(), default=None)))
    if not (count := sum(some for some, _ in parts)):
        return []
    first = min(centre for some, centre in parts if some)
    return [
        f"{raster.name} varies so much within {count:,} cell(s), as at {place(first)}, that their "
        "means let too much through a thin barrier. Check the answer on a finer mesh."
    ]
