"""What every way of estimating a source gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from fxpod.arrays import Floats
from fxpod.findings import Finding
from fxpod.inversion.fit import DataSet
from fxpod.inversion.minimiser import Minimiser
from fxpod.inversion.search import Choice
from fxpod.options import Options


@dataclass(frozen=True)
class Spread:
    """The answer's response to noise of unit standard deviation in each entry of y.

    Attributes:
        std: The standard deviation at each dof.
        totals: That of each integral that was asked for.
        effective_dofs: The trace of the influence matrix.
        resolution: The height at which a Gaussian bump of height one comes back, at its centre.
        width: That bump's standard deviation.
    """

    std: Floats
    totals: Floats
    effective_dofs: float
    resolution: Floats
    width: float


@dataclass(frozen=True)
class Solution:
    """The answer for one data set.

    Attributes:
        choice: λ, and why.
        minimiser: The source.
        spread: Its uncertainty, if that was asked for.
        findings: The warnings that only this way of estimating can give.
    """

    choice: Choice
    minimiser: Minimiser
    spread: Spread | None = None
    findings: tuple[Finding, ...] = ()


class Estimator(Protocol):
    """A way from data sets to sources, which keeps what it has set up for one problem."""

    def solve(
        self, data_set: DataSet, options: Options, integrals: Mapping[str, Floats]
    ) -> Solution:
        """Estimate the source. Collective.

        Args:
            data_set: The data.
            options: The options.
            integrals: The weights that integrate a source over each region, with "all" first.
        """
