"""Trials of point sources and of regions, with data from a finer mesh, and what a run costs."""

import sys
import time
from collections.abc import Iterator
from statistics import median

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist, pdist

import fxpod
from fxpod.arrays import Floats, Ints
from fxpod.parts import Observation
from fxpod.stack import MPI, dolfinx

SENSORS, NOISE = 70, 0.005
CELLS, FINER = 64, 210
TRIALS_PER_LAYOUT = 10


def square(cells: int) -> dolfinx.mesh.Mesh:
    return dolfinx.mesh.create_unit_square(MPI.COMM_SELF, cells, cells)


def _noisy(clean: Floats, rng: np.random.Generator) -> Floats:
    return clean + NOISE * np.abs(clean).max() * rng.normal(size=len(clean))


def _layouts(trials: int, rng: np.random.Generator) -> Iterator[Floats]:
    for _ in range(trials // TRIALS_PER_LAYOUT):
        yield rng.uniform(0.02, 0.98, (SENSORS, 2))


def _points(count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Places 0.1 from the sides and 0.15 from each other, and rates of 0.5 to 2 of either sign."""
    while pdist(places := rng.uniform(0.1, 0.9, (count, 2))).min(initial=1) < 0.15:
        pass
    return places, rng.uniform(0.5, 2, count) * rng.choice([-1, 1], count)


def _read(fine: fxpod.Elliptic, sensors: Floats, places: Floats, rates: Floats) -> Floats:
    load = Observation.of_points(fine.V, places).B.transposed(rates[None])
    return Observation.of_points(fine.V, sensors).B(fine.equation.solve(load))[0]


def point_trials(trials: int, seed: int, cells: int = CELLS) -> dict[str, str]:
    """One to four points in the unit square, and as many sets of pure noise."""
    rng, fine = np.random.default_rng(seed), fxpod.Elliptic(square(FINER))
    fine.equation.expect(trials)
    model = fxpod.Elliptic(square(cells), kind="points")
    right, quiet, distances, errors, held = [], [], [], [], []
    for sensors in _layouts(trials, rng):
        inversion = fxpod.Inversion(model, sensors)
        for _ in range(TRIALS_PER_LAYOUT):
            places, rates = _points(len(right) % 4 + 1, rng)
            found = inversion.solve(_noisy(_read(fine, sensors, places, rates), rng)).point_sources
            nothing = inversion.solve(rng.normal(size=SENSORS)).point_sources
            assert found is not None and nothing is not None
            right.append(len(found["rate"]) == len(rates))
            quiet.append(len(nothing["rate"]) == 0)
            values, stds = np.split(np.column_stack(list(found.values())), 2, axis=1)
            true, near = linear_sum_assignment(cdist(places, values[:, :2]))
            gaps = values[near] - np.column_stack([places, rates])[true]
            distances += np.linalg.norm(gaps[:, :2], axis=1).tolist()
            errors += np.abs(gaps[:, 2] / rates[true]).tolist()
            held += (np.abs(gaps) <= 1.96 * stds[near]).tolist()
    x, y, rate = np.mean(held, axis=0)
    return {
        "The number is right": f"{np.mean(right):.0%}",
        "Median distance, over the side": f"{median(distances):.2%}",
        "Median error of a rate": f"{median(errors):.2%}",
        "95% intervals that hold: x, y, rate": f"{x:.0%}, {y:.0%}, {rate:.0%}",
        "Pure noise gives no point": f"{np.mean(quiet):.0%}",
    }


def _blocks(mesh: dolfinx.mesh.Mesh) -> dict[str, Ints]:
    """Five by two blocks that tile the square."""
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    x, y, _ = dolfinx.mesh.compute_midpoints(mesh, 2, cells).T
    return {f"block {k}": cells[np.floor(5 * x) + 5 * np.floor(2 * y) == k] for k in range(10)}


def region_trials(trials: int, seed: int) -> dict[str, str]:
    """Ten blocks with values from 0 to 2, of which two are off."""
    rng, fine = np.random.default_rng(seed), fxpod.Elliptic(square(FINER))
    loads = np.array([fine.sources.weights_on(cells) for cells in _blocks(fine.V.mesh).values()])
    states, model = fine.equation.solve(loads), fxpod.Elliptic(square(60), kind="regions")
    regions, held = _blocks(model.V.mesh), {None: [], (0, np.inf): []}  # type: ignore[var-annotated]
    for sensors in _layouts(trials, rng):
        inversion = fxpod.Inversion(model, sensors, regions=regions)
        columns = Observation.of_points(fine.V, sensors).B(states)
        for _ in range(TRIALS_PER_LAYOUT):
            values = rng.permutation(np.r_[0, 0, rng.uniform(0, 2, 8)])
            readings = _noisy(values @ columns, rng)
            for bounds, hits in held.items():
                totals = inversion.solve(readings, bounds=bounds).totals
                low, high = np.array([totals[name].interval for name in regions]).T
                hits += ((low <= values / 10) & (values / 10 <= high)).tolist()
    free, bounded = (np.mean(hits) for hits in held.values())
    return {"Ten regions, 95% intervals that hold: free, bounded": f"{free:.0%}, {bounded:.0%}"}


def cost(repeats: int, seed: int) -> dict[str, str]:
    """A run with four points on 100,489 unknowns, beside a factor and a solve for each sensor."""
    rng, mesh, ratios = np.random.default_rng(seed), square(316), []
    fine = fxpod.Elliptic(square(400))
    for sensors in _layouts(repeats * TRIALS_PER_LAYOUT, rng):
        readings = _noisy(_read(fine, sensors, *_points(4, rng)), rng)
        plain, model = fxpod.Elliptic(mesh), fxpod.Elliptic(mesh, kind="points")
        start = time.process_time()
        plain.equation.expect(SENSORS)
        plain.observe(sensors, np.ones(SENSORS)).adjoint_states(np.eye(SENSORS))
        middle = time.process_time()
        result = fxpod.Inversion(model, sensors).solve(readings)
        ratios.append((time.process_time() - middle) / (middle - start))
    return {
        "A run on 100,489 unknowns: solves": f"{result.solves}",
        "Its time, over that of a solve for each sensor": f"{median(ratios):.2f}",
    }


def table(full: bool, seed: int = 2718) -> str:
    """The figures as Markdown, from 100 trials, or from 20."""
    trials = 100 if full else 20
    rows = point_trials(trials, seed) | region_trials(trials, seed) | cost(3 if full else 1, seed)
    lines = [f"| {name} | {value} |" for name, value in rows.items()]
    return "\n".join([f"| In {trials} trials | Measured |", "| --- | ---: |", *lines])


if __name__ == "__main__":
    print(table(full="--quick" not in sys.argv))
