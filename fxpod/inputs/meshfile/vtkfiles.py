"""VTK's own formats, which VTK reads: legacy and XML, in one piece or in several."""

import os
import re
from collections.abc import Iterator
from html import unescape
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from vtkmodules import vtkIOLegacy, vtkIOXML

from fxpod.arrays import Ints
from fxpod.errors import InputError
from fxpod.inputs.meshfile import untested
from fxpod.inputs.meshfile.data import Block, ElementSet, RawMesh, damaged
from fxpod.inputs.meshfile.isolation import isolated
from fxpod.inputs.meshfile.tagging import add_fields, add_tags, scalars
from fxpod.inputs.meshfile.vtkcells import VtkPiece, arrays_of, listen, piece_of

DATA_SETS = ("UnstructuredGrid", "PolyData", "StructuredGrid", "RectilinearGrid", "ImageData")
C_TYPES = {b"8": b"char", b"16": b"short", b"32": b"int"}
GHOSTS = "vtkGhostType"
DUPLICATE, HIDDEN = 1, 8 | 32
"""Bits of a cell's ghost type: another piece owns it; it is refined or blanked."""
SAME_POINT = 1e-12
"""How near the copies of a point in two pieces are, relative to the largest coordinate."""


class VtkComplaint(InputError):
    """VTK's reader met something that breaks the format."""


def read(path: Path) -> RawMesh:
    """Read a file and those that it lists, as one mesh."""
    return isolated(_read, path)


def _read(path: Path) -> RawMesh:
    try:
        found = list(_data_sets(path, ()))
    except VtkComplaint:
        if (raw := _leniently(path)) is None:
            raise
        return raw
    named = [(name, piece) for name, data in found if (piece := piece_of(data)).blocks]
    if not named:
        raise damaged("it holds no cells")
    several = len(named) > 1
    pieces = [_without(piece, HIDDEN | DUPLICATE * several) for _, piece in named]
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    points = np.concatenate([piece.points for piece in pieces])
    on_points = _joined([(scalars(p.on_points, len(p.points)), len(p.points)) for p in pieces])
    same = _first_copies(points, pieces) if several else np.arange(len(points))
    kept = same == np.arange(len(points))
    number = (np.cumsum(kept) - 1)[same]

    raw, sizes = RawMesh(points[kept], []), []
    for (name, _), piece, start in zip(named, pieces, starts, strict=False):
        raw.blocks += [Block(block.shape, number[start + block.nodes]) for block in piece.blocks]
        sizes.append(sum(len(block.nodes) for block in piece.blocks))
        if name:
            raw.sets.append(ElementSet(name, None, np.arange(sum(sizes[:-1]), sum(sizes))))
    on_cells = _joined([(scalars(p.on_cells, n), n) for p, n in zip(pieces, sizes, strict=True)])
    add_fields(raw, on_cells, {name: values[kept] for name, values in on_points.items()})
    add_tags(raw, on_cells, arrays_of(found[0][1].GetFieldData()))
    raw.warnings += _part_of_another(path)
    return raw


def _leniently(path: Path) -> RawMesh | None:
    """What meshio makes of a file in one piece, as it forgives more than VTK does."""
    if path.suffix.lower() not in (".vtk", ".vtu") or path.read_bytes().count(b"<Piece") > 1:
        return None
    try:
        raw = untested.read(path)
    except Exception:  # VTK's complaint stands.
        return None
    raw.warnings = [
        "it breaks the rules of VTK's format, and ParaView may not open it. Compare the cells and "
        "the extent that fxpod check lists with the mesher's."
    ]
    return raw


