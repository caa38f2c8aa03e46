"""Point sensors as a distributed matrix that evaluates a finite element function."""

from dataclasses import dataclass

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.fem.location.candidates import search
from fxpod.fem.location.cellmaps import CellMaps, Shapes
from fxpod.inputs.rounding import rounding
from fxpod.parallel import extent
from fxpod.stack import MPI, PETSc, dolfinx

SLACK = 1e-11
"""How far beyond the boundary a sensor still counts as inside, relative to the mesh's size."""


@dataclass(frozen=True)
class Sensors:
    """Located sensors. Each one inside the mesh has a row on exactly one rank.

    Attributes:
        matrix: Takes a function's owned degrees of freedom to its values at the sensors.
        rows: For each of this rank's rows, the sensor's index among the points, ascending.
        outside: The indices of the points outside the mesh, the same on every rank.
    """

    matrix: PETSc.Mat
    rows: Ints
    outside: Ints


def locate(V: dolfinx.fem.FunctionSpace, points: Floats) -> Sensors:
    """Find the sensors in the mesh of a scalar Lagrange space. Collective.

    Args:
        V: The space, of degree 1 or 2.
        points: The sensors' coordinates, of shape (n, dim), the same on every rank.
    """
    mesh, comm = V.mesh, V.mesh.comm
    low, high = extent(mesh)
    if points.ndim != 2 or not points.shape[1] == len(low) == mesh.topology.dim:
        raise ValueError(
            f"points of shape {points.shape} do not suit {mesh.topology.dim}D cells in "
            f"{len(low)}D space: all three need the same dimension"
        )
    maps = CellMaps(mesh, low)
    x = np.subtract(points.T, low[:, None], order="C")
    # Far from the origin, as in UTM, the coordinates' own round-off is the larger term.
    round_off = 4 * np.finfo(mesh.geometry.x.dtype).eps * np.abs([low, high]).max()
    slack = float(SLACK * np.linalg.norm(high - low) + round_off + rounding(mesh))

    cells, xi = search(maps, x)
    owners = _lowest_finder(comm, cells)
    missed = np.flatnonzero(owners == comm.size)
    if len(missed):
        cells[missed], xi[:, missed] = search(maps, x[:, missed], slack)
        owners[missed] = _lowest_finder(comm, cells[missed])

    rows = np.flatnonzero(owners == comm.rank)
    matrix = _evaluation_matrix(V, cells[rows], xi.take(rows, axis=1))
    return Sensors(matrix, rows, np.flatnonzero(owners == comm.size))


def distance_to_mesh(mesh: dolfinx.mesh.Mesh, point: Floats) -> float:
    """The distance from a point to the nearest cell. Collective."""
    low, _ = extent(mesh)
    return mesh.comm.allreduce(CellMaps(mesh, low).distance(point - low), MPI.MIN)


def _lowest_finder(comm: MPI.Comm, cells: Ints) -> Ints:
    """The lowest rank that found each point, or the number of ranks if none did. Collective."""
    ranks = np.where(cells >= 0, np.int32(comm.rank), np.int32(comm.size))
    comm.Allreduce(MPI.IN_PLACE, ranks, MPI.MIN)
    return ranks


def _evaluation_matrix(V: dolfinx.fem.FunctionSpace, cells: Ints, xi: Floats) -> PETSc.Mat:
    """A row of shape function values for each cell and reference point. Collective."""
    dofs = V.dofmap.index_map
    numbers = np.concatenate([np.arange(*dofs.local_range), dofs.ghosts]).astype(PETSc.IntType)
    columns = numbers.take(V.dofmap.list.take(cells, axis=0))
    values = Shapes(V.element.basix_element)(xi)
    starts = np.arange(len(cells) + 1, dtype=PETSc.IntType) * values.shape[1]
    return PETSc.Mat().createAIJ(
        ((len(cells), None), (dofs.size_local, dofs.size_global)),
        csr=(starts, columns.ravel(), values.ravel()),
        comm=V.mesh.comm,
    )
