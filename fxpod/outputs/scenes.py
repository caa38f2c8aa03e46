"""Solids rendered by PyVista. Only `show` runs outside the child process that `painter` starts."""

import functools
import itertools
import os
import sys
from typing import Any

import numpy as np
import pyvista as pv
from matplotlib import colormaps
from numpy.typing import NDArray

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.outputs.colours import Scale, source_scale
from fxpod.outputs.framing import Body, Shading, Window
from fxpod.outputs.lettering import fitted
from fxpod.outputs.record import VTK_TYPES, Record, in_space
from fxpod.outputs.wording import label_of, mesh_axes

type Image = NDArray[np.uint8]

EYE = np.array([1.0, -1.6, 1.0])
RIGHT = np.cross([0, 0, 1], EYE) / np.hypot(*EYE[:2])
UP = np.cross(EYE, RIGHT) / np.linalg.norm(EYE)
SHELLS = 0.25, 0.5, 0.75  # The isosurfaces, as shares of the way to the strongest value.
FAINT = 0.25  # A region that is weaker than this share of the strongest can be seen through.
LIT = {"ambient": 0.45, "diffuse": 0.65}
LINES = {"color": "#333333", "line_width": 1.5, "lighting": False}


def render_solid(
    body: Body,
    window: Window,
    shading: Shading,
    scale: Scale,
    size: tuple[int, int],
    half_height: float,
) -> tuple[Image, list[float]]:
    """A window of a 3D field inside the part's outline, seen from `EYE`.

    A field that is even in each region is shown as those regions, and any other as isosurfaces.

    Returns:
        The image and the values of the isosurfaces in it. It has this size in pixels, and reaches
        `half_height` above the window's centre.
    """
    # OpenGL has single precision, too little for map coordinates.
    whole = _grid(body.record, window.placed(body.record.points))
    whole.point_data["share"] = _shares(shading.vertices, scale)
    plotter = _canvas(*size)
    _add_outline(plotter, whole, window.lengths)
    is_smooth, levels = np.isnan(shading.cells), []
    if is_smooth.any():
        part = whole if is_smooth.all() else whole.extract_cells(is_smooth)
        levels = _add_isosurfaces(plotter, _within(part, window.lengths), scale)
    else:
        whole.cell_data["even"] = _shares(shading.cells, scale)
        strong = _opaque(body, shading.cells)
        for cells, opacity in (strong, 1.0), (~strong, 0.22):
            if (cells & body.support).any():
                part = _within(whole.extract_cells(cells & body.support), window.lengths)
                _add(plotter, _skin(part), scalars="even", opacity=opacity, **_paint(scale), **LIT)
    if not body.support.all():
        _add(plotter, _within(_edges(whole.extract_cells(body.support)), window.lengths), **LINES)
    plotter.camera_position = [window.lengths / 2 + 3 * EYE, window.lengths / 2, UP]
    return _photograph(plotter, half_height), levels


def _opaque(body: Body, values: Floats) -> NDArray[np.bool_]:
    """The cells of strong regions, or all if each region shows from above, as on a chip."""
    tops = body.record.points[body.record.cells, 2].max(axis=1)
    seen = body.support & (tops >= tops[body.support].max() - 1e-9 * np.ptp(tops))
    if np.isin(values[body.support], values[seen]).all():
        return body.support
    return np.abs(values) >= FAINT * np.abs(values).max()


def _add_isosurfaces(plotter: Any, grid: Any, scale: Scale) -> list[float]:
    """Add nested shells, closed where they meet the boundary, and return their values."""
    base = float(np.clip(0, scale.low, scale.high))
    reach = max(scale.high - base, base - scale.low)
    digits = 1 - int(np.floor(np.log10(reach)))
    skin, levels = _skin(grid), []
    for sign, end in (-1, scale.low), (1, scale.high):
        values = [round(base + sign * share * reach, digits) for share in SHELLS]
        values = [value for value in values if sign * (end - value) > 0]
        shares = _shares(np.array(values), scale).tolist()
        for value, share, inner in itertools.zip_longest(values, shares, shares[1:]):
            shell = grid.contour([share], "share")
            if not shell.n_cells:
                continue
            cap = skin.clip_scalar(scalars="share", value=share, invert=sign < 0)
            if inner is not None and cap.n_cells:
                cap = cap.clip_scalar(scalars="share", value=inner, invert=sign > 0)
            colour = colormaps.get_cmap(scale.cmap)(share)[:3]
            look = {"color": colour, "opacity": 1.0 if inner is None else 0.35, **LIT}
            _add(plotter, shell, smooth_shading=True, **look)
            _add(plotter, cap, **look)
            levels.append(value)
    return sorted(levels)


