"""The pictures of the readings and their residuals. Complex ones get a row for each part."""

import numpy as np

from fxpod.arrays import Floats
from fxpod.outputs import panels
from fxpod.outputs.colours import scale_for
from fxpod.outputs.panels import BLUE, INK, Picture
from fxpod.outputs.record import Record, axis_names


def readings(record: Record) -> Picture:
    """The measured readings beside the predicted ones."""
    (places, names), parts = _places(record), _parts(record)
    if len(names) == 1:
        picture = Picture(6, 1.2 + 2.2 * len(parts))
        for row, (part, measured, predicted) in enumerate(parts, start=1):
            ax = picture.add_subplot(len(parts), 1, row)
            panels.curve(ax, places[:, 0], predicted, color=BLUE, label="predicted", zorder=3)
            panels.dots(ax, places[:, 0], measured, "measured")
            ax.set(xlabel=names[0], ylabel=f"reading{part}")
            ax.legend()
        return picture
    picture = Picture(9, 4 * len(parts))
    for row, (part, *pair) in enumerate(parts):
        scale = scale_for(*pair)
        for column, label in enumerate(("measured", "predicted")):
            ax = panels.cloud(picture, (len(parts), 2, 2 * row + column + 1), places, names)
            panels.draw_marks(ax, places, pair[column], scale)
            panels.colour_bar(ax, scale, label + part)
    return picture


def residuals(record: Record) -> Picture:
    """Where the residuals lie, and their histogram."""
    (places, names), parts = _places(record), _parts(record)
    picture = Picture(8.5, 3.5 * len(parts), snug=False)
    grid = picture.add_gridspec(len(parts), 2, width_ratios=(2, 1), wspace=0.08)
    for row, (part, measured, predicted) in enumerate(parts):
        values, label = measured - predicted, f"measured − predicted{part}"
        if len(names) == 1:
            ax = picture.add_subplot(grid[row, 0], xlabel=names[0], ylabel=label)
            ax.axhline(0, color=INK, lw=0.6)
            panels.dots(ax, places[:, 0], values, label)
        else:
            ax = panels.cloud(picture, (grid[row, 0],), places, names)
            panels.colour_bar(ax, panels.draw_marks(ax, places, values, None), label)
        ax = picture.add_subplot(grid[row, 1], xlabel=label, ylabel="readings", box_aspect=1)
        bins = int(np.clip(np.sqrt(len(values)), 7, 61)) | 1
        span = scale_for(values, centred=True)[1:]
        ax.hist(values, bins, range=span, color=BLUE, ec="white", lw=0.3)
        ax.locator_params("x", nbins=4)
        ax.locator_params("y", integer=True)
        panels.note(ax, f"rms {np.sqrt(np.mean(values**2)):.3g}")
    return picture


def _parts(record: Record) -> list[tuple[str, Floats, Floats]]:
    """The end of a label, and the measured and predicted values, for each real part."""
    measured, predicted = record.measured, record.predicted
    if not np.iscomplexobj(measured):
        return [("", measured, predicted)]
    return [
        (", real", measured.real, predicted.real),
        (", imaginary", measured.imag, predicted.imag),
    ]


def _places(record: Record) -> tuple[Floats, list[str]]:
    """The sensors' coordinates that vary, up to as many as the mesh has, and their names.

    The rows of a kernel's matrix need no coordinates, and are then drawn in their order.
    """
    if not record.sensors.shape[1]:
        return np.arange(1.0, len(record.sensors) + 1)[:, None], ["number of the reading"]
    spans = np.ptp(record.sensors, axis=0)
    axes = np.flatnonzero(spans > 1e-9 * spans.max())[: record.dimension].tolist() or [0]
    return record.sensors[:, axes], [axis_names(len(spans))[axis] for axis in axes]
