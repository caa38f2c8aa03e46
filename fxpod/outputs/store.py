"""Saving results to a folder, loading them, and drawing them again, with nothing lost."""

import errno
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.outputs import formats
from fxpod.outputs.captions import CAPTIONS, captions
from fxpod.outputs.folders import folder_names
from fxpod.outputs.geometry import vertex_weights
from fxpod.outputs.manifest import (
    MANIFEST,
    is_plain,
    owned,
    read_manifest,
    refuse_clashes,
    write_manifest,
)
from fxpod.outputs.painter import Drawn, Painter
from fxpod.outputs.record import Record
from fxpod.outputs.report import REPORT, number, percent, write_report
from fxpod.outputs.switch import files_under, staging, switch

VIEWS = (REPORT, *(f"{name}.png" for name in CAPTIONS))
INDEXED = ("lambda", "converged", "doubts", "error_estimate", "misfit_rms", "source_integral")
RESERVED = (*formats.NUMBERS, formats.SERIES, *VIEWS)


@dataclass(frozen=True)
class Hooks:
    """What the caller wants done at two moments of a save.

    Attributes:
        waiting: Is called with the folder, if another run has it.
        switching: Is called last before the earlier results give way.
    """

    waiting: Callable[[Path], None] | None = None
    switching: Callable[[], None] = lambda: None


NO_HOOKS = Hooks()


def check_folder(
    folder: Path,
    inputs: Sequence[Path],
    names: Sequence[str] = (),
    plots: bool = True,
    hooks: Hooks = NO_HOOKS,
    further: Sequence[str] = (),
) -> None:
    """Raise InputError now, before the work, if `save` might refuse the same arguments.

    `further` names the files that these results have and others lack.
    """
    with _explained(folder):
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(
                f"{nearest} is not a folder, so the results cannot go in {folder}. "
                "Put them in another folder."
            )
        if nearest != folder:
            with tempfile.TemporaryDirectory(prefix=".fxpod-", dir=nearest) as trial:
                Path(trial, folder.name).mkdir(exist_ok=True)
            return
        subfolders = folder_names(names, RESERVED)
        files = (*formats.NUMBERS, *further, *(VIEWS if plots else [REPORT]))
        wanted = [Path(subfolder, file) for subfolder in subfolders or [""] for file in files]
        wanted += [Path(formats.SERIES)] * bool(names)
        with staging(folder, hooks.waiting):
            ours = _earlier_run(folder, subfolders, inputs)
            refuse_clashes(folder, [*wanted, Path(formats.SUMMARY)], ours, inputs)


def save(
    records: Iterable[Record],
    folder: Path,
    inputs: Sequence[Path],
    plots: bool = True,
    names: Sequence[str] = (),
    hooks: Hooks = NO_HOOKS,
) -> list[str]:
    """Write results aside, then put them in place of the folder's earlier ones in one step.

    Args:
        records: The results, which are taken one at a time.
        folder: Where they go. It is made if need be.
        inputs: Files that must survive even if an earlier run wrote them.
        plots: Whether to draw pictures.
        names: The data sets' names, if there are several. Each gets a subfolder.
        hooks: What to call on a wait, and before the switch.

    Returns:
        Warnings about the pictures and the folder. The records' own are not repeated.

    Raises:
        InputError: If the results cannot be written, or only over someone else's file.
    """
    subfolders = folder_names(names, RESERVED)
    notes, summaries, totals = [], [], []
    with _explained(folder), Painter() as painter:
        folder.mkdir(parents=True, exist_ok=True)
        with staging(folder, hooks.waiting) as stage:
            for subfolder, record in zip(subfolders or [""], records, strict=True):
                notes += _write(record, stage / subfolder, painter if plots else None)
                summaries.append({key: record.summary.get(key) for key in INDEXED})
                totals.append(record.summary.get("totals"))
            if names:
                rows = zip(names, subfolders, summaries, strict=True)
                index = [{"name": name, "folder": place, **row} for name, place, row in rows]
                formats.write_summary({"format": formats.FORMAT, "data_sets": index}, stage)
                series = [row | {"totals": sums} for row, sums in zip(index, totals, strict=True)]
                formats.write_series(series, stage)
                write_manifest(stage)
            ours = _earlier_run(folder, subfolders, inputs)
            refuse_clashes(folder, files_under(stage), ours, inputs)
            notes += _left_behind(folder, ours)
            hooks.switching()
            switch(folder, ours)
    return list(dict.fromkeys(notes))


def load(folder: Path) -> Record:
    """Read one saved result.

    Raises:
        InputError: If the folder holds no result, several, a damaged one or a newer format.
    """
    while True:
        summary = formats.read_summary(folder)
        if subfolders := _indexed(summary):
            raise InputError(
                f"{folder} holds {len(subfolders)} data sets. "
                f"Give the folder of one, such as {folder / subfolders[0]}."
            )
        record = formats.read_record(folder, summary)
        if formats.read_summary(folder) == summary:  # Or another run came in meanwhile.
            return record


