"""The pictures of a whole series. Only the painter's child imports this."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from fxpod.arrays import Floats
from fxpod.outputs import geometry, panels
from fxpod.outputs.collection import stated_times, times_of
from fxpod.outputs.colours import scale_for
from fxpod.outputs.escapes import harmless
from fxpod.outputs.overview import MOST_REGIONS, Overview
from fxpod.outputs.panels import BLUE, INK, ORANGE, Picture
from fxpod.outputs.record import axis_names

_COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_NAMED = 8  # The most names along an axis.
_MARKED = 40  # More data sets than this are a line with no dots.


def draw(overview: Overview, name: str, pyvista: bool) -> Picture:
    """Make one of the pictures that the overview has a caption for."""
    if name == "series-totals":
        return _totals(overview)
    if overview.first.summary.get("points") is not None:
        return _points(overview)
    return _frames(overview, pyvista) if overview.places is None else _along_a_line(overview)


def _text(words: str, most: int = 40) -> str:
    """A user's words as Matplotlib shows them literally, without their middle if they are long."""
    words = harmless(words)
    if len(words) > most:
        words = f"{words[: most // 2 - 1]}…{words[-(most // 2) :]}"
    return words.replace("$", r"\$")


def _source_label(overview: Overview) -> str:
    label = overview.first.label("source")
    return "flux" if label == "source" and "on" in overview.first.fields else _text(label)


def _name_the_data_sets(ax: Axes, overview: Overview) -> None:
    names, times = overview.names, stated_times(overview.names)
    if times is None:
        shown = range(0, len(names), -(-len(names) // _NAMED))
        texts = [_text(names[k], 20) for k in shown]
        ax.set_xticks([k + 1 for k in shown], texts)
        if len(texts) * (max(map(len, texts)) + 1) > 50:
            for text in ax.get_xticklabels():
                text.set(rotation=30, ha="right", rotation_mode="anchor")
        ax.set_xlabel("data set")
        return
    if times.min() > 0 and np.median(times) < times.max() / 10 and times.max() > 100 * times.min():
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=not (times % 1).any()))
        ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_xlabel(f"data set, from {_text(names[0], 24)} to {_text(names[-1], 24)}")


def _totals(overview: Overview) -> Picture:
    totals, times = overview.totals(), times_of(overview.names)
    order, whole = times.argsort(), totals.pop("all")
    largest = sorted(totals, key=lambda name: -np.abs(totals[name][:, 0]).max())[:MOST_REGIONS]
    picture = Picture(5.6, 5.6 if largest else 3.8, snug=False)
    heights = (2, 2.4, 1.1) if largest else (2, 1)
    top, *middle, bottom = picture.subplots(len(heights), sharex=True, height_ratios=heights)
    look: dict[str, Any] = {"marker": "o", "ms": 3} if len(times) <= _MARKED else {"lw": 1.1}

    def trace(ax: Axes, values: Floats, colour: str) -> Any:
        value, low, high = values[order].T
        ax.fill_between(times[order], low, high, fc=colour, alpha=0.2)
        return ax.plot(times[order], value, color=colour, **look)[0]

    trace(top, whole, INK if largest else BLUE)
    top.set_ylabel("total source")
    if overview.first.label("source") != "source":
        top.set_title(f"The integral of {_source_label(overview)}", loc="right", fontsize=9)
    for ax in middle:
        lines = [trace(ax, totals[name], c) for name, c in zip(largest, _COLOURS, strict=False)]
        names = [_text(name, 22) for name in largest]
        ax.legend(lines, names, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
        ax.set_ylabel("total by region")
    misfits = np.array([row["misfit_rms"] for row in overview.rows], dtype=float)
    bottom.plot(times[order], misfits[order], color=INK, **look)
    doubted = [bool(row["doubts"]) or row["converged"] is False for row in overview.rows]
    if any(doubted):
        bottom.plot(times[doubted], misfits[doubted], "x", color="#b3261e", label="in doubt")
        bottom.legend(loc="lower right", bbox_to_anchor=(1, 0.95), borderpad=0)
    bottom.set(ylabel="misfit (rms)", ylim=(0, 1.25 * np.nan_to_num(misfits).max() or 1))
    _name_the_data_sets(bottom, overview)
    picture.align_ylabels()
    return picture


def _along_a_line(overview: Overview) -> Picture:
    record, times = overview.first, times_of(overview.names)[list(overview.sources)]
    order, places = times.argsort(), overview.binned(record.points[:, overview.axis])
    sources = np.array(list(overview.sources.values()))[order]
    picture, scale = Picture(5.6, 3.8, snug=False), scale_for(sources.ravel())
    ax = picture.add_subplot(ylabel=_text(record.label("xyz"[overview.axis])))
    if 0 < 100 * places[0] < places[-1] and np.median(places) < places[-1] / 10:
        ax.set_yscale("log")
    else:
        ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 8))
    _name_the_data_sets(ax, overview)
    across = _edges(times[order], ax.get_xscale() == "log")
    ax.pcolormesh(
        across, _edges(places, ax.get_yscale() == "log"), sources.T, **panels.paint(scale)
    )
    ax.set_ylim(places[0], places[-1])
    panels.colour_bar(ax, scale, _source_label(overview), beside=True)
    return picture


