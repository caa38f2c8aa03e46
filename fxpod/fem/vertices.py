"""A mesh's vertices, and functions' values at them, gathered on rank 0 for output."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fxpod.arrays import Floats, Ints
from fxpod.parallel import offset
from fxpod.stack import dolfinx

# DOLFINx numbers the corners of these cells along the axes, and VTK around each face.
VTK_ORDER = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}
# The neighbours of corner 0 that span a right-handed cell in VTK, and the order that mirrors it.
HANDEDNESS = {
    "tetrahedron": ([1, 2, 3], [0, 2, 1, 3]),
    "hexahedron": ([1, 3, 4], [4, 5, 6, 7, 0, 1, 2, 3]),
}

type Classes = tuple[Ints, dict[str, list[int]]]


class Vertices:
    """The vertices and cells of a scalar Lagrange space's mesh, in the input's order. Collective.

    Attributes:
        points: The coordinates, of shape (vertices, dim). Empty except on rank 0.
        cells: Each cell's corners in VTK's order. Empty except on rank 0.
        cell_type: DOLFINx's name for the cells.
    """

    def __init__(self, V: dolfinx.fem.FunctionSpace) -> None:
        geometry, topology = V.mesh.geometry, V.mesh.topology
        self._comm = V.mesh.comm
        self.cell_type: str = topology.cell_type.name
        corners = VTK_ORDER.get(self.cell_type, list(range(topology.dim + 1)))

        # In a cell, both the nodes and the degrees of freedom start with those at its corners.
        nodes = geometry.dofmaps[0][:, corners]
        dofs = V.dofmap.index_map
        node_of_dof = np.full(dofs.size_local + dofs.num_ghosts, -1)
        node_of_dof[V.dofmap.list[:, corners]] = nodes
        self._dofs = np.flatnonzero(node_of_dof[: dofs.size_local] >= 0)
        mine = node_of_dof[self._dofs]

        numbers = self._joined(geometry.input_global_indices[mine])
        self._order = np.argsort(numbers)
        self.points: Floats = self._joined(geometry.x[mine, : geometry.dim])[self._order]

        position = np.zeros(numbers.max(initial=0) + 1, dtype=np.int64)
        position[numbers[self._order]] = np.arange(len(numbers))
        owned = topology.index_map(topology.dim).size_local
        cells = self._joined(geometry.input_global_indices.take(nodes[:owned]))
        order = np.argsort(self._joined(topology.original_cell_index[:owned]))
        self.cells: Ints = position.take(cells.take(order, axis=0))
        self._cell_order, self._owned_cells = order, owned

        if self.cell_type in HANDEDNESS:  # ParaView integrates a mirrored cell as negative.
            neighbours, mirror = HANDEDNESS[self.cell_type]
            origin, *ends = (self.points.take(self.cells[:, k], axis=0) for k in (0, *neighbours))
            a, b, c = (end - origin for end in ends)
            mirrored = np.einsum("ni,ni->n", np.cross(a, b), c) < 0
            self.cells[mirrored] = self.cells[mirrored][:, mirror]

    def gather(self, owned_dof_values: Floats) -> Floats:
        """A function's values at `points` on rank 0, and none elsewhere. Collective."""
        return self._joined(owned_dof_values[self._dofs])[self._order]

    def classes(self, sets: Mapping[str, Ints]) -> Classes:
        """A number for each of `cells`, alike for those that lie in the same sets. Collective.

        It is 0 outside them all, and counts from 1 in the order of the sets.

        Args:
            sets: This rank's cells in each set.

        Returns:
            Those numbers, and the ones that make up each set.
        """
        start, last = offset(self._comm, self._owned_cells), 0
        numbers = np.zeros(len(self.cells), dtype=np.int64)
        whole = {
            name: self._joined(start + mine[mine < self._owned_cells].astype(np.int64))
            for name, mine in sets.items()
        }
        for cells in whole.values():  # Each set splits the classes that it meets.
            met, parts = np.unique(numbers[cells], return_inverse=True)
            numbers[cells], last = last + 1 + parts, last + len(met)
        in_use = np.bincount(numbers, minlength=1) > 0
        in_use[0] = False
        numbers = in_use.cumsum()[numbers].astype(np.int32)
        members = {name: np.unique(numbers[cells]).tolist() for name, cells in whole.items()}
        return numbers[self._cell_order], members

    def _joined(self, part: NDArray) -> NDArray:
        """All ranks' rows on rank 0, and none elsewhere. Collective."""
        if self._comm.size == 1:
            return part
        return np.concatenate(self._comm.gather(part) or [part[:0]])
