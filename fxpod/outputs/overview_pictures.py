"""The pictures of a whole series. Only the painter's child imports this."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from fxpod.arrays import Floats
from fxpod.outputs import geometry, maps, panels
from fxpod.outputs.collection import stated_times, times_of
from fxpod.outputs.colours import source_scale
from fxpod.outputs.framing import Body
from fxpod.outputs.lettering import fitted, set_as_text
from fxpod.outputs.overview import MOST_REGIONS, Overview
from fxpod.outputs.panels import BLUE, CHART, INK, ORANGE, Picture
from fxpod.outputs.record import axis_names
from fxpod.outputs.wording import label_of, mesh_axes, total_label, unit

_COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_NAMED = 8  # The most names along an axis.
_MARKED = 40  # More data sets than this are a line with no dots.


def draw(overview: Overview, name: str, pyvista: bool) -> Picture:
    """Make one of the pictures that the overview has a caption for."""
    if name == "series-totals":
        return _totals(overview)
    if overview.first.summary.get("points") is not None:
        return _points(overview)
    return _frames(overview) if overview.places is None else _along_a_line(overview)


def _name_the_data_sets(ax: Axes, overview: Overview) -> None:
    names, times = overview.names, stated_times(overview.names)
    if times is None:
        shown = range(0, len(names), -(-len(names) // _NAMED))
        ax.set_xticks([k + 1 for k in shown], [names[k] for k in shown])
        is_crowded = len(shown) * (max(len(names[k]) for k in shown) + 1) > 50
        for text in ax.get_xticklabels():
            set_as_text(text, 1.3, lines=1)
            if is_crowded:
                text.set(rotation=30, ha="right", rotation_mode="anchor")
        ax.set_xlabel("data set")
        return
    panels.fit_axis(ax.xaxis, times)
    if ax.get_xscale() == "linear":
        ax.locator_params("x", integer=not (times % 1).any())
    ax.set_xlabel(f"data set, from {fitted(names[0], 24, 1)} to {fitted(names[-1], 24, 1)}")


def _stack(heights: list[float], down: float) -> tuple[Picture, list[Axes]]:
    """Axes above one another, which share the data sets' axis."""
    picture, axes = panels.board([[(CHART[0], height)] for height in heights], down=down)
    for ax in axes[:-1]:
        ax.sharex(axes[-1])
        ax.tick_params(labelbottom=False)
    return picture, axes


def _totals(overview: Overview) -> Picture:
    totals, times = overview.totals(), times_of(overview.names)
    order, whole = times.argsort(), totals.pop("all")
    largest = sorted(totals, key=lambda name: -np.abs(totals[name][:, 0]).max())[:MOST_REGIONS]
    heights = [1.5, 1.8, 0.9] if largest else [2, 0.9]
    picture, (top, *middle, bottom) = _stack(heights, down=0.55 if largest else 0.35)
    look: dict[str, Any] = {"marker": "o", "ms": 3} if len(times) <= _MARKED else {"lw": 1.1}

    def trace(ax: Axes, values: Floats, colour: str) -> Any:
        value, low, high = values[order].T
        ax.fill_between(times[order], low, high, fc=colour, alpha=0.2)
        return ax.plot(times[order], value, color=colour, **look)[0]

    trace(top, whole, INK if largest else BLUE)
    top.set_ylabel("total source")
    if overview.first.label("source") != "source":
        top.title.set_text(total_label(overview.first))
    for ax in middle:
        lines = [trace(ax, totals[name], c) for name, c in zip(largest, _COLOURS, strict=False)]
        where: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        columns = 4 if len(largest) == 4 and max(map(len, largest)) < 10 else 3
        for text in ax.legend(lines, largest, ncols=columns, fontsize=8, **where).get_texts():
            set_as_text(text, 1.1, lines=1)
        ax.set_ylabel("total by region")
    misfits = np.array([row["misfit_rms"] for row in overview.rows], dtype=float)
    bottom.plot(times[order], misfits[order], color=INK, **look)
    doubted = [bool(row["doubts"]) or row["converged"] is False for row in overview.rows]
    if any(doubted):
        bottom.plot(times[doubted], misfits[doubted], "x", color="#b3261e", label="in doubt")
        bottom.legend(loc="lower right", bbox_to_anchor=(1, 0.95), borderpad=0)
    symbol = unit(overview.first, "state")
    label = f"rms misfit ({symbol})" if symbol else "misfit (rms)"
    bottom.set(ylabel=label, ylim=(0, 1.25 * np.nan_to_num(misfits).max() or 1))
    _name_the_data_sets(bottom, overview)
    picture.align_ylabels()
    return picture


