"""One plain message from the many that pydantic gives for a case that does not fit the schema."""

import json
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Annotated, Any, Literal, TypeAliasType, get_args, get_origin, get_type_hints

from pydantic import ValidationError

from fxpod.errors import InputError
from fxpod.inputs.text import excerpt
from fxpod.kinds import Section

_FEW_KEYS = 6  # So many are quickly read, beside a guess at another section.


def explain(error: ValidationError, document: dict[str, Any], root: type[Section]) -> InputError:
    """Word the first fault, with its key. A misspelt key comes before the key that it misses."""
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    hint: Any = root
    value: Any = document
    path: list[str] = []
    for step in fault["loc"]:
        section = _section(hint)
        if section is None:
            break  # The rest of the location names the members of a union.
        path.append(str(step))
        if isinstance(step, int):
            hint, value = section, value[step]
        elif step not in _keys(section):
            return InputError(_unknown(step, section, root), ".".join(path))
        elif step not in value:
            hint = _keys(section)[step]
            return InputError(f"this is missing. Add it, as {_describe(hint)}.", ".".join(path))
        else:
            hint, value = _keys(section)[step], value[step]
    shown = json.dumps(value, default=str, ensure_ascii=False)
    shown = excerpt(value) if isinstance(value, str) else excerpt(shown)[1:-1]
    shown = shown if isinstance(value, str) else shown.replace("Infinity", "inf")
    return InputError(f"{shown} is not allowed here. Give {_describe(hint)}.", ".".join(path))


def _keys(section: type[Section]) -> dict[str, Any]:
    """A section's keys as the user writes them, with their types."""
    hints = get_type_hints(section, include_extras=True)
    return {field.alias or name: hints[name] for name, field in section.model_fields.items()}


def _section(hint: Any) -> type[Section] | None:
    """The section that a type holds, if any."""
    if isinstance(hint, type) and issubclass(hint, Section):
        return hint
    return next(filter(None, map(_section, get_args(hint))), None)


def _homes(section: type[Section], path: str = "") -> Iterator[tuple[str, str]]:
    """Yield every key of the schema, with the section that it belongs in."""
    for key, hint in _keys(section).items():
        yield key, path
        if inner := _section(hint):
            yield from _homes(inner, f"{path}.{key}".lstrip("."))


def _unknown(key: str, section: type[Section], root: type[Section]) -> str:
    here, everywhere = list(_keys(section)), list(_homes(root))
    elsewhere = [name for name, _ in everywhere if name not in here]
    if key.lower() not in elsewhere and (near := get_close_matches(key.lower(), here, n=1)):
        return f"unknown key. Did you mean {near[0]}?"
    if near := get_close_matches(key.lower(), elsewhere, n=1, cutoff=0.75):
        homes = [f"under [{h}]" if h else "at the top" for name, h in everywhere if name == near[0]]
        where = " or ".join(homes).replace("[elliptic.boundary]", "[[elliptic.boundary]]")
        others = f" If not, use one of {', '.join(here)}." * (len(here) <= _FEW_KEYS)
        return f"unknown key here. Did you mean {near[0]}, which belongs {where}?{others}"
    return f"unknown key. Use one of {', '.join(here)}."


def _describe(hint: Any) -> str:
    """What a type admits, in the words of its annotations."""
    origin, arguments = get_origin(hint) or hint, get_args(hint)
    if isinstance(origin, TypeAliasType):
        return _describe(origin.__value__)
    if origin is Annotated:
        return arguments[-1] if isinstance(arguments[-1], str) else _describe(arguments[0])
    if origin is Literal:
        return " or ".join(map(json.dumps, arguments))
    if isinstance(hint, type) and issubclass(hint, Section):
        return f"a section with keys from {', '.join(_keys(hint))}"
    return ", or ".join(_describe(member) for member in arguments if member is not type(None))
