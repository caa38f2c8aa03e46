"""The parts that pictures are made of: a field or scattered readings in labelled axes."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from fxpod.arrays import Floats, Ints
from fxpod.outputs.colours import Scale, scale_for
from fxpod.outputs.geometry import Sheet, peak, section
from fxpod.outputs.record import Record, axis_names

DPI = 200
BLUE, ORANGE, INK = "#1f5fa8", "#d55e00", "#222222"
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "lines.linewidth": 1.5,
    "legend.frameon": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
}
THINNEST = 6  # A domain with a longer aspect than this is stretched to it.
MOST_DOTS = 3000
MOST_MARKS = 12_000


class Picture(Figure):
    """A figure that a notebook displays even if pyplot was never imported."""

    def __init__(self, width: float, height: float, snug: bool = True) -> None:
        """Size it in inches. A snug layout closes the gaps in a grid of maps of one shape."""
        super().__init__((width, height), layout="compressed" if snug else "constrained")

    def png(self, dpi: int = DPI) -> bytes:
        """The figure as a PNG file's content."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=dpi, bbox_inches="tight")
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png(dpi=110)


def aspect(points: Floats) -> float:
    """The height over the width at which plane points are drawn."""
    width, height = np.ptp(points, axis=0)
    return float(np.clip(height / width, 1 / THINNEST, THINNEST))


def frame(ax: Axes, points: Floats, names: list[str], margin: float = 0) -> None:
    """Fit the axes around plane points, with ticks in the user's own coordinates."""
    low, high = points.min(axis=0), points.max(axis=0)
    pad, shape, (width, height) = margin * (high - low), aspect(points), high - low
    stretch = shape * width / height
    ax.set(xlim=(low[0] - pad[0], high[0] + pad[0]), ylim=(low[1] - pad[1], high[1] + pad[1]))
    ax.set_aspect(stretch)
    ax.set_xlabel(names[0] + " (stretched)" * bool(stretch < 0.99))
    ax.set_ylabel(names[1] + " (stretched)" * bool(stretch > 1.01))
    ax.ticklabel_format(useOffset=False, scilimits=(-3, 8))
    wordy = np.abs(points[:, 0]).max() > max(1e4, 100 * width)
    ax.locator_params("x", nbins=2 if shape > 2.5 else 3 if wordy or shape > 1.5 else 5)
    ax.locator_params("y", nbins=2 if shape < 0.35 else 5)


def draw_sheet(ax: Axes, sheet: Sheet, scale: Scale, pyvista: bool, inches: float) -> None:
    """Colour a plane field, about so many inches across, and trace its outline."""
    if pyvista:
        from fxpod.outputs.scenes import render_sheet

        shape = aspect(sheet.points)
        width = inches * DPI / max(shape, 1)
        image = render_sheet(sheet, scale, round(width), round(width * shape))
        (left, bottom), (right, top) = sheet.points.min(axis=0), sheet.points.max(axis=0)
        ax.imshow(image, extent=(left, right, bottom, top), interpolation="bilinear")
    else:
        mesh = Triangulation(sheet.points[:, 0], sheet.points[:, 1], sheet.triangles)
        levels = np.linspace(scale.low, scale.high, 128)
        ax.tricontourf(mesh, sheet.values, levels=levels, extend="both", **paint(scale))
    ax.add_collection(LineCollection(list(sheet.outline), colors=INK, lw=0.7, capstyle="round"))


def draw_slices(
    axes: list[Axes], record: Record, values: Floats, scale: Scale, pyvista: bool
) -> None:
    """Cut a 3D field across z, y and x, through the source's peak."""
    centre, spans = peak(record), np.ptp(record.points, axis=0)
    for ax, axis in zip(axes, (2, 1, 0), strict=True):
        draw_sheet(ax, section(record, values, axis, centre[axis]), scale, pyvista, inches=2.5)
        names = axis_names(3)
        level = round(centre[axis], 2 - int(np.floor(np.log10(spans[axis])))) + 0.0
        ax.set_title(f"{names.pop(axis)} = {level:.10g}", fontsize=9)
        frame(ax, np.delete(record.points, axis, axis=1), names)
        ax.locator_params(nbins=2 if record.points.max() > 1e4 else "auto", steps=[1, 2, 5, 10])


def draw_solid(
    ax: Axes, record: Record, values: Floats, scale: Scale, sensors: Floats | None
) -> None:
    """Show a 3D field's isosurfaces, with arrows along the coordinate axes."""
    from fxpod.outputs.scenes import RIGHT, UP, render_solid

    image = render_solid(record, values, scale, sensors, 5 * DPI)
    ax.imshow(image, extent=(0, 1, 0, 1), interpolation="bilinear")
    ax.set_axis_off()
    corner = np.array([0.0, 0.03])
    for name, direction in zip("xyz", np.column_stack([RIGHT, UP]), strict=True):
        ax.plot(*np.column_stack([corner, corner + 0.07 * direction]), color=INK, lw=0.8)
        x, y = corner + 0.095 * direction
        ax.text(x, y, name, ha="center", va="center", fontsize=8)


