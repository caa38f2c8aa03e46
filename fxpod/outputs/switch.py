"""Replacing many files of a folder in one step, with other people's files left where they are.

A rename is atomic, but it moves one file. So for the moment of the switch each name becomes a
symbolic link through `current`, which points at the old files, and one rename points it at the
new ones. Then the links give way to the files they point at. A reader sees one whole set
throughout, and after a kill at any step `_settle` is all the repair there is to do.
"""

import errno
import fcntl
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

WORK = ".fxpod-work"
LOCK = ".fxpod-lock"
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
NO_LINKS = (errno.ENOSYS, errno.EPERM, errno.EOPNOTSUPP)


@contextmanager
def staging(folder: Path, waiting: Callable[[Path], None] | None = None) -> Iterator[Path]:
    """Wait for sole use of the folder, and yield an empty directory to write new files in.

    What is written there is discarded unless `switch` is called before the block ends.
    `waiting` is called with the folder if another run has it.
    """
    with _locked(folder / LOCK, waiting):
        _settle(folder)
        try:
            stage = folder / WORK / "new"
            stage.mkdir(parents=True)
            yield stage
        finally:
            try:
                _settle(folder)
            except KeyboardInterrupt:
                _settle(folder)
                raise


def tidy(folder: Path) -> None:
    """Clear away what a killed run left in a folder, unless another run is at work there."""

    def give_up(_: Path) -> None:
        raise BlockingIOError

    if (folder / LOCK).exists():
        with suppress(BlockingIOError), _locked(folder / LOCK, give_up):
            _settle(folder)


def switch(folder: Path, outgoing: Iterable[Path]) -> None:
    """Put the staged files in place of the outgoing ones, which are relative to the folder."""
    work = folder / WORK
    names = {*outgoing, *files_under(work / "new")}
    (work / "old").mkdir()
    try:
        (work / "current").symlink_to("old")
    except OSError as error:
        if error.errno not in NO_LINKS:
            raise
        _switch_without_links(folder, names)
        return
    for name in names:
        path = folder / name
        if path.exists():
            kept = _with_parent(work / "old" / name)
            try:
                kept.hardlink_to(path)
            except OSError:
                shutil.copy2(path, kept)
        _point(_with_parent(path), _link_for(name), work)
    _point(work / "current", Path("new"), work)


def files_under(top: Path) -> list[Path]:
    """The files at any depth under a directory, relative to it. It need not exist."""
    return [Path(root, name).relative_to(top) for root, _, names in os.walk(top) for name in names]


def _switch_without_links(folder: Path, names: set[Path]) -> None:
    """Move all the old files out before any new one comes in, as FAT and some shares require."""
    work = folder / WORK
    for name in sorted(names, key=_is_summary, reverse=True):
        if (folder / name).exists():
            (folder / name).replace(_with_parent(work / "old" / name))
    (work / "new").replace(work / "current")


def _settle(folder: Path) -> None:
    """Leave the current set in place as plain files, and drop the other."""
    work = folder / WORK
    if not work.exists():
        return
    winner = work / "current" if (work / "current").exists() else work / "old"
    names = {name for side in ("old", "new", "current") for name in files_under(work / side)}
    for name in sorted(names, key=_is_summary):
        path = folder / name
        linked = path.is_symlink() and path.readlink() == _link_for(name)
        if (winner / name).exists() and (linked or not os.path.lexists(path)):
            (winner / name).replace(_with_parent(path))
        elif linked:
            path.unlink()
    if (work / "old").exists():
        for subfolder in {name.parent for name in names} - {Path()}:
            with suppress(OSError):  # It stays if anything is left in it.
                (folder / subfolder).rmdir()
        shutil.rmtree(work / "old")  # Before `current`, or a kill here would bring it back.
    shutil.rmtree(work)


@contextmanager
def _locked(path: Path, waiting: Callable[[Path], None] | None) -> Iterator[None]:
    """Hold a lock file. The system releases it if the process dies."""
    while True:
        with path.open("ab") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if waiting:
                    waiting(path.parent)
                waiting = None
                fcntl.flock(file, fcntl.LOCK_EX)
            except OSError as error:
                if error.errno not in NO_LOCKS:
                    raise
            # The last holder removed the file, so the one that was waited for may be obsolete.
            if _still_at(path, file.fileno()):
                try:
                    yield
                finally:
                    path.unlink(missing_ok=True)
                return


def _still_at(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except FileNotFoundError:
        return False


def _point(path: Path, target: Path, work: Path) -> None:
    """Make a path a link in one step, whatever is there now."""
    (work / "link").symlink_to(target)
    (work / "link").replace(path)


def _link_for(name: Path) -> Path:
    return Path(*[".."] * len(name.parent.parts), WORK, "current", name)


def _with_parent(path: Path) -> Path:
    path.parent.mkdir(exist_ok=True)
    return path


def _is_summary(name: Path) -> bool:
    """A summary leaves first and arrives last, so that it vouches for the files beside it."""
    return name.name == "summary.json"
