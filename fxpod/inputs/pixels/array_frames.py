"""The matrices in NumPy's files and MATLAB's."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fxpod.errors import InputError
from fxpod.inputs.pixels.pixel_file import Frame, PixelFile
from fxpod.inputs.pixels.pixel_grid import ROUGHLY
from fxpod.inputs.tables import binary

_SLAB_BYTES = 2**25  # What is read at once, where frames lie interleaved or compressed together.


@dataclass(frozen=True)
class Stored:
    """An array that may still be in its file.

    Attributes:
        shape: Its shape.
        dtype: Its type.
        part: Reads the part that a slice for each axis picks.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    part: Callable[[tuple[slice, ...]], np.ndarray]


def npy_frames(file: PixelFile) -> Iterator[Frame]:
    """The matrices of a .npy file."""
    array = binary.read_npy(file.path)
    # A map that stayed open would hold the whole file in memory, beside the readings.
    stored = Stored(array.shape, array.dtype, lambda at: binary.read_npy(file.path)[at])
    return _frames(file, stored, "first", "NumPy")


def mat_frames(file: PixelFile) -> Iterator[Frame]:
    """The matrices of a .mat file: its one variable that is no vector, or those that are named."""
    with binary.reading(file.path, "a MATLAB file"), binary.mat_variables(file.path) as variables:
        arrays = {name: a for name, a in variables.items() if a.dtype.kind in "iufc" and a.size > 1}
        wanted = file.data.sheet
        matrices = [name for name, a in arrays.items() if wanted or max(a.shape) < a.size]
        fix = 'Choose one with data.sheet, or several with a pattern such as "T*".'
        chosen = binary.choose_all(file.path, "variable", matrices or arrays, wanted, fix)
        for name in chosen:
            array = arrays[name]
            if isinstance(array, np.ndarray):
                stored = Stored(array.shape, array.dtype, array.__getitem__)
            else:
                stored = Stored(array.shape[::-1], array.dtype, partial(_from_hdf5, array))
            for frame in _frames(file, stored, "last", "MATLAB"):
                title = name if len(chosen) > 1 else ""
                yield replace(frame, count=frame.count * len(chosen), title=title)


def _from_hdf5(dataset: Any, at: tuple[slice, ...]) -> np.ndarray:
    """HDF5 lists the axes of MATLAB's arrays in reverse."""
    return dataset[at[::-1]].T


def _frames(file: PixelFile, array: Stored, usual: str, writer: str) -> Iterator[Frame]:
    """The matrices of an array whose writer has the frames on its `usual` axis."""
    name, whole = file.path.name, [slice(None)] * len(array.shape)
    if array.dtype.kind not in "iuf":
        raise InputError(
            f"{name}: the array is of type {array.dtype}, and pixels are real numbers. Save it as "
            "such, or if it is a table, remove data.grid."
        )
    long = [axis for axis, size in enumerate(array.shape) if size != 1]
    if not 0 < len(long) <= 3 or 0 in array.shape:
        if len(long) == 4 and array.shape[long[-1]] in (3, 4):
            raise file.colour_error()
        raise InputError(
            f"{name}: the array has shape {array.shape}. Save a matrix of pixels, or a stack of "
            "them with three axes."
        )
    if len(long) < 3:
        pixels = array.part(tuple(whole))
        yield Frame(np.atleast_2d(pixels if pixels.ndim == 2 else pixels.squeeze()))
        return
    shape = tuple(array.shape[axis] for axis in long)
    side = file.data.frames or _frames_side(file, shape, array.dtype, usual, writer)
    axis = 0 if side == "first" else -1
    count = shape[axis]
    step = 1 + _SLAB_BYTES * count // (int(np.prod(shape)) * array.dtype.itemsize)
    for first in range(0, count, step):
        whole[long[axis]] = slice(first, first + step)
        slab = array.part(tuple(whole))
        sizes = [slab.shape[axis] for axis in long]
        slab = slab.reshape(sizes)
        if axis and slab.strides[-1] < slab.strides[0]:  # Gather first, then turn within the cache.
            slab = np.ascontiguousarray(slab)
        yield from (Frame(pixels, count) for pixels in np.moveaxis(slab, axis, 0))


def _frames_side(
    file: PixelFile, shape: tuple[int, ...], dtype: np.dtype, usual: str, writer: str
) -> str:
    """Follow the writer's custom with a warning, unless the array speaks against it."""
    ways = {"first": shape, "last": (shape[2], *shape[:2])}
    other = "last" if usual == "first" else "first"
    said = {side: "{} frames of {} rows and {} columns".format(*way) for side, way in ways.items()}
    square = {side: file.grid.is_square(way[1], way[2], ROUGHLY) for side, way in ways.items()}
    channels = shape[2] in (3, 4) and min(shape[:2]) > 4 and not square["first"]
    if channels and (dtype == np.uint8 or usual == "first"):
        raise file.colour_error(' If it is a stack of frames, set data.frames = "first" or "last".')
    if square[other] and not square[usual]:
        raise InputError(
            f"{file.path.name}: in {writer}'s order the array holds {said[usual]}, but "
            f'{said[other]} fit the grid better. Set data.frames = "{usual}" or "{other}", for '
            "the axis that counts the frames."
        )
    file.warn(
        "frames",
        f"the array is read in {writer}'s order, as {said[usual]}. To confirm, set "
        f'data.frames = "{usual}"; for {said[other]}, "{other}".',
        None if square[usual] and not square[other] else "the frames may lie along another axis",
    )
    return usual
