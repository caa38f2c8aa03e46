"""What Abaqus and Nastran decks share: lines that know their place, and included files."""

from collections.abc import Iterator
from pathlib import Path

from fxpod.errors import InputError


def deck_lines(path: Path, includers: tuple[Path, ...]) -> Iterator[tuple[str, str]]:
    """Each line of a file that others may have included, after its place for a message."""
    if path.resolve() in [includer.resolve() for includer in includers]:
        raise InputError(f"its files include each other, from {path.name} on. Break the circle.")
    prefix = f"{path.name}, line " if includers else "line "
    for number, line in enumerate(path.read_text("utf-8-sig", errors="replace").split("\n"), 1):
        yield f"{prefix}{number}", line


def included(name: str, includers: tuple[Path, ...]) -> Path:
    """The file of a name: beside the deck, as solvers take it, or beside an included file."""
    paths = [includer.parent / name.replace("\\", "/") for includer in includers]
    if not (found := {path.resolve(): path for path in paths if path.is_file()}):
        raise InputError(f"it includes {name}, which is not in {paths[0].parent}. Copy it there.")
    if len(found) > 1:
        raise InputError(
            f"it includes {name}, which may be {' or '.join(map(str, found))}. Rename one."
        )
    return next(iter(found.values()))


def unlisted(place: str, name: str) -> InputError:
    """The error for an entry that moves nodes or adds cells."""
    return InputError(
        f"{place}: {name} moves nodes or adds cells, and fxpod does not follow it. Export a flat "
        "deck that lists every node and element in global coordinates."
    )
