"""A whole series in one VTKHDF file, with the mesh stored once.

The group /VTKHDF is a transient unstructured grid, in which each step points at the same mesh and
at its own stretch of each field. VTK ignores /data_sets/0, /data_sets/1 and so on, which hold the
rest of each record.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fxpod.outputs import formats
from fxpod.outputs.collection import times_of
from fxpod.outputs.record import VTK_TYPES, Record, in_space

ARCHIVE = "series.vtkhdf"
_BY_READING = ("sensors", "measured", "predicted", "lines", "pixels")
_MOST_IN_A_CHUNK = 2**20


class Archive:
    """An open file, to which the records of these data sets are added in order."""

    def __init__(self, file: Any, names: Sequence[str]) -> None:
        self._grid, self._sets = file.create_group("VTKHDF"), file.create_group("data_sets")
        self._times, self._added = times_of(names), 0
        self._last: dict[str, tuple[Any, Any]] = {}

    def add(self, record: Record) -> None:
        if not self._added:
            self._write_mesh(record)
        size, group = len(record.points), self._sets.create_group(str(self._added))
        for name, values in record.fields.items():
            self._field(name, size)[self._added * size : (self._added + 1) * size] = values
        arrays = {name: getattr(record, name) for name in _BY_READING}
        arrays |= {f"predictions/{name}": v for name, v in (record.predictions or {}).items()}
        if record.sensor_names is not None:
            arrays["sensor_names"] = _as_json(list(record.sensor_names))
        for name, values in arrays.items():
            if values is not None:
                # What the data set before has too, such as the sensors, becomes a link.
                earlier, stored = self._last.get(name, (None, None))
                group[name] = stored if np.array_equal(earlier, values) else values
                self._last[name] = values, group[name]
        group["summary"] = _as_json(record.summary)
        group["columns"] = _as_json([list(record.fields), list(record.predictions or ())])
        self._added += 1

    def _write_mesh(self, record: Record) -> None:
        grid, (count, corners), steps = self._grid, record.cells.shape, len(self._times)
        grid.attrs["Version"], grid.attrs["Type"] = (2, 0), np.bytes_("UnstructuredGrid")
        self._sets.attrs["dimension"] = record.dimension
        grid["NumberOfPoints"], grid["Points"] = [len(record.points)], in_space(record.points)
        grid["NumberOfCells"], grid["NumberOfConnectivityIds"] = [count], [record.cells.size]
        grid["Connectivity"], grid["Offsets"] = record.cells.ravel(), corners * np.arange(count + 1)
        grid["Types"] = np.full(count, VTK_TYPES[record.cell_type], np.uint8)
        grid.create_group("PointData").attrs["Scalars"] = np.bytes_("source")
        zeros = np.zeros(steps, dtype=np.int64)
        grid["Steps/Values"], grid["Steps/NumberOfParts"] = np.sort(self._times), zeros + 1
        grid["Steps"].attrs["NSteps"] = steps
        grid["Steps/PartOffsets"] = grid["Steps/PointOffsets"] = zeros
        grid["Steps/CellOffsets"] = grid["Steps/ConnectivityIdOffsets"] = zeros[:, None]
        if record.cell_regions is not None:
            grid[f"CellData/{formats.REGION}"] = record.cell_regions
            grid[f"Steps/CellDataOffsets/{formats.REGION}"] = zeros

    def _field(self, name: str, size: int) -> Any:
        """A field's values in all data sets, which are NaN in any that lacks it."""
        fields = self._grid["PointData"]
        if name not in fields:
            shape, chunk = (size * len(self._times),), (min(size, _MOST_IN_A_CHUNK),)
            fields.create_dataset(name, shape, "<f8", chunks=chunk, fillvalue=np.nan)
            self._grid[f"Steps/PointDataOffsets/{name}"] = size * np.argsort(self._times)
        return fields[name]


@contextmanager
def archiving(stage: Path, names: Sequence[str]) -> Iterator[Archive]:
    """Make the file for these data sets."""
    import h5py

    # Through Python's file, a full disk is an OSError like any other, and HDF5 takes no lock.
    with (stage / ARCHIVE).open("w+b") as raw, h5py.File(raw, "w") as file:
        yield Archive(file, names)


def archived_summary(folder: Path, number: int) -> dict[str, Any]:
    """The summary of one data set, counted from 0."""
    with _opened(folder) as file:
        return _from_json(file[f"data_sets/{number}/summary"])


def archived_record(folder: Path, number: int) -> Record:
    """The record of one data set, counted from 0."""
    with _opened(folder) as file:
        grid, group = file["VTKHDF"], file[f"data_sets/{number}"]
        points = grid["Points"][()][:, : file["data_sets"].attrs["dimension"]]
        own = slice(number * len(points), (number + 1) * len(points))
        fields, predicted = _from_json(group["columns"])
        regions = grid.get(f"CellData/{formats.REGION}")
        return Record(
            summary=_from_json(group["summary"]),
            points=points,
            cells=grid["Connectivity"][()].reshape(len(grid["Types"]), -1),
            cell_type={code: name for name, code in VTK_TYPES.items()}[grid["Types"][0]],
            fields={name: grid["PointData"][name][own] for name in fields},
            predictions={name: group["predictions"][name][()] for name in predicted} or None,
            sensor_names=_from_json(group["sensor_names"]) if "sensor_names" in group else None,
            cell_regions=None if regions is None else regions[()],
            **{name: group[name][()] for name in _BY_READING if name in group},
        )


@contextmanager
def _opened(folder: Path) -> Iterator[Any]:
    import h5py

    try:
        with (folder / ARCHIVE).open("rb") as raw, h5py.File(raw, "r") as file:
            yield file
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise formats.damaged(folder / ARCHIVE, error) from error


def _as_json(value: Any) -> np.bytes_:
    return np.bytes_(json.dumps(formats.strict(value)))


def _from_json(dataset: Any) -> Any:
    return json.loads(bytes(dataset[()]))
