"""What the command says and writes: the verdict, other people's names, and its limits."""

import csv
import io
import json
import os
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from records import made_up
from support import call, fxpod, results

from fxpod import limits
from fxpod.api import Inversion
from fxpod.command import setup
from fxpod.command.console import Console
from fxpod.command.verdict import verdict
from fxpod.errors import InputError
from fxpod.findings import Finding

CASE = """domain = { box = [[0, 1]], cells = 40 }
data.file = "readings.csv"
solve.lambda = 1e-4
simulate = { source = "sin(pi*x)", sensors = 30 }
[elliptic]"""
PATTERN = Finding("pattern", "neighbours agree.", "the residuals show a pattern")


@pytest.fixture
def command(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)

    def command(verb, **data):
        keys = [f"--set=data.{key}={json.dumps(value)}" for key, value in data.items()]
        return call(verb, tmp_path / "case.toml", *keys, *["--no-plots"] * (verb == "solve"))

    return command


def find_a_pattern_in(monkeypatch, sets):
    """Make the diagnostics find a pattern in these data sets, and nothing in the others."""
    solve_many = Inversion.solve_many

    def diagnosed(*arguments, **options):
        for number, result in enumerate(solve_many(*arguments, **options)):
            found = (PATTERN,) * (number in sets)
            doubts, outliers = tuple(f.doubt for f in found), np.array([number])
            yield replace(result, _findings=found, doubts=doubts, outliers=outliers)

    monkeypatch.setattr(Inversion, "solve_many", diagnosed)


def test_doubts_of_the_table_and_of_the_fit_lead_the_verdict(command, tmp_path, monkeypatch):
    command("simulate")
    find_a_pattern_in(monkeypatch, [0])
    load = setup.load_readings
    monkeypatch.setattr(setup, "load_readings", lambda *a: replace(load(*a), doubts=["a code"]))
    done, said = command("solve"), "The fit is in doubt: a code; the residuals show a pattern."
    assert done.returncode == 0 and done.stdout.splitlines()[0] == said
    assert results(tmp_path / "results")[0]["doubts"] == ["a code", PATTERN.doubt]
    assert said in (tmp_path / "results" / "report.html").read_text("utf-8")


def test_one_warning_serves_many_data_sets(command, tmp_path, monkeypatch):
    names = [f"t{number}" for number in range(8)]
    command("simulate", values=names)
    find_a_pattern_in(monkeypatch, [2, 5])
    done = command("solve", values=names)
    outliers, pattern = (line for line in done.stderr.splitlines() if line.startswith("warning"))
    assert (
        "8 of 8 data sets (t0, t1, t2, t3, t4 and 3 more). In t0: readings.csv, line 2" in outliers
    )
    assert pattern == "warning: 2 of 8 data sets (t2, t5). In t2: neighbours agree."
    assert done.stdout.startswith(f"The fit is in doubt in 2 of 8 data sets: {PATTERN.doubt}.\n")
    own = results(tmp_path / "results" / "t5")[0]["warnings"]
    assert own[0] == PATTERN.message and "line 7" in own[1]
    index = json.loads((tmp_path / "results" / "summary.json").read_text())["data_sets"]
    assert [row["name"] for row in index if row["doubts"]] == ["t2", "t5"]


@pytest.mark.parametrize("count", [1, 3])
def test_the_first_line_has_all_that_speaks_against_a_result(count):
    def first(**entries):
        return verdict([made_up(route="reduced", **entries).summary] * count)[0]

    assert first(doubts=[]).startswith("Solved") and "doubt" not in first(doubts=[])
    both = first(doubts=["f is zero"], converged=False)
    assert "NOT" in both and "in doubt" in both and "f is zero" in both


@pytest.mark.parametrize(
    "data",
    [
        {"values": "T, degC"},
        {"values": ["=1+1", "+5V", "-z", "@SUM(A1)", " =2"]},
        {"values": ['the "best"', "a;b;c;d", "a|b", "two\nlines", "a\tb"]},
        {"coordinates": ["# x"], "values": "T top", "sigma": "±, K"},
        {"values": "T top", "delimiter": "space"},
        {"values": "T.1", "decimal": ","},
        {"decimal": ",", "delimiter": ","},
        {"values": "Температура", "encoding": "cp1251", "delimiter": "tab", "header": 3},
        {"encoding": "utf-16", "header": 0},
    ],
    ids=ascii,
)
def test_a_case_reads_what_it_simulates(command, tmp_path, data):
    assert call("simulate", tmp_path / "case.toml", "-o", tmp_path / "plain.csv").returncode == 0
    places = np.loadtxt(tmp_path / "plain.csv", delimiter=",", skiprows=1)[:, 0]
    written, done = command("simulate", **data), command("solve", **data)
    assert "warning" not in written.stderr and done.returncode == 0, written.stderr + done.stderr
    for path in (tmp_path / "results").rglob("sensors.csv"):
        sensors = results(path.parent)[2]
        assert np.array_equal(sensors["x"], places)
        assert sensors["measured"] == pytest.approx(np.sin(np.pi * places) / np.pi**2, abs=5e-3)
    if list(data) == ["values"]:
        with (tmp_path / "readings.csv").open(newline="") as file:
            header = next(csv.reader(file))
        assert [cell.strip() for cell in header[1:]] == [
            n.strip() for n in np.ravel(data["values"])
        ]
        assert not any(cell.startswith(("=", "+", "-", "@")) for cell in header)


