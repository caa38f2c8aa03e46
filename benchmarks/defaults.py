"""The default run on models like users' own, in forward solves with their set-up."""

import gc
import resource
from collections.abc import Callable
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np

import fxpod
from benchmarks import user_models
from benchmarks.rivals import ACCURACY, FORWARD, Figures
from fxpod.arrays import Floats
from fxpod.inversion import planner
from fxpod.linalg.solvers import Solver
from fxpod.parts.penalties import L2
from fxpod.stack import MPI


class Bench:
    """One case with its readings. No run inherits a solver from the one before."""

    def __init__(self, case: user_models.Jittered | user_models.Meshed) -> None:
        self.model, self.points, self.source = case.build()
        self.readings = user_models.readings(self.model, self.points, self.source)

    def _timed[T](self, work: Callable[[], T]) -> tuple[float, T]:
        self.model.equation._solver = None
        gc.collect()
        MPI.COMM_WORLD.barrier()
        start = perf_counter()
        outcome = work()
        return perf_counter() - start, outcome

    def solve(self, **options: Any) -> tuple[float, fxpod.Result]:
        inversion = fxpod.Inversion(self.model, self.points)

        def work() -> fxpod.Result:
            result = inversion.solve(self.readings, **options)
            assert result.converged and result.source
            return result

        return self._timed(work)

    def forward(self) -> float:
        """The seconds of one forward solve with its set-up, by the quicker of GAMG and MUMPS."""
        sources, equation = self.model.sources, self.model.equation
        load = sources.load(sources.interpolate(self.source, "source")[None]) * equation.unfixed
        names = ["CG with GAMG"] + ["MUMPS with AMF"] * (sources.dimension == 2)

        def once(name: str) -> float:
            matrix = equation.A.matrix.copy()
            return self._timed(lambda: Solver(matrix, "rival", FORWARD[name], 1e-8)(load))[0]

        return min(median(once(name) for _ in range(3)) for name in names)

    def preconditioned_cg(self, lam: float, route: str, exact: Floats) -> float:
        """The seconds of flexible CG, preconditioned by fxpod's steps and told when to stop."""
        problem = self.model.observe(self.points, np.ones(len(self.points)))
        sources, data = problem.sources, problem.scale * (self.readings - problem.baseline)

        def energy(a: tuple[Floats, Floats], b: tuple[Floats, Floats]) -> float:
            return np.vdot(a[1], b[1]) + lam * np.vdot(a[0], sources.mass(b[0]))

        def work() -> None:
            steps = planner.evolutions(problem, L2(sources), route)[0][0]
            f, misfit, last = np.zeros((1, sources.owned)), data[None], None
            while np.divide(*sources.norms(np.vstack([f - exact, exact]))) > ACCURACY:
                snapshot = steps.burst(misfit, f, lam)
                source, state = steps.pair(snapshot.sources, snapshot.states, ACCURACY)
                new = source, problem.read(state)
                if last is not None:
                    overlap = energy(new, last) / energy(last, last)
                    new = new[0] - overlap * last[0], new[1] - overlap * last[1]
                length = energy((-f, misfit), new) / energy(new, new)
                f, misfit, last = f + length * new[0], misfit - length * new[1], new

        return self._timed(work)[0]


def default_runs(name: str, share: float) -> Figures:
    """The seconds of each kind of run on one of the eight cases."""
    bench = Bench(user_models.cases(share)[name])
    automatic, result = bench.solve()
    lam, figures = result.lam, {"automatic": automatic, "route": result.route}
    figures["given"], result = bench.solve(lam=lam)
    figures["GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9
    exact = bench.solve(lam=lam, tolerance=1e-5)[1].source.x.array
    figures["error"] = result._distance(exact)[1]
    figures["CG"] = bench.preconditioned_cg(lam, result.route, exact)
    figures["bounded"] = bench.solve(lam=lam, bounds=(0, None))[0]
    figures["uncertain"] = bench.solve(uncertainty=True)[0]
    return figures | {"unit": bench.forward(), "unknowns": bench.model.sources.size}


def automatic_run(case: user_models.Jittered) -> Figures:
    """The seconds of the default run alone."""
    seconds, result = Bench(case).solve()
    return {"seconds": seconds, "solves": result.solves, "note": result.route}


def run_with(name: str, share: float, penalty: str) -> Figures:
    """The seconds, the peak memory and the error in f of the default run with a penalty."""
    bench = Bench(user_models.cases(share)[name])
    seconds, result = bench.solve(penalty=penalty)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9
    return {"seconds": seconds, "GB": peak, "error": result.error(bench.source)}


def table(rows: dict[str, Figures]) -> str:
    columns = {
        "Automatic λ": ("automatic", "unit"),
        "λ given": ("given", "unit"),
        "CG with the same steps, λ given": ("CG", "unit"),
        "f ≥ 0 over λ given": ("bounded", "given"),
        "`uncertainty` over automatic λ": ("uncertain", "automatic"),
    }
    ratios = np.array([[row[a] / row[b] for a, b in columns.values()] for row in rows.values()])
    lines = [
        "\n**The default run, in forward solves**\n",
        f"| Case | Unknowns | Route | Forward solve, s | {' | '.join(columns)} | Error | Peak GB |",
        "| --- | ---: | --- |" + " ---: |" * 8,
    ]
    for (name, row), cells in zip(rows.items(), ratios, strict=True):
        lines.append(
            f"| {name} | {row['unknowns']:,} | {row['route']} | {row['unit']:.2f} | "
            f"{' | '.join(f'{cell:.1f}' for cell in cells)} | "
            f"{row['error']:.0e} | {row['GB']:.2f} |"
        )
    for label, cells in (("Median", np.median(ratios, axis=0)), ("Worst", ratios.max(axis=0))):
        lines.append(f"| {label} | | | | {' | '.join(f'{cell:.1f}' for cell in cells)} | | |")
    return "\n".join(lines)
