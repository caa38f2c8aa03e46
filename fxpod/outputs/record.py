"""A result as plain arrays on one rank: all that the files, pictures and report are made from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fxpod.arrays import Floats, Ints

VTK_TYPES = {"interval": 3, "triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "hexahedron": 12}


@dataclass(frozen=True)
class Record:
    """One solved data set.

    Attributes:
        summary: The content of ``summary.json``.
        points: The mesh's vertices, in the user's coordinates, of shape (vertices, 1 to 3).
        cells: Each cell's vertices, in VTK's order.
        cell_type: "interval", "triangle", "quadrilateral", "tetrahedron" or "hexahedron".
        fields: Values at the vertices: "source", and where they exist "state", "std",
            "resolution", "exact", "sample_1" and so on, and "on", which marks a flux's part.
        sensors: The sensors' coordinates, a row for each reading. A Fredholm sensor may have
            more coordinates than the mesh.
        measured: The readings, which may be complex.
        predicted: What the recovered source gives at the sensors.
        predictions: The columns of ``predictions.csv`` by name, if it is to be written.
        lines: Each reading's line in its file, if that is known.
        sensor_names: Each reading's sensor, if the input names them.
        cell_regions: A number for each cell, alike for cells that lie in the same regions.
        pixels: For a matrix of pixels, each reading's row and column in it, from 1.
    """

    summary: dict[str, Any]
    points: Floats
    cells: Ints
    cell_type: str
    fields: dict[str, Floats]
    sensors: Floats
    measured: Floats
    predicted: Floats
    predictions: dict[str, Floats] | None = None
    lines: Ints | None = None
    sensor_names: Sequence[str] | None = None
    cell_regions: Ints | None = None
    pixels: Ints | None = None

    def label(self, key: str) -> str:
        """The user's words for "x", "y", "z", "state" or "source", or else the key itself."""
        return (self.summary.get("labels") or {}).get(key) or key

    @property
    def dimension(self) -> int:
        """The number of coordinates that a vertex has."""
        return self.points.shape[1]

    @property
    def samples(self) -> list[Floats]:
        """The sources that were drawn from the posterior."""
        return [values for name, values in self.fields.items() if name.startswith("sample_")]

    @property
    def band(self) -> Floats:
        """The source less and plus 1.96 standard deviations, as far as its bounds allow."""
        source, spread = self.fields["source"], 1.96 * self.fields["std"]
        low, high = map(float, self.summary.get("bounds") or ("-inf", "inf"))
        # Outside its region a confined source is zero, whatever the bounds.
        limits = np.minimum(low, source), np.maximum(high, source)
        return np.clip([source - spread, source + spread], *limits)

    @property
    def residuals(self) -> Floats:
        """Measured minus predicted."""
        return self.measured - self.predicted


def axis_names(count: int) -> list[str]:
    """The names of so many coordinates."""
    return ["xyz"[axis] if axis < 3 else f"x{axis + 1}" for axis in range(count)]


def in_space(points: Floats) -> Floats:
    """Points with exactly three coordinates, as VTK wants them."""
    padded = np.zeros((len(points), 3), "<f8")
    padded[:, : points.shape[1]] = points[:, :3]
    return padded