def test_simulate_warns_of_a_table_that_its_case_refuses(command):
    assert "will not read this table" in command("simulate", values=["a", "a"]).stderr


def test_escape_codes_never_reach_the_terminal(command):
    names = ["a\x1b[2J", "b\x9b0m\u202e\x07"]
    runs = [command(verb, values=names) for verb in ("simulate", "check", "solve")]
    runs.append(command("check", values="c\x1b]0;title\x07", encoding="\x1b[1m"))
    said = "".join(done.stdout + done.stderr for done in runs)
    assert [done.returncode for done in runs] == [0, 0, 0, 2] and r"a\x1b[2J" in said
    assert said.replace("\n", "").isprintable()


def test_a_terminal_that_lacks_a_letter_gets_its_code(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    Console(True).say("λ in caf\udce9")
    assert sys.stdout.buffer.getvalue() == rb"\u03bb in caf\xe9" + b"\n"


@pytest.mark.skipif(sys.platform != "linux", reason="other systems insist on UTF-8 names")
def test_latin_1_file_names(tmp_path):
    name = os.fsdecode(b"caf\xe9")
    (tmp_path / name).mkdir()
    case, table = tmp_path / name / f"{name}.toml", f"--set=data.file={name}.csv"
    case.write_text(CASE)
    for done in (call("simulate", case, table), fxpod("solve", case, table, "--no-plots")):
        assert done.returncode == 0 and r"caf\xe9" in done.stdout, done.stderr
    assert results(tmp_path / name / f"{name}-results")[0]["case"]["data"]["file"] == f"{name}.csv"
    assert r"caf\xe9.npy: there is no" in call("check", case, f"--set=data.file={name}.npy").stderr


@pytest.mark.parametrize(
    ("verb", "settings", "message"),
    [
        ("solve", ["solve.steps=1e9"], "solve.steps: .*limit of 1,000,000"),
        ("simulate", ["simulate.sensors=1e9"], "simulate.sensors: .*20,000,000"),
        ("simulate", ["simulate.refine=1e9"], "simulate.refine: .*limit"),
        (
            "simulate",
            ["simulate.sensors=2e7", f"data.values={list('abcdef')}"],
            "simulate.sensors: .*limit of 100,000,000 values",
        ),
    ],
)
def test_a_count_past_its_limit(command, tmp_path, verb, settings, message):
    done = call(verb, tmp_path / "case.toml", *(f"--set={setting}" for setting in settings))
    assert done.returncode == 2 and re.search(message, done.stderr), done.stderr


def test_too_many_data_sets_or_tries(command, monkeypatch):
    command("simulate", values=list("abc"))
    monkeypatch.setattr(limits, "DATA_SETS", 2)
    monkeypatch.setattr(limits, "SIMULATED_DRAWS", 29)
    assert "3 data sets are past the limit of 2" in command("solve", values="*").stderr
    assert "limit of 29 tries" in command("simulate", file="other.csv").stderr


def test_a_long_list_of_data_sets_is_not_repeated_in_each(command, tmp_path, monkeypatch):
    monkeypatch.setattr("fxpod.command.job._LISTED", 2)
    for verb in ("simulate", "solve"):
        command(verb, values=list("abc"))
    assert results(tmp_path / "results" / "b")[0]["case"]["data"]["values"] == "b"


def test_an_error_without_a_key_is_in_the_words_of_the_case(command, monkeypatch):
    def refuse(*_, **__):
        raise InputError("give `lam` or `sigma`.")

    command("simulate")
    monkeypatch.setattr(Inversion, "solve_many", refuse)
    done = command("solve")
    assert done.returncode == 2 and "error: give solve.lambda or data.sigma." in done.stderr


@pytest.mark.parametrize("count", [1, 3])
def test_a_search_for_points_claims_no_exact_minimiser(count):
    record = made_up(route="points", kind="points", doubts=[], lambda_reason="One point fits.")
    first = verdict([record.summary] * count)[0]
    assert "the best fit that a search" in first and "minimiser" not in first
