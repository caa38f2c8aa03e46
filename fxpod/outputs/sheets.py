"""CSV files: long ones of numbers, and short ones that may hold text."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from fxpod.outputs.escapes import as_cell

ROWS_AT_ONCE = 8192
type Numbers = Mapping[str, NDArray[Any]]


def write_rows(path: Path, names: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a small table, with an empty cell for None."""

    def cell(value: Any) -> str:
        if isinstance(value, bool):
            return str(value).lower()
        return as_cell(value) if isinstance(value, str) else "" if value is None else str(value)

    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(",".join(map(cell, row)) + "\n" for row in (names, *rows))


def in_parts(columns: Numbers) -> dict[str, NDArray[Any]]:
    """The columns' real parts, and then the imaginary parts of those that are complex."""
    imaginary = {f"{name}_imag": v.imag for name, v in columns.items() if np.iscomplexobj(v)}
    return {name: values.real for name, values in columns.items()} | imaginary


def write_columns(
    path: Path, columns: Numbers, names: Sequence[str] | None = None, append: bool = False
) -> None:
    """Write columns of real or whole numbers.

    Args:
        path: The file.
        columns: The numbers, by their headings.
        names: Text for a last column, "name".
        append: Whether to add rows to the file, if it is there.
    """
    width, height = len(columns), len(next(iter(columns.values())))
    with path.open("ab" if append else "wb") as file:
        if not file.tell():
            file.write(",".join([*columns, *["name"] * (names is not None)]).encode() + b"\n")
        for start in range(0, height, ROWS_AT_ONCE):
            rows = slice(start, min(start + ROWS_AT_ONCE, height))
            numbers = [0] * (width * (rows.stop - start))
            for place, values in enumerate(columns.values()):
                numbers[place::width] = values[rows].tolist()
            # A JSON list has the shortest digits that read back exactly, many times faster than
            # savetxt. It becomes a table when each row's last comma becomes a line end.
            text = np.frombuffer(to_json(numbers), np.uint8)[1:].copy()
            commas = np.flatnonzero(text == ord(","))
            text[commas[width - 1 :: width]] = text[-1] = ord("\n")
            if names is None:
                file.write(text.data)
            else:
                cells = {name: as_cell(name).encode() for name in set(names[rows])}
                pairs = zip(text.tobytes().splitlines(), names[rows], strict=True)
                file.writelines(b"%b,%b\n" % (line, cells[name]) for line, name in pairs)
