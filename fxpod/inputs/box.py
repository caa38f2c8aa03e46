"""Regular meshes of intervals, rectangles and boxes."""

import math

import numpy as np

from fxpod.errors import InputError
from fxpod.inputs.capacity import Capacity
from fxpod.stack import MPI, dolfinx


def box_mesh(
    box: list[tuple[float, float]],
    cells: int | list[int],
    comm: MPI.Comm,
    tensor: bool,
    capacity: Capacity,
) -> dolfinx.mesh.Mesh:
    """Mesh a box with simplices, or with quadrilaterals or hexahedra if `tensor`. Collective.

    The vertices are numbered with x running fastest, as a kernel matrix's columns are.
    """
    dim = len(box)
    counts = [cells] * dim if isinstance(cells, int) else cells
    count = math.prod(counts) * (1 if tensor else math.factorial(dim))
    capacity.check(count, math.prod(n + 1 for n in counts), dim, "domain.cells", "Use fewer cells.")
    corners = np.array(box, dtype=np.float64).T
    steps = (corners[1] - corners[0]) / counts
    if np.any(steps < np.maximum(1e-11 * np.abs(corners).max(axis=0), 1e-15)):
        raise InputError(
            f"cells of size {steps.min():.3g} are lost in the round-off of the coordinates. "
            "Move the origin nearer, or use a smaller unit of length.",
            "domain.box",
        )

    mesh, types = dolfinx.mesh, dolfinx.mesh.CellType
    ghosts = mesh.GhostMode.none
    if dim == 1:
        return mesh.create_interval(comm, counts[0], corners[:, 0], ghost_mode=ghosts)
    if dim == 2 and not tensor:
        return mesh.create_rectangle(comm, corners, counts, ghost_mode=ghosts)
    if dim == 2:  # DOLFINx numbers the vertices of this one kind with y running fastest.
        turned = mesh.create_rectangle(
            comm, corners[:, [1, 0]], counts[::-1], types.quadrilateral, ghost_mode=ghosts
        )
        turned.geometry.x[:, :2] = turned.geometry.x[:, [1, 0]]
        return turned
    shape = types.hexahedron if tensor else types.tetrahedron
    return mesh.create_box(comm, list(corners), counts, shape, ghost_mode=ghosts)
