"""What the terminal says of a solve: each kind of warning once, and the verdict."""

from collections import Counter
from collections.abc import Iterator, Sequence
from textwrap import wrap
from typing import Any

from fxpod.findings import Finding
from fxpod.inputs.tables.columns import listing
from fxpod.outputs.report import beside

type Summary = dict[str, Any]
_LISTED = 10  # More points than this are left to points.csv.
_BEST_FOUND = "the best fit that a search from several starts found"  # Points are not convex.


def warnings_by_kind(findings: Sequence[tuple[str, Finding]], data_sets: int) -> Iterator[str]:
    """One warning for each kind of finding, with the names of the data sets that have it."""
    if data_sets == 1:
        yield from (finding.message for _, finding in findings)
        return
    kinds: dict[str, dict[str, str]] = {}
    for name, finding in findings:
        kinds.setdefault(finding.kind, {}).setdefault(name, finding.message)
    for messages in kinds.values():
        first, *others = messages
        if others:
            share = f"{len(messages):,} of {data_sets:,} data sets ({listing([*messages], 5)})"
            yield f"{share}. In {first}: {messages[first]}"
        else:
            yield f"{first}: {messages[first]}"


def verdict(summaries: Sequence[Summary]) -> list[str]:
    """A few lines on the results. The first has all that speaks against them."""
    return _of_one(summaries[0]) if len(summaries) == 1 else _of_many(summaries)


def _wrapped(label: str, text: str) -> list[str]:
    return wrap(text, 100, initial_indent=f"  {label:<14}", subsequent_indent=" " * 16)


def _of_one(s: Summary) -> list[str]:
    within = f"about {s['error_estimate']:.1e} from the exact minimiser."
    if s.get("kind") == "points":
        within = f"{_BEST_FOUND}."
    doubt = [f"The fit is in doubt: {'; '.join(s['doubts'])}."] if s["doubts"] else []
    if s["converged"] is False:
        lines = [" ".join([f"NOT solved to the tolerance: {within}", *doubt])]
    else:
        lines = [*doubt, f"Solved: {within}"]
    if prior := s.get("prior"):
        lines += _wrapped("prior", f"{prior['name']}. {prior['reason']}")
    if s.get("kind") in ("points", "regions"):
        lines += _wrapped(s["kind"], s["lambda_reason"])
    else:
        lines.append(f"  lambda        {s['lambda']:.3g} ({s['lambda_rule']})")
    for number, point in enumerate((s.get("points") or [])[:_LISTED], start=1):
        keys = [key for key in point if f"{key}_std" in point]
        text = ", ".join(f"{key} = {beside(point[key], point[f'{key}_std'])}" for key in keys)
        lines += _wrapped(f"point {number}", text)
    aside = len(s.get("set_aside") or ())
    lines.append(
        f"  misfit        {s['misfit_rms']:.4g} rms over {s['sensors'] - aside:,} readings"
        + f", with {aside:,} set aside" * bool(aside)
    )
    if s.get("held_out_rms") is not None:
        lines.append(f"  held out      {s['held_out_rms']:.4g} rms at places left out of the fit")
    lines.append(f"  total source  {s['source_integral']:.6g}")
    for term in s.get("terms") or ():
        lines.append(f"  term          {term['name']} = {beside(term['value'], term['std'])}")
    lines.append(
        f"  cost          {s['solves']:,} solves ({s['route']}), {s['timings']['solve']:.2f} s"
    )
    if s["levels"]:
        lines.append(f"  fitted level  {', '.join(f'{level:.6g}' for level in s['levels'])}")
    if s["comparison"]:
        lines.append(f"  true error    {s['comparison']['relative_error']:.1%} of source.exact")
    return lines


def _of_many(summaries: Sequence[Summary]) -> list[str]:
    count, worst = len(summaries), max(s["error_estimate"] for s in summaries)
    short = sum(s["converged"] is False for s in summaries)
    missed = f" {short} did NOT reach the tolerance." * bool(short)
    solved = f"Solved {count} data sets: at most {worst:.1e} from the exact minimiser."
    if summaries[0].get("kind") == "points":
        solved = f"Solved {count} data sets: each is {_BEST_FOUND}."
    if modes := max((s.get("reduction") or {}).get("modes", 0) for s in summaries):
        solved += f" They took one reduced model, of {modes} mode{'s' * (modes > 1)}."
    doubtful = sum(bool(s["doubts"]) for s in summaries)
    if not doubtful:
        return [solved + missed]
    doubts = Counter(doubt for s in summaries for doubt in s["doubts"])
    why = "; ".join(
        doubt + f" (in {number})" * (number < doubtful) for doubt, number in doubts.most_common()
    )
    return [f"The fit is in doubt in {doubtful} of {count} data sets: {why}.{missed}", solved]