def replot(
    folder: Path, exact: Callable[[Floats], Floats] | None = None, hooks: Hooks = NO_HOOKS
) -> list[str]:
    """Draw the pictures and the report of saved results again. The numbers are not touched.

    Args:
        folder: One result, or several in subfolders.
        exact: A known source to compare with, from points of shape (vertices, dimension).
        hooks: What to call on a wait, and before the switch.

    Returns:
        A line for each comparison, then any warnings, which start with "warning: ".
    """
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the one that `fxpod solve` wrote.")
    # One data set of several is locked, and switched, through the folder that holds them all.
    whole = folder.resolve()
    top, inner = folder, Path()
    if whole.name in read_manifest(whole.parent).folders:
        top, inner = whole.parent, Path(whole.name)
    lines, notes = [], []
    with _explained(folder), Painter() as painter, staging(top, hooks.waiting) as stage:
        subfolders = _indexed(formats.read_summary(folder))
        places = subfolders or [inner.name]
        for place in places:
            record = load(top / place)
            if exact:
                record = _compared(record, exact)
                lines.append(_comparison_line(record, named=bool(subfolders)))
            drawn = painter.draw(record, list(captions(record)))
            if not drawn.pictures:
                raise InputError(f"nothing in {folder} was changed. {drawn.warnings[-1]}")
            notes += drawn.warnings
            (stage / place).mkdir(exist_ok=True)
            _write_views(record, stage / place, drawn)
            earlier = read_manifest(top / place)
            numbers = {name: check for name, check in earlier.files.items() if name not in VIEWS}
            write_manifest(stage / place, earlier._replace(files=numbers))
        ours = {name for name in owned(top, places, ()) if name.name in (*VIEWS, MANIFEST)}
        refuse_clashes(top, files_under(stage), ours, ())
        hooks.switching()
        switch(top, ours)
    return lines + [f"warning: {note}" for note in dict.fromkeys(notes)]


def _write(record: Record, stage: Path, painter: Painter | None) -> list[str]:
    """Write all of one result's files, and return the warnings about its pictures."""
    start = time.perf_counter()
    stage.mkdir(exist_ok=True)
    formats.write_arrays(record, stage)
    drawn = painter.draw(record, list(captions(record))) if painter else Drawn({}, [])
    _write_views(record, stage, drawn)
    timings = {**record.summary.get("timings", {}), "output": time.perf_counter() - start}
    formats.write_summary({**record.summary, "timings": timings}, stage)
    write_manifest(stage)
    return drawn.warnings


def _write_views(record: Record, stage: Path, drawn: Drawn) -> None:
    for name, png in drawn.pictures.items():
        (stage / f"{name}.png").write_bytes(png)
    write_report(record, stage, drawn.pictures, drawn.warnings)


def _compared(record: Record, exact: Callable[[Floats], Floats]) -> Record:
    """The record with a known source, and the L2 error by quadrature at the vertices."""
    values = np.broadcast_to(exact(record.points), len(record.points)).astype(float)
    if not np.isfinite(values).all():
        point = record.points[np.isfinite(values).argmin()].tolist()
        raise InputError(
            f"the known source is not finite at {tuple(point)}. It must be, at every vertex."
        )
    weights = vertex_weights(record)
    error, size = (np.sqrt(weights @ v**2) for v in (record.fields["source"] - values, values))
    comparison = {"error": error, "relative_error": error / size if size else None}
    summary = {**record.summary, "comparison": comparison}
    return replace(record, summary=summary, fields={**record.fields, "exact": values})


def _comparison_line(record: Record, named: bool) -> str:
    error, relative = (record.summary["comparison"][key] for key in ("error", "relative_error"))
    prefix = f"{record.summary['name']}: " if named else ""
    suffix = "" if relative is None else f", relative error {percent(relative)}"
    return f"{prefix}L2 distance to the known source {number(error)}{suffix}"


def _indexed(summary: dict[str, Any]) -> list[str]:
    """The subfolders that an index lists. One result's summary lists none."""
    return [row["folder"] for row in summary.get("data_sets", ()) if is_plain(row["folder"])]


def _left_behind(folder: Path, ours: set[Path]) -> list[str]:
    """A warning for each file of the earlier run that will stand beside the new results."""
    return [
        f"{folder / name} is from an earlier run. It stays because it was edited, or is an input."
        for place in ("", *read_manifest(folder).folders)
        for name in (Path(place, file) for file in read_manifest(folder / place).files)
        if name not in ours and (folder / name).exists()
    ]


def _earlier_run(folder: Path, subfolders: list[str], inputs: Sequence[Path]) -> set[Path]:
    """The files that a run with these subfolders replaces or leaves stale."""
    return owned(folder, {"", *subfolders, *read_manifest(folder).folders}, inputs)


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    """Turn the system's refusal to write into an error with a remedy."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space" if full else "Check the folder's name and permissions"
        raise InputError(
            f"the results cannot be written in {folder}: {error.strerror or error}. "
            f"{remedy}, or put them in another folder."
        ) from error
