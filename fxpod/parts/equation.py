"""The equation A u = load, which takes a source's load to the state that it causes."""

from abc import ABC, abstractmethod

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.linalg.solvers import Tally
from fxpod.parts.sources import SourceSpace


class Equation(ABC):
    """A linear map from loads to states, with its adjoint. Every method is collective.

    Where A has a null space, a state is known only up to it, and a source must balance: its load
    must be orthogonal to the null space of Aᵀ. The sought source is then ``balance + f``, with f
    in the range of `balanced`.

    Args:
        sources: The space of the sources whose loads drive it.
        states: The number of entries of a state on this rank.
        tally: Counts the solves.

    Attributes:
        null_space: States with disjoint supports, one in each row, that A takes to zero.
        balance: The least source that balances the known loads.
        accuracy: The relative error of a solve.
        has_field: Whether a state is a function on the mesh, and not only values at sensors.
        is_differential: Whether A is a sparse matrix of second order. Its solves then cost more
            than storing their results, and theory says how fast F's singular values fall.
        is_complex: Whether each reading is complex, and so has two rows: see `parts.phasors`.
    """

    accuracy = 1e-14
    has_field = True
    is_differential = False
    is_complex = False

    def __init__(self, sources: SourceSpace, states: int, tally: Tally) -> None:
        self.sources, self.comm, self.tally = sources, sources.comm, tally
        self.null_space = np.zeros((0, states))
        self.balance = np.zeros(sources.owned)

    @abstractmethod
    def solve(self, loads: Floats) -> Floats:
        """A⁻¹ on a block of balanced loads, with zero boundary values."""

    @abstractmethod
    def solve_adjoint(self, loads: Floats) -> Floats:
        """A⁻ᵀ on a block of loads that are orthogonal to the null space."""

    @abstractmethod
    def known_state(self) -> Floats:
        """The state that the boundary data, the background and the balance cause."""

    @abstractmethod
    def nothing_seen(self) -> InputError:
        """The error for sensors of which none depends on the source."""

    def expect(self, solves: int) -> None:  # noqa: B027
        """Learn that about this many solves are to come, which may call for another solver."""

    def generic_states(self, rng: np.random.Generator, count: int) -> Floats:
        """Random states that sources can cause. Only equal rows of F read them all alike."""
        return self.solve(self.sources.load(rng.normal(size=(count, self.sources.owned))))

    def largest_response(self) -> float | None:
        """A guess at the largest ‖u‖/‖f‖ in L² that costs no solve, if there is one."""
        return None

    def balanced(self, sources: Floats) -> Floats:
        """The L² projection of sources on those that balance."""
        return sources

    def balanced_adjoint(self, states: Floats) -> Floats:
        """The adjoint states p, shifted in the null space of Aᵀ so that Cᵀp ignores imbalance."""
        return states

    @property
    def constraints(self) -> Floats:
        """The functionals, one in each row, that vanish on the sources that balance."""
        return np.zeros((0, self.sources.owned))
