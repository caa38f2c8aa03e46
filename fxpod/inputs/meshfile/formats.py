"""Reading any mesh file through meshio, with each format's way of naming groups."""

import io
import re
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np

from fxpod import limits
from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.meshfile import abaqus, msh, xdmf
from fxpod.inputs.meshfile.data import SHAPES, Block, ElementSet, RawMesh

MESHIO_SHAPES = {
    "vertex": "point",
    "line": "interval",
    "curve": "interval",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "wedge": "prism",
}
# Where a file has several arrays of integers, the first of these gives the groups' tags.
TAG_ARRAYS = ["gmsh:physical", "medit:ref", "mat_id", "CellEntityIds", "MaterialIDs", "cell_tags"]
BOOKKEEPING = ("gmsh:geometrical", "gmsh:dim_tags", "gmsh:bounding_entities", "vtk")
PATIENCE = 4.0
"""Seconds of processor time that meshio may take, and again for each megabyte."""
MOST_TAGS = 256
"""An unknown array of integers with more values than this is a field, and gives no groups."""


def read_raw(path: Path) -> RawMesh:
    """Read a mesh file of any format. Whatever goes wrong is an InputError."""
    if not path.is_file():
        raise InputError(f"there is no such file in {path.parent}. Check the name and the folder.")
    if (size := path.stat().st_size) > limits.FILE_BYTES:
        raise InputError(
            f"the file has {size:,} bytes, and the limit is {limits.FILE_BYTES:,}. "
            "Use a binary format or a coarser mesh."
        )
    known = meshio.extension_to_filetypes
    if not path.name.lower().endswith(tuple(known)):
        raise InputError(
            f'"{path.suffix}" is not the suffix of a mesh format. Save the mesh as .msh, .xdmf, '
            ".vtu, .vtk, .inp, .mesh or .med."
        )
    said = io.StringIO()
    try:
        with redirect_stdout(said), redirect_stderr(said), warnings.catch_warnings(action="ignore"):
            raw = _read(path)
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # meshio exits, or raises whatever its parser met.
        cause = said.getvalue() if isinstance(error, SystemExit) else str(error)
        raise InputError(
            f"it cannot be read as a mesh ({' '.join(cause.split())[:200] or repr(error)}). "
            "Check that the file is whole and that its suffix names its format, or export it again."
        ) from None
    remark = " ".join(said.getvalue().split())
    if "cannot handle" in remark:  # It has left out cells.
        raise InputError(f"meshio says: {remark} Export it with standard cells of order 1 or 2.")
    return raw


def _read(path: Path) -> RawMesh:
    suffix = path.suffix.lower()
    if suffix == ".inp":
        return abaqus.read(path)
    if suffix == ".msh" and msh.is_gmsh(path):
        mesh, sets, notes = msh.read(path)
        raw = _arrays(mesh)
        raw.sets, raw.warnings = sets, notes
        return raw
    if suffix in (".xdmf", ".xmf"):
        mesh, tagged = xdmf.read(path)
    else:  # Several readers never return from a file that is cut short.
        with _processor_time_limit(PATIENCE * (1 + path.stat().st_size / 1e6)):
            mesh, tagged = meshio.read(path), []
    raw = _arrays(mesh)
    if suffix == ".med":
        _add_families(raw, mesh)
    else:
        _add_tags(raw, mesh)
        _add_sets(raw, mesh)
        _add_meshtags(raw, [_arrays(part) for part in tagged])
    return raw


