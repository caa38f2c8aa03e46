"""Fields rendered by PyVista. Only `show` runs outside the child process that `painter` starts."""

import functools
import os
import sys
from typing import Any

import numpy as np
import pyvista as pv
from numpy.typing import NDArray

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.outputs.colours import Scale, scale_for
from fxpod.outputs.geometry import Sheet, peak
from fxpod.outputs.record import VTK_TYPES, Record, in_space

type Image = NDArray[np.uint8]

EYE = np.array([1.0, -1.6, 1.0])
RIGHT = np.cross([0, 0, 1], EYE) / np.hypot(*EYE[:2])
UP = np.cross(EYE, RIGHT) / np.linalg.norm(EYE)


def render_sheet(sheet: Sheet, scale: Scale, width: int, height: int) -> Image:
    """An image in true colours whose edges are exactly the sheet's bounding box."""
    # OpenGL has single precision, too little for map coordinates, so it is given pixels.
    pixels = (sheet.points - sheet.points.min(axis=0)) / np.ptp(sheet.points, axis=0)
    pixels = (pixels - 0.5) * (width, height)
    plotter = _canvas(width, height)
    mesh = pv.PolyData.from_regular_faces(in_space(pixels), sheet.triangles)
    plotter.add_mesh(mesh, scalars=_shares(sheet.values, scale), lighting=False, **_paint(scale))
    plotter.camera_position = [(0, 0, height), (0, 0, 0), (0, 1, 0)]
    return _photograph(plotter, height / 2)


def render_solid(
    record: Record, values: Floats, scale: Scale, sensors: Floats | None, size: int
) -> Image:
    """A square image of a 3D field's isosurfaces inside the part's outline, seen from `EYE`."""
    origin, length = record.points.min(axis=0), np.ptp(record.points, axis=0).max()
    grid = _grid(record, (record.points - origin) / length)
    grid["share"] = _shares(values, scale)
    plotter = _canvas(size, size)
    _add_outline(plotter, grid)
    shares = [0.15, 0.35, 0.65, 0.85] if scale.cmap == "RdBu_r" else [0.3, 0.55, 0.8]
    for share in shares:
        surface = grid.contour([share], "share")
        if surface.n_cells:
            opacity = 1.0 if share in (0.15, 0.8, 0.85) else 0.35  # The innermost are solid.
            look = {"opacity": opacity, "smooth_shading": True, "ambient": 0.4, "diffuse": 0.7}
            plotter.add_mesh(surface, scalars="share", **look, **_paint(scale))
    if sensors is not None:
        dot = float(np.clip(0.1 / np.sqrt(len(sensors)), 0.002, 0.007))
        ball = pv.Sphere(radius=dot, theta_resolution=8, phi_resolution=6)
        centres = pv.PolyData((in_space(sensors) - origin) / length)
        balls = centres.glyph(geom=ball, orient=False, scale=False)
        plotter.add_mesh(balls, color="#222222", lighting=False)
    seen = grid.points @ np.column_stack([RIGHT, UP, EYE / np.linalg.norm(EYE)])
    middle = (seen.min(axis=0) + seen.max(axis=0)) / 2
    focus = middle[0] * RIGHT + middle[1] * UP
    plotter.camera_position = [focus + 3 * EYE, focus, UP]
    return _photograph(plotter, 0.52 * np.ptp(seen[:, :2], axis=0).max())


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
    scale = scale_for(source)
    bar = {"fmt": "{:.3g}"}
    paint = {"scalars": "source", "cmap": scale.cmap, "clim": scale[1:], "scalar_bar_args": bar}
    # Map coordinates are shifted for OpenGL's sake; the axes still show the user's own.
    low, high = in_space(np.array([record.points.min(axis=0), record.points.max(axis=0)]))
    grid = _grid(record, (in_space(record.points) - low) / (high - low).max())
    grid["source"] = source
    if record.dimension == 1:
        order = record.points[:, 0].argsort()
        chart = pv.Chart2D(x_label="x", y_label="source")
        chart.line(record.points[order, 0], source[order], width=2)
        plotter.add_chart(chart)
    else:
        if record.dimension == 3:
            _add_outline(plotter, grid)
            centre = (peak(record) - low) / (high - low).max()
            plotter.add_mesh_slice(grid, normal="y", origin=centre, lighting=False, **paint)
        else:
            plotter.add_mesh(grid, lighting=False, **paint)
        ranges = np.column_stack([low, high]).ravel()
        labels = {f"{a}title": a for a in "xyz"} | {f"n_{a}labels": 3 for a in "xyz"}
        plotter.show_bounds(mesh=grid, axes_ranges=ranges, location="outer", fmt="{:.7g}", **labels)
        if record.dimension == 2:
            plotter.view_xy()
    plotter.show()


def _grid(record: Record, points: Floats) -> Any:
    return pv.UnstructuredGrid({VTK_TYPES[record.cell_type]: record.cells}, in_space(points))


def _add_outline(plotter: Any, grid: Any) -> None:
    skin = grid.extract_surface(algorithm="dataset_surface")
    plotter.add_mesh(skin, color="#9aa5b1", opacity=0.08, ambient=0.4)
    edges = skin.extract_feature_edges(40, non_manifold_edges=False, manifold_edges=False)
    if edges.n_cells:
        plotter.add_mesh(edges, color="#333333", line_width=2, lighting=False)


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
