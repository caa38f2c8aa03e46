"""What the terminal says of a solve: each kind of warning once, and the verdict."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from fxpod.findings import Finding
from fxpod.inputs.tables.columns import listing

type Summary = dict[str, Any]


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


def _of_one(s: Summary) -> list[str]:
    within = f"about {s['error_estimate']:.1e} from the exact minimiser."
    doubt = [f"The fit is in doubt: {'; '.join(s['doubts'])}."] if s["doubts"] else []
    if s["converged"] is False:
        lines = [" ".join([f"NOT solved to the tolerance: {within}", *doubt])]
    else:
        lines = [*doubt, f"Solved: {within}"]
    lines += [
        f"  lambda        {s['lambda']:.3g} ({s['lambda_rule']})",
        f"  misfit        {s['misfit_rms']:.4g} rms over {s['sensors']:,} readings",
        f"  total source  {s['source_integral']:.6g}",
        f"  cost          {s['solves']:,} solves ({s['route']}), {s['timings']['solve']:.2f} s",
    ]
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
    doubtful = sum(bool(s["doubts"]) for s in summaries)
    if not doubtful:
        return [solved + missed]
    doubts = Counter(doubt for s in summaries for doubt in s["doubts"])
    why = "; ".join(
        doubt + f" (in {number})" * (number < doubtful) for doubt, number in doubts.most_common()
    )
    return [f"The fit is in doubt in {doubtful} of {count} data sets: {why}.{missed}", solved]
