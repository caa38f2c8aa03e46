"""One contestant on one case, in a process of its own so that its peak memory is its own."""

import cProfile
import gc
import pickle
import resource
import sys
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import fxpod
from benchmarks.cases import Case
from benchmarks.rivals import RIVALS, Figures, Race
from fxpod.stack import MPI, PETSc

COMM = MPI.COMM_WORLD
OPTIONS: dict[str, dict[str, Any]] = {
    "fxpod": {},
    "fxpod, automatic λ": {"lam": "auto"},
    "fxpod, f ≥ 0": {"bounds": (0, None)},
}


def prepare(case: Case, rule: str | None) -> dict[str, Any]:
    """The readings, and the minimiser to a thousandth of the accuracy that is raced for."""
    model, points = case.model(), case.points()
    readings = case.readings(model)
    lam = fxpod.Inversion(model, points).solve(readings).lam if rule == "auto" else case.lam
    exact = fxpod.Inversion(model, points).solve(readings, lam=lam, tolerance=1e-6).source.x.array
    return {"readings": readings, "exact": exact.copy(), "lam": lam}


def _race(case: Case, known: dict[str, Any]) -> Race:
    return Race(replace(case, lam=known["lam"]), known["readings"], known["exact"])


def tune(case: Case, known: dict[str, Any]) -> dict[int, str]:
    """The quickest forward solver for each number of solves that a rival expects."""
    race = _race(case, known)
    return {solves: race.best(solves) for _, solves in RIVALS.values()}


def median(run: Callable[[], Figures]) -> Figures:
    """The median of five runs, of three if they take seconds, or a single long one."""

    def fresh() -> Figures:
        gc.collect()  # What the last run left must not count towards the peak.
        return run()

    runs = [fresh()]
    seconds = COMM.bcast(runs[0]["seconds"])
    runs += [fresh() for _ in range(4 if seconds < 2.5 else 2 if seconds < 16 else 0)]
    peak = COMM.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, MPI.MAX) * 1024e-9
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2] | {"GB": peak}


def rival(case: Case, known: dict[str, Any], name: str, solver: str) -> Figures:
    race = _race(case, known)
    return median(lambda: RIVALS[name][0](race, solver))


def ours(case: Case, known: dict[str, Any], name: str) -> Figures:
    model, points = case.model(), case.points()

    def run() -> Figures:
        if not case.width:
            model.equation._solver = None  # No factor may be left from the last run.
        start = perf_counter()
        inversion = fxpod.Inversion(model, points, lam=case.lam)
        COMM.barrier()
        ready = perf_counter()
        result = inversion.solve(known["readings"], **OPTIONS[name])
        source, seconds = result.source.x.array, perf_counter() - ready
        figures = {"seconds": seconds, "solves": result.solves, "note": result.route}
        figures |= {"locating": ready - start, "error": None}
        assert result.converged
        if COMM.size == 1 and "bounds" not in OPTIONS[name] and result.lam == known["lam"]:
            gap, size = model.sources.norms(np.array([source - known["exact"], known["exact"]]))
            figures["error"] = gap / size
        return figures

    return median(run)


def many(case: Case, known: dict[str, Any], sets: int, fields: bool) -> Figures:
    """Data sets with their own noise and their own automatic λ."""
    model, readings = case.model(), known["readings"]
    noise = np.random.default_rng(2).normal(size=(len(readings), sets))
    values = readings[:, None] + 0.02 * readings.max() * noise

    def run() -> Figures:
        model.equation._solver = None
        inversion, solves = fxpod.Inversion(model, case.points()), 0
        start = perf_counter()
        for result in inversion.solve_many(values):
            solves += result.solves
            if fields:
                _ = result.source
        return {"seconds": perf_counter() - start, "solves": solves, "note": result.route}

    return median(run)


def messages(case: Case, known: dict[str, Any]) -> Figures:
    """What one solve communicates, as PETSc logs it and as fxpod's own calls add to it."""
    inversion = fxpod.Inversion(case.model(), case.points(), lam=case.lam)
    PETSc.Log.begin()
    with PETSc.Log.Event("inversion") as event, cProfile.Profile() as profile:
        inversion.solve(known["readings"])
    names = {getattr(entry.code, "co_name", ""): entry.callcount for entry in profile.getstats()}
    logged = event.getPerfInfo()
    dots = sum(PETSc.Log.Event(name).getPerfInfo()["count"] for name in ("VecTDot", "VecNorm"))
    return {
        "reductions": dots + names["total"] + names["anywhere"],
        "messages": int(logged["numMessages"]),
        "MB": logged["messageLength"] * 1e-6,
    }


def pods(case: Case, known: dict[str, Any]) -> dict[str, Figures]:
    """The POD of the paper's 1,001 snapshots, and how many of its modes match an SVD's."""
    from pymor.algorithms.pod import pod as pymor_pod
    from pymor.core.logger import set_log_levels
    from pymor.operators.numpy import NumpyMatrixOperator
    from scipy.sparse import csc_matrix

    from fxpod.inversion.published import field_of, trajectory
    from fxpod.reduction.pod import pod

    set_log_levels({"pymor": "ERROR"})
    race = _race(case, known)
    paper, M = race.model.published(race.problem), race.M.csr()
    drive = field_of(race.problem, paper.sensors, race.y[0])
    snapshots = np.array(list(trajectory(paper.implicit_step(1 / 500), drive, 1 / 500, 500)))
    exact = np.linalg.svd(snapshots @ np.linalg.cholesky(M.toarray()), compute_uv=False)
    product = NumpyMatrixOperator(csc_matrix(M))
    vectors = product.source.from_numpy(snapshots.T)

    def timed(decompose: Callable[[], Any]) -> Figures:
        start = perf_counter()
        values = decompose()[:20]
        seconds = perf_counter() - start
        true = int(np.cumprod(np.abs(values / exact[: len(values)] - 1) < 1e-2).sum())
        return {"seconds": seconds, "note": f"{true} singular values right to 1%"}

    contestants = {"fxpod": lambda: pod(snapshots, race.M)[0] * np.sqrt(len(snapshots))} | {
        f"pyMOR, {method}": lambda method=method: pymor_pod(
            vectors, product, modes=20, rtol=0, method=method
        )[1]
        for method in ("method_of_snapshots", "qr_svd")
    }
    return {name: median(lambda run=run: timed(run)) for name, run in contestants.items()}


if __name__ == "__main__":
    job = Path(sys.argv[1])
    function, arguments = pickle.loads(job.read_bytes())
    module, _, name = function.rpartition(".")
    scope = vars(import_module(f"benchmarks.{module}")) if module else globals()
    outcome = scope[name](*arguments)
    if COMM.rank == 0:
        job.with_suffix(".out").write_bytes(pickle.dumps(outcome))
