"""Simulated readings as a table that the case reads back, and a spreadsheet opens safely."""

import codecs
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import Column, DataSection
from fxpod.inputs.tables.readings import read_readings

_NUMBERS_AT_ONCE = 2**16
_TRIAL_ROWS = 20
_LAST_HEADER = 10_000  # A header on a later line than this is not padded down to.


def listed(columns: Column | list[Column] | None) -> list[Column]:
    """The columns of a key that takes one or several."""
    return columns if isinstance(columns, list) else [] if columns is None else [columns]


def column_names(data: DataSection, dimension: int) -> list[str]:
    """The columns under the names, and in the places, that [data] will look for."""
    sets, imaginary = listed(data.values), listed(data.imaginary)
    errors = [data.sigma] if isinstance(data.sigma, str) else []
    names = listed(data.names)
    wanted = [*(data.coordinates or "xyz"[:dimension]), *sets, *imaginary, *errors, *names]
    usual = [*"xyz"[:dimension], *(["value"] * len(sets))]
    usual += ["imaginary"] * len(sets) * bool(imaginary) + ["sigma"] * len(errors)
    usual += ["name"] * len(names)
    if len(wanted) != len(usual) or any(
        isinstance(column, int) and column != place for place, column in enumerate(wanted, 1)
    ):
        raise InputError(
            f"simulate writes the {dimension} coordinates, the values, any imaginary parts, "
            "sigma and names, in this order. Give data.coordinates and data.values as names, or "
            "as positions in that order.",
            "data",
        )
    return [
        name if isinstance(name, str) else other for name, other in zip(wanted, usual, strict=True)
    ]


def encoded(names: list[str], table: Floats, data: DataSection) -> Iterator[bytes]:
    """A table's text in blocks.

    Args:
        names: The columns' names.
        table: The rows.
        data: Gives the delimiter, the decimal mark, the encoding and the line of the names.
    """
    mark = data.decimal or "."
    delimiter = data.delimiter or (";" if mark == "," else ",")
    number = '"{!r}"' if delimiter == mark else "{!r}"
    heading = "#\n" * (min(data.header or 1, _LAST_HEADER) - 1)
    heading += delimiter.join(_cell(name, delimiter) for name in names) + "\n"
    try:
        encode = codecs.getincrementalencoder(data.encoding or "utf-8")().encode
        first = encode(heading * (data.header != 0))
    except (LookupError, ValueError, TypeError):
        raise InputError(
            f"the columns' names cannot be written as {data.encoding or 'utf-8'} text. "
            "Change the names, or the encoding.",
            "data.encoding",
        ) from None
    yield first
    step = 1 + _NUMBERS_AT_ONCE // len(names)
    for start in range(0, len(table), step):
        rows = table[start : start + step].tolist()
        text = "".join(delimiter.join(map(number.format, row)) + "\n" for row in rows)
        yield encode(text.replace(".", mark))


def _cell(name: str, delimiter: str) -> str:
    """A name, quoted as in RFC 4180 where a reader might split it or take it for a comment."""
    # A spreadsheet runs a cell that starts with one of these, even in quotes. After a space it is
    # text, and the case still finds the name.
    name = " " * name.lstrip().startswith(("=", "+", "-", "@")) + name
    if delimiter in name or re.search(r'[,;|"\t\r\n]|^[\s#%!/]', name):
        return '"' + name.replace('"', '""') + '"'
    return name


def misreading(names: list[str], table: Floats, data: DataSection, dimension: int) -> str | None:
    """Why the case would not read this table back, if it would not, from a trial on a few rows.

    Args:
        names: The columns' names.
        table: The rows.
        data: The case's section.
        dimension: The number of columns that are coordinates.
    """
    rows = table[:_TRIAL_ROWS]
    with tempfile.TemporaryDirectory(prefix="fxpod-") as folder:
        trial = Path(folder, data.file.name)
        trial.write_bytes(b"".join(encoded(names, rows, data)))
        try:
            readings = read_readings(data.model_copy(update={"file": trial}), dimension)
        except InputError as error:
            return str(error).replace(str(trial), trial.name)
    parts = [readings.values.real] + [readings.values.imag] * (data.imaginary is not None)
    found = np.hstack([readings.points, *parts])
    others = isinstance(data.sigma, str) + (data.names is not None)
    if np.array_equal(found, rows[:, : len(names) - others]):
        return None
    return "it finds other rows or columns. Check the names and the keys under [data]."
