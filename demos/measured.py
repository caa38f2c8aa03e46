"""What the demos on measured data share: their arguments, their tables and the command."""

import json
import sys
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from subprocess import run
from typing import Any

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs.tables.columns import Table


@contextmanager
def arguments(description: str | None, *files: str) -> Iterator[list[Path]]:
    """Give the paths of these files and of the output folder. Bad input ends in one message."""
    parser = ArgumentParser(description=description, formatter_class=RawDescriptionHelpFormatter)
    for name in (*files, "folder"):
        parser.add_argument(name, type=Path)
    try:
        yield list(vars(parser.parse_args()).values())
    except InputError as error:
        parser.exit(2, f"error: {error}\n")


def columns(table: Table, *wanted: str | int) -> Floats:
    """Columns by name, or by position from 1. Rows that lack one are reported and left out."""
    rows = table.select(wanted)
    for warning in rows.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return rows.values.T


def write_table(path: Path, names: Sequence[str], *values: Floats) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, np.column_stack(values), "%.12g", ",", header=",".join(names), comments="")


def solve(case: Path, folder: Path, *flags: str) -> dict[str, Any]:
    """Run `fxpod solve`, and return the summary that it wrote."""
    words = ["fxpod", "solve", str(case), "-o", str(folder), *flags]
    print("$", *words, flush=True)
    if status := run([sys.executable, "-m", *words]).returncode:
        sys.exit(status)
    return json.loads((folder / "summary.json").read_text("utf-8"))
