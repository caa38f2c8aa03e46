"""The combinations of options that cannot be computed honestly."""

from fxpod.errors import InputError
from fxpod.findings import Finding
from fxpod.options import Options
from fxpod.parts import Penalty
from fxpod.parts.penalties import PENALTIES

_SIGNED_MODES = (
    '"pod" adds up the answers for modes of both signs, which neither bounds nor total variation '
    'survive. Use "each", or a quadratic or learned penalty with no bounds.'
)


type Refusals = list[tuple[bool, str, str]]
"""Whether each rule is broken, the option at fault, and the message."""


def settled(options: Options) -> tuple[Options, tuple[Finding, ...]]:
    """The options with "l2" for the penalty "auto" where they rule out a learned prior, and why."""
    against = [key for broken, key, _ in _of_learned_prior(options) if broken]
    if options.penalty != "auto" or not against:
        return options, ()
    name = "lam" if against[0] == "lambda" else against[0]
    message = (
        f'`{name}` = "{getattr(options, name)}" needs a fixed penalty, so "auto" took "l2" and '
        'learned no prior. Remove it to learn one, or set `penalty` = "l2".'
    )
    return options.model_copy(update={"penalty": "l2"}), (Finding("penalty", message),)


def check_options(
    options: Options, own: Penalty | None, sigma: bool, exact: bool, confined: bool
) -> None:
    """Refuse them, for a source that is a field.

    Args:
        options: The options.
        own: A program's own penalty, if it gave one.
        sigma: Whether the noise is stated.
        exact: Whether the true source is.
        confined: Whether the source is confined to a region.
    """
    if options.learns_prior and own is None:
        refusals = _of_learned_prior(options)
    else:
        penalty = type(own) if own else PENALTIES[options.penalty]
        refusals = _of_penalty(options, penalty, sigma, exact, confined)
    for broken, key, message in refusals + _of_series(options):
        if broken:
            raise InputError(message, f"solve.{key}")


def _of_learned_prior(o: Options) -> Refusals:
    fixed = 'Remove it, or set `penalty` to "l2", "h1" or "tv".'
    return [
        (
            isinstance(o.lam, str) and o.lam != "auto",
            "lambda",
            f'the prior "{o.penalty}" takes λ from the marginal likelihood, and not from the rule '
            f'"{o.lam}". {fixed}',
        ),
        (
            o.method != "adaptive",
            "method",
            f'"{o.method}" minimises with a fixed penalty, and "{o.penalty}" learns its own. '
            'Remove it, or set `penalty` to "l2".',
        ),
        (
            o.route != "auto",
            "route",
            f'the route "{o.route}" is for a fixed penalty, and "{o.penalty}" learns its own. '
            f"{fixed}",
        ),
    ]


def _of_series(o: Options) -> Refusals:
    if o.series != "pod":
        return []
    return [
        (o.is_bounded, "series", _SIGNED_MODES),
        (
            o.method != "adaptive",
            "series",
            f'"pod" is a reduction of its own, and "{o.method}" is there to be compared with '
            'those. Use "each", or `method` = "adaptive".',
        ),
        (
            o.folds is not None,
            "series",
            '`folds` solves each data set many times at full size, which "pod" is there to avoid. '
            'Use "each", or remove `folds`.',
        ),
    ]


def _of_penalty(
    options: Options, penalty: type[Penalty], sigma: bool, exact: bool, confined: bool
) -> Refusals:
    o, published = options, options.method == "published"
    nonlinear = o.is_bounded or not penalty.is_quadratic
    iterates = o.method != "adaptive" and o.optimiser != "direct"
    routes = ["sensors", "factored", "pseudo-time", "coupled"] if o.method == "adaptive" else []
    if nonlinear:
        routes = ["active-set"] * penalty.is_quadratic + ["central-path"]
    return [
        (
            o.lam == "discrepancy" and not sigma,
            "lambda",
            '"discrepancy" needs the size of the noise. Give `sigma`, or use "auto".',
        ),
        (
            o.lam == "self-consistent" and not penalty.is_quadratic,
            "lambda",
            f'"self-consistent" rests on a theory of quadratic penalties. With "{penalty.name}" '
            'use "auto".',
        ),
        (
            o.uncertainty and nonlinear,
            "uncertainty",
            "with bounds or total variation the answer is not linear in the readings, and a "
            "standard deviation would be zero wherever a bound holds or the source is flat. Ask "
            'for the uncertainty with `penalty` = "auto", which has a posterior, or with "l2" or '
            '"h1" and no bounds.',
        ),
        (
            o.uncertainty and (published or (iterates and o.optimiser == "descent")),
            "uncertainty",
            "the uncertainty is that of the exact minimiser, which this method stops short of by "
            'a distance that depends on the noise. Use `method` = "adaptive".',
        ),
        (
            published and (nonlinear or not penalty.is_mass or confined),
            "method",
            '"published" is the paper\'s method, which has the L² penalty on the whole domain and '
            'no bounds. Use "adaptive".',
        ),
        (
            iterates and nonlinear,
            "optimiser",
            f'"{o.optimiser}" handles neither bounds nor total variation. Use "direct".',
        ),
        (
            iterates and o.stop_error is not None and not exact,
            "stop_error",
            "`stop_error` stops on the distance to the true source. Give `exact`, or remove it.",
        ),
        (o.series == "pod" and nonlinear, "series", _SIGNED_MODES),
        (
            o.route not in ("auto", *routes),
            "route",
            f'the route "{o.route}" does not serve this method, penalty and bounds. Set `route` to '
            + " or ".join(f'"{route}"' for route in ("auto", *routes))
            + ".",
        ),
    ]
