"""The T2 distribution of a rock core, from its NMR echo decay.

    python demos/nmr.py CPMG_bunter.txt results/nmr

The decay, a GeoSpec instrument's export, is example_data/geospec_txt/CPMG_bunter.txt in
https://github.com/aris-mav/NMRInversions.jl (MIT), by that package's authors.
Any table will do whose first column is the time and whose last two are the real and the imaginary
part, or that has only the time and the signal. T2 comes out in the unit of the time.
"""

import re
from pathlib import Path

import numpy as np
from measured import arguments, columns, solve, write_table

from fxpod import limits
from fxpod.arrays import Floats
from fxpod.inputs.tables.table import read_table
from fxpod.inputs.text import read_bytes
from fxpod.outputs.store import load

CELLS_A_DECADE = 30
CASE = """\
# The signal at time t is the integral of f(x) exp(-t / T2) over x = log10(T2).

[domain]
box = [[{low:.3f}, {high:.3f}]]
cells = {cells}

[fredholm]
kernel = "exp(-sx / 10**x)"

[data]
file = "nmr-decay.csv"
coordinates = ["time"]
values = "signal"

[solve]
bounds = [0, inf]

[labels]
x = "log₁₀ of T2 in ms"
source = "Volume per decade"
"""


def setting(path: Path, name: str) -> float | None:
    """The number on a header's line such as Calibration=4.3E-4."""
    pattern = rf"^{name} *= *([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*$".encode()
    found = re.search(pattern, read_bytes(path, limits.FILE_BYTES), re.MULTILINE)
    return float(found[1]) if found else None


def in_phase(echoes: Floats) -> Floats:
    """The real part, after the rotation that puts the most energy there and makes it positive."""
    signal = (echoes * np.exp(-0.5j * np.angle(echoes @ echoes))).real
    return signal * np.sign(signal @ np.abs(signal))


def main(decay: Path, folder: Path) -> None:
    table = read_table(decay)
    time, real, *imaginary = columns(table, 1, *range(max(table.width - 1, 2), table.width + 1))
    signal = in_phase(real + 1j * sum(imaginary)) * (setting(decay, "Calibration") or 1.0)
    write_table(folder / "nmr-decay.csv", ["time", "signal"], time, signal)

    # What decays before the first echo cannot be told from noise. At the other end, a T2 of a few
    # times the record's length still bends the curve, and a longer one is only an offset.
    low, high = np.log10([time[time > 0].min(), 3 * time.max()])
    case = folder / "nmr.toml"
    case.write_text(CASE.format(low=low, high=high, cells=round(CELLS_A_DECADE * (high - low))))

    volume = solve(case, folder / "spectrum")["source_integral"]
    record = load(folder / "spectrum")
    order = np.argsort(record.points[:, 0])
    x, f = record.points[order, 0], record.fields["source"][order]
    print()
    for label, ours, theirs in [
        ("volume", volume, setting(decay, "Total NMR Volume")),
        ("T2 log mean", 10 ** (np.trapezoid(x * f, x) / volume), setting(decay, "T.*2.* Log Mean")),
    ]:
        beside = f"  (the instrument: {theirs:g}, {ours / theirs - 1:+.2%})" if theirs else ""
        print(f"  {label:12} {ours:.5g}{beside}")


if __name__ == "__main__":
    with arguments(__doc__, "decay") as paths:
        main(*paths)
