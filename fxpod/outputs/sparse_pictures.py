"""The pictures of sources that fill no volume: points, and a flux through the boundary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from fxpod.arrays import Floats, Ints
from fxpod.outputs import maps, marks, panels
from fxpod.outputs.colours import Scale, scale_for, source_scale
from fxpod.outputs.framing import Body, Window
from fxpod.outputs.geometry import flux_axes, flux_facets, is_a_graph
from fxpod.outputs.lettering import figures
from fxpod.outputs.panels import BLUE, INK, ORANGE, PALE, Picture
from fxpod.outputs.record import Record
from fxpod.outputs.wording import label_of, mesh_axes, shares_axes

ELSEWHERE = Scale("YlGn", 0, 1)


def point_sources(body: Body) -> Picture:
    """Each point with its rate and its intervals: on a line, on a map, or in three views."""
    record = body.record
    names, elsewhere = mesh_axes(record), record.fields.get("plausibility")
    if record.dimension == 1:
        picture, ax = panels.chart(names[0], label_of(record, "source"))
        x = record.points[:, 0]
        panels.curve(ax, x, 0 * x, color=INK, lw=0.6)
        if elsewhere is not None:
            order, whole = x.argsort(), ax.get_xaxis_transform()
            ax.fill_between(x[order], elsewhere[order], transform=whole, fc="#cfe8cf")
        for point in record.summary["points"]:
            ax.plot([point["x"]] * 2, [0, point["rate"]], color=INK, lw=0.6)
        mark_points(ax, record, "x", "rate")
    elif record.dimension == 2:
        picture, (ax,) = panels.board([[panels.fit(body.whole, 4.6, 4)]])
        panels.frame(ax, body.whole, names)
        values = body.plan.at_corners(0 * record.points[:, 0] if elsewhere is None else elsewhere)
        maps.draw_sheet(ax, body.plan, values, ELSEWHERE)
        if elsewhere is not None:
            panels.colour_bar([ax], ELSEWHERE, "plausibility as a place")
        _view(ax, record, (0, 1))
    else:
        window = body.near_sensors
        picture, axes = panels.board([maps.slice_sizes(window, 2.1)])
        sheets = maps.frame_slices(axes, body, window)
        for ax, sheet, plane in zip(axes, sheets, maps.PLANES, strict=True):
            maps.draw_sheet(ax, sheet, 0 * sheet.shares, ELSEWHERE)
            _view(ax, record, plane)
    if not record.summary["points"]:
        panels.note(ax, "no point source stands out from the noise")
    elif record.dimension == 2:
        ax.title.set_text(f"{label_of(record, 'source')} of each point")
    return picture


def _view(ax: Axes, record: Record, axes: Sequence[int]) -> None:
    """The sensors and the points, seen along the other axis."""
    if shares_axes(record):
        marks.draw_sensors(ax, record.sensors[:, list(axes)])
    mark_points(ax, record, *("xyz"[axis] for axis in axes))


def mark_points(ax: Axes, record: Record, across: str, up: str) -> None:
    """Mark the point sources with their rates and intervals, on axes that show two keys."""
    for point in record.summary["points"]:
        at, colour = (point[across], point[up]), ORANGE if point["rate"] > 0 else BLUE
        stds = np.array([point[f"{key}_std"] for key in (across, up)], dtype=float)
        wide, high = np.where(np.isfinite(stds), 1.96 * stds, np.nan)
        ax.errorbar(*at, high, wide, "D", color=colour, mec="white", mew=0.6, ms=6, lw=1, zorder=4)
        look: dict[str, Any] = {"textcoords": "offset points", "color": colour, "weight": "bold"}
        look["bbox"] = {"fc": "white", "ec": "none", "alpha": 0.85, "pad": 1}
        rate = "+" * (point["rate"] > 0) + figures(point["rate"])
        ax.annotate(rate, at, (8, 8), zorder=5, **look)


def flux(body: Body, name: str) -> Picture:
    """A flux, or what goes with it, on a part of the boundary that is no flat face."""
    record, fields = body.record, body.record.fields
    is_source = name in ("source", "comparison", "samples")
    label, names = label_of(record, "source" if is_source else name), mesh_axes(record)
    if name == "comparison":
        shown = {"exact": fields["exact"], "recovered": fields["source"]}
    elif name == "samples":
        shown = {f"sample {k}": sample for k, sample in enumerate(record.samples[:3], start=1)}
    else:
        shown = {"recovered": fields[name]}
    (axis, *_), on = flux_axes(record), fields["on"] > 0
    facets = flux_facets(record) if record.dimension > 1 else None
    if facets is None or (record.dimension == 2 and is_a_graph(facets, record.points[:, [axis]])):
        picture, ax = panels.chart(names[axis], label)
        _along(ax, record, facets, shown, record.points[:, axis], band=name == "source")
        return picture
    scale = (source_scale if is_source else scale_for)(*(values[on] for values in shown.values()))
    is_plane, room = record.dimension == 2, 4 if len(shown) == 1 else 2.6
    is_thick = np.ptp(record.points[on], axis=0).all()
    window = Window.around(record.points[on] if is_thick and not is_plane else record.points, 0.04)
    size = panels.fit(window, room, room) if is_plane else (room, room)
    picture, axes = panels.board([[size] * len(shown)])
    for place, (title, values) in enumerate(shown.items()):
        if is_plane:
            panels.frame(axes[place], window, names)
            maps.trace(axes[place], body.plan)
            _on_outline(axes[place], record.points, facets, values, scale)
        else:
            axes[place] = _in_perspective(axes[place], window, names)
            _on_surface(axes[place], record.points, facets, values, scale)
        axes[place].title.set_text(title * (len(shown) > 1))
    panels.colour_bar(axes, scale, label, gap=0.14 if is_plane else 0.8)
    return picture


def _along(
    ax: Axes, record: Record, facets: Ints | None, shown: dict[str, Floats], x: Floats, band: bool
) -> None:
    """Draw a flux as curves, or in 1D as its values at the ends."""
    on = np.flatnonzero(record.fields["on"])
    on, ends = on[x[on].argsort()], facets is None
    # A part in several pieces is not joined across them.
    gaps = ~np.isin(x[on[:-1]], [] if facets is None else x[facets].min(axis=1))

    def broken(values: Floats) -> Floats:
        return np.insert(values[on], np.flatnonzero(gaps) + 1, np.nan)

    for (title, values), colour in zip(shown.items(), (BLUE, ORANGE, INK), strict=False):
        ax.plot(broken(x), broken(values), color=colour, marker="o" * ends, label=title)
    panels.coordinates(ax.xaxis, *ax.get_xlim(), panels.inches(ax)[0])
    if band := band and "std" in record.fields:
        low, high = map(broken, record.band)
        ax.fill_between(broken(x), low, high, fc=PALE, label=label_of(record, "band"))
    if band or len(shown) > 1:
        panels.legend(ax)


def _on_outline(ax: Axes, points: Floats, facets: Ints, values: Floats, scale: Scale) -> None:
    maps.segments(ax, points[facets], color=INK, lw=7)  # Or a flux of zero would not show.
    look: dict[str, Any] = {"cmap": scale.cmap, "norm": Normalize(scale.low, scale.high), "lw": 6}
    look |= {"array": values[facets].mean(axis=1), "capstyle": "round", "zorder": 3}
    ax.add_collection(LineCollection(list(points[facets]), **look), autolim=False)


def _on_surface(ax: Any, points: Floats, facets: Ints, values: Floats, scale: Scale) -> None:
    surface = ax.plot_trisurf(*points.T, triangles=facets, lw=0, aa=False, **panels.paint(scale))
    surface.set_array(values[facets].mean(axis=1))


def _in_perspective(ax: Axes, window: Window, names: Sequence[str]) -> Any:
    """Replace plane axes by 3D ones round a window."""
    picture: Any = ax.figure
    solid = picture.add_axes(ax.get_position(), projection="3d")
    ax.remove()
    for axis, key in enumerate("xyz"):
        limits = window.low[axis], window.high[axis]
        solid.set(**{f"{key}lim": limits, f"{key}label": names[axis]})
        panels.coordinates(getattr(solid, f"{key}axis"), *limits, 1.4)
        getattr(solid, f"{key}axis").labelpad = 12
    solid.set_box_aspect(np.maximum(window.lengths, 0.3))
    return solid