def _edges(centres: Floats, logarithmic: bool) -> Floats:
    """The borders halfway between rising centres, and as far beyond the first and the last."""
    if logarithmic:
        return np.exp(_edges(np.log(centres), False))
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _points(overview: Overview) -> Picture:
    record, keys = overview.first, axis_names(overview.first.dimension)
    pairs = zip(times_of(overview.names), overview.rows, strict=True)
    found = [[time, p["rate"], *map(p.get, keys)] for time, row in pairs for p in row["points"]]
    times, rates, *places = np.array(found, dtype=float).T
    picture, scale = Picture(5.6, 1.4 + 1.6 * len(keys), snug=False), scale_for(np.r_[rates, 0])
    axes = picture.subplots(len(keys), sharex=True, squeeze=False)[:, 0]
    size = np.clip(1500 / len(overview.rows), 6, 36)
    for ax, key, place, span in zip(axes, keys, places, record.points.T, strict=True):
        look = {"s": size, "ec": INK, "lw": 0.3, "clip_on": False, **panels.paint(scale)}
        ax.scatter(times, place, c=rates, **look)
        ax.set(ylabel=_text(record.label(key)), ylim=(span.min(), span.max()))
        ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 8))
    _name_the_data_sets(axes[-1], overview)
    panels.colour_bar(axes, scale, "rate", beside=True)
    return picture


def _frames(overview: Overview, pyvista: bool) -> Picture:
    record, sources = overview.first, list(overview.sources.values())
    on, kept, title = record.fields.get("on"), [0, 1], ""
    part = slice(None) if on is None else on > 0
    if record.dimension == 3:
        strongest = np.abs(sources).max(axis=0)
        # The view is across the thinnest side of where the source is, as of a plate or a layer.
        support = record.points[strongest > 0.1 * strongest.max() if on is None else part]
        across = 2 - int(np.ptp(support, axis=0)[::-1].argmin()) if len(support) else 2
        kept = [axis for axis in range(3) if axis != across]
        if on is None:
            level = geometry.peak(replace(record, fields={"source": strongest}))[across]
            sheets = [geometry.section(record, source, across, level) for source in sources]
            title = f"{_text(record.label('xyz'[across]))} = {level:.4g}"
    elif on is None:
        sheets = [geometry.flat(record, source) for source in sources]
    points = np.concatenate([s.points for s in sheets]) if on is None else record.points[:, kept]
    scale, shape = scale_for(*(source[part] for source in sources)), panels.aspect(points)
    columns = min(len(sources), 1 if shape < 0.3 else 3 if shape > 1.3 or len(sources) == 3 else 2)
    rows = -(-len(sources) // columns)
    picture = Picture(5.6, min(rows * (4.4 / columns * shape + 0.35) + 0.6, 9))
    axes = [picture.add_subplot(rows, columns, k + 1) for k in range(len(sources))]
    for k, (ax, number) in enumerate(zip(axes, overview.sources, strict=True)):
        if on is None:
            panels.draw_sheet(ax, sheets[k], scale, pyvista, inches=4.4 / columns)
        else:
            _flux(ax, overview, points, sources[k], panels.paint(scale))
        panels.frame(ax, points, [_text(record.label("xyz"[axis]), 24) for axis in kept])
        ax.locator_params(nbins=3)
        ax.set_title(_text(overview.names[number], 54 // columns), fontsize=9)
        if k % columns:
            ax.set_ylabel("")
        if k + columns < len(axes):
            ax.set_xlabel("")
        ax.tick_params(labelleft=not k % columns, labelbottom=k + columns >= len(axes))
    panels.colour_bar(axes, scale, _source_label(overview) + f", at {title}" * bool(title), True)
    return picture


def _flux(ax: Axes, overview: Overview, points: Floats, flux: Floats, paint: Any) -> None:
    """Colour the part of the boundary that holds a flux, as seen in the plane of these points."""
    facets = geometry.flux_facets(overview.first)
    shapes, values = list(points[facets]), flux[facets].mean(axis=1)
    if facets.shape[1] == 2:
        outline = LineCollection(list(geometry.outline(overview.first)), colors=INK, lw=0.5)
        ax.add_collection(outline)
        marks: Any = LineCollection(shapes, lw=4, capstyle="round", clip_on=False, zorder=3)
    else:  # Where the part folds over itself, the strongest flux shows.
        order = np.abs(values).argsort()
        shapes, values = [shapes[k] for k in order], values[order]
        marks = PolyCollection(shapes, edgecolors="face", lw=0.3)
    marks.set(array=values, cmap=paint["cmap"], clim=(paint["vmin"], paint["vmax"]))
    ax.add_collection(marks)
