"""The readings of a case, from a table or from matrices of pixels."""

import re

from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import DataSection
from fxpod.inputs.pixels.any_frames import read_frames
from fxpod.inputs.pixels.grid_rules import is_pattern
from fxpod.inputs.pixels.pixel_file import PixelFile
from fxpod.inputs.pixels.pixel_grid import PixelGrid
from fxpod.inputs.pixels.pixel_readings import read_pixels
from fxpod.inputs.tables.columns import bare_name
from fxpod.inputs.tables.readings import Readings, read_readings
from fxpod.inputs.tables.table import file_kind, read_table

_FEWEST_COLUMNS = 5  # With fewer, a file with no names is far more often a table.
_MOST_BYTES = 2**26  # A hint is not worth reading a larger text again.
_EXAMPLES = {1: "[[0, 2]]", 3: "[[0, 2], [0, 1], [0.5, 0.5]]"}


def read_data(data: DataSection, dimension: int, extra: bool = False) -> Readings:
    """Read the file that a case names, and suggest a grid for pixels that have none.

    Args:
        data: The case's section.
        dimension: The number of coordinates that a sensor needs; 0 if it needs none.
        extra: Whether a sensor may have more, up to three.
    """
    if data.grid is not None:
        return read_pixels(data, dimension, extra)
    try:
        return read_readings(data, dimension, extra)
    except InputError as error:
        if not _may_be_pixels(data):
            raise
        raise InputError(
            f"{error} If it holds a matrix of pixels, give the extent that they cover instead, as "
            f"in data.grid = {_EXAMPLES.get(dimension, '[[0, 2], [0, 1]]')}.",
            error.key,
        ) from None


def _may_be_pixels(data: DataSection) -> bool:
    if is_pattern(data.file):
        return True
    trial = data.model_copy(update={"frames": "first"})
    try:
        kind = file_kind(data.file)
        if kind in ("TIFF", "PNG", "JPEG"):
            return True
        if kind in ("text", "xlsx") and (data.file.stat().st_size > _MOST_BYTES or _is_named(data)):
            return False
        frame = next(read_frames(PixelFile(data.file, trial, PixelGrid([(0, 1), (0, 1)]), {})))
    except InputError:
        return False
    return frame.count > 1 or frame.pixels.shape[1] >= _FEWEST_COLUMNS


def _is_named(data: DataSection) -> bool:
    """Whether the columns have names of their own, and not just numbers."""
    try:
        names = read_table(data.file, data).names
    except InputError:
        return False
    stems = {re.sub(r"[\d.,]+", "", name) for name in names[1:] if name}
    return len(stems) > 1 or "x" in map(bare_name, names)
