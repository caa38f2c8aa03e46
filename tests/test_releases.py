"""What each release documented still runs, and what it saved still opens."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, call, results, run

from fxpod.outputs.store import load


@pytest.fixture(params=sorted((ROOT / "tests" / "releases").iterdir()), ids=lambda path: path.name)
def release(request, tmp_path, monkeypatch):
    """A release's folder. The test runs beside a copy of its demos."""
    shutil.copytree(request.param / "demos", tmp_path / "demos")
    monkeypatch.chdir(tmp_path)
    return request.param


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def follow(page, monkeypatch):
    """Run a page's commands on one rank, without installing or drawing. Gives the warnings."""
    said = ""
    for language, text in blocks(page):
        if language == "toml":
            Path("case.toml").write_text(text, "utf-8")
        for line in text.splitlines() if language == "sh" else ():
            words = shlex.split(line, comments=True)
            words += ["--no-plots"] * ("solve" in words)
            match words:
                case ["sudo" | "make" | ".", *_]:
                    continue
                case ["cd", folder]:
                    monkeypatch.chdir(folder)
                    continue
                case ["fxpod", *arguments] | ["mpirun", "-n", _, "fxpod", *arguments]:
                    done = call(*arguments)
                case _:
                    done = run(*words)
            assert done.returncode == 0, (line, done.stderr)
            said += done.stderr
    return said


@pytest.mark.parametrize("page", ["readme.md", "python.md"])
def test_its_python_examples(release, page):
    names = {}
    exec("\n".join(text for kind, text in blocks(release / page) if kind == "python"), names)
    assert names["result"].converged


def test_its_readmes_commands(release, monkeypatch):
    follow(release / "readme.md", monkeypatch)
    assert load(Path("results/mine/results")).summary["converged"]
    assert load(Path("results/sharp")).summary["penalty"] == "tv"


def test_its_tutorial(release, monkeypatch):
    said = follow(release / "tutorial.md", monkeypatch)
    assert said.count("line 102: the residual stands out") == 1
    positive, spread = load(Path("positive")), load(Path("spread"))
    assert positive.fields["source"].min() >= 0
    assert positive.summary["source_integral"] == pytest.approx(20, rel=0.05)  # As simulated.
    assert {"std", "resolution"} <= set(spread.fields)


def test_its_results_open_and_are_drawn(release):
    folder = Path("demos/rod/saved")
    summary, source, _ = results(folder)
    assert load(folder).summary == summary
    np.testing.assert_array_equal(load(folder).fields["source"], source["source"])
    assert call("plot", folder).returncode == 0
    assert (folder / "source.png").exists()


def test_its_case_gives_its_answer_at_its_lambda(release):
    folder = Path("demos/rod/saved")
    summary, before, _ = results(folder)
    lam = f"solve.lambda={summary['lambda']!r}"
    done = call("solve", "demos/rod/case.toml", "--set", lam, "-o", folder, "--no-plots")
    assert done.returncode == 0, done.stderr
    now, after, _ = results(folder)
    assert set(summary) - set(now) <= {"lambda_curve"}  # A given λ has no curve.
    old, new = (np.sort(table, order="x")["source"] for table in (before, after))
    assert np.linalg.norm(new - old) < 1e-3 * np.linalg.norm(old)
