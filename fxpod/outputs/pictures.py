"""The layout of each picture. Fields are rendered by PyVista, or without it by Matplotlib."""

from typing import Any

import matplotlib.style
from matplotlib.axes import Axes

from fxpod.arrays import Floats
from fxpod.outputs import charts, panels, readings_pictures, sparse_pictures
from fxpod.outputs.captions import label_of
from fxpod.outputs.colours import Scale, scale_for
from fxpod.outputs.geometry import flat
from fxpod.outputs.panels import BLUE, INK, MOST_DOTS, ORANGE, Picture
from fxpod.outputs.record import Record, axis_names


def use_style() -> None:
    """Give this process's figures one typography, whatever the user's matplotlibrc says."""
    matplotlib.style.use(["default", panels.STYLE])


def draw(record: Record, name: str, pyvista: bool) -> Picture:
    """Make one of the pictures that `captions` lists for the record."""
    match name:
        case "lambda":
            return charts.choice_of_lambda(record.summary)
        case "spectrum":
            return charts.spectrum(record.summary)
        case "residuals":
            return readings_pictures.residuals(record)
        case "totals":
            return charts.totals(record.summary)
        case "state" if "state" not in record.fields:
            return readings_pictures.readings(record)
        case "source" if record.summary.get("points") is not None:
            return sparse_pictures.point_sources(record, pyvista)
        case "source" | "comparison" | "std" | "resolution" | "samples" if "on" in record.fields:
            return sparse_pictures.flux(record, name)
        case "comparison":
            return _comparison(record, pyvista)
        case "samples":
            return _samples(record, pyvista)
    return _field(record, name, pyvista)


def _field(record: Record, name: str, pyvista: bool) -> Picture:
    values, label = record.fields[name], label_of(record, name)
    if record.dimension == 1:
        return _profile(record, name)
    count = len(record.sensors)
    sensors = record.sensors[panels.sample(count, MOST_DOTS), : record.dimension]
    legend = f"{len(sensors):,} of {count:,} sensors" if count > MOST_DOTS else f"{count:,} sensors"
    scale = scale_for(values)
    if name == "resolution":
        scale = Scale("viridis", min(0, scale.low) if values.any() else 0, max(1, scale.high))
    if record.dimension == 3:
        if pyvista:
            picture = Picture(8.5, 5.6, snug=False)
            axes = list(picture.subplot_mosaic("vz;vy;vx", width_ratios=(2, 1)).values())
            panels.draw_solid(axes[0], record, values, scale, sensors if name == "state" else None)
            panels.note(axes[0], f"isosurfaces and {legend}" if name == "state" else "isosurfaces")
        else:
            picture = Picture(9, 3, snug=False)
            axes = list(picture.subplots(1, 3))
        panels.draw_slices(axes[-3:], record, values, scale, pyvista)
    else:
        picture = Picture(6, 4.6)
        axes = [_map(picture, (1, 1, 1), record, values, scale, pyvista)]
        if name == "state":
            panels.draw_sensors(axes[0], sensors)
            panels.note(axes[0], legend)
    panels.colour_bar(axes, scale, label)
    return picture


def _profile(record: Record, name: str) -> Picture:
    picture = Picture(6, 3.4)
    ax = picture.add_subplot(ylabel=label_of(record, name))
    x = record.points[:, 0]
    panels.curve(ax, x, record.fields[name], color=BLUE, label=name)
    if name == "source" and "std" in record.fields:
        order = x.argsort()
        source, spread = record.fields["source"][order], 1.96 * record.fields["std"][order]
        label = label_of(record, "band")
        ax.fill_between(x[order], source - spread, source + spread, fc="#c9dbef", label=label)
        ax.legend()
    if name == "state":
        panels.dots(ax, record.sensors[:, 0], record.measured, "readings")
        ax.legend()
    return picture


def _comparison(record: Record, pyvista: bool) -> Picture:
    exact, source = record.fields["exact"], record.fields["source"]
    if record.dimension == 1:
        picture = Picture(6, 4.6)
        top, bottom = picture.subplots(2, sharex=True, height_ratios=(2, 1))
        panels.curve(top, record.points[:, 0], exact, color=INK, ls="--", label="exact")
        panels.curve(top, record.points[:, 0], source, color=BLUE, label="recovered")
        panels.curve(bottom, record.points[:, 0], source - exact, color=ORANGE)
        top.set(xlabel="", ylabel="source")
        top.legend()
        bottom.set(ylabel="recovered − exact")
        return picture
    shared = scale_for(exact, source)
    parts = [
        ("exact", exact, shared),
        ("recovered", source, shared),
        ("recovered − exact", source - exact, scale_for(source - exact, centred=True)),
    ]
    if record.dimension == 3:
        picture = Picture(8.5, 7, snug=False)
        for row, (label, values, scale) in zip(picture.subplots(3, 3), parts, strict=True):
            panels.draw_slices(list(row), record, values, scale, pyvista)
            panels.colour_bar(row, scale, label)
        return picture
    stacked = panels.aspect(record.points[:, :2]) < 0.55
    picture, grid = (Picture(6, 7), (3, 1)) if stacked else (Picture(9.5, 4), (1, 3))
    axes = []
    for place, (label, values, scale) in enumerate(parts, start=1):
        axes.append(_map(picture, (*grid, place), record, values, scale, pyvista))
        axes[-1].set_title(label)
        axes[-1].label_outer()
    panels.colour_bar(axes[:2], shared, "source")
    panels.colour_bar(axes[2], parts[2][2], "difference", beside=True)
    return picture


def _samples(record: Record, pyvista: bool) -> Picture:
    samples = record.samples
    if record.dimension == 1:
        picture = Picture(6, 3.4)
        ax = picture.add_subplot(ylabel="source")
        for number, sample in enumerate(samples):
            label = None if number else "samples"
            panels.curve(ax, record.points[:, 0], sample, color=ORANGE, lw=0.7, label=label)
        panels.curve(ax, record.points[:, 0], record.fields["source"], color=BLUE, label="source")
        ax.legend()
        return picture
    samples = samples[: 3 if record.dimension == 3 or len(samples) < 4 else 4]
    scale = scale_for(*samples)
    if record.dimension == 3:
        picture = Picture(8.5, 2.3 * len(samples), snug=False)
        rows = picture.subplots(len(samples), 3, squeeze=False)
        for row, sample in zip(rows, samples, strict=True):
            panels.draw_slices(list(row), record, sample, scale, pyvista)
        panels.colour_bar(rows, scale, "source")
        return picture
    picture, grid = (Picture(8, 6.5), (2, 2)) if len(samples) == 4 else (Picture(9.5, 4), (1, 3))
    axes = [
        _map(picture, (*grid, place), record, sample, scale, pyvista)
        for place, sample in enumerate(samples, start=1)
    ]
    for ax in axes:
        ax.label_outer()
    panels.colour_bar(axes, scale, "source", beside=True)
    return picture


def _map(
    picture: Picture, position: Any, record: Record, values: Floats, scale: Scale, pyvista: bool
) -> Axes:
    """Add axes with a field on a plane mesh."""
    ax = picture.add_subplot(*position)
    panels.draw_sheet(ax, flat(record, values), scale, pyvista, inches=5 if position[1] == 1 else 3)
    panels.frame(ax, record.points, axis_names(2))
    return ax
