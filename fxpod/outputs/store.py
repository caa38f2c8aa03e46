"""Saving results to a folder, loading them, and drawing them again, with nothing lost."""

import errno
import itertools
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from fxpod.errors import InputError
from fxpod.outputs import formats
from fxpod.outputs.manifest import owned, read_manifest, refuse_clashes, write_manifest
from fxpod.outputs.record import Record
from fxpod.outputs.switch import files_under, staging, switch

INDEXED = ("name", "lambda", "converged", "error_estimate", "misfit_rms", "source_integral")


def check_folder(
    folder: Path, inputs: Sequence[Path], names: Sequence[str] = (), plots: bool = True
) -> None:
    """Raise InputError now if `save` would refuse the same arguments after the solve."""
    with _explained(folder):
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(
                f"{nearest} is a file, so the results cannot go in {folder}. Choose another folder."
            )
        if nearest != folder:
            tempfile.TemporaryFile(dir=nearest).close()
            return
        subfolders = _folder_names(names)
        files = formats.NUMBERS
        wanted = [Path(subfolder, file) for subfolder in subfolders or [""] for file in files]
        with staging(folder):
            ours = _earlier_run(folder, subfolders, inputs)
            refuse_clashes(folder, [*wanted, Path(formats.SUMMARY)], ours, inputs)


def save(
    records: Iterable[Record],
    folder: Path,
    inputs: Sequence[Path],
    plots: bool = True,
    names: Sequence[str] = (),
) -> list[str]:
    """Write results aside, then put them in place of the folder's earlier ones in one step."""
    subfolders = _folder_names(names)
    with _explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with staging(folder) as stage:
            for subfolder, record in zip(subfolders or [""], records, strict=True):
                (stage / subfolder).mkdir(exist_ok=True)
                formats.write_arrays(record, stage / subfolder)
                formats.write_summary(record.summary, stage / subfolder)
                write_manifest(stage / subfolder)
            if subfolders:
                formats.write_summary({"format": 1}, stage)
                write_manifest(stage)
            ours = _earlier_run(folder, subfolders, inputs)
            refuse_clashes(folder, files_under(stage), ours, inputs)
            switch(folder, ours)
    return []


def load(folder: Path) -> Record:
    """Read one saved result."""
    return formats.read_record(folder, formats.read_summary(folder))


def _earlier_run(folder: Path, subfolders: list[str], inputs: Sequence[Path]) -> set[Path]:
    """The files that a run with these subfolders replaces or leaves stale."""
    return owned(folder, {"", *subfolders, *read_manifest(folder).folders}, inputs)


def _folder_names(names: Sequence[str]) -> list[str]:
    """A folder name for each data set, distinct even where letter case is ignored."""
    taken = set(formats.NUMBERS)
    folders = []
    for name in names:
        stem = re.sub(r"[^\w.+-]+", "_", name)[:60].strip("._-") or "data"
        numbered = (f"{stem}-{number}" for number in itertools.count(2))
        folder = next(f for f in itertools.chain([stem], numbered) if f.casefold() not in taken)
        taken.add(folder.casefold())
        folders.append(folder)
    return folders


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    """Turn the system's refusal to write into an error with a remedy."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space" if full else "Check the folder's name and permissions"
        raise InputError(
            f"the results cannot be written in {folder}: {error.strerror or error}. "
            f"{remedy}, or put them in another folder."
        ) from error
