"""What the sensors read of loads that need not be those of a field, such as a point's."""

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.parallel import dots, gram, total
from fxpod.parts import Problem
from fxpod.stack import MPI


class Responses:
    """Π W B A⁻¹, with results that are whole on every rank. Every method is collective.

    On a floating piece a load must balance: ψᵀ load = b, for Aᵀψ = 0. So a *response* is the
    whitened readings of a load, followed by ψᵀ load for each such piece.

    Attributes:
        psi: ψ for each floating piece, in a row, with a largest entry of one.
        demands: b for each.
        freedom: The number of independent readings that the free terms leave.
        stated: The standard deviation of an entry of y, or zero if it was not stated.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.comm = problem, problem.comm
        equation, sources = problem.equation, problem.sources
        self.freedom = problem.repeats.places - len(problem.free_terms)
        self.stated = (problem.noise.level or 0.0) / np.sqrt(problem.count)
        self.psi, self.demands = np.zeros((0, sources.owned)), np.zeros(0)
        if len(equation.null_space):
            psi = equation.null_space - equation.balanced_adjoint(equation.null_space)
            self.psi = psi / total(self.comm, np.abs(psi).max(axis=1, initial=0), MPI.MAX)[:, None]
            self.demands = total(self.comm, self.psi @ sources.load(equation.balance[None])[0])
            sinks = sources.load(sources.representers(self.psi))
            self._sinks = sinks / dots(self.comm, self.psi, sinks)[:, None]

    def states(self, loads: Floats) -> Floats:
        """A⁻¹ on loads, less the multiple of the equation's balance that each one replaces."""
        if len(self.psi):
            loads = loads - gram(self.comm, loads, self.psi) @ self._sinks
        return self.problem.equation.solve(loads)

    def __call__(self, loads: Floats, states: Floats | None = None) -> Floats:
        """The responses to some loads, at a solve for each unless their `states` are given."""
        images = self.problem.read(self.states(loads) if states is None else states)
        return np.hstack([self.problem.gathered(images), gram(self.comm, loads, self.psi)])

    def target(self, data: Floats) -> Floats:
        """The response that would fit this rank's entries of y exactly."""
        return np.r_[self.problem.gathered(data), self.demands]

    def check_balance(self, shares: Floats, what: str) -> None:
        """Refuse a fit that does not balance.

        Args:
            shares: ψᵀ load of each of its unknowns, in a row.
            what: What those unknowns are, and how to give them more room.
        """
        sizes = np.abs(shares).sum(axis=0) + np.abs(self.demands)
        missed = np.abs(shares.sum(axis=0) - self.demands) > tuning.IMBALANCE * sizes.max(initial=0)
        if missed.any():
            raise InputError(
                "with nothing to fix the level of u, the sources must balance the flux, "
                f"which takes a total of {self.demands[missed][0] + 0:.6g}. That cannot be met by "
                f"{what}, or give the boundary an outflow.",
                "source.kind",
            )
