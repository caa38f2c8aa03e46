"""The gallery's cases run as printed, and its figures are theirs and near the truth."""

import json
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from support import ROOT, call

from fxpod.inputs.formula import Formula
from fxpod.outputs.framing import Body
from fxpod.outputs.store import load

PAGE = (ROOT / "docs" / "gallery.md").read_text()
SECTIONS = {re.search(r"demos/(\w+)/", text)[1]: text for text in PAGE.split("\n## ")[1:]}
AREAS = {"cpu": 400, "memory": 280, "radio": 160, "regulator": 200}


@pytest.fixture(autouse=True)
def clone(tmp_path, monkeypatch):
    (tmp_path / "demos").symlink_to(ROOT / "demos")
    monkeypatch.chdir(tmp_path)


def block(name, language):
    return re.search(rf"```{language}\n(.*?)```", SECTIONS[name], re.S)[1]


def case_text(name):
    return Path("demos", name, "case.toml").read_text()


def solve(name):
    """Run a section's command, and return its summary."""
    program, *words = shlex.split(block(name, "sh"))
    done = call(*words, "--no-plots")
    assert (program, done.returncode) == ("fxpod", 0), done.stderr
    assert "warning" not in done.stderr
    return json.loads(Path(words[-1], "summary.json").read_text())


def check_rows(name, title, values):
    """The table's rows with this title hold these values, to a unit of the last digit printed."""
    rows = re.findall(rf"^\| {title} \|(.*)", SECTIONS[name].replace("−", "-"), re.M)
    printed = re.findall(r"-?[\d.]+", " ".join(rows))
    for text, value in zip(printed, np.ravel(values), strict=True):
        assert float(text) == pytest.approx(value, abs=0.1 ** len(text.partition(".")[2]))


def totals(summary):
    return {total["region"]: total["value"] for total in summary["totals"][1:]}


def recipes():
    """The words of the commands that made the frames."""
    return [shlex.split(line) for line in re.findall(r"^# fxpod (.*)", case_text("frames"), re.M)]


@pytest.mark.parametrize("name", SECTIONS)
def test_the_lines_shown_are_the_cases_and_the_picture_is_small(name):
    case = tomllib.loads(case_text(name))
    for section, keys in tomllib.loads(block(name, "toml")).items():
        assert keys == {key: case[section][key] for key in keys}
    assert "simulated" in case_text(name) and {"state", "source"} < case["labels"].keys()
    assert f"(images/{name}.png)" in SECTIONS[name]
    assert (ROOT / "docs" / "images" / f"{name}.png").stat().st_size < 110_000


@pytest.mark.parametrize(("name", "unit"), [("board", 1), ("decay", 1), ("gravity", 1e6)])
def test_a_field_and_its_totals(name, unit):
    summary, case = solve(name), tomllib.loads(case_text(name))
    box, count = np.array(case["domain"]["box"]), 400
    centres = (low + (np.arange(count) + 0.5) / count * (high - low) for low, high in box)
    places = dict(zip("xy", np.meshgrid(*centres), strict=False))
    masses = Formula(case["source"]["exact"])(**places) * np.prod(np.diff(box) / count)
    regions = case["domain"]["regions"]
    truth = np.array([(masses * Formula(text)(**places)).sum() for text in regions.values()])
    found = np.array([totals(summary)[region] for region in regions])
    assert found == pytest.approx(truth, rel=0.03)
    check_rows(name, "True", truth / unit)
    check_rows(name, "Found", found / unit)
    stated = float(re.search(r"([\d.]+)% off in L²", SECTIONS[name])[1]) / 100
    assert summary["comparison"]["relative_error"] == pytest.approx(stated, abs=0.002)
    assert stated < 0.1


@pytest.mark.parametrize("name", ["leak", "well"])
def test_point_sources(name):
    rows = solve(name)["points"]
    found = np.array([[(row[k], row[f"{k}_std"]) for k in ("x", "y", "rate")] for row in rows])
    truth = sorted(tomllib.loads(case_text(name))["simulate"]["points"], key=lambda p: -abs(p[2]))
    assert found[..., 0] == pytest.approx(np.array(truth), rel=0.02)
    assert (np.abs(found[..., 0] - truth) < 3 * found[..., 1]).all()
    check_rows(name, "True", truth)
    check_rows(name, "Found", found)


def test_the_frames():
    frames = solve("frames")["data_sets"]
    for frame, words in zip(frames, recipes(), strict=True):
        heat = tomllib.loads(words[-1])["simulate"]["source"]
        truth = [heat[part] * area for part, area in AREAS.items()]
        summary = Path("results/frames", frame["folder"], "summary.json").read_text()
        found = [totals(json.loads(summary))[part] for part in AREAS]
        assert found == pytest.approx(truth, abs=3)
    check_rows("frames", "True", truth)
    check_rows("frames", "Found", found)


@pytest.mark.parametrize("name", ["board", "leak", "well", "decay", "gravity"])
def test_the_recipe_makes_the_readings(name):
    file = tomllib.loads(case_text(name))["data"]["file"]
    assert call("simulate", f"demos/{name}/case.toml", "-o", file).returncode == 0
    made, kept = (np.loadtxt(p, delimiter=",", skiprows=1) for p in (file, f"demos/{name}/{file}"))
    assert made == pytest.approx(kept, abs=1e-5)


def test_the_recipe_makes_a_frame():
    for file in "case.toml", "parts.csv":
        shutil.copy(Path("demos/frames", file), file)
    assert call(*recipes()[-1]).returncode == 0
    made, kept = (tifffile.imread(f"{at}/load_4.tif") for at in (".", "demos/frames"))
    assert made == pytest.approx(kept, abs=1e-5)


@pytest.mark.parametrize("degree", [1, 2])
def test_each_part_is_drawn_even_and_under_its_name(degree):
    keys = "data.file=load_4.tif", "domain.size=4", f"elliptic.degree={degree}"
    words = [word for key in keys for word in ("--set", key)]
    assert (
        call("solve", "demos/frames/case.toml", *words, "-o", "out", "--no-plots").returncode == 0
    )
    body = Body(record := load(Path("out")))
    heat = {name: body.source.cells[record.cell_regions == k] for k, name in body.names.items()}
    for part, area in AREAS.items():
        assert heat[part] * area == pytest.approx(totals(record.summary)[part])
