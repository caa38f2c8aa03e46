"""Salome's MED files.

meshio reads only their fields. Its reader lacks several cells of second order, takes any
coordinates for Cartesian, and fails on a family that is in no group, as all are that Gmsh writes
for a model with no physical group.
"""

from collections import defaultdict
from pathlib import Path

import h5py
import numpy as np
from meshio.med._med import _read_data, med_to_meshio_type
from numpy.typing import NDArray

from fxpod.arrays import Ints
from fxpod.errors import InputError
from fxpod.inputs.meshfile.data import ElementSet, Lookup, RawMesh, unsupported_cells
from fxpod.inputs.meshfile.splitting import centres_in_order
from fxpod.inputs.meshfile.tagging import add_fields, add_tags
from fxpod.inputs.meshfile.through_meshio import block_of

med_to_meshio_type.update(
    SE4="line4", TR7="triangle7", QU9="quad9", P18="wedge18", H27="hexahedron27"
)
OTHER_CELLS = {"POG": "polygon", "PO2": "quadratic polygon", "POE": "polyhedron"}


def read(path: Path) -> RawMesh:
    """Read the mesh, its groups and its fields."""
    if not h5py.is_hdf5(path):
        raise InputError("it is not an HDF5 file, as every MED file is. Export it again.")
    with h5py.File(path, "r") as file:
        name, mesh = _only_mesh(file["ENS_MAA"])
        raw = RawMesh(_table(mesh["NOE/COO"]), [])
        for kind, cells in mesh["MAI"].items():
            if kind not in med_to_meshio_type:
                raise unsupported_cells(OTHER_CELLS.get(kind, kind))
            block = block_of(med_to_meshio_type[kind], _table(cells["NOD"]) - 1)
            raw.blocks.append(centres_in_order(raw.points, block))
        on_cells, on_points = _fields(file, list(mesh["MAI"]), raw)

        families = mesh.get("FAS") or file.get(f"FAS/{name}", {})
        if "FAM" in mesh["NOE"]:
            raw.node_sets = _groups(families.get("NOEUD", {}), mesh["NOE/FAM"][()])
        if any("FAM" in cells for cells in mesh["MAI"].values()):
            tags = np.concatenate(
                [
                    cells["FAM"][()] if "FAM" in cells else np.zeros(len(block.nodes), dtype=int)
                    for cells, block in zip(mesh["MAI"].values(), raw.blocks, strict=True)
                ]
            )
            named = _groups(families.get("ELEME", {}), tags)
            raw.sets = [ElementSet(title, None, elements) for title, elements in named.items()]
            on_cells |= {} if named else {"cell_tags": tags}
    add_fields(raw, on_cells, on_points)
    if not raw.sets:
        add_tags(raw, on_cells)
    return raw


def _only_mesh(meshes: h5py.Group) -> tuple[str, h5py.Group]:
    """The mesh's name, and the HDF5 group of its nodes (NOE) and its elements (MAI)."""
    if len(meshes) != 1:
        raise InputError(f"it holds {len(meshes)} meshes. Export one to a file of its own.")
    [(name, mesh)] = meshes.items()
    if mesh.attrs.get("TYP", 0):
        raise InputError("it holds a structured grid. Export an unstructured mesh.")
    if mesh.attrs.get("REP", 0):
        raise InputError("its coordinates are cylindrical or spherical. Export Cartesian ones.")
    steps = [mesh] if "NOE" in mesh else list(mesh.values())
    if len(steps) != 1:
        raise InputError(f"its mesh has {len(steps)} time steps. Export one of them.")
    if "MAI" not in steps[0]:
        raise InputError("it holds no cells. Generate the mesh before you save it.")
    return name, steps[0]


def _table(dataset: h5py.Dataset) -> NDArray:
    return dataset[()].reshape(dataset.attrs["NBR"], -1, order="F")


def _fields(
    file: h5py.File, kinds: list[str], raw: RawMesh
) -> tuple[dict[str, NDArray], dict[str, NDArray]]:
    """The arrays on the elements, with NaN in blocks that have none, and those on the nodes.

    Args:
        file: The open file.
        kinds: MED's name for the cells of each block.
        raw: The mesh.
    """
    on_points: dict[str, NDArray] = {}
    by_block: dict[str, list[NDArray | None]] = {}
    names = [med_to_meshio_type[kind] for kind in kinds]
    _read_data(file.get("CHA", {}), file.get("PROFILS"), names, on_points, by_block, {})
    on_cells = {}
    for name, parts in by_block.items():
        pairs = zip(parts, raw.blocks, strict=True)
        filled = [np.full(len(b.nodes), np.nan) if part is None else part for part, b in pairs]
        if all(part.size == len(part) for part in filled):
            on_cells[name] = np.concatenate(filled, axis=None)
    return on_cells, on_points


def _groups(families: h5py.Group, tags: Ints) -> dict[str, Ints]:
    """MED puts each element and node in one family, and each family in any number of groups."""
    members, lookup = defaultdict(list), Lookup(tags)
    for family in families.values():
        for letters in family["GRO/NOM"][()] if "GRO" in family else ():
            name = letters.tobytes().decode(errors="replace").strip(" \0")
            members[name].append(family.attrs["NUM"])
    return {name: lookup.every(members[name]) for name in sorted(members)}
