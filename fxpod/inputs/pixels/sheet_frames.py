"""The matrices in a workbook.

openpyxl makes an object of each cell, which takes seconds for one frame of a camera. So the cells
that are plain numbers are cut out of the XML in one search, and it reads only what is left.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fxpod.inputs.pixels.pixel_file import Frame, PixelFile
from fxpod.inputs.pixels.text_frames import text_frames
from fxpod.inputs.tables import binary

_PLAIN_CELL = re.compile(
    r'<c r="([A-Z]+)([0-9]+)"(?: s="[0-9]+")?'
    r'(?:(?: t="n")?><v>([^<]+)</v></c>|(?: t="\w+")?(?: ?/>|>(?:<v ?/>|<v></v>)?</c>))'
)
_UNPLACED_CELL = re.compile(r"<c(>| (?!r=))")  # Its place would depend on the cells cut out.

type _Cut = tuple[list[str], list[str], list[str | None]]
"""The columns' letters, the rows' numbers and the values of some cells."""


def sheet_frames(file: PixelFile) -> Iterator[Frame]:
    """The matrices on the sheet that the case names, or on those that match its pattern."""
    import openpyxl

    path, wanted = file.path, file.data.sheet
    with binary.reading(path, "an .xlsx workbook"):
        # A case's decimal comma is for cells of text, so then the numbers must lose their points.
        rest, cuts, counts = _without_numbers(file, cut=file.data.decimal != ",")
        book = openpyxl.load_workbook(rest, read_only=True, data_only=True)
        pages = {p.title: p for p in book.worksheets if wanted or p.sheet_state == "visible"}
        found = {name: cuts.get(page._worksheet_path, ([], [], [])) for name, page in pages.items()}
        sizes = {name: counts.get(page._worksheet_path, 0) for name, page in pages.items()}
    # A camera's software puts its settings on a sheet of their own.
    large = [name for name in pages if wanted or 10 * sizes[name] >= max(sizes.values())]
    fix = 'Choose one with data.sheet, or several with a pattern such as "*".'
    chosen = binary.choose_all(path, "sheet", large, wanted, fix)
    for name in chosen:
        with binary.reading(path, "an .xlsx workbook"):
            lines = _lines(file, pages[name], found.pop(name))
        for frame in text_frames(file, lines, "\t"):
            if np.isnan(frame.pixels).any():
                _warn_of_lost_edges(file, frame, lines)
            title = f"{name} {frame.title}".strip() if len(chosen) > 1 else frame.title
            yield replace(frame, count=frame.count * len(chosen), title=title)


def _without_numbers(
    file: PixelFile, cut: bool
) -> tuple[io.BytesIO, dict[str, _Cut], dict[str, int]]:
    """The workbook without its plain cells; and by its parts, those cells and the count of all."""
    rest, cuts, counts = io.BytesIO(), {}, {}
    with zipfile.ZipFile(file.path) as source, zipfile.ZipFile(rest, "w") as target:
        binary.check_size(file.path, sum(entry.file_size for entry in source.infolist()))
        for name in source.namelist():
            content = source.read(name)
            counts[name] = content.count(b"c>")  # The end of a cell that holds something.
            if cut and re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                parts = _PLAIN_CELL.split(content.decode("latin-1"))  # It keeps every byte.
                if not _UNPLACED_CELL.search(left := "".join(parts[::4])):
                    cuts[name] = parts[1::4], parts[2::4], parts[3::4]
                    content = left.encode("latin-1")
            target.writestr(name, content)
    return rest, cuts, counts


def _lines(file: PixelFile, page: Any, cut: _Cut) -> list[str]:
    """A sheet as lines of cells between tabs."""
    from openpyxl.utils import column_index_from_string

    page.reset_dimensions()  # Some programs state them wrongly.
    letters, numbers, values = cut
    places = []
    for names, position in ((numbers, int), (letters, column_index_from_string)):
        known = {name: position(name) - 1 for name in {*names}}
        places.append(np.fromiter(map(known.__getitem__, names), int, len(names)))
    others = [
        (i, j, binary.as_text(cell))
        for i, row in enumerate(page.values)
        for j, cell in enumerate(row)
        if cell is not None
    ]
    at = np.hstack([places, np.array([cell[:2] for cell in others], int).reshape(-1, 2).T])
    cells = np.array(values + [cell[2] for cell in others], dtype=object)
    filled = cells.astype(bool)
    used = at[:, filled].max(axis=1, initial=0) + 1
    # Empty cells may be masked pixels, but formats reach far beyond any matrix.
    reach = at.max(axis=1, initial=0) + 1
    shape = np.where(reach <= 2 * used, reach, used)
    binary.check_size(file.path, 8 * int(shape.prod()))
    sheet = np.full(shape, "", dtype=object)
    sheet[*at[:, filled]] = cells[filled]
    return list(map("\t".join, sheet.tolist()))


def _warn_of_lost_edges(file: PixelFile, frame: Frame, lines: list[str]) -> None:
    """A sheet may keep no trace of last rows and columns that are masked whole."""
    assert frame.lines is not None
    rows, columns = frame.pixels.shape
    bare = lines[0].count("\t") + 1 == columns and len(lines) == rows
    if bare and not file.grid.is_square(rows, columns) and "" not in file.data.missing:
        file.warn(
            "margins",
            f"the matrix is read as {rows} rows of {columns} pixels. If more at its bottom or its "
            'right are masked, write NaN in them. To confirm, set data.missing = [""].',
        )
