"""GeoTIFF, through rasterio."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from fxpod import limits
from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs.rasters.raster import Placement, Raster, without_codes
from fxpod.inputs.text import excerpt, is_utf8, read_bytes

_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ANY_SIZE = 2**63  # Only the window under the mesh is read.
_BYTES_A_PIXEL = 64


def is_tiff(path: Path) -> bool:
    """Whether a file begins as a TIFF does. It must be a local file."""
    return read_bytes(path, _ANY_SIZE, count=4) in _MARKS


def read_geotiff(path: Path, band: int | None, low: Floats, high: Floats) -> Raster:
    """Read the pixels of one band under the rectangle from `low` to `high`."""
    try:
        import rasterio
    except (ImportError, OSError) as error:
        raise InputError(
            f"{path.name} is a TIFF, and reading it needs rasterio, which did not load ({error}). "
            "Run `pip install rasterio`, or install fxpod's extra `raster`, or export the map as "
            "an ESRI ASCII grid."
        ) from None
    if not is_utf8(path):
        raise InputError(f"{path}: GDAL needs a path in UTF-8. Rename the file or its folder.")
    # GDAL opens a mask beside the file in any format, and some formats point to other places.
    for mask in path.parent.iterdir():
        if mask.name.lower() == f"{path.name}.msk".lower() and not is_tiff(mask):
            raise InputError(f"the mask {mask.name} is not a TIFF. Remove it, or export it again.")
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path, driver="GTiff") as file:
            return _read(file, path.name, band, low, high)
    except rasterio.errors.RasterioError as error:
        reason = excerpt(str(error.__cause__ or error), 200)
        raise InputError(
            f"{path.name} cannot be read as a GeoTIFF ({reason}). Check that the file is whole, or "
            "export it again."
        ) from None


def _read(file: Any, name: str, band: int | None, low: Floats, high: Floats) -> Raster:
    bands = [k for k in file.indexes if file.colorinterp[k - 1].name != "alpha"]
    if band not in file.indexes and (band is not None or len(bands) != 1):
        raise InputError(
            f"{name} has {file.count} band(s)" + f", so there is no band {band}" * bool(band) + ". "
            f'Choose one that holds values, not colours, as in {{ raster = "{name}", band = 1 }}.'
        )
    band = band or bands[0]
    if file.dtypes[band - 1].startswith("complex"):
        raise InputError(f"{name} holds complex numbers. Export a band of real ones.")
    t = file.transform
    steps, corner = np.array([[t.b, t.a], [t.e, t.d]]), np.array([t.c, t.f])
    # With no transform GDAL gives the identity, which would lay the picture upside down.
    if t.is_identity or not np.isfinite([*t]).all() or t.is_degenerate:
        raise InputError(
            f"{name} does not say where its pixels lie. Export it with an origin and a pixel size, "
            "or put a world file (.tfw) beside it."
        )
    placement = Placement(corner, steps, file.shape)
    window = placement.window(low, high)
    rows, columns = (part.stop - part.start for part in window)
    if rows * columns * _BYTES_A_PIXEL > limits.memory():
        raise InputError(
            f"{name} has {rows:,} × {columns:,} pixels under the mesh, and the memory here holds "
            f"{limits.memory() // _BYTES_A_PIXEL:,}. Average it to larger pixels."
        )
    ranges = tuple((part.start, part.stop) for part in window)
    values = file.read(band, window=ranges).astype(np.float64)
    values = without_codes(values, file.nodatavals[band - 1])
    values[file.read_masks(band, window=ranges) == 0] = np.nan
    for alpha in {*file.indexes} - {*bands, band}:  # GDAL heeds it only beside whole numbers.
        values[file.read(alpha, window=ranges) == 0] = np.nan
    values = values * file.scales[band - 1] + file.offsets[band - 1]
    code = file.crs and file.crs.to_authority()
    system = ":".join(code or ()) + ", in degrees" * bool(code and file.crs.is_geographic)
    return Raster(name, placement, np.array([part.start for part in window]), values, system)
