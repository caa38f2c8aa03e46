"""ESRI's ASCII grid: a header of keys and numbers, then the pixels by rows from the top."""

import math
import re
from pathlib import Path

import numpy as np

from fxpod import limits
from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs.meshfile.data import parsed
from fxpod.inputs.rasters.raster import Placement, Raster, without_codes
from fxpod.inputs.tables.cells import Notation
from fxpod.inputs.text import decode, excerpt, read_bytes

_KEYS = "ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|d[xy]|nodata(?:_value)?"
_ENTRY = re.compile(rf"\s*({_KEYS})\b[ \t]*=?[ \t]*(\S*)", re.IGNORECASE)
_HEADER = "ncols, nrows, xllcorner, yllcorner and cellsize"


def read_esri(path: Path, low: Floats, high: Floats) -> Raster:
    """Read the pixels under the rectangle from `low` to `high`."""
    placement, values, code = esri_pixels(decode(read_bytes(path, limits.FILE_BYTES), path), path)
    window = placement.window(low, high)
    kept = without_codes(values[window], code)
    return Raster(path.name, placement, np.array([part.start for part in window]), kept)


def esri_pixels(text: str, path: Path) -> tuple[Placement, Floats, float | None]:
    """Where a file's pixels lie, their matrix, and the code for no data if it declares one."""
    header, start = _header(text, path.name)
    placement = _placement(header, path.name)
    rows, columns = placement.shape
    values = _numbers(text, start, path.name, rows * columns)
    if len(values) != rows * columns:
        raise InputError(
            f"{path.name} has {len(values):,} values, and its header promises {rows:,} rows of "
            f"{columns:,}, which is {rows * columns:,}. Check that the file is whole, and write "
            "the NODATA_value where a pixel has none."
        )
    return placement, values.reshape(rows, columns), header.get("nodata")


def is_esri(text: str) -> bool:
    """Whether a text begins as such a grid does, with all the keys that it needs."""
    try:
        _placement(_header(text, "")[0], "")
    except InputError:
        return False
    return True


def _header(text: str, name: str) -> tuple[dict[str, float], int]:
    """The header's numbers by key, and where the pixels begin."""
    header: dict[str, float] = {}
    start = 0
    while entry := _ENTRY.match(text, start):
        key = entry[1].lower().replace("centre", "center").removesuffix("_value")
        value = Notation().read(entry[2].replace(",", "."))
        if value is None or key in header or not (math.isfinite(value) or key == "nodata"):
            line = text.count("\n", 0, entry.end()) + 1
            message = f"{excerpt(entry[0].strip())} cannot be used. Give each key one number."
            raise InputError(f"{name}, line {line}: {message}")
        header[key], start = value, entry.end()
    if not header:
        raise InputError(
            f"{name} is neither a GeoTIFF nor an ESRI ASCII grid, which begins with a line each "
            f"for {_HEADER}. Add those lines, or export it in one of the two formats."
        )
    return header, start


def _placement(header: dict[str, float], name: str) -> Placement:
    def one(*keys: str) -> str:
        if len(given := [key for key in keys if key in header]) != 1:
            fault = f"has both {' and '.join(given)}" if given else f"lacks {keys[0]}"
            raise InputError(
                f"{name}: the header {fault}. Begin it with a line each for {_HEADER}."
            )
        return given[0]

    keys = one("nrows"), one("ncols"), one("cellsize", "dx"), one("cellsize", "dy")
    for key in keys:
        whole = key.startswith("n")
        if header[key] <= 0 or (whole and not (header[key] % 1 == 0 and header[key] < 2**31)):
            rule = "a whole number from 1 up" if whole else "positive"
            raise InputError(f"{name}: {key} is {header[key]:g}, and must be {rule}. Correct it.")
    rows, columns, dx, dy = (header[key] for key in keys)
    x, y = one("xllcorner", "xllcenter"), one("yllcorner", "yllcenter")
    left = header[x] - dx / 2 * x.endswith("center")
    top = header[y] - dy / 2 * y.endswith("center") + rows * dy
    return Placement(
        np.array([left, top]), np.array([[0, dx], [-dy, 0]]), (int(rows), int(columns))
    )


def _numbers(text: str, start: int, name: str, count: int) -> Floats:
    """The numbers after the header, however their lines are broken."""
    body = text[start:]
    if "," in body:  # Commas separate the values only if the count says so.
        apart = body.replace(",", " ")
        body = apart if len(apart.split()) == count else body.replace(",", ".")
    try:
        return parsed(body, name)
    except InputError:
        pass  # A closer look reads 1.0D+00 and NA too, and finds the line of anything else.
    values, notation = [], Notation()
    for number, line in enumerate(body.split("\n"), text.count("\n", 0, start) + 1):
        for word in line.split():
            if (value := notation.read(word)) is None:
                raise InputError(
                    f"{name}, line {number}: {excerpt(word)} is not a number. Correct it, or write "
                    "the NODATA_value there."
                )
            values.append(value)
    return np.array(values)
