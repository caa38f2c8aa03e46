"""The kinds of value that options and case files share, for pydantic to check.

The text in an annotation is how messages describe that type.
"""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool

from fxpod import limits


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("true and false are not numbers")
    return value


NUMERIC = BeforeValidator(_no_boolean)

type Number = Annotated[float, Field(allow_inf_nan=False), NUMERIC, "a finite number"]
type Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), NUMERIC, "a positive number"]
type Level = Annotated[float, Field(ge=0, allow_inf_nan=False), NUMERIC, "a number from 0 up"]
type Fraction = Annotated[float, Field(gt=0, lt=1), "a number between 0 and 1, such as 1e-3"]
type Bound = Annotated[float, NUMERIC]
type Whole = Annotated[int, Field(ge=0, lt=2**63), NUMERIC, "a whole number from 0 up"]
type Count = Annotated[int, Field(ge=1, lt=2**63), NUMERIC, "a whole number from 1 up"]
type Folds = Annotated[int, Field(ge=2, lt=2**63), NUMERIC, "a whole number from 2 up"]
type Steps = Annotated[
    Count, Field(le=limits.STEPS), f"a whole number from 1 to the limit of {limits.STEPS:,}"
]
type Flag = Annotated[StrictBool, "true or false"]


class Section(BaseModel):
    """A set of named values, such as a table of the case file."""

    model_config = ConfigDict(extra="forbid", frozen=True)
