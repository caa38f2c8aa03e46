"""The free terms that a program passes in, as their values at the sensors."""

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs import given
from fxpod.inputs.formula import TERM_VARIABLES, Formula
from fxpod.stack import MPI


def formulas(terms: Any) -> dict[str, Any]:
    """Those of the terms that can be evaluated anywhere."""
    if not isinstance(terms, Mapping) or not all(isinstance(name, str) for name in terms):
        raise InputError(
            f'terms is {terms!r:.60}. Give a dict by name, such as {{"offset": 1, "trend": "x"}}.'
        )
    return {k: v for k, v in terms.items() if isinstance(v, str | Number) or callable(v)}


def evaluated(
    comm: MPI.Comm, terms: Mapping[str, Any], points: Floats, count: int
) -> dict[str, Floats]:
    """The value of each term in each reading. Collective.

    Args:
        comm: The ranks.
        terms: Numbers, formulas, functions of x of shape (3, sensors), or arrays.
        points: The sensors.
        count: The number of real readings, which is twice that of the sensors if they are complex.
    """
    x, rows = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).T, {}
    for name, term in terms.items():
        try:
            rows[name] = _row(comm, term, x, points.shape[1], count)
        except InputError as error:
            raise InputError(f"in the term {name}, {error}", f"data.terms.{name}") from None
    return rows


def _row(comm: MPI.Comm, term: Any, x: Floats, dimension: int, count: int) -> Floats:
    sensors = x.shape[1]
    if isinstance(term, str):
        formula = Formula(term, TERM_VARIABLES, imaginary=True)
        if absent := sorted(v for v in formula.used if "xyz".index(v[-1]) >= dimension):
            raise InputError(
                f"{absent[0]} is none of the sensors' {dimension} coordinate(s). Leave it out."
            )
        term = formula(**dict(zip(TERM_VARIABLES, (*x, *x), strict=True)))
    elif callable(term) and not given.holds_ufl(term):
        term = term(x)
    values = given.real_or_complex(comm, term, "its value")
    if values.shape not in ((), (sensors,)):
        raise InputError(
            f"the values have the shape {values.shape}. Give one for each of {sensors} sensors."
        )
    values = np.broadcast_to(values, sensors)
    if count > sensors:
        return np.concatenate([values.real, values.imag])
    if np.iscomplexobj(values):
        raise InputError("the values are complex, but the readings are real. Give a real term.")
    return values
