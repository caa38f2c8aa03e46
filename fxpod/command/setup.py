"""A case's sections as a mesh, a model and readings. Everything here is collective."""

import warnings
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.command.vocabulary import in_case_terms
from fxpod.errors import InputError
from fxpod.fem.coefficients import FINITE, NOT_NEGATIVE, POSITIVE, Piecewise, owned_cells
from fxpod.inputs.casefile.case import CaseFile, read_case
from fxpod.inputs.casefile.raster_keys import names_raster
from fxpod.inputs.casefile.schema import Case, EllipticSection, Group, SourceSection
from fxpod.inputs.domain import Domain, build_domain
from fxpod.inputs.formula import Formula
from fxpod.inputs.pixels.either import read_data
from fxpod.inputs.rounding import rounding
from fxpod.inputs.tables.columns import listing
from fxpod.inputs.tables.places import read_point_sources
from fxpod.inputs.tables.readings import Readings
from fxpod.models.base import Model
from fxpod.models.boundary import Dirichlet, Neumann, Robin
from fxpod.parallel import extent, on_root, together, total
from fxpod.stack import MPI, dolfinx

_MOST_TOTALS = 50  # More groups in a mesh file are a field in disguise, and get no totals.
_MOST_BLOCK_TOTALS = 200  # Each was named on purpose, but each takes a vector of the mesh's size.


def load_case(comm: MPI.Comm, path: Path, overrides: Sequence[str]) -> CaseFile:
    with together(comm):
        file = read_case(path, overrides)
    return file


def load_domain(comm: MPI.Comm, case: Case) -> Domain:
    # On quadrilaterals and hexahedra the lumped mass is the trapezoid rule.
    tensor_cells, degree = (False, case.elliptic.degree) if case.elliptic else (True, 1)
    domain = build_domain(case.domain, comm, tensor_cells, degree)
    for name, text in (case.domain.regions or {}).items():
        cells = _meeting(text, domain, owned_cells(domain.mesh))
        domain.draw(name, cells, f"domain.regions.{name}")
    return domain


def matrix_by_reading(case: Case) -> bool:
    """Whether the kernel is a matrix whose rows, and not coordinates, say where the sensors are."""
    kernel = case.fredholm
    return kernel is not None and kernel.matrix is not None and kernel.evaluate == "sensors"


def load_readings(case: Case, domain: Domain) -> Readings:
    dimension = 0 if matrix_by_reading(case) else domain.mesh.geometry.dim
    anywhere = case.fredholm is not None and case.fredholm.evaluate == "sensors"
    return on_root(domain.mesh.comm, lambda: read_data(case.data, dimension, anywhere))


def field(value: Any, domain: Domain, key: str) -> Any:
    """A value of the case as a coefficient: formulas become functions, and regions cells."""
    match value:
        case str():
            formula = Formula(value)
            if not formula.used:
                return float(formula())
            return lambda x: formula(x=x[0], y=x[1], z=x[2])
        case list():
            return [field(entry, domain, key) for entry in value]
        case {"field": str() as name, **others} if not others:
            return domain.field(name, key)
        case dict() if names_raster(value):
            return _raster(value, domain, key)
        case dict():
            return _by_region(value, domain, key)
    return value


def _raster(value: dict[str, Any], domain: Domain, key: str) -> dolfinx.fem.Function:
    from fxpod.fem.draping import draped
    from fxpod.inputs.rasters.reading import read_raster

    mesh, path, band = domain.mesh, Path(value["raster"]), int(value.get("band", 0)) or None
    low, high = (np.r_[end, 0][:2] for end in extent(mesh))
    rule = {"elliptic.a": POSITIVE, "elliptic.c": NOT_NEGATIVE}.get(key, FINITE)
    try:
        raster = on_root(mesh.comm, lambda: read_raster(path, band, low, high))
        function, notes = draped(raster, mesh, rule)
    except InputError as error:
        raise InputError(str(error), key) from None
    domain.warnings += notes
    return function


def _by_region(values: dict[str, Any], domain: Domain, key: str) -> Piecewise:
    cells = _layered({name: domain.cells(name, f"{key}.{name}") for name in values}, domain, key)
    comm, size = domain.mesh.comm, len(owned_cells(domain.mesh))
    counts = np.bincount(np.concatenate(list(cells.values())), minlength=size)
    if twice := comm.allreduce(np.sum(counts > 1)):
        raise InputError(
            f"{twice} cells lie in more than one of the regions {listing([*values], 30)}, so their "
            "value is ambiguous. Name regions that do not overlap, or use a formula.",
            key,
        )
    if key not in ("source.background", "simulate.source") and (
        bare := comm.allreduce(np.sum(counts == 0))
    ):
        raise InputError(
            f"{bare} cells lie in none of the regions {listing([*values], 30)}. Give a value for "
            f'every region, or for the rest under "all": {_others(values, domain)}.',
            key,
        )
    return Piecewise([(cells[name], field(value, domain, key)) for name, value in values.items()])


