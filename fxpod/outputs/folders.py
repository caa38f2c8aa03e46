"""Data sets' names as the names of folders."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

LONGEST = 50  # Characters, which at four bytes each still fit the 255 that file systems allow.
_START = 20  # Of these, how many show the start of a name whose middle is left out.


def folder_names(names: Sequence[str], reserved: Collection[str]) -> list[str]:
    """A folder name for each data set, distinct even where letter case is ignored."""
    taken, folders = set(reserved), []
    numbers: Counter[str] = Counter()  # The count goes on where it stopped, in linear time.
    for stem in _shortened([re.sub(r"[^\w.+-]+", "_", name) for name in names]):
        folder = stem
        while folder.casefold() in taken:
            numbers[stem.casefold()] += 1
            folder = f"{stem}-{numbers[stem.casefold()] + 1}"
        taken.add(folder.casefold())
        folders.append(folder)
    return folders


def _shortened(stems: list[str]) -> list[str]:
    """The long names cut in the first way that tells the most of them apart.

    The ways keep the start; the start and the end; and the start and what comes before the end
    that they all share.
    """
    from_the_end = zip(*(stem[::-1] for stem in stems if len(stem) > LONGEST), strict=False)
    shared = next((k for k, letters in enumerate(from_the_end) if len(set(letters)) > 1), 0)

    def cut(stem: str, dropped: int | None) -> str:
        if dropped is not None and len(stem) > LONGEST:
            stem = stem[: len(stem) - dropped]
            if len(stem) > LONGEST:
                stem = f"{stem[:_START]}..{stem[_START + 2 - LONGEST :]}"
        return stem[:LONGEST].strip("._-") or "data"

    ways = ([cut(stem, dropped) for stem in stems] for dropped in (None, 0, shared))
    return max(ways, key=lambda way: len({stem.casefold() for stem in way}))
