"""Results in the user's words: labels, regions, lines, names and totals."""

import meshio
import numpy as np
from reference import box, bumps
from support import on_ranks
from test_command import COMM, PLAIN, POINTS, solved, square, write, zoned

import fxpod
from fxpod.outputs.store import load
from fxpod.stack import dolfinx
from fxpod.summary import record

READINGS = square().readings(bumps, POINTS, 0.01)


def test_labels_and_the_keys_that_had_an_effect(tmp_path):
    write(tmp_path, "simulate.noise = 0.5\nlabels.x = 'East (m)'\n" + PLAIN, POINTS, READINGS)
    summary = solved(tmp_path, "solve.modes=4", "data.outside=drop")[0]
    assert load(tmp_path / "results").label("x") == "East (m)"
    assert summary["settings"] == {
        "domain": {"box": [[0, 1], [0, 1]], "cells": 12},
        "elliptic": {"a": 1, "c": 0, "degree": 1},
        "data": {"file": "readings.csv", "outside": "drop"},
        "solve": {"method": "adaptive", "lambda": 1e-6, "tolerance": 1e-6, "penalty": "l2"},
    }
    assert summary["case"]["solve"]["modes"] == 4 and summary["case"]["simulate"]["noise"] == 0.5


def test_the_cells_regions_are_saved(tmp_path):
    write(tmp_path, zoned(tmp_path) + "[elliptic]", POINTS, READINGS)
    solved(tmp_path)
    mesh = meshio.read(tmp_path / "results" / "result.vtu")
    east = mesh.points[mesh.cells[0].data].mean(axis=1)[:, 0] > 0.5
    assert np.array_equal(mesh.cell_data["region"][0], 1 + east)
    assert np.array_equal(load(tmp_path / "results").cell_regions, 1 + east)


def overlapping_regions():
    mesh = box(12, comm=COMM)
    tests = {"west": lambda x: x[0] < 0.501, "south": lambda x: x[1] < 0.251}
    regions = {name: dolfinx.mesh.locate_entities(mesh, 2, test) for name, test in tests.items()}
    inversion = fxpod.Inversion(fxpod.Elliptic(mesh), POINTS, regions=regions, lam=1e-6)
    plain = record(inversion.solve(READINGS))
    x, y = plain.points[plain.cells].mean(axis=1).T
    assert np.array_equal(plain.cell_regions, (x < 0.5) + 2 * (y < 0.25))
    assert len(x) == 288 * (COMM.rank == 0)


def test_regions_from_python_may_overlap_on_two_ranks():
    on_ranks(2, overlapping_regions, timeout=60)
