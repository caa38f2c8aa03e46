"""The distribution of relaxation times of a cell, from its impedance spectrum.

    python demos/spectrum.py 2XZARCequal.csv results/spectrum

The spectrum is tutorial/data/2ZARCs/2XZARCequal.csv in https://github.com/ciuccislab/pyDRTtools
(MIT), simulated by that package's authors: 10 Ω in series with two arcs of 50 Ω, at 1e-4 s and
0.1 s. Any table will do that has the columns Freq, Real and Imag, in Hz and Ω.
"""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
from measured import arguments, columns, solve

from fxpod.arrays import Floats
from fxpod.inputs.tables.table import read_table
from fxpod.outputs.store import load

CELLS_A_DECADE = 20
CASE = """\
# The impedance is R plus the integral of f(x) / (1 + 2πi frequency τ) over x = ln τ.

[domain]
box = [[{low:.3f}, {high:.3f}]]
cells = {cells}

[fredholm]
kernel = "1 / (1 + 2j*pi * sx * exp(x))"

[data]
file = {file}
coordinates = ["Freq"]
values = "Real"
imaginary = "Imag"
terms = {{ R = "1" }}

[solve]
bounds = [0, inf]

[labels]
x = "ln of τ in s"
state = "Impedance (Ω)"
source = "Resistance per unit of ln τ (Ω)"
"""


def arcs(x: Floats, f: Floats) -> list[tuple[float, float]]:
    """The resistance and the time of each peak, with the deepest points between them as borders."""
    from scipy.signal import find_peaks

    peaks = find_peaks(np.r_[0, f, 0], prominence=f.max() / 5)[0] - 1
    borders = [a + f[a:b].argmin() for a, b in pairwise(peaks)]
    spans = map(slice, [0, *borders], [*(k + 1 for k in borders), len(x)])
    return [
        (float(np.trapezoid(f[span], x[span])), float(np.exp(x[peak])))
        for span, peak in zip(spans, peaks, strict=False)
    ]


def main(spectrum: Path, folder: Path) -> None:
    (frequency,) = columns(read_table(spectrum), "Freq")
    # What relaxes faster than the highest frequency cannot be told from the series resistance.
    low, high = -np.log(2 * np.pi * np.array([frequency.max(), frequency[frequency > 0].min()]))
    cells = round(CELLS_A_DECADE * (high - low) / np.log(10))
    folder.mkdir(parents=True, exist_ok=True)
    case, file = folder / "spectrum.toml", json.dumps(str(spectrum.resolve()), ensure_ascii=False)
    case.write_text(CASE.format(low=low, high=high, cells=cells, file=file), "utf-8")

    (series,) = solve(case, folder / "times")["terms"]
    record = load(folder / "times")
    order = np.argsort(record.points[:, 0])
    print(f"\n  series  {series['value']:.4g} Ω")
    found = arcs(record.points[order, 0], record.fields["source"][order])
    for number, (resistance, time) in enumerate(found, 1):
        print(f"  arc {number}   {resistance:.4g} Ω at {time:.2g} s")


if __name__ == "__main__":
    with arguments(__doc__, "spectrum") as paths:
        main(*paths)
