"""The parts of a result that need the full-size source."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from fxpod.arrays import Floats
from fxpod.inversion.minimiser import Minimiser
from fxpod.inversion.solution import Spread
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
    minimiser: Minimiser,
    integrals: Mapping[str, Floats],
    spread: Spread | None,
    noise: float,
) -> Fields:
    """Form the source, its state and its totals. Collective.

    Args:
        problem: The problem.
        options: The options that it was solved with.
        readings: The readings.
        minimiser: The answer.
        integrals: The weights that integrate a source over each region.
        spread: The response to unit noise, if the uncertainty was asked for.
        noise: The standard deviation of a reading of unit weight.
    """
    sources, balance = problem.sources, problem.equation.balance
    source = minimiser.source() + balance
    if options.bounds is not None:  # Adding the balance back may round across a bound.
        source = np.clip(source, *options.bounds) * sources.inside
    state = problem.state(source - balance, readings, minimiser.state)
    arrays = {"source": source} | ({} if state is None else {"state": state})
    values = total(problem.comm, [weights @ source for weights in integrals.values()]).tolist()
    totals = [Total(value) for value in values]
    if spread:
        unit = noise / np.sqrt(problem.count)  # The noise in each entry of y.
        arrays |= {"std": unit * spread.std, "resolution": spread.resolution}
        totals = [
            Total(value, std, (value - 1.96 * std, value + 1.96 * std))
            for value, std in zip(values, (unit * spread.totals).tolist(), strict=True)
        ]
    return Fields(
        {name: sources.function(array, name) for name, array in arrays.items()},
        MappingProxyType(dict(zip(integrals, totals, strict=True))),
        tuple(problem.levels(state)),
    )
