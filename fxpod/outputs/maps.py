"""Fields in labelled axes: a map, slices, and a view of a solid."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.patches import Patch
from matplotlib.transforms import Affine2D

from fxpod.arrays import Floats
from fxpod.outputs import panels
from fxpod.outputs.colours import Scale
from fxpod.outputs.framing import Body, Shading, Window
from fxpod.outputs.geometry import Sheet
from fxpod.outputs.lettering import figures, fitted, set_as_text
from fxpod.outputs.panels import DPI, INK, Picture, Size
from fxpod.outputs.wording import mesh_axes

MAP = 4.6, 4.0
PLANES = (0, 1), (0, 2), (1, 2)


def draw_map(ax: Axes, body: Body, shading: Shading, scale: Scale) -> None:
    """Show a field on a 2D mesh."""
    panels.frame(ax, body.whole, mesh_axes(body.record))
    draw_field(ax, body, body.plan, shading, scale)


def gallery(
    window: Window, names: Sequence[str], titles: Sequence[str], plane: Sequence[int] = (0, 1)
) -> tuple[Picture, list[Axes]]:
    """Framed axes for several maps of two axes of a window, in a grid that suits their shape."""
    view = Window(*(part[list(plane)] for part in window))
    shape, count = view.lengths[1] / view.lengths[0], len(titles)
    columns = min(count, 1 if shape < 0.45 and count < 5 else 3 if shape > 0.8 and count > 4 else 2)
    size = panels.fit(view, *{1: MAP, 2: (2.8, 2.8), 3: (1.8, 2.6)}[columns])
    down = 0.45 + max(1.4 - size[1], 0) / 2 * (count < 5)  # A colour bar has a least height.
    down += 0.3 * bool(count % columns)  # The last row but one then has ticks too.
    picture, axes = panels.board([[size] * columns] * -(-count // columns), 0.35, down)
    for ax in axes[count:]:
        ax.remove()
    for place, (ax, title) in enumerate(zip(axes, titles, strict=False)):
        panels.frame(ax, window, names, plane)
        ax.title.set_text(title)
        if place % columns:
            ax.set_ylabel("")
            ax.tick_params(labelleft=False)
        if place < count - columns - count % columns:
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)
    return picture, axes[:count]


def draw_field(ax: Axes, body: Body, sheet: Sheet, shading: Shading, scale: Scale) -> None:
    """Colour framed axes by a field on a sheet, and name the regions in which it is even."""
    draw_sheet(ax, sheet, shading.on(sheet), scale)
    if not body.names or body.record.cell_regions is None:
        return
    numbers, values = body.record.cell_regions[sheet.cells], shading.cells[sheet.cells]
    shown = [n for n in np.unique(numbers[np.isfinite(values)]) if n in body.names][:255]
    shades = np.zeros(body.record.cell_regions.max() + 1)
    shades[shown] = 1 + np.arange(len(shown))
    drawn = _rasterise(ax, sheet, shades[numbers, None].repeat(3, axis=1) / 255)[::-1]
    image = drawn[..., 0] * (drawn[..., 3] > 127)
    for shade, number in enumerate(shown, start=1):
        share = np.interp(values[numbers == number][0], scale[1:], (0, 1))
        lightness = np.dot(colormaps.get_cmap(scale.cmap)(share), (0.3, 0.59, 0.11, 0))
        _write_in(ax, image == shade, body.names[number], INK if lightness > 0.5 else "white")


def _write_in(ax: Axes, room: np.ndarray, words: str, colour: str) -> None:
    """Write words on some of the axes' pixels, counted from the bottom, if they fit there."""
    from scipy import ndimage

    if not room.any():
        return
    look: dict[str, Any] = {"ha": "center", "va": "center", "color": colour, "fontsize": 8}
    text = ax.text(0, 0, words, transform=ax.transAxes, **look)
    set_as_text(text, 2, lines=1)
    picture: Any = ax.figure
    extent = text.get_window_extent(RendererAgg(1, 1, picture.dpi)).size * DPI / picture.dpi
    rows, columns = ndimage.find_objects(room.view(np.uint8))[0]
    for size, angle in (8, 0), (6, 0), (6, 90):
        wide, high = np.ceil(extent * size / 8).astype(int) + 4
        box = (wide, high) if angle else (high, wide)
        places = np.argwhere(ndimage.minimum_filter(room[rows, columns], box, mode="constant"))
        if len(places):
            midmost = places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]
            y, x = (midmost + (rows.start, columns.start) + 0.5) / room.shape
            text.set(x=x, y=y, fontsize=size, rotation=angle)
            return
    text.remove()


def draw_sheet(ax: Axes, sheet: Sheet, values: Floats, scale: Scale) -> None:
    """Colour framed axes by the values at a sheet's corners, and trace its lines."""
    # Agg interpolates colours, so it is given the values as greys, which are then looked up.
    drawn = _rasterise(ax, sheet, (values - scale.low) / (scale.high - scale.low))
    image = colormaps.get_cmap(scale.cmap)(np.linspace(0, 1, 256), bytes=True)[drawn[..., 0]]
    image[..., 3] = 255 * (drawn[..., 3] > 127)
    extent = *ax.get_xlim(), *ax.get_ylim()
    ax.imshow(image, extent=extent, aspect="auto", interpolation="nearest")
    if not image[1:-1, 1:-1, 3].all():
        hatch(ax)
    trace(ax, sheet)


