"""What the estimators of few unknowns share: bounded least squares, the noise, and the options."""

from collections.abc import Iterator
from math import inf

import numpy as np
from scipy import special
from scipy.optimize import lsq_linear

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.findings import Finding
from fxpod.models.base import Model
from fxpod.options import Options

NORMAL_95 = 1.96
"""The half-width of a 95% interval, in standard deviations."""

type Range = tuple[float, float]


def bounded_fit(
    matrix: Floats, target: Floats, lower: Floats | float, upper: Floats | float
) -> Floats:
    """The x between the bounds with the least ‖matrix x − target‖.

    Args:
        matrix: Has no column of zeros.
        target: What is fitted.
        lower: The least value of each entry of x, or of all.
        upper: The greatest.
    """
    sizes = np.linalg.norm(matrix, axis=0)
    x = np.linalg.lstsq(matrix / sizes, target, rcond=1e-14)[0] / sizes
    if ((lower <= x) & (x <= upper)).all():
        return x
    # SciPy's tolerances are absolute, so it gets a problem of unit size.
    size = np.linalg.norm(target) or 1.0
    units = size / sizes
    bounds = lower / units, upper / units
    fit = lsq_linear(matrix / sizes, target / size, bounds, "bvls", 1e-15, max_iter=10 * len(x))
    x = np.clip(fit.x * units, lower, upper)
    return np.where(fit.active_mask < 0, lower, np.where(fit.active_mask > 0, upper, x))


def noise_variance(squares: float, left: int, known: float) -> tuple[float, float]:
    """The variance of the noise, and the degrees of freedom of that figure.

    It is the known one, unless the residuals are too large for that.

    Args:
        squares: The sum of the squared residuals.
        left: Their degrees of freedom.
        known: The least that the variance can be, as from a stated sigma.
    """
    if left < 1 or squares <= known * special.chdtri(left, tuning.DOUBTED_SIGMA):
        return known, inf
    return squares / left, left


def student_95(freedom: float) -> float:
    """The half-width of a 95% interval, in standard deviations that have this much freedom."""
    return NORMAL_95 if freedom == inf else float(special.stdtrit(freedom, 0.975))


def check_few(model: Model, options: Options) -> None:
    """Refuse the options that ask for a way of finding a field."""
    if options.method == "published":
        model.check_published()
    options.check_bounds()
    for name, default in (("route", "auto"), ("series", "each")):
        if (value := getattr(options, name)) != default:
            raise InputError(
                f'`{name}` = "{value}" is a way to find a field, but `kind` is "{model.kind}", '
                f'which has a way of its own. Use "{default}".',
                f"solve.{name}",
            )


def of_unused(model: Model, options: Options) -> Iterator[Finding]:
    """Warn of the options of a penalty, since there is none."""
    names = "penalty", "lam", "length", "smoothness"
    unused = [f"`{n}`" for n in names if getattr(options, n) != Options.model_fields[n].default]
    if unused:
        yield Finding(
            "unused",
            f'`kind` = "{model.kind}" is fitted with no penalty, so {" and ".join(unused)} had no '
            'effect. Remove that, or use `kind` = "field".',
        )
