"""The layout of each picture. Fields are rendered by PyVista, or without it by Matplotlib."""

from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes

from fxpod.arrays import Floats
from fxpod.outputs import panels
from fxpod.outputs.colours import Scale, scale_for
from fxpod.outputs.geometry import flat, is_embedded
from fxpod.outputs.panels import BLUE, INK, MOST_DOTS, ORANGE, Picture
from fxpod.outputs.record import Record, axis_names

LABELS = {"std": "standard deviation from noise"}


def use_style() -> None:
    """Give this process's figures one typography, whatever the user's matplotlibrc says."""
    matplotlib.style.use(["default", panels.STYLE])


def draw(record: Record, name: str, pyvista: bool) -> Picture:
    """Make one of the pictures that `captions` lists for the record."""
    match name:
        case "lambda":
            return _choice_of_lambda(record.summary)
        case "spectrum":
            return _spectrum(record.summary)
        case "residuals":
            return _residuals(record)
        case "comparison":
            return _comparison(record, pyvista)
        case "state" if "state" not in record.fields:
            return _readings(record)
    return _field(record, name, pyvista)


def _field(record: Record, name: str, pyvista: bool) -> Picture:
    values, label = record.fields[name], LABELS.get(name, name)
    if record.dimension == 1:
        return _profile(record, name)
    count = len(record.sensors)
    sensors = record.sensors[panels.sample(count, MOST_DOTS), : record.dimension]
    legend = f"{len(sensors):,} of {count:,} sensors" if count > MOST_DOTS else f"{count:,} sensors"
    scale = scale_for(values)
    if name == "resolution":
        scale = Scale("viridis", min(0, scale.low) if values.any() else 0, max(1, scale.high))
    if _is_solid(record):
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
    ax = picture.add_subplot(ylabel=LABELS.get(name, name))
    x = record.points[:, 0]
    _curve(ax, x, record.fields[name], color=BLUE, label=name)
    if name == "source" and "std" in record.fields:
        order = x.argsort()
        source, spread = record.fields["source"][order], 1.96 * record.fields["std"][order]
        label = "95% band, noise only"
        ax.fill_between(x[order], source - spread, source + spread, fc="#c9dbef", label=label)
        ax.legend()
    if name == "state":
        _dots(ax, record.sensors[:, 0], record.measured, "readings")
        ax.legend()
    return picture


def _comparison(record: Record, pyvista: bool) -> Picture:
    exact, source = record.fields["exact"], record.fields["source"]
    if record.dimension == 1:
        picture = Picture(6, 4.6)
        top, bottom = picture.subplots(2, sharex=True, height_ratios=(2, 1))
        _curve(top, record.points[:, 0], exact, color=INK, ls="--", label="exact")
        _curve(top, record.points[:, 0], source, color=BLUE, label="recovered")
        _curve(bottom, record.points[:, 0], source - exact, color=ORANGE)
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
    if _is_solid(record):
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


def _readings(record: Record) -> Picture:
    places, names = _places(record)
    if len(names) == 1:
        picture = Picture(6, 3.4)
        ax = picture.add_subplot()
        _curve(ax, places[:, 0], record.predicted, color=BLUE, label="predicted", zorder=3)
        _dots(ax, places[:, 0], record.measured, "measured")
        ax.set(xlabel=names[0], ylabel="reading")
        ax.legend()
        return picture
    picture = Picture(9, 4)
    scale = scale_for(record.measured, record.predicted)
    for place, label in enumerate(("measured", "predicted"), start=1):
        ax = _cloud(picture, (1, 2, place), places, names)
        panels.draw_marks(ax, places, getattr(record, label), scale)
        panels.colour_bar(ax, scale, label)
    return picture


def _residuals(record: Record) -> Picture:
    places, names = _places(record)
    residuals, label = record.residuals, "measured − predicted"
    picture = Picture(8.5, 3.5, snug=False)
    grid = picture.add_gridspec(1, 2, width_ratios=(2, 1), wspace=0.08)
    if len(names) == 1:
        ax = picture.add_subplot(grid[0], xlabel=names[0], ylabel=label)
        ax.axhline(0, color=INK, lw=0.6)
        _dots(ax, places[:, 0], residuals, label)
    else:
        ax = _cloud(picture, (grid[0],), places, names)
        panels.colour_bar(ax, panels.draw_marks(ax, places, residuals, None), label)
    ax = picture.add_subplot(grid[1], xlabel=label, ylabel="readings", box_aspect=1)
    bins = int(np.clip(np.sqrt(len(residuals)), 7, 61)) | 1
    span = scale_for(residuals, centred=True)[1:]
    ax.hist(residuals, bins, range=span, color=BLUE, ec="white", lw=0.3)
    ax.locator_params("x", nbins=4)
    ax.locator_params("y", integer=True)
    panels.note(ax, f"rms {np.sqrt(np.mean(residuals**2)):.3g}")
    return picture


