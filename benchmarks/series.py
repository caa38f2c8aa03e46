"""Many frames through one reduced model, beside frame by frame: `python -m benchmarks.series`.

Five heaters on the irregular square of `user_models` have independent powers in each of 500
frames. The readings come from a finer mesh, with 1% of noise.
"""

import sys
import time

import numpy as np

import fxpod
from benchmarks.user_models import Jittered
from fxpod.arrays import Floats

FRAMES, COMPARED, NOISE = 500, 5, 0.01
CENTRES = np.array([[0.25, 0.25], [0.75, 0.3], [0.5, 0.5], [0.3, 0.75], [0.75, 0.75]])


def heaters(x: Floats) -> Floats:
    """Each heater at unit power, in a row, at points that are the rows of x."""
    return np.exp(-((x - CENTRES[:, None]) ** 2).sum(axis=2) / 0.01)


def frames_of(case: Jittered, powers: Floats) -> Floats:
    """The readings, with a column for each row of powers."""
    model, points, _ = case.build()
    problem = model.observe(points, np.ones(len(points)))
    effects = problem.gathered(problem.forward(heaters(model.sources.coordinates)) / problem.scale)
    clean = (powers @ effects).T
    return clean + NOISE * clean.max() * np.random.default_rng(1).normal(size=clean.shape)


def row(unknowns: int, sensors: int, uneven: bool) -> str:
    """The times, each with its model's set-up and all its sources formed, and the mean errors.

    Args:
        unknowns: About the number of nodes.
        sensors: The number of scattered sensors.
        uneven: Whether a is log-normal.
    """
    case, finer = (Jittered(2, n, f"scattered {sensors}", uneven) for n in (unknowns, 2 * unknowns))
    powers = np.random.default_rng(2).random((FRAMES, len(CENTRES)))
    frames = frames_of(finer, powers)

    def run(columns: slice, series: str) -> tuple[float, list[fxpod.Result]]:
        start, kept = time.process_time(), []
        model, points, _ = case.build()
        for result in fxpod.Inversion(model, points).solve_many(frames[:, columns], series=series):
            _ = result.source
            kept += [result] * (len(kept) < COMPARED)
        return time.process_time() - start, kept

    def mean_error(results: list[fxpod.Result]) -> float:
        pairs = zip(results, powers, strict=False)
        return float(np.mean([r.error(lambda x, p=p: p @ heaters(x[:2].T)) for r, p in pairs]))

    singles = [run(slice(k, k + 1), "each") for k in range(COMPARED)]
    one = float(np.median([seconds for seconds, _ in singles]))
    seconds, reduced = run(slice(None), "pod")
    errors = mean_error([results[0] for _, results in singles]), mean_error(reduced)
    return (
        f"| {unknowns:,} | {sensors:,} | {'log-normal' if uneven else 1} | {one:.2f} s "
        f"| {seconds / one:.1f} × | {reduced[-1].modes} | {errors[0]:.1%} | {errors[1]:.1%} |"
    )


def table(full: bool) -> str:
    """The comparison in Markdown, at the full size or at a tenth of it."""
    unknowns = 100_000 if full else 10_000
    return "\n".join(
        [
            f"| Unknowns | Sensors | a | One frame | {FRAMES} frames | Modes "
            "| Error, frame by frame | Error, reduced |",
            "| ---: | ---: | --- | ---: | ---: | ---: | ---: | ---: |",
            *(row(unknowns, *layout) for layout in ((3000, False), (300, True))),
        ]
    )


if __name__ == "__main__":
    print(table("--full" in sys.argv))
