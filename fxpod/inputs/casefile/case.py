"""Reading a case file, and finding the line that a key came from."""

import math
import os
import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fxpod import limits
from fxpod.errors import InputError
from fxpod.inputs.casefile import consistency
from fxpod.inputs.casefile.raster_keys import with_rasters
from fxpod.inputs.casefile.schema import Case
from fxpod.inputs.explain import explain
from fxpod.inputs.pixels.grid_rules import matched_files
from fxpod.inputs.text import decode, excerpt, read_bytes

_NAME = r"""[\w-]+|"[^"]*"|'[^']*'"""
_KEY = rf"(?:{_NAME})(?:\s*\.\s*(?:{_NAME}))*"
_HEADING = re.compile(rf"\s*(\[\[?)\s*({_KEY})\s*\]\]?\s*(#|$)")
_ASSIGNMENT = re.compile(rf"\s*({_KEY})\s*=")
_SLASHES = 'Write a path with forward slashes, as in "data/wells.csv"'


class CaseFile:
    """A checked case, and where its values came from. Made by `read_case`.

    Attributes:
        case: The values, with absolute paths.
        path: The case file.
        text: Its text.
        inputs: The case file and every file that it names, as absolute paths.
        warnings: A message for each key that is set but has no effect.
    """

    def __init__(self, path: Path, text: str, overrides: Sequence[str]) -> None:
        self.path, self.text = path, text
        document = _parse(text, path)
        self._lines = _key_lines(text)
        self._overridden = [_override(document, override) for override in overrides]
        try:
            self._written = _validate(document)
            files = {key: _absolute(file, path, key) for key, file in _files(self._written)}
            self.case, rasters = with_rasters(self._written, lambda f, key: _absolute(f, path, key))
        except InputError as error:
            raise InputError(f"{self.locate(error.key) if error.key else path}: {error}") from None
        for key, file in files.items():
            name, field = key.split(".")
            section = getattr(self.case, name).model_copy(update={field: file})
            self.case = self.case.model_copy(update={name: section})
        self.inputs = [path.absolute(), *files.values(), *rasters, *matched_files(self.case.data)]
        self.warnings = [
            f"{self.locate(key)}: this has no effect without {need}."
            for key, need in consistency.ignored(self.case)
        ]

    def locate(self, key: str) -> str:
        """Say where a key such as ``elliptic.boundary.0.on`` is set, to begin a message.

        A key that has no line of its own gets that of the nearest table around it.
        """
        parts = key.split(".")
        around = [".".join(parts[:count]) for count in range(len(parts), 0, -1)]
        shown = excerpt(key, 100)[1:-1]
        inside = key not in self._lines and any(k.startswith(f"{key}.") for k in self._overridden)
        if inside or any(outer in self._overridden for outer in around):
            return f"{self.path.name}, --set {shown}"
        line = next((f", line {self._lines[k]}" for k in around if k in self._lines), "")
        return f"{self.path.name}{line}, {shown}"

    def resolved(self) -> dict[str, Any]:
        """The case with its defaults filled in, fit for JSON, with paths as they were written."""
        return _plain(self._written.model_dump(by_alias=True, exclude_none=True))


def read_case(path: Path | str, overrides: Sequence[str] = ()) -> CaseFile:
    """Read and check a case file. The files that it names need not exist yet.

    Args:
        path: The TOML file.
        overrides: Changes such as ``"solve.lambda=1e-7"``. A value that is not TOML is a string.

    Raises:
        InputError: With the file and the line in its text, and no key.
    """
    path = Path(path)
    return CaseFile(path, decode(read_bytes(path, limits.CASE_BYTES), path), overrides)


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        reason, _, place = str(error).partition(" (at ")
        lines = text.rstrip("\n").split("\n")
        number = min(int(n[1]), len(lines)) if (n := re.match(r"line (\d+)", place)) else len(lines)
        line = lines[number - 1]
        raise InputError(
            f"{path.name}, line {number}: {excerpt(line.strip())} is not valid TOML "
            f"({reason[:1].lower()}{reason[1:100]}). {_remedy(line, reason)}."
        ) from None


