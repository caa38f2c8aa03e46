"""What sensors at other places would read.

Such a reading is ŷ = bᵀu + tᵀc, for the state u, the coefficients c of the free terms, and their
values t at that place. The fit gives c = R⁻ᵀQ (y − G f), with G = W B A⁻¹ C, and f depends only on
the part of y that is orthogonal to Q. So with z = QᵀR⁻¹t and noise σ in each entry of y,

    Var ŷ = Var((bᵀA⁻¹C − zᵀG) f) + σ² ‖z‖².
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.fields import Fields
from fxpod.inputs import given_terms
from fxpod.inversion.solution import Spread
from fxpod.inversion.term_errors import Term
from fxpod.models.base import Model
from fxpod.parallel import total
from fxpod.parts import Observation, Problem, phasors
from fxpod.parts.problem import functionals


class Predictor:
    """The part of an inversion that predictions need. Its methods are collective.

    It lets go of the solvers where it can, since a list of results should not keep them alive.

    Args:
        model: The model.
        problem: That model with the sensors that were fitted.
        formulas: The free terms that are functions of a sensor's place.
        spread: The source's uncertainty, if that was asked for.
        noise: The standard deviation of a reading of unit weight.
    """

    def __init__(
        self,
        model: Model,
        problem: Problem,
        formulas: Mapping[str, Any],
        spread: Spread | None,
        noise: float,
    ) -> None:
        self._sources, self._formulas = problem.sources, formulas
        self._names, self._is_complex = list(problem.terms), problem.equation.is_complex
        self._model = None if problem.equation.is_differential else model
        self._uncertain = (model, problem, spread, noise) if spread else None

    def _check(self) -> None:
        if self._model is not None and self._model.has_fixed_sensors:
            raise InputError(
                "the kernel is a matrix with a row for each reading, so it says nothing of other "
                "places. Multiply the source by the rows for those, or give a formula.",
                "predict",
            )

    def _joined(self, rows: Floats) -> Any:
        return phasors.as_readings(rows) if self._is_complex else rows

    def _terms(self, points: Floats, count: int, others: Mapping[str, Any]) -> Floats:
        """t, with a row for each term. One that is known only at the sensors is zero by default."""
        if unknown := [name for name in others if name not in self._names]:
            known = ", ".join(self._names) or "none"
            raise InputError(f"{unknown[0]} is not one of this result's terms, which are: {known}.")
        terms = {**self._formulas, **others}
        rows = given_terms.evaluated(self._sources.comm, terms, points, count)
        block = [rows.get(name, np.zeros(count)) for name in self._names]
        return np.reshape(block, (len(block), count))

    def values(
        self, fields: Fields, fitted: Mapping[str, Term], points: Floats, terms: Mapping[str, Any]
    ) -> Floats:
        """ŷ.

        Args:
            fields: The result's source and state.
            fitted: The coefficients of its free terms.
            points: The places.
            terms: The values there of terms that were given by their values.
        """
        sources = self._sources
        self._check()
        if self._model is None:
            observation = Observation.of_points(sources.V, points)
            state = fields.functions["state"].x.array[: sources.owned]
        else:
            equation, observation = self._model.parts(points)
            source = fields.functions["source"].x.array[None, : sources.owned]
            state = equation.known_state() + equation.solve(sources.load(source))[0]
        readings = _read(observation, state[None])[0]
        coefficients = np.array([fitted[name].value for name in self._names])
        return self._joined(readings + coefficients @ self._terms(points, len(readings), terms))

    def stds(self, points: Floats, terms: Mapping[str, Any]) -> Floats | None:
        """The standard deviation of ŷ, without a new reading's own noise, if it can be had."""
        self._check()
        if self._uncertain is None:
            return None
        model, problem, spread, noise = self._uncertain
        if spread.of_functionals is None:
            return None
        equation, observation = model.parts(points)
        count, sigma = len(observation.positions), noise / np.sqrt(problem.count)
        free = _read(observation, equation.null_space), self._terms(points, count, terms)
        weights = problem.free_weights(np.vstack(free).T)
        through_terms = problem.effects_on_free_terms
        stds, step = np.zeros(count), max(tuning.FUNCTIONAL_ENTRIES // self._sources.size, 1)
        for start in range(0, count, step):
            batch = np.arange(start, min(start + step, count))
            loads = observation.B.transposed(1.0 * (batch[:, None] == observation.rows))
            stds[batch] = spread.of_functionals(
                functionals(equation, loads) - weights[batch] @ through_terms
            )
        unit = 1.0 if spread.is_posterior else sigma
        return self._joined(np.hypot(unit * stds, sigma * np.linalg.norm(weights, axis=1)))


def _read(observation: Observation, states: Floats) -> Floats:
    """B u, whole on every rank."""
    whole = np.zeros((len(states), len(observation.positions)))
    whole[:, observation.rows] = observation.B(states)
    return total(observation.B.matrix.comm.tompi4py(), whole)
