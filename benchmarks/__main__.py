"""Run the races one after another, and print their tables as Markdown."""

import os
import pickle
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

from benchmarks import defaults, tables, user_models
from benchmarks.cases import Case
from benchmarks.rivals import RIVALS, Figures

BIN = Path(sys.executable).parent
# One thread each, so that a ratio compares methods and not how well a library uses the cores.
ENVIRONMENT = {"PATH": os.environ["PATH"], "HOME": str(Path.home()), "OPENBLAS_NUM_THREADS": "1"}


def call(function: str, *arguments: Any, ranks: int = 1) -> Any:
    """Call a function of `worker`, or one named as module.function, in a new process."""
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job")
        job.write_bytes(pickle.dumps((function, arguments)))
        launcher = [BIN / "mpirun", "-n", str(ranks)] * (ranks > 1)
        command = [*launcher, sys.executable, "-m", "benchmarks.worker", job]
        subprocess.run(command, check=True, env=ENVIRONMENT)
        return pickle.loads(job.with_suffix(".out").read_bytes())


def report(title: str, rows: dict[str, Figures]) -> None:
    """Print a table whose times are set beside that of its first row."""
    first = next(iter(rows.values()))["seconds"]
    print(f"\n**{title}**\n\n| | Seconds | Ratio | Solves | Error | Peak GB | With |")
    print("| --- |" + " ---: |" * 5 + " --- |")
    for name, row in rows.items():
        forms = {"seconds": ".3g", "ratio": ".3g", "solves": ",", "error": ".0e", "GB": ".2f"}
        row = row | {"ratio": row["seconds"] / first}
        cells = ["" if row.get(key) is None else format(row[key], f) for key, f in forms.items()]
        print(f"| {name} | {' | '.join(cells)} | {row.get('note', '')} |", flush=True)


def describe(case: Case) -> str:
    sensors = "a reading at each node" if case.sensors == "nodes" else f"sensors: {case.sensors}"
    model = f"Gaussian kernel of width {case.width:g}" if case.width else "elliptic"
    unknowns = (case.cells + 1) ** case.dimension
    return f"{case.dimension}D, {model}, {unknowns:,} unknowns, {sensors}, λ = {case.lam:.2g}"


def race(case: Case, *names: str, rule: str | None = None) -> None:
    known = call("prepare", case, rule)
    tuned = any(RIVALS[name][1] for name in names if name in RIVALS)
    solvers = call("tune", case, known) if tuned else {0: ""}
    rows = {
        name: call("rival", case, known, name, solvers[RIVALS[name][1]])
        if name in RIVALS
        else call("ours", case, known, name)
        for name in names
    }
    chosen = f" when given, and {known['lam']:.2g} when chosen" if rule else ""
    report(describe(case) + chosen, rows)


def growth(small: Case, large: Case) -> None:
    rows = {
        f"{(case.cells + 1) ** case.dimension:,} unknowns": call(
            "ours", case, call("prepare", case, None), "fxpod"
        )
        for case in (small, large)
    }
    last = list(rows.values())[-1]
    rows["locating the larger one's sensors"] = {"seconds": last["locating"]}
    report(f"Ten times the unknowns in {small.dimension}D, a reading at each node", rows)


def ranks(case: Case) -> None:
    known = call("prepare", case, None)
    rows = {
        name: call("ours", case, known, "fxpod", ranks=n)
        for n, name in [(2, "2 ranks"), (1, "1 rank")]
    }
    report(describe(case), rows)
    counts = call("messages", case, known, ranks=2)
    line = "Each of 2 ranks: {reductions:,} reductions, and {messages:,} messages of {MB:.0f} MB."
    print(f"\n{line.format(**counts)}")


def data_sets(case: Case, count: int) -> None:
    known = call("prepare", case, None)
    rows = {
        "1 data set": call("many", case, known, 1, False),
        f"{count:,} data sets": call("many", case, known, count, False),
        "the same, forming each source and state": call("many", case, known, count, True),
    }
    report(describe(case).rpartition(",")[0] + ", automatic λ", rows)


def default_runs(share: float) -> None:
    names = user_models.cases(share)
    print(defaults.table({name: call("defaults.default_runs", name, share) for name in names}))


def cost_of_priors(share: float) -> None:
    print('\n**The default run, then the same with `penalty = "auto"`**\n')
    print("| Case | Seconds | Ratio | Peak GB | Error in f |\n| --- |" + " ---: |" * 4)
    for name in user_models.cases(share):
        a, b = (call("defaults.run_with", name, share, penalty) for penalty in ("l2", "auto"))
        print(
            f"| {name} | {a['seconds']:.1f}, {b['seconds']:.1f} | {b['seconds'] / a['seconds']:.1f}"
            f" | {a['GB']:.2f}, {b['GB']:.2f} | {a['error']:.1%}, {b['error']:.1%} |",
            flush=True,
        )


