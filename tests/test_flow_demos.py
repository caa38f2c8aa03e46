"""The demos of a leak in a channel and of an impedance spectrum, against their truths."""

import numpy as np
import pytest
from support import ROOT, call, shared
from test_measured import demo, figure  # noqa: F401


def test_the_leak_is_found_within_a_cell(tmp_path):
    done = call("solve", ROOT / "demos" / "leak" / "case.toml", "-o", tmp_path, "--no-plots")
    assert done.returncode == 0, done.stderr
    (leak,) = np.genfromtxt(tmp_path / "points.csv", delimiter=",", names=True, ndmin=1)
    assert np.hypot(leak["x"] - 11.3, leak["y"] - 3.6) < 0.25
    assert leak["rate"] == pytest.approx(2, rel=0.03)


def test_the_spectrum_gives_its_resistance_and_its_arcs(demo, tmp_path):  # noqa: F811
    printed = demo("spectrum", shared("simulated/2XZARCequal.csv"), tmp_path)
    assert figure("series", printed) == pytest.approx(10, rel=0.05)
    assert [figure(f"arc {k}", printed) for k in (1, 2)] == pytest.approx([50, 50], rel=0.1)
    assert "arc 3" not in printed


def test_a_spectrum_of_one_arc(demo, tmp_path):  # noqa: F811
    frequency = np.geomspace(0.1, 1e5, 61)
    noise = 0.02 * np.random.default_rng(0).normal(size=(61, 2)) @ [1, 1j]
    z = 3 + 8 / (1 + (2j * np.pi * frequency * 2e-3) ** 0.85) + noise
    table = np.c_[frequency, z.real, z.imag]
    np.savetxt(tmp_path / "z.csv", table, delimiter=",", header="Freq,Real,Imag", comments="")
    printed = demo("spectrum", tmp_path / "z.csv", tmp_path)
    assert [figure(name, printed) for name in ("series", "arc 1")] == pytest.approx(
        [3, 8], rel=0.05
    )