def _layered(cells: dict[str, Ints], domain: Domain, key: str) -> dict[str, Ints]:
    """Settle the overlaps whose meaning is plain.

    A region of `domain.regions` takes its cells from the mesh's own, and any takes them from "all".
    """
    comm, none = domain.mesh.comm, np.zeros(0, dtype=np.int32)
    drawn = [name for name in cells if domain.drawn_name(name)]
    own, left = [name for name in cells if name != "all" and name not in drawn], dict(cells)
    taken = np.concatenate([none, *(cells[name] for name in drawn)])
    for name in own if drawn else ():
        left[name] = np.setdiff1d(cells[name], taken)
        if comm.allreduce(len(cells[name])) and not comm.allreduce(len(left[name])):
            raise InputError(
                f"the region {name} lies wholly within {listing(drawn)} of domain.regions, which "
                "would override it. Narrow the condition, or leave out one of them.",
                key,
            )
    if "all" in cells:
        left["all"] = np.setdiff1d(
            cells["all"], np.concatenate([taken, *map(cells.__getitem__, own)])
        )
    return left


def totalled_regions(case: Case, domain: Domain, model: Model) -> dict[str, Ints]:
    """The regions that get a total. With `kind` = "regions" they are the unknowns."""
    comm, source, names = domain.mesh.comm, case.source, domain.regions
    most = _MOST_BLOCK_TOTALS if case.domain.blocks else _MOST_TOTALS
    if source.kind != "regions" and len(names) - len(domain.drawn) > most:
        names = list(domain.drawn)
    regions = {name: domain.cells(name, "domain.mesh") for name in names if name != "all"}
    regions = {name: cells for name, cells in regions.items() if comm.allreduce(len(cells))}
    if source.kind != "regions":
        return regions
    wanted = "all" if source.region is None else source.region
    if "all" not in (listed := wanted if isinstance(wanted, list) else [wanted]):
        chosen = {domain.label(group, "source.region") for group in listed}
        regions = {name: cells for name, cells in regions.items() if name in chosen}
    regions, sources = _layered(regions, domain, "domain.regions"), model.sources
    if source.where is None and source.on is None:
        return regions
    # A region that the source cannot reach, such as a chip's heat sink, is no unknown.
    least = 1e-14 * sources.support_measure
    reached = {n: c for n, c in regions.items() if total(comm, sources.weights_on(c).sum()) > least}
    return reached or regions


def _others(named: Collection[str], domain: Domain) -> str:
    """The mesh's regions, those that are not named first, since the list may be cut short."""
    return f"the mesh has {listing(sorted(domain.regions, key=named.__contains__), 30)}"


def _condition(text: str, domain: Domain) -> Callable[[Floats], Any]:
    """A condition on points, in which equality allows for the coordinates' round-off."""
    low, high = extent(domain.mesh)
    slack = 1e-9 * (high - low).min() + 4 * np.spacing(np.abs([low, high]).max())
    slack += rounding(domain.mesh)
    formula = Formula(text)
    return lambda x: np.broadcast_to(formula(x=x[0], y=x[1], z=x[2], slack=slack) != 0, x.shape[1])


def _meeting(text: str, domain: Domain, cells: Ints) -> Ints:
    """Those of these cells whose centres meet a condition."""
    centres = dolfinx.mesh.compute_midpoints(domain.mesh, domain.mesh.topology.dim, cells)
    return cells[_condition(text, domain)(centres.T)]


def _union(groups: Group | list[Group], find: Callable[[Group, str], Ints], key: str) -> Ints:
    groups = groups if isinstance(groups, list) else [groups]
    return np.unique(np.concatenate([find(group, key) for group in groups])).astype(np.int32)


def source_cells(section: SourceSection, domain: Domain) -> Ints | None:
    """This rank's cells to which the source is confined, or None if it is not."""
    if section.region is None and section.where is None:
        return None
    mesh, cells = domain.mesh, owned_cells(domain.mesh)
    if section.region is not None:
        cells = _union(section.region, domain.cells, "source.region")
    if section.where is not None:
        cells = _meeting(section.where, domain, cells)
        if not mesh.comm.allreduce(len(cells)):
            raise InputError(
                "this holds at the centre of no cell"
                + " of source.region" * (section.region is not None)
                + ". Widen it, or use a finer mesh.",
                "source.where",
            )
    return cells


