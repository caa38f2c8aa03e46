"""What the readers of all formats share: the file that is being read, and the frames it gives."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fxpod.arrays import Ints
from fxpod.errors import InputError
from fxpod.findings import Finding
from fxpod.inputs.casefile.schema import DataSection
from fxpod.inputs.pixels.pixel_grid import PixelGrid
from fxpod.inputs.tables.columns import NumberFile


@dataclass(frozen=True)
class Frame:
    """One matrix.

    Attributes:
        pixels: Its rows and columns, with NaN where a pixel is masked.
        count: The number of matrices in its file.
        title: Its name there, if it has one.
        lines: The line of each row, in a text file or a sheet.
        unit: What its numbers have after them.
    """

    pixels: np.ndarray
    count: int = 1
    title: str = ""
    lines: Ints | None = None
    unit: str = ""


class PixelFile(NumberFile):
    """A file of matrices, with the case's keys.

    Args:
        path: The file.
        data: The case's section.
        grid: The extent of the pixels.
        findings: Gathers the warnings of all the files by kind, so that each is given once.
    """

    def __init__(
        self, path: Path, data: DataSection, grid: PixelGrid, findings: dict[str, Finding]
    ) -> None:
        super().__init__(path, data, "data")
        self.data, self.grid, self._findings = data, grid, findings

    def warn(self, kind: str, message: str, doubt: str | None = None, line: int = 0) -> None:
        """Add a warning, unless an earlier frame gave one of its kind."""
        where = self.at([line]) if line else self.path.name
        self._findings.setdefault(kind, Finding(kind, f"{where}: {message}", doubt))

    def colour_error(self, otherwise: str = "") -> InputError:
        """The refusal of a picture."""
        return InputError(
            f"{self.path.name}: this is a picture, whose colours are no measurement. Export the "
            "values themselves from the camera's software: as CSV, or as a TIFF of one 16-bit or "
            f"floating-point channel.{otherwise}"
        )
