"""The demos on measured data, against the figures of those who measured."""

import re
import sys
from importlib import import_module

import numpy as np
import pytest
from support import ROOT, call, need_gmsh, results, run, shared

from fxpod import tuning


def figure(label, printed):
    return float(re.search(rf"^  {label} +([\d.e+-]+)", printed, re.MULTILINE)[1])


@pytest.fixture
def demo(monkeypatch, capsys):
    """Run a demo and its commands in this process, with no pictures, and give what it printed."""
    monkeypatch.syspath_prepend(ROOT / "demos")

    def command(words):
        return call(*(word for word in words[3:] if word != "--no-plots"), "--no-plots")

    def printed(name, *paths):
        monkeypatch.setattr(import_module("measured"), "run", command)
        import_module(name).main(*paths)
        return capsys.readouterr().out

    return printed


def test_the_aquifer_predicts_wells_left_out(demo, tmp_path):
    need_gmsh()
    files = (shared(f"measured/esrp_{name}.txt") for name in ("ObservationData", "SpatialDomain"))
    printed = demo("aquifer", *files, tmp_path)
    assert "205 wells at 166 places" in printed
    summary = results(tmp_path / "map")[0]
    assert summary["misfit_rms"] < figure("fxpod", printed) <= 118
    assert 90 < figure("thin-plate spline", printed) < 130 and len(summary["levels"]) == 1


def test_the_nmr_decay_gives_the_instruments_figures(tmp_path):
    done = run(
        sys.executable, ROOT / "demos" / "nmr.py", shared("measured/nmr_CPMG_bunter.txt"), tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert figure("volume", done.stdout) == pytest.approx(22.078, rel=0.01)
    assert figure("T2 log mean", done.stdout) == pytest.approx(12.777, rel=0.03)
    assert "22.078" in done.stdout and "12.777" in done.stdout
    assert (tmp_path / "spectrum" / "source.png").exists()


# Each peak's T2, width in decades and volume; then the time between echoes.
SPECTRA = {
    "one sharp peak": ([(100, 0.02, 5)], 0.5),
    "clay and pores": ([(3, 0.2, 300), (150, 0.2, 700)], 0.2),
    "broad, in seconds": ([(0.05, 0.5, 1e-3)], 4e-4),
}


def decay(path, peaks, step, noise, seed=0):
    """Write a decay at a random phase, and give its volume and its T2 log mean."""
    rng, time, z = np.random.default_rng(seed), step * np.arange(1, 4001), np.linspace(-4, 4, 81)
    bell = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    signal = sum(v * np.exp(-time[:, None] / (T2 * 10 ** (w * z))) @ bell for T2, w, v in peaks)
    centres, _, volumes = np.transpose(peaks)
    echoes = signal * np.exp(2j * np.pi * rng.random())
    echoes += noise * volumes.sum() * (rng.normal(size=(len(time), 2)) @ [1, 1j])
    np.savetxt(path, np.c_[time, echoes.real, echoes.imag], delimiter=",")
    return volumes.sum(), np.exp(np.average(np.log(centres), weights=volumes))


@pytest.mark.parametrize(("noise", "volume", "mean"), [(1e-3, 0.01, 0.03), (2e-2, 0.04, 0.15)])
@pytest.mark.parametrize("name", SPECTRA)
def test_other_decays(demo, tmp_path, name, noise, volume, mean):
    true = decay(tmp_path / "echoes.csv", *SPECTRA[name], noise)
    printed = demo("nmr", tmp_path / "echoes.csv", tmp_path)
    assert figure("volume", printed) == pytest.approx(true[0], rel=volume)
    assert figure("T2 log mean", printed) == pytest.approx(true[1], rel=mean)


def test_the_survey_is_explained_by_dipoles_that_are_not_negative(demo, tmp_path):
    printed = demo("survey", shared("measured/montes_claros_XYZ_area_40.txt"), tmp_path)
    _, source, sensors = results(tmp_path / "layer")
    assert len(sensors) == 1787 and source["source"].min() >= 0 and "339 nT" in printed
    assert figure("residual", printed) < figure("anomaly", printed) / 3

    # The field of the layer in north, east and down, as textbooks write it.
    dip, azimuth = np.radians([[-45.5, -19.5], [38.4, -18.5]])
    m, t = np.c_[np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth), np.sin(dip)]
    lengths = []
    for axis in "xy":
        step, ends = (
            np.diff(np.unique(source[axis])).max(),
            (source[axis].min(), source[axis].max()),
        )
        lengths.append(np.where(np.isin(source[axis], ends), step / 2, step))
    for sensor in sensors[::100]:
        r = np.c_[
            sensor["y"] - source["y"], sensor["x"] - source["x"], np.full(len(source), -sensor["z"])
        ]
        R = np.linalg.norm(r, axis=1, keepdims=True)
        tesla = 1e-7 * (3 * (r @ m)[:, None] * r / R**5 - m / R**3)
        anomaly = 1e9 * (tesla @ t) @ (source["source"] * np.prod(lengths, axis=0))
        assert sensor["predicted"] == pytest.approx(anomaly, abs=0.1)


def test_the_chips_blocks_get_their_watts(demo, tmp_path, monkeypatch):
    names = "ev6.flp", "temperatures.csv", "gcc.ptrace"
    files = [shared(f"simulated/hotspot_{name}") for name in names]
    chip, solve = import_module("chip"), import_module("measured").solve
    # Half the demo's vertices. The figure hardly depends on them: see docs/measured-data.md.
    monkeypatch.setattr(chip, "solve", lambda *paths: solve(*paths, "--set", "domain.size=0.002"))
    monkeypatch.setitem(tuning.FACTOR, 3, [(0, 50_000)])  # Faster than multigrid on flat cells.
    printed = demo("chip", *files, tmp_path)
    true = np.genfromtxt(files[2], names=True)
    found = {t["region"]: t["value"] for t in results(tmp_path / "power")[0]["totals"]}
    assert set(found) == {"all", *true.dtype.names}
    errors = sum(abs(found[name] - true[name].mean()) for name in true.dtype.names)
    assert figure("errors", printed) == pytest.approx(100 * errors / 40.2, abs=0.1)
    assert errors <= 0.2 * 40.2
    assert "times the stated sigma" in (tmp_path / "power" / "report.html").read_text()


def test_a_demo_explains_a_missing_file(tmp_path):
    done = run(sys.executable, ROOT / "demos" / "survey.py", tmp_path / "absent.txt", tmp_path)
    assert done.returncode == 2 and re.fullmatch(
        r"error: .*absent.txt: there is no .*\n", done.stderr
    )
