"""The node sets, element sets and surfaces of an Abaqus or CalculiX deck."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fxpod import limits
from fxpod.arrays import Ints
from fxpod.inputs.meshfile.abaqus_cards import Keyword
from fxpod.inputs.meshfile.abaqus_elements import face_of
from fxpod.inputs.meshfile.data import Block, Numbering, RawMesh, by_value

NONE = np.zeros(0, dtype=np.int64)


class UndefinedSet(LookupError):
    """A set is named that is not defined, or not yet."""


@dataclass
class DeckScope:
    """An instance, or all that is outside any: a range within which numbers and names are unique.

    A `kind` is "node", "element" or "surface". Members are positions in the whole mesh.

    Attributes:
        content: Its keywords.
        numberings: For nodes and for elements, their numbers and the position of the first.
        listed: The numbers that each *NODE and *ELEMENT defines, by its index in `content`.
        instances: Those that it may refer to, by their names in capitals.
    """

    content: list[Keyword]
    numberings: dict[str, tuple[Numbering, int]]
    listed: dict[int, Ints]
    instances: dict[str, "DeckScope"] = field(default_factory=dict)
    _sets: dict[tuple[str, str], tuple[str, list[Ints]]] = field(default_factory=dict)

    def extend(self, kind: str, name: str | None, members: Ints) -> None:
        """Add to a set. Letter case does not count in its name."""
        if name:
            self._sets.setdefault((kind, name.upper()), (name, []))[1].append(members)

    def names(self) -> list[str]:
        return [name for name, _ in self._sets.values()]

    def groups(self) -> Iterator[tuple[str, str, Ints]]:
        """The kind, the name and the members of each set."""
        for (kind, _), (name, parts) in self._sets.items():
            yield kind, name, np.concatenate(parts)

    def numbered(self, kind: str, numbers: Ints) -> Ints:
        """The members that have these numbers. As in the solvers, a set may list unused ones."""
        numbering, first = self.numberings[kind]
        found = numbering.first(numbers)
        if len(self.instances) == 1 and (found < 0).any():
            [only] = self.instances.values()
            return np.append(first + found[found >= 0], only.numbered(kind, numbers[found < 0]))
        return first + found[found >= 0]

    def members(self, kind: str, words: list[str]) -> Ints:
        """What words stand for: numbers and sets, perhaps after an instance's name and a dot."""
        numbers = np.array([word for word in words if word.isdecimal()], dtype=np.int64)
        parts, inner = [self.numbered(kind, numbers)], defaultdict(list)
        for word in (word for word in words if not word.isdecimal()):
            instance, _, rest = word.replace('"', "").partition(".")
            if (kind, word.upper()) in self._sets:
                parts += self._sets[kind, word.upper()][1]
            elif rest and instance.upper() in self.instances:
                inner[instance.upper()].append(rest)
            elif len(self.instances) == 1:
                inner[next(iter(self.instances))].append(rest or word)
            elif rest and not self.instances:  # A flat deck may keep the names of an assembly.
                parts.append(self.members(kind, [rest]))
            else:
                raise UndefinedSet(word)
        parts += [self.instances[name].members(kind, rest) for name, rest in inner.items()]
        return np.concatenate(parts)


class ElementIndex:
    """Finds elements among the blocks by their positions."""

    def __init__(self, raw: RawMesh) -> None:
        self._blocks = list(raw.blocks)
        self._starts = np.cumsum([0, *(len(block.nodes) for block in raw.blocks)])

    def blocks(self, elements: Ints) -> Iterator[Block]:
        for k, chosen in by_value(np.searchsorted(self._starts, elements, side="right") - 1):
            shape, nodes = self._blocks[k]
            yield Block(shape, nodes[elements[chosen] - self._starts[k]])


def define_sets(scope: DeckScope, raw: RawMesh) -> None:
    """Define the sets in the deck's order. One that names a later set waits for it."""
    pending, index = list(enumerate(scope.content)), ElementIndex(raw)
    while pending:
        incomplete: set[str] = set()
        waiting, missing = [], ""
        for number, keyword in pending:
            try:
                # Whatever names a set that waits must wait too, or it would miss members.
                for word in _named_sets(keyword) if incomplete else ():
                    if word.upper() in incomplete:
                        raise UndefinedSet(word)
                _define(scope, keyword, scope.listed.get(number, NONE), index)
            except UndefinedSet as error:
                waiting.append((number, keyword))
                incomplete.add(keyword.options.get(keyword.name, "").upper())
                missing = missing or str(error)
        if len(waiting) == len(pending):
            raise waiting[0][1].fault(f"names a set, but {missing} is not defined")
        pending = waiting


