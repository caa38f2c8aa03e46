"""Running one of meshio's readers, and taking over what it returns."""

import io
import re
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np
from meshio._mesh import topological_dimension
from numpy.typing import ArrayLike, NDArray

from fxpod.inputs.meshfile.data import SHAPES, Block, RawMesh, damaged, unsupported_cells
from fxpod.inputs.meshfile.tagging import add_fields

MESHIO_SHAPES = {
    "vertex": "point",
    "line": "interval",
    "curve": "interval",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "wedge": "prism",
}
PATIENCE = 4.0
"""Seconds of processor time that meshio may take, and again for each megabyte."""

# meshio's readers know these cells, but its Mesh does not.
topological_dimension.update(wedge15=3, pyramid13=3, triangle7=2)


def run_reader(reader: Callable[[Path], meshio.Mesh], path: Path) -> tuple[meshio.Mesh, str]:
    """The mesh, and what meshio printed meanwhile."""
    said = io.StringIO()
    with (
        redirect_stdout(said),
        redirect_stderr(said),
        warnings.catch_warnings(action="ignore"),
        _processor_time_limit(PATIENCE * (1 + path.stat().st_size / 1e6)),
    ):
        try:
            mesh = reader(path)
        except SystemExit as error:
            raise ValueError(said.getvalue()) from error
    return mesh, " ".join(said.getvalue().split())


def block_of(kind: str, nodes: ArrayLike) -> Block:
    """Elements of a type that has meshio's name, such as "tetra10"."""
    name = re.sub(r"^vtk_lagrange_|\d+$", "", kind.lower())
    if (shape := MESHIO_SHAPES.get(name, name)) not in SHAPES:
        raise unsupported_cells(kind)
    corners, table = SHAPES[shape][1], np.asarray(nodes, dtype=np.int64)
    if not len(table):
        table = table.reshape(0, corners)
    if table.ndim != 2 or table.shape[1] < corners:
        raise damaged("some cells lack nodes")
    return Block(shape, table)


def converted(mesh: meshio.Mesh) -> RawMesh:
    """The points, the elements and the scalar fields."""
    if mesh.points.ndim != 2:
        raise damaged("it has no table of nodes")
    points = mesh.points if mesh.points.dtype.kind == "f" else mesh.points.astype(np.float64)
    raw = RawMesh(points, [block_of(block.type, block.data) for block in mesh.cells])
    add_fields(raw, cell_arrays(mesh), mesh.point_data)
    return raw


def cell_arrays(mesh: meshio.Mesh) -> dict[str, NDArray]:
    """The scalar arrays on the elements, joined across the blocks."""
    return {
        name: np.concatenate(parts, axis=None)
        for name, parts in mesh.cell_data.items()
        if parts and all(part.size == len(part) for part in parts)
    }


@contextmanager
def _processor_time_limit(seconds: float) -> Iterator[None]:
    """Interrupt the block after so much work, as several readers never return from a file that is
    cut short. A thread with no signals sets no limit."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def give_up(*_: object) -> None:
        raise damaged("the reader found no end to it")

    handler = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)
