"""Opening a raster, whatever its format."""

from pathlib import Path

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs.rasters.esri import read_esri
from fxpod.inputs.rasters.geotiff import is_tiff, read_geotiff
from fxpod.inputs.rasters.raster import Raster


def read_raster(path: Path, band: int | None, low: Floats, high: Floats) -> Raster:
    """Read the pixels that a mesh needs.

    Args:
        path: The file. Its content tells its format.
        band: The band from 1, which a file with several needs.
        low: The least x and y of the mesh.
        high: The greatest.
    """
    if is_tiff(path):
        return read_geotiff(path, band, low, high)
    raster = read_esri(path, low, high)
    if band not in (None, 1):
        raise InputError(f"{path.name} has one band, so there is no band {band}. Remove band.")
    return raster