def _named_sets(keyword: Keyword) -> list[str]:
    if keyword.name == "NSET" and "ELSET" in keyword.options:
        return [keyword.options["ELSET"], *keyword.words()]
    return keyword.words() if keyword.name in ("NSET", "ELSET") else []


def _define(scope: DeckScope, keyword: Keyword, listed: Ints, index: ElementIndex) -> None:
    """Add what one keyword puts in a set.

    Args:
        scope: Where the keyword stands.
        keyword: Any keyword.
        listed: The numbers that it defines, if it is *NODE or *ELEMENT.
        index: The mesh's elements.
    """
    options = keyword.options
    kind, parameter = ("node", "NSET") if keyword.name[0] == "N" else ("element", "ELSET")
    if keyword.name in ("NODE", "ELEMENT"):
        scope.extend(kind, options.get(parameter), scope.numbered(kind, listed))
    elif keyword.name == parameter:
        source = scope
        if scope.instances and (instance := options.get("INSTANCE")):
            if instance.upper() not in scope.instances:
                raise keyword.fault(f"names the instance {instance}, which is not defined")
            source = scope.instances[instance.upper()]
        if "GENERATE" in options:
            members = source.numbered(kind, _generated(keyword))
        else:
            members = source.members(kind, keyword.words())
        if kind == "node" and "ELSET" in options:
            blocks = index.blocks(source.members("element", [keyword.option("ELSET")]))
            members = np.concatenate([members, *(block.nodes for block in blocks)], axis=None)
        scope.extend(kind, keyword.option(parameter), np.unique(members))


def _generated(keyword: Keyword) -> Ints:
    ranges = []
    for row in keyword.rows:
        first, last, step, *_ = [*keyword.integers([word for word in row if word]), 1, 1, 1]
        if last < first or step < 1:
            raise keyword.fault(f"cannot count from {first} to {last} in steps of {step}")
        ranges.append(range(first, last + 1, step))
    if sum(map(len, ranges)) > limits.CELLS:
        raise keyword.fault(f"generates more than {limits.CELLS:,} numbers")
    return np.concatenate([NONE, *(np.arange(r.start, r.stop, r.step) for r in ranges)])


def add_surfaces(scope: DeckScope, raw: RawMesh) -> None:
    """Add each surface's faces as elements, and the surface as a set of them."""
    index, size = ElementIndex(raw), raw.size
    for keyword in scope.content:
        kind = keyword.options.get("TYPE", "ELEMENT").upper()
        if keyword.name != "SURFACE" or kind not in ("NODE", "ELEMENT"):
            continue
        name = keyword.option("NAME")
        try:
            if derived := {"COMBINE", "CROP"}.intersection(keyword.options):
                raw.warnings.append(f"the surface {name} was left out: it uses {min(derived)}.")
            elif kind == "NODE":
                scope.extend("node", name, scope.members("node", [row[0] for row in keyword.rows]))
            elif (faces := _faces(scope, keyword, index)) is None:
                raw.warnings.append(
                    f"the surface {name} was left out: it must name faces S1 to S6."
                )
            else:
                raw.blocks += faces
                start, size = size, size + sum(len(block.nodes) for block in faces)
                scope.extend("surface", name, np.arange(start, size))
        except UndefinedSet as error:
            raise keyword.fault(f"names a set, but {error} is not defined") from None


def _faces(scope: DeckScope, surface: Keyword, index: ElementIndex) -> list[Block] | None:
    """The faces that a surface lists, or None if it does not say which they are."""
    by_side = defaultdict(list)
    for word, face, *_ in ([*row, ""] for row in surface.rows):
        if not (side := re.fullmatch(r"[SE]([1-6])", face.upper())):
            return None
        by_side[int(side[1])].append(word)
    faces = []
    for number, words in by_side.items():
        for block in index.blocks(scope.members("element", words)):
            if (found := face_of(block, number)) is not None:
                faces.append(found)
            elif block.dim > 1:
                raise surface.fault(f"names the face S{number} of a {block.shape}, which has none")
    return faces
