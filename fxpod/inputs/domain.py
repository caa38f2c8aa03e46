"""The [domain] section to a distributed mesh, with its groups and its fields."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.box import box_mesh
from fxpod.inputs.capacity import Capacity
from fxpod.inputs.casefile.schema import DomainSection
from fxpod.inputs.facets import exterior_facets
from fxpod.inputs.meshfile.data import Group, Labels, Lookup, MeshData
from fxpod.inputs.rounding import declare_rounding
from fxpod.inputs.text import spans
from fxpod.parallel import extent, memory, together, total
from fxpod.stack import MPI, basix, dolfinx

SIDES = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"]


class Domain:
    """A mesh, with the groups and the fields that a case may name.

    Every method is collective. `key` is the case key that an error is to blame.

    Attributes:
        mesh: The distributed mesh, with no ghost cells.
        warnings: The same on every rank. `facets` may add to them.
        drawn: This rank's cells in each region that the case defines by a condition.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, labels: Labels, warnings: list[str]) -> None:
        self.mesh, self._labels, self.warnings = mesh, labels, warnings
        self.drawn: dict[str, Ints] = {}

    @property
    def regions(self) -> list[str]:
        """The name of each group of cells, or its tag as text."""
        own = [group.label for group in self._labels.groups if group.kind == "cells"]
        return [*own, *self.drawn]

    def draw(self, name: str, cells: Ints, key: str) -> None:
        """Add a region of this rank's cells. It may overlap others, but not take their names."""
        if found := self._find(name, "cells"):
            message = f"the mesh has its own region {_title(found[0])}. Choose another name."
            raise InputError(message, key)
        if not total(self.mesh.comm, len(cells)):
            raise InputError(
                f"this holds at the centre of no cell of the mesh, which spans "
                f"{spans(*self._extent.T)}. Check the units, widen it, or use a finer mesh.",
                key,
            )
        self.drawn[name] = cells

    def drawn_name(self, group: int | str) -> str | None:
        """The region in `drawn` that has this name, if need be in another case."""
        alike = (name for name in self.drawn if name.casefold() == str(group).casefold())
        return str(group) if str(group) in self.drawn else next(alike, None)

    def label(self, group: int | str, key: str) -> str:
        """The entry of `regions` for a group that is given by its name, in any case, or its tag."""
        self.cells(group, key)
        found = self._find(group, "cells")
        return found[0].label if found else self.drawn_name(group) or str(group)

    def cells(self, group: int | str, key: str) -> Ints:
        """This rank's cells in a group, given by its name or its tag, or "all"."""
        found = self._find(group, "cells")
        if not found and group == "all":
            return np.arange(len(self._cell_numbers), dtype=np.int32)
        if not found and (name := self.drawn_name(group)):
            return self.drawn[name]
        if not found:
            raise InputError(
                f'the mesh has no region "{group}". Its regions are: {self._list("cells")}.', key
            )
        members = np.concatenate([g.members for g in found])
        return self._cell_lookup.every(members).astype(np.int32)

    def facets(self, group: int | str, key: str) -> Ints:
        """This rank's boundary facets in a group: a name, a tag, "all", or xmin ... zmax."""
        if group == "all":
            return self._boundary
        found = self._find(group, "facets") or self._find(group, "nodes")
        if not found and group in SIDES[: 2 * self.mesh.geometry.dim]:
            return self._side(str(group), key)
        if not found:
            raise self._no_facet(f'the mesh has no boundary group "{group}"', key)
        members = np.concatenate([g.members for g in found])
        if not len(members):
            raise self._no_facet(
                f'the group "{group}" covers no facet of the boundary, and a condition cannot '
                "hold inside the mesh or at single points",
                key,
            )
        if others := sum(g.others for g in found):
            note = (
                f'{others:,} {found[0].kind} of the group "{group}" are not on a boundary facet. '
                f"The condition holds only on its {len(members):,} boundary facets."
            )
            if note not in self.warnings:
                self.warnings.append(note)
        facets, lookup = self._facet_lookup
        return np.unique(facets[lookup.every(members)])

    def facets_where(self, condition: Callable[[Floats], Bools], key: str) -> Ints:
        """This rank's boundary facets whose vertices, x of shape (3, m), all meet a condition."""
        return self._where(condition, "the condition holds at all vertices of no facet", key)

    def field(self, name: str, key: str) -> dolfinx.fem.Function:
        """A scalar field of the file: constant on each cell, or linear between the vertices."""
        mesh, labels = self.mesh, self._labels
        if name in labels.cell_fields:
            family, values = ("DG", 0), labels.cell_fields[name][self._cell_numbers, None]
        elif name in labels.point_fields:
            corners = mesh.geometry.dofmaps[0][:, : len(basix.geometry(mesh.basix_cell()))]
            nodes = mesh.geometry.input_global_indices[corners]
            family, values = ("Lagrange", 1), labels.point_fields[name][nodes]
        else:
            known = ", ".join([*labels.cell_fields, *labels.point_fields]) or "none"
            raise InputError(f'the mesh has no scalar field "{name}". It has: {known}.', key)
        if total(mesh.comm, np.count_nonzero(~np.isfinite(values))):
            raise InputError(f'the field "{name}" is not finite everywhere. Fill its gaps.', key)
        function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, family), name=name)
        function.x.array[function.function_space.dofmap.list] = values
        return function

    def describe(self) -> list[str]:
        """Lines that tell a user what the mesh holds."""
        topology, labels = self.mesh.topology, self._labels
        order = "second-order " * (self.mesh.geometry.cmaps[0].degree == 2)
        lines = [
            f"cells: {topology.index_map(topology.dim).size_global:,} "
            f"({order}{topology.cell_type.name}), "
            f"vertices: {topology.index_map(0).size_global:,}",
            "extent: "
            + ", ".join(
                f"{axis} {low:.9g}..{high:.9g}"
                for axis, (low, high) in zip("xyz", self._extent, strict=False)
            ),
        ]
        for group in labels.groups:
            size, others = f"{len(group.members):,}", f"{group.others:,} {group.kind}"
            if group.kind == "cells":
                lines.append(f"region {_title(group)}: {size} cells")
            elif group.kind in ("facets", "nodes"):
                rest = f", and {others} elsewhere" * bool(group.others)
                lines.append(f"boundary group {_title(group)}: {size} facets{rest}")
            else:
                lines.append(f"group {_title(group)}: {others}, which no key can use")
        for name, cells in self.drawn.items():
            lines.append(f"region {name}: {self.mesh.comm.allreduce(len(cells)):,} cells")
        lines += [f"cell field {name}" for name in labels.cell_fields]
        return lines + [f"point field {name}" for name in labels.point_fields]

    @cached_property
    def _cell_numbers(self) -> Ints:
        return np.asarray(self.mesh.topology.original_cell_index)

    @cached_property
    def _cell_lookup(self) -> Lookup:
        return Lookup(self._cell_numbers)

    @cached_property
    def _facet_lookup(self) -> tuple[Ints, Lookup]:
        """This rank's boundary facets, and the numbers that groups know them by."""
        topology, boundary = self.mesh.topology, self._boundary
        of_cells = topology.connectivity(topology.dim, topology.dim - 1).array
        sides = len(basix.topology(self.mesh.basix_cell())[-2])
        numbers = self._cell_numbers[:, None] * sides + np.arange(sides)
        outer = np.isin(of_cells, boundary)
        return of_cells[outer], Lookup(numbers.ravel()[outer])

    @cached_property
    def _index(self) -> dict[tuple[str, str, str], list[Group]]:
        """The groups by their kind, a way to ask for them, and the text asked for."""
        index: dict[tuple[str, str, str], list[Group]] = defaultdict(list)
        for group in self._labels.groups:
            if group.tag is not None:
                index[group.kind, "tag", str(group.tag)].append(group)
            if group.name is not None:
                index[group.kind, "name", group.name].append(group)
            index[group.kind, "any case", group.label.casefold()].append(group)
        return index

    @cached_property
    def _boundary(self) -> Ints:
        topology = self.mesh.topology
        topology.create_connectivity(topology.dim, topology.dim - 1)
        return exterior_facets(self.mesh)

    @cached_property
    def _extent(self) -> Floats:
        """The lowest and the highest coordinate on each axis."""
        return np.column_stack(extent(self.mesh))

    def _side(self, side: str, key: str) -> Ints:
        axis, end = divmod(SIDES.index(side), 2)
        ends = self._extent[axis]
        tolerance = 1e-8 * np.ptp(ends) + 4 * np.spacing(np.abs(ends).max())
        return self._where(
            lambda x: np.abs(x[axis] - ends[end]) <= tolerance,
            f"no facet lies flat on {side}, where {side[0]} = {ends[end]:.9g}",
            key,
        )

    def _where(self, condition: Callable[[Floats], Bools], fault: str, key: str) -> Ints:
        mesh, boundary = self.mesh, self._boundary
        dim = mesh.topology.dim - 1
        corners = len(basix.topology(mesh.basix_cell())[dim][0])
        nodes = dolfinx.mesh.entities_to_geometry(mesh, dim, boundary)[:, :corners]
        with together(mesh.comm):
            met = np.broadcast_to(condition(mesh.geometry.x[nodes.ravel()].T), nodes.size)
        chosen = boundary[met.reshape(nodes.shape).all(axis=1)]
        if not total(mesh.comm, len(chosen)):
            raise self._no_facet(fault, key)
        return chosen

    def _find(self, wanted: int | str, kind: str) -> list[Group]:
        """The groups of a kind with this name; or else this tag, or this name in another case."""
        text = str(wanted)
        tagged, named = (self._index.get((kind, way, text), []) for way in ("tag", "name"))
        alike = self._index.get((kind, "any case", text.casefold()), [])
        return (tagged if isinstance(wanted, int) else []) or named or tagged or alike

    def _list(self, *kinds: str) -> str:
        usable = [g for g in self._labels.groups if g.kind in kinds and len(g.members)]
        return (
            ", ".join([*map(_title, usable), *(self.drawn if "cells" in kinds else ())]) or "none"
        )

    def _no_facet(self, fault: str, key: str) -> InputError:
        sides = ", ".join(SIDES[: 2 * self.mesh.geometry.dim])
        otherwise = "or a wider formula in where"
        if key == "source.on":
            otherwise = "and narrow it if you wish by source.region or source.where"
        return InputError(
            f"{fault}. The boundary groups are: {self._list('facets', 'nodes')}. "
            f"Use one of them, one of all, {sides}, {otherwise}.",
            key,
        )


