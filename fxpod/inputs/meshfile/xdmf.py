"""XDMF as DOLFINx writes it: a grid for the mesh, and one for each set of tags and each function.

meshio reads a lone grid only, so it is handed one at a time.
"""

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, parse

import meshio
from meshio.xdmf.common import xdmf_to_meshio_type
from meshio.xdmf.main import XdmfReader

from fxpod.errors import InputError

_SPELLINGS = {name.lower(): name for name in xdmf_to_meshio_type}


def read(path: Path) -> tuple[meshio.Mesh, list[meshio.Mesh]]:
    """The mesh with its functions, and each set of tags as a mesh on the same points."""
    root = parse(path).getroot()
    if not root.get("Version", "").startswith("3"):
        return meshio.read(path), []
    for item in root.iter("DataItem"):  # DOLFINx states none, and single is the default.
        if item.get("Format") == "XML":
            item.attrib.setdefault("Precision", "8")
    for topology in root.iter("Topology"):
        if name := _SPELLINGS.get(topology.get("TopologyType", "").lower()):
            topology.set("TopologyType", name)

    grids = [grid for grid in root.iter("Grid") if grid.find("Grid") is None]
    meshes = [grid for grid in grids if grid.find("Geometry/DataItem") is not None]
    if len(meshes) != 1:
        raise InputError(
            f"it holds {len(meshes)} meshes. Write one, with its tags, to a file of its own."
        )
    [main] = meshes
    others = [grid for grid in grids if grid is not main]
    tagged = [grid for grid in others if grid.find("Topology") is not None]
    functions = [(g, a) for g in others if g not in tagged for a in g.findall("Attribute")]
    names = [attribute.get("Name") for _, attribute in functions]
    for name, (grid, attribute) in zip(names, functions, strict=True):
        if names.count(name) > 1 and (time := grid.find("Time")) is not None:
            attribute.set("Name", f"{name}@{time.get('Value')}")
        main.append(attribute)

    def alone(grid: Element) -> meshio.Mesh:
        document = Element("Xdmf")
        single = SubElement(SubElement(document, "Domain"), "Grid")
        single.extend(main.findall("Geometry"))
        single.extend(part for part in grid if part.tag in ("Topology", "Attribute", "Information"))
        return XdmfReader(path).read_xdmf3(document)

    return alone(main), [alone(grid) for grid in tagged]
