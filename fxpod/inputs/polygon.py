"""An outline in a table to a mesh of triangles, through Gmsh."""

import numpy as np

from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.capacity import Capacity
from fxpod.inputs.casefile.schema import Column, DomainSection
from fxpod.inputs.meshfile.data import Block, RawMesh
from fxpod.inputs.tables.table import read_table
from fxpod.inputs.text import place

USUAL_CELLS = 5000
TRIANGLE_AREA = 3**0.5 / 4


def mesh_outline(section: DomainSection, capacity: Capacity) -> RawMesh:
    """Mesh the inside of the polygon in a table. Every corner becomes a vertex."""
    path, size = section.polygon, section.size
    assert path is not None and size is not None
    table = read_table(path, section, section="domain")
    default: list[Column] = [1, 2] if table.width == 2 and not table.names else ["x", "y"]
    columns = section.coordinates or default
    if len(columns) != 2:
        message = f"an outline has two coordinates, not {len(columns)}. Name two columns."
        raise InputError(message, "domain.coordinates")
    rows = table.select(columns, key="domain.coordinates")
    try:
        corners = _simple_polygon(rows.values, np.asarray(rows.lines), path.name)
    except InputError as error:  # A no-data code or a second table is then the likely cause.
        raise InputError(" ".join([str(error), *rows.warnings]), error.key) from None

    x, y = (corners - corners[0]).T
    area = abs(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
    perimeter = np.hypot(x - np.roll(x, 1), y - np.roll(y, 1)).sum()
    count = (float(area) / TRIANGLE_AREA / size + float(perimeter)) / size
    suitable = (area / USUAL_CELLS / TRIANGLE_AREA) ** 0.5
    remedy = f"A size of {suitable:.2g} gives about {USUAL_CELLS:,} cells."
    capacity.check(count, count / 2, 2, "domain.size", remedy)
    # Gmsh's tolerances suit coordinates of about 1. A power of two scales them with no round-off.
    origin, scale = corners.min(axis=0), 2 ** np.ceil(np.log2(np.ptp(corners, axis=0).max()))
    points, triangles = _triangulate((corners - origin) / scale, min(size / scale, 1))
    blocks = [Block("triangle", triangles)]
    return RawMesh(origin + scale * points, blocks, warnings=list(rows.warnings))


def _simple_polygon(corners: Floats, lines: Ints, name: str) -> Floats:
    """The corners without repeats, such as the closing point. The sides must not meet."""
    steps = np.linalg.norm(corners - np.roll(corners, -1, axis=0), axis=1)
    distinct = steps > 1e-9 * steps.sum()
    corners, lines = corners[distinct], lines[distinct]
    if len(corners) < 3:
        raise InputError(
            f"{name}: the outline has {len(corners)} distinct points, and needs at least 3.",
            "domain.polygon",
        )
    if crossing := _crossing(corners):
        i, j = sorted(crossing)
        raise InputError(
            f"{name}, lines {lines[i]} and {lines[j]}: the outline's sides that start at "
            f"{place(corners[i])} and {place(corners[j])} cross or touch. List the corners of one "
            "ring, in their order along it.",
            "domain.polygon",
        )
    return corners


def _crossing(corners: Floats) -> tuple[int, int] | None:
    """Two sides that meet other than at a shared corner, if there are any."""
    n = len(corners)
    start = (corners - corners[0]) @ [1, 1j]
    end = np.roll(start, -1)
    turns = np.roll(end - start, -1) / (end - start)
    if len(back := np.flatnonzero(np.abs(np.angle(turns)) > np.pi - 1e-9)):
        return int(back[0]), int(back[0] + 1) % n

    def straddles(i: Ints, j: Ints) -> Bools:
        along = np.conj(end[i] - start[i])
        return (along * (start[j] - start[i])).imag * (along * (end[j] - start[i])).imag <= 0

    # Sweep along x: only sides whose ranges overlap can meet.
    left, right = np.sort([start.real, end.real], axis=0)
    bottom, top = np.sort([start.imag, end.imag], axis=0)
    order = np.argsort(left)
    reach = np.searchsorted(left[order], right[order], side="right") - np.arange(n)
    active = np.arange(n)
    for offset in range(1, reach.max()):
        active = active[reach[active] > offset]
        i, j = order[active], order[active + offset]
        meet = straddles(i, j) & straddles(j, i) & (bottom[i] <= top[j]) & (bottom[j] <= top[i])
        meet &= ((i - j) % n != 1) & ((j - i) % n != 1)
        if meet.any():
            return int(i[meet][0]), int(j[meet][0])
    return None


def _triangulate(corners: Floats, size: float) -> tuple[Floats, Ints]:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"meshing an outline needs Gmsh, which did not load ({error}). Run `pip install gmsh`; "
            "on Debian or Ubuntu it also needs `apt install libglu1-mesa libgl1 libgomp1 "
            "libxcursor1 libxft2 libxinerama1`. Or give a mesh file.",
            "domain.polygon",
        ) from None

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        geo, field = gmsh.model.geo, gmsh.model.mesh.field
        ends = [geo.addPoint(x, y, 0) for x, y in corners]
        sides = [geo.addLine(a, b) for a, b in zip(ends, [*ends[1:], ends[0]], strict=True)]
        geo.addPlaneSurface([geo.addCurveLoop(sides)])
        geo.synchronize()
        # Sides shorter than `size` get small cells, which grow to `size` within a few layers.
        grading = field.add("Extend")
        field.setNumbers(grading, "CurvesList", sides)
        field.setNumber(grading, "SizeMax", size)
        field.setNumber(grading, "DistMax", 2 * size)
        field.setAsBackgroundMesh(grading)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.model.mesh.generate(2)
        tags, x, _ = gmsh.model.mesh.getNodes()
        _, nodes = gmsh.model.mesh.getElementsByType(2)
    except Exception as error:  # Gmsh raises nothing more specific.
        raise InputError(
            f"Gmsh could not mesh the outline ({error}). Remove corners that nearly touch a side.",
            "domain.polygon",
        ) from None
    finally:
        gmsh.finalize()
    order = np.argsort(tags)
    return x.reshape(-1, 3)[order, :2], np.searchsorted(tags[order], nodes).reshape(-1, 3)
