"""The rules of a case whose readings are pixels, and the files that its pattern matches."""

import glob
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import DataSection
from fxpod.inputs.pixels.pixel_grid import PixelGrid
from fxpod.manifest import read_manifest


def check_grid(data: DataSection) -> None:
    """Refuse an extent that no matrix covers, and keys that name a column."""
    if data.grid is None:
        return
    for axis, (low, high) in zip("xyz", data.grid, strict=False):
        if not 0 <= high - low < math.inf:
            raise InputError(
                f"{axis} runs from {low:g} to {high:g}, and it must not fall. Write the grid as "
                "[[xmin, xmax], [ymin, ymax]]. The first row is at the top, unless "
                'first_row = "bottom".',
                "data.grid",
            )
    if (axes := len(PixelGrid(data.grid).axes)) not in (1, 2):
        raise InputError(
            f"the grid extends along {axes} axes, and pixels cover a line or a rectangle. Give one "
            "or two axes low < high and any other low = high, as in [[0, 2], [0, 1], [0.5, 0.5]].",
            "data.grid",
        )
    columns = {"imaginary": "Remove it"} if data.imaginary is not None else {}
    columns |= {"sigma": "Give a number"} if isinstance(data.sigma, str) else {}
    for name, term in (data.terms or {}).items():
        columns |= {f"terms.{name}": "Give a formula"} if isinstance(term, dict) else {}
    for key, remedy in columns.items():
        raise InputError(
            f"this names a column, and with data.grid the file holds only pixels. {remedy}, or "
            "give the readings as a table.",
            f"data.{key}",
        )


def idle_keys(data: DataSection) -> Iterator[tuple[str, str]]:
    """Yield each key of [data] that is set for the other kind of file, and what it needs."""
    keys, need = ["frames", "index", "first_row"], "data.grid"
    if data.grid is not None:
        keys, need = ["coordinates", "values", "names"], "a table in place of data.grid"
    yield from ((f"data.{key}", need) for key in keys if key in data.model_fields_set)


def is_pattern(path: Path) -> bool:
    """Whether a path has * or ?, and is not itself a file's."""
    return re.search(r"[*?]", str(path)) is not None and not os.path.lexists(path)


def matched_files(data: DataSection) -> list[Path]:
    """The files that a pattern of matrices matches, with frame_2 before frame_10."""
    if data.grid is None or not is_pattern(data.file):
        return []
    found = [*map(Path, glob.glob(str(data.file).replace("[", "[[]")))]  # noqa: PTH207
    # An earlier run may have saved its tables among the frames.
    results = {at / name for at in {p.parent for p in found} for name in read_manifest(at).files}
    # Excel keeps a file named ~$... beside a workbook that is open.
    return sorted(
        (p for p in {*found} - results if p.is_file() and p.name[:2] != "~$"), key=_natural
    )


def _natural(path: Path) -> tuple[list[float | str], Path]:
    parts = re.split(r"((?:(?<=[/_=])-)?[0-9]+(?:\.[0-9]+)?)", str(path).casefold())
    return [_number(part) if k % 2 else part for k, part in enumerate(parts)], path


def _number(digits: str) -> float:
    return float(digits) if "." in digits else int(digits)  # A clock's ticks outrun a double.
