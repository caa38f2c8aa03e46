"""The minimiser as a function of λ, as the rules for λ see it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fxpod.arrays import Floats
from fxpod.inversion.minimiser import Minimiser


@dataclass(frozen=True)
class Curve:
    """How the minimiser depends on λ, at rising values of it.

    Attributes:
        lam: The values.
        misfit: ‖F f − y‖: the weighted root mean square of the residuals.
        norm: The root of the penalty.
        effective_dofs: The trace of the influence matrix, or zeros where no rule asked for it.
    """

    lam: Floats
    misfit: Floats
    norm: Floats
    effective_dofs: Floats


class Path(Protocol):
    """The minimiser for one data set, explored one λ at a time. Its methods are collective.

    Attributes:
        per_decade: λ is rounded to this many values a decade, or not at all if it is zero, as
            where the whole curve is known without a visit.
        reach: How far in log λ the curve is accurate from a visit.
    """

    per_decade: int
    reach: float

    @property
    def norm_squared(self) -> float:
        """‖F‖² in the penalty's norm, as far as it is known. It places the range of λ."""

    def visit(self, lam: float, trace: bool) -> None:
        """Make the curve accurate at this λ, with the effective degrees of freedom if asked."""

    def curve(self, low: float, high: float, margin: float) -> Curve:
        """The part of the curve that the visits have made known.

        Args:
            low: The least λ that is wanted.
            high: The greatest.
            margin: The factor by which it may be extrapolated beyond the visits.
        """

    def minimiser(self, lam: float, trace: bool) -> Minimiser:
        """The minimiser at this λ, with its effective degrees of freedom if asked."""


@dataclass(frozen=True)
class Facts:
    """What a rule may know besides the curve.

    Attributes:
        count: The number of readings.
        places: The number of distinct rows of F among them, other than zero.
        free_terms: The number of those that are spent on terms with no penalty.
        scatter: The part of the squared misfit that no source can change, and that the curve leaves
            out: that between readings with the same row, and that of blind ones.
        dimension: That of the domain.
        norm_squared: A guess at ‖F‖², which has the unit of λ.
        noise: The stated standard deviation of a reading of unit weight.
        noise_ceiling: The most that this can be, judging by the differences between neighbours.
    """

    count: int
    places: int
    free_terms: int
    scatter: float
    dimension: int
    norm_squared: float
    noise: float | None = None
    noise_ceiling: float = np.inf

    def balanced(self, ratio: Floats | float) -> Floats:
        """The λ at which bias and variance balance for a second-order equation, given σ/‖f‖.

        That is λ^(1/2 + d/8) = σ/(√n ‖f‖), in the units that make F like −Δ⁻¹ on the unit cube.
        """
        unit = self.norm_squared * (self.dimension * np.pi**2) ** 2
        power = 8 / (4 + self.dimension)
        return unit * (np.asarray(ratio) / np.sqrt(self.places * unit)) ** power
