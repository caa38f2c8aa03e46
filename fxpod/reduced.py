"""The reduced model of a series of data sets, as a program uses it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fxpod.arrays import Floats
from fxpod.inversion.fit import DataSet
from fxpod.inversion.series import SeriesModel
from fxpod.inversion.solution import Solution
from fxpod.result import Result
from fxpod.setting import Request, Setting


class Reduced:
    """A reduced model, which `Inversion.reduce` makes. Collective.

    Args:
        setting: The problem, with its estimators.
        frames: The readings of each data set, in a row.
        request: How to solve each mode.
    """

    def __init__(self, setting: Setting, frames: Floats, request: Request) -> None:
        def solve(readings: Floats) -> tuple[DataSet, Solution, float]:
            data_set, solution = setting.solve(readings, request)
            return data_set, solution, setting.noise(data_set, solution)

        self._setting, self._options, methods = setting, request.options, setting.estimators.methods
        methods.many = True
        setting.estimators.expect(request.options)
        integrals = np.array(list(setting.shared.integrals.values()))
        self._model = SeriesModel(setting.problem, methods.neighbours, frames, solve, integrals)

    @classmethod
    def results(cls, setting: Setting, frames: Floats, request: Request) -> Iterator[Result]:
        """The result of each of these frames. The first counts the solves that made the model."""
        tally = setting.problem.tally
        since, reduced = tally.solves, cls(setting, frames, request)
        for readings in frames:
            yield reduced._result(readings, since)
            since = tally.solves

    @property
    def modes(self) -> int:
        """The number of modes, which grows when a data set lies outside them."""
        return len(self._model)

    def solve(self, values: ArrayLike) -> Result:
        """Recover the source from one reading for each sensor.

        If the readings are a combination of the modes, but for noise, that takes no full-size
        solve. If not, the model grows by what is new in them.
        """
        readings = self._setting.rows(values, axes=1)
        return self._result(readings, self._setting.problem.tally.solves)

    def _result(self, readings: Floats, since: int) -> Result:
        data_set, solution, reduction = self._model.solve(readings)
        result = self._setting.result(data_set, solution, self._options, since)
        return replace(result, reduction=reduction)
