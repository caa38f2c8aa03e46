"""One page for a whole series, and the little of each data set that is kept to make it."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fxpod.arrays import Floats
from fxpod.outputs.collection import stated_times
from fxpod.outputs.formats import strict
from fxpod.outputs.painter import Drawn
from fxpod.outputs.record import Record
from fxpod.outputs.report import REPORT, dotted, write_page

FRAMES = 6
"""So many data sets are shown as maps, and drawn in their own folders if there are many."""
FEW = 12
"""A series of no more than this has pictures of every data set."""
MAP_SIDE = 1000
"""The most data sets, and the most places, in the map of one against the other."""
MOST_REGIONS = 6
_KEPT = (
    *("lambda", "converged", "doubts", "warnings", "error_estimate", "misfit_rms", "held_out_rms"),
    *("source_integral", "totals", "terms", "points", "reduction", "comparison"),
)


def spaced(count: int, most: int) -> set[int]:
    """The positions of all of so many things, or of evenly spaced ones with the first and last."""
    return set(np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist())


def pictured(count: int, which: str) -> set[int]:
    """The data sets that get pictures of their own."""
    return spaced(count, count if which == "all" or count <= FEW else FRAMES)


@dataclass
class Overview:
    """What the page of a series shows. It takes the data sets in order.

    Attributes:
        names: The data sets' names.
        folders: Their folders' names.
        rows: The figures of each one's summary, with its "name" and "folder".
        first: The first one's record, without its readings.
        places: If the source lies along a line, the vertices on it, in order.
        axis: The coordinate that runs along that line.
        sources: By position, the sources of the data sets that are shown. Along a line they are
            in bins of places.
    """

    names: Sequence[str]
    folders: Sequence[str]
    rows: list[dict[str, Any]] = field(default_factory=list)
    first: Record = field(init=False)
    places: Any = None
    axis: int = 0
    sources: dict[int, Floats] = field(default_factory=dict)
    _shown: Collection[int] = (0,)

    @property
    def needs_record(self) -> bool:
        """Whether the next data set is drawn, so that its summary is not enough."""
        return len(self.rows) in self._shown

    def add(self, summary: Mapping[str, Any], record: Record | None) -> None:
        """Take the next data set."""
        number = len(self.rows)
        if record is not None and not number:
            self._begin(record)
        if record is not None and self.needs_record:
            source = record.fields["source"]
            self.sources[number] = source if self.places is None else self.binned(source)
        row = {key: summary.get(key) for key in _KEPT}
        self.rows.append({"name": self.names[number], "folder": self.folders[number], **row})

    def _begin(self, record: Record) -> None:
        nothing = np.zeros(0)
        unread: dict[str, Any] = dict.fromkeys(("lines", "pixels", "sensor_names", "predictions"))
        box = np.array([record.sensors.min(axis=0), record.sensors.max(axis=0)])
        self.first = replace(record, sensors=box, measured=nothing, predicted=nothing, **unread)
        on = record.fields.get("on")
        part = np.arange(len(record.points)) if on is None else np.flatnonzero(on)
        self.axis = int(np.ptp(record.points[part], axis=0).argmax())
        along = record.points[part, self.axis]
        if record.dimension - (on is not None) == 1 and len(np.unique(along)) == len(along):
            self.places = part[along.argsort()]
        if record.summary.get("points") is None:
            self._shown = spaced(len(self.names), FRAMES if self.places is None else MAP_SIDE)

    def binned(self, values: Floats) -> Floats:
        """The means of values at the vertices, in few enough bins along the line."""
        starts = np.arange(0, len(self.places), -(-len(self.places) // MAP_SIDE))
        sizes = np.diff(starts, append=len(self.places))
        return np.add.reduceat(values[self.places], starts) / sizes

    def totals(self) -> dict[str, Floats]:
        """By region, the value and the interval's ends in each data set, with NaN for none."""
        found: dict[str, list[Any]] = {}
        for row in self.rows:
            whole = {"region": "all", "value": row["source_integral"], "interval": None}
            for total in row["totals"] or [whole]:
                ends = total["interval"] or (None, None)
                found.setdefault(total["region"], []).append([total["value"], *ends])
        return {region: np.array(rows, dtype=float) for region, rows in found.items()}

    def captions(self) -> dict[str, str]:
        """The caption of each picture of the series, by its name."""
        totals, count, shown = self.totals(), len(self.rows), len(self.sources)
        banded = any(np.isfinite(values[:, 1]).any() for values in totals.values())
        regions = len(totals) - 1
        texts = {
            "series-totals": "The total source and the misfit of each data set."
            + f" Of the {regions:,} regions, the {MOST_REGIONS} with the largest totals are shown."
            * (regions > MOST_REGIONS)
            + " The bands are 95% intervals." * banded
        }
        share = "each data set" if shown == count else f"{shown:,} of the {count:,} data sets"
        if self.first.summary.get("points") is not None:
            if any(row["points"] for row in self.rows):
                texts["series-source"] = "The place and the rate of each point source."
        elif self.places is not None:
            texts["series-source"] = f"The recovered source of {share}, by place."
        elif self.first.dimension > 1:
            cut = self.first.dimension == 3 and "on" not in self.first.fields
            texts["series-source"] = (
                f"The recovered source of {share}, on one colour scale."
                + " The slice passes through their highest peak." * cut
            )
        return texts


def write_overview(
    overview: Overview,
    stage: Path,
    drawn: Drawn,
    links: Mapping[str, bool],
    files: Mapping[str, str],
) -> None:
    """Write the page.

    Args:
        overview: The series.
        stage: Where the page goes.
        drawn: Its pictures.
        links: For each subfolder that there is, whether it holds pictures.
        files: The names that the series' other files have in the folder, by their usual ones.
    """
    rows, totals, summary = strict(overview.rows), overview.totals(), strict(overview.first.summary)
    for row, (total, *ends) in zip(rows, strict(totals["all"]), strict=True):
        row["total"], row["interval"] = total, None if None in ends else ends
    texts = overview.captions()
    errors = np.array([row["error_estimate"] for row in rows], dtype=float)
    write_page(
        stage / REPORT,
        "overview.html",
        s=summary,
        rows=rows,
        doubts=Counter(doubt for row in rows for doubt in row["doubts"] or ()).most_common(),
        warnings=_by_kind(rows),
        worst=strict(errors.max()),
        modes=max((row["reduction"] or {}).get("modes", 0) for row in rows),
        ranges=[(name, *(f(v[:, 0]) for f in (min, np.mean, max))) for name, v in totals.items()],
        figures=[(name, texts[name], png) for name, png in drawn.pictures.items()],
        notes=drawn.warnings,
        links=links,
        undrawn=[folder for folder in overview.folders if not links.get(folder)],
        case=list(dotted(summary.get("settings") or summary.get("case") or {})),
        files=files,
        timed=stated_times(overview.names) is not None,
    )


def _by_kind(rows: Sequence[Mapping[str, Any]]) -> list[dict[str, str]]:
    """The warnings in groups that end in the same advice, each by its data set's name."""
    kinds: dict[tuple[str, int], dict[str, str]] = {}
    for row in rows:
        seen: Counter[str] = Counter()
        for message in row["warnings"] or ():
            advice = re.sub(r"[\W\d]", "", message.rsplit(". ", 1)[-1])
            seen[advice] += 1
            kinds.setdefault((advice, seen[advice]), {})[row["name"]] = message
    return list(kinds.values())
