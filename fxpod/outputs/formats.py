"""A record as JSON, CSV and VTU files, and back."""

import base64
import json
import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.outputs.escapes import from_cell
from fxpod.outputs.record import VTK_TYPES, Record, axis_names, in_space
from fxpod.outputs.sheets import in_parts, write_columns, write_rows

FORMAT = 1
SUMMARY, MESH = "summary.json", "result.vtu"
NUMBERS = (SUMMARY, "source.csv", "sensors.csv", MESH)
TOTALS, POINTS, PREDICTIONS = "totals.csv", "points.csv", "predictions.csv"
PIXEL = ("row", "column")
TABULATED: tuple[str, ...] = ("source", "state", "std")
MESHIO_TYPES = {"line": "interval", "quad": "quadrilateral", "tetra": "tetrahedron"}
REGION = "region"


def write_arrays(record: Record, folder: Path) -> None:
    """Write the tables and the mesh with its fields."""
    fields = {name: record.fields[name] for name in TABULATED if name in record.fields}
    write_columns(folder / "source.csv", _by_axis(record.points) | fields)
    readings = {
        "measured": record.measured,
        "predicted": record.predicted,
        "residual": record.residuals,
    }
    columns = _by_axis(record.sensors) | in_parts(readings)
    if record.lines is not None:
        columns["line"] = record.lines
    if record.pixels is not None:
        columns |= dict(zip(PIXEL, record.pixels.T, strict=True))
    write_columns(folder / "sensors.csv", columns, record.sensor_names)
    _write_vtu(folder / MESH, record)
    totals = [
        (total["region"], total["value"], total["std"], *(total["interval"] or (None, None)))
        for total in record.summary.get("totals", ())
    ]
    write_rows(folder / TOTALS, ("region", "value", "std", "low", "high"), totals)
    if (points := record.summary.get("points")) is not None:
        names = point_columns(record.dimension)
        write_rows(folder / POINTS, names, [map(point.get, names) for point in points])
    if record.predictions:
        write_columns(folder / PREDICTIONS, in_parts(record.predictions))


def point_columns(dimension: int) -> list[str]:
    """The headings of a table of point sources."""
    names = [*axis_names(dimension), "rate"]
    return names + [f"{name}_std" for name in names]


def _by_axis(points: Floats) -> dict[str, NDArray[Any]]:
    return dict(zip(axis_names(points.shape[1]), points.T, strict=True))


def write_summary(summary: Mapping[str, Any], folder: Path) -> None:
    """Write a summary as strict JSON."""
    text = json.dumps(strict(summary), indent=2, ensure_ascii=False, allow_nan=False)
    (folder / SUMMARY).write_bytes(f"{text}\n".encode(errors="backslashreplace"))


def strict(value: Any) -> Any:
    """A value in JSON's own types. NaN becomes null, and infinities "inf" and "-inf"."""
    match value:
        case np.ndarray() | np.generic():
            return strict(value.tolist())
        case Mapping():
            return {str(key): strict(item) for key, item in value.items()}
        case list() | tuple():
            return [strict(item) for item in value]
        case float() if not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        case Path():
            return str(value)
    return value


def read_summary(folder: Path) -> dict[str, Any]:
    """Read the summary of one result, or the index of several."""
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
        newer = summary["format"] > FORMAT
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{folder} holds no {SUMMARY}. Give the folder that `fxpod solve` wrote."
        ) from None
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise damaged(path, error) from error
    if newer:
        raise InputError(
            f"{path} has format {summary['format']}, and this fxpod reads formats up to {FORMAT}. "
            "Upgrade fxpod to open it."
        )
    return summary


