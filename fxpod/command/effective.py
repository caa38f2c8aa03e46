"""The keys of a case that bear on its result, for the report."""

from collections.abc import Iterator
from typing import Any

from fxpod.inputs.casefile import consistency
from fxpod.inputs.casefile.case import CaseFile
from fxpod.inputs.casefile.schema import Case
from fxpod.kinds import Section

_APART = ("simulate", "output", "labels")  # They change no number.
_TELLING = {
    "elliptic": ("a", "c", "degree"),
    "fredholm": ("evaluate",),
    "solve": (
        *("method", "lambda", "tolerance", "penalty"),
        *("modes", "steps", "end_time", "spaces", "optimiser", "stop_change"),
    ),
}
"""The keys whose defaults are choices. Any other default only says that a feature is off."""
_OF_A_FIELD = ("method", "lambda", "penalty", "length", "smoothness")


def settings(file: CaseFile, data_sets: int) -> dict[str, Any]:
    """The case in its nested form, with the keys that were set or chosen and have an effect."""
    idle, kept = set(_idle(file.case, data_sets)), {}
    for name, values in file.resolved().items():
        if name not in _APART:
            section = getattr(file.case, name)
            written = section.model_dump(by_alias=True, exclude_unset=True)
            kept[name] = {
                key: value
                for key, value in values.items()
                if (key in written or key in _TELLING.get(name, ())) and f"{name}.{key}" not in idle
            }
    return {name: values for name, values in kept.items() if values}


def _idle(case: Case, data_sets: int) -> Iterator[str]:
    """The keys that have no effect, whether they are set or not."""
    sections = {name: s.model_copy(update=dict(s)) for name, s in case if isinstance(s, Section)}
    yield from (key for key, _ in consistency.ignored(case.model_copy(update=sections)))
    if case.source.kind != "field":
        yield from (f"solve.{key}" for key in _OF_A_FIELD)
    if data_sets == 1:
        yield "solve.series"
