"""The pictures of the readings and their residuals. Complex ones get a row for each part."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from fxpod.arrays import Floats
from fxpod.outputs import geometry, maps, marks, panels
from fxpod.outputs.colours import Scale, scale_for
from fxpod.outputs.framing import Body, Window
from fxpod.outputs.geometry import Sheet
from fxpod.outputs.lettering import figures
from fxpod.outputs.panels import BLUE, CHART, INK, Picture, Size
from fxpod.outputs.record import Record
from fxpod.outputs.wording import in_unit_of, label_of, sensor_axes, shares_axes


class Spots(NamedTuple):
    """Where the readings are drawn: their coordinates, the names of those, and the mesh there."""

    points: Floats
    names: list[str]
    sheet: Sheet | None = None

    @property
    def window(self) -> Window:
        """The box of the sensors, or the sheet's too unless they would be lost in it."""
        points = self.points
        if self.sheet is not None:
            both = np.vstack([points, self.sheet.outline.reshape(-1, 2)])
            if (np.ptp(points, axis=0) > np.ptp(both, axis=0) / 3).all():
                points = both
        return Window.around(points, margin=0.03)

    def sizes(self, width: float, height: float) -> list[Size]:
        """The size of their map within these inches, or in 3D those of three views."""
        if len(self.names) == 3:
            return maps.slice_sizes(self.window, 2.1)
        return [panels.fit(self.window, width, height)]

    def draw(self, axes: list[Axes], values: Floats, scale: Scale | None) -> Scale:
        """Colour them by values in each view, and return the scale, as `draw_values` does."""
        window = self.window
        for ax, plane in zip(axes, maps.PLANES, strict=False):
            panels.frame(ax, window, self.names, plane)
            scale = marks.draw_values(ax, self.points[:, plane], values, scale)
            if self.sheet is not None:
                maps.trace(ax, self.sheet)
        assert scale
        return scale


def readings(body: Body) -> Picture:
    """The measured readings beside the predicted ones."""
    record = body.record
    places, parts, label = _places(body), _parts(record), label_of(record, "state")
    if len(places.names) == 1:
        picture, axes = panels.board([[(CHART[0], CHART[1] / len(parts) ** 0.5)]] * len(parts))
        for ax, (part, measured, predicted) in zip(axes, parts, strict=True):
            panels.curve(ax, places.points[:, 0], predicted, color=BLUE, label="predicted", lw=1.2)
            panels.dots(ax, places.points[:, 0], measured, "measured")
            ax.set(xlabel=places.names[0], ylabel=label + part)
        panels.legend(axes[0])
        return picture
    sizes = places.sizes(2.7, 2.9)
    views = len(sizes)
    rows, across = ([sizes * 2], 2.2) if views == 1 else ([sizes] * 2, 1.0)
    picture, axes = panels.board(rows * len(parts), across)
    for part, *pair in parts:
        for words, values in zip(("measured", "predicted"), pair, strict=True):
            these, axes = axes[:views], axes[views:]
            scale = places.draw(these, values, scale_for(*pair))
            panels.colour_bar(these, scale, in_unit_of(record, "state", words) + part)
    return picture


def residuals(body: Body) -> Picture:
    """Where the residuals lie, and their histogram."""
    places, parts = _places(body), _parts(body.record)
    count = len(places.names)
    first, *others = [(3.8, 2.2)] if count == 1 else places.sizes(3.5, 3.2)
    rows = [[first, (1.6, 1.6)], others] if others else [[first, (1.6, 1.6)]]
    picture, axes = panels.board(rows * len(parts), across=1.85 if count == 2 else 1.0)
    for part, measured, predicted in parts:
        (where, spread, *sides), axes = axes[: 2 * len(rows)], axes[2 * len(rows) :]
        values = measured - predicted
        label = in_unit_of(body.record, "state", "measured − predicted") + part
        if count == 1:
            where.set(xlabel=places.names[0], ylabel=label)
            where.axhline(0, color=INK, lw=0.6)
            panels.dots(where, places.points[:, 0], values, label)
        else:
            scale = places.draw([where, *sides], values, None)
            panels.colour_bar([where, spread, *sides] if sides else [where], scale, label)
        bins = int(np.clip(np.sqrt(len(values)), 7, 41)) | 1
        spread.stairs(
            *np.histogram(values, bins, scale_for(values, centred=True)[1:]), fill=True, color=BLUE
        )
        spread.set(xlabel=label, ylabel="readings")
        spread.locator_params("x", nbins=5, steps=[1, 2, 5, 10])
        tick = max(at for at in spread.get_xticks() if at <= spread.get_xlim()[1])
        spread.set_xticks([-tick, 0, tick])  # There is room for no more.
        spread.locator_params("y", nbins=4, integer=True)
        panels.note(spread, f"rms {figures(np.sqrt(np.mean(values**2)))}")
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


def _places(body: Body) -> Spots:
    """The sensors' coordinates that vary, up to as many as the mesh has.

    The rows of a kernel's matrix need no coordinates, and are then drawn in their order.
    """
    record, sensors = body.record, body.record.sensors
    if not sensors.shape[1]:
        return Spots(np.arange(1.0, len(sensors) + 1)[:, None], ["number of the reading"])
    spans, names, sheet = np.ptp(sensors, axis=0), sensor_axes(record), None
    axes = np.flatnonzero(spans > 1e-9 * spans.max())[: record.dimension].tolist() or [0]
    if len(axes) == 2 and max(axes) < record.dimension and shares_axes(record):
        sheet = body.plan if record.dimension == 2 else _face(body, 3 - sum(axes))
    return Spots(sensors[:, axes], [names[axis] for axis in axes], sheet)


def _face(body: Body, axis: int) -> Sheet:
    """The cut through a 3D mesh in the sensors' plane, or just inside it if that is a face."""
    level, hair = body.record.sensors[0, axis], 1e-6 * (body.whole.high - body.whole.low)[axis]
    cuts = (geometry.section(body.record, axis, level + step) for step in (-hair, hair))
    return max(cuts, key=lambda sheet: len(sheet.corners))
