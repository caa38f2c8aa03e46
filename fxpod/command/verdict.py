"""What the terminal says of a solve: each kind of warning once, and the verdict."""

from collections import Counter
from collections.abc import Iterator, Sequence
from textwrap import wrap
from typing import Any

from fxpod.findings import Finding
from fxpod.inputs.tables.columns import listing
from fxpod.outputs.escapes import harmless
from fxpod.outputs.report import beside

type Summary = dict[str, Any]
_LISTED = 10  # More points or regions than this are left to their table.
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


def verdict(summaries: Sequence[Summary], table: str | None = None, groups: int = 1) -> list[str]:
    """A few lines on the results. The first has all that speaks against them.

    Args:
        summaries: Those of the data sets.
        table: The file that holds every total.
        groups: Into how many the data sets fell, by the readings that they lack.
    """
    totals = _totals(summaries, table)
    if len(summaries) == 1:
        return _of_one(summaries[0], totals)
    return _of_many(summaries, groups) + totals


def _label(summary: Summary, key: str) -> str | None:
    return (summary.get("labels") or {}).get(key)


def _totals(summaries: Sequence[Summary], table: str | None) -> list[str]:
    """The total over the whole domain, and then those of the regions, the largest of many."""
    regions: dict[str, list[Summary]] = {}
    for summary in summaries:
        for total in summary["totals"]:
            regions.setdefault(total["region"], []).append(total)
    first, whole = summaries[0], regions.pop("all")
    label = _label(first, "source") if first.get("kind") != "points" else None
    lines = [f"  total source  {_amount(whole)}" + f", the integral of {label}" * bool(label)]
    shown = list(regions)
    if len(shown) > _LISTED:
        shown.sort(key=lambda name: -max(abs(total["value"]) for total in regions[name]))
        del shown[_LISTED - 2 :]
    width = min(max([11, *(len(harmless(name)) for name in shown)]), 30)
    lines += [f"    {harmless(name):<{width}} {_amount(regions[name])}" for name in shown]
    if rest := len(regions) - len(shown):
        lines.append(f"    and {rest:,} smaller ones" + f", in {table}" * bool(table))
    return lines


def _amount(totals: Sequence[Summary]) -> str:
    """One region's total with its interval, or the range of its totals in a series."""
    values, interval = [total["value"] for total in totals], totals[0]["interval"]
    if len(values) > 1:
        return f"{min(values):.4g} to {max(values):.4g} (mean {sum(values) / len(values):.4g})"
    ends = " (95%: {:.4g} to {:.4g})".format(*interval) if interval else ""
    return f"{values[0]:.6g}{ends}"


def _wrapped(label: str, text: str) -> list[str]:
    return wrap(text, 100, initial_indent=f"  {label:<14}", subsequent_indent=" " * 16)


def _of_one(s: Summary, totals: list[str]) -> list[str]:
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
        text = ", ".join(
            f"{_label(s, key) or key} = {beside(point[key], point[f'{key}_std'])}" for key in keys
        )
        lines += _wrapped(f"point {number}", text)
    aside = len(s.get("set_aside") or ())
    lines.append(
        f"  misfit        {s['misfit_rms']:.4g} rms over {s['sensors'] - aside:,} readings"
        + f" of {_label(s, 'state')}" * bool(_label(s, "state"))
        + f", with {aside:,} set aside" * bool(aside)
    )
    if s.get("held_out_rms") is not None:
        lines.append(f"  held out      {s['held_out_rms']:.4g} rms at places left out of the fit")
    lines += totals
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


def _of_many(summaries: Sequence[Summary], groups: int) -> list[str]:
    count, worst = len(summaries), max(s["error_estimate"] for s in summaries)
    short = sum(s["converged"] is False for s in summaries)
    missed = f" {short} did NOT reach the tolerance." * bool(short)
    solved = f"Solved {count} data sets: at most {worst:.1e} from the exact minimiser."
    if summaries[0].get("kind") == "points":
        solved = f"Solved {count} data sets: each is {_BEST_FOUND}."
    if modes := max((s.get("reduction") or {}).get("modes", 0) for s in summaries):
        how = "one reduced model, of" if groups == 1 else f"{groups:,} separate models, of at most"
        solved += f" They took {how} {modes} mode{'s' * (modes > 1)}."
    doubtful = sum(bool(s["doubts"]) for s in summaries)
    if not doubtful:
        return [solved + missed]
    doubts = Counter(doubt for s in summaries for doubt in s["doubts"])
    why = "; ".join(
        doubt + f" (in {number})" * (number < doubtful) for doubt, number in doubts.most_common()
    )
    return [f"The fit is in doubt in {doubtful} of {count} data sets: {why}.{missed}", solved]
