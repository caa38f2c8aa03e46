"""Reading saved results, whether a data set has a folder of its own or lies in an archive."""

from pathlib import Path
from typing import Any

from fxpod.errors import InputError
from fxpod.manifest import read_manifest
from fxpod.outputs import formats
from fxpod.outputs.archive import ARCHIVE, archived_record, archived_summary
from fxpod.outputs.record import Record
from fxpod.outputs.series_tables import form_of, indexed


class SavedSeries:
    """The data sets in a folder, which are read one at a time by their positions from 0.

    Attributes:
        names: Their names. One result has none.
        folders: Their folders' names, whether those exist or not.
        form: How they were saved.
    """

    def __init__(self, folder: Path) -> None:
        index = formats.read_summary(folder)
        self.names, self.folders = ([r[key] for r in indexed(index)] for key in ("name", "folder"))
        self._folder, self.form = folder, form_of(index)

    def summary(self, number: int) -> dict[str, Any]:
        if self.form.subfolders:
            return formats.read_summary(self._folder / self.folders[number])
        return archived_summary(self._folder, number)

    def record(self, number: int) -> Record:
        if self.form.subfolders:
            return _read(self._folder / self.folders[number])
        return archived_record(self._folder, number)


def whereabouts(folder: Path) -> tuple[Path, str]:
    """The folder of a whole run, and the subfolder in it that is meant, or else "".

    A data set may be given by its name, and its folder need not have been written yet.
    """
    whole = folder.resolve()
    if whole.name in read_manifest(whole.parent).folders:
        return whole.parent, whole.name
    is_result = (folder / formats.SUMMARY).exists()
    if not is_result and (whole.parent / formats.SUMMARY).exists():
        series = SavedSeries(whole.parent)
        places = dict(zip(series.names + series.folders, series.folders * 2, strict=True))
        if whole.name in places:
            return whole.parent, places[whole.name]
        if places and not folder.is_dir():
            raise InputError(
                f"{folder.parent} has no data set {whole.name}. Give one of its "
                f"{len(series.names):,}, from {series.folders[0]} to {series.folders[-1]}."
            )
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the one that `fxpod solve` wrote.")
    return folder, ""


def load(folder: Path) -> Record:
    """Read one saved result, which may be a data set's folder that a series left out.

    Raises:
        InputError: If the folder holds no result, several, a damaged one or a newer format.
    """
    if not (folder / formats.SUMMARY).exists() and (folder.parent / ARCHIVE).exists():
        top, place = whereabouts(folder)
        if place in (series := SavedSeries(top)).folders:
            return series.record(series.folders.index(place))
    return _read(folder)


def _read(folder: Path) -> Record:
    while True:
        summary = formats.read_summary(folder)
        if rows := indexed(summary):
            raise InputError(
                f"{folder} holds {len(rows)} data sets. "
                f"Give the folder of one, such as {folder / rows[0]['folder']}."
            )
        record = formats.read_record(folder, summary)
        if formats.read_summary(folder) == summary:  # Or another run came in meanwhile.
            return record
