"""Which family of prior suits a source, and why in plain words."""

from fxpod.options import Options
from fxpod.priors import settings
from fxpod.priors.evidence import Evidence
from fxpod.priors.families import Candidate, Families


def describe(smooth: Candidate, options: Options) -> str:
    """Where a Matérn prior's numbers came from."""
    length, smoothness = (
        "given" if value else "learned" for value in (options.length, options.smoothness)
    )
    return (
        f"The source is taken for a Matérn field with a free mean, of length {smooth.length:.3g} "
        f"({length}) and smoothness {smooth.smoothness} ({smoothness})."
    )


def select(families: Families, smooth: Candidate, centred: Evidence) -> tuple[Candidate, str]:
    """The prior for "auto", and the reason.

    The focused and the sharp prior are shaped after the answer, so they always seem likelier than
    the smooth one. Even on a field that is truly Matérn they gain up to about one unit of
    −2 log likelihood for each degree of freedom of the fit. Only a greater gain counts.

    Args:
        families: Fits the priors.
        smooth: The smooth prior's fit.
        centred: The evidence for priors of mean zero.
    """
    assert smooth.smoothness
    dofs = max(smooth.posterior.effective_dofs, settings.FEWEST_DOFS)
    chosen, bar, roughest = smooth, settings.CHANCE_GAIN, smooth.smoothness
    fill = families.fill(smooth.answer)
    reason = (
        f"The source fills {fill:.0%} of its domain, and the readings show neither empty ground "
        "round it nor sharp edges, so the prior is equally smooth everywhere."
    )
    if fill < settings.MOST_FILL:
        focused = families.focused(centred, smooth)
        gain = (families.score(centred, smooth) - focused.posterior.weighing.score) / dofs
        if gain > bar:
            share = settings.SHARP_SHARE[focused.smoothness == families.smoothnesses[0]]
            chosen, bar = focused, max(bar, share * gain)
            roughest = min(roughest, focused.smoothness or roughest)
            reason = (
                f"The source fills only {families.fill(focused.answer):.0%} of its domain, and the "
                "readings are much likelier if there is nothing elsewhere, so the prior is "
                "focused on that part."
            )
    if roughest <= settings.SMOOTHEST_WITH_EDGES:
        sharp = families.sharp(smooth.posterior.evidence, smooth)
        if (smooth.posterior.weighing.score - sharp.posterior.weighing.score) / dofs > bar:
            return sharp, (
                "The readings are much likelier if the source is level in patches and changes "
                "abruptly between them, so the prior keeps edges sharp."
            )
    return chosen, reason
