"""The keys of a case file, their types and their defaults.

The text in an annotation is how messages describe that type. Rules that involve more than one
key, and formulas, are checked in `rules`.
"""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool

from fxpod import limits


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("true and false are not numbers")
    return value


def _delimiter(value: Any) -> Any:
    words = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
    return words.get(value.lower(), value) if isinstance(value, str) else value


def _text_as_path(value: Any) -> Any:
    return Path(value) if isinstance(value, str) else value


_NUMERIC = BeforeValidator(_no_boolean)

type Number = Annotated[float, Field(allow_inf_nan=False), _NUMERIC, "a finite number"]
type Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), _NUMERIC, "a positive number"]
type Level = Annotated[float, Field(ge=0, allow_inf_nan=False), _NUMERIC, "a number from 0 up"]
type Fraction = Annotated[float, Field(gt=0, lt=1), "a number between 0 and 1, such as 1e-3"]
type Bound = Annotated[float, _NUMERIC]
type Whole = Annotated[int, Field(ge=0, lt=2**63), _NUMERIC, "a whole number from 0 up"]
type Count = Annotated[int, Field(ge=1, lt=2**63), _NUMERIC, "a whole number from 1 up"]
type Steps = Annotated[
    Count, Field(le=limits.STEPS), f"a whole number from 1 to the limit of {limits.STEPS:,}"
]
type Counts = Annotated[list[Count], Field(min_length=1, max_length=3), "one for each axis"]
type Flag = Annotated[StrictBool, "true or false"]
type Text = Annotated[str, Field(min_length=1), "text in quotes"]
type File = Annotated[Path, "a file's path in quotes"]
type Expression = Annotated[str, "a formula in quotes"]
type Scalar = Number | Expression
"""A number, or a formula in x, y, z."""
type Tensor = Annotated[list[list[Scalar]], "a tensor such as [[2, 0], [0, 1]]"]
type ByRegion[T] = Annotated[
    dict[str, T], Field(min_length=1), "a value for each region, such as { clay = 0.1, sand = 2 }"
]
type Column = Annotated[Count | Text, "a column's name or its position from 1"]
type Group = Annotated[Whole | Text, "a group's name or tag"]
type Several[T] = Annotated[list[T], Field(min_length=1), "a list of them"]
type Coordinates = Annotated[list[Column], 'a list of columns, such as ["x", "y"] or [1, 2]']
type Box = Annotated[
    list[tuple[Number, Number]],
    Field(min_length=1, max_length=3),
    "a list of [low, high] for 1 to 3 axes, such as [[0, 1]] or [[0, 2], [0, 1]]",
]
type Delimiter = Annotated[
    str,
    Field(pattern=r'^[^\w.+\-"\r\n\x00]$'),
    BeforeValidator(_delimiter),
    'one character that is no part of a number, such as ";", or "tab" or "space"',
]


class Section(BaseModel):
    """A table of the case file."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class TableFormat(Section):
    """Keys that settle what a table leaves ambiguous. By default each is detected."""

    delimiter: Delimiter | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Text | None = None
    header: Whole | None = None
    sheet: Text | None = None
    missing: Annotated[list[Number | str], 'a list such as [-9999, "bad"]'] = []
    ragged: Flag = False


class DomainSection(TableFormat):
    box: Box | None = None
    cells: Count | Counts | None = None
    mesh: File | None = None
    polygon: File | None = None
    size: Positive | None = None
    coordinates: Coordinates | None = None


class Robin(Section):
    h: Scalar
    ambient: Scalar = 0.0


class BoundarySection(Section):
    on: Group | Several[Group] | None = None
    where: Expression | None = None
    dirichlet: Scalar | None = None
    neumann: Scalar | None = None
    robin: Robin | None = None


class EllipticSection(Section):
    a: Scalar | Tensor | ByRegion[Scalar | Tensor] = 1.0
    c: Scalar | ByRegion[Scalar] = 0.0
    degree: Annotated[Literal[1, 2], _NUMERIC] = 1
    boundary: Annotated[list[BoundarySection], "tables headed [[elliptic.boundary]]"] = []


class FredholmSection(Section):
    kernel: Expression | None = None
    matrix: File | None = None
    evaluate: Literal["sensors", "nodes"] = "sensors"


class SourceSection(Section):
    background: Scalar | ByRegion[Scalar] | None = None
    region: Group | Several[Group] | None = None
    where: Expression | None = None
    exact: Scalar | None = None


class DataSection(TableFormat):
    file: File
    coordinates: Coordinates | None = None
    values: Column | Several[Column] = "value"
    sigma: Positive | Annotated[Text, "a column's name"] | None = None
    outside: Literal["error", "drop"] = "error"


class SolveSection(Section):
    method: Literal["adaptive", "published", "full"] = "adaptive"
    lam: Positive | Literal["auto", "gcv", "discrepancy", "self-consistent", "lcurve"] = Field(
        "auto", alias="lambda"
    )
    tolerance: Fraction = 1e-3
    penalty: Literal["l2", "h1", "tv"] = "l2"
    length: Positive | None = None
    bounds: Annotated[tuple[Bound, Bound], "[lower, upper], such as [0, inf]"] | None = None
    uncertainty: Flag = False
    modes: Count = 9
    steps: Steps = 500
    end_time: Positive = 1.0
    spaces: Literal["shared", "separate"] = "shared"
    optimiser: Literal["direct", "cg", "descent"] = "direct"
    stop_change: Positive = 1e-5
    stop_error: Positive | None = None


class SimulateSection(Section):
    source: Scalar | None = None
    sensors: Annotated[Count | Counts | File, BeforeValidator(_text_as_path)] = 500
    noise: Level = 0.01
    seed: Whole = 0
    refine: Count = 2


class Case(Section):
    domain: DomainSection
    elliptic: EllipticSection | None = None
    fredholm: FredholmSection | None = None
    source: SourceSection = SourceSection()
    data: DataSection
    solve: SolveSection = SolveSection.model_validate({})
    simulate: SimulateSection = SimulateSection()