def read_record(folder: Path, summary: dict[str, Any]) -> Record:
    """Read the arrays that go with a summary."""
    import meshio  # Its import takes as long as a whole save.

    path = folder / MESH
    try:
        mesh = meshio.vtu.read(path)
        (block,) = mesh.cells
        points = mesh.points[:, : mesh.field_data["dimension"].item()]
        cell_type = MESHIO_TYPES.get(block.type, block.type)
        fields = {"source": mesh.point_data["source"], **mesh.point_data}
        (regions,) = mesh.cell_data.get(REGION, [None])
        path = folder / "sensors.csv"
        readings = _read_sensors(path, summary["sensors"])
    except Exception as error:  # meshio has no one error for a bad file.
        raise damaged(path, error) from error
    return Record(summary, points, block.data, cell_type, fields, cell_regions=regions, **readings)


def _read_sensors(path: Path, count: int) -> dict[str, Any]:
    """The entries of a record that go by the readings. Earlier releases wrote fewer columns."""
    with path.open(encoding="utf-8") as file:
        names = file.readline().strip().split(",")
    read = partial(
        np.loadtxt, path, delimiter=",", skiprows=1, comments=None, quotechar='"', encoding="utf-8"
    )
    numbers = [place for place, name in enumerate(names) if name != "name"]
    table = read(usecols=numbers, ndmin=2)
    if len(table) != count:
        raise ValueError(f"{table.shape} values for {count} sensors")
    columns = {names[place]: values for place, values in zip(numbers, table.T, strict=True)}
    found: dict[str, Any] = {"sensors": table[:, : names.index("measured")]}
    for name in ("measured", "predicted"):
        imaginary = columns.get(f"{name}_imag")
        found[name] = columns[name] if imaginary is None else columns[name] + 1j * imaginary
    if "line" in columns:
        found["lines"] = columns["line"].astype(int)
    if PIXEL[0] in columns:
        found["pixels"] = np.column_stack([columns[name] for name in PIXEL]).astype(int)
    if "name" in names:
        cells = read(usecols=names.index("name"), dtype=object, ndmin=1)
        found["sensor_names"] = list(map(from_cell, cells))
    return found


def damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path} cannot be read as a result of fxpod ({type(error).__name__}: {error}). "
        "Restore it, or solve the case again."
    )


def _write_vtu(path: Path, record: Record) -> None:
    """Write VTK's XML format directly, which spares meshio's import and its compression."""
    count, corners = record.cells.shape
    index, kind = ("<i4", "Int32") if record.cells.size < 2**31 else ("<i8", "Int64")
    with path.open("wb") as file:

        def text(line: str) -> None:
            file.write(f"{line}\n".encode())

        def array(name: str, kind: str, values: NDArray[Any], more: str = "") -> None:
            text(f'<DataArray Name="{name}" type="{kind}" format="binary"{more}>')
            file.write(base64.b64encode(values.nbytes.to_bytes(8, "little") + values.tobytes()))
            text("\n</DataArray>")

        text('<?xml version="1.0"?>')
        text(
            '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
            'header_type="UInt64">\n<UnstructuredGrid>\n<FieldData>'
        )
        array("dimension", "Int32", np.array([record.dimension], "<i4"), ' NumberOfTuples="1"')
        text(f'</FieldData>\n<Piece NumberOfPoints="{len(record.points)}" NumberOfCells="{count}">')
        text("<Points>")
        array("Points", "Float64", in_space(record.points), ' NumberOfComponents="3"')
        text("</Points>\n<Cells>")
        array("connectivity", kind, record.cells.astype(index))
        array("offsets", kind, corners * np.arange(1, count + 1, dtype=index))
        array("types", "UInt8", np.full(count, VTK_TYPES[record.cell_type], np.uint8))
        text('</Cells>\n<PointData Scalars="source">')
        for name, values in record.fields.items():
            array(name, "Float64", np.asarray(values, "<f8"))
        text("</PointData>")
        if record.cell_regions is not None:
            text("<CellData>")
            array(REGION, "Int32", np.asarray(record.cell_regions, "<i4"))
            text("</CellData>")
        text("</Piece>\n</UnstructuredGrid>\n</VTKFile>")
