"""A model: a space of sources and an equation, before any sensor reads it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from fxpod.arrays import Floats, Map
from fxpod.errors import InputError
from fxpod.linalg.algebra import Operator
from fxpod.parts import Equation, Noise, Observation, Problem, SourceSpace
from fxpod.stack import dolfinx


@dataclass(frozen=True)
class Published:
    """The operations of the paper's method, on fields over the whole mesh.

    Attributes:
        sensors: Reads a field at the sensors, whitened as the data are.
        implicit_step: For Δt, the map from u + Δt m to the next state, (I + Δt 𝒜)⁻¹.
        galerkin: For bases of states and of sources, the reduced forward matrix: a row of
            state coefficients for each source mode.
    """

    sensors: Operator
    implicit_step: Callable[[float], Map]
    galerkin: Callable[[Floats, Floats], Floats]


class Model(ABC):
    """Builds the parts of a problem from what a user knows. Its methods are collective.

    Attributes:
        V: The Lagrange space of the source and the state.
        sources: The sources in it.
    """

    V: dolfinx.fem.FunctionSpace
    sources: SourceSpace

    @abstractmethod
    def parts(self, sensors: Floats | Observation) -> tuple[Equation, Observation]:
        """The equation and the observation, for sensors at points or of a program's own kind."""

    def observe(self, sensors: Floats | Observation, noise: Floats | Noise) -> Problem:
        """Compose the problem, for this noise or for readings with these weights of mean one."""
        return Problem(*self.parts(sensors), noise if isinstance(noise, Noise) else Noise(noise))

    def published(self, problem: Problem) -> Published:
        """The operations of the paper's method, for a problem that this model composed."""
        raise InputError('this model has no published method. Use "adaptive".', "solve.method")
