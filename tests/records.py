"""Made-up results, for testing the outputs without a solver."""

import itertools
from dataclasses import replace

import numpy as np

from fxpod.outputs.record import Record

CORNERS = {
    1: [(0,), (1,)],
    2: [(0, 0), (1, 0), (1, 1), (0, 1)],
    3: [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]],
}
PIECES = {
    "interval": (1, [[0, 1]]),
    "triangle": (2, [[0, 1, 2], [0, 2, 3]]),
    "quadrilateral": (2, [[0, 1, 2, 3]]),
    "tetrahedron": (3, [[0, a, b, 6] for a, b in itertools.pairwise([1, 2, 3, 7, 4, 5, 1])]),
    "hexahedron": (3, [list(range(8))]),
}


def bumps(points):
    """A positive bump and a smaller negative one."""
    high, low = (np.exp(-np.sum((points - at) ** 2, axis=1) / 0.03) for at in (0.3, 0.7))
    return 3 * high - 2 * low


def made_up(cell_type="triangle", n=6, sensors=30, seed=0, **summary):
    """A result on the unit box with every field and every key."""
    dim, pieces = PIECES[cell_type]
    shape = (n + 1,) * dim
    points = np.indices(shape).reshape(dim, -1).T / n
    origins = np.indices((n,) * dim).reshape(dim, -1).T
    boxes = np.column_stack([np.ravel_multi_index((origins + c).T, shape) for c in CORNERS[dim]])
    rng = np.random.default_rng(seed)
    places = rng.random((sensors, dim))
    predicted = np.sin(np.pi * places).prod(axis=1)
    hill = np.sin(np.pi * points).prod(axis=1)
    lams = np.logspace(-10, -4, 13)
    return Record(
        summary={
            "format": 1,
            "name": "value",
            "model": "elliptic",
            "method": "adaptive",
            "lambda": 1e-7,
            "lambda_rule": "gcv",
            "lambda_reason": "It predicts readings that are left out best.",
            "lambda_curve": {
                "lambda": lams.tolist(),
                "score": (1 + np.log10(lams / 1e-7) ** 2).tolist(),
                "label": "GCV score",
                "misfit": (0.01 + lams * 1e4).tolist(),
                "norm": (1 + 1e-8 / lams).tolist(),
            },
            "modes": 12,
            "solves": 14,
            "tolerance": 1e-3,
            "error_estimate": 4.2e-4,
            "converged": True,
            "penalty": "l2",
            "bounds": None,
            "misfit_rms": 0.0098,
            "noise_estimate": 0.0101,
            "degrees_of_freedom": 11.3,
            "sensors": sensors,
            "dofs": len(points),
            "ranks": 1,
            "domain_measure": 1.0,
            "source_integral": 0.094,
            "spectrum": np.logspace(0, -7, 12).tolist(),
            "levels": [],
            "totals": [{"region": "all", "value": 0.094, "std": 0.002, "interval": [0.09, 0.098]}],
            "comparison": None,
            "warnings": [],
            "versions": {"fxpod": "0.1.0", "dolfinx": "0.11.0"},
            "case": {"domain": {"box": [[0, 1]] * dim, "cells": n}, "data": {"file": "wells.csv"}},
            "timings": {"setup": 0.31, "solve": 0.12},
            **summary,
        },
        points=points,
        cells=boxes[:, pieces].reshape(-1, len(pieces[0])),
        cell_type=cell_type,
        fields={
            "source": bumps(points) + seed,
            "state": hill,
            "std": 0.1 + 0.05 * hill,
            "resolution": hill**2,
            "exact": 1.1 * bumps(points),
        },
        sensors=places,
        measured=predicted + 0.01 * rng.standard_normal(sensors),
        predicted=predicted,
    )


def only(record, *names):
    """The record with just these fields."""
    return replace(record, fields={name: record.fields[name] for name in names})


def chip():
    """Two blocks, of 1 and 4, in a die on a sink 4 times as wide and 49 times as thick."""
    cube = made_up("hexahedron", n=8, kind="regions")
    points = cube.points.copy()
    points[:, 2] = np.interp(points[:, 2], [0, 0.875, 1], [0, 0.98, 1])
    centres = points[cube.cells].mean(axis=1)
    die = (centres[:, 2] > 0.98) & (np.abs(centres[:, :2] - 0.625) < 0.125).all(axis=1)
    kept = die | (centres[:, 2] < 0.98)
    used, cells = np.unique(cube.cells[kept], return_inverse=True)
    points, regions = points[used], (die * (1 + (centres[:, 0] > 0.625)))[kept]
    inside = 1.0 * np.isin(np.arange(len(points)), cells[regions > 0])
    source = inside * np.interp(points[:, 0], [0.5, 0.75], [1, 4])
    sensors = 0.5 + (np.indices((50, 50, 1)).reshape(3, -1).T + 0.5) * (0.005, 0.005, 1)
    return replace(
        cube,
        points=points,
        cells=cells,
        cell_regions=regions,
        fields={"source": source, "state": points[:, 2] + source, "inside": inside},
        sensors=sensors,
        measured=sensors[:, 0],
        predicted=sensors[:, 1],
    )
