"""The layout of each picture."""

import matplotlib.style

from fxpod.outputs import charts, maps, marks, panels, readings_pictures, sparse_pictures
from fxpod.outputs.colours import Scale, scale_for, source_scale
from fxpod.outputs.framing import Body, Shading
from fxpod.outputs.panels import BLUE, CHART, INK, ORANGE, PALE, Picture
from fxpod.outputs.record import Record
from fxpod.outputs.wording import in_unit_of, label_of, mesh_axes

OF_THE_SOURCE = ("source", "comparison", "std", "resolution", "samples")
_LATEST: list[Body] = []


def use_style() -> None:
    """Give this process's figures one typography, whatever the user's matplotlibrc says."""
    matplotlib.style.use(["default", panels.STYLE])


def draw(record: Record, name: str, pyvista: bool) -> Picture:
    """Make one of the pictures that `captions` lists for the record."""
    body = _body(record)
    if name == "source" and record.summary.get("points") is not None:
        return sparse_pictures.point_sources(body)
    if name in OF_THE_SOURCE and "on" in record.fields:
        if body.face is None:
            return sparse_pictures.flux(body, name)
        body = body.face
    match name:
        case "lambda":
            return charts.choice_of_lambda(record.summary)
        case "spectrum":
            return charts.spectrum(record.summary)
        case "residuals":
            return readings_pictures.residuals(body)
        case "totals":
            return charts.totals(record)
        case "state" if "state" not in record.fields:
            return readings_pictures.readings(body)
        case "comparison":
            return _comparison(body)
        case "samples":
            return _samples(body)
    return _profile(record, name) if record.dimension == 1 else _field(body, name, pyvista)


def _body(record: Record) -> Body:
    """The record's body, which is kept while its pictures are drawn one after another."""
    if not _LATEST or _LATEST[0].record is not record:
        _LATEST[:] = [Body(record)]
    return _LATEST[0]


def _field(body: Body, name: str, pyvista: bool) -> Picture:
    record, shading = body.record, body.shading(name)
    scale = (source_scale if name == "source" else scale_for)(shading.values)
    if name == "resolution":
        scale = Scale("viridis", min(0, shading.vertices.min()), max(1, scale.high))
    sensors, are_pixels = record.sensors[:, : record.dimension], record.pixels is not None
    # Where nothing is known or seen matters as much as where the source is.
    is_about_source = name == "source" or (name != "state" and not body.support.all())
    window = body.near_sensors if name == "state" else body.whole
    window = body.near_source if is_about_source else window
    if record.dimension == 2:
        picture, axes = panels.board([[panels.fit(window, *maps.MAP)]])
        maps.draw_map(axes[0], body, shading, scale)
        if name == "state":
            panels.note(axes[0], marks.draw_sensors(axes[0], sensors, are_pixels=are_pixels))
            if record.summary.get("points"):
                sparse_pictures.mark_points(axes[0], record, "x", "y")
    elif pyvista:
        plan, front, side = maps.slice_sizes(window, 2.5)
        picture, axes = panels.board([[(2.9, 2.3), plan], [side, front]], across=1.1, down=0.95)
        place = maps.draw_solid(axes[0], body, window, shading, scale)
        if name == "state":
            panels.note(axes[0], marks.draw_sensors(axes[0], sensors, place, are_pixels))
        maps.draw_slices([axes[1], axes[3], axes[2]], body, window, shading, scale)
    else:
        picture, axes = panels.board([maps.slice_sizes(window, 2.1)])
        maps.draw_slices(axes, body, window, shading, scale)
    panels.colour_bar(axes, scale, label_of(record, name))
    return picture


