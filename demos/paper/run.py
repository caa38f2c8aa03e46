"""Run the paper's examples, and save their figures and tables. It also runs under mpirun."""

import argparse
import os
import resource
import sys
from pathlib import Path
from time import perf_counter

# One thread a rank keeps the times comparable. It must be set before NumPy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import figures
import tables
from examples import EXAMPLES
from measure import measure

from fxpod.stack import MPI, PETSc


def peak_megabytes() -> float:
    """The sum of each rank's largest resident size. Collective."""
    unit = 1 if sys.platform == "darwin" else 1024
    return MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) * unit / 1e6


def main(folder: Path, names: list[str]) -> None:
    comm, start, outcomes = MPI.COMM_WORLD, perf_counter(), []
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        PETSc.Sys.Print(f"Running {name}")
        outcomes.append(measure(EXAMPLES[name]))
        if comm.rank == 0:
            figures.panels(outcomes[-1]).savefig(folder / f"{name}.png", dpi=200)
    memory = peak_megabytes()
    if comm.rank == 0:
        figures.error_curves(outcomes).savefig(folder / "errors.png", dpi=200)
        text = (
            f"{tables.markdown(outcomes)}\n\nThe run took {perf_counter() - start:.0f} s on "
            f"{comm.size} rank{'s' * (comm.size > 1)}, and at most {memory:.0f} MB of memory.\n"
        )
        (folder / "tables.md").write_text(text, encoding="utf-8")
        print(f"\n{text}\nThe figures and tables are in {folder}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the results go")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(EXAMPLES)}; by default all")
    given = parser.parse_args()
    if unknown := [name for name in given.names if name not in EXAMPLES]:
        parser.error(f"there is no example {unknown[0]!r}. Choose from {', '.join(EXAMPLES)}.")
    main(given.folder, given.names or list(EXAMPLES))
