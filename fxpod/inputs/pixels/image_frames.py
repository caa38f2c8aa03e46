"""The matrices in TIFF and PNG files."""

import logging
import re
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from fxpod.errors import InputError
from fxpod.inputs.pixels.pixel_file import Frame, PixelFile
from fxpod.inputs.tables import binary

_ORIENTATION, _GDAL_METADATA, _GDAL_NODATA = 274, 42112, 42113
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB = range(3)


def png_frames(file: PixelFile) -> Iterator[Frame]:
    """The one channel of a grey PNG."""
    from PIL import Image

    with binary.reading(file.path, "a PNG image"), Image.open(file.path) as image:
        if image.mode != "L" and not image.mode.startswith("I"):
            raise file.colour_error()
        yield Frame(np.asarray(image))


def tiff_frames(file: PixelFile) -> Iterator[Frame]:
    """The pages of a TIFF, and the bands of each."""
    import tifffile

    with binary.reading(file.path, "a TIFF image"), ExitStack() as stack:
        # tifffile logs a broken chain of pages and goes on, which would lose frames unseen.
        logger, raiser = logging.getLogger("tifffile"), _Raiser()
        logger.addHandler(raiser)
        stack.callback(logger.removeHandler, raiser)
        tiff = stack.enter_context(tifffile.TiffFile(file.path))
        pages = [page.aspage() for page in tiff.pages]
        pages = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages
        if not pages:
            raise ValueError("it has no pages")
        count = sum(page.samplesperpixel * page.imagedepth for page in pages)
        whole = (
            len(pages) == 1 and (tiff.is_imagej or tiff.is_shaped) and tiff.series[0].is_truncated
        )
        image = None
        for page in pages:
            _check(file, page, tiff.is_shaped)
            known = page.compression in tifffile.TIFF.DECOMPRESSORS
            if whole:  # ImageJ describes only the first page of a large stack.
                bands = tifffile.memmap(file.path, mode="r").reshape(-1, *page.shape)
                count = len(bands)
            elif known and page.predictor in tifffile.TIFF.UNPREDICTORS:
                bands = page.asarray(maxworkers=1).reshape(page.shaped)
                bands = np.moveaxis(bands, -1, 0).reshape(-1, page.imagelength, page.imagewidth)
                bands = _upright(bands, page.tags.valueof(_ORIENTATION, 1))
            else:
                image = image or stack.enter_context(_open_in_pillow(file, page, tiff.byteorder))
                image.seek(page.index)
                bands = np.asarray(image).astype(page.dtype)[None]
            code = page.tags.valueof(_GDAL_NODATA)
            for band in bands:
                if code is not None and (masked := band == float(code)).any():
                    band = band.astype(np.result_type(band, np.float32))
                    band[masked] = np.nan
                yield Frame(band, count)


class _Raiser(logging.Handler):
    """Turns a logged error into a raised one, and keeps lesser records off the terminal."""

    def emit(self, record: logging.LogRecord) -> None:
        """Raise the record if it is an error."""
        if record.levelno >= logging.ERROR:
            raise ValueError(record.getMessage().rpartition("> ")[2])


def _check(file: PixelFile, page: Any, from_numpy: bool) -> None:
    """Refuse a page of colours, and warn of numbers that are stored scaled."""
    # tifffile marks an array of three or four frames as the planes of a colour.
    stack = from_numpy and page.photometric == _RGB and page.planarconfig == 2
    grey = page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO) and not any(page.extrasamples)
    if not (grey or (stack and page.bitspersample > 8)):
        raise file.colour_error()
    if page.dtype is None or page.dtype.kind not in "iuf":
        raise InputError(
            f"{file.path.name}: the pixels are of type {page.dtype}. Save them as real numbers."
        )
    binary.check_size(file.path, page.nbytes)
    metadata = str(page.tags.valueof(_GDAL_METADATA, ""))
    for role, value in re.findall(r'role="(scale|offset)">([^<]+)', metadata):
        if float(value) != (role == "scale"):
            file.warn(
                "scaled",
                f"the file states the {role} {float(value):g}, but its numbers are read as they "
                "are stored. Save them with it applied.",
                "the pixels are not scaled",
            )


def _upright(bands: np.ndarray, orientation: int) -> np.ndarray:
    """The bands as a viewer shows them."""
    bands = bands.swapaxes(1, 2) if orientation > 4 else bands
    bands = bands[:, ::-1] if orientation in (3, 4, 7, 8) else bands
    return bands[:, :, ::-1] if orientation in (2, 3, 6, 7) else bands


def _open_in_pillow(file: PixelFile, page: Any, byte_order: str) -> Any:
    """Pillow has the codecs that tifffile lacks, such as LZW, but keeps fewer types exact."""
    from PIL import Image

    exact = ("u1", "u2") if byte_order == ">" else ("u1", "u2", "i2", "u4", "i4", "f4")
    plain = page.photometric == _BLACK_IS_ZERO and page.samplesperpixel == 1
    if not plain or page.dtype.str[1:] not in exact:
        raise InputError(
            f"{file.path.name}: pixels of type {page.dtype.name} with this compression "
            f"({getattr(page.compression, 'name', page.compression)}) need a further codec. Save "
            "the file uncompressed, or run pip install imagecodecs."
        )
    return Image.open(file.path)