def _data_sets(path: Path, listers: tuple[Path, ...]) -> Iterator[tuple[str | None, Any]]:
    """Each vtkDataSet in a file or in those that it lists, with the name of its block."""
    if not path.is_file():
        raise InputError(
            f"it lists {path.name}, which is not in {path.parent}. Copy that file too."
        )
    if path.resolve() in listers:
        raise damaged("its files list each other")
    content = path.read_bytes()
    if content.lstrip().lower().startswith(b"# vtk"):
        yield None, _legacy(path, content)
        return
    markup = re.sub(rb"(?s)<!--.*?-->", b"", content.partition(b"<AppendedData")[0])
    if not (opening := _tags(markup, "VTKFile")):
        raise damaged(f'{path.name} starts with neither "# vtk DataFile" nor <VTKFile>')
    if b"</VTKFile>" not in content[-4096:]:
        raise damaged(f"{path.name} is cut short before </VTKFile>")
    kind, listers = opening[0].get("type", ""), (*listers, path.resolve())
    if kind in ("Collection", "vtkMultiBlockDataSet"):
        entries = [entry for entry in _tags(markup, "DataSet") if "file" in entry]
        if len(times := {entry.get("timestep") for entry in entries}) > 1:
            raise InputError(
                f"it lists {len(times)} time steps. Name the file of one, such as "
                f"{entries[0]['file']}."
            )
        for entry in entries:
            for name, data in _data_sets(path.parent / entry["file"], listers):
                yield name or _legible(entry.get("name")), data
    elif kind in ("PUnstructuredGrid", "PPolyData"):
        for entry in _tags(markup, "Piece"):
            yield from _data_sets(path.parent / entry["Source"], listers)
    elif kind in DATA_SETS or kind.removeprefix("P") in DATA_SETS:
        _check_cell_counts(markup)
        # VTK joins the pieces of a structured grid itself.
        count = len(_tags(markup, "Piece")) if kind in DATA_SETS[:2] else 1
        for index in range(count):
            reader = getattr(vtkIOXML, f"vtkXML{kind}Reader")()
            yield None, _output(reader, path, index, count)
    else:
        raise InputError(f'it holds a VTK data set of the type "{kind}". Export it as .vtu.')


def _legible(name: str | None) -> str | None:
    """A block's name, without the stand-ins for bytes that only a file's name needs."""
    return name and os.fsencode(name).decode(errors="replace")


def _tags(markup: bytes, name: str) -> list[dict[str, str]]:
    """The attributes of each such tag. Raw appended data keep an XML parser from these files."""
    bodies = re.findall(rb"<%b\b([^>]*)>" % name.encode(), markup)
    pairs = (re.findall(r"""(\w+)\s*=\s*(["'])(.*?)\2""", os.fsdecode(b)) for b in bodies)
    return [{key: unescape(value) for key, _, value in found} for found in pairs]


def _check_cell_counts(markup: bytes) -> None:
    """VTK reads as many cells as a piece announces, though text that was edited may list more."""
    for piece in markup.split(b"<Piece")[1:]:
        announced = re.match(rb"[^>]*NumberOfCells=\W\s*(\d+)", piece)
        types = re.search(rb"<DataArray(?=[^>]*Name=.types\W)(?=[^>]*ascii)[^>]*>([^<]*)", piece)
        if announced and types and (listed := len(types[1].split())) != int(announced[1]):
            raise InputError(
                f"a piece announces {int(announced[1]):,} cells, and lists {listed:,}. Correct "
                "NumberOfCells, or export it again."
            )


def _legacy(path: Path, content: bytes) -> Any:
    # VTK would take the missing types from whatever its memory holds.
    cells = re.search(rb"\nCELLS +(\d+) +\d+\s+(OFFSETS)?", content)
    types = re.search(rb"CELL_TYPES +(\d+)", content)
    if cells and types and max(int(cells[1]) - bool(cells[2]), 0) != int(types[1]):
        raise damaged("CELLS and CELL_TYPES announce different numbers of cells")
    reader = vtkIOLegacy.vtkDataSetReader()
    for kind in ("Scalars", "ColorScalars", "Vectors", "Normals", "Tensors", "TCoords", "Fields"):
        getattr(reader, f"ReadAll{kind}On")()
    # meshio names the narrow integers in a way that VTK does not know.
    content, renamed = re.subn(
        rb" vtktype(u?)int(8|16|32)(?=\s)",
        lambda found: b" " + b"unsigned_" * len(found[1]) + C_TYPES[found[2]],
        content,
    )
    if renamed:
        reader.SetBinaryInputString(content, len(content))
        reader.ReadFromInputStringOn()
    return _output(reader, path, 0, 1)


