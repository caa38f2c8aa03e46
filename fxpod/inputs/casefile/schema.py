"""The keys of a case file, their types and their defaults.

The text in an annotation is how messages describe that type. Rules that involve more than one
key, and formulas, are checked in `consistency`.
"""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from fxpod.kinds import NUMERIC, Count, Flag, Level, Number, Positive, Section, Whole
from fxpod.options import Options


def _delimiter(value: Any) -> Any:
    words = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
    return words.get(value.lower(), value) if isinstance(value, str) else value


def _text_as_path(value: Any) -> Any:
    return Path(value) if isinstance(value, str) else value


type Counts = Annotated[list[Count], Field(min_length=1, max_length=3), "one for each axis"]
type Text = Annotated[str, Field(min_length=1), "text in quotes"]
type File = Annotated[Path, "a file's path in quotes"]
type Expression = Annotated[str, "a formula in quotes"]
type Scalar = Number | Expression
"""A number, or a formula in x, y, z."""
type Tensor = Annotated[list[list[Scalar]], "a tensor such as [[2, 0], [0, 1]]"]
type ByRegion[T] = Annotated[
    dict[str, T],
    Field(min_length=1),
    "a value for each region, such as { clay = 0.1, sand = 2 }"
    ', or a map for the whole mesh, such as { raster = "T.asc" }',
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
type Velocity = Annotated[
    list[Scalar | ByRegion[Scalar]],
    Field(min_length=1, max_length=3),
    'a list with a component for each axis, such as ["2*y", 0]',
]
type Terms = Annotated[
    dict[str, Scalar | Annotated[dict[Literal["column"], Column], Field(min_length=1)]],
    'a formula or a column for each name, such as { offset = 1, drift = { column = "time" } }',
]
type Conditions = Annotated[
    dict[str, Expression], 'a condition for each name, such as { heater = "x < 1 and y > 2" }'
]
type PointSources = Annotated[
    list[list[Number]],
    Field(min_length=1),
    "a list of coordinates and a rate for each, such as [[0.3, 0.4, 2]]",
]
type Delimiter = Annotated[
    str,
    Field(pattern=r'^[^\w.+\-"\r\n\x00]$'),
    BeforeValidator(_delimiter),
    'one character that is no part of a number, such as ";", or "tab" or "space"',
]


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
    blocks: File | None = None
    size: Positive | None = None
    coordinates: Coordinates | None = None
    regions: Conditions | None = None
    _splits: int = 1  # No key: the table's own sizes and thin layers must be refined too.

    @property
    def splits(self) -> int:
        """The parts into which each cell of the blocks is cut along each axis."""
        return self._splits

    def split(self, parts: int) -> "DomainSection":
        """This section with the cells of its blocks cut into so many parts along each axis."""
        finer = self.model_copy()
        finer._splits = parts
        return finer


class RobinSection(Section):
    h: Scalar
    ambient: Scalar = 0.0


class BoundarySection(Section):
    on: Group | Several[Group] | None = None
    where: Expression | None = None
    dirichlet: Scalar | None = None
    neumann: Scalar | None = None
    robin: RobinSection | None = None


class EllipticSection(Section):
    a: Scalar | Tensor | ByRegion[Scalar | Tensor] = 1.0
    c: Scalar | ByRegion[Scalar] = 0.0
    velocity: Velocity | None = None
    ambient: Scalar | ByRegion[Scalar] | None = None
    degree: Annotated[Literal[1, 2], NUMERIC] = 1
    boundary: Annotated[list[BoundarySection], "tables headed [[elliptic.boundary]]"] = []


class FredholmSection(Section):
    kernel: Expression | None = None
    matrix: File | None = None
    evaluate: Literal["sensors", "nodes"] = "sensors"


class SourceSection(Section):
    kind: Literal["field", "points", "regions"] = "field"
    count: Count | None = None
    on: Group | Several[Group] | None = None
    known: File | None = None
    background: Scalar | ByRegion[Scalar] | None = None
    region: Group | Several[Group] | None = None
    where: Expression | None = None
    exact: Scalar | None = None


class DataSection(TableFormat):
    file: File
    grid: Box | None = None
    first_row: Literal["top", "bottom"] | None = None
    frames: Literal["first", "last"] | None = None
    index: Flag | None = None
    coordinates: Coordinates | None = None
    values: Column | Several[Column] = "value"
    names: Column | None = None
    sigma: Positive | Annotated[Text, "a column's name"] | None = None
    outside: Literal["error", "drop"] = "error"
    imaginary: Column | Several[Column] | None = None
    terms: Terms | None = None
    outliers: Literal["report", "downweight"] = "report"


class PredictSection(TableFormat):
    file: File
    coordinates: Coordinates | None = None
    outside: Literal["error", "drop"] | None = None


class SimulateSection(Section):
    source: Scalar | ByRegion[Scalar] | None = None
    points: PointSources | None = None
    sensors: Annotated[Count | Counts | File, BeforeValidator(_text_as_path)] = 500
    noise: Level = 0.01
    seed: Whole = 0
    refine: Count = 2


class LabelsSection(Section):
    x: Text | None = None
    y: Text | None = None
    z: Text | None = None
    state: Text | None = None
    source: Text | None = None


class OutputSection(Section):
    subfolders: Flag = True
    pictures: Literal["some", "all"] = "some"


class Case(Section):
    domain: DomainSection
    elliptic: EllipticSection | None = None
    fredholm: FredholmSection | None = None
    source: SourceSection = SourceSection()
    data: DataSection
    solve: Options = Options.model_validate({})
    predict: PredictSection | None = None
    labels: LabelsSection = LabelsSection()
    output: OutputSection = OutputSection()
    simulate: SimulateSection = SimulateSection()
