"""The parts of a result that need the full-size source."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from fxpod.arrays import Floats
from fxpod.inversion.solution import Solution
from fxpod.options import Options
from fxpod.parallel import total
from fxpod.parts import Problem
from fxpod.stack import dolfinx


@dataclass(frozen=True)
class Total:
    """The integral of the source over a region.

    Attributes:
        value: The integral.
        std: The spread that the noise causes, if the uncertainty was asked for.
        interval: The 95% interval for the noise. It leaves out the bias of the smoothing.
    """

    value: float
    std: float | None = None
    interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class Fields:
    """The functions of a result by name, its totals by region, and its fitted levels."""

    functions: Mapping[str, dolfinx.fem.Function]
    totals: Mapping[str, Total]
    levels: tuple[float, ...]


def form_fields(
    problem: Problem,
    options: Options,
    readings: Floats,
    solution: Solution,
    integrals: Mapping[str, Floats],
    noise: float,
) -> Fields:
    """Form the source, its state and its totals. Collective.

    Args:
        problem: The problem.
        options: The options that it was solved with.
        readings: The readings.
        solution: The answer.
        integrals: The weights that integrate a source over each region.
        noise: The standard deviation of a reading of unit weight.
    """
    sources, balance = problem.sources, problem.equation.balance
    minimiser, spread = solution.minimiser, solution.spread
    source = minimiser.source() + balance
    if options.bounds is not None and solution.points is None:
        # Adding the balance back may round across a bound.
        source = np.clip(source, *options.bounds) * sources.inside
    state = problem.state(source - balance, readings, minimiser.state)
    arrays = {"source": source} | ({} if state is None else {"state": state})
    values = total(problem.comm, [weights @ source for weights in integrals.values()]).tolist()
    totals = {name: Total(value) for name, value in zip(integrals, values, strict=True)}
    if spread:
        unit = 1.0 if spread.is_posterior else noise / np.sqrt(problem.count)
        arrays["std"], stds = unit * spread.std, unit * spread.totals
        if spread.resolution is not None:
            arrays["resolution"] = spread.resolution
        if spread.samples is not None:
            arrays |= {f"sample_{k}": sample for k, sample in enumerate(spread.samples, 1)}
        ends = spread.intervals
        if ends is None:
            ends = np.array(values)[:, None] + np.outer(stds, [-1.96, 1.96])
        for name, std, (low, high) in zip(integrals, stds.tolist(), ends.tolist(), strict=True):
            totals[name] = Total(totals[name].value, std, (low, high))
    for name, (value, std, low, high) in (solution.totals or {}).items():
        totals[name] = Total(value, std, None if low is None or high is None else (low, high))
    arrays |= solution.fields
    return Fields(
        {name: sources.function(array, name) for name, array in arrays.items()},
        MappingProxyType(totals),
        tuple(problem.levels(state)),
    )
