"""Complex readings of a real source, as real rows: all the real parts, and then the imaginary.

The squared norm of the rows is that of the readings, so nothing after this knows the difference.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fxpod.arrays import Floats
from fxpod.errors import InputError


def check_type(values: ArrayLike, is_complex: bool) -> None:
    """Refuse readings unless they are complex just where the model is."""
    if np.iscomplexobj(values) and not is_complex:
        raise InputError(
            "the readings are complex, but the model is real, so no real source could cause their "
            "imaginary parts. Give a complex kernel, as with 1j in its formula, or give real "
            "numbers.",
            "data.imaginary",
        )
    if is_complex and not np.iscomplexobj(values):
        raise InputError(
            "the kernel is complex, but the readings are real. Give their imaginary parts too, or "
            "the real part of the kernel alone.",
            "data.imaginary",
        )


def as_rows(values: ArrayLike) -> Floats:
    """The rows of complex values, whose first axis is that of the readings."""
    return np.concatenate([np.real(values), np.imag(values)])


def as_readings(rows: Floats) -> NDArray[np.complex128]:
    """The inverse of `as_rows`."""
    real, imaginary = np.split(rows, 2)
    return real + 1j * imaginary
