"""The pictures of sources that fill no volume: points, and a flux through the boundary."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from fxpod.arrays import Floats, Ints
from fxpod.outputs import panels
from fxpod.outputs.captions import label_of
from fxpod.outputs.colours import Scale, scale_for
from fxpod.outputs.geometry import Sheet, flat, flux_facets, outline
from fxpod.outputs.panels import BLUE, INK, ORANGE, Picture
from fxpod.outputs.record import Record, axis_names

ELSEWHERE = Scale("Greens", 0, 1)


def point_sources(record: Record, pyvista: bool) -> Picture:
    """Each point with its rate and its intervals: on a line, on a map, or in three views."""
    names, elsewhere = axis_names(record.dimension), record.fields.get("plausibility")
    if record.dimension == 1:
        picture = Picture(6, 3.4)
        ax = picture.add_subplot(xlabel="x", ylabel="rate")
        x = record.points[:, 0]
        panels.curve(ax, x, 0 * x, color=INK, lw=0.6)
        if elsewhere is not None:
            order, whole = x.argsort(), ax.get_xaxis_transform()
            ax.fill_between(x[order], elsewhere[order], transform=whole, fc="#cfe8cf")
        for point in record.summary["points"]:
            ax.plot([point["x"]] * 2, [0, point["rate"]], color=INK, lw=0.6)
        _mark(ax, record, "x", "rate")
    elif record.dimension == 2:
        picture = Picture(6, 4.6)
        ax = picture.add_subplot()
        if elsewhere is None:
            ax.add_collection(LineCollection(list(outline(record)), colors=INK, lw=0.7))
        else:
            panels.draw_sheet(ax, flat(record, elsewhere), ELSEWHERE, pyvista, inches=5)
        panels.frame(ax, record.points, names)
        if elsewhere is not None:
            panels.colour_bar(ax, ELSEWHERE, "plausibility as a point's place")
        _view(ax, record, [0, 1])
    else:
        picture = Picture(9, 3.2, snug=False)
        for ax, axes in zip(picture.subplots(1, 3), ([0, 1], [0, 2], [1, 2]), strict=True):
            panels.frame(ax, record.points[:, axes], [names[axis] for axis in axes])
            _view(ax, record, axes)
    if not record.summary["points"]:
        panels.note(ax, "no point source stands out from the noise")
    return picture


def _view(ax: Axes, record: Record, axes: list[int]) -> None:
    """The sensors and the points, seen along the other axis."""
    if record.sensors.shape[1] > max(axes):
        shown = record.sensors[panels.sample(len(record.sensors), panels.MOST_DOTS)]
        panels.draw_sensors(ax, shown[:, axes])
    _mark(ax, record, *("xyz"[axis] for axis in axes))


def _mark(ax: Axes, record: Record, across: str, up: str) -> None:
    for point in record.summary["points"]:
        at, colour = (point[across], point[up]), ORANGE if point["rate"] > 0 else BLUE
        stds = np.array([point[f"{key}_std"] for key in (across, up)], dtype=float)
        wide, high = np.where(np.isfinite(stds), 1.96 * stds, np.nan)
        ax.errorbar(*at, high, wide, "D", color=colour, mec="white", mew=0.6, ms=6, lw=1, zorder=4)
        look: dict[str, Any] = {"textcoords": "offset points", "color": colour, "weight": "bold"}
        look["bbox"] = {"fc": "white", "ec": "none", "alpha": 0.85, "pad": 1}
        ax.annotate(f"{point['rate']:+.3g}".replace("-", "−"), at, (8, 8), zorder=5, **look)


def flux(record: Record, name: str) -> Picture:
    """A picture of the flux, or of what goes with it, on its part of the boundary alone."""
    fields = record.fields
    label = label_of(record, "source" if name in ("comparison", "samples") else name)
    if name == "comparison":
        shown = {"exact": fields["exact"], "recovered": fields["source"]}
    elif name == "samples":
        shown = {f"sample {k}": sample for k, sample in enumerate(record.samples[:3], start=1)}
    else:
        shown = {label: fields[name]}
    on = np.flatnonzero(fields["on"])
    spans = np.ptp(record.points[on], axis=0)
    axes = np.argsort(-spans, kind="stable")[: max(record.dimension - 1, 1)]
    # The part is drawn against the axes along which it is longest, unless it folds over there.
    places = record.points[:, np.sort(axes)]
    names = [axis_names(record.dimension)[axis] for axis in np.sort(axes)]
    if record.dimension == 1 or (record.dimension == 2 and _is_a_graph(record, places)):
        return _along(record, shown, label, places[:, 0], names[0], band=name == "source")
    facets, scale = flux_facets(record), scale_for(*(values[on] for values in shown.values()))
    picture, drawn = Picture(3 + 3 * len(shown), 4.6), []
    for place, (title, values) in enumerate(shown.items(), start=1):
        position = 1, len(shown), place
        if record.dimension == 2:
            ax = _on_outline(picture.add_subplot(*position), record, facets, values, scale)
        elif _is_a_graph(record, places):
            ax = picture.add_subplot(*position)
            sheet = Sheet(places, facets, values, np.zeros((0, 2, 2)))
            panels.draw_sheet(ax, sheet, scale, pyvista=False, inches=4)
            panels.frame(ax, places[on], names)
        else:
            ax = _on_surface(picture, position, record.points, facets, values, scale)
        ax.set_title(title * (len(shown) > 1))
        drawn.append(ax)
    panels.colour_bar(drawn, scale, label, beside=True)
    return picture


def _is_a_graph(record: Record, places: Floats) -> bool:
    """Whether the part's shadow on these axes covers nothing twice, and hides no facet."""
    facets = flux_facets(record)
    shadows = np.abs(np.linalg.det(places[facets[:, 1:]] - places[facets[:, :1]]))
    room = np.prod(np.ptp(places[facets.ravel()], axis=0)) * places.shape[1]
    return bool(shadows.min() > 1e-6 * shadows.max() and shadows.sum() < 1.001 * room)