def _along_a_line(overview: Overview) -> Picture:
    record, times = overview.first, times_of(overview.names)[list(overview.sources)]
    order, places = times.argsort(), overview.binned(record.points[:, overview.axis])
    sources = np.array(list(overview.sources.values()))[order]
    picture, ax = panels.chart("", mesh_axes(record)[overview.axis])
    scale = source_scale(sources.ravel())
    ax.set_ylim(places[0], places[-1])
    panels.fit_axis(ax.yaxis, places)
    _name_the_data_sets(ax, overview)
    across = _edges(times[order], ax.get_xscale() == "log")
    ax.pcolormesh(
        across, _edges(places, ax.get_yscale() == "log"), sources.T, **panels.paint(scale)
    )
    panels.colour_bar([ax], scale, label_of(record, "source"))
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
    picture, axes = _stack([2.4 / len(keys) ** 0.5] * len(keys), down=0.3)
    scale = source_scale(np.r_[rates, 0])
    size = np.clip(1500 / len(overview.rows), 6, 36)
    for ax, name, place, span in zip(axes, mesh_axes(record), places, record.points.T, strict=True):
        look = {"s": size, "ec": INK, "lw": 0.3, "clip_on": False, **panels.paint(scale)}
        ax.scatter(times, place, c=rates, **look)
        ax.set(ylabel=name, ylim=(span.min(), span.max()))
        panels.fit_axis(ax.yaxis, span)
    _name_the_data_sets(axes[-1], overview)
    panels.colour_bar(axes, scale, label_of(record, "source"))
    return picture


def _frames(overview: Overview) -> Picture:
    record, sources = overview.first, list(overview.sources.values())
    # The frames pass as fields of one record, whose source is as strong as the strongest.
    frames = {f"frame_{k}": source for k, source in enumerate(sources)}
    strongest = {"source": np.abs(sources).max(axis=0)}
    body = Body(replace(record, fields=record.fields | frames | strongest))
    body, label, plane = body.face or body, label_of(record, "source"), [0, 1]
    first = Body(record)
    body.names = (first.face or first).names  # The totals are those of the first frame.
    is_bent, window = "on" in body.record.fields, body.near_source
    if body.record.dimension == 3:
        # The view is across the thinnest side of where the source is, as of a plate or a layer.
        across = 2 - int((window.high - window.low)[::-1].argmin())
        plane = [axis for axis in range(3) if axis != across]
        sheet = body.sections[across]
        label += f", at {maps.name_of_cut(body, window, across)}" * (not is_bent)
    else:
        sheet = body.plan
    shadings = [body.shading(name) for name in frames]
    scale = source_scale(*(shading.values for shading in shadings))
    titles = [overview.names[number] for number in overview.sources]
    picture, axes = maps.gallery(window, mesh_axes(body.record), titles, plane)
    for ax, shading in zip(axes, shadings, strict=True):
        if is_bent:
            maps.segments(ax, sheet.outline, color=INK, lw=0.5)
            _flux(ax, overview, record.points[:, plane], shading.vertices, panels.paint(scale))
        else:
            maps.draw_field(ax, body, sheet, shading, scale)
    panels.colour_bar(axes, scale, label)
    return picture


def _flux(ax: Axes, overview: Overview, points: Floats, flux: Floats, paint: Any) -> None:
    """Colour the part of the boundary that holds a flux, as seen in the plane of these points."""
    facets = geometry.flux_facets(overview.first)
    shapes, values = list(points[facets]), flux[facets].mean(axis=1)
    if facets.shape[1] == 2:
        marks: Any = LineCollection(shapes, lw=4, capstyle="round", clip_on=False, zorder=3)
    else:  # Where the part folds over itself, the strongest flux shows.
        order = np.abs(values).argsort()
        shapes, values = [shapes[k] for k in order], values[order]
        marks = PolyCollection(shapes, edgecolors="face", lw=0.3)
    marks.set(array=values, cmap=paint["cmap"], clim=(paint["vmin"], paint["vmax"]))
    ax.add_collection(marks, autolim=False)
