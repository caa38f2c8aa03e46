"""Which estimator the options call for. Each is set up when first needed, and then kept."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from fxpod.arrays import Floats, Ints, Progress
from fxpod.errors import InputError
from fxpod.inversion import diagnostics
from fxpod.inversion.compatibility import check_options
from fxpod.inversion.fit import DataSet
from fxpod.inversion.methods import Methods
from fxpod.inversion.solution import Estimator, Solution
from fxpod.models.base import Model
from fxpod.options import Options
from fxpod.parts import Penalty, Problem
from fxpod.parts.balance import check_balance
from fxpod.parts.penalties import PENALTIES


class Estimators:
    """All the ways to estimate a source for one problem. Collective.

    Args:
        model: The model.
        problem: That model with its sensors.
        regions: This rank's cells in each named region.
        progress: Is told what is going on.

    Attributes:
        methods: Tikhonov's method, on which the others build.
    """

    def __init__(
        self, model: Model, problem: Problem, regions: Mapping[str, Ints], progress: Progress
    ) -> None:
        self._model, self._problem, self._progress = model, problem, progress
        self.methods = Methods(model, problem, progress)
        self._penalties: dict[tuple[str, float | None], Penalty] = {}
        self._finite = None
        if model.kind != "field":
            from fxpod.finite import ESTIMATORS  # It loads SciPy's optimisers.

            self._finite = ESTIMATORS[model.kind](model, problem, regions, progress)

    def check(self, options: Options, own: Penalty | None, exact: bool) -> None:
        """Refuse options that do not go together, or with the problem.

        Args:
            options: The options.
            own: A program's own penalty, if it gave one.
            exact: Whether it gave the true source.
        """
        if options.method == "published":
            self._model.check_published()
        if self._problem.terms and options.method == "published":
            raise InputError(
                '"published" is the paper\'s method, which has no free terms. Use "adaptive", or '
                "remove `terms`.",
                "solve.method",
            )
        if self._finite is not None:
            if own is not None:
                raise InputError(f'`kind` = "{self._model.kind}" has no penalty. Leave it out.')
            return self._finite.check(options)
        sigma, confined = self._problem.noise.level is not None, self._problem.sources.confined
        check_options(options, own, sigma, exact, confined)

    def expect(self, options: Options) -> None:
        """Let the equation choose its solver for the work to come, before anything uses it."""
        if self._finite is not None:
            return
        if options.learns_prior:
            _ = self._learned
        else:
            self.methods.expect(options)

    @cached_property
    def _learned(self) -> Estimator:
        from fxpod.priors.learned import LearnedPrior

        return LearnedPrior(self._problem, self._progress)

    def data_set(self, readings: Floats, options: Options) -> DataSet:
        """The data in some readings."""
        self.expect(options)
        return DataSet(self._problem, self.methods.neighbours, readings)

    def solve(
        self,
        data_set: DataSet,
        options: Options,
        integrals: Mapping[str, Floats],
        own: Penalty | None = None,
        exact: Floats | None = None,
    ) -> Solution:
        """Estimate the source.

        Args:
            data_set: The data.
            options: The options.
            integrals: The weights that integrate a source over each region, with "all" first.
            own: A program's own penalty, if it gave one.
            exact: The true source, for the paper's stopping rule.
        """
        if self._finite is not None:
            return self._finite.solve(data_set, options, integrals)
        if options.learns_prior and own is None:
            return self._with_learned_prior(data_set, options, integrals)
        penalty = own or self._named(options)
        check_balance(self._problem.equation, penalty)
        choice, minimiser = self.methods.solve(data_set, penalty, options, exact)
        spread, dofs = None, minimiser.effective_dofs
        if options.uncertainty:
            weights = np.array(list(integrals.values()))
            spread = self.methods.spread(penalty, options, choice.lam, weights)
            dofs = spread.effective_dofs if dofs is None else dofs
        findings = tuple(diagnostics.of_mesh(self._problem, penalty, choice.lam, dofs))
        return Solution(choice, minimiser, spread, findings)

    def _with_learned_prior(
        self, data_set: DataSet, options: Options, integrals: Mapping[str, Floats]
    ) -> Solution:
        if options.uncertainty or not self._problem.terms:
            return self._learned.solve(data_set, options, integrals)
        asked = options.model_copy(update={"uncertainty": True})
        solution = self._learned.solve(data_set, asked, integrals)
        return replace(solution, spread=None, unasked_spread=solution.spread)

    def _named(self, options: Options) -> Penalty:
        key = options.penalty, options.length
        if key not in self._penalties:
            self._penalties[key] = PENALTIES[options.penalty](self._problem.sources, options.length)
        return self._penalties[key]
