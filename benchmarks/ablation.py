"""What each shortcut of `fxpod.tuning` is worth: a run without it, over the run with it."""

import gc
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from math import inf
from time import process_time
from typing import Any
from unittest.mock import patch

import fxpod
from benchmarks import user_models
from benchmarks.cases import Case
from fxpod import tuning

NEVER, ALWAYS = dict.fromkeys((1, 2, 3), 0), dict.fromkeys((1, 2, 3), inf)
NO_SENSORS = {demand: dict.fromkeys(row, 0) for demand, row in tuning.FEW_SENSORS.items()}
WITHOUT: dict[str, tuple[Any, str]] = {
    "FEW_SENSORS": (NO_SENSORS, "30 sensors"),
    "NATIVE_CHOLESKY": (NEVER, "a small square"),
    "COUPLED_FACTOR": (NEVER, "300 sensors"),
    "COUPLED_FACTOR_ONCE": (ALWAYS, "clusters"),
    "COUPLED_RTOL_ONCE": (tuning.COUPLED_RTOL, "clusters"),
    "HEAT_ACROSS_GAPS": (ALWAYS, "clusters"),
    "SPARSE_SENSORS": (inf, "300 sensors"),
    "POLE_REUSE": ({True: 1, False: 1}, "300 sensors"),
    "KERNEL_STEP_REUSE": (1, "a dense kernel"),
    "EVEN_DENSITY": ((1, 1), "the cube"),
    "LUMPED_MASS": (0, "the square"),
    "SMOOTHER_ALONE": (1e9, "the square"),
    "SLOW_SMOOTHER": (10**6, "3,000 sensors"),
    "STIFFEST_SENSOR": (inf, "boreholes"),
    "EARLY_SET_RTOL": (tuning.NEWTON_RTOL, "f ≥ 0"),
}
"""For each, the value that turns it off and the case that it is there for."""


def _runs(share: float) -> dict[str, Callable[[], tuple[Any, ...]]]:
    """Each case's model, sensors, readings and options."""
    flat, solid = round(500 * share**0.5), round(47 * share ** (1 / 3))

    def box(case: Case, **options: Any) -> tuple[Any, ...]:
        model = case.model()
        return model, case.points(), case.readings(model), {"lam": case.lam} | options

    def users(words: str) -> tuple[Any, ...]:
        (case,) = (case for name, case in user_models.cases(share).items() if words in name)
        model, points, source = case.build()
        return model, points, user_models.readings(model, points, source), {}

    def dense() -> tuple[Any, ...]:
        case, kernel = Case(50), "(1 + x*sx) * exp(-r**2 / 0.05**2)"
        model = fxpod.Fredholm(case.model().V.mesh, kernel, evaluate="nodes")
        return model, case.points(), case.readings(model), {}

    return {
        "the square": lambda: box(Case(flat)),
        "the cube": lambda: box(Case(solid, 3)),
        "f ≥ 0": lambda: box(Case(flat // 2), bounds=(0, None)),
        "a small square": lambda: box(Case(50), lam="auto"),
        "30 sensors": lambda: box(Case(flat, sensors="random 30"), lam="auto"),
        "clusters": lambda: box(Case(flat, sensors="clusters 3000")),
        "a dense kernel": dense,
        "300 sensors": lambda: users("300 scattered"),
        "boreholes": lambda: users("boreholes"),
        "3,000 sensors": lambda: users("2D, 3,000"),
    }


def table(full: bool, *names: str) -> str:
    """The ratios in Markdown, each from the better of two runs."""
    runs, rows = _runs(1.0 if full else 0.1), []
    built = cache(lambda case: runs[case]())

    def seconds(case: str, change: Any) -> float:
        model, points, readings, options = built(case)
        if isinstance(model, fxpod.Elliptic):
            model.equation._solver = None
        inversion = fxpod.Inversion(model, points)
        gc.collect()
        with change:
            start = process_time()
            try:
                converged = inversion.solve(readings, **options).converged
            except fxpod.SolverError:
                converged = False
            return process_time() - start if converged else inf

    for name in names or WITHOUT:
        value, case = WITHOUT[name]
        pairs = [
            (seconds(case, nullcontext()), seconds(case, patch.object(tuning, name, value)))
            for _ in range(2)
        ]
        best, without = map(min, zip(*pairs, strict=True))
        ratio = "fails" if without == inf else f"{without / best:.2f}"
        rows.append(f"| `{name}` | {case} | {best:.2f} | {ratio} |")
    head = "| Without | Case | Seconds with it | Ratio |", "| --- | --- | ---: | ---: |"
    return "\n".join([*head, *rows])
