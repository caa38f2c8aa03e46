"""XDMF, also as DOLFINx writes it: a grid for the mesh, and one for each set of tags and function.

meshio's reader is not used. It takes a lone grid only, knows few of the format's defaults, and
passes over attributes that change what the numbers mean.
"""

from collections import Counter
from itertools import groupby
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring, parse

import h5py
import numpy as np
from meshio._common import num_nodes_per_cell
from meshio.xdmf.common import xdmf_idx_to_meshio_type, xdmf_to_meshio_type
from numpy.typing import NDArray

from fxpod.arrays import Ints
from fxpod.errors import InputError
from fxpod.inputs.meshfile.data import (
    Block,
    ElementSet,
    RawMesh,
    by_value,
    damaged,
    parsed,
    unsupported_cells,
)
from fxpod.inputs.meshfile.tagging import add_fields, add_tags, scalars
from fxpod.inputs.meshfile.through_meshio import block_of

KINDS = {name.lower(): kind for name, kind in xdmf_to_meshio_type.items()}
NUMBER_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
INCLUDE = "{*}include"


def read(path: Path) -> RawMesh:
    """Read the mesh, with its tags and its functions."""
    try:
        root = parse(path).getroot()
    except ParseError as error:
        raise damaged(f"its XML breaks off or is malformed at line {error.position[0]}") from None
    for holder in (*root.iter("Domain"), *root.iterfind(".//Grid[@GridType='Collection']")):
        for include in holder.iterfind(f"{INCLUDE}[@href]"):
            raise _not_read(f"a grid included from {include.get('href')}")
    grids = [grid for grid in root.iter("Grid") if grid.find("Grid") is None]
    meshes = [grid for grid in grids if grid.find("Geometry/DataItem") is not None]
    if len(meshes) != 1:
        raise InputError(
            f"it holds {len(meshes)} meshes. Write one, with its tags, to a file of its own."
        )
    [main], document = meshes, XdmfDocument(path, root)
    others = [grid for grid in grids if grid is not main]
    tagged = [grid for grid in others if grid.find("Topology") is not None]
    blocks = document.blocks(main)
    raw = RawMesh(document.points(main), blocks)
    plain = [main, *(grid for grid in others if grid not in tagged)]
    on_cells = document.attributes(plain, "Cell")
    add_fields(raw, on_cells, document.attributes(plain, "Node"))
    titles = {
        entry.attrib["key"]: np.array([int(entry.text or 0), int(entry.attrib["dim"])])
        for note in main.iterfind("Information")
        if "<map" in (note.text or "")  # The names of Gmsh's groups, as meshio keeps them.
        for entry in fromstring(note.text or "")
    }
    add_tags(raw, on_cells, titles)
    _add_meshtags(raw, [(document.blocks(g), document.attributes([g], "Cell")) for g in tagged])
    return raw


