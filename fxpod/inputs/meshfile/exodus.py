"""Exodus II files, which VTK reads: blocks, side sets, node sets and the first time step."""

import os
import re
from pathlib import Path

import numpy as np
from scipy.io import netcdf_file
from vtkmodules.vtkIOExodus import vtkExodusIIReader as Reader

from fxpod.inputs.meshfile.data import ElementSet, RawMesh, damaged, unsupported_cells
from fxpod.inputs.meshfile.isolation import isolated
from fxpod.inputs.meshfile.tagging import add_fields, scalars
from fxpod.inputs.meshfile.vtkcells import listen, piece_of

# Where each kind of object stands among the blocks of the reader's output.
PLACES = {Reader.ELEM_BLOCK: 0, Reader.SIDE_SET: 4, Reader.NODE_SET: 7}


def read(path: Path) -> RawMesh:
    """Read the mesh. Blocks and side sets keep their ids as tags, and node sets as names."""
    return isolated(_read, path)


def _read(path: Path) -> RawMesh:
    _check_length(path)
    reader = _run(path)
    raw, fields = RawMesh(np.zeros((0, 3)), []), []
    for kind, place in PLACES.items():
        for index in range(reader.GetNumberOfObjects(kind)):
            data = reader.GetOutput().GetBlock(place).GetBlock(index)
            if data is None or not (piece := piece_of(data)).blocks:
                continue
            tag, name = reader.GetObjectId(kind, index), reader.GetObjectName(kind, index)
            name = None if name.startswith("Unnamed ") else name
            if kind == Reader.NODE_SET:
                nodes = np.concatenate([block.nodes for block in piece.blocks], axis=None)
                raw.node_sets[name or str(tag)] = nodes
                continue
            if not raw.blocks:
                raw.points = piece.points
                add_fields(raw, {}, piece.on_points)
            first = raw.size
            raw.blocks += piece.blocks
            raw.sets.append(ElementSet(name, tag, np.arange(first, raw.size)))
            if kind == Reader.ELEM_BLOCK:
                fields.append((raw.sets[-1].elements, scalars(piece.on_cells, raw.size - first)))
    for elements, arrays in fields:
        for name, values in arrays.items():
            if name not in raw.element_fields:
                raw.element_fields[name] = np.full(raw.size, np.nan)
            raw.element_fields[name][elements] = values
    return raw


def _check_length(path: Path) -> None:
    """The netCDF library gives zeros for what a classic file lacks at its end, and SciPy fails."""
    with path.open("rb") as file:
        if file.read(4) in (b"CDF\x01", b"CDF\x02"):
            try:
                netcdf_file(path, mmap=False).close()
            except (ValueError, IndexError):
                raise damaged("it is shorter than its netCDF header announces") from None


def _run(path: Path) -> Reader:
    reader, said = Reader(), listen()
    if not reader.CanReadFile(os.fsencode(path)):
        raise damaged("it is not a netCDF file with an Exodus II mesh")
    reader.SetFileName(os.fsencode(path))
    reader.UpdateInformation()
    reader.SetSqueezePoints(False)  # So that all blocks and sets number the nodes alike.
    reader.SetApplyDisplacements(False)
    reader.SetGenerateObjectIdCellArray(False)
    for kind in PLACES:
        for index in range(reader.GetNumberOfObjects(kind)):
            reader.SetObjectStatus(kind, index, 1)
    for kind in (Reader.NODAL, Reader.ELEM_BLOCK):
        reader.SetAllArrayStatus(kind, 1)
    reader.Update()
    if unknown := re.search(r"Unsupported element type: *(\S+)", said.GetOutput()):
        raise unsupported_cells(unknown[1])
    if said.GetOutput():
        raise damaged("some of its arrays cannot be read")
    return reader
