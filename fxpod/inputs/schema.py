"""The keys of a case file, their types and their defaults."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

type Scalar = float | str
"""A number, or a formula in x, y, z."""
type Tensor = list[list[Scalar]]
type Column = int | str
"""A column's name, or its position from 1."""
type Group = int | str


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class TableFormat(Section):
    """Keys that settle what a table leaves ambiguous. By default each is detected."""

    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None


class DomainSection(TableFormat):
    box: list[tuple[float, float]] | None = None
    cells: int | list[int] | None = None
    mesh: Path | None = None
    polygon: Path | None = None
    size: float | None = None
    coordinates: list[Column] | None = None


class Robin(Section):
    h: Scalar
    ambient: Scalar = 0.0


class BoundarySection(Section):
    on: Group | list[Group] | None = None
    where: str | None = None
    dirichlet: Scalar | None = None
    neumann: Scalar | None = None
    robin: Robin | None = None


class EllipticSection(Section):
    a: Scalar | Tensor | dict[str, Scalar | Tensor] = 1.0
    c: Scalar | dict[str, Scalar] = 0.0
    degree: Literal[1, 2] = 1
    boundary: list[BoundarySection] = []


class FredholmSection(Section):
    kernel: str | None = None
    matrix: Path | None = None
    evaluate: Literal["sensors", "nodes"] = "sensors"


class SourceSection(Section):
    background: Scalar | dict[str, Scalar] | None = None
    region: Group | list[Group] | None = None
    where: str | None = None
    exact: Scalar | None = None


class DataSection(TableFormat):
    file: Path
    coordinates: list[Column] | None = None
    values: Column | list[Column] = "value"
    sigma: float | str | None = None
    outside: Literal["error", "drop"] = "error"


class SolveSection(Section):
    method: Literal["adaptive", "published", "full"] = "adaptive"
    lam: float | Literal["auto", "gcv", "discrepancy", "self-consistent", "lcurve"] = Field(
        "auto", alias="lambda"
    )
    tolerance: float = 1e-3
    penalty: Literal["l2", "h1", "tv"] = "l2"
    length: float | None = None
    bounds: tuple[float, float] | None = None
    uncertainty: bool = False
    modes: int = 9
    steps: int = 500
    end_time: float = 1.0
    spaces: Literal["shared", "separate"] = "shared"
    optimiser: Literal["direct", "cg", "descent"] = "direct"
    stop_change: float = 1e-5
    stop_error: float | None = None


class SimulateSection(Section):
    source: Scalar | None = None
    sensors: int | list[int] | Path = 500
    noise: float = 0.01
    seed: int = 0
    refine: int = 2


class Case(Section):
    domain: DomainSection
    elliptic: EllipticSection | None = None
    fredholm: FredholmSection | None = None
    source: SourceSection = SourceSection()
    data: DataSection
    solve: SolveSection = SolveSection()
    simulate: SimulateSection = SimulateSection()