def _profile(record: Record, name: str) -> Picture:
    picture, ax = panels.chart(mesh_axes(record)[0], label_of(record, name))
    x = record.points[:, 0]
    label = "predicted" if name == "state" else "recovered"
    panels.curve(ax, x, record.fields[name], color=BLUE, label=label)
    if name == "source" and "std" in record.fields:
        order = x.argsort()
        low, high = record.band[:, order]
        ax.fill_between(x[order], low, high, fc=PALE, label=label_of(record, "band"))
        panels.legend(ax)
    if name == "state":
        panels.dots(ax, record.sensors[:, 0], record.measured, "measured")
        panels.legend(ax)
    return picture


def _comparison(body: Body) -> Picture:
    record = body.record
    label, gap = label_of(record, "source"), in_unit_of(record, "source", "recovered − exact")
    exact, source = body.shading("exact"), body.source
    difference = Shading(source.vertices - exact.vertices, exact.cells)
    if record.dimension == 1:
        picture, (top, bottom) = panels.board([[CHART], [(CHART[0], 1.3)]], down=0.3)
        x = record.points[:, 0]
        panels.curve(top, x, exact.vertices, color=INK, ls="--", label="exact")
        panels.curve(top, x, source.vertices, color=BLUE, label="recovered")
        panels.curve(bottom, x, difference.vertices, color=ORANGE)
        top.set(ylabel=label)
        top.tick_params(labelbottom=False)
        panels.legend(top)
        bottom.set(xlabel=mesh_axes(record)[0], ylabel=gap)
        return picture
    shared = source_scale(exact.values, source.values)
    apart = scale_for(difference.values, centred=True)
    if record.dimension == 3:
        rows = [("exact", exact, shared), ("recovered", source, shared)]
        rows = [(in_unit_of(record, "source", words), field, scale) for words, field, scale in rows]
        return _rows_of_slices(body, [*rows, (gap, difference, apart)])
    picture, axes = maps.gallery(
        body.whole, mesh_axes(record), ["exact", "recovered", "recovered − exact"]
    )
    for ax, shading, scale in zip(
        axes, (exact, source, difference), (shared, shared, apart), strict=True
    ):
        maps.draw_sheet(ax, body.plan, shading.on(body.plan), scale)
    panels.colour_bar(axes[:2], shared, label)
    panels.colour_bar(axes[2:], apart, in_unit_of(record, "source", "difference"))
    return picture


def _samples(body: Body) -> Picture:
    record, label = body.record, label_of(body.record, "source")
    if record.dimension == 1:
        picture, ax = panels.chart(mesh_axes(record)[0], label)
        x = record.points[:, 0]
        for number, sample in enumerate(record.samples):
            panels.curve(ax, x, sample, color=ORANGE, lw=0.7, label=None if number else "samples")
        panels.curve(ax, x, record.fields["source"], color=BLUE, label="recovered")
        panels.legend(ax)
        return picture
    names = [name for name in record.fields if name.startswith("sample_")]
    names = names[: 3 if record.dimension == 3 else 4]
    shadings = [body.shading(name) for name in names]
    scale = source_scale(*(shading.values for shading in shadings))
    if record.dimension == 3:
        return _rows_of_slices(body, [(label, shading, scale) for shading in shadings])
    titles = [name.replace("_", " ") for name in names]
    picture, axes = maps.gallery(body.whole, mesh_axes(record), titles)
    for ax, shading in zip(axes, shadings, strict=True):
        maps.draw_sheet(ax, body.plan, shading.on(body.plan), scale)
    panels.colour_bar(axes, scale, label)
    return picture


def _rows_of_slices(body: Body, rows: list[tuple[str, Shading, Scale]]) -> Picture:
    """Three slices of each of some 3D fields, and its colour bar with its label."""
    window = body.near_source
    sizes = maps.slice_sizes(window, 1.7)
    down = 0.8 + max(1.4 - max(height for _, height in sizes), 0)  # The bars have a least height.
    picture, axes = panels.board([sizes] * len(rows), down=down)
    for row, (label, shading, scale) in enumerate(rows):
        maps.draw_slices(axes[3 * row : 3 * row + 3], body, window, shading, scale)
        panels.colour_bar(axes[3 * row : 3 * row + 3], scale, label)
    return picture
