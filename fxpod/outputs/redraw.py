"""Staging new pictures and reports for saved results."""

from pathlib import Path

from fxpod.errors import InputError
from fxpod.manifest import Manifest, read_manifest
from fxpod.outputs import formats
from fxpod.outputs.comparison import Known, compared, comparison_line
from fxpod.outputs.draft import FIRM_ON_TOP, Draft, has_pictures
from fxpod.outputs.overview import Overview, pictured
from fxpod.outputs.painter import Drawn
from fxpod.outputs.record import Record
from fxpod.outputs.saved import SavedSeries, load


def is_view(name: str) -> bool:
    """Whether a result's file is made from its numbers."""
    return name.endswith((".png", ".html"))


class Redrawing:
    """One run of `fxpod plot`.

    Args:
        draft: Where the new files go.
        top: The folder of the whole run.
        exact: A known source to compare with.

    Attributes:
        places: The subfolders whose views are replaced. "" is the folder itself.
        lines: A line for each comparison.
    """

    def __init__(self, draft: Draft, top: Path, exact: Known | None) -> None:
        self._draft, self._top, self._exact = draft, top, exact
        self.places: list[str] = []
        self.lines: list[str] = []

    def run(self, place: str, every: bool) -> None:
        """Draw one subfolder, or with "" the whole folder, and if asked `every` data set in it."""
        series, written = SavedSeries(self._top), set(read_manifest(self._top).folders)
        if series.names and not place:
            self._series(series, written, every)
            return
        record = load(self._top / place)
        is_new = not series.form.subfolders and place not in written
        self._result(record, self._compared(record, named=False), place, is_new)
        if is_new:  # It goes on the list, so that the next run removes it.
            self._draft.close("", read_manifest(self._top))

    def _series(self, series: SavedSeries, written: set[str], every: bool) -> None:
        overview, form = Overview(series.names, series.folders), series.form
        present = series.folders if form.subfolders else written
        links = {place: has_pictures(self._top / place) for place in present}
        chosen = pictured(len(series.names), "all" if every else form.pictures)
        for number, place in enumerate(series.folders):
            # Pictures that are there are drawn again, so that none is left from another style.
            draw = links.get(place) or (number in chosen and (every or form.subfolders))
            if draw or self._exact or overview.needs_record:
                record = series.record(number)
                shown = self._compared(record, named=True)
                if draw:
                    self._result(record, shown, place, is_new=place not in links)
                overview.add(shown.summary, shown)
            else:
                overview.add(series.summary(number), None)
        self._insist(self._draft.overview(overview, links))
        self._draft.close("", self._numbers(""), FIRM_ON_TOP)
        self.places.append("")

    def _result(self, saved: Record, shown: Record, place: str, is_new: bool) -> None:
        self._insist(self._draft.views(shown, place))
        if is_new:
            formats.write_arrays(saved, self._draft.path / place)
            formats.write_summary(saved.summary, self._draft.path / place)
        self._draft.close(place, self._numbers(place))
        self.places.append(place)

    def _compared(self, record: Record, named: bool) -> Record:
        if self._exact:
            record = compared(record, self._exact)
            self.lines.append(comparison_line(record, named))
        return record

    def _numbers(self, place: str) -> Manifest:
        """The entries of a manifest that stay."""
        files, folders = read_manifest(self._top / place)
        return Manifest({name: files[name] for name in files if not is_view(name)}, folders)

    def _insist(self, drawn: Drawn) -> None:
        if not drawn.pictures:
            raise InputError(f"nothing in {self._top} was changed. {drawn.warnings[-1]}")