def _along(
    record: Record, shown: dict[str, Floats], label: str, x: Floats, axis: str, band: bool
) -> Picture:
    picture = Picture(6, 3.4)
    ax = picture.add_subplot(xlabel=axis, ylabel=label)
    on = np.flatnonzero(record.fields["on"])
    on, ends = on[x[on].argsort()], record.dimension == 1
    gaps = np.zeros(len(on) - 1, dtype=bool) | ends
    if not ends:  # A part in several pieces is not joined across them.
        gaps = ~np.isin(x[on[:-1]], x[flux_facets(record)].min(axis=1))

    def broken(values: Floats) -> Floats:
        return np.insert(values[on], np.flatnonzero(gaps) + 1, np.nan)

    for (title, values), colour in zip(shown.items(), (BLUE, ORANGE, INK), strict=False):
        ax.plot(broken(x), broken(values), color=colour, marker="o" * ends, label=title)
    if band := band and "std" in record.fields:
        source, spread = broken(record.fields["source"]), 1.96 * broken(record.fields["std"])
        text = label_of(record, "band")
        ax.fill_between(broken(x), source - spread, source + spread, fc="#c9dbef", label=text)
    if band or len(shown) > 1:
        ax.legend()
    return picture


def _on_outline(ax: Axes, record: Record, facets: Ints, values: Floats, scale: Scale) -> Axes:
    ax.add_collection(LineCollection(list(outline(record)), colors=INK, lw=0.7))
    look: dict[str, Any] = {"cmap": scale.cmap, "norm": Normalize(scale.low, scale.high), "lw": 6}
    segments = list(record.points[facets])
    ax.add_collection(LineCollection(segments, array=values[facets].mean(axis=1), **look))
    panels.frame(ax, record.points, axis_names(2), margin=0.04)
    return ax


def _on_surface(
    picture: Picture, position: Any, points: Floats, facets: Ints, values: Floats, scale: Scale
) -> Axes:
    ax: Any = panels.cloud(picture, position, points, axis_names(3))
    surface = ax.plot_trisurf(*points.T, triangles=facets, lw=0, aa=False, **panels.paint(scale))
    surface.set_array(values[facets].mean(axis=1))
    return ax
