"""Running one of VTK's readers, and taking over the data sets that it returns."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkSMPTools, vtkStringOutputWindow
from vtkmodules.vtkCommonDataModel import vtkCellTypeUtilities
from vtkmodules.vtkFiltersCore import vtkAppendFilter

from fxpod.arrays import Ints
from fxpod.inputs.meshfile.checks import check_count
from fxpod.inputs.meshfile.data import SHAPES, Block, damaged, runs, unsupported_cells

# VTK's numbers for the types of cell of each shape: linear, quadratic and Lagrange.
TYPES = {
    "point": [1],
    "interval": [3, 21, 35, 68],
    "triangle": [5, 22, 34, 69],
    "quadrilateral": [8, 9, 23, 28, 30, 70],
    "tetrahedron": [10, 24, 71],
    "hexahedron": [11, 12, 25, 29, 33, 72],
    "prism": [13, 26, 31, 32, 73],
    "pyramid": [14, 27, 37, 74],
}
SHAPE_OF = {kind: shape for shape, kinds in TYPES.items() for kind in kinds}
LINEAR = {1, 3, 5, 8, 9, 10, 11, 12, 13, 14}
EMPTY, POLYGON, PIXEL, VOXEL = 0, 7, 8, 11
CHAINS = {2: "point", 4: "interval", 6: "triangle"}
"""Poly-vertices, polylines and triangle strips, in which each window of nodes is a cell."""


class VtkPiece(NamedTuple):
    """A data set as arrays. Those on its cells have a row for each element of the blocks."""

    points: NDArray[np.floating]
    blocks: list[Block]
    on_cells: dict[str, NDArray]
    on_points: dict[str, NDArray]


def listen() -> vtkStringOutputWindow:
    """Collect VTK's errors and warnings from now on. Only for the process of an isolated reader."""
    vtkSMPTools.SetBackend("Sequential")  # A forked process lacks its parent's threads.
    window = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    window.SetGlobalWarningDisplay(True)
    return window


def piece_of(data: Any) -> VtkPiece:
    """The arrays of a vtkDataSet of any kind."""
    check_count(data.GetNumberOfCells(), "Use a coarser mesh.")
    if not data.GetNumberOfPoints() and not data.GetNumberOfCells():
        return VtkPiece(np.zeros((0, 3), dtype=np.float32), [], {}, {})
    grid = data if data.IsA("vtkUnstructuredGrid") else _unstructured(data)
    points = vtk_to_numpy(grid.GetPoints().GetData())
    blocks, cells = _blocks(grid) if grid.GetNumberOfCells() else ([], np.zeros(0, dtype=int))
    on_cells = arrays_of(data.GetCellData())
    for name, values in on_cells.items():
        if len(values) != grid.GetNumberOfCells():
            raise damaged(f'its array "{name}" does not have a value for each cell')
    return VtkPiece(
        points.astype(np.float32 if _is_single(data) else np.float64),
        blocks,
        {name: values[cells] for name, values in on_cells.items()},
        arrays_of(data.GetPointData()),
    )


def arrays_of(data: Any) -> dict[str, NDArray]:
    """Copies of the numerical arrays of a vtkFieldData."""
    arrays = (data.GetArray(k) for k in range(data.GetNumberOfArrays()))
    return {
        _text(array.GetName()): np.array(vtk_to_numpy(array))
        for array in arrays
        if array is not None and array.GetName() and not array.IsA("vtkBitArray")
    }


def _text(name: str | bytes) -> str:
    return name if isinstance(name, str) else name.decode("latin-1")


def _is_single(data: Any) -> bool:
    """Whether the file holds the coordinates in single precision."""
    if data.IsA("vtkRectilinearGrid"):
        return data.GetXCoordinates().GetDataTypeAsString() == "float"
    return data.IsA("vtkPointSet") and data.GetPoints().GetData().GetDataTypeAsString() == "float"


def _unstructured(data: Any) -> Any:
    append = vtkAppendFilter()
    append.SetOutputPointsPrecision(vtkAppendFilter.DOUBLE_PRECISION)
    append.AddInputData(data)
    append.Update()
    return append.GetOutput()


def _blocks(grid: Any) -> tuple[list[Block], Ints]:
    """The elements of a vtkUnstructuredGrid, and the cell that each comes from."""
    types = np.asarray(vtk_to_numpy(grid.GetCellTypes()))
    offsets = np.asarray(vtk_to_numpy(grid.GetCells().GetOffsetsArray()), dtype=np.int64)
    nodes = np.array(vtk_to_numpy(grid.GetCells().GetConnectivityArray()), dtype=np.int64)
    sizes = np.diff(offsets)
    if len(types) != len(sizes) or sizes.min() < 0 or offsets[-1] != len(nodes):
        raise damaged("its lists of the cells' types and of their nodes do not agree")
    if ((nodes < 0) | (nodes >= grid.GetNumberOfPoints())).any():
        raise damaged("its cells use nodes that it does not hold")
    blocks, cells = [], [np.zeros(0, dtype=np.int64)]
    for run in runs(types, sizes):
        if (kind := int(types[run.start])) != EMPTY:
            table = nodes[offsets[run.start] : offsets[run.stop]].reshape(len(sizes[run]), -1)
            blocks.append(_block(kind, table))
            cells.append(np.arange(run.start, run.stop).repeat(len(blocks[-1].nodes) // len(table)))
    return blocks, np.concatenate(cells)


def _block(kind: int, table: Ints) -> Block:
    size = table.shape[1]
    if kind == POLYGON and size in (3, 4):
        return Block("triangle" if size == 3 else "quadrilateral", table)
    if (shape := SHAPE_OF.get(kind) or CHAINS.get(kind)) is None:
        name = vtkCellTypeUtilities.GetClassNameFromTypeId(kind)
        raise unsupported_cells(name[3:].lower() if name.startswith("vtk") else str(kind))
    corners = SHAPES[shape][1]
    if size < corners or (kind in LINEAR and size > corners):
        raise damaged(f"a cell of VTK's type {kind}, a {shape}, has {size} nodes")
    if kind in CHAINS:
        table = np.lib.stride_tricks.sliding_window_view(table, corners, 1).reshape(-1, corners)
    elif kind in (PIXEL, VOXEL):
        table = table[:, [0, 1, 3, 2, 4, 5, 7, 6][:corners]]
    return Block(shape, table)
