"""A table's own words for its axes, its readings and its sensors."""

import re
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from fxpod.arrays import Floats, Ints
from fxpod.inputs.tables.cells import is_text
from fxpod.inputs.tables.columns import Table

_SAMPLE = 200  # The rows that show whether a column names the sensors.
_UNIT = re.compile(r"(.*?)\s*([(\[][^(\[]*[)\]])")
_GENERIC = re.compile(r"(?i)|values?|data|readings?|(col(umn)?|var|v|f|unnamed:) ?\d+")
# What is left of the names of numbered data sets, where they count frames and name no quantity.
_COUNTERS = re.compile(
    r"t|.*=.*|(?i:frame|(data ?)?set|run|scan|step|time|day|week|month|year|hour|col(umn)?|sample"
    r"|shot|trial|test|case|series|rep(eat)?|image|img|var|v|f|c|s|h|d|min|ms|)"
)
_KINDS = "sensor|well|station|site|probe|borehole|piezometer|thermocouple|gauge|point|location"
_NAMING = (
    re.compile(rf"(?i)\W*(({_KINDS})[ _.-]?)?(name|label|tag)"),
    re.compile(rf"(?i)\W*({_KINDS})([ _.-]?(id|no\.?|nr\.?|number|code|#))?"),
    re.compile(r"(?i)\W*id"),
)
_MOMENT = re.compile(r"\d:\d\d|^\d{1,4}([-/.])\w{1,3}\1\d{1,4}")


def column_labels(table: Table, axes: list[int], sets: list[int]) -> dict[str, str]:
    """The headings of the coordinates and of the readings, where they say more than "x" does.

    Args:
        table: The table.
        axes: The columns of the coordinates.
        sets: Those of the readings, with any imaginary parts.
    """
    if not table.names or (table.names_unsure and not table.by_name):
        return {}
    labels = {axis: _heading(table, j) for axis, j in zip("xyz", axes, strict=False)}
    headings = [_heading(table, j) for j in sets]
    labels["state"] = headings[0] if len(sets) == 1 else _shared(headings)
    return {
        key: text
        for key, text in labels.items()
        if text.lower() != key and not _GENERIC.fullmatch(text) and is_text(text)
    }


def _heading(table: Table, index: int) -> str:
    """A column's name, with its unit from the row of units."""
    name, unit = table.names[index].strip(), "".join(table.units[index : index + 1])
    if not name or unit.strip("-1()[] ") == "" or _UNIT.fullmatch(name):
        return name
    return f"{name} {unit}" if unit[0] in "([" else f"{name} ({unit})"


def _shared(headings: list[str]) -> str:
    """The quantity and the unit that several data sets have in common, as "T (K)" of "T1 (K)"."""
    parts = [m.groups() if (m := _UNIT.fullmatch(text)) else (text, "") for text in headings]
    units = {unit for _, unit in parts}
    stems = {re.sub(r"[\W_]*\d[\d\W_]*", " ", name).strip() for name, _ in parts}
    if len(units) > 1:
        return ""
    unit, stem = units.pop(), stems.pop() if len(stems) == 1 else None
    if stem is not None and not _COUNTERS.fullmatch(stem):
        return f"{stem} {unit}".strip()
    # In "t=10 (s)" the unit is that of the number before it.
    return f"state {unit}" if unit and stem != "" and "=" not in headings[0] else ""


def sensor_names(
    table: Table, used: Collection[int], lines: Ints, points: Floats
) -> NDArray[np.object_] | None:
    """The column that evidently names the sensors: by its heading, or as the one of text.

    Args:
        table: The table.
        used: The columns that serve another purpose.
        lines: The lines of the readings.
        points: Their places.
    """
    others = [j for j in range(table.width) if j not in used]
    for pattern in _NAMING if table.names else ():
        if headed := [j for j in others if pattern.fullmatch(table.names[j])]:
            return table.texts(headed[0], lines)
    worded = [j for j in others if table.holds_text(j)]
    found = [j for j in worded[:20] if _names_places(table.texts(j, lines[:_SAMPLE]), points)]
    return table.texts(found[0], lines) if len(found) == 1 else None


def _names_places(cells: NDArray[np.object_], points: Floats) -> bool:
    """Whether each of these first cells stands for one place, as no flag, note or time does."""
    if not all(cells) or any(map(_MOMENT.search, cells)):
        return False
    return len({*zip(cells, map(tuple, points[: len(cells)]), strict=True)}) == len({*cells})