def draw_marks(ax: Any, points: Floats, values: Floats, scale: Scale | None) -> Scale:
    """Colour scattered points in 2D or 3D. A dense cloud is averaged in 2D, and thinned in 3D.

    Returns:
        The scale given, or else the one that was centred on zero to fit what is drawn.
    """
    if points.shape[1] == 2 and len(points) > MOST_MARKS:
        bins = min(200, int(np.sqrt(len(points)) / 2))
        counts, across, up = np.histogram2d(points[:, 0], points[:, 1], bins)
        sums = np.histogram2d(points[:, 0], points[:, 1], bins, weights=values)[0]
        means = sums / np.where(counts, counts, np.nan)
        scale = scale or scale_for(means.ravel(), centred=True)
        ax.pcolormesh(across, up, means.T, **paint(scale))
        note(ax, f"{len(points):,} points, averaged in {bins} × {bins} bins")
        return scale
    scale = scale or scale_for(values, centred=True)
    shown = sample(len(points), MOST_MARKS)
    if len(shown) < len(points):
        note(ax, f"{len(shown):,} of {len(points):,} points")
    look = {"s": np.clip(14_000 / len(shown), 3, 36), "lw": 0.4 if len(shown) <= 1000 else 0}
    flat = {"depthshade": False} if points.shape[1] == 3 else {"clip_on": False}
    ax.scatter(*points[shown].T, c=values[shown], ec=INK, zorder=3, **look, **flat, **paint(scale))
    return scale


def draw_sensors(ax: Axes, sensors: Floats) -> None:
    """Mark sensors on a map: few as rings, many as specks that leave the field visible."""
    size = np.clip(1500 / len(sensors), 0.8, 16)
    colour, rim = ("white", 0.6) if size > 4 else (INK, 0)
    x, y = sensors.T
    ax.scatter(x, y, s=size, c=colour, ec=INK, lw=rim, zorder=3, clip_on=False)


def colour_bar(axes: Any, scale: Scale, label: str, beside: bool = False) -> None:
    """Put a scale beside some axes, or by default under them if they are one long strip."""
    axes = list(np.ravel(axes))
    box = axes[0].get_position().transformed(axes[0].figure.transFigure)
    strip = not beside and len(axes) == 1 and box.height < 0.4 * box.width
    under = {"location": "bottom", "shrink": 0.6, "aspect": 30, "pad": 0.02}
    where: dict[str, Any] = under if strip else {"aspect": 25}
    if axes[0].name == "3d":
        where["pad"] = 0.1  # Room for the z axis's label, which the layout does not count.
    colours = ScalarMappable(Normalize(scale.low, scale.high), scale.cmap)
    bar = axes[0].figure.colorbar(colours, ax=axes, label=label, **where)
    bar.ax.yaxis.set_offset_position("left")


def note(ax: Axes, text: str) -> None:
    """Add a line of small print above the axes."""
    ax.set_title(text, loc="right", fontsize=7.5, color="#555555")


def paint(scale: Scale) -> dict[str, Any]:
    """A scale as Matplotlib's keywords."""
    return {"cmap": scale.cmap, "vmin": scale.low, "vmax": scale.high}


def sample(count: int, most: int) -> Ints:
    """The indices of all of so many things, or of a repeatable random few."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def cloud(picture: Picture, position: Any, points: Floats, names: list[str]) -> Axes:
    """Add axes around scattered points in 2D or 3D."""
    if len(names) == 3:
        ax = picture.add_subplot(*position, projection="3d")
        ax.set(xlabel=names[0], ylabel=names[1], zlabel=names[2])
        spans = np.ptp(points, axis=0)
        ax.set_box_aspect(np.maximum(spans / spans.max(), 0.3), zoom=0.85)
        ax.locator_params(nbins=3)
    else:
        ax = picture.add_subplot(*position)
        frame(ax, points, names, margin=0.03)
    return ax


def curve(ax: Axes, x: Floats, y: Floats, **look: Any) -> None:
    """Join values along x, in whatever order they come."""
    order = x.argsort()
    ax.plot(x[order], y[order], **look)
    ax.set_xlabel("x")
    _fit_axis(ax, x)


def dots(ax: Axes, x: Floats, y: Floats, label: str) -> None:
    """Mark readings along x."""
    size = np.clip(60 / np.sqrt(len(x)), 0.7, 4)
    ax.plot(x, y, "o", color=ORANGE, ms=size, mew=0, label=label, zorder=1.5)
    _fit_axis(ax, x)


def _fit_axis(ax: Axes, x: Floats) -> None:
    """Use a logarithmic x axis for points that are spaced that way."""
    if 0 < 100 * x.min() < x.max() and np.median(x) < x.max() / 10:
        ax.set_xscale("log")
    elif ax.get_xscale() == "linear":
        ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-3, 8))
