"""A series as steps in time, which ParaView plays."""

import re
from collections.abc import Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from fxpod.arrays import Floats

COLLECTION = "series.pvd"
# A hyphen after a letter or a digit joins words, as in "frame-1", and is no sign.
_NUMBER = re.compile(r"(?:(?<!\w)-)?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?", re.ASCII)


def stated_times(names: Sequence[str]) -> Floats | None:
    """The names as distinct numbers, or else the one number in them that varies, if it rises."""
    try:
        times = np.array([float(name) for name in names])
    except ValueError:
        found = [[float(text) for text in _NUMBER.findall(name)] for name in names]
        if len({len(numbers) for numbers in found}) > 1:
            return None
        varying = [column for column in np.transpose(found) if (column != column[0]).any()]
        if len(varying) != 1 or not (varying[0][1:] > varying[0][:-1]).all():
            return None
        times = varying[0]
    return times if np.isfinite(times).all() and len(set(times)) == len(times) else None


def times_of(names: Sequence[str]) -> Floats:
    """The times that the names state, or else their positions from 1."""
    stated = stated_times(names)
    return np.arange(1.0, len(names) + 1) if stated is None else stated


def write_collection(stage: Path, names: Sequence[str], files: Sequence[str]) -> None:
    """List each data set's mesh file under its time."""
    steps = "".join(
        f'<DataSet timestep="{time!r}" part="0" file={quoteattr(file)}/>\n'
        for time, file in sorted(zip(times_of(names).tolist(), files, strict=True))
    )
    (stage / COLLECTION).write_text(
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
        f"<Collection>\n{steps}</Collection>\n</VTKFile>\n",
        "utf-8",
    )
