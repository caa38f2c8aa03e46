"""The parts that a problem is composed of.

    F = W B A⁻¹ C,    minimise ‖F f − y‖² + λ penalty(f)

C is the load of a `SourceSpace`, A an `Equation`, B an `Observation` and W the `Noise`. A `Problem`
composes these four, and a `Penalty` is chosen for each solve. CONTRIBUTING.md shows how to add one.
"""

from fxpod.parts.equation import Equation
from fxpod.parts.noise import Noise
from fxpod.parts.observation import Observation
from fxpod.parts.penalties import Penalty, QuadraticPenalty
from fxpod.parts.problem import Problem
from fxpod.parts.sources import SourceSpace

__all__ = [
    "Equation",
    "Noise",
    "Observation",
    "Penalty",
    "Problem",
    "QuadraticPenalty",
    "SourceSpace",
]
