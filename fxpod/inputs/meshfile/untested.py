"""The other formats that meshio reads. It passes over what it does not know, hence a warning."""

import re
from pathlib import Path

import meshio
import numpy as np

from fxpod.errors import InputError
from fxpod.inputs.meshfile.data import ElementSet, RawMesh
from fxpod.inputs.meshfile.tagging import add_tags
from fxpod.inputs.meshfile.through_meshio import cell_arrays, converted, run_reader

# What starts a zone, in the formats of which meshio is known to read one zone only.
ZONES = {".dat": rb"(?im)^\s*ZONE\b", ".tec": rb"(?im)^\s*ZONE\b", ".su2": rb"(?m)^\s*NELEM\s*="}
ADVICE = "Export it as .msh, .vtu or .inp."


def read(path: Path) -> RawMesh:
    """Read a file in a format that is not tested."""
    start = ZONES.get(path.suffix.lower())
    if start and (zones := len(re.findall(start, path.read_bytes()))) > 1:
        raise InputError(f"it has {zones} zones, and only one can be read in this format. {ADVICE}")
    mesh, remarks = run_reader(meshio.read, path)
    if "cannot handle" in remarks:
        raise InputError(f"it has kinds of cell that cannot be read in this format. {ADVICE}")
    raw = converted(mesh)
    add_tags(raw, cell_arrays(mesh), mesh.field_data)
    numbered = raw.numbered()
    for name, parts in mesh.cell_sets.items():
        pairs = zip(numbered, parts, strict=True)
        elements = [numbers[np.asarray(p, dtype=int)] for (_, numbers), p in pairs if p is not None]
        if elements:
            raw.sets.append(ElementSet(name, None, np.concatenate(elements)))
    raw.node_sets = {name: np.asarray(nodes, dtype=int) for name, nodes in mesh.point_sets.items()}
    raw.warnings.append(
        "its format is not among those that are tested, and parts of it may have been passed "
        "over. Compare the cells and the extent that fxpod check lists with the mesher's."
    )
    return raw
