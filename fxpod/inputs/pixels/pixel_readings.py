"""The [data] section's matrices as readings at the pixels' centres."""

import os
from collections import Counter
from pathlib import Path

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.findings import Finding
from fxpod.inputs.casefile.schema import DataSection
from fxpod.inputs.pixels.any_frames import read_frames
from fxpod.inputs.pixels.grid_rules import is_pattern, matched_files
from fxpod.inputs.pixels.pile import Pile
from fxpod.inputs.pixels.pixel_file import Frame, PixelFile
from fxpod.inputs.pixels.pixel_grid import ROUGHLY, PixelGrid
from fxpod.inputs.tables.columns import exactly, listing
from fxpod.inputs.tables.nodata import Places, suspect_codes
from fxpod.inputs.tables.readings import Readings, pixel_listing
from fxpod.inputs.text import excerpt

_SLENDER = 10  # No instrument's pixels are this many times as long as they are wide.


def read_pixels(data: DataSection, dimension: int, extra: bool = False) -> Readings:
    """Read the matrices that a case names, with a reading for each pixel, row by row.

    Args:
        data: The case's section, which has a grid.
        dimension: The number of coordinates that a sensor needs; 0 if it needs none.
        extra: Whether a sensor may have more, up to three.
    """
    grid = grid_of(data, dimension, extra)
    files = matched_files(data)
    if not files and is_pattern(data.file):
        raise InputError(
            f"no file matches {data.file}. Check the pattern and its folder.", "data.file"
        )
    if os.path.isdir(data.file):  # noqa: PTH112
        raise InputError(
            f"{data.file} is a folder. For the frames in it, give a pattern, such as "
            f'"{data.file.name}/*.csv".',
            "data.file",
        )
    findings: dict[str, Finding] = {}
    pile, first, names = _gather([PixelFile(p, data, grid, findings) for p in files or [data.file]])
    file, (rows, columns) = PixelFile(data.file, data, grid, findings), pile.shape
    _doubt_the_shape(file, first.pixels)
    kept = pile.seen > 0
    values, points = pile.columns(kept), grid.centres(rows, columns)[kept]
    every = np.indices(pile.shape).reshape(2, -1).T + 1
    for kind, pixels, fate in [
        ("masked", ~kept, "masked, and left out"),
        ("gaps", kept & (pile.seen < pile.count), "masked in some frames, and left out of those"),
    ]:
        if count := np.count_nonzero(pixels):
            are = "are" if count > 1 else "is"
            which = pixel_listing(every[pixels], 3)
            file.warn(kind, f"{count:,} of {len(kept):,} pixels {are} {fate}: {which}.")
    doubts = _doubt_the_values(file, values, points)
    lines = np.repeat(np.arange(1, rows + 1) if first.lines is None else first.lines, columns)
    return Readings(
        points,
        values,
        names,
        np.full(len(points), data.sigma) if isinstance(data.sigma, float) else None,
        lines[kept],
        lines,
        [finding.message for finding in findings.values()],
        (),
        [finding.doubt for finding in findings.values() if finding.doubt] + doubts,
        labels={"state": f"state ({first.unit})"} if first.unit else {},
        pixels=every[kept],
        shape=(rows, columns),
        files=tuple(files),
    )


def grid_of(data: DataSection, dimension: int, extra: bool) -> PixelGrid:
    """The case's grid, if it has the axes that a sensor needs. The arguments are `read_pixels`'."""
    assert data.grid is not None
    axes = len(data.grid)
    if dimension and (axes < dimension or (axes > dimension and not extra)):
        flat = " Give the axis that the pixels do not run along as low = high." * (axes < dimension)
        raise InputError(
            f"the grid has {axes} ax{'ei'[axes == 1]}s, and the domain has {dimension}. Give "
            f"[low, high] for each of the domain's.{flat}",
            "data.grid",
        )
    return PixelGrid(data.grid, data.first_row == "bottom")


