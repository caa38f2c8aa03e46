"""Where the points of the reference cell, and with them the dofs, lie in the mesh."""

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.stack import dolfinx

_ROUND_OFF = 1e-12  # A shape function below this is zero, but for the way it was tabulated.


def mapped(mesh: dolfinx.mesh.Mesh, cells: Ints, points: Floats) -> Floats:
    """The images of reference points, with no round-off where a formula might jump.

    The map x = Σ φⱼ xⱼ is summed as xₖ + Σ φⱼ (xⱼ − xₖ), from the node k of greatest weight. A
    vertex then keeps its own coordinates, and a point on a side x = 0.3 keeps that x.
    DOLFINx's ``tabulate_dof_coordinates`` may turn a 0 into 3e-18, which ``x > 0`` would accept.

    Args:
        mesh: The mesh.
        cells: This rank's cells to map into.
        points: Points of the reference cell.

    Returns:
        Coordinates of shape (cells, points, 3).
    """
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    shapes = element.tabulate(0, points)[0, ..., 0]
    shapes[np.abs(shapes) < _ROUND_OFF] = 0
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]
    if shapes.all():  # No point is on a side, so the plain sum will do, at a quarter of the time.
        return shapes @ nodes
    x, nearest = np.empty((len(cells), len(points), 3)), shapes.argmax(axis=1)
    for k in np.unique(nearest):
        origin = nodes[:, k, None]
        x[:, nearest == k] = origin + shapes[nearest == k] @ (nodes - origin)
    return x


def dof_places(V: dolfinx.fem.FunctionSpace, dofs: Ints) -> tuple[Ints, Ints]:
    """For each of these dofs, a cell that holds it, and its number within that cell."""
    table, numbers = V.dofmap.list, V.dofmap.index_map
    place = np.empty(numbers.size_local + numbers.num_ghosts, dtype=np.int64)
    place[table.ravel()] = np.arange(table.size)
    return np.divmod(place[dofs], table.shape[1])


def dof_coordinates(V: dolfinx.fem.FunctionSpace, dofs: Ints) -> Floats:
    """The positions of these dofs of a scalar Lagrange space, of shape (dofs, 3)."""
    cells, within = dof_places(V, dofs)
    x, geometry = np.empty((len(dofs), 3)), V.mesh.geometry
    corners = V.mesh.ufl_cell().num_vertices
    for number, point in enumerate(V.element.interpolation_points):
        these = within == number
        if number < corners:  # In a cell, both the nodes and the dofs start with its corners.
            x[these] = geometry.x[geometry.dofmaps[0][cells[these], number]]
        else:
            x[these] = mapped(V.mesh, cells[these], point[None])[:, 0]
    return x
