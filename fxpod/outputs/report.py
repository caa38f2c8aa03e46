"""One page that tells a colleague what was found and how far to trust it."""

import base64
import functools
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from fxpod.outputs.captions import captions
from fxpod.outputs.formats import strict
from fxpod.outputs.record import Record
from fxpod.outputs.wording import label_of, mesh_axes, total_label, unit

REPORT = "report.html"
RUN = {
    "model": "Model",
    "kind": "Kind of source",
    "method": "Method",
    "route": "Route",
    "route_reason": "Why that route",
    "penalty": "Penalty",
    "bounds": "Bounds",
    "lambda_rule": "Rule for λ",
    "dofs": "Unknowns",
    "modes": "POD modes",
    "solves": "Full-size solves",
    "ranks": "MPI ranks",
}


def write_report(
    record: Record, folder: Path, pictures: Mapping[str, bytes], notes: Sequence[str]
) -> None:
    """Write the page, with PNG pictures by name inside it, and any notes on their drawing."""
    summary = strict(record.summary)
    texts = captions(record)
    # A count of zero, such as of POD modes, says only that this route has none.
    run = {label: summary.get(key) or None for key, label in RUN.items()}
    if summary.get("kind") in ("points", "regions"):  # They have one estimator each.
        del run[RUN["method"]]
    figures = {name: (texts[name], pictures[name]) for name in texts if name in pictures}
    write_page(
        folder / REPORT,
        REPORT,
        s=summary,
        readings_rms=float(np.sqrt(np.mean(np.abs(record.measured) ** 2))),
        figures=figures,
        state_unit=unit(record, "state"),
        total_label=total_label(record),
        headings=dict(zip("xyz", mesh_axes(record), strict=False), rate=label_of(record, "source")),
        notes=notes,
        run=list(dotted(run)),
        case=list(dotted(summary.get("settings") or summary.get("case") or {})),
        versions=list(dotted(summary.get("versions") or {})),
    )


def write_page(path: Path, template: str, **values: Any) -> None:
    """Fill in one of this folder's templates, which extend "page.html", with values as text."""
    page = _environment().get_template(template).render(values)
    path.write_bytes(page.encode(errors="replace"))


def inline(png: bytes) -> str:
    """A picture as the address that holds it, so that a page needs no other file."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


def number(value: Any, digits: int = 3) -> str:
    """A number for reading. The summary's null and infinities are put in words and signs."""
    if value is None or isinstance(value, jinja2.Undefined):
        return "unknown"
    text = f"{float(value):z.{digits}g}"
    if 1e3 <= abs(float(text)) < 1e7:
        text = f"{float(text):,.10g}"
    return text.replace("inf", "∞").replace("e-0", "e-").replace("e+0", "e+")


def percent(value: Any) -> str:
    """A ratio as a percentage."""
    return f"{number(100 * value)}%" if isinstance(value, int | float) else number(value)


def beside(value: Any, std: Any) -> str:
    """A value with its standard deviation, and with the digits that this leaves meaningful."""
    if not isinstance(std, int | float) or not 0 < std < np.inf or not value:
        return f"{number(value, 6)} ± {number(std, 2)}"
    digits = int(np.floor(np.log10(abs(value))) - np.floor(np.log10(std))) + 2
    return f"{number(value, min(max(digits, 2), 10))} ± {number(std, 2)}"


def estimate(value: Any, std: Any) -> str:
    """A total or an end of its interval, with the digits that a standard deviation leaves."""
    return beside(value, std).split(" ± ")[0] if std else number(value, 5)


def dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """The keys that have a value, by their dotted names."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from dotted(value, f"{prefix}{key}.")
        elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
            for position, item in enumerate(value, start=1):
                yield from dotted(item, f"{prefix}{key}[{position}].")
        elif value is not None:
            text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            yield prefix + key, text


@functools.cache
def _environment() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True, auto_reload=False
    )
    environment.filters |= {f.__name__: f for f in (number, percent, beside, estimate, inline)}
    return environment
