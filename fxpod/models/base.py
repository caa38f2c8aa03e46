"""A model: a space of sources and an equation, before any sensor reads it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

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
        kind: What is sought: a "field", a few "points", or one value in each of some "regions".
        count: The number of points, or None if the data decide.
        has_fixed_sensors: Whether it knows only its own sensors, as a matrix with a row for each.
    """

    V: dolfinx.fem.FunctionSpace
    sources: SourceSpace
    kind: str = "field"
    count: int | None = None
    has_fixed_sensors = False
    _beyond_paper: tuple[str, ...] = ()

    def _seek(self, kind: str, count: int | None, **extras: object) -> None:
        """Check and keep what is sought, and which arguments the paper's method lacks."""
        if not isinstance(kind, str) or kind not in ("field", "points", "regions"):
            raise InputError(
                f'`kind` is {kind!r}: use "field", "points" or "regions".', "source.kind"
            )
        if count is not None and kind != "points":
            raise InputError(
                f'`count` is the number of point sources, but `kind` is "{kind}". Set that to '
                '"points", or leave the count out.',
                "source.count",
            )
        if count is not None and (
            isinstance(count, bool) or not isinstance(count, Integral) or count < 1
        ):
            raise InputError(
                f"`count` is {count!r}, but must be a whole number from 1. Leave it out to let "
                "the data decide.",
                "source.count",
            )
        self.kind, self.count = kind, None if count is None else int(count)
        used = [f"`{name}`" for name, value in extras.items() if value is not None]
        self._beyond_paper = (*used, *[f'`kind` = "{kind}"'] * (kind != "field"))

    def check_published(self) -> None:
        """Refuse the paper's method for a model that has more than the paper's."""
        if self._beyond_paper:
            raise InputError(
                '"published" is the paper\'s method, which has no '
                f'{" and no ".join(self._beyond_paper)}. Use `method` = "adaptive".',
                "solve.method",
            )

    @abstractmethod
    def parts(self, sensors: Floats | Observation) -> tuple[Equation, Observation]:
        """The equation and the observation, for sensors at points or of a program's own kind."""

    def observe(self, sensors: Floats | Observation, noise: Floats | Noise) -> Problem:
        """Compose the problem, for this noise or for readings with these weights of mean one."""
        if isinstance(sensors, Observation):
            sensors.check_space(self.V)
        equation, observation = self.parts(sensors)
        noise = noise if isinstance(noise, Noise) else Noise(noise)
        if equation.is_complex and len(noise.weights) < len(observation.positions):
            noise = replace(noise, weights=np.tile(noise.weights, 2))  # Alike in both parts.
        return Problem(equation, observation, noise)

    def published(self, problem: Problem) -> Published:
        """The operations of the paper's method, for a problem that this model composed."""
        raise InputError('this model has no published method. Use "adaptive".', "solve.method")
