"""What every method gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fxpod.arrays import Floats
from fxpod.reduction.space import Space


@dataclass(frozen=True)
class Minimiser:
    """The source that minimises the functional at one λ, as far as this rank holds it.

    Attributes:
        route: How it was found, as ``summary.json`` names it.
        reason: Why that way, as a clause.
        source: Gives f, without the equation's balance. Many data sets on one basis cost little
            until this is called.
        image: F f.
        error: The estimated relative L² distance to the exact minimiser.
        state: A⁻¹ C f, where the method met it on the way.
        spectrum: The singular values of the POD modes in which it was solved, if there were any.
        modes: The number of those modes.
        effective_dofs: The trace of the influence matrix, if it is known.
        reduced: A space that will not change, and the coefficients of f in it, if there is one.
    """

    route: str
    reason: str
    source: Callable[[], Floats]
    image: Floats
    error: float
    state: Floats | None = None
    spectrum: Floats = field(default_factory=lambda: np.zeros(0))
    modes: int = 0
    effective_dofs: float | None = None
    reduced: tuple[Space, Floats] | None = None
