"""The files that list a series: its index, and its tables with rows for all data sets."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from fxpod.manifest import is_plain
from fxpod.outputs import formats
from fxpod.outputs.record import Record
from fxpod.outputs.sheets import in_parts, write_columns, write_rows

type Summary = Mapping[str, Any]
SERIES = "series.csv"
INDEXED = (
    *("name", "folder", "lambda", "converged", "doubts"),
    *("error_estimate", "misfit_rms", "source_integral"),
)


class SeriesForm(NamedTuple):
    """A case's [output]: whether each data set gets a subfolder, and which of those pictures."""

    subfolders: bool = True
    pictures: Literal["some", "all"] = "some"


def write_index(rows: Sequence[Summary], form: SeriesForm, stage: Path) -> None:
    """Write the summary on top, from each data set's with its "folder"."""
    listed = [{key: row.get(key) for key in INDEXED} for row in rows]
    formats.write_summary({"format": formats.FORMAT, **form._asdict(), "data_sets": listed}, stage)


def indexed(summary: Summary) -> list[dict[str, Any]]:
    """The data sets that an index lists. One result's summary lists none."""
    return [row for row in summary.get("data_sets", ()) if is_plain(row["folder"])]


def form_of(index: Summary) -> SeriesForm:
    return SeriesForm(**{key: index[key] for key in SeriesForm._fields if key in index})


def write_series(rows: Sequence[Summary], dimension: int, stage: Path) -> None:
    """Write a row for each data set, and one for each of its point sources."""
    cells = [dict(_cells(row)) for row in rows]
    names = list(dict.fromkeys(name for row in cells for name in row))
    write_rows(stage / SERIES, names, (map(row.get, names) for row in cells))
    if rows[0].get("points") is not None:
        names = formats.point_columns(dimension)
        points = ([*map(p.get, names), row["name"]] for row in rows for p in row["points"])
        write_rows(stage / formats.POINTS, [*names, "name"], points)


def add_predictions(record: Record, name: str, stage: Path) -> None:
    """Add a data set's predictions to the table of them all."""
    if record.predictions:
        names = [name] * len(record.predictions["predicted"])
        write_columns(stage / formats.PREDICTIONS, in_parts(record.predictions), names, append=True)


def _cells(row: Summary) -> Iterator[tuple[str, Any]]:
    yield from ((key, row.get(key)) for key in ("name", "lambda", "misfit_rms"))
    totals = row.get("totals") or ()
    yield from ((f"total_{total['region']}", total["value"]) for total in totals)
    for total in totals:
        if total["std"] is not None:
            errors = total["std"], *(total["interval"] or (None, None))
            names = (f"{word}_total_{total['region']}" for word in ("std", "low", "high"))
            yield from zip(names, errors, strict=True)
    for term in row.get("terms") or ():
        yield f"term_{term['name']}", term["value"]
        yield f"std_term_{term['name']}", term["std"]
    if row.get("points") is not None:
        yield "points", len(row["points"])
    if row.get("held_out_rms") is not None:
        yield "held_out_rms", row["held_out_rms"]
    yield "converged", row.get("converged")
    yield "doubts", "; ".join(row.get("doubts") or ())
