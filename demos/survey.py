"""A layer of dipoles, none negative, that explains the magnetic anomaly of Montes Claros, Brazil.

    python demos/survey.py montes_claros_XYZ_area_40.txt results/survey

The Geological Survey of Brazil flew the survey. Reis, Oliveira Jr. and Barbosa (2020),
doi:10.1190/geo2019-0706.1, thinned it, and publish the file in
https://github.com/pinga-lab/eqlayer-magnetization-direction (CC BY 4.0).
The layer's depth and both directions below are theirs.
"""

from pathlib import Path

import numpy as np
from measured import arguments, columns, solve, write_table

from fxpod.arrays import Floats
from fxpod.inputs.tables.table import read_table
from fxpod.outputs.store import load

LAYER = -392.0  # m above sea level
MAIN_FIELD, MAGNETISATION = (-19.5, -18.5), (-45.5, 38.4)  # Inclination and declination.
THEIR_RESIDUAL = 339  # nT
CASE = """\
# Lengths are in m and the anomaly in nT, so the source is a moment for each area, in A.

[domain]
box = {box}
cells = {cells}

[fredholm]                          # a dipole's field, along the main field
kernel = "100 * (3 * {moment} * {field} / r^2 - {cosine:.6f}) / r^3"

[data]
file = "survey-anomaly.csv"
coordinates = ["east", "north", "height"]   # above the layer, which lies at z = 0
values = "anomaly"

[solve]
bounds = [0, inf]

[labels]
x = "East (m)"
y = "North (m)"
state = "Anomaly (nT)"
source = "Moment per area (A)"
"""


def direction(angles: tuple[float, float]) -> Floats:
    """The unit vector, east, north and up, of an inclination and a declination."""
    dip, azimuth = np.radians(angles)
    return np.array([np.cos(dip) * np.sin(azimuth), np.cos(dip) * np.cos(azimuth), -np.sin(dip)])


def along(unit: Floats) -> str:
    """The formula for the part of the offset from a dipole to a sensor that is along a vector."""
    return "({:.6f}*(sx - x) {:+.6f}*(sy - y) {:+.6f}*sz)".format(*unit)


def main(survey: Path, folder: Path) -> None:
    east, north, altitude, anomaly = columns(read_table(survey), 1, 2, 3, 5)
    height, names = altitude - LAYER, ["east", "north", "height", "anomaly"]
    write_table(folder / "survey-anomaly.csv", names, east, north, height, anomaly)

    # A sensor sees about as far sideways as it is high. So the layer reaches that far beyond the
    # survey, and dipoles half as far apart look continuous.
    reach = height.min()
    box = np.round([[axis.min() - reach, axis.max() + reach] for axis in (east, north)])
    cells = np.ceil(2 * np.ptp(box, axis=1) / reach).astype(int)
    moment, field = direction(MAGNETISATION), direction(MAIN_FIELD)
    kernel = {"moment": along(moment), "field": along(field), "cosine": moment @ field}
    case = folder / "survey.toml"
    case.write_text(CASE.format(box=box.tolist(), cells=cells.tolist(), **kernel))

    solve(case, folder / "layer")
    residuals = load(folder / "layer").residuals
    print(f"\nThe standard deviation of {len(residuals):,} readings:")
    print(f"  anomaly   {anomaly.std():.1f} nT")
    print(f"  residual  {residuals.std():.1f} nT  (the authors: {THEIR_RESIDUAL} nT)")


if __name__ == "__main__":
    with arguments(__doc__, "survey") as paths:
        main(*paths)
