"""The outcomes as Markdown tables, with the paper's figures beside ours."""

from collections.abc import Iterator

from measure import Outcome

type Row = dict[str, str]


def _short(value: float) -> str:
    return f"{value:.2e}".replace("e-0", "e-")


def _accuracy(outcome: Outcome) -> Row:
    epsilon = outcome.example.epsilon
    return {
        "Modes": str(outcome.example.modes),
        "Paper's ε": _short(epsilon) if epsilon else "",
        "POD minimiser": _short(outcome.error()),
        "Within ε": ("yes" if outcome.error() <= epsilon else "**no**") if epsilon else "",
        "Against the shape": _short(outcome.on_shape),
        "Separate spaces": _short(outcome.error("separate")),
        "Full minimiser": _short(outcome.full),
        "Distance from it": f"{outcome.distance:.1%}",
    }


def _published(outcome: Outcome, theirs: tuple[float, float]) -> Row:
    full, reduced = outcome.timed["descent"], outcome.timed["published"]
    return {
        "Paper: full, s": f"{theirs[0]:.1f}",
        "Paper: POD, s": f"{theirs[1]:.1f}",
        "Paper's speed-up": f"{theirs[0] / theirs[1]:.1f}",
        "Descent, s": f"{full.seconds:.3f}",
        "`published`, s": f"{reduced.seconds:.3f}",
        "Our speed-up": f"{full.seconds / reduced.seconds:.2f}",
        "Descent's iterations": f"{full.iterations:,}",
        "Descent's error": _short(full.error),
        "`published`'s error": _short(reduced.error),
    }


def _adaptive(outcome: Outcome) -> Row:
    cg, adaptive = outcome.timed["cg"], outcome.timed["adaptive"]
    return {
        "CG, s": f"{cg.seconds:.3f}",
        "`adaptive`, s": f"{adaptive.seconds:.3f}",
        "Speed-up": f"{cg.seconds / adaptive.seconds:.2f}",
        "CG's iterations": str(cg.iterations),
        "CG's distance": _short(cg.distance),
        "`adaptive`'s distance": _short(adaptive.distance),
    }


def _table(heading: str, rows: dict[str, Row]) -> Iterator[str]:
    if rows:
        columns = ["Example", *next(iter(rows.values()))]
        lines = [columns, ["---"] + ["---:"] * (len(columns) - 1)]
        lines += [[title, *row.values()] for title, row in rows.items()]
        yield f"### {heading}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines)


def markdown(outcomes: list[Outcome]) -> str:
    titled = {outcome.example.title: outcome for outcome in outcomes}
    raced = {t: _published(o, o.example.seconds) for t, o in titled.items() if o.example.seconds}
    tables = [
        *_table("Squared errors", {t: _accuracy(o) for t, o in titled.items()}),
        *_table("`published` against gradient descent", raced),
        *_table("`adaptive` against CG", {t: _adaptive(o) for t, o in titled.items() if o.timed}),
    ]
    return "\n\n".join(tables)
