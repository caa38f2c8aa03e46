"""Whether a penalty may leave out the source that balances a floating piece.

The whole source is balance + f, and the solvers penalise f alone. That has the same minimiser only
if the balance, which is the least source in L², is also the least in the penalty.
"""

import numpy as np

from fxpod import tuning
from fxpod.errors import InputError
from fxpod.parallel import anywhere, gram
from fxpod.parts.equation import Equation
from fxpod.parts.penalties import Penalty, QuadraticPenalty


def check_balance(equation: Equation, penalty: Penalty) -> None:
    """Refuse a penalty in which another source would balance the loads for less. Collective."""
    sources, balance, constraints = equation.sources, equation.balance, equation.constraints
    if penalty.is_mass or not anywhere(sources.comm, balance):
        return
    size = float(sources.norms(balance[None])[0])
    if isinstance(penalty, QuadraticPenalty):
        normals = penalty.solve(constraints)
        sums = gram(sources.comm, constraints, balance[None])
        least = np.linalg.solve(gram(sources.comm, constraints, normals), sums).T @ normals
        shift = float(sources.norms(least - balance)[0]) / size
    else:
        shift = penalty.value(balance) / penalty.typical(size)
    if shift > tuning.BALANCE_SHIFT:
        raise InputError(
            "with nothing to fix the level of u, the source must balance the known loads, "
            f'and here the penalty "{penalty.name}" would leave that part of it out. Use `penalty` '
            '= "l2", or fix the level of u with a boundary condition.',
            "solve.penalty",
        )
