"""Recharge and discharge of the Eastern Snake River Plain aquifer, from its wells' water levels.

    python demos/aquifer.py esrp_ObservationData.txt esrp_SpatialDomain.txt results/aquifer

The US Geological Survey measured the levels in 2008. They and the aquifer's outline are in
inst/extdata/ of https://github.com/jfisher-usgs/ObsNetwork, at commit 00632e0 (GPL >= 2).
The files give no transmissivity, so the source shows a pattern and not a rate.
"""

from pathlib import Path

import numpy as np
from matplotlib.tri import LinearTriInterpolator, Triangulation
from measured import arguments, columns, solve, write_table
from scipy.interpolate import RBFInterpolator

from fxpod.arrays import Floats
from fxpod.inputs.tables.table import read_table
from fxpod.outputs.store import load

EARTH_RADIUS = 6371.0  # km
FOLDS = 10
CASE = """\
# Lengths are in km and levels in ft.

[domain]
polygon = "aquifer-outline.csv"
size = 4.0

[elliptic]
a = 1

[[elliptic.boundary]]
on = "all"
neumann = 0                         # no flux, so the mean level is fitted too

[data]
file = "aquifer-wells.csv"
values = "level"

[labels]
x = "East (km)"
y = "North (km)"
state = "Water level (ft)"
"""


def project(degrees: Floats, centre: Floats) -> Floats:
    """Rows of longitude and latitude as km east and north, on the plane tangent at the centre."""
    (east, north), middle = np.radians(degrees - [centre[0], 0]).T, np.radians(centre[1])
    x = np.cos(north) * np.sin(east)
    y = np.cos(middle) * np.sin(north) - np.sin(middle) * np.cos(north) * np.cos(east)
    return EARTH_RADIUS * np.column_stack([x, y])


def state_at(results: Path, points: Floats) -> Floats:
    record = load(results)
    mesh = Triangulation(record.points[:, 0], record.points[:, 1], record.cells)
    return LinearTriInterpolator(mesh, record.fields["state"])(*points.T).filled(np.nan)


def spline_at(wells: Floats, levels: Floats, points: Floats) -> Floats:
    """The thin-plate spline through the mean level at each place."""
    places, place = np.unique(wells, axis=0, return_inverse=True)
    return RBFInterpolator(places, np.bincount(place, levels) / np.bincount(place))(points)


def main(observations: Path, boundary: Path, folder: Path) -> None:
    outline = columns(read_table(boundary), "Longitude", "Latitude").T
    *degrees, levels = columns(read_table(observations), "Longitude", "Latitude", "WL_elev")
    centre = outline.mean(axis=0)
    wells = project(np.column_stack(degrees), centre)

    # Wells at one place are left out together, or each would be predicted from its twin.
    places, place = np.unique(wells, axis=0, return_inverse=True)
    fold = np.random.default_rng(0).permutation(len(places))[place] % FOLDS
    # Each fold is a data set of its own: a column of the levels, with gaps.
    folds = {f"fold_{k}": np.where(fold == k, np.nan, levels) for k in range(FOLDS)}
    names = ["x", "y", "level", *folds]
    write_table(folder / "aquifer-wells.csv", names, wells, levels, *folds.values())
    write_table(folder / "aquifer-outline.csv", ["x", "y"], project(outline, centre))
    case = folder / "aquifer.toml"
    case.write_text(CASE)

    solve(case, folder / "map")
    summary = solve(case, folder / "folds", "--set", "data.values=fold_*", "--no-plots")
    predicted = np.empty((2, len(levels)))
    for k, data_set in enumerate(summary["data_sets"]):
        out = fold == k
        predicted[0, out] = state_at(folder / "folds" / data_set["folder"], wells[out])
        predicted[1, out] = spline_at(wells[~out], levels[~out], wells[out])
    ours, spline = np.sqrt(np.mean((predicted - levels) ** 2, axis=1))
    print(f"\n{len(levels)} wells at {len(places)} places, left out in {FOLDS} folds:")
    print(f"  fxpod              {ours:.1f} ft rms")
    print(f"  thin-plate spline  {spline:.1f} ft rms")
    print(f"  the levels' spread {levels.std():.1f} ft rms")


if __name__ == "__main__":
    with arguments(__doc__, "observations", "outline") as paths:
        main(*paths)