class XdmfDocument:
    """The arrays that the elements of an XDMF file stand for."""

    def __init__(self, path: Path, root: Element) -> None:
        self._folder, self._root = path.resolve().parent, root

    def points(self, grid: Element) -> NDArray[np.floating]:
        [geometry] = grid.findall("Geometry")
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if kind not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
            raise _not_read(f"a Geometry of the type {kind}")
        if parsed(geometry.get("Origin", ""), "Origin").any():
            raise _not_read("a Geometry with an Origin")
        arrays = [self._array(item) for item in geometry.iterfind("DataItem")]
        if "_" in kind:
            x = np.column_stack([array.ravel() for array in arrays])
        else:
            [x] = arrays
            x = x if x.ndim == 2 and x.shape[1] <= 3 else x.reshape(-1, len(kind))
        return x if x.dtype.kind == "f" else x.astype(np.float64)

    def blocks(self, grid: Element) -> list[Block]:
        if len(topologies := grid.findall("Topology")) != 1:
            raise damaged(f"its grid has {len(topologies)} Topology elements, and needs one")
        [topology] = topologies
        kind = topology.get("TopologyType", topology.get("Type", ""))
        if kind.lower() not in (*KINDS, "mixed"):
            raise unsupported_cells(kind)
        if "Order" in topology.attrib:
            raise _not_read("a Topology with an Order")
        [nodes] = [self._array(item).astype(np.int64) for item in topology.iterfind("DataItem")]
        if kind.lower() == "mixed":
            blocks = _mixed(nodes.ravel())
        else:
            size = num_nodes_per_cell[name := KINDS[kind.lower()]]
            width = nodes.shape[1] if nodes.ndim == 2 and nodes.shape[1] > 1 else size
            if (given := int(topology.get("NodesPerElement") or width)) != size or width != size:
                raise unsupported_cells(f"{kind} of {max(given, width)} nodes")
            blocks = [block_of(name, nodes.reshape(-1, size))]
        base = int(topology.get("BaseOffset", 0))
        return [Block(block.shape, block.nodes - base) for block in blocks]

    def attributes(self, grids: list[Element], centre: str) -> dict[str, NDArray]:
        """The arrays on "Node" or on "Cell". One that comes at several times is "name@time"."""
        found = [
            (attribute.get("Name", ""), grid.find("Time"), item)
            for grid in grids
            for attribute in grid.iterfind("Attribute")
            if attribute.get("Center", "Node") == centre
            for item in attribute.findall("DataItem")[:1]
        ]
        counts = Counter(name for name, *_ in found)
        arrays = {}
        for name, time, item in found:
            timed = time is not None and counts[name] > 1 and f"{name}@{time.get('Value')}"
            arrays[timed or name] = self._array(item)
        return arrays

    def _array(self, item: Element) -> NDArray:
        text = (item.text or "").strip()
        if reference := item.get("Reference"):
            route = (text if reference == "XML" else reference).removeprefix("/Xdmf")
            if (target := self._root.find(f".{route}")) is None:
                raise damaged(f"it refers to {route}, which it does not hold")
            return self._array(target)
        if (kind := item.get("ItemType", item.get("Type", "Uniform"))).lower() != "uniform":
            raise _not_read(f"a DataItem of the type {kind}")
        letter = NUMBER_TYPES[item.get("DataType", item.get("NumberType", "Float")).lower()]
        shape = [int(word) for word in item.get("Dimensions", "-1").split()]
        if (storage := item.get("Format", "XML")).upper() == "HDF":
            name, _, key = text.rpartition(":")
            with h5py.File(self._beside(name), "r") as file:
                if key not in file:
                    raise damaged(f"{name} lacks the array {key}")
                return file[key][()]
        if storage.upper() == "XML":  # DOLFINx states no precision, and means double.
            precision = item.get("Precision", "8") if letter == "f" else "8"
            values = parsed(text, "a DataItem").astype(letter + precision)
        elif storage.upper() == "BINARY" and item.get("Compression", "Raw") == "Raw":
            order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
            dtype = np.dtype(order + letter + item.get("Precision", "4"))
            count, offset = int(np.prod(shape)), int(item.get("Seek", 0))
            values = np.fromfile(self._beside(text), dtype, count, offset=offset)
        else:
            raise _not_read(f"a DataItem in the format {storage} {item.get('Compression', '')}")
        if shape != [-1] and values.size != np.prod(shape):
            raise damaged(
                f"a DataItem announces {np.prod(shape):,} numbers, and has {values.size:,}"
            )
        return values.reshape(shape)

    def _beside(self, name: str) -> Path:
        # meshio writes the names of binary files as seen from the working folder.
        for path in (self._folder / name, Path(name)):
            if path.is_file():
                return path
        raise InputError(f"its numbers are in {name}, which is not beside it. Copy that file too.")


def _not_read(what: str) -> InputError:
    return InputError(
        f"it has {what.strip()}, which fxpod does not read. Export it as .vtu, or as XDMF that "
        "lists every node and cell."
    )


def _mixed(numbers: Ints) -> list[Block]:
    """Each cell is the code of its type, for points and lines a count, and then its nodes."""
    words, at, cells = numbers.tolist(), 0, []
    while at < len(words):
        if (kind := xdmf_idx_to_meshio_type.get(words[at])) is None:
            raise unsupported_cells({3: "polygon", 16: "polyhedron"}.get(words[at], str(words[at])))
        size = num_nodes_per_cell[kind]
        if kind in ("vertex", "line"):
            at += 1
            if words[at] != size:
                raise unsupported_cells(f"poly{kind} of {words[at]} nodes")
        cells.append((kind, words[at + 1 : at + 1 + size]))
        at += 1 + size
    return [block_of(kind, [c[1] for c in run]) for kind, run in groupby(cells, lambda c: c[0])]


def _add_meshtags(raw: RawMesh, parts: list[tuple[list[Block], dict[str, NDArray]]]) -> None:
    """Groups from elements listed apart: by tag, or as "array=tag" if a dimension has several."""
    dims = [blocks[0].dim for blocks, arrays in parts for _ in arrays]
    dims += [raw.blocks[0].dim] if raw.sets else []
    for blocks, arrays in parts:
        first, shared = raw.size, dims.count(blocks[0].dim) > 1
        raw.blocks += blocks
        for array, values in scalars(arrays, raw.size - first).items():
            whole = np.flatnonzero(values % 1 == 0)
            for tag, chosen in by_value(values[whole]):
                name, number = (f"{array}={tag}", None) if shared else (None, tag)
                raw.sets.append(ElementSet(name, number, first + whole[chosen]))
    for name, values in raw.element_fields.items():
        raw.element_fields[name] = np.append(values, np.full(raw.size - len(values), np.nan))
