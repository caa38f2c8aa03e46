"""The numerics' messages in the words of a case file.

They name an argument as Python has it, between backticks.
"""

import re

from fxpod.options import Options

_KEYS = {name: f"solve.{field.alias or name}" for name, field in Options.model_fields.items()} | {
    "sigma": "data.sigma",
    **{name: f"data.{name}" for name in ("terms", "outliers")},
    **{name: f"source.{name}" for name in ("kind", "count", "on", "known", "region")},
    **{name: f"elliptic.{name}" for name in ("velocity", "ambient")},
    "exact": "source.exact",
    "evaluate": "fredholm.evaluate",
}
_OF_A_CONDITION = {"value": "dirichlet", "flux": "neumann"}


def in_case_terms(message: str) -> str:
    """Put the key of a case in the place of each argument."""
    message = re.sub(
        r"`bcs\[\d+\]\.(\w+)`", lambda name: _OF_A_CONDITION.get(name[1], name[1]), message
    )
    return re.sub(r"`(\w+)`", lambda name: _KEYS.get(name[1], name[0]), message)