def show(record: Record) -> None:
    """Open the source in PyVista's window, and return when it is closed.

    Raises:
        InputError: If there is no display.
    """
    headless = InputError(
        "there is no display to open a window on. Leave out --show and open report.html, "
        "or open result.vtu in ParaView on a machine with a screen."
    )
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise headless
    plotter = pv.Plotter(title="fxpod: source")
    # With a display that does not answer, VTK quietly takes a back end that has no window.
    if any(name in plotter.render_window.GetClassName() for name in ("EGL", "OSOpenGL")):
        raise headless
    source = record.fields["source"]
    scale = source_scale(source)
    names = [fitted(label, 40, 1) for label in (*mesh_axes(record), label_of(record, "source"))]
    # VTK reads text between dollar signs as mathematics, except on the axes of a mesh.
    across, *_, title = (name.replace("$", r"\$") for name in names)
    bar = {"fmt": "{:.3g}", "title": title, "vertical": True, "position_x": 0.82}
    paint = {"scalars": "source", "cmap": scale.cmap, "clim": scale[1:], "scalar_bar_args": bar}
    # Map coordinates are shifted for OpenGL's sake; the axes still show the user's own.
    low, high = in_space(np.array([record.points.min(axis=0), record.points.max(axis=0)]))
    grid = _grid(record, (in_space(record.points) - low) / (high - low).max())
    grid["source"] = source
    if record.dimension == 1:
        order = record.points[:, 0].argsort()
        chart = pv.Chart2D(x_label=across, y_label=title)
        chart.line(record.points[order, 0], source[order], width=2)
        plotter.add_chart(chart)
    else:
        if record.dimension == 3:
            _add_outline(plotter, grid, np.ones(3))
            centre = (Body(record).peak - low) / (high - low).max()
            plotter.add_mesh_slice(grid, normal="y", origin=centre, lighting=False, **paint)
        else:
            plotter.add_mesh(grid, lighting=False, **paint)
        ranges = np.column_stack([low, high]).ravel()
        labels: dict[str, Any] = {f"n_{a}labels": 3 for a in "xyz"}
        labels |= {f"{a}title": name for a, name in zip("xyz", names[:-1], strict=False)}
        plotter.show_bounds(mesh=grid, axes_ranges=ranges, location="outer", fmt="{:.7g}", **labels)
        if record.dimension == 2:
            plotter.view_xy()
    plotter.show()


def _grid(record: Record, points: Floats) -> Any:
    return pv.UnstructuredGrid({VTK_TYPES[record.cell_type]: record.cells}, in_space(points))


def _add_outline(plotter: Any, grid: Any, lengths: Floats) -> None:
    skin = _skin(grid)
    _add(plotter, _within(skin, lengths), color="#9aa5b1", opacity=0.08, ambient=0.4)
    _add(plotter, _within(_edges(skin), lengths), **LINES)


def _add(plotter: Any, mesh: Any, **look: Any) -> None:
    if mesh.n_cells:
        plotter.add_mesh(mesh, **look)


def _skin(grid: Any) -> Any:
    return grid.extract_surface(algorithm="dataset_surface")


def _edges(grid: Any) -> Any:
    return _skin(grid).extract_feature_edges(40, non_manifold_edges=False, manifold_edges=False)


def _within(mesh: Any, lengths: Floats) -> Any:
    """The part of a mesh in the box from the origin to these lengths."""
    for axis, normal in enumerate(np.eye(3)):
        if mesh.n_cells and mesh.bounds[2 * axis] < -1e-4:
            mesh = mesh.clip(-normal, origin=-1e-4 * normal)
        if mesh.n_cells and mesh.bounds[2 * axis + 1] > lengths[axis] + 1e-4:
            mesh = mesh.clip(normal, origin=lengths + 1e-4)
    return mesh


def _shares(values: Floats, scale: Scale) -> Floats:
    """Values as shares of the scale, which single precision holds whatever their units."""
    return (values - scale.low) / (scale.high - scale.low)


def _paint(scale: Scale) -> dict[str, Any]:
    return {"cmap": scale.cmap, "clim": (0, 1), "show_scalar_bar": False}


@functools.cache
def _plotter() -> Any:
    """One plotter for the process, since starting OpenGL costs more than a picture."""
    plotter = pv.Plotter(off_screen=True)
    plotter.enable_parallel_projection()
    plotter.set_background("white")
    return plotter


def _canvas(width: int, height: int) -> Any:
    plotter = _plotter()
    plotter.suppress_rendering = True  # Or every change to the scene is rendered.
    plotter.clear_actors()
    plotter.window_size = (width, height)
    return plotter


def _photograph(plotter: Any, half_height: float) -> Image:
    plotter.camera.parallel_scale = half_height
    plotter.reset_camera_clipping_range()
    plotter.suppress_rendering = False
    plotter.render()
    image = np.array(plotter.screenshot(return_img=True))
    if (image == 255).all() or not image.any():
        raise RuntimeError("OpenGL returned a blank image")
    return image
