"""How well the readings determine the free terms.

A source can mimic much of a term, so the noise alone would understate its error. The error given
is that of the posterior in which the penalty is a Gaussian prior. If H is the influence matrix of
the problem without the terms, and the rows of T are an orthonormal basis of them, that is

    Cov c = σ² (T (I − H) Tᵀ)⁻¹.

So it takes one fit of each term, as if that were the data.
"""

from dataclasses import dataclass

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Progress
from fxpod.errors import InputError
from fxpod.inversion.fit import DataSet
from fxpod.inversion.methods import Methods
from fxpod.inversion.solution import Solution
from fxpod.linalg.orthogonal import orthonormalise
from fxpod.models.base import Model
from fxpod.options import Options
from fxpod.parallel import dots, extent, gram
from fxpod.parts import Problem
from fxpod.parts.penalties import PENALTIES
from fxpod.reduction.growth import Target


@dataclass(frozen=True)
class Term:
    """The coefficient of a free term, with its standard deviation."""

    value: float
    std: float


def refuse_mimicked(problem: Problem) -> None:
    """Refuse a term that a uniform or a linear source gives exactly. Collective.

    A penalty cannot be trusted to tell such a source from the term, and most leave it free.
    """
    sources, plain, comm = problem.sources, problem.without_terms, problem.comm
    low, high = extent(sources.mesh)
    shapes = np.vstack([np.ones(sources.owned), ((sources.coordinates - low) / (high - low)).T])
    if problem.repeats.places <= len(problem.free_terms):
        raise InputError(
            f"{len(problem.free_terms)} free terms would use up the readings at "
            f"{problem.repeats.places} place(s), and leave none for the source. Use fewer terms.",
            "data.terms",
        )
    images = plain.forward(shapes * sources.inside)
    scale = float(np.sqrt(dots(comm, images, images).max()))
    for count, kind in ((1, "uniform"), (len(shapes), "linear")):
        if problem.repeats.places < len(problem.free_terms) + count:
            return  # So few readings are mimicked by anything.
        basis = orthonormalise(comm, images[:count], images[:0], scale=1e6 * scale)[2]
        terms = zip(problem.terms, problem.free_terms[-len(problem.terms) :], strict=True)
        for number, (name, term) in enumerate(terms):
            _, rest, new = orthonormalise(comm, term[None], basis)
            if np.linalg.norm(rest) < tuning.MIMICKED_TERM:
                helped = ", with or without the terms before it," * bool(number)
                raise InputError(
                    f"a {kind} source{helped} gives exactly the readings of the term {name}, so "
                    "the two cannot be told apart. Remove the term, or confine the source to a "
                    "region.",
                    f"data.terms.{name}",
                )
            basis = np.vstack([basis, new])


class TermErrors:
    """The standard deviations of a problem's terms. Its methods are collective.

    Args:
        model: The model.
        problem: That model with its sensors and terms.
        progress: Is told what is going on.
    """

    def __init__(self, model: Model, problem: Problem, progress: Progress) -> None:
        self._problem = problem
        self._with, self._without = (
            Methods(model, each, progress) for each in (problem, problem.without_terms)
        )
        self._penalty = PENALTIES["l2"](problem.sources, None)
        self._covariance: Floats | None = None  # The frames of a series share it, to take no solve.

    def stds(self, data_set: DataSet, solution: Solution, options: Options, noise: float) -> Floats:
        """Those of the solution's own posterior if it has one, and else of the L² penalty's.

        Args:
            data_set: The data.
            solution: The estimate from them.
            options: The options that it was found with.
            noise: The standard deviation of a reading of unit weight.
        """
        problem, count = self._problem, len(self._problem.terms)
        spread = solution.spread or solution.unasked_spread
        sigma = noise / np.sqrt(problem.count)
        weights = problem.free_weights(np.eye(len(problem.free_terms))[-count:])
        if spread and spread.is_posterior and spread.of_functionals:
            through_source = spread.of_functionals(weights @ problem.effects_on_free_terms)
            return np.hypot(through_source, sigma * np.linalg.norm(weights, axis=1))
        if solution.minimiser.route != "series" or self._covariance is None:
            self._covariance = self._under_l2(data_set, solution, options)
        weights = weights[:, -count:]
        return sigma * np.sqrt(np.abs(np.vecdot(weights @ self._covariance, weights)))

    def _under_l2(self, data_set: DataSet, solution: Solution, options: Options) -> Floats:
        """(T (I − H) Tᵀ)⁻¹."""
        problem = self._problem
        plain, lam = (
            Options.model_validate({"tolerance": tuning.TERM_TOLERANCE}),
            solution.choice.lam,
        )
        if options.penalty != "l2" or solution.prior:  # Its λ has another meaning.
            lam = self._with.solve(data_set, self._penalty, plain, None)[0].lam
        T = problem.free_terms[-len(problem.terms) :]
        galerkin = self._without.galerkin(self._penalty.surrogate, plain)
        for term in T:
            galerkin.refine(Target(term[None], tuning.TERM_TOLERANCE), lam)
        fits = galerkin.space.images(galerkin.space.minimise(T, lam))
        return np.linalg.inv(gram(problem.comm, T, T - fits))
