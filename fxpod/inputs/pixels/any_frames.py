"""The frames of a file, whatever its format."""

from collections.abc import Iterator
from dataclasses import replace

from fxpod import limits
from fxpod.errors import InputError
from fxpod.inputs.pixels.array_frames import mat_frames, npy_frames
from fxpod.inputs.pixels.image_frames import png_frames, tiff_frames
from fxpod.inputs.pixels.pixel_file import Frame, PixelFile
from fxpod.inputs.pixels.sheet_frames import sheet_frames
from fxpod.inputs.pixels.text_frames import text_frames
from fxpod.inputs.rasters.esri import esri_pixels, is_esri
from fxpod.inputs.rasters.raster import without_codes
from fxpod.inputs.tables.cells import with_narrow_marks
from fxpod.inputs.tables.table import file_kind
from fxpod.inputs.text import decode, read_bytes

_READERS = {
    "npy": npy_frames,
    "mat": mat_frames,
    "xlsx": sheet_frames,
    "TIFF": tiff_frames,
    "PNG": png_frames,
}


def read_frames(file: PixelFile) -> Iterator[Frame]:
    """A matrix for each data set in a file."""
    kind = file_kind(file.path)
    if kind == "text":
        text = decode(read_bytes(file.path, limits.FILE_BYTES), file.path, file.data.encoding)
        if text.startswith("DSAA") and file.data.first_row is None:
            raise InputError(
                f"{file.path.name} is a Surfer grid, whose first row is at the bottom. Set "
                'data.first_row = "bottom" and data.header = 5, and let the grid reach half a '
                "step past its outer nodes.",
                "data.first_row",
            )
        if is_esri(text):
            frames = _map_frames(file, text)
        else:
            frames = text_frames(file, with_narrow_marks(text).split("\n"), file.data.delimiter)
        del text  # A long series must not be held twice.
    elif kind in _READERS:
        frames = _READERS[kind](file)
    else:
        raise file.colour_error()
    if kind not in ("text", "xlsx") and (file.data.header or file.data.index):
        file.warn(
            "labels",
            "data.header and data.index apply to text and sheets, so every row and column of this "
            "file is read as pixels. If some are labels, save it without them.",
            "labels may be read as pixels",
        )
    for frame in frames:
        if len(file.grid.axes) == 1:
            yield from _as_lines(file, frame)
        else:
            yield frame


def _map_frames(file: PixelFile, text: str) -> Iterator[Frame]:
    """An ESRI grid, whose header gives its shape and its code for no data."""
    _, values, code = esri_pixels(text, file.path)
    yield Frame(without_codes(values, code))


def _as_lines(file: PixelFile, frame: Frame) -> Iterator[Frame]:
    """For a line of pixels, a matrix is a data set in each row or in each column."""
    rows, columns = frame.pixels.shape
    if min(rows, columns) == 1:
        yield frame
    elif file.data.frames == "first":
        for i in range(rows):
            lines = None if frame.lines is None else frame.lines[i : i + 1]
            yield replace(
                frame, pixels=frame.pixels[i : i + 1], count=frame.count * rows, lines=lines
            )
    elif file.data.frames == "last":
        for j in range(columns):
            yield replace(frame, pixels=frame.pixels[:, j : j + 1], count=frame.count * columns)
    else:
        raise InputError(
            f"{file.path.name} has {rows} rows of {columns} numbers, and the grid is one line of "
            'pixels. Set data.frames = "first" if each row is a data set, or "last" if each column '
            "is. If the file is a table with the places in it, remove data.grid.",
            "data.grid",
        )
