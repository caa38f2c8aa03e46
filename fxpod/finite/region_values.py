"""One even value in each region: linear least squares, with bounds.

Region r has the load ∫ᵣ φ and so the response gᵣ, at one solve. The values minimise ‖Σ vᵣ gᵣ − y‖²
between their bounds. The 95% interval of aᵀv is that of the profile likelihood: its range over the
v within the bounds whose squared misfit exceeds the least by under (tσ)², for Student's t. Where no
bound is near, that is the usual aᵀv ± tσ √(aᵀ(GᵀG)⁻¹a).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import inf

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from fxpod import tuning
from fxpod.arrays import Floats, Ints, Progress
from fxpod.errors import InputError
from fxpod.fem.coefficients import owned_cells
from fxpod.findings import Finding
from fxpod.finite import fitting
from fxpod.finite.fitting import bounded_fit
from fxpod.finite.responses import Responses
from fxpod.inputs import given
from fxpod.inversion.fit import DataSet
from fxpod.inversion.minimiser import Minimiser
from fxpod.inversion.search import Choice
from fxpod.inversion.solution import Solution, Spread
from fxpod.models.base import Model
from fxpod.options import Options
from fxpod.parallel import gram, total
from fxpod.parts import Problem, SourceSpace
from fxpod.stack import dolfinx


@dataclass(frozen=True)
class _Quadratic:
    """The squared misfit ‖R v − z‖², less a constant, between bounds. `spread` is R⁻¹."""

    R: Floats
    spread: Floats
    z: Floats
    lower: float
    upper: float

    @cached_property
    def best(self) -> Floats:
        return bounded_fit(self.R, self.z, self.lower, self.upper)

    def squares(self, v: Floats) -> float:
        return float(np.sum((self.R @ v - self.z) ** 2))

    def end(self, a: Floats, reach: float) -> float:
        """The greatest aᵀv whose squared misfit is within reach² of the least."""
        along = a @ self.spread
        width = float(np.linalg.norm(along))
        v = self.spread @ (self.z + reach * along / width)
        if all(((self.lower < w) & (w < self.upper)).all() for w in (v, self.best)):
            return float(a @ v)

        # With a multiplier μ on aᵀv, the misfit is again a bounded fit, and it grows with μ.
        def pushed(log_mu: float) -> Floats:
            z = self.z + np.exp(log_mu) * reach * along / width
            return bounded_fit(self.R, z, self.lower, self.upper)

        def excess(log_mu: float) -> float:
            return (self.squares(pushed(log_mu)) - self.squares(self.best)) / reach**2 - 1

        corner = a[a != 0] @ np.where(a > 0, self.upper, self.lower)[a != 0]
        for log_mu in np.arange(1.0, -2 * np.log(tuning.RESOLVED), 2):
            if excess(log_mu) > 0:
                return float(a @ pushed(brentq(excess, np.log(tuning.RESOLVED), log_mu, xtol=1e-4)))
            if np.isclose(reached := a @ pushed(log_mu), corner, rtol=1e-12, atol=0):
                break
        return float(reached)


class RegionValues:
    """The estimator of `kind` = "regions". Every method is collective.

    Args:
        model: The model.
        problem: That model with its sensors.
        regions: This rank's cells of each region. Cells in none hold no source.
        progress: Is told what is going on.
    """

    def __init__(
        self, model: Model, problem: Problem, regions: Mapping[str, Ints], progress: Progress
    ) -> None:
        self._model, self._problem, self._progress = model, problem, progress
        self._names, sources = list(regions), problem.sources
        self._cells = _disjoint_cells(sources, regions)
        self._weights = np.array([sources.weights_on(cells) for cells in regions.values()])
        self._measures = total(problem.comm, self._weights.sum(axis=1))
        for name in np.array(self._names)[self._measures <= 1e-14 * sources.support_measure]:
            raise InputError(
                f"the region {name} has no part where a source may be, so it has no value. Remove "
                "it from `regions`, or check `region` and `on`.",
                "domain.regions",
            )
        self._responses = responses = Responses(problem)
        self._left = responses.freedom + len(responses.psi) - len(regions)
        if self._left < (0 if responses.stated else 1):
            noise = (
                " and the size of the noise. Give `sigma`, join" if self._left == 0 else ". Join"
            )
            raise InputError(
                f"{responses.freedom} independent reading(s) cannot determine the values of "
                f"{len(regions)} regions{noise} some regions, add sensors, or seek a field.",
                "source.kind",
            )

    def check(self, options: Options) -> None:
        """Refuse options that do not apply."""
        fitting.check_few(self._model, options)

    @cached_property
    def _shares(self) -> Floats:
        """Each region's indicator as a field: its share of the surroundings of each dof."""
        sources = self._problem.sources
        parts, whole = self._weights, sources.weights
        if sources.V.ufl_element().degree > 1:  # Its vertices may have no weight, so cells count.
            *counts, whole = (
                _cells_at_dofs(sources, cells)
                for cells in (*self._cells, owned_cells(sources.mesh))
            )
            parts = np.array(counts)
        return np.divide(parts, whole, out=np.zeros_like(parts), where=sources.inside)

    @cached_property
    def _solved(self) -> tuple[Floats, Floats]:
        """The state and the response of a unit value in each region."""
        sources, loads = self._problem.sources, self._weights
        self._progress(f"solving for each of {len(loads)} regions")
        self._problem.equation.expect(len(loads))
        if sources.load is not sources.mass:  # A stabilised equation adds to a source's load.
            loads = loads + sources.load(self._shares) - sources.mass(self._shares)
        states = self._responses.states(loads)
        return states, self._responses(loads, states)

    @cached_property
    def _factors(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Q, R, R⁻¹ and the norms of the responses, where z = Q target.

        Combinations that the sensors do not see get a tiny singular value, and no data. So they
        are zero in the answer, and their errors are huge.
        """
        G, count = self._solved[1], self._problem.count
        norms = np.linalg.norm(G[:, :count], axis=1)
        gain = (norms / self._measures).max() or 1.0
        sizes = np.where(
            norms > tuning.RESOLVED * gain * self._measures, norms, gain * self._measures
        )
        weights = np.r_[np.ones(count), np.full(G.shape[1] - count, tuning.STIFF_BALANCE * gain)]
        U, s, Vt = np.linalg.svd((G * weights).T / sizes, full_matrices=False)
        Q, s = (U * (s > tuning.RESOLVED)).T * weights, np.maximum(s, tuning.RESOLVED)
        return Q, s[:, None] * Vt * sizes, Vt.T / s / sizes[:, None], norms

    def solve(
        self, data_set: DataSet, options: Options, integrals: Mapping[str, Floats]
    ) -> Solution:
        """Estimate the values, as `Estimator.solve` says. The totals are of its own regions."""
        problem, responses, count = self._problem, self._responses, self._problem.count
        (states, G), (Q, R, spread, _) = self._solved, self._factors
        target = responses.target(data_set.data)
        misfit = _Quadratic(R, spread, Q @ target, *(options.bounds or (-inf, inf)))
        values = misfit.best
        if len(responses.psi):
            responses.check_balance(
                values[:, None] * G[:, count:], "these regions. Widen the bounds, add regions"
            )
        image = values @ G[:, :count]
        least = max(
            responses.stated, tuning.RESOLVED * float(np.linalg.norm(target[:count])), 1e-150
        )
        squares = float(np.sum((target[:count] - image) ** 2))
        variance, freedom = fitting.noise_variance(squares, self._left, least**2)
        sigma, t = np.sqrt(variance), fitting.student_95(freedom)

        sums = np.vstack([self._measures, np.diag(self._measures)])
        ends = np.array([[-misfit.end(-a, t * sigma), misfit.end(a, t * sigma)] for a in sums])
        ends += 0.0  # An end at a bound of zero would be written as -0.0.
        stds = (ends[:, 1] - ends[:, 0]) / (2 * t)
        rows = np.column_stack([sums @ values, stds, ends]).tolist()
        totals = {name: tuple(row) for name, row in zip(["all", *self._names], rows, strict=True)}
        errors, source = stds[1:] / self._measures, values @ self._shares

        def of_functionals(functionals: Floats) -> Floats:
            of_loads = problem.sources.solve_mass(functionals)
            effects = gram(problem.comm, of_loads, self._weights)
            return sigma * np.linalg.norm(effects @ spread, axis=1)

        dofs = float(responses.freedom - self._left + len(problem.free_terms))
        minimiser = Minimiser(
            "regions",
            f"each of the {len(values)} regions takes one solve, and least squares does the rest",
            lambda: source - problem.equation.balance,
            image[problem.rows],
            problem.equation.accuracy,
            values @ states,
            effective_dofs=dofs,
        )
        findings = (
            *fitting.of_unused(self._model, options),
            *self._confused(values, t * errors, sigma),
        )
        return Solution(
            Choice(0.0, f"One value in each of {len(values)} regions needs no penalty."),
            minimiser,
            Spread(
                errors @ self._shares, stds, dofs, is_posterior=True, of_functionals=of_functionals
            ),
            findings,
            totals=totals,
            fields={"source": source},  # Bounds do not hold for the zero outside the regions.
        )

    def _confused(self, values: Floats, reaches: Floats, sigma: float) -> Iterator[Finding]:
        """Warn of regions that the sensors do not see, or cannot tell apart.

        Args:
            values: The regions' values.
            reaches: The half-widths of their intervals.
            sigma: The noise in an entry of y.
        """
        names, (_, _, spread, norms) = np.array(self._names), self._factors
        lengths, gains = np.linalg.norm(spread, axis=1), norms / self._measures
        vague = reaches > tuning.VAGUE_REGION * np.maximum(
            np.abs(values), np.median(np.abs(values))
        )
        unseen = vague & (gains <= tuning.RESOLVED * gains.max())
        if unseen.any():
            yield Finding(
                "unseen",
                f"no sensor sees the region(s) {', '.join(names[unseen])}, so the readings say "
                "nothing of their values. Add a sensor that does, or leave them out.",
                "a region is not seen",
            )
        confused = vague & ~unseen & (lengths * norms > tuning.CONFUSED_REGION)
        directions = spread / lengths[:, None]
        correlations = np.abs(directions @ directions.T) - np.eye(len(names))
        tied = (correlations > tuning.TIED_REGIONS) & confused & confused[:, None]
        tied[confused, correlations.argmax(axis=1)[confused]] = True
        labels = connected_components(tied, directed=False)[1]
        for label in np.unique(labels[confused]):
            group = labels == label
            a, (*others, last) = self._measures * group, names[group]
            yield Finding(
                f"confused {last}",
                f"the sensors cannot tell the regions {', '.join(others)} and {last} apart: more "
                f"in one and less in another fits as well. Together they total {a @ values:.4g} ± "
                f"{sigma * np.linalg.norm(a @ spread):.2g}. Join them, or add sensors in them.",
                "some regions cannot be told apart",
            )


def _disjoint_cells(sources: SourceSpace, regions: Mapping[str, Ints]) -> list[Ints]:
    """This rank's own cells of each region, which must exist and must not overlap."""
    if not regions:
        raise InputError(
            '`kind` = "regions" seeks a value in each region, but there are none. Name them in '
            '`regions`, or use `kind` = "field".',
            "source.kind",
        )
    mesh, owned = sources.mesh, owned_cells(sources.mesh)
    cells = [
        np.intersect1d(given.entities(mesh, sources.dimension, some, "an entry of regions"), owned)
        for some in regions.values()
    ]
    listed = np.concatenate(cells)
    if sources.comm.allreduce(len(listed) - len(np.unique(listed))):
        for (one, first), (other, second) in combinations(zip(regions, cells, strict=True), 2):
            if shared := sources.comm.allreduce(len(np.intersect1d(first, second))):
                raise InputError(
                    f"the regions {one} and {other} share {shared:,} cell(s), but with `kind` = "
                    '"regions" a cell has one value. Take the shared cells out of one of them.',
                    "domain.regions",
                )
    return cells


def _cells_at_dofs(sources: SourceSpace, cells: Ints) -> Floats:
    """How many of all ranks' cells touch each of this rank's dofs. Collective."""
    counts = sources.function(np.zeros(sources.owned), "cells").x
    np.add.at(counts.array, sources.V.dofmap.list[cells].ravel(), 1)
    counts.scatter_reverse(dolfinx.la.InsertMode.add)
    return counts.array[: sources.owned].copy()
