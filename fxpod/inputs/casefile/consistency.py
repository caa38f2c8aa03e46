"""The rules of a case that no single key's type can state."""

import math
from collections.abc import Iterator
from typing import Any

from fxpod import limits
from fxpod.errors import InputError
from fxpod.inputs.casefile.raster_keys import check_not_bare, check_raster, names_raster
from fxpod.inputs.casefile.schema import Case, DomainSection, EllipticSection, Section, TableFormat
from fxpod.inputs.formula import KERNEL_VARIABLES, TERM_VARIABLES, Formula
from fxpod.inputs.pixels.grid_rules import check_grid, idle_keys


def check(case: Case) -> None:
    """Raise an InputError, with its key, for the first rule that a case breaks."""
    _check_domain(case.domain)
    if case.elliptic and case.fredholm:
        raise InputError("a case has one model. Remove [elliptic] or [fredholm].", "fredholm")
    if case.elliptic:
        _check_elliptic(case.elliptic)
    elif case.fredholm:
        _one_of(case.fredholm, "fredholm", "kernel", "matrix")
        if case.fredholm.kernel is not None:
            _formula(case.fredholm.kernel, "fredholm.kernel", KERNEL_VARIABLES, imaginary=True)
        if case.source.on is not None:
            raise InputError(
                "a flux through the boundary needs [elliptic], since a kernel has no boundary "
                "conditions. Remove on, or make the boundary the domain.",
                "source.on",
            )
        if case.predict and case.fredholm.matrix and case.fredholm.evaluate == "sensors":
            raise InputError(
                "the kernel is a matrix with a row for each reading, so it says nothing of other "
                "places. Remove [predict], or give the kernel as a formula.",
                "predict",
            )
    else:
        raise InputError(
            "the case has no model. Add an [elliptic] section, which may be empty, "
            "or a [fredholm] section with a kernel."
        )
    _check_field(case.source.background, "source.background")
    _check_field(case.source.exact, "source.exact")
    _check_field(case.simulate.source, "simulate.source")
    _check_condition(case.source.where, "source.where")
    for name, term in (case.data.terms or {}).items():
        if isinstance(term, str):
            _formula(term, f"data.terms.{name}", TERM_VARIABLES, imaginary=True)
    check_grid(case.data)
    case.solve.check_bounds()


def ignored(case: Case) -> Iterator[tuple[str, str]]:
    """Yield each key that is set but has no effect, and what it would need to have one."""
    domain, solve = case.domain, case.solve
    published, table = solve.method == "published", domain.polygon or domain.blocks
    needs = [
        ("domain", ["cells"], domain.box, "domain.box"),
        ("domain", ["size", *TableFormat.model_fields], table, "a polygon or blocks"),
        ("domain", ["coordinates"], domain.polygon, "a polygon"),
        (
            "solve",
            ["length"],
            solve.penalty == "h1" or solve.learns_prior,
            'penalty = "h1" or "matern"',
        ),
        ("solve", ["smoothness"], solve.learns_prior, 'penalty = "matern"'),
        ("solve", ["modes", "steps", "end_time", "spaces"], published, 'method = "published"'),
        ("solve", ["optimiser"], solve.method != "adaptive", 'method = "published" or "full"'),
        (
            "solve",
            ["stop_change", "stop_error"],
            solve.optimiser == "descent",
            'optimiser = "descent"',
        ),
        ("solve", ["tolerance"], not published, 'method = "adaptive" or "full"'),
    ]
    for name, keys, met, need in needs:
        section = getattr(case, name)
        if section is not None and not met:
            yield from ((f"{name}.{key}", need) for key in keys if key in section.model_fields_set)
    yield from idle_keys(case.data)


def _one_of(section: Section, key: str, *names: str) -> None:
    given = [name for name in names if getattr(section, name) is not None]
    choices = f"{', '.join(names[:-1])} or {names[-1]}"
    if not given:
        raise InputError(f"one of {choices} is needed. Add it.", key)
    if len(given) > 1:
        message = f"{' and '.join(given)} are given together. Keep only one of {choices}."
        raise InputError(message, f"{key}.{given[-1]}")


