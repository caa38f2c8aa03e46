"""The options of a solve, checked as a case file's are, and in combination."""

from typing import Any

import numpy as np
from pydantic import ValidationError

from fxpod.errors import InputError
from fxpod.inputs.explain import explain
from fxpod.inputs.schema import SolveSection


def settings_from(options: dict[str, Any]) -> SolveSection:
    """Check keyword arguments, which are the keys of [solve] with `lam` for lambda."""
    document = {"lambda" if key == "lam" else key: value for key, value in options.items()}
    if isinstance(bounds := document.get("bounds"), tuple | list) and len(bounds) == 2:
        low, high = bounds
        document["bounds"] = -np.inf if low is None else low, np.inf if high is None else high
    try:
        return SolveSection.model_validate(document)
    except ValidationError as error:
        fault = explain(error, document, SolveSection)
        raise InputError(f"{fault.key}: {fault}".replace("lambda", "lam")) from None


def is_bounded(settings: SolveSection) -> bool:
    return settings.bounds is not None and settings.bounds != (-np.inf, np.inf)


def is_exact(settings: SolveSection) -> bool:
    """Whether the method goes on until it has the minimiser, and knows when it has."""
    if settings.method == "full":
        return settings.optimiser == "direct"
    return settings.method == "adaptive"


def check(settings: SolveSection, sigma: bool, exact: bool, confined: bool) -> None:
    """Refuse the combinations that cannot be computed honestly.

    Args:
        settings: The options.
        sigma: Whether the noise is stated.
        exact: Whether the true source is.
        confined: Whether the source is confined to a region.
    """
    s = settings
    nonlinear = is_bounded(s) or s.penalty == "tv"
    published = s.method == "published"
    iterates = s.method != "adaptive" and s.optimiser != "direct"
    refusals = [
        (
            s.bounds is not None and not s.bounds[0] < s.bounds[1],
            "bounds",
            f"the bounds {s.bounds} leave no room. Give the lower one first.",
        ),
        (
            s.lam == "discrepancy" and not sigma,
            "lambda",
            '"discrepancy" needs the size of the noise. Give data.sigma, or use "auto".',
        ),
        (
            s.lam == "self-consistent" and s.penalty == "tv",
            "lambda",
            '"self-consistent" rests on a theory of quadratic penalties. With "tv" use "auto".',
        ),
        (
            s.uncertainty and nonlinear,
            "uncertainty",
            "with bounds or total variation the answer is not linear in the readings, and a "
            "standard deviation would be zero wherever a bound holds or the source is flat. Ask "
            'for the uncertainty in a run with "l2" or "h1" and no bounds.',
        ),
        (
            s.uncertainty and (published or (iterates and s.optimiser == "descent")),
            "uncertainty",
            "the uncertainty is that of the exact minimiser, which this method stops short of by "
            'a distance that depends on the noise. Use method = "adaptive".',
        ),
        (
            published and (nonlinear or s.penalty != "l2" or confined),
            "method",
            '"published" is the paper\'s method, which has the L² penalty on the whole domain and '
            'no bounds. Use "adaptive".',
        ),
        (
            iterates and nonlinear,
            "optimiser",
            f'"{s.optimiser}" handles neither bounds nor total variation. Use "direct".',
        ),
        (
            iterates and s.stop_error is not None and not exact,
            "stop_error",
            "this stops on the distance to the true source. Give source.exact, or remove it.",
        ),
    ]
    for broken, key, message in refusals:
        if broken:
            raise InputError(message, f"solve.{key}")
