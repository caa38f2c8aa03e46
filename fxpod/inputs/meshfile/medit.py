"""Medit's files. Text is read here, since meshio knows no cell of second order."""

import re
from pathlib import Path

import meshio
import numpy as np
from meshio.gmsh.common import _gmsh_to_meshio_order

from fxpod.arrays import Floats
from fxpod.inputs.meshfile.data import (
    SHAPES,
    Block,
    RawMesh,
    damaged,
    parsed,
    passed_over,
    unsupported_cells,
)
from fxpod.inputs.meshfile.splitting import SECOND_ORDER
from fxpod.inputs.meshfile.tagging import add_fields, add_tags
from fxpod.inputs.meshfile.through_meshio import cell_arrays, converted, run_reader

CELLS = {
    "Edges": "interval",
    "Triangles": "triangle",
    "Quadrilaterals": "quadrilateral",
    "Tetrahedra": "tetrahedron",
    "Pyramids": "pyramid",
    "Prisms": "prism",
    "Pentahedra": "prism",
    "Hexahedra": "hexahedron",
    "Hexaedra": "hexahedron",
}
CELL_KEYWORD = rf"({'|'.join(CELLS)})([PQ]\d)?"
HARMLESS = (
    r"MeshVersionFormatted|Dimension|Vertices|End|Identifier|Geometry|Corners|Ridges|Required\w+"
    r"|Normal\w+|Tangent\w+|SubDomainFrom\w+|\w+OnGeometric\w+|BoundingBox|AngleOfCornerBound"
    r"|SolAt\w+|Parallel\w+|Time|Iterations|\w+Ordering"
)
NO_END = "it does not finish with End, so it may be cut short. Check that no part is missing."


def read(path: Path) -> RawMesh:
    """Read the mesh, with the references as tags."""
    if path.suffix.lower() == ".meshb":
        return _read_binary(path)
    text = re.sub(r'#.*|"[^"\n]*"', "", path.read_text("utf-8-sig", errors="replace"))
    text = re.sub(r"(?m)^\s*(Identifier|Geometry)\s*\n.*", "", text)  # Each has a line of text.
    _, *parts = re.split(r"(?<!\S)([A-Z][A-Za-z]\w+)(?!\S)", text)
    keywords = parts[::2]
    sections = list(zip(keywords, parts[1::2], strict=True))
    for keyword in ("Dimension", "Vertices"):
        if (count := keywords.count(keyword)) != 1:
            raise damaged(f"it has the keyword {keyword} {count} times, and Medit's format once")
    dim = int(parsed(dict(sections)["Dimension"], "Dimension")[0])
    vertices = _table("Vertices", dict(sections)["Vertices"], [dim + 1])
    raw, references = RawMesh(vertices[:, :dim], []), [np.zeros(0)]
    for keyword, body in sections:
        if keyword.startswith(("Polygons", "Polyhedra")):
            raise unsupported_cells(keyword)
        if cell := re.fullmatch(CELL_KEYWORD, keyword):
            shape = CELLS[cell[1]]
            # Gmsh writes quadrilaterals and hexahedra of second order under the plain keywords.
            sizes = [SHAPES[shape][1], *SECOND_ORDER.get(shape, ())]
            table = _table(keyword, body, None if cell[2] else [size + 1 for size in sizes])
            block = Block(shape, table[:, :-1].astype(np.int64) - 1)
            if keyword == "HexahedraQ2" or f"{keyword}Ordering" in keywords:
                raw.warnings.append(f"only the corners of its {keyword} are used.")
                block = Block(shape, block.corners)
            elif shape == "hexahedron":
                kind = f"hexahedron{block.nodes.shape[1]}"
                block = Block(shape, _gmsh_to_meshio_order(kind, block.nodes))
            raw.blocks.append(block)
            references.append(table[:, -1])
    tags = {"medit:ref": np.concatenate(references)}
    add_fields(raw, tags, {"medit:ref": vertices[:, dim]})
    add_tags(raw, tags)
    known = f"{HARMLESS}|{CELL_KEYWORD}"
    raw.warnings += passed_over(word for word in keywords if not re.fullmatch(known, word))
    raw.warnings += [NO_END] * ("End" not in keywords)
    return raw


def _table(keyword: str, body: str, widths: list[int] | None) -> Floats:
    """The rows under a keyword, which must be as many as it announces and of an allowed width."""
    numbers = parsed(body, keyword)
    if not len(numbers):
        raise damaged(f"nothing follows {keyword}")
    if not (count := int(numbers[0])) and len(numbers) == 1:
        return np.zeros((0, widths[0] if widths else 28))
    width, rest = divmod(len(numbers) - 1, max(count, 1))
    if rest or not count or (widths and width not in widths):
        raise damaged(f"{keyword} announces {count:,} rows, which its numbers do not fill")
    return numbers[1:].reshape(count, width)


def _read_binary(path: Path) -> RawMesh:
    mesh, remarks = run_reader(meshio.medit.read, path)
    skipped = re.findall(r"know Gmf(\w+)", remarks)
    for keyword in skipped:
        if re.fullmatch(f"{CELL_KEYWORD}|Poly.*", keyword):
            raise unsupported_cells(keyword)
    raw = converted(mesh)
    add_tags(raw, cell_arrays(mesh))
    raw.warnings += passed_over(word for word in skipped if not re.fullmatch(HARMLESS, word))
    raw.warnings += [NO_END] * ("End-of-file" in remarks)
    return raw
