"""Results in the user's words: labels, regions, lines, names and totals."""

import csv
import re
from dataclasses import replace

import meshio
import numpy as np
import pytest
from records import made_up
from reference import box, bumps
from support import call, on_ranks
from test_command import COMM, PLAIN, POINTS, solved, square, write, zoned

import fxpod
from fxpod.outputs.store import load, save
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


NAMES = ["=1+1", 'a, "b"; #c', "[bold]\x1b[2J", "-5", "温度"]


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_reading_keeps_its_line_and_its_name(tmp_path):
    write(tmp_path, PLAIN, POINTS, READINGS)
    rows = [[f"W{k}", *point, READINGS[k]] for k, point in enumerate(POINTS.tolist())]
    rows[0][0], rows[3][3], rows[7][1] = "@SUM(A1)", "NA", 9
    lines = ["# Wells", "well,x,y,value", *(",".join(map(str, row)) for row in rows)]
    (tmp_path / "readings.csv").write_text("\n".join(lines) + "\n")
    solved(tmp_path, "data.outside=drop", "data.names=well")
    found = table(tmp_path / "results" / "sensors.csv")
    assert list(found[0])[-3:] == ["residual", "line", "name"] and len(found) == len(POINTS) - 2
    assert found[0]["name"] == " @SUM(A1)"
    for row in found:
        name, x, _, value = lines[int(row["line"]) - 1].split(",")
        assert (name, float(x)) == (row["name"].strip(), float(row["x"]))
        assert float(value) == float(row["measured"])


def test_any_name_is_one_cell_of_text_and_reads_back(tmp_path):
    plain = made_up(sensors=5, is_complex=True)
    pixels = np.arange(10).reshape(5, 2)
    more = {"lines": np.arange(5) + 10**9, "sensor_names": NAMES, "pixels": pixels}
    plain = replace(plain, measured=plain.measured + 1j, predicted=plain.predicted - 2j, **more)
    save([plain], tmp_path, [], plots=False)
    rows, back = table(tmp_path / "sensors.csv"), load(tmp_path)
    assert list(rows[0])[-5:] == ["residual_imag", "line", "row", "column", "name"]
    assert [row["name"] for row in rows] == [" =1+1", NAMES[1], r"[bold]\x1b[2J", " -5", "温度"]
    assert rows[1]["line"] == "1000000001"
    assert back.sensor_names == [*NAMES[:2], r"[bold]\x1b[2J", *NAMES[3:]]
    for name in ("sensors", "measured", "predicted", "lines", "pixels"):
        assert np.array_equal(getattr(back, name), getattr(plain, name))


def test_totals_are_on_the_terminal_and_few_of_many(tmp_path):
    write(tmp_path, "labels.source = '[red]Heat\u202e (W)'\n" + PLAIN, POINTS, READINGS)
    strips = ", ".join(f'r{k} = "x > {k / 12} and x < {(k + 1) / 12}"' for k in range(12))
    keys = f"--set=domain.regions={{ {strips} }}", "--set=solve.uncertainty=true"
    said = call("solve", tmp_path / "case.toml", "--no-plots", *keys).stdout
    whole, *regions = table(tmp_path / "results" / "totals.csv")
    assert (
        r"the integral of [red]Heat\u202e (W)" in said and "4 smaller ones, in totals.csv" in said
    )
    regions.sort(key=lambda row: -abs(float(row["value"])))
    for row in [whole | {"region": "total source"}, *regions[:8]]:
        shown = re.search(rf"{row['region']} +(\S+) \(95%: (\S+) to (\S+)\)", said).groups()
        expected = [float(row[key]) for key in ("value", "low", "high")]
        assert list(map(float, shown)) == pytest.approx(expected, rel=1e-3)
    assert not any(f"{row['region']} " in said for row in regions[8:])
