"""Tables that are not text: NumPy's files, MATLAB's, and Excel workbooks."""

import math
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from fxpod import limits
from fxpod.errors import InputError
from fxpod.inputs.text import excerpt

_ONE_CELL = str.maketrans('\t\r\n"', "   '")
_KEPT_COLUMNS = (
    256  # Beyond these, empty columns are closed up: one far note must not pad each row.
)


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Report a damaged file as bad input. The libraries raise errors of every kind on one."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, ImportError):
        raise
    except Exception as error:
        raise InputError(
            f"{path}: cannot read this as {kind} ({excerpt(str(error), 100)}). "
            "Save it again, or export it as CSV."
        ) from None


def check_size(path: Path, size: int) -> None:
    """Refuse a file that unpacks to too many bytes."""
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{path}: the file unpacks to {size:,} bytes, and the limit is "
            f"{limits.FILE_BYTES:,}. Save only the part that is needed."
        )


def _choose(path: Path, kind: str, names: Collection[str], wanted: str | None, fix: str) -> str:
    """The sheet or variable that the user named, or else the only one."""
    if not names:
        raise InputError(f"{path}: no {kind} holds a table of numbers. Check the file.")
    matches = [name for name in names if wanted is None or name.lower() == wanted.lower()]
    if wanted in matches or len(matches) == 1:
        return wanted if wanted in matches else matches[0]
    fault = f"no {kind} {excerpt(wanted)} holds" if wanted else f"more than one {kind} holds"
    raise InputError(f"{path}: {fault} numbers; there are {', '.join(map(excerpt, names))}. {fix}")


def choose_all(
    path: Path, kind: str, names: Collection[str], wanted: str | None, fix: str
) -> list[str]:
    """The sheets or variables that match the user's pattern, or else the one that is meant."""
    pattern = wanted.lower() if wanted and re.search(r"[*?]", wanted) else ""
    found = [name for name in names if fnmatchcase(name.lower(), pattern)]
    return found or [_choose(path, kind, names, wanted, fix)]


def read_workbook(path: Path, sheet: str | None, fix: str) -> str:
    """One sheet of an .xlsx file as tab-separated text, with a line for each of its rows."""
    import openpyxl

    with reading(path, "an .xlsx workbook"), path.open("rb") as file:
        check_size(path, sum(entry.file_size for entry in zipfile.ZipFile(file).infolist()))
        pages = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        for page in pages:
            page.reset_dimensions()  # Some programs state them wrongly.
        if sheet is None and len(pages) > 1:
            pages = [p for p in pages if p.sheet_state == "visible" and _has_numbers(p)] or pages
        by_name = {page.title: page for page in pages}
        page = by_name[_choose(path, "sheet", by_name, sheet, fix)]
        # Formats reach far beyond the values, so only the cells that hold something are kept.
        rows = [
            {j: as_text(cell) for j, cell in enumerate(row) if cell is not None}
            for row in page.values
        ]
    used = sorted({j for row in rows for j in row})
    columns = sorted({*used, *(j for j in range(_KEPT_COLUMNS) if used and j < used[-1])})
    check_size(path, len(columns) * sum(map(bool, rows)))
    return "".join(
        "\t".join(row.get(j, "") for j in columns) + "\n" if row else "\n" for row in rows
    )


def as_text(cell: object) -> str:
    """A cell as text. A number has no mark for a notation to misread: 1.234 becomes 1234e-3."""
    if not isinstance(cell, float) or not math.isfinite(cell):
        return str(cell).translate(_ONE_CELL)
    mantissa, _, exponent = repr(cell).partition("e")
    whole, _, decimals = mantissa.partition(".")
    return f"{whole}{decimals}e{int(exponent or 0) - len(decimals)}"


def as_written(name: str) -> str:
    """A column's name as the sheet shows it, where it is a number such as a frame's time."""
    return repr(float(name)) if re.fullmatch(r"-?\d+e-?\d+", name) else name


def _has_numbers(page: Any) -> bool:
    """Whether more than one row has a number, which sets a table apart from notes."""
    rows = (row for row in page.values if any(type(cell) in (int, float) for cell in row))
    return next(rows, None) is not None and next(rows, None) is not None


def read_npy(path: Path) -> np.ndarray:
    """Map a .npy file into memory. Pickled objects are refused, since they can run code."""
    with reading(path, "a NumPy array of numbers"):
        return np.load(path, mmap_mode="r", allow_pickle=False)


def read_mat(path: Path, variable: str | None, fix: str) -> np.ndarray:
    """A variable of a .mat file. Vectors of one length become the named fields of one array."""
    with reading(path, "a MATLAB file"), mat_variables(path) as variables:
        arrays = {
            name: a if isinstance(a, np.ndarray) else a[()].T
            for name, a in variables.items()
            if a.dtype.kind in "iufc" and a.size > 1
        }
    sizes = {a.size if a.size == max(a.shape) else -1 for a in arrays.values()}
    if variable is None and len(arrays) > 1 and len(sizes) == 1 and -1 not in sizes:
        return np.rec.fromarrays([a.ravel() for a in arrays.values()], names=list(arrays))
    return arrays[_choose(path, "variable", arrays, variable, fix)]


@contextmanager
def mat_variables(path: Path) -> Iterator[dict[str, Any]]:
    """The variables of a .mat file: arrays, or unread HDF5 datasets whose axes are reversed."""
    import scipy.io
    import scipy.sparse

    if scipy.io.matlab.matfile_version(str(path))[0] == 2:  # Saved with -v7.3, which is HDF5.
        import h5py

        with h5py.File(path) as file:
            datasets = {
                name: item
                for name, item in file.items()
                if isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class") != b"char"
            }
            check_size(path, max((item.nbytes for item in datasets.values()), default=0))
            yield datasets
        return
    shapes = [shape for _, shape, _ in scipy.io.whosmat(str(path))]
    check_size(path, int(sum(8 * np.prod(shape, dtype=float) for shape in shapes)))
    yield {
        name: item.toarray() if scipy.sparse.issparse(item) else np.asarray(item)
        for name, item in scipy.io.loadmat(str(path)).items()
        if not name.startswith("__")
    }