def _title(group: Group) -> str:
    return (
        f"{group.name} (tag {group.tag})" if group.name and group.tag is not None else group.label
    )


def build_domain(
    section: DomainSection, comm: MPI.Comm, tensor_cells: bool = False, degree: int = 1
) -> Domain:
    """Make the mesh that a case's [domain] describes. Collective; rank 0 reads the files.

    Args:
        section: The section of a checked case, with absolute paths.
        comm: The ranks to distribute the mesh over.
        tensor_cells: Whether a box or blocks have quadrilaterals or hexahedra, not simplices.
        degree: That of the elements to come, for which there must be memory.
    """
    capacity = Capacity(memory(comm), degree)
    if section.box is not None:
        assert section.cells is not None
        mesh = box_mesh(section.box, section.cells, comm, tensor_cells, capacity)
        return Domain(mesh, Labels(), [])
    with together(comm):
        data = _read(section, tensor_cells, capacity) if comm.rank == 0 else None
    empty = data and (data.points[:0], data.cells.nodes[:0], data.cells.shape, data.degree)
    points, cells, shape, order = comm.bcast(empty)
    labels, warnings, rounded = comm.bcast(data and (data.labels, data.warnings, data.rounding))
    if data:
        points, cells = data.points, data.cells.nodes
    element = basix.ufl.element("Lagrange", shape, order, shape=(points.shape[1],))
    mesh = dolfinx.mesh.create_mesh(comm, cells, element, points)
    declare_rounding(mesh, rounded)
    return Domain(mesh, labels, warnings)


def _read(section: DomainSection, tensor_cells: bool, capacity: Capacity) -> MeshData:
    """The mesh of blocks, an outline or a file. The imports are late so a box need not wait."""
    if section.blocks is not None:
        from fxpod.inputs.layered.grading import mesh_blocks

        return mesh_blocks(section, tensor_cells, capacity)

    from fxpod.inputs.meshfile.build import build
    from fxpod.inputs.meshfile.dispatch import read_raw
    from fxpod.inputs.polygon import mesh_outline

    if section.polygon is not None:
        return build(mesh_outline(section, capacity))
    assert section.mesh is not None
    name = section.mesh.name
    try:
        data = build(read_raw(section.mesh))
    except InputError as error:
        raise InputError(f"{name}: {error}", "domain.mesh") from None
    cells, vertices = data.cells, len(np.unique(data.cells.corners))
    capacity.check(len(cells.nodes), vertices, cells.dim, "domain.mesh", "Use a coarser mesh.")
    return replace(data, warnings=[f"{name}: {note}" for note in data.warnings])
