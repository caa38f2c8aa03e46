"""Telling fxpod's files from everyone else's.

Each result folder lists the files that fxpod wrote there, with their checksums, and its
subfolders. A file that has changed since holds someone's work, so it is no longer fxpod's.
"""

import json
import os
import re
import zlib
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

from fxpod.errors import InputError

MANIFEST = ".fxpod-manifest.json"


class Manifest(NamedTuple):
    """Checksums by file name, and the subfolders that have manifests of their own."""

    files: dict[str, str]
    folders: list[str]


def read_manifest(folder: Path) -> Manifest:
    """A folder's manifest. One that is missing or damaged claims nothing."""
    try:
        listed = json.loads((folder / MANIFEST).read_bytes())
        files = {name: check for name, check in listed["files"].items() if is_plain(name)}
        folders = [name for name in listed["folders"] if is_plain(name)]
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return Manifest({}, [])
    return Manifest(files, [name for name in folders if not (folder / name).is_symlink()])


def write_manifest(stage: Path, kept: Manifest | None = None) -> None:
    """List all that a staged folder holds, together with entries that are to be kept."""
    files, folders = kept or Manifest({}, [])
    entries = sorted(stage.iterdir())
    listed = Manifest(
        files | {path.name: _checksum(path) for path in entries if path.is_file()},
        list(dict.fromkeys(folders + [path.name for path in entries if path.is_dir()])),
    )
    (stage / MANIFEST).write_text(json.dumps(listed._asdict(), indent=1) + "\n")


def owned(
    folder: Path,
    subfolders: Iterable[str],
    inputs: Sequence[Path],
    wanted: Callable[[str], bool] = bool,
) -> set[Path]:
    """The files that fxpod may replace, relative to the folder.

    Args:
        folder: The results.
        subfolders: Where to look. "" is the folder itself.
        inputs: Files that must survive even if an earlier run wrote them.
        wanted: Picks the files to look at by their names. The manifests are always included.
    """
    protected = _identities(inputs)
    ours = set()
    for subfolder in subfolders:
        if (folder / subfolder / MANIFEST).is_file():
            ours.add(Path(subfolder, MANIFEST))
        for name, checksum in read_manifest(folder / subfolder).files.items():
            if wanted(name) and _is_ours(folder / subfolder / name, checksum, protected):
                ours.add(Path(subfolder, name))
    return ours


def make_way(
    stage: Path, folder: Path, firm: Collection[str], inputs: Sequence[Path]
) -> dict[str, str]:
    """Rename the staged files whose names others' files have, and give the new names by the old.

    Args:
        stage: The staged files.
        folder: Where they go.
        firm: The names that cannot change.
        inputs: Files that must survive even if an earlier run wrote them.
    """
    listed, renamed = read_manifest(folder).files, {}

    def is_taken(name: str) -> bool:
        path = folder / name
        return os.path.lexists(path) and not _is_ours(path, listed.get(name), _identities(inputs))

    for path in sorted(stage.iterdir()):
        if path.name not in firm and path.is_file() and is_taken(path.name):
            others = (f"{path.stem}-fxpod{k if k > 1 else ''}{path.suffix}" for k in count(1))
            name = next(n for n in others if not is_taken(n) and not (stage / n).exists())
            renamed[path.name] = path.rename(stage / name).name
    return renamed


def saved_name(folder: Path, name: str) -> str | None:
    """The name under which a result is in a folder, which differs if it had to make way."""
    stem, suffix = map(re.escape, (Path(name).stem, Path(name).suffix))
    pattern = re.compile(rf"{stem}(-fxpod\d*)?{suffix}")
    return next(filter(pattern.fullmatch, read_manifest(folder).files), None)


def _is_ours(path: Path, checksum: str | None, protected: set[tuple[int, int]]) -> bool:
    plain = checksum is not None and path.is_file() and not path.is_symlink()
    return plain and not _identities([path]) & protected and _checksum(path) == checksum


def refuse_clashes(
    folder: Path, names: Sequence[Path], ours: set[Path], inputs: Sequence[Path]
) -> None:
    """Raise InputError if writing these names would destroy a file that is not fxpod's."""
    remedy = "Move or rename it, or put the results in another folder."
    for subfolder in sorted({name.parent for name in names} - {Path()}):
        path = folder / subfolder
        if path.is_symlink() or path.is_file():
            raise InputError(
                f"{path} is a file or a link, where a data set's folder goes. {remedy}"
            )
        if path.is_dir() and not os.access(path, os.W_OK):
            raise InputError(f"{path} is not writable, and a data set's results go there. {remedy}")
    for name in names:
        path = folder / name
        if name in ours or not os.path.lexists(path):
            continue
        if _identities([path]) & _identities(inputs):
            why = "is an input of this case"
        elif path.name in read_manifest(path.parent).files:
            why = "has been changed since fxpod wrote it"
        else:
            why = "is not on fxpod's list of the files it wrote"
        raise InputError(f"{path} {why}, and a result of that name would overwrite it. {remedy}")


def is_plain(name: str) -> bool:
    """Whether a name read from a file stays inside its folder."""
    return bool(name) and not name.startswith(".") and Path(name).name == name


def _identities(paths: Iterable[Path]) -> set[tuple[int, int]]:
    """Files as the system knows them, whatever link or letter case they are reached by."""
    stats = (path.stat() for path in paths if path.exists())
    return {(stat.st_dev, stat.st_ino) for stat in stats}


def _checksum(path: Path) -> str:
    crc = 0
    with path.open("rb") as file:
        while block := file.read(2**20):
            crc = zlib.crc32(block, crc)
        return f"{file.tell()} bytes, CRC-32 {crc:08x}"
