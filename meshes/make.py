"""Make the meshes in this folder with Gmsh: `python meshes/make.py`. Lengths are in metres."""

from collections.abc import Callable
from pathlib import Path

import gmsh

occ = gmsh.model.occ
FAR = 1.0


def within(dim: int, **ranges: tuple[float, float]) -> list[int]:
    """The entities of a dimension that lie within ranges of x, y and z."""
    low, high = zip(*(ranges.get(axis, (-FAR, FAR)) for axis in "xyz"), strict=True)
    box = [*(x - 1e-5 for x in low), *(x + 1e-5 for x in high)]
    return [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(*box, dim)]


def name(dim: int, **groups: list[int]) -> None:
    for label, tags in groups.items():
        gmsh.model.addPhysicalGroup(dim, tags, name=label)


def plate() -> None:
    """A steel plate of 0.3 by 0.2 with three holes and a rounded insert of another material."""
    holes = [(0.06, 0.145, 0.02), (0.15, 0.05, 0.016), (0.245, 0.05, 0.022)]
    disks = [(2, occ.addDisk(x, y, 0, r, r)) for x, y, r in holes]
    steel, _ = occ.cut([(2, occ.addRectangle(0, 0, 0, 0.3, 0.2))], disks)
    occ.fragment(steel, [(2, occ.addRectangle(0.17, 0.11, 0, 0.09, 0.06, roundedRadius=0.012))])
    occ.synchronize()
    rims = [t for x, y, r in holes for t in within(1, x=(x - r, x + r), y=(y - r, y + r))]
    name(1, left=within(1, x=(0, 0)), right=within(1, x=(0.3, 0.3)))
    name(1, bottom=within(1, y=(0, 0)), top=within(1, y=(0.2, 0.2)), holes=rims)
    insert = within(2, x=(0.17, 0.26))
    name(2, steel=[tag for tag in within(2) if tag not in insert], insert=insert)


def bracket() -> None:
    """A bearing block: a foot of 0.12 by 0.06 under a rounded boss, with a bore along y."""
    foot = occ.addBox(0, 0, 0, 0.12, 0.06, 0.03)
    boss = [occ.addBox(0.025, 0, 0, 0.07, 0.06, 0.06)]
    boss.append(occ.addCylinder(0.06, 0, 0.06, 0, 0.06, 0, 0.035))
    solid, _ = occ.fuse([(3, foot)], [(3, tag) for tag in boss])
    occ.cut(solid, [(3, occ.addCylinder(0.06, 0, 0.065, 0, 0.06, 0, 0.014))])
    occ.synchronize()
    faces = {
        "base": within(2, z=(0, 0)),
        "bore": within(2, x=(0.046, 0.074), z=(0.051, 0.079)),
        "front": within(2, y=(0, 0)),
        "back": within(2, y=(0.06, 0.06)),
    }
    named = {tag for tags in faces.values() for tag in tags}
    name(2, **faces, sides=[tag for tag in within(2) if tag not in named])
    name(3, body=within(3))


def write(model: Callable[[], None], size: float, path: Path) -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Verbosity", 2)
    model()
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(gmsh.model.getDimension())
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    write(plate, 0.0052, Path(__file__).with_name("plate.msh"))
    write(bracket, 0.0056, Path(__file__).with_name("bracket.msh"))