def _gather(files: list[PixelFile]) -> tuple[Pile, Frame, list[str]]:
    """All the frames, the first of them, and the name of each."""
    pile, first = None, None
    names: list[str] = []
    for number, (file, stem) in enumerate(zip(files, _stems([f.path for f in files]), strict=True)):
        before = len(names)
        for k, frame in enumerate(read_frames(file), 1):
            if pile is None or first is None:
                pile, first = Pile(frame.pixels.shape, file.numeric_codes()), frame
            if frame.pixels.shape != pile.shape:
                sizes = [
                    "{} rows of {} pixels".format(*s) for s in (frame.pixels.shape, pile.shape)
                ]
                where = f", in {files[0].path.name}," * (number > 0)
                raise InputError(
                    f"{_place(file, frame, k)}: this frame has {sizes[0]}, and the first{where} "
                    f"has {sizes[1]}. Give all the frames one shape"
                    + (", or narrow the pattern in data.file." if number else ".")
                )
            if not pile.add(frame.pixels, before + frame.count * (len(files) - number)):
                raise InputError(
                    f"{_place(file, frame, k)}: every pixel is masked. Check data.missing, or "
                    "leave out this frame."
                )
            own = (frame.title or f"frame_{k}") * (frame.count > 1)
            names.append(" ".join(filter(None, [stem, own])) or "value")
    assert pile is not None and first is not None
    repeated = {name for name, count in Counter(names).items() if count > 1}
    return pile, first, [f"{n} ({k})" if n in repeated else n for k, n in enumerate(names, 1)]


def _stems(paths: list[Path]) -> list[str]:
    """What tells several files apart: their names, with their folders where those differ."""
    if len(paths) == 1:
        return [""]
    common = os.path.commonpath([path.parent for path in paths])
    return [" ".join(path.relative_to(common).with_suffix("").parts) for path in paths]


def _place(file: PixelFile, frame: Frame, number: int) -> str:
    if frame.count == 1:
        return file.path.name
    start = file.path.name if frame.lines is None else file.at(frame.lines[:1])
    return f"{start}, {excerpt(frame.title) if frame.title else f'frame {number}'}"


def _doubt_the_shape(file: PixelFile, pixels: np.ndarray) -> None:
    """Warn where the pixels' proportions suggest that the matrix is not what the grid says."""
    grid, (rows, columns) = file.grid, pixels.shape
    aspect = grid.aspect(rows, columns)
    if np.isnan(aspect) or grid.is_square(rows, columns, ROUGHLY):
        return
    across, down = ("xyz"[axis] for axis in grid.axes)
    said = f"{rows} rows of {columns} pixels make each {aspect:.3g} times as wide as it is high"
    if grid.is_square(columns, rows, ROUGHLY):
        message = (
            f"{said}, and transposed they would be square. The columns are taken to lie along "
            f"{across}, and the rows along {down}. If they do not, transpose the matrix."
        )
        file.warn("shape", message, "the matrix may be transposed")
    elif (count := round(aspect)) > 1 and _has_seams(pixels, count):
        message = f"{said}. If these are {count} frames, put an empty line between them."
        file.warn("shape", message, "the matrix may be several frames")
    elif min(rows, columns) == 1 or max(aspect, 1 / aspect) > _SLENDER:
        message = f"{said}. Check data.grid, or remove it if the file has a row for each sensor."
        file.warn("shape", message, "the file may not be a matrix that covers the grid")


def _has_seams(pixels: np.ndarray, count: int) -> bool:
    """Whether the rows repeat so many times, more alike from part to part than from row to row."""
    if len(pixels) % count or len(pixels) < 2 * count:
        return False
    parts = np.nan_to_num(pixels.astype(float), posinf=0, neginf=0).reshape(
        count, -1, pixels.shape[1]
    )
    seams = np.abs(parts[1:, 0] - parts[:-1, -1]).mean()
    return bool(seams > 2 * np.abs(np.diff(parts, axis=1)).mean(axis=(0, 2)).max())


def _doubt_the_values(file: PixelFile, values: Floats, points: Floats) -> list[str]:
    """Warn of no-data codes. They are sought in the end frames, and those with the extremes."""
    frames = {0, values.shape[1] - 1}
    if values.shape[1] > 2:
        frames |= {int(np.fmin.reduce(values).argmin()), int(np.fmax.reduce(values).argmax())}
    places = Places(points)
    codes = sorted({c for j in frames for c in suspect_codes(values[:, j].astype(float), places)})
    if codes:
        file.warn(
            "codes",
            f"pixels of {listing([*map(exactly, codes)])} are read as numbers. If they stand for "
            f"no value, {file.advise_missing(codes)}.",
        )
    return [f"{exactly(code)} may be a no-data code" for code in codes[:3]]