def _rasterise(ax: Axes, sheet: Sheet, shares: Floats) -> Any:
    """An RGBA image of framed axes, whose red shows values from 0 to 1 at a sheet's corners."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    width, height = np.rint(panels.inches(ax) * DPI).astype(int)
    corners = (sheet.corners - (left, bottom)) / (right - left, top - bottom) * (width, height)
    near = ((corners.max(axis=1) > 0) & (corners.min(axis=1) < (width, height))).all(axis=1)
    seen = np.flatnonzero(near & np.isfinite(shares).all(axis=1))
    # Agg widens each triangle by half a pixel and misshades slivers, so those go underneath.
    (a, b), (c, d) = (corners[seen, 1:] - corners[seen, :1]).transpose(1, 2, 0)
    seen = seen[np.abs(a * d - b * c).argsort()]
    greys = np.ones((len(seen), 3, 4))
    greys[..., 0] = np.clip(shares[seen], 0, 1)
    renderer = RendererAgg(width, height, DPI)
    renderer.draw_gouraud_triangles(renderer.new_gc(), corners[seen], greys, Affine2D())
    return np.array(renderer.buffer_rgba())


def hatch(ax: Axes) -> None:
    """Mark what nothing will cover as empty, so that it is not taken for zero."""
    ax.patch.set(hatch="//////", edgecolor="#c4c8ce")


def trace(ax: Axes, sheet: Sheet) -> None:
    """Draw a sheet's outline, and its regions' borders so that they show on any colour."""
    segments(ax, sheet.borders, color="white", lw=1.1, alpha=0.55)
    segments(ax, sheet.borders, color=INK, lw=0.4)
    segments(ax, sheet.outline, color=INK, lw=0.7)


def segments(ax: Axes, ends: Floats, **look: Any) -> None:
    """Draw segments of shape (n, 2, 2) as one line with gaps, which is quick."""
    if len(ends):
        x, y = np.concatenate([ends, np.full_like(ends[:, :1], np.nan)], axis=1).reshape(-1, 2).T
        cap = "round" if look["lw"] > 1.5 else "butt"  # Caps that overlap bead a thin line.
        ax.plot(x, y, solid_capstyle=cap, scalex=False, scaley=False, snap=False, **look)


def slice_sizes(window: Window, longest: float) -> list[Size]:
    """The sizes at which the three slices of a window have one scale."""
    return [(longest * window.lengths[a], longest * window.lengths[b]) for a, b in PLANES]


def frame_slices(axes: Sequence[Axes], body: Body, window: Window) -> list[Sheet]:
    """Frame and name the cuts across z, y and x through the source's peak, and return them."""
    names, sheets = mesh_axes(body.record), []
    for ax, plane in zip(axes, PLANES, strict=True):
        axis = 3 - sum(plane)
        ax.title.set_text(name_of_cut(body, window, axis))
        panels.frame(ax, window, names, plane)
        sheets.append(body.sections[axis])
    return sheets


def name_of_cut(body: Body, window: Window, axis: int) -> str:
    """Where the cut across an axis lies, to about a hundredth of a window."""
    digits = 2 - int(np.floor(np.log10(window.high[axis] - window.low[axis])))
    level = figures(round(body.peak[axis], digits) + 0.0, 10)
    return f"{fitted(mesh_axes(body.record)[axis], 15, 1)} = {level}"


def draw_slices(
    axes: Sequence[Axes], body: Body, window: Window, shading: Shading, scale: Scale
) -> None:
    """Show a 3D field in three cuts."""
    for ax, sheet in zip(axes, frame_slices(axes, body, window), strict=True):
        draw_field(ax, body, sheet, shading, scale)


def draw_solid(
    ax: Axes, body: Body, window: Window, shading: Shading, scale: Scale
) -> Callable[[Floats], Floats]:
    """Show a 3D field's isosurfaces and their values, with arrows along the coordinate axes.

    Returns:
        The function that takes points in space to their places in the axes.
    """
    from fxpod.outputs.scenes import RIGHT, UP, render_solid

    width, height = panels.inches(ax)
    size = round(width * DPI), round(height * DPI)
    view = np.column_stack([RIGHT, UP])
    magnification = 0.98 * min((width, height) / (window.lengths @ np.abs(view)))
    image, levels = render_solid(body, window, shading, scale, size, height / 2 / magnification)
    ax.imshow(image, extent=(0, width, 0, height), aspect="auto", interpolation="nearest")
    ax.set(xlim=(0, width), ylim=(0, height))
    ax.set_axis_off()
    corner = np.array([-0.3, 0.05])
    for name, direction in zip("xyz", view, strict=True):
        ends = np.column_stack([corner, corner + 0.25 * direction])
        ax.plot(*ends, color=INK, lw=0.8, clip_on=False)
        x, y = corner + 0.34 * direction
        ax.text(x, y, name, ha="center", va="center", fontsize=8)
    if levels:
        colours = colormaps.get_cmap(scale.cmap)(np.interp(levels, scale[1:], (0, 1)))
        keys = [Patch(fc=c, label=figures(v, 8)) for v, c in zip(levels, colours, strict=True)]
        look: dict[str, Any] = {"fontsize": 8, "title_fontsize": 8, "borderaxespad": 0}
        look |= {"handlelength": 1, "handletextpad": 0.4, "columnspacing": 1, "ncols": len(keys)}
        ax.legend(handles=keys, title="isosurfaces", loc=9, bbox_to_anchor=(0.5, 0), **look)
    centre = np.array([width, height]) / 2
    return lambda x: centre + magnification * (window.placed(x) - window.lengths / 2) @ view