def _output(reader: Any, path: Path, index: int, count: int) -> Any:
    """Run a reader. After any complaint, what it returns may lack a part.

    Args:
        reader: One of VTK's.
        path: The file.
        index, count: Which piece to read, and how many there are.
    """
    said = listen()
    reader.SetFileName(os.fsencode(path))  # As bytes, since a name need not be UTF-8.
    reader.UpdatePiece(index, count, 0)
    if said.GetOutput() or (data := reader.GetOutputDataObject(0)) is None:
        raise VtkComplaint(
            f"an array in {path.name} is cut short, malformed, or not of the size announced. "
            "Check that the file is whole, or export it again."
        )
    return data


def _without(piece: VtkPiece, bits: int) -> VtkPiece:
    """A piece without the cells that have any of some bits in their ghost type."""
    if GHOSTS not in piece.on_cells:
        return piece
    kept = piece.on_cells[GHOSTS].astype(np.int64) & bits == 0
    masks = np.split(kept, np.cumsum([len(block.nodes) for block in piece.blocks]))
    return piece._replace(
        blocks=[Block(b.shape, b.nodes[m]) for b, m in zip(piece.blocks, masks, strict=False)],
        on_cells={name: values[kept] for name, values in piece.on_cells.items()},
    )


def _joined(parts: list[tuple[dict[str, NDArray], int]]) -> dict[str, NDArray]:
    """Join the arrays of pieces of given lengths, with NaN where a piece lacks one."""
    return {
        name: np.concatenate([a[name] if name in a else np.full(n, np.nan) for a, n in parts])
        for name in dict.fromkeys(name for arrays, _ in parts for name in arrays)
    }


def _first_copies(points: NDArray[np.floating], pieces: list[VtkPiece]) -> Ints:
    """For each point the first of its copies, which the pieces repeat where they meet.

    Points that coincide within a piece, or whose global numbers differ, are on a cut and stay.
    """
    if not np.isfinite(points).all():
        raise damaged("not every node has finite coordinates")
    owner = np.repeat(np.arange(len(pieces)), [len(piece.points) for piece in pieces])
    largest = np.abs(points).max()
    reach = SAME_POINT * float(largest) + float(np.spacing(largest))
    a, b = KDTree(points).query_pairs(reach, output_type="ndarray").T
    copies = owner[a] != owner[b]
    if all("vtkOriginalPointIds" in piece.on_points for piece in pieces):
        ids = np.concatenate([piece.on_points["vtkOriginalPointIds"] for piece in pieces])
        first, which = np.unique(ids, return_index=True, return_inverse=True)[1:]
        if np.abs(points - points[first[which]]).max() <= reach:  # Else each piece has its own.
            return first[which]
    links = coo_array((np.ones(copies.sum()), (a[copies], b[copies])), shape=(len(points),) * 2)
    which = connected_components(links, directed=False)[1]
    return np.unique(which, return_index=True)[1][which]


def _part_of_another(path: Path) -> list[str]:
    """A warning if a parallel file beside this one lists it as one of several pieces."""
    for whole in path.parent.glob(f"*.p{path.suffix[1:]}"):
        if whole.is_file() and os.access(whole, os.R_OK):
            sources = [entry.get("Source") for entry in _tags(whole.read_bytes(), "Piece")]
            if len(sources) > 1 and path.name in sources:
                return [
                    f"it is one of the {len(sources)} pieces of {whole.name}. For the whole mesh, "
                    "name that file."
                ]
    return []
