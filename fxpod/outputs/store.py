"""Saving results to a folder, loading them, and drawing them again, with nothing lost."""

import errno
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fxpod.errors import InputError
from fxpod.manifest import MANIFEST, owned, read_manifest, refuse_clashes
from fxpod.outputs import formats
from fxpod.outputs.archive import ARCHIVE
from fxpod.outputs.captions import CAPTIONS
from fxpod.outputs.collection import COLLECTION
from fxpod.outputs.comparison import Known
from fxpod.outputs.draft import FIRM, FIRM_PICTURES, Draft
from fxpod.outputs.folders import folder_names
from fxpod.outputs.overview import Overview
from fxpod.outputs.painter import Painter
from fxpod.outputs.record import Record
from fxpod.outputs.redraw import Redrawing, is_view
from fxpod.outputs.saved import load, whereabouts
from fxpod.outputs.series_tables import SERIES, SeriesForm
from fxpod.outputs.switch import files_under, staging, switch

__all__ = ["Hooks", "check_folder", "load", "replot", "save"]

RESERVED = (
    *(*FIRM, formats.TOTALS, formats.POINTS, formats.PREDICTIONS, SERIES, COLLECTION, ARCHIVE),
    *(f"{name}.png" for name in (*CAPTIONS, "series-totals", "series-source")),
)
"""The names that no data set's folder may have."""


@dataclass(frozen=True)
class Hooks:
    """What the caller wants done at two moments of a save.

    Attributes:
        waiting: Is called with the folder, if another run has it.
        switching: Is called last before the earlier results give way.
    """

    waiting: Callable[[Path], None] | None = None
    switching: Callable[[], None] = lambda: None


NO_HOOKS, USUAL_FORM = Hooks(), SeriesForm()


def check_folder(
    folder: Path,
    inputs: Sequence[Path],
    names: Sequence[str] = (),
    plots: bool = True,
    hooks: Hooks = NO_HOOKS,
    form: SeriesForm = USUAL_FORM,
) -> None:
    """Raise InputError now, before the work, if `save` might refuse the same arguments."""
    with _explained(folder):
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(
                f"{nearest} is not a folder, so the results cannot go in {folder}. "
                "Put them in another folder."
            )
        if nearest != folder:
            with tempfile.TemporaryDirectory(prefix=".fxpod-", dir=nearest) as trial:
                Path(trial, folder.name).mkdir(exist_ok=True)
            return
        subfolders, wanted = [], [Path(ARCHIVE)]
        if form.subfolders or not names:
            subfolders, files = folder_names(names, RESERVED), FIRM + FIRM_PICTURES * plots
            wanted = [Path(subfolder, file) for subfolder in subfolders or [""] for file in files]
        with staging(folder, hooks.waiting):
            ours = _earlier_run(folder, subfolders, inputs)
            refuse_clashes(folder, [*wanted, Path(formats.SUMMARY)], ours, inputs)


def save(
    records: Iterable[Record],
    folder: Path,
    inputs: Sequence[Path],
    plots: bool = True,
    names: Sequence[str] = (),
    hooks: Hooks = NO_HOOKS,
    form: SeriesForm = USUAL_FORM,
) -> list[str]:
    """Write results aside, then put them in place of the folder's earlier ones in one step.

    Args:
        records: The results, which are taken one at a time.
        folder: Where they go. It is made if need be.
        inputs: Files that must survive even if an earlier run wrote them.
        plots: Whether to draw pictures.
        names: The data sets' names, if there are several.
        hooks: What to call on a wait, and before the switch.
        form: How several data sets are saved.

    Returns:
        Warnings about the pictures and the folder. The records' own are not repeated.

    Raises:
        InputError: If the results cannot be written, or only over someone else's file.
    """
    subfolders = folder_names(names, RESERVED)
    with _explained(folder), Painter() as painter:
        folder.mkdir(parents=True, exist_ok=True)
        with staging(folder, hooks.waiting) as path:
            draft = Draft(path, folder, inputs, painter if plots else None)
            if names:
                draft.series(records, Overview(names, subfolders), form)
            else:
                (record,) = records
                draft.result(record)
            ours = _earlier_run(folder, subfolders * form.subfolders, inputs)
            refuse_clashes(folder, files_under(path), ours, inputs)
            notes = draft.notes + _left_behind(folder, ours)
            hooks.switching()
            switch(folder, ours)
    return list(dict.fromkeys(notes))


def replot(
    folder: Path, exact: Known | None = None, hooks: Hooks = NO_HOOKS, every: bool = False
) -> list[str]:
    """Draw the pictures and the report of saved results again. The numbers are not touched.

    Args:
        folder: One result, a series, or a data set's folder in a series, which is made if the
            series was saved without subfolders.
        exact: A known source to compare with.
        hooks: What to call on a wait, and before the switch.
        every: Whether to draw every data set of a series, however long it is.

    Returns:
        A line for each comparison, then any warnings, which start with "warning: ".
    """
    # One data set of several is locked, and switched, through the folder that holds them all.
    top, place = whereabouts(folder)
    with _explained(folder), Painter() as painter, staging(top, hooks.waiting) as path:
        draft = Draft(path, top, (), painter)
        redrawing = Redrawing(draft, top, exact)
        redrawing.run(place, every)
        ours = owned(top, redrawing.places, (), is_view)
        ours |= {Path(MANIFEST)} if (path / MANIFEST).exists() else set()
        refuse_clashes(top, files_under(path), ours, ())
        hooks.switching()
        switch(top, ours)
    return redrawing.lines + [f"warning: {note}" for note in dict.fromkeys(draft.notes)]


def _left_behind(folder: Path, ours: set[Path]) -> list[str]:
    """A warning for each file of the earlier run that will stand beside the new results."""
    return [
        f"{folder / name} is from an earlier run. It stays because it was edited, or is an input."
        for place in ("", *read_manifest(folder).folders)
        for name in (Path(place, file) for file in read_manifest(folder / place).files)
        if name not in ours and (folder / name).exists()
    ]


def _earlier_run(folder: Path, subfolders: list[str], inputs: Sequence[Path]) -> set[Path]:
    """The files that a run with these subfolders replaces or leaves stale."""
    return owned(folder, {"", *subfolders, *read_manifest(folder).folders}, inputs)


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
