"""What every way of estimating a source gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from fxpod.arrays import Floats
from fxpod.findings import Finding
from fxpod.inversion.fit import DataSet
from fxpod.inversion.minimiser import Minimiser
from fxpod.inversion.search import Choice
from fxpod.options import Options


@dataclass(frozen=True)
class Spread:
    """The uncertainty of an answer: its response to noise, or the width of a posterior.

    Attributes:
        std: The standard deviation at each dof.
        totals: That of each integral that was asked for.
        effective_dofs: The trace of the influence matrix.
        resolution: The height at which a Gaussian bump of height one comes back, at its centre.
        width: That bump's standard deviation.
        is_posterior: Whether the standard deviations are a posterior's, in the source's own unit.
            Otherwise they are the response to noise of unit size in each entry of y.
        intervals: The low and the high end of each integral's 95% interval, in a row and in the
            source's own unit. By default they are 1.96 standard deviations from the value.
        samples: Draws from the posterior, one whole source in each row.
        of_functionals: Takes this rank's entries of linear functionals of the source, one in each
            row, to their standard deviations, in the unit of `totals`. Collective.
    """

    std: Floats
    totals: Floats
    effective_dofs: float
    resolution: Floats | None = None
    width: float | None = None
    is_posterior: bool = False
    intervals: Floats | None = None
    samples: Floats | None = None
    of_functionals: Callable[[Floats], Floats] | None = None


@dataclass(frozen=True)
class Solution:
    """The answer for one data set.

    Attributes:
        choice: λ, and why.
        minimiser: The source.
        spread: Its uncertainty, if that was asked for.
        findings: The warnings that only this way of estimating can give.
        prior: What was learned of the source's kind, as JSON can hold it. It has at least a "name"
            and a "reason" in plain words.
        points: For point sources, their coordinates, rates and errors, as columns by name.
        totals: The value, standard deviation, low end and high end for each region, where they
            are not the integrals of the source. The last three may be None.
        fields: Further values at this rank's dofs, by name.
        unasked_spread: A posterior that was found only for the errors of the free terms.
    """

    choice: Choice
    minimiser: Minimiser
    spread: Spread | None = None
    findings: tuple[Finding, ...] = ()
    prior: Mapping[str, Any] | None = None
    points: Mapping[str, Floats] | None = None
    totals: Mapping[str, tuple[float, float | None, float | None, float | None]] | None = None
    fields: Mapping[str, Floats] = field(default_factory=dict)
    unasked_spread: Spread | None = None

    @property
    def effective_dofs(self) -> float | None:
        """The trace of the influence matrix, if it is known."""
        dofs = self.minimiser.effective_dofs
        return self.spread.effective_dofs if self.spread and dofs is None else dofs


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
