"""The faults of a mesh's geometry that would give a wrong answer, or none."""

import numpy as np
from scipy.spatial import KDTree

from fxpod import limits
from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.meshfile.data import Block, row_ids
from fxpod.inputs.meshfile.groups import Facets
from fxpod.inputs.meshfile.splitting import closures, face_triangles
from fxpod.inputs.text import place
from fxpod.stack import basix

CHUNK = 2**14
NEIGHBOURS = 8
"""How many of the boundary nodes nearest to a facet's centre are tried for hanging on it."""
TOUCHING = 1e-6, 1e-3
"""The least and the most gap, relative to a facet's size, within which a node lies on the facet.
Between them, the file's rounding decides."""


def check_count(cells: float, remedy: str) -> None:
    """Refuse more cells than the limit."""
    if cells > limits.CELLS:
        raise InputError(f"{cells:,.0f} cells exceed the limit of {limits.CELLS:,}. {remedy}")


def flattened(points: Floats, used: Ints, dim: int) -> Floats:
    """The first `dim` coordinates. The others must be constant over the nodes in use."""
    if points.shape[1] < dim or not np.isfinite(x := points[used]).all():
        raise InputError(f"not every node has {dim} finite coordinates. Export the mesh again.")
    spans = np.ptp(x, axis=0)
    varying = spans > 1e-9 * spans.max() + 4 * np.spacing(np.abs(x).max(axis=0))
    if varying[dim:].any():
        axis = dim + int(varying[dim:].argmax())
        found = f"{'xyz'[axis]} runs from {x[:, axis].min():.9g} to {x[:, axis].max():.9g}"
        shape, proper, higher = [
            ("lines", "A 1D mesh must lie along x", "surface"),
            ("surface cells", "A 2D mesh must lie in a plane of constant z", "volume"),
        ][dim - 1]
        raise InputError(
            f"it holds only {shape}, and {found}. {proper}: rotate it, or, if it bounds a "
            f"{higher}, mesh that (in Gmsh, add a Physical {higher.title()} so that it is saved)."
        )
    return points[:, :dim]


def check_cells(points: Floats, cells: Block, degree: int) -> list[str]:
    """Refuse flat and tangled cells. A mirrored cell is sound: DOLFINx integrates |det J|."""
    element = basix.ufl.element("Lagrange", cells.shape, degree).basix_element
    affine = cells.nodes.shape[1] == cells.dim + 1
    gauss, _ = basix.make_quadrature(element.cell_type, 0 if affine else 2 * degree)
    probes = gauss if affine else np.vstack([gauss, element.points])
    gradients = element.tabulate(1, probes)[1:, :, :, 0].swapaxes(0, 1)  # (probe, axis, node)
    broken, pinched = np.zeros((2, len(cells.nodes)), dtype=bool)
    for at in range(0, len(cells.nodes), CHUNK):
        x = points[cells.nodes[at : at + CHUNK]]
        jacobians = gradients @ (x - x[:, :1])[:, None]
        volumes = np.linalg.det(jacobians)
        volumes *= np.sign(volumes[:, :1])
        scales = 1e-13 * np.linalg.norm(jacobians, axis=3).prod(axis=2)
        broken[at : at + CHUNK] = (volumes <= scales)[:, : len(gauss)].any(axis=1)
        pinched[at : at + CHUNK] = (volumes < -1e7 * scales).any(axis=1)
    if broken.any():
        raise InputError(
            f"{_some(points, cells.corners, broken, 'cells')} are flat or tangled. "
            "Mesh that place again, with the mesher's optimisation on."
        )
    if pinched.any():
        return [
            f"{_some(points, cells.corners, pinched, 'cells')} fold over at a node, so the answer "
            "is poor there. Mesh that place again, with the mesher's optimisation on."
        ]
    return []


def check_joints(points: Floats, cells: Block, facets: Facets) -> list[str]:
    """Refuse cells that overlap, and warn of cells that touch without sharing their nodes."""
    overlap = facets.sharers > 2
    if cells.nodes.shape[1] == cells.dim + 1:
        # Two simplices lie on opposite sides of the facet that they share.
        opposite = np.repeat(cells.nodes.sum(axis=1), cells.dim + 1) - facets.corners.sum(axis=1)
        sides = np.empty(len(opposite))
        for at in range(0, len(sides), CHUNK):
            part = slice(at, at + CHUNK)
            sides[part] = np.linalg.det(points[facets.corners[part]] - points[opposite[part], None])
        overlap |= np.abs(np.bincount(facets.ids, np.sign(sides)))[facets.ids] > 1
    if overlap.any():
        raise InputError(
            f"cells overlap at {_some(points, facets.corners, overlap, 'facets')}. Remove doubled "
            "surfaces or volumes from the model (in Gmsh, with BooleanFragments) and mesh it again."
        )
    if not len(outer := np.unique(facets.corners[facets.sharers == 1])):
        raise InputError("its cells close up, so they overlap. Mesh it again.")
    x = points[outer] - points[outer].min(axis=0)
    ids = row_ids(np.rint(1e9 * x / x.max(axis=0)).astype(np.int64))
    if (doubled := np.bincount(ids)[ids] > 1).any():
        return [
            f"{_some(points, outer[:, None], doubled, 'nodes')} coincide with others, so the mesh "
            "is cut there and the cut counts as boundary. Unless that is meant, merge them "
            "(in Gmsh, with Coherence Mesh)."
        ]
    return []


def check_hanging_nodes(points: Floats, cells: Block, facets: Facets, rounding: float) -> list[str]:
    """Warn of nodes that lie on a boundary facet, away from its corners.

    Args:
        points: The nodes' coordinates.
        cells: The cells, in DOLFINx's order of nodes.
        facets: Their facets.
        rounding: How far the file's precision may have moved a node.
    """
    if cells.dim == 1:
        return []
    local = np.array(closures(cells.shape, 1)[cells.dim - 1])
    cell, side = np.divmod(np.flatnonzero(facets.sharers == 1), len(local))
    simplices = cells.nodes[cell[:, None], local[side]]
    if cells.dim == 3:
        simplices = face_triangles(simplices).reshape(-1, 3)
    outer = np.unique(simplices)
    tree, hanging = KDTree(points[outer]), np.zeros(len(outer), dtype=bool)
    for at in range(0, len(simplices), CHUNK):
        x = points[simplices[at : at + CHUNK]]
        near = tree.query(x.mean(axis=1), min(NEIGHBOURS, len(outer)))[1]
        edges, offsets = x[:, 1:] - x[:, :1], points[outer[near]] - x[:, :1]
        xi = offsets @ np.linalg.pinv(edges)  # The projections onto the facet.
        weights = np.dstack([xi, 1 - xi.sum(axis=2)])
        size = np.linalg.norm(edges, axis=2).min(axis=1, keepdims=True)
        slack = np.clip(2 * rounding / size, *TOUCHING)
        touching = np.linalg.norm(offsets - xi @ edges, axis=2) <= slack * size
        within = (weights.min(axis=2) >= -slack) & (weights.max(axis=2) < 1 - 2 * slack)
        hanging[near[touching & within]] = True
    if not hanging.any():
        return []
    return [
        f"{_some(points, outer[:, None], hanging, 'hanging nodes')} lie on the side of a cell that "
        "does not use them, so the mesh is cut there and the cut counts as boundary. Unless that "
        "is meant, export a conforming mesh."
    ]


def _some(points: Floats, corners: Ints, chosen: Bools, what: str) -> str:
    first = points[corners[chosen.argmax()]].mean(axis=0)
    return f"{chosen.sum():,} {what} (the first at {place(first)})"
