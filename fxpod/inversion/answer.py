"""What every method gives back, and the noise that probes the degrees of freedom."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fxpod.arrays import Floats
from fxpod.models.protocol import Problem

type Progress = Callable[[str], None]


@dataclass(frozen=True)
class Answer:
    """A minimiser, on this rank.

    Attributes:
        route: How it was found, as ``summary.json`` names it.
        source: Gives f, without the part that the model fixes. Many data sets on one basis
            cost little until this is called.
        image: F f.
        error: The estimated relative L² distance to the exact minimiser.
        state: Its state, where the method met it on the way.
        modes: The size of the reduced space, or zero if there was none.
        spectrum: The singular values of that space's snapshots.
        freedom: The degrees of freedom, if they are known.
    """

    route: str
    source: Callable[[], Floats]
    image: Floats
    error: float
    state: Floats | None = None
    modes: int = 0
    spectrum: Floats = field(default_factory=lambda: np.zeros(0))
    freedom: float | None = None


def signs(problem: Problem, count: int, seed: int) -> Floats:
    """Random ±1 data, tied to the readings' rows so that the ranks do not matter."""
    drawn = np.random.default_rng(seed).integers(2, size=(count, problem.count), dtype=np.int8)
    return problem.without_levels(2.0 * drawn[:, problem.rows] - 1)


def probes(problem: Problem, count: int) -> Floats:
    """Data z for which Σ zᵀHz estimates the trace of H, or is the trace if the sensors are few."""
    if problem.count <= 4 * count:
        return problem.without_levels(np.eye(problem.count)[:, problem.rows])
    return signs(problem, count, seed=0) / np.sqrt(count)


def probe_count(problem: Problem) -> int:
    """More probes where they are cheap. Two already vary less than the data's own noise does."""
    return 8 if problem.sources.size <= 20_000 else 4 if problem.sources.size <= 80_000 else 2
