"""The [data] section's table as sensor positions, values and their errors."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import Column, DataSection
from fxpod.inputs.tables.columns import Table, listing
from fxpod.inputs.tables.naming import column_labels, sensor_names
from fxpod.inputs.tables.stacked import SECOND_TABLE, unnamed_table
from fxpod.inputs.tables.table import read_table

AXES = ("x", "y", "z")


@dataclass(frozen=True)
class Readings:
    """The usable rows of a table of readings, in the file's order.

    Attributes:
        points: The sensors' coordinates, a row for each reading.
        values: A column for each data set, with NaN where only some of the sets have a reading.
            They are complex if the case names imaginary parts.
        names: The name of each data set.
        sigma: Each reading's standard deviation, if given.
        lines: Each reading's line in the file, from 1. In an array it is the row.
        all_lines: The line of every row of the table, whether it is used or not.
        warnings: What was skipped or is in doubt.
        columns: The names of all the table's columns; empty when it has no header.
        doubts: A short phrase for each warning that puts the fit in doubt, for the verdict.
        terms: The values of each free term that is a column.
        labels: The file's own words, with any unit, for "x", "y", "z" and "state".
        sensor_names: The name of each reading's sensor, as an array of text, if there are any.
        pixels: For a matrix of pixels, each reading's row and column in it, from 1.
        shape: The rows and the columns of that matrix.
        files: The files that a pattern matched.
    """

    points: Floats
    values: Floats
    names: list[str]
    sigma: Floats | None
    lines: Ints
    all_lines: Ints
    warnings: list[str]
    columns: tuple[str, ...]
    doubts: list[str] = field(default_factory=list)
    terms: dict[str, Floats] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    sensor_names: NDArray[Any] | None = None
    pixels: Ints | None = None
    shape: tuple[int, int] | None = None
    files: tuple[Path, ...] = ()

    def only(self, rows: Any) -> "Readings":
        """The readings in these rows."""
        by_row = "points", "sigma", "lines", "sensor_names", "pixels"
        kept = {name: a[rows] for name in by_row if (a := getattr(self, name)) is not None}
        if self.values.flags.f_contiguous:  # Each data set of a long series stays in one piece.
            kept["values"] = self.values.T.take(np.arange(len(self.lines))[rows], axis=1).T
        else:
            kept["values"] = self.values[rows]
        return replace(self, **kept, terms={name: a[rows] for name, a in self.terms.items()})

    def where(self, rows: Any) -> str:
        """Where these readings stand in their file, for a message."""
        if self.pixels is not None:
            return pixel_listing(self.pixels[rows])
        lines = self.lines[rows].tolist()
        return f"line{'s' * (len(lines) > 1)} {listing(lines)}"

    def in_use(self) -> Bools:
        """For each row of the table, or each pixel row by row, whether it is among the readings."""
        if self.pixels is None or self.shape is None:
            return np.isin(self.all_lines, self.lines)
        used = np.zeros(self.shape, dtype=bool)
        used[*(self.pixels.T - 1)] = True
        return used.ravel()


def pixel_listing(pixels: Ints, most: int = 5) -> str:
    """The first few pixels by row and column, and the number of the rest."""
    rest = f"; and {len(pixels) - most:,} more" if len(pixels) > most else ""
    return "; ".join(f"row {i}, column {j}" for i, j in pixels[:most].tolist()) + rest


def read_readings(data: DataSection, dimension: int, extra: bool = False) -> Readings:
    """Read the table that a case names.

    Args:
        data: The case's section.
        dimension: The number of coordinates that a sensor needs; 0 if it needs none.
        extra: Whether a sensor may have more, up to three.
    """
    table = read_table(data.file, data)
    coordinates, wanted, warnings = _choose(table, data, dimension, extra)
    most = len(AXES) if extra or dimension == 0 else dimension
    if not dimension <= len(coordinates) <= most:
        raise InputError(
            f"the sensors have {len(coordinates)} coordinate(s), and the domain has {dimension}. "
            f"List {dimension}{f' to {most}' * (most > dimension)} column(s).",
            "data.coordinates",
        )
    axes = [table.index(column, "data.coordinates") for column in coordinates]
    errors = [table.index(data.sigma, "data.sigma")] if isinstance(data.sigma, str) else []
    terms = {
        name: table.index(term["column"], f"data.terms.{name}")
        for name, term in (data.terms or {}).items()
        if isinstance(term, dict)
    }
    taken = [*axes, *errors, *terms.values()]
    naming = [] if data.names is None else [table.index(data.names, "data.names")]
    imaginary = _expand(table, data.imaginary or [], taken + naming, "data.imaginary")
    sets = _expand(table, wanted, taken + naming + imaginary, "data.values")
    if imaginary and len(imaginary) != len(sets):
        raise InputError(
            f"there are {len(sets)} column(s) of values and {len(imaginary)} of imaginary parts. "
            "Give one for each, in the same order.",
            "data.imaginary",
        )
    for name, index in terms.items():
        if index in sets + imaginary:
            raise InputError(
                f"{table.label(index)} holds readings, so the term {name} would explain them all. "
                "Give it another column.",
                f"data.terms.{name}",
            )
    indices = axes + errors + sets + imaginary
    if twice := [index for index, count in Counter(indices).items() if count > 1]:
        raise InputError(
            f"{table.label(twice[0])} of {data.file.name} is used twice. Give each coordinate, "
            "each data set and sigma a column of its own.",
            "data.values" if twice[0] in sets + imaginary else "data.coordinates",
        )

    read = len(sets + imaginary)
    rows = table.select([j + 1 for j in taken + sets + imaginary], "data.values", read, len(axes))
    points, stated, of_terms, values = map(
        np.ascontiguousarray, np.hsplit(rows.values, [len(axes), len(axes + errors), -read])
    )
    if imaginary:
        values = values[:, : len(sets)] + 1j * values[:, len(sets) :]
    names = [table.label(index) for index in sets]
    if len(set(names)) < len(names):
        names = [f"{name} (column {index + 1})" for name, index in zip(names, sets, strict=True)]
    warnings += rows.warnings + _gaps(table, values, names, rows.lines)

    sigma = np.full(len(values), data.sigma) if isinstance(data.sigma, float) else None
    if errors:
        sigma = stated[:, 0]
        if (bad := sigma <= 0).any():
            codes = np.unique(sigma[bad]).tolist()
            alone = len(codes) <= 3 and not np.isin(rows.values[~bad], codes).any()
            remedy = table.advise_missing(codes) if alone else "write NA there"
            raise InputError(
                f"{table.at(rows.lines[bad])}: {table.label(errors[0])} is {sigma[bad][0]:g}, and "
                f"a standard deviation must be positive. Correct it, or to skip such rows {remedy}."
            )
    every = np.sort(np.append(rows.lines, rows.skipped)).astype(int) if rows.skipped else rows.lines
    doubts = list(rows.doubts)
    starts = np.searchsorted(rows.lines, every[1:][np.diff(every) > 1])
    if (row := unnamed_table(points, values[:, 0].real, starts)) is not None:
        warnings.append(
            f"{table.at([rows.lines[row]])}: the rows from here return to the places above with "
            "values of another range, and are read too. If they are another table, remove them."
        )
        doubts = [*dict.fromkeys([*doubts, SECOND_TABLE])]
    return Readings(
        points,
        values,
        names,
        sigma,
        rows.lines,
        every,
        warnings,
        table.names,
        doubts,
        terms=dict(zip(terms, of_terms.T, strict=True)),
        labels=column_labels(table, axes, sets + imaginary),
        sensor_names=table.texts(naming[0], rows.lines)
        if naming
        else sensor_names(table, {*taken, *indices}, rows.lines, points),
    )


def _choose(
    table: Table, data: DataSection, dimension: int, extra: bool
) -> tuple[list[Column], list[Column], list[str]]:
    """The columns of the coordinates and of the values, and warnings about the defaults."""
    coordinates: list[Column] = [*AXES[:dimension]]
    values = data.values if isinstance(data.values, list) else [data.values]
    warnings = []
    named = [column for column in (data.coordinates or coordinates) + values if type(column) is str]
    wordy = table.names_unsure and not any(map(table.matches, named))
    if (wordy or not table.names) and table.width == dimension + 1:
        coordinates = [*range(1, table.width)]
        if "values" not in data.model_fields_set:
            values = [table.width]
        if data.coordinates is None and (wordy or table.header_advice()):
            warnings.append(
                f"{data.file.name}: found no names for the columns, so they are taken in order, "
                f"as {', '.join([*AXES[:dimension], 'value'])}. To confirm, set "
                f"data.coordinates = {coordinates}."
            )
    elif data.coordinates is None and dimension > 0:
        used = [str(column).lower() for column in (*values, data.sigma)]
        unused = [axis for axis in AXES[dimension:] if table.matches(axis) and axis not in used]
        if unused and extra:  # The kernel could depend on them, and would silently get 0.
            warnings.append(
                f"{data.file.name}: the column {unused[0]} is not used. If it is a coordinate of "
                "the sensors, list it in data.coordinates."
            )
    return (coordinates if data.coordinates is None else data.coordinates), values, warnings


def _expand(table: Table, columns: Column | list[Column], taken: list[int], key: str) -> list[int]:
    listed = columns if isinstance(columns, list) else [columns]
    return [index for column in listed for index in _matching(table, column, taken, key)]


def _matching(table: Table, column: Column, taken: list[int], key: str) -> list[int]:
    """The one column of this name, or else those not yet taken that match it as a pattern."""
    if isinstance(column, str) and re.search(r"[*?]", column) and not table.matches(column):
        pattern = column.casefold()
        names = [(j, name.casefold()) for j, name in enumerate(table.names) if name]
        if found := [j for j, name in names if fnmatchcase(name, pattern) and j not in taken]:
            return found
    return [table.index(column, key)]


def _gaps(table: Table, values: Floats, names: list[str], lines: Ints) -> list[str]:
    """Warn of readings that only some of the data sets lack, and refuse a set with none."""
    absent = np.isnan(values)
    if empty := [names[j] for j in np.flatnonzero(absent.all(axis=0))]:
        raise InputError(
            f"{table.path.name} has no readings in {listing(empty)}. Leave out such columns.",
            "data.values",
        )
    if not absent.any():
        return []
    partial = listing([names[j] for j in np.flatnonzero(absent.any(axis=0))])
    return [
        f"{table.at(lines[absent.any(axis=1)])}: a value is missing in {partial}. "
        "Each data set is solved without the rows that it lacks."
    ]