@contextmanager
def _processor_time_limit(seconds: float) -> Iterator[None]:
    """Interrupt the block after so much work. A thread with no signals sets no limit."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def give_up(*_: object) -> None:
        raise TimeoutError("the reader found no end to it")

    handler = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)


def _arrays(mesh: meshio.Mesh) -> RawMesh:
    """The points, the elements and the scalar fields."""
    raw = RawMesh(np.asarray(mesh.points, dtype=np.float64), [])
    if raw.points.ndim != 2:
        raise ValueError("it has no table of nodes")
    for block in mesh.cells:
        name = re.sub(r"^vtk_lagrange_|\d+$", "", block.type.lower())
        if (shape := MESHIO_SHAPES.get(name, name)) not in SHAPES:
            raise InputError(
                f'it has cells of the type "{block.type}". Export it with triangles, '
                "quadrilaterals, tetrahedra or hexahedra."
            )
        corners, nodes = SHAPES[shape][1], np.asarray(block.data, dtype=np.int64)
        if not len(nodes):
            nodes = nodes.reshape(0, corners)
        if nodes.ndim != 2 or nodes.shape[1] < corners:
            raise ValueError("some cells lack nodes")
        raw.blocks.append(Block(shape, nodes))
    for name, parts in mesh.cell_data.items():
        if not name.startswith(BOOKKEEPING) and parts and all(map(_is_scalar, parts)):
            raw.element_fields[name] = np.concatenate(parts, axis=None, dtype=np.float64)
    for name, values in mesh.point_data.items():
        if not name.startswith(BOOKKEEPING) and _is_scalar(values):
            raw.point_fields[name] = values.ravel().astype(np.float64)
    return raw


def _is_scalar(values: Floats) -> bool:
    return values.dtype.kind in "biuf" and values.size == len(values)


def _add_tags(raw: RawMesh, mesh: meshio.Mesh) -> None:
    """Groups from arrays of integers: by tag from the main one, and as "array=tag" from others."""
    arrays = [
        name
        for name, values in raw.element_fields.items()
        if (name in TAG_ARRAYS and np.all(values % 1 == 0))
        or (mesh.cell_data[name][0].dtype.kind in "iu" and len(np.unique(values)) <= MOST_TAGS)
    ]
    main = next((name for name in TAG_ARRAYS if name in arrays), None)
    # A mesh converted from Gmsh may keep its names, each with a tag and a dimension.
    names = {tuple(key): name for name, key in mesh.field_data.items() if np.shape(key) == (2,)}
    dims = np.repeat([block.dim for block in raw.blocks], [len(b.nodes) for b in raw.blocks])
    for array in arrays:
        values = raw.element_fields[array].astype(np.int64)
        for dim in np.unique(dims).tolist():
            for tag in np.unique(values[dims == dim]).tolist():
                elements = np.flatnonzero((values == tag) & (dims == dim))
                if array == main or len(arrays) == 1:
                    raw.sets.append(ElementSet(names.get((tag, dim)), tag, elements))
                else:
                    raw.sets.append(ElementSet(f"{array}={tag}", None, elements))


def _add_meshtags(raw: RawMesh, parts: list[RawMesh]) -> None:
    """Groups from elements listed apart: by tag, or as "array=tag" if a dimension has several."""
    dims = [part.blocks[0].dim for part in parts for _ in part.element_fields]
    dims += [raw.blocks[0].dim] if raw.sets else []
    for part in parts:
        first, shared = sum(len(b.nodes) for b in raw.blocks), dims.count(part.blocks[0].dim) > 1
        raw.blocks += part.blocks
        for array, values in part.element_fields.items():
            for tag in map(int, np.unique(values[values % 1 == 0])):
                name, number = (f"{array}={tag}", None) if shared else (None, tag)
                raw.sets.append(ElementSet(name, number, first + np.flatnonzero(values == tag)))


def _add_sets(raw: RawMesh, mesh: meshio.Mesh) -> None:
    numbered = raw.numbered()
    for name, parts in mesh.cell_sets.items():
        pairs = zip(numbered, parts, strict=True)
        elements = [numbers[np.asarray(p, dtype=int)] for (_, numbers), p in pairs if p is not None]
        if elements:
            raw.sets.append(ElementSet(name, None, np.concatenate(elements)))
    raw.node_sets = {name: np.asarray(nodes, dtype=int) for name, nodes in mesh.point_sets.items()}


def _add_families(raw: RawMesh, mesh: meshio.Mesh) -> None:
    """MED puts each element and node in one family, and each family in any number of groups."""

    def groups(families: dict[int, list[str]], tags: Floats | None) -> dict[str, Ints]:
        names = sorted({name for names in families.values() for name in names})
        return {
            name: np.flatnonzero(np.isin(tags, [f for f in families if name in families[f]]))
            for name in names
            if tags is not None
        }

    raw.node_sets = groups(mesh.point_tags, raw.point_fields.pop("point_tags", None))
    if mesh.cell_tags:
        named = groups(mesh.cell_tags, raw.element_fields.pop("cell_tags", None))
        raw.sets = [ElementSet(name, None, elements) for name, elements in named.items()]
    else:
        _add_tags(raw, mesh)
