"""One example, solved in every way and measured."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

import numpy as np
from examples import Example
from solvers import Solution, Trial

from fxpod.arrays import Floats
from fxpod.stack import MPI

MOST_MODES = 12
_REPEATS = 3


@dataclass(frozen=True)
class Timed:
    """A solver's best time, its iterations, its ‖f − f*‖² and its distance from the minimiser."""

    seconds: float
    iterations: int
    error: float
    distance: float


@dataclass(frozen=True)
class Outcome:
    """What an example gave. Errors are ‖f − f*‖², and the same on every rank.

    Attributes:
        errors: For "shared" and "separate" spaces, of the reduced minimiser with 1, 2, ... modes.
        on_shape: The error with the paper's modes, against the shape and not its interpolant.
        distance: How far that source is from the full minimiser, relatively.
        full: The error of the full minimiser.
        timed: The solvers by name, where the paper gives times.
        panels: Sources on the grid of nodes, under their titles.
    """

    example: Example
    errors: dict[str, Floats]
    on_shape: float
    distance: float
    full: float
    timed: dict[str, Timed]
    panels: dict[str, Floats]

    def error(self, spaces: str = "shared") -> float:
        """The error with the paper's number of modes."""
        return float(self.errors[spaces][self.example.modes - 1])


def _on_grid(trial: Trial, source: Floats) -> Floats:
    """The values from all ranks, with y along the first axis."""
    comm, side = trial.problem.comm, round(trial.sources.size**0.5)
    i, j = np.rint(np.vstack(comm.allgather(trial.sources.coordinates)) * (side - 1)).astype(int).T
    grid = np.empty((side, side))
    grid[j, i] = np.concatenate(comm.allgather(source))
    return grid


def _best_time(
    solver: Callable[[Trial], Solution], example: Example, readings: Floats
) -> tuple[float, Solution]:
    """Each repeat starts from a new model, so that it inherits no factorisation."""
    comm, times = MPI.COMM_WORLD, list[float]()
    while len(times) < _REPEATS and sum(times) < 1:
        trial = Trial(example, readings)
        comm.Barrier()
        start = perf_counter()
        solution = solver(trial)
        times.append(comm.allreduce(perf_counter() - start, MPI.MAX))
    return min(times), solution


def measure(example: Example) -> Outcome:
    """The untimed runs come first, so that no timed one compiles a form. Collective."""
    readings = example.readings(example.setting.assemble()[1])
    trial = Trial(example, readings)
    minimiser = trial.adaptive(1e-7).source
    reduced = {}
    for spaces in ("shared", "separate"):
        basis = trial.modes(spaces)
        reduced[spaces] = [trial.reduced(basis, modes=n + 1) for n in range(MOST_MODES)]
    ours, panels, timed = reduced["shared"][example.modes - 1], {"Exact": trial.exact}, {}

    if example.seconds is None:
        panels["Full minimiser"] = minimiser
        for n in (1, 4, 8, 12):
            panels[f"POD, {n} mode{'s' * (n > 1)}"] = reduced["shared"][n - 1]
    else:
        solvers: dict[str, Callable[[Trial], Solution]] = {
            "descent": Trial.descent,
            "published": Trial.published,
            "cg": lambda trial: trial.cg(minimiser),
            "adaptive": Trial.adaptive,
        }
        titles = {"descent": "Full order", "published": f"POD, {example.modes} modes"}
        for name, solver in solvers.items():
            seconds, found = _best_time(solver, example, readings)
            accuracy = trial.error(found.source), trial.distance(found.source, minimiser)
            timed[name] = Timed(seconds, found.iterations, *accuracy)
            if name in titles:
                panels[titles[name]] = found.source
    return Outcome(
        example,
        {spaces: np.array([trial.error(f) for f in found]) for spaces, found in reduced.items()},
        trial.error_on_shape(ours),
        trial.distance(ours, minimiser),
        trial.error(minimiser),
        timed,
        {title: _on_grid(trial, source) for title, source in panels.items()},
    )
