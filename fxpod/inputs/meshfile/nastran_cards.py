"""The cards of Nastran bulk data, in small, large or free fields."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from fxpod.errors import InputError
from fxpod.inputs.meshfile.data import damaged
from fxpod.inputs.meshfile.decks import deck_lines, included, unlisted

_REAL = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[ED]([+-]?\d+)|([+-]\d+))?")


class BulkCard(NamedTuple):
    """A card's name, its fields from the second on without the marks of continuation, and where."""

    name: str
    fields: list[str]
    place: str

    def word(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""

    def integer(self, index: int, default: int | None = None) -> int:
        if not (word := self.word(index)) and default is not None:
            return default
        if not word.removeprefix("+").isdecimal():
            raise self._misread(word, "a whole number")
        return int(word)

    def real(self, index: int) -> float:
        """A field that may be blank for 0, or 1.5-3 for 0.0015."""
        if not (number := _REAL.fullmatch(self.word(index) or "0")):
            raise self._misread(self.word(index), "a number")
        return float(f"{number[1]}e{number[2] or number[3] or 0}")

    def _misread(self, word: str, wanted: str) -> InputError:
        if word.startswith(("=", "*")):
            return unlisted(self.place, f'the replication "{word}"')
        return InputError(
            f'{self.place}: {self.name} has "{word}" where {wanted} belongs. Fields are 8 columns '
            "wide, 16 after a name with *, or parted by commas."
        )


def bulk_cards(path: Path) -> tuple[list[BulkCard], list[str]]:
    """The cards between BEGIN BULK, if there is one, and ENDDATA; and warnings."""
    lines = list(_lines(path, ()))
    start = next((k + 1 for k, (_, s) in enumerate(lines) if re.match(r"\s*BEGIN\s+BULK", s)), 0)
    cards: list[BulkCard] = []
    waiting: dict[str, BulkCard] = {}  # A continuation with a label need not follow its card.
    card = None
    for place, line in lines[start:]:
        if line.lstrip().startswith("ENDDATA"):
            return cards, []
        if line.lstrip().startswith("BEGIN"):  # A superelement or module has its own numbers.
            raise unlisted(place, " ".join(line.split()))
        head, fields, label = _split(line)
        if head.startswith("="):
            raise unlisted(place, f'the replication "{head}"')
        if head and head[0] not in "+*":
            cards.append(card := BulkCard(head.rstrip("*").strip(), [], place))
        elif (card := waiting.pop(head[1:], card)) is None:
            raise damaged(f"{place} continues a card, but none comes before it")
        card.fields.extend(fields)
        if label[1:]:
            waiting[label[1:]] = card
    if start:
        raise damaged("it has BEGIN BULK but no ENDDATA, so it is cut short")
    return cards, ["it has no ENDDATA, so it may be cut short. Check that no part is missing."]


def _lines(path: Path, includers: tuple[Path, ...]) -> Iterator[tuple[str, str]]:
    """The lines in capitals and without comments, with included files in their places."""
    lines, includers = deck_lines(path, includers), (*includers, path)
    for place, line in lines:
        if statement := re.match(r"\s*INCLUDE\b\s*(.*)", line, re.IGNORECASE):
            name = statement[1].strip()
            while name.count("'") == 1 and (more := next(lines, None)):
                name += more[1].strip()
            quoted = re.match(r"""(['"])(.*?)\1""", name)
            name = quoted[2] if quoted else name.partition("$")[0].strip()
            yield from _lines(included(name, includers), includers)
        elif (line := line.partition("$")[0].rstrip()) and not line.startswith(("//", "#")):
            yield place, line.upper()


def _split(line: str) -> tuple[str, list[str], str]:
    """A line's first field, its fields of data, and the label of its continuation."""
    if "," not in line[:72]:
        line = line.expandtabs(8)
        head = line[:8].strip()
        width = 16 if "*" in head else 8
        return head, [line[k : k + width].strip() for k in range(8, 72, width)], line[72:80].strip()
    head, *fields = (word.strip() for word in line.split(","))
    count, label = 4 if "*" in head else 8, ""
    marked = fields[-1].startswith(("+", "*")) and not _REAL.fullmatch(fields[-1])
    if marked or (len(fields) == count + 1 and not re.match(r"-?[\d.]", fields[-1])):
        label = fields.pop()
    return head, fields + [""] * (-len(fields) % count), label