def _remedy(line: str, reason: str) -> str:
    if "\\" in line:
        return _SLASHES
    if re.search("[“”‘’„]", line):
        return 'Use straight quotes, "like these"'
    if line.lstrip().startswith("```"):
        return "Remove the lines with ```, which came from a page that showed the case"
    if "\xa0" in line:
        return "Replace its non-breaking spaces with plain ones"
    if "twice" in reason or "overwrite" in reason:
        return "Give each key and section once; each boundary is headed [[elliptic.boundary]]"
    if re.search(r"=\s*-?\d+,\d|[=\[,]\s*-?(\.\d|\d+\.(?!\d))", line):
        return "Write a decimal with a point and a digit on each side, as in 0.5"
    return 'Write key = value, with text and formulas in "quotes" and every bracket closed'


def _validate(document: dict[str, Any]) -> Case:
    try:
        case = Case.model_validate(document)
    except ValidationError as error:
        raise explain(error, document, Case) from None
    consistency.check(case)
    return case


def _key_lines(text: str) -> dict[str, int]:
    """The first line of each table and key of valid TOML, which tomllib does not keep."""
    lines: dict[str, int] = {}
    arrays: Counter[str] = Counter()
    table: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        if heading := _HEADING.match(line):
            names = _names(heading[2])
            arrays[".".join(names)] += heading[1] == "[["
            table = []
            for depth, name in enumerate(names[:5], 1):
                count = arrays[".".join(names[:depth])]
                table += [name, str(count - 1)] if count else [name]
            key = table
        elif assignment := _ASSIGNMENT.match(line):
            key = table + _names(assignment[1])[:5]
        else:
            continue
        for depth in range(len(key)):
            lines.setdefault(".".join(key[: depth + 1]), number)
    return lines


def _names(key: str) -> list[str]:
    return [name.strip("\"'") for name in re.findall(_NAME, key)]


def _override(document: dict[str, Any], override: str) -> str:
    """Apply one --set to the document, and give its key."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not re.fullmatch(_KEY, key):
        raise InputError(
            f"--set {excerpt(override)}: write section.key=value, such as solve.lambda=1e-7."
        )
    try:
        [value] = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        value = text
    names = _names(key)
    node: Any = document
    for depth, name in enumerate(names, 1):
        step: Any = name
        if isinstance(node, list) and name in map(str, range(len(node))):
            step = int(name)
        elif not isinstance(node, dict):
            outer = ".".join(names[: depth - 1])
            entries = f"an entry from 0 to {len(node) - 1}, or " if isinstance(node, list) else ""
            raise InputError(f"--set {key}: {outer} has no part {name}. Set {entries}all of it.")
        if depth == len(names):
            node[step] = value
        else:
            node = node[step] if isinstance(node, list) else node.setdefault(step, {})
    return ".".join(names)


def _files(case: Case) -> Iterator[tuple[str, Path]]:
    for name, section in case:
        yield from ((f"{name}.{k}", value) for k, value in section or () if isinstance(value, Path))


def _absolute(file: Path, case: Path, key: str) -> Path:
    text = str(file)
    if re.search(r"[\x00-\x1f]", text):
        fault = "holds a control character, as a backslash between double quotes makes"
        raise InputError(f"the path {excerpt(text)} {fault}. {_SLASHES}.", key)
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\\\", text):
        fault = "is on a Windows drive, which this system does not have"
        raise InputError(f"the path {excerpt(text)} {fault}. {_SLASHES}, from the case file.", key)
    if not file.name:
        raise InputError("the path is empty. Give a file's name.", key)
    file = Path(text.replace("\\", "/"))
    return case.absolute().parent / (file.expanduser() if file.parts[0] == "~" else file)


def _plain(value: Any) -> Any:
    match value:
        case dict():
            return {key: _plain(item) for key, item in value.items()}
        case list() | tuple():
            return [_plain(item) for item in value]
        case Path():
            return str(value)
        case float() if not math.isfinite(value):
            return str(value)
    return value
