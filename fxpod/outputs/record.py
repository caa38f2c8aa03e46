"""A result as plain arrays on one rank: all that the files, pictures and report are made from."""

from dataclasses import dataclass
from typing import Any

from fxpod.arrays import Floats, Ints


@dataclass(frozen=True)
class Record:
    """One solved data set.

    Attributes:
        summary: The content of ``summary.json``.
        points: The mesh's vertices, in the user's coordinates, of shape (vertices, 1 to 3).
        cells: Each cell's vertices, in VTK's order.
        cell_type: "interval", "triangle", "quadrilateral", "tetrahedron" or "hexahedron".
        fields: Values at the vertices: "source", and where they exist "state", "std",
            "resolution" and "exact".
        sensors: The sensors' coordinates, a row for each reading. A Fredholm sensor may have
            more coordinates than the mesh.
        measured: The readings.
        predicted: What the recovered source gives at the sensors.
    """

    summary: dict[str, Any]
    points: Floats
    cells: Ints
    cell_type: str
    fields: dict[str, Floats]
    sensors: Floats
    measured: Floats
    predicted: Floats
