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

    Args:
        families: Fits the priors.
        smooth: The smooth prior's fit.
        centred: The evidence for priors of mean zero.
    """
    fill = families.fill(smooth.answer)
    if fill < settings.MOST_FILL:
        return families.focused(centred, smooth), (
            f"The source fills only {fill:.0%} of its domain, so the prior is focused where it is."
        )
    return smooth, f"The source fills {fill:.0%} of its domain, so the prior is smooth throughout."