def default_growth(share: float) -> None:
    for dimension, least, sensors in ((2, 100_000, "scattered 50000"), (3, 25_000, "face 100")):
        sizes = round(share * least), round(10 * share * least)
        cases = {
            f"{n:,} unknowns": user_models.Jittered(dimension, n, sensors, False) for n in sizes
        }
        rows = {name: call("defaults.automatic_run", case) for name, case in cases.items()}
        report(f"Ten times the unknowns in {dimension}D, automatic λ, sensors: {sensors}", rows)


def default_ranks(unknowns: int) -> None:
    case = user_models.Jittered(3, unknowns, "face 100", False)
    rows = {f"{n} rank(s)": call("defaults.automatic_run", case, ranks=n) for n in (2, 1)}
    report(f"3D, {unknowns:,} unknowns, pixels on a face, automatic λ", rows)


def start_up() -> None:
    def seconds(*command: Any) -> Figures:
        def once() -> float:
            start = perf_counter()
            subprocess.run(command, check=True, env=ENVIRONMENT, capture_output=True)
            return perf_counter() - start

        return {"seconds": statistics.median([once() for _ in range(10)][1:])}

    with tempfile.TemporaryDirectory() as folder:
        case, table = Path("demos/paper/gaussians.toml"), Path(folder, "readings.csv")
        simulate = [BIN / "fxpod", "simulate", case, "-o", table, "--quiet"]
        subprocess.run(simulate, check=True, env=ENVIRONMENT)
        solve = [
            BIN / "fxpod",
            "solve",
            case,
            "--set",
            f"data.file={table}",
            "--no-plots",
            "-o",
            Path(folder, "results"),
        ]
        rows = {
            "importing MPI and DOLFINx": seconds(
                sys.executable, "-c", "from mpi4py import MPI; import dolfinx"
            ),
            "fxpod solve, published": seconds(*solve),
            "fxpod solve, adaptive": seconds(*solve, "--set", "solve.method=adaptive"),
        }
    report("The paper's first example as a whole command, with no pictures", rows)


def reading(rows: int) -> None:
    times = tables.measure(rows, repeats=5)
    report(
        f"A table of {rows:,} rows",
        {name: {"seconds": times[name]} for name in ("numpy.loadtxt", "fxpod")},
    )


def races(full: bool) -> dict[str, Callable[[], None]]:
    square, cube = (Case(499), Case(46, 3)) if full else (Case(150), Case(18, 3))
    pixels = 1023 if full else 191
    blur = Case(pixels, width=4 / pixels, lam=1e-4 * (16 * 3.1416 / pixels**2) ** 2)
    paper = Case(49, sensors="grid 600" if full else "grid 100", lam=6e-11, width=0.05)
    first = Case(50, sensors="grid 300")
    return {
        "defaults": lambda: default_runs(1.0 if full else 0.1),
        "defaults-growth": lambda: default_growth(1.0 if full else 0.1),
        "defaults-ranks": lambda: default_ranks(200_000 if full else 20_000),
        "2d": lambda: race(square, "fxpod", "forward solve", "CG", "LSQR", "MUMPS", "fxpod, f ≥ 0"),
        "3d": lambda: race(cube, "fxpod", "forward solve", "CG", "MUMPS"),
        "scattered": lambda: race(replace(square, sensors="random 3000"), "fxpod", "CG"),
        "clustered": lambda: race(replace(square, sensors="clusters 3000"), "fxpod", "CG"),
        "few": lambda: race(replace(square, sensors="random 30"), "fxpod", "CG"),
        "auto": lambda: race(
            square, "fxpod", "fxpod, automatic λ", "hybrid Golub–Kahan", rule="auto"
        ),
        "fredholm": lambda: race(paper, "fxpod", "LSQR by FFT"),
        "blur": lambda: race(blur, "fxpod", "LSQR by FFT"),
        "ranks": lambda: ranks(Case(79 if full else 30, 3)),
        "growth-2d": lambda: growth(*[Case(n) for n in ((315, 999) if full else (99, 315))]),
        "growth-3d": lambda: growth(*[Case(n, 3) for n in ((45, 99) if full else (17, 38))]),
        "sets": lambda: data_sets(replace(square, sensors="random 100"), 1000 if full else 100),
        "pod": lambda: report(
            "The POD of the paper's 1,001 snapshots",
            call("pods", first, call("prepare", first, None)),
        ),
        "solves": lambda: print(
            call("quality.solve_counts", (50, 100, 200, 350, 500) if full else (50, 100))
        ),
        "lambda": lambda: print(call("lambdas.table", full)),
        "wrong-models": lambda: print(call("lambdas.table_of_wrong_models")),
        **{
            name: lambda name=name: print(call(f"{name}.table", full))
            for name in ("series", "frames", "priors", "finite", "flow", "ablation")
        },
        "priors-cost": lambda: cost_of_priors(1.0 if full else 0.1),
        "start-up": start_up,
        "table": lambda: reading(1_000_000 if full else 100_000),
    }


if __name__ == "__main__":
    size, *wanted = sys.argv[1:] or ["quick"]
    available = races(size == "full")
    if size not in ("quick", "full") or set(wanted) - set(available):
        sys.exit(f"usage: python -m benchmarks quick|full [{' '.join(available)}]")
    for name in wanted or available:
        available[name]()
