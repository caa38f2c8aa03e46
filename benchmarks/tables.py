"""Reading a large CSV, beside numpy.loadtxt, which detects and checks nothing."""

import tempfile
import timeit
from pathlib import Path
from statistics import median

import numpy as np

from fxpod.inputs.casefile.schema import DataSection
from fxpod.inputs.tables.readings import read_readings


def measure(rows: int, repeats: int) -> dict[str, float]:
    """The median seconds that each reader takes on a table of x, y and value, to nine digits."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "readings.csv"
        table = np.random.default_rng(0).random((rows, 3))
        np.savetxt(path, table, fmt="%.9g", delimiter=",", header="x,y,value", comments="")
        readers = {
            "fxpod": lambda: read_readings(DataSection(file=path), dimension=2),
            "numpy.loadtxt": lambda: np.loadtxt(path, delimiter=",", skiprows=1),
        }
        # The readers take turns, so that a busy spell slows both.
        times = [
            [timeit.timeit(read, number=1) for read in readers.values()] for _ in range(repeats)
        ]
    return dict(zip(readers, map(median, zip(*times, strict=True)), strict=True))