def _check_domain(domain: DomainSection) -> None:
    _one_of(domain, "domain", "box", "mesh", "polygon", "blocks")
    for name, condition in (domain.regions or {}).items():
        key = f"domain.regions.{name}"
        if name.strip() in ("", "all"):
            message = 'a region needs a name, and "all" is the whole domain. Give it another.'
            raise InputError(message, key)
        _check_condition(condition, key)
    if domain.polygon and domain.size is None:
        raise InputError("a polygon needs the cells' edge length. Add size.", "domain.polygon")
    if domain.box is None:
        return
    for axis, (low, high) in zip("xyz", domain.box, strict=False):
        if not 0 < high - low < math.inf:
            raise InputError(
                f"{axis} runs from {low:g} to {high:g}, and it must rise by a finite length. "
                "Write the box as [[xmin, xmax], [ymin, ymax]].",
                "domain.box",
            )
    axes = len(domain.box)
    if domain.cells is None:
        raise InputError(f"a box needs cells. Add, say, cells = {[50] * axes}.", "domain.box")
    cells = [domain.cells] * axes if isinstance(domain.cells, int) else domain.cells
    if len(cells) != axes:
        message = f"{cells} does not fit a box with {axes} axes. Give one number, or {axes}."
        raise InputError(message, "domain.cells")
    if math.prod(cells) > limits.CELLS:
        message = f"{math.prod(cells):,} cells are past the limit of {limits.CELLS:,}. Use fewer."
        raise InputError(message, "domain.cells")


def _check_elliptic(elliptic: EllipticSection) -> None:
    for key, a in _check_field(elliptic.a, "elliptic.a"):
        if a <= 0:
            raise InputError(f"a is {a:g}, and it must be positive. Give a value above 0.", key)
    for key, c in _check_field(elliptic.c, "elliptic.c"):
        if c < 0:
            raise InputError(f"c is {c:g}, and it must not be negative. Give 0 or more.", key)
    for component in elliptic.velocity or ():
        _check_field(component, "elliptic.velocity")
    _check_field(elliptic.ambient, "elliptic.ambient")
    for number, boundary in enumerate(elliptic.boundary):
        key = f"elliptic.boundary.{number}"
        _one_of(boundary, key, "on", "where")
        _one_of(boundary, key, "dirichlet", "neumann", "robin")
        _check_condition(boundary.where, f"{key}.where")
        _check_field(boundary.dirichlet, f"{key}.dirichlet")
        _check_field(boundary.neumann, f"{key}.neumann")
        if boundary.robin:
            _check_field(boundary.robin.ambient, f"{key}.robin.ambient")
            for at, h in _check_field(boundary.robin.h, f"{key}.robin.h"):
                if h < 0:
                    raise InputError(
                        f"h is {h:g}, and it must not be negative. Give 0 or more.", at
                    )


def _check_field(value: Any, key: str) -> list[tuple[str, float]]:
    """Parse a field's formulas, and give its constants by key; of a tensor, the diagonal's."""
    match value:
        case float() | int():
            return [(key, value)]
        case str():
            check_not_bare(value, key)
            formula = _formula(value, key)
            if formula.used:
                return []
            if not math.isfinite(constant := float(formula())):
                raise InputError(f"the formula comes to {constant}. Give a finite value.", key)
            return [(key, constant)]
        case {"field": str(), **others} if not others:
            return []
        case dict() if names_raster(value):
            check_raster(value, key)
        case dict():
            return [c for name, part in value.items() for c in _check_field(part, f"{key}.{name}")]
        case list():
            if not 1 <= len(value) <= 3 or any(len(row) != len(value) for row in value):
                message = "a tensor is square. Give a row and a column for each axis."
                raise InputError(message, key)
            entries = [[_check_field(entry, key) for entry in row] for row in value]
            return [constant for i, row in enumerate(entries) for constant in row[i]]
    return []


def _check_condition(text: str | None, key: str) -> None:
    if text is not None and not _formula(text, key).is_condition:
        message = 'this must be a condition. Write a comparison, such as "x < 0.5" or "x == 1".'
        raise InputError(message, key)


def _formula(
    text: str, key: str, variables: tuple[str, ...] = ("x", "y", "z"), imaginary: bool = False
) -> Formula:
    try:
        return Formula(text, variables, imaginary)
    except InputError as error:
        raise InputError(str(error), key) from None