def _conditions(section: EllipticSection, domain: Domain) -> list[Any]:
    """The boundary conditions. Where two claim a facet, the later one has it."""
    comm, taken, conditions = domain.mesh.comm, np.zeros(0, dtype=np.int32), []
    for number, boundary in reversed(list(enumerate(section.boundary))):
        key = f"elliptic.boundary.{number}"
        if boundary.on is not None:
            facets = _union(boundary.on, domain.facets, f"{key}.on")
        else:
            facets = domain.facets_where(_condition(boundary.where or "", domain), f"{key}.where")
        shared, facets = len(facets), np.setdiff1d(facets, taken).astype(np.int32)
        if not comm.allreduce(len(facets)):
            raise InputError(
                "later conditions cover all the facets of this one, so it would have no effect. "
                "Put the general condition first and its exceptions after it, or remove it.",
                key,
            )
        if boundary.on != "all" and (shared := comm.allreduce(shared - len(facets))):
            domain.warnings.append(
                f"boundary condition {number + 1} shares {shared} facets with later ones, which "
                "hold there."
            )
        taken = np.union1d(taken, facets)
        condition: Any
        if boundary.robin is not None:
            h, ambient = field([boundary.robin.h, boundary.robin.ambient], domain, key)
            condition = Robin(facets, h, ambient)
        elif boundary.neumann is not None:
            condition = Neumann(facets, field(boundary.neumann, domain, key))
        else:
            condition = Dirichlet(facets, field(boundary.dirichlet, domain, key))
        conditions.append(condition)
    return conditions[::-1]


def _rows_in_use(matrix: Floats, readings: Readings, table: Path) -> Floats:
    """The matrix without the rows of the readings that were left out."""
    count, used = len(readings.all_lines), len(readings.lines)
    if len(matrix) != count:
        raise InputError(
            f"the matrix has {len(matrix):,} rows, and {table.name} has {count:,}"
            + f", counting the {count - used:,} that cannot be used" * (used < count)
            + ". Give the matrix a row for each of the file's readings, in the same order.",
            "fredholm.matrix",
        )
    return matrix[readings.in_use()] if used < count else matrix


def _known(path: Path | None, domain: Domain) -> Floats | None:
    if path is None:
        return None
    rows = on_root(domain.mesh.comm, lambda: read_point_sources(path, domain.mesh.geometry.dim))
    domain.warnings += rows.warnings
    return rows.values


def build_model(
    case: Case, domain: Domain, readings: Readings | None = None, **changes: Any
) -> Model:
    """Assemble the case's model, and add what it warns of to the domain's warnings.

    Args:
        case: The case.
        domain: Its mesh.
        readings: Those in use, for a model that has a row for each.
        **changes: Arguments of the model, in place of those from [source].
    """
    source = case.source
    common = {
        "background": field(source.background, domain, "source.background"),
        "region": source_cells(source, domain),
        "known": _known(source.known, domain),
        "kind": source.kind,
        "count": source.count,
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        model = _model(case, domain, readings, common | changes)
    said = [in_case_terms(str(w.message)) for w in caught if w.category is UserWarning]
    domain.warnings[:] = dict.fromkeys([*domain.warnings, *said])
    return model


def _model(case: Case, domain: Domain, readings: Readings | None, common: dict[str, Any]) -> Model:
    """The model with these further arguments. Only its own code is imported."""
    if (elliptic := case.elliptic) is not None:
        from fxpod.models.elliptic import Elliptic

        a, c = field(elliptic.a, domain, "elliptic.a"), field(elliptic.c, domain, "elliptic.c")
        bcs = _conditions(elliptic, domain) or None
        on = case.source.on
        return Elliptic(
            domain.mesh,
            a,
            c,
            bcs,
            degree=elliptic.degree,
            velocity=field(elliptic.velocity, domain, "elliptic.velocity"),
            ambient=field(elliptic.ambient, domain, "elliptic.ambient"),
            on=None if on is None else _union(on, domain.facets, "source.on"),
            **common,
        )

    from fxpod.inputs.tables.table import read_matrix
    from fxpod.models.fredholm.model import Fredholm

    assert case.fredholm is not None
    kernel: Any = case.fredholm.kernel
    with together(domain.mesh.comm):
        if case.fredholm.matrix is not None:
            kernel = read_matrix(case.fredholm.matrix)
        if readings is not None and matrix_by_reading(case):
            kernel = _rows_in_use(kernel, readings, case.data.file)
    return Fredholm(domain.mesh, kernel, evaluate=case.fredholm.evaluate, **common)
