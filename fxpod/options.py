"""The options of a solve."""

from math import inf
from typing import Annotated, Literal

from pydantic import Field

from fxpod.errors import InputError
from fxpod.kinds import Bound, Count, Flag, Folds, Fraction, Positive, Section, Steps

type Route = Literal[
    "auto", "sensors", "factored", "pseudo-time", "coupled", "active-set", "central-path"
]


class Options(Section):
    """The keys of a case's [solve], which are also the keyword arguments of a solve."""

    method: Literal["adaptive", "published", "full"] = "adaptive"
    lam: Positive | Literal["auto", "gcv", "discrepancy", "self-consistent", "lcurve"] = Field(
        "auto", alias="lambda"
    )
    tolerance: Fraction = 1e-3
    penalty: Literal["l2", "h1", "tv", "matern", "auto"] = "l2"
    length: Positive | None = None
    smoothness: Positive | None = None
    bounds: Annotated[tuple[Bound, Bound], "[lower, upper], such as [0, inf]"] | None = None
    uncertainty: Flag = False
    modes: Count = 9
    steps: Steps = 500
    end_time: Positive = 1.0
    spaces: Literal["shared", "separate"] = "shared"
    optimiser: Literal["direct", "cg", "descent"] = "direct"
    stop_change: Positive = 1e-5
    stop_error: Positive | None = None
    route: Route = "auto"
    series: Literal["each", "pod"] = "each"
    folds: Folds | None = None

    @property
    def learns_prior(self) -> bool:
        """Whether the penalty is a prior that is fitted to the data."""
        return self.penalty in ("matern", "auto")

    @property
    def is_bounded(self) -> bool:
        return self.bounds is not None and self.bounds != (-inf, inf)

    def check_bounds(self) -> None:
        """Refuse bounds that leave no room."""
        if self.bounds is not None and not self.bounds[0] < self.bounds[1]:
            raise InputError(
                f"the bounds leave no room: the lower bound {self.bounds[0]:g} is not below the "
                f"upper bound {self.bounds[1]:g}. Give the lower one first, with -inf or inf for "
                "an open end.",
                "solve.bounds",
            )
