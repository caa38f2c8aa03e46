"""A record as JSON, CSV and VTU files, and back."""

import base64
import csv
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.outputs.record import VTK_TYPES, Record, axis_names, in_space

FORMAT = 1
SUMMARY = "summary.json"
NUMBERS = (SUMMARY, "source.csv", "sensors.csv", "result.vtu", "totals.csv")
POINTS, PREDICTIONS, SERIES = "points.csv", "predictions.csv", "series.csv"
TABULATED: tuple[str, ...] = ("source", "state", "std")
MESHIO_TYPES = {"line": "interval", "quad": "quadrilateral", "tetra": "tetrahedron"}
REGION = "region"
ROWS_AT_ONCE = 8192


def write_arrays(record: Record, folder: Path) -> None:
    """Write the tables and the mesh with its fields."""
    fields = {name: record.fields[name] for name in TABULATED if name in record.fields}
    readings = {
        "measured": record.measured,
        "predicted": record.predicted,
        "residual": record.residuals,
    }
    _write_table(folder / "source.csv", record.points, fields)
    _write_table(folder / "sensors.csv", record.sensors, readings)
    _write_vtu(folder / "result.vtu", record)
    totals = [
        (total["region"], total["value"], total["std"], *(total["interval"] or (None, None)))
        for total in record.summary.get("totals", ())
    ]
    _write_rows(folder / "totals.csv", ("region", "value", "std", "low", "high"), totals)
    if (points := record.summary.get("points")) is not None:
        names = [*axis_names(record.dimension), "rate"]
        names = list(points[0]) if points else names + [f"{name}_std" for name in names]
        _write_rows(folder / POINTS, names, [point.values() for point in points])
    if record.predictions:
        nowhere = np.zeros((len(record.predictions["predicted"]), 0))
        _write_table(folder / PREDICTIONS, nowhere, record.predictions)


def write_series(summaries: Sequence[Mapping[str, Any]], folder: Path) -> None:
    """Write a row for each data set: its name, λ, misfit and totals."""
    keys, regions = ("name", "lambda", "misfit_rms"), summaries[0].get("totals") or ()
    rows = (
        (*(summary.get(key) for key in keys), *(t["value"] for t in summary.get("totals") or ()))
        for summary in summaries
    )
    _write_rows(folder / SERIES, [*keys, *(f"total_{t['region']}" for t in regions)], rows)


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
        raise _damaged(path, error) from error
    if newer:
        raise InputError(
            f"{path} has format {summary['format']}, and this fxpod reads formats up to {FORMAT}. "
            "Upgrade fxpod to open it."
        )
    return summary


def read_record(folder: Path, summary: dict[str, Any]) -> Record:
    """Read the arrays that go with a summary."""
    import meshio  # Its import takes as long as a whole save.

    path = folder / "result.vtu"
    try:
        mesh = meshio.vtu.read(path)
        (block,) = mesh.cells
        points = mesh.points[:, : mesh.field_data["dimension"].item()]
        cell_type = MESHIO_TYPES.get(block.type, block.type)
        fields = {"source": mesh.point_data["source"], **mesh.point_data}
        (regions,) = mesh.cell_data.get(REGION, [None])
        path = folder / "sensors.csv"
        table = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
        width = 6 if summary.get("is_complex") else 3
        if len(table) != summary["sensors"] or table.shape[1] < width:
            raise ValueError(f"{table.shape} values for {summary['sensors']} sensors")
    except Exception as error:  # meshio has no one error for a bad file.
        raise _damaged(path, error) from error
    sensors, values = table[:, :-width], table[:, -width:]
    measured, predicted, _ = (values[:, :3] + 1j * values[:, 3:] if width > 3 else values).T
    arrays = points, block.data, cell_type, fields, sensors, measured, predicted
    return Record(summary, *arrays, cell_regions=regions)


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path} cannot be read as a result of fxpod ({type(error).__name__}: {error}). "
        "Restore it, or solve the case again."
    )


def _write_rows(path: Path, names: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a small table that may hold text, with an empty cell for None."""

    def cell(value: Any) -> Any:  # After a space, a spreadsheet does not run text as a formula.
        runs = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f" {value}" if runs else value

    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(map(cell, row) for row in (names, *rows))


def _write_table(path: Path, points: Floats, columns: Mapping[str, Floats]) -> None:
    """Write a table of numbers. The imaginary parts of complex columns come last."""
    imaginary = {f"{name}_imag": v.imag for name, v in columns.items() if np.iscomplexobj(v)}
    names = [*axis_names(points.shape[1]), *columns, *imaginary]
    table = np.column_stack([points, *(v.real for v in columns.values()), *imaginary.values()])
    with path.open("wb") as file:
        file.write(",".join(names).encode() + b"\n")
        for start in range(0, len(table), ROWS_AT_ONCE):
            # A JSON list has the shortest digits that read back exactly, many times faster than
            # savetxt. It becomes a table when each row's last comma becomes a line end.
            listed = to_json(table[start : start + ROWS_AT_ONCE].ravel().tolist())
            text = np.frombuffer(listed, np.uint8)[1:].copy()
            commas = np.flatnonzero(text == ord(","))
            text[commas[len(names) - 1 :: len(names)]] = text[-1] = ord("\n")
            file.write(text.data)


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
