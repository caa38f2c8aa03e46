"""What a user should know before trusting a result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One warning about a fit.

    Attributes:
        kind: Names the check, so that one warning can serve many data sets.
        message: The evidence, its likely causes and the remedy, starting in lower case.
        doubt: A short phrase for the verdict, if the finding puts the fit itself in doubt.
    """

    kind: str
    message: str
    doubt: str | None = None
