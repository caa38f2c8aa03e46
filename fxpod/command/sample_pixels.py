"""Simulated readings as a matrix of pixels that the case reads back."""

import io
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from fxpod import limits
from fxpod.arrays import Floats
from fxpod.command.sample_table import encoded
from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import DataSection
from fxpod.inputs.pixels.grid_rules import is_pattern
from fxpod.inputs.pixels.pixel_grid import PixelGrid

_UNWRITTEN = (".xlsx", ".mat", ".png")


def check_name(path: Path) -> None:
    """Refuse a name that promises what is not written."""
    if is_pattern(path) or path.suffix.lower() in _UNWRITTEN:
        raise InputError(
            f"{path.name} cannot be written: simulate writes one matrix, as text, .npy or TIFF. "
            "Name such a file with -o.",
            "data.file",
        )


def matrix_shape(grid: PixelGrid, wanted: int | list[int] | Path) -> tuple[int, int]:
    """The rows and the columns, from the pixels along each axis or from about how many in all."""
    lengths = np.array([high - low for low, high in grid.box])[grid.axes]
    counts: list[int] = []
    if isinstance(wanted, int) and wanted <= limits.SIMULATED:
        side = (lengths.prod() / wanted) ** (1 / len(lengths))
        counts = np.clip((lengths / side).round(), 1, wanted).astype(int).tolist()
    elif isinstance(wanted, list):
        counts = [wanted[axis] for axis in grid.axes] if len(wanted) == len(grid.box) else wanted
    if len(counts) != len(lengths) or np.prod(counts, dtype=float) > limits.SIMULATED:
        raise InputError(
            "with data.grid the sensors are pixels. Give their number, or how many lie along each "
            f"of the grid's axes, and at most {limits.SIMULATED:,} in all.",
            "simulate.sensors",
        )
    return (counts[1] if len(counts) > 1 else 1), counts[0]


def encoded_matrix(pixels: Floats, path: Path, data: DataSection) -> Iterable[bytes]:
    """A matrix in the format that its name suggests, and as the case's keys describe it."""
    file = io.BytesIO()
    if path.suffix.lower() == ".npy":
        np.save(file, pixels)
    elif path.suffix.lower() in (".tif", ".tiff"):
        import tifffile

        tifffile.imwrite(file, pixels, photometric="minisblack")
    else:
        names = ["row"] * bool(data.index) + [f"c{j + 1}" for j in range(pixels.shape[1])]
        table = np.c_[1 : len(pixels) + 1, pixels] if data.index else pixels
        return encoded(names, table, data.model_copy(update={"header": data.header or 0}))
    return [file.getvalue()]
