"""Sensors on a map, and values at them: few as dots, and many as pixels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fxpod.arrays import Floats
from fxpod.outputs import maps, panels
from fxpod.outputs.colours import Scale, scale_for
from fxpod.outputs.panels import INK

MOST_DOTS = 2000  # More sensors than this would hide the field under them.
MOST_MARKS = 12_000
MOST_BINS = 200
FEWEST_PIXELS = 400


def draw_sensors(
    ax: Axes,
    sensors: Floats,
    place: Callable[[Floats], Floats] = np.asarray,
    are_pixels: bool = False,
) -> str:
    """Mark sensors in black and white, which shows on any colour, and return words for them.

    Args:
        ax: The axes.
        sensors: Their coordinates, in 2D or 3D.
        place: Takes those to places in the axes.
        are_pixels: Whether they are an image's, which are outlined at a smaller number.
    """
    count, spans = len(sensors), np.ptp(sensors, axis=0)
    varies = spans > 1e-9 * spans.max()
    if count > (FEWEST_PIXELS if are_pixels else MOST_DOTS) and varies.sum() == 2:
        plane = sensors[:, varies]
        # With 16 sensors to a bin, chance leaves none empty.
        edges = _lattice(plane) or _even_edges(plane, int(np.sqrt(count) / 4))
        rim = _rim(_sums(plane, edges) > 0, *edges)
        ends = np.tile(sensors[0], (len(rim), 2, 1))
        ends[..., varies] = rim
        for colour, width in ("white", 2.2), (INK, 0.8):
            maps.segments(ax, place(ends), color=colour, lw=width, clip_on=False, zorder=3)
        return f"{count:,} {'pixels' if are_pixels else 'sensors'}, within the black and white line"
    shown = sensors[panels.sample(count, MOST_DOTS if sensors.shape[1] == 2 else MOST_DOTS // 5)]
    size = np.clip(45 / np.sqrt(count), 1.9, 4)
    look: dict[str, Any] = {"ms": size, "mew": size / 6, "mfc": "white", "mec": INK}
    ax.plot(*place(shown).T, "o", zorder=3, clip_on=False, scalex=False, scaley=False, **look)
    return f"{len(shown):,} of " * (len(shown) < count) + f"{count:,} sensor{'s' * (count > 1)}"


def draw_values(ax: Axes, points: Floats, values: Floats, scale: Scale | None) -> Scale:
    """Colour points in the plane. A dense cloud is averaged in bins.

    Returns:
        The scale given, or else the one that was centred on zero to fit what is drawn.
    """
    count = len(points)
    edges = _lattice(points) if count >= FEWEST_PIXELS else None
    if not edges and count > MOST_MARKS:
        edges = _even_edges(points, int(np.sqrt(count) / 2))
    if edges:
        counts = _sums(points, edges)
        means = _sums(points, edges, values) / np.where(counts, counts, np.nan)
        scale = scale or scale_for(means.ravel(), centred=True)
        ax.pcolormesh(*edges, means.T, **panels.paint(scale))
        maps.hatch(ax)
        if counts.max() > 1:
            panels.note(ax, f"means of up to {int(counts.max()):,} readings")
        return scale
    scale, order = scale or scale_for(values, centred=True), np.abs(values).argsort()
    size = np.clip(2400 * panels.inches(ax).prod() / count, 3, 36)
    look: dict[str, Any] = {"s": size, "ec": INK, "lw": 0.3 * (count <= 1000), "clip_on": False}
    ax.set_facecolor("#e4e7eb")  # Dots near zero are pale, and the largest lie on top.
    x, y = points[order].T
    ax.scatter(x, y, c=values[order], zorder=3, **look, **panels.paint(scale))
    return scale


def _lattice(points: Floats) -> list[Floats] | None:
    """If the points are pixels, the edges of bins that hold whole pixels."""
    lines = [np.unique(column) for column in points.T]
    if min(map(len, lines)) < 2 or len(lines[0]) * len(lines[1]) > 4 * len(points):
        return None
    stride, edges = -(-max(map(len, lines)) // MOST_BINS), []
    for line in lines:
        steps = np.diff(line)
        if not np.allclose(steps / steps.min(), np.rint(steps / steps.min()), atol=0.1):
            return None
        count = round(np.ptp(line) / steps.min()) + 1
        if count > 4 * len(line):
            return None
        pitch = np.ptp(line) / (count - 1)
        edges.append(line[0] + pitch * (np.r_[0:count:stride, count] - 0.5))
    return edges


def _even_edges(points: Floats, bins: int) -> list[Floats]:
    return [np.linspace(x.min(), x.max(), min(bins, MOST_BINS) + 1) for x in points.T]


def _sums(points: Floats, edges: list[Floats], values: Floats | None = None) -> Floats:
    """The sum of the values in each bin, or the number of points."""
    return np.histogramdd(points, edges, weights=values)[0]


def _rim(filled: np.ndarray, across: Floats, up: Floats) -> Floats:
    """The segments between filled bins and empty ones."""
    padded, parts = np.pad(filled, 1), []
    for axis, inner in enumerate((padded[:, 1:-1], padded[1:-1])):
        i, j = np.nonzero(np.diff(inner, axis=axis))
        parts.append(np.column_stack([across[i], up[j], across[i + axis], up[j + 1 - axis]]))
    return np.vstack(parts).reshape(-1, 2, 2)
