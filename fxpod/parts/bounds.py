"""Bounds on the source, which hold at its nodes."""

from typing import TYPE_CHECKING

import numpy as np

from fxpod.arrays import Bools, Floats
from fxpod.errors import InputError
from fxpod.parallel import anywhere, total
from fxpod.parts.equation import Equation

if TYPE_CHECKING:
    from fxpod.parts.constraints import Constraint


class Bounds:
    """lower ≤ balance + f ≤ upper wherever there may be a source. Collective.

    Args:
        equation: Gives the sources, and the part of them that balances floating pieces.
        lower: The least value of the whole source, or −inf.
        upper: The greatest, or inf.

    Attributes:
        lower: The least value of f at each dof.
        upper: The greatest.
    """

    def __init__(self, equation: Equation, lower: float, upper: float) -> None:
        self.sources, constraints = equation.sources, equation.constraints
        sums = total(equation.comm, [constraints @ equation.balance, constraints.sum(axis=1)])
        for mean in sums[0] / sums[1]:
            slack = 1e-12 * abs(mean)
            if not lower + slack < mean < upper - slack:
                raise InputError(
                    "with nothing to fix the level of u, the source must balance the flux, "
                    f"so its mean is {mean + 0:.6g}, which leaves no room within [{lower:g}, "
                    f"{upper:g}]. Widen the bounds, or give the boundary an outflow.",
                    "solve.bounds",
                )
        self.lower, self.upper = lower - equation.balance, upper - equation.balance

    def clip(self, f: Floats, margin: float = 0.0) -> Floats:
        """The nearest source that is within the bounds, by this margin where they leave room."""
        room = np.minimum(margin, (self.upper - self.lower) / 4)
        return np.clip(f, self.lower + room, self.upper - room) * self.sources.inside

    def strictly_hold(self, f: Floats) -> Bools:
        """The dofs that may hold a source, and at which f touches neither bound."""
        return self.sources.inside & (f > self.lower) & (f < self.upper)

    def cones(self, f: Floats, gap: float) -> "list[Constraint]":
        """The finite bounds as cone constraints, for an f strictly within them and this gap."""
        from fxpod.parts.constraints import Limit

        return [
            Limit(self.sources, f, limit, sign, gap)
            for limit, sign in ((self.lower, 1), (self.upper, -1))
            if anywhere(self.sources.comm, np.isfinite(limit))
        ]
