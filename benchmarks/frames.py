"""A thermal camera's frames, from files to files: `python -m benchmarks.frames`.

Each frame is a CSV file of 640 × 480 pixels with two decimals, of which a corner is masked. Three
heaters have independent powers in each. The options are the defaults, and no picture is drawn.
"""

import resource
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.fft import dstn, idstn

from fxpod.command import setup
from fxpod.command.console import Console
from fxpod.command.job import Job
from fxpod.outputs.series_tables import SeriesForm
from fxpod.outputs.store import save
from fxpod.stack import MPI

ROWS, COLUMNS, NOISE = 480, 640, 0.05
CENTRES = [(1.0, 0.8), (2.9, 1.1), (1.8, 2.2)]
CASE = """
domain = { box = [[0, 4], [0, 3]], cells = [160, 120] }
data = { file = "frames/*.csv", grid = [[0, 4], [0, 3]] }
elliptic.boundary = [{ on = "all", dirichlet = 20 }]
"""


def write_frames(folder: Path, count: int) -> None:
    """Write the frames, which a sine series on the pixels gives."""
    y, x = (np.indices((ROWS, COLUMNS)) + 0.5) * 3 / ROWS
    m, n = np.indices((ROWS, COLUMNS)) + 1
    eigenvalues = np.pi**2 * ((m / 3) ** 2 + (n / 4) ** 2)
    heaters = (400 * np.exp(-((x - a) ** 2 + (3 - y - b) ** 2) / 0.05) for a, b in CENTRES)
    rises = np.array([idstn(dstn(heater) / eigenvalues) for heater in heaters])
    rng = np.random.default_rng(0)
    folder.mkdir()
    for number in range(count):
        frame = rng.normal(20 + np.tensordot(rng.uniform(0.2, 1, len(rises)), rises, 1), NOISE)
        frame[:20, :60] = np.nan
        np.savetxt(folder / f"{number:04}.csv", frame, fmt="%.2f", delimiter=",")


def measure(case: Path, form: SeriesForm, series: str) -> dict[str, float]:
    """The seconds of each stage, and the gigabytes in memory at the peak and on the disk."""
    spent: Counter[str] = Counter()

    def timed(stage: str, work: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        start = time.process_time()
        outcome = work(*arguments, **keywords)
        spent[stage] += time.process_time() - start
        return outcome

    file, read = (
        setup.load_case(MPI.COMM_SELF, case, [f"solve.series={series}"]),
        setup.load_readings,
    )
    with patch.object(setup, "load_readings", lambda *a, **k: timed("read", read, *a, **k)):
        job = timed("job", Job, MPI.COMM_SELF, file, Console(speaks=False))
    records, names, folder = job.records(), job.readings.names, case.with_name("results")
    solved = (timed("solve", next, records) for _ in names)
    timed("save", save, solved, folder, [], False, names * (len(names) > 1), form=form)
    return {
        "read": spent["read"],
        "set-up": spent["job"] - spent["read"],
        "solve": spent["solve"],
        "write": spent["save"] - spent["solve"],
        "memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
        "disk": sum(path.stat().st_size for path in folder.rglob("*")) / 1e9,
    }


def row(frames: list[Path], subfolders: bool, series: str) -> str:
    """The figures for these frames, from a process of their own."""
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        case = Path(folder, "case.toml")
        case.write_text(CASE)
        case.with_name("frames").mkdir()
        for frame in frames:
            Path(folder, "frames", frame.name).symlink_to(frame)
        found = pool.submit(measure, case, SeriesForm(subfolders), series).result()
    cells = [
        len(frames),
        series,
        "yes" if subfolders else "no",
        *(f"{v:.2f}" for v in found.values()),
    ]
    return f"| {' | '.join(map(str, cells))} |"


def table(full: bool) -> str:
    """The figures in Markdown, for up to 500 frames or up to 12."""
    few, many = (20, 500) if full else (3, 12)
    runs = [(1, True, "each"), (few, True, "each"), (few, False, "each"), (many, False, "each")]
    runs += [(few, False, "pod"), (many, False, "pod")]
    with tempfile.TemporaryDirectory() as folder:
        write_frames(Path(folder, "frames"), many)
        frames = sorted(Path(folder, "frames").iterdir())
        rows = [row(frames[:count], *how) for count, *how in runs]
    return "\n".join(
        [
            "| Frames | `series` | Subfolders | Reading, s | Set-up, s | Solving, s | Writing, s "
            "| Peak GB | GB written |",
            "| ---: | --- | --- |" + " ---: |" * 6,
            *rows,
        ]
    )


if __name__ == "__main__":
    print(table("--full" in sys.argv))
