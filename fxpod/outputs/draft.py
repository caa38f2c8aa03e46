"""Filling the folder in which a run's files wait, until they are switched in."""

import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from fxpod.manifest import Manifest, make_way, read_manifest, saved_name, write_manifest
from fxpod.outputs import formats, series_tables
from fxpod.outputs.archive import ARCHIVE, archiving
from fxpod.outputs.captions import captions
from fxpod.outputs.collection import COLLECTION, write_collection
from fxpod.outputs.overview import Overview, pictured, write_overview
from fxpod.outputs.painter import Drawn, Painter
from fxpod.outputs.record import Record
from fxpod.outputs.report import REPORT, write_report
from fxpod.outputs.series_tables import SERIES, SeriesForm

FIRM = (*formats.NUMBERS, REPORT)
FIRM_PICTURES = tuple(
    f"{name}.png"
    for name in (
        *("source", "comparison", "std", "resolution"),
        *("state", "residuals", "lambda", "spectrum"),
    )
)
FIRM_ON_TOP = (formats.SUMMARY, ARCHIVE)
"""These files never take another name. Any other makes way for a user's file that has its own."""


class Draft:
    """The files of one run.

    Args:
        path: The empty folder in which they wait.
        folder: Where they will go.
        inputs: Files that must survive even if an earlier run wrote them.
        painter: What draws, if there are to be pictures.

    Attributes:
        notes: Warnings about the pictures and the files' names.
    """

    def __init__(
        self, path: Path, folder: Path, inputs: Sequence[Path], painter: Painter | None
    ) -> None:
        self.path, self._folder, self._inputs, self._painter = path, folder, inputs, painter
        self.notes: list[str] = []

    def result(self, record: Record, place: str = "", draw: bool = True) -> None:
        """Write all of one result's files, in a subfolder or on top."""
        start = time.perf_counter()
        formats.write_arrays(record, self._made(place))
        self.views(record, place, draw)
        timings = {**record.summary.get("timings", {}), "output": time.perf_counter() - start}
        formats.write_summary({**record.summary, "timings": timings}, self.path / place)
        self.close(place)

    def views(self, record: Record, place: str, draw: bool = True) -> Drawn:
        """Write a result's pictures and its report."""
        painter = self._painter if draw else None
        drawn = painter.draw(record, list(captions(record))) if painter else Drawn({}, [])
        self._keep(drawn, place)
        write_report(record, self.path / place, drawn.pictures, drawn.warnings)
        return drawn

    def series(self, records: Iterable[Record], overview: Overview, form: SeriesForm) -> None:
        """Write the results of several data sets, and the files that make one thing of them."""
        names, folders = overview.names, overview.folders
        if form.subfolders:
            drawn = pictured(len(names), form.pictures)
            for number, (place, record) in enumerate(zip(folders, records, strict=True)):
                self.result(record, place, number in drawn)
                overview.add(record.summary, record)
            write_collection(self.path, names, [f"{place}/{formats.MESH}" for place in folders])
        else:
            with archiving(self.path, names) as archive:
                for name, record in zip(names, records, strict=True):
                    archive.add(record)
                    series_tables.add_predictions(record, name, self.path)
                    overview.add(record.summary, record)
        series_tables.write_index(overview.rows, form, self.path)
        series_tables.write_series(overview.rows, overview.first.dimension, self.path)
        renamed = self._make_way("", FIRM_ON_TOP)
        files = (SERIES, COLLECTION if form.subfolders else ARCHIVE)
        self.overview(overview, {}, {name: renamed.get(name, name) for name in files})
        self.close("", firm=(*FIRM_ON_TOP, *renamed.values()))

    def overview(
        self, overview: Overview, links: Mapping[str, bool], files: Mapping[str, str] | None = None
    ) -> Drawn:
        """Write the page of a series, and its pictures.

        Args:
            overview: The series.
            links: For each subfolder that stays as it is, whether it holds pictures.
            files: As for `write_overview`. By default those that the folder has now.
        """
        drawn, names = Drawn({}, []), list(overview.captions())
        if self._painter:
            drawn = self._painter.draw(overview, names, module="fxpod.outputs.overview_pictures")
        self._keep(drawn, "")
        if files is None:
            found = {name: saved_name(self._folder, name) for name in (SERIES, COLLECTION, ARCHIVE)}
            files = {name: saved for name, saved in found.items() if saved}
        staged = {path.name: has_pictures(path) for path in self.path.iterdir() if path.is_dir()}
        write_overview(overview, self.path, drawn, {**links, **staged}, files)
        return drawn

    def close(
        self, place: str, kept: Manifest | None = None, firm: Sequence[str] = FIRM + FIRM_PICTURES
    ) -> None:
        """Settle the names of the files in one place, and list them with any that are kept."""
        self._make_way(place, firm)
        write_manifest(self.path / place, kept)

    def _make_way(self, place: str, firm: Sequence[str]) -> dict[str, str]:
        renamed = make_way(self.path / place, self._folder / place, firm, self._inputs)
        self.notes += [
            f"{self._folder / place / old} is not fxpod's, or has been edited, so it stays. "
            f"The result of that name is in {new}."
            for old, new in renamed.items()
        ]
        return renamed

    def _keep(self, drawn: Drawn, place: str) -> None:
        self.notes += drawn.warnings
        folder = self._made(place)
        for name, png in drawn.pictures.items():
            (folder / f"{name}.png").write_bytes(png)

    def _made(self, place: str) -> Path:
        (self.path / place).mkdir(exist_ok=True)
        return self.path / place


def has_pictures(folder: Path) -> bool:
    return any(name.endswith(".png") for name in read_manifest(folder).files)