def _choice_of_lambda(summary: dict[str, Any]) -> Picture:
    curve, chosen, rule = summary["lambda_curve"], summary["lambda"], summary["lambda_rule"]
    order = np.argsort(curve["lambda"])

    def column(key: str) -> Floats:
        return np.array(curve[key], dtype=float)[order]

    picture = Picture(5, 3.4)
    ax = picture.add_subplot(xscale="log")
    lams, label = column("lambda"), f"chosen λ = {chosen:.3g}"
    if rule == "lcurve":
        x, y = column("misfit"), column("norm")
        corner = [np.exp(np.interp(np.log(chosen), np.log(lams), np.log(v))) for v in (x, y)]
        ax.plot(*corner, "o", color=ORANGE, ms=7, zorder=3, label=label)
        ax.set(xlabel="misfit", ylabel="norm of the source")
    else:
        x, y = lams, column("score")
        ax.axvline(chosen, color=ORANGE, lw=1.2, label=label)
        ax.set(xlabel="λ", ylabel=curve["label"])
    if rule in ("discrepancy", "self-consistent"):
        ax.axhline(1, color=INK, lw=0.6, ls="--")
    ax.plot(x, y, color=BLUE, marker="o" if len(x) <= 30 else "", ms=3)
    finite = y[np.isfinite(y)]
    if len(finite) and 0 < 10 * finite.min() < finite.max():
        ax.set_yscale("log")
    ax.legend()
    return picture


def _spectrum(summary: dict[str, Any]) -> Picture:
    values = np.array(summary["spectrum"], dtype=float)
    picture = Picture(5, 3.4)
    ax = picture.add_subplot(xlabel="mode", ylabel="singular value")
    ax.plot(np.arange(len(values)) + 1, values, color=BLUE, marker="o" * (len(values) <= 60), ms=3)
    ax.locator_params("x", integer=True, min_n_ticks=1)
    if (values > 0).any():
        ax.set_yscale("log", nonpositive="mask")
    return picture


def _is_solid(record: Record) -> bool:
    return record.dimension == 3 and not is_embedded(record)


def _places(record: Record) -> tuple[Floats, list[str]]:
    """The sensors' coordinates that vary, up to as many as the mesh has, and their names.

    The rows of a kernel's matrix need no coordinates, and are then drawn in their order.
    """
    if not record.sensors.shape[1]:
        return np.arange(1.0, len(record.sensors) + 1)[:, None], ["number of the reading"]
    spans = np.ptp(record.sensors, axis=0)
    axes = np.flatnonzero(spans > 1e-9 * spans.max())[: record.dimension].tolist() or [0]
    return record.sensors[:, axes], [axis_names(len(spans))[axis] for axis in axes]


def _map(
    picture: Picture, position: Any, record: Record, values: Floats, scale: Scale, pyvista: bool
) -> Axes:
    """Add axes with a field on a plane mesh, or at the vertices of a curve or a surface."""
    names = axis_names(record.dimension)
    if is_embedded(record):
        ax = _cloud(picture, position, record.points, names)
        panels.draw_marks(ax, record.points, values, scale)
        return ax
    ax = picture.add_subplot(*position)
    panels.draw_sheet(ax, flat(record, values), scale, pyvista, inches=5 if position[1] == 1 else 3)
    panels.frame(ax, record.points, names)
    return ax


def _cloud(picture: Picture, position: Any, points: Floats, names: list[str]) -> Axes:
    """Add axes around scattered points in 2D or 3D."""
    if len(names) == 3:
        ax = picture.add_subplot(*position, projection="3d")
        ax.set(xlabel=names[0], ylabel=names[1], zlabel=names[2])
        spans = np.ptp(points, axis=0)
        ax.set_box_aspect(np.maximum(spans / spans.max(), 0.3), zoom=0.85)
        ax.locator_params(nbins=3)
    else:
        ax = picture.add_subplot(*position)
        panels.frame(ax, points, names, margin=0.03)
    return ax


def _curve(ax: Axes, x: Floats, y: Floats, **look: Any) -> None:
    order = x.argsort()
    ax.plot(x[order], y[order], **look)
    ax.set_xlabel("x")
    _fit_axis(ax, x)


def _dots(ax: Axes, x: Floats, y: Floats, label: str) -> None:
    size = np.clip(60 / np.sqrt(len(x)), 0.7, 4)
    ax.plot(x, y, "o", color=ORANGE, ms=size, mew=0, label=label, zorder=1.5)
    _fit_axis(ax, x)


def _fit_axis(ax: Axes, x: Floats) -> None:
    """Use a logarithmic x axis for points that are spaced that way."""
    if 0 < 100 * x.min() < x.max() and np.median(x) < x.max() / 10:
        ax.set_xscale("log")
    elif ax.get_xscale() == "linear":
        ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-3, 8))
