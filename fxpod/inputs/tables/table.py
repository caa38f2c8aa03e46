"""Opening a file of numbers as a table or a matrix, whatever its format."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fxpod import limits
from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import TableFormat
from fxpod.inputs.tables import binary
from fxpod.inputs.tables.columns import Rows, Table
from fxpod.inputs.tables.delimited import TextTable
from fxpod.inputs.text import decode, read_bytes

_DETECT = TableFormat()
_MAGIC = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "xlsx",
    b"\x89PNG": "PNG",
    b"\xff\xd8\xff": "JPEG",
    b"GIF8": "GIF",
    **dict.fromkeys([b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"], "TIFF"),
}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
}


class ArrayTable(Table):
    """A table held as an array with one or two axes, or with named fields. Lines are its rows."""

    def __init__(
        self, array: np.ndarray, path: Path, form: TableFormat, section: str | None
    ) -> None:
        super().__init__(path, form, section)
        self.names = array.dtype.names or ()
        if not array.size or array.ndim not in ((1,) if self.names else (1, 2)):
            raise InputError(
                f"{path.name}: the array has shape {array.shape}, and a table has rows and "
                "columns. Save it with a row for each reading."
            )
        self.array = array if self.names else array.reshape(len(array), -1)
        self.width = len(self.names) or self.array.shape[1]

    def read(self, indices: list[int]) -> Rows:
        """Read columns, counted from 0."""
        columns = [self._column(j) for j in indices]
        for j, column in zip(indices, columns, strict=True):
            if column.dtype.kind not in "iuf" or column.ndim != 1:
                raise InputError(
                    f"{self.path.name}: {self.label(j)} is of type {column.dtype}. "
                    "Save it as real numbers, one to a row."
                )
        values = np.stack(columns, axis=1, dtype=np.float64, casting="unsafe")
        return Rows(values, np.arange(1, len(values) + 1), [])

    def texts(self, index: int, lines: Ints) -> NDArray[np.object_]:
        """A column's cells in these rows, as text."""
        cells = self._column(index)[lines - 1].tolist()
        return np.array(list(map(_as_name, cells)), dtype=object)

    def holds_text(self, index: int) -> bool:
        """Whether a column is one of words rather than of numbers."""
        return self._column(index).dtype.kind in "SU"

    def _column(self, index: int) -> np.ndarray:
        return self.array[self.names[index]] if self.names else self.array[:, index]


class SheetTable(TextTable):
    """A sheet of a workbook, as the text that `binary.read_workbook` makes of it."""

    def __init__(self, text: str, path: Path, form: TableFormat, section: str | None) -> None:
        super().__init__(text, path, form.model_copy(update={"delimiter": "\t"}), section)
        self.names = tuple(map(binary.as_written, self.names))

    def texts(self, index: int, lines: Ints) -> NDArray[np.object_]:
        """A column's cells in these rows, as the sheet shows them."""
        return np.array([*map(binary.as_written, super().texts(index, lines))], dtype=object)


def _as_name(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def read_table(
    path: Path | str, form: TableFormat = _DETECT, section: str | None = "data"
) -> Table:
    """Open delimited text, an .xlsx workbook, a .npy array or a .mat file.

    Args:
        path: The file. Its content tells its format, since names often mislead.
        form: Settles what the file leaves ambiguous.
        section: The case's section that holds `form`, for the keys named in messages. With
            None, they advise an edit of the file instead.
    """
    choose = f"Choose one with {section}.sheet." if section else "Save it in a file of its own."
    return _open(Path(path), form, section, choose)


def read_matrix(path: Path | str) -> Floats:
    """Read a matrix with every entry present and finite. A .npy file of doubles stays mapped."""
    path = Path(path)
    table = _open(path, _DETECT, None, "Save the matrix in a file of its own.")
    if isinstance(table, ArrayTable) and table.array.dtype.kind in "iufc":
        double: type = np.complex128 if table.array.dtype.kind == "c" else np.float64
        matrix: Floats = table.array.astype(double, copy=False)
        rows = Rows(matrix, np.arange(1, len(matrix) + 1), [])
    elif isinstance(table, TextTable):
        rows = table.read_whole()
    else:
        rows = table.read(list(range(table.width)))
    step = 1 + 2**20 // table.width  # In blocks, since a mapped matrix may not fit in memory.
    for first in range(0, len(rows.lines), step):
        for i, j in np.argwhere(~np.isfinite(rows.values[first : first + step]))[:1]:
            raise InputError(
                f"{table.at([rows.lines[first + i]])}: the entry in column {j + 1} is missing or "
                "not finite. Give every entry of the matrix, with 0 where there is none."
            )
    return rows.values


def file_kind(path: Path) -> str:
    """A file's format by its content: "text", or one of the values of `_MAGIC`, or "mat"."""
    head = read_bytes(path, limits.FILE_BYTES, count=128)
    for magic, kind in _UNREAD.items():
        if head.startswith(magic):
            raise InputError(f"{path}: the file is {kind}.")
    if head.startswith(b"PK") and b".npy" in head:
        raise InputError(f"{path}: the file is a .npz archive. Save the array with numpy.save.")
    if b"MAT-file" in head[:24] or (path.suffix.lower() == ".mat" and b"\0" in head[:4]):
        return "mat"
    return next((kind for magic, kind in _MAGIC.items() if head.startswith(magic)), "text")


def _open(path: Path, form: TableFormat, section: str | None, choose: str) -> Table:
    match kind := file_kind(path):
        case "npy":
            return ArrayTable(binary.read_npy(path), path, form, section)
        case "mat":
            return ArrayTable(binary.read_mat(path, form.sheet, choose), path, form, section)
        case "xlsx":
            return SheetTable(binary.read_workbook(path, form.sheet, choose), path, form, section)
        case "text":
            text = decode(read_bytes(path, limits.FILE_BYTES), path, form.encoding)
            return TextTable(text, path, form, section)
    raise InputError(f"{path}: the file is a {kind} image, not text. Save a table as CSV.")
