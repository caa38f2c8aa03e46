"""The case's keys for priors, flows, fluxes, terms and predictions, from simulation to files."""

import csv
import json

import numpy as np
import pytest
from support import ROOT, call, fxpod, results

from fxpod.outputs.store import load

SQUARE = """
[domain]
box = [[0, 1], [0, 1]]
cells = 16
[elliptic]
[data]
file = "readings.csv"
[source]
exact = "exp(-((x - 0.4)^2 + (y - 0.6)^2) / 0.03)"
[simulate]
sensors = 150
noise = 0.005
"""
SPECTRUM = """
[domain]
box = [[-6, 2]]
cells = 80
[fredholm]
kernel = "1 / (1 + 2j*pi*sx*exp(x))"
[data]
file = "readings.csv"
coordinates = ["f"]
values = "re"
imaginary = "im"
terms = { R = "1", L = "2j*pi*sx" }
[predict]
file = "places.csv"
[solve]
bounds = [0, inf]
"""


class Run:
    """A case in a folder, with some keys changed."""

    def __init__(self, folder, *changes, text=SQUARE, simulate=True):
        self.folder, self.case, self.out = folder, folder / "case.toml", folder / "results"
        self.case.write_text(text)
        self.changes = changes
        if simulate:
            done = call("simulate", *self.words())
            assert done.returncode == 0, done.stderr

    def words(self, *more):
        return [self.case, *(w for change in (*self.changes, *more) for w in ("--set", change))]

    def solve(self, *more):
        self.done = call("solve", *self.words(*more), "--no-plots")
        assert self.done.returncode == 0, self.done.stderr
        return json.loads((self.out / "summary.json").read_text())

    def refusal(self, *more):
        done = call("solve", *self.words(*more), "--no-plots")
        assert done.returncode == 2, done.stdout + done.stderr
        return done.stderr

    def table(self, name):
        with (self.out / name).open() as file:
            return list(csv.DictReader(file))

    def edit(self, header, change):
        path = self.folder / "readings.csv"
        table = change(np.loadtxt(path, delimiter=",", skiprows=1))
        np.savetxt(path, table, delimiter=",", header=header, comments="")


def test_a_learned_prior_is_explained_and_has_a_posterior(tmp_path):
    run = Run(tmp_path)
    summary = run.solve("solve.penalty=auto", "solve.uncertainty=true", "solve.bounds=[0, inf]")
    assert summary["prior"]["reason"] in " ".join(run.done.stdout.split())
    page = (run.out / "report.html").read_text()
    assert summary["prior"]["reason"] in page and "is the posterior's" in page
    (row,), (total,) = run.table("totals.csv"), summary["totals"]
    assert [float(row[key]) for key in ("low", "high")] == total["interval"]
    assert float(row["value"]) == pytest.approx(0.03 * np.pi, abs=3 * float(row["std"]))
    assert min(sample.min() for sample in load(run.out).samples) >= 0
    assert "marginal likelihood" in run.refusal("solve.penalty=matern", "solve.lambda=gcv")
    fixed = run.solve("solve.penalty=auto", "solve.lambda=gcv")
    assert (fixed["penalty"], fixed["prior"]) == ("l2", None)
    assert 'solve.lambda = "gcv" needs a fixed penalty' in run.done.stderr


@pytest.mark.parametrize("penalty", ["l2", "auto"])
def test_terms_wild_readings_and_folds(tmp_path, penalty):
    run, time = Run(tmp_path, f"solve.penalty={penalty}"), np.linspace(0, 10, 150)
    wild = np.isin(np.arange(150), [5, 70])
    run.edit("x,y,value,t", lambda t: np.c_[t[:, :2], t[:, 2] + 3 + 1e-3 * time + wild, time])
    summary = run.solve(
        'data.terms={offset = 1, drift = {column = "t"}}',
        "data.outliers=downweight",
        "solve.folds=3",
    )
    for term, true in zip(summary["terms"], (3, 1e-3), strict=True):
        assert abs(term["value"] - true) < 3 * term["std"] < 0.05 * true
    assert summary["set_aside"] == [7, 72] and "was set aside" in run.done.stderr
    assert summary["misfit_rms"] < summary["held_out_rms"] < 4 * summary["misfit_rms"]
    assert results(run.out)[2]["residual"][wild] == pytest.approx(1, abs=1e-3)
    assert "data.terms.b: the term b repeats" in run.refusal('data.terms={a = "x", b = "2*x"}')
    assert "explain them all" in run.refusal('data.terms={a = {column = "value"}}')
    assert "for each name" in run.refusal('data.terms={a = {col = "t"}}')


def test_predictions_treat_places_as_sensors(tmp_path):
    run = Run(tmp_path, "predict.file=places.csv")
    x, y, _ = (tmp_path / "readings.csv").read_text().splitlines()[1].split(",")
    (tmp_path / "places.csv").write_text(f"y,x\n{y},{x}\n0.5,3\n0.5,0\n")
    assert "places.csv, line 3: the place at (3, 0.5) is 2 outside" in run.refusal()
    run.solve("data.outside=drop", "solve.uncertainty=true")
    assert "places.csv, line 3: outside the mesh, and dropped" in run.done.stderr
    inner, wall = run.table("predictions.csv")
    assert float(inner["predicted"]) == pytest.approx(results(run.out)[2]["predicted"][0])
    assert float(wall["predicted"]) == float(wall["std"]) == 0 < float(inner["std"])


def test_complex_readings(tmp_path):
    def impedance(f):
        return 10 + 2e-4j * np.pi * f + 50 / (1 + (2j * np.pi * f * 0.1) ** 0.95)

    run, f = Run(tmp_path, text=SPECTRUM, simulate=False), np.logspace(-2, 3, 50)
    z = impedance(f) + 0.02 * np.random.default_rng(0).normal(size=(50, 2)) @ [1, 1j]
    table = np.c_[f, z.real, z.imag]
    np.savetxt(tmp_path / "readings.csv", table, delimiter=",", header="f,re,im", comments="")
    (tmp_path / "places.csv").write_text("f\n1.5\n")
    summary = run.solve("solve.folds=2", "data.outliers=downweight")
    assert [term["value"] for term in summary["terms"]] == pytest.approx([10, 1e-4], rel=0.05)
    assert (summary["sensors"], summary["source_integral"]) == (50, pytest.approx(50, rel=0.02))
    assert np.array_equal(load(run.out).measured, z)
    (row,) = run.table("predictions.csv")
    found = float(row["predicted"]) + 1j * float(row["predicted_imag"])
    assert found == pytest.approx(impedance(1.5), rel=0.01)
    assert "the model is real" in run.refusal("fredholm.kernel=exp(-sx*exp(x))", "data.terms={}")
    assert "gives max a complex value" in run.refusal("fredholm.kernel=max(1j*x, 0)")


def test_complex_readings_are_simulated(tmp_path):
    changes = "source.exact=exp(-(x + 2)^2)", "simulate.sensors=places.csv", "simulate.noise=1e-3"
    np.savetxt(tmp_path / "places.csv", np.logspace(-2, 3, 40), header="f", comments="")
    summary = Run(tmp_path, *changes, text=SPECTRUM).solve()
    assert summary["comparison"]["relative_error"] < 0.05


def test_a_flow_an_ambient_and_known_sources_reach_the_model(tmp_path):
    (tmp_path / "wells.csv").write_text("x,y,rate\n0.75,0.25,0.0001\n")
    keys = ['elliptic.velocity=["8*y", 0]', "elliptic.ambient=0.01", "source.known=wells.csv"]
    run = Run(tmp_path, "elliptic.c=5", *keys)
    right = run.solve()["source_integral"]
    assert right == pytest.approx(0.03 * np.pi, rel=0.1)
    assert run.solve("elliptic.ambient=0")["source_integral"] == pytest.approx(
        right + 0.04, rel=0.1
    )
    assert run.solve("elliptic.velocity=[0, 0]")["comparison"]["relative_error"] > 0.2
    (tmp_path / "wells.csv").write_text("0.75,0.25,0.01\n")
    assert right - run.solve()["source_integral"] == pytest.approx(0.01, rel=0.3)
    assert any("ambient" in text for text in run.solve("elliptic.c=0")["warnings"])
    assert "published" in run.refusal("solve.method=published")
    (tmp_path / "wells.csv").write_text("x,y,rate\n0.75,0.25,1\n0.5,0.5,\n")
    assert "wells.csv, line 3: a coordinate or the rate is missing" in run.refusal()


def test_a_flux(tmp_path):
    fixed = 'elliptic.boundary=[{on = "xmin", dirichlet = 0}]'
    run = Run(tmp_path, fixed, "source.on=xmax", "source.exact=1 + cos(pi*y)")
    summary, source = run.solve(), results(run.out)[1]
    assert (summary["kind"], summary["source_integral"]) == ("flux", pytest.approx(1, rel=0.01))
    assert not source["source"][source["x"] < 1].any()
    assert "source.on" in run.refusal("source.on=xmin")


def test_a_series_on_two_ranks(tmp_path):
    run = Run(tmp_path, "data.values=t*", "solve.series=pod", simulate=False)
    Run(tmp_path, 'data.values=["a", "b", "c", "d"]')
    run.edit("x,y,t1,t2,t3,t4", lambda table: table * [1, 1, 1, 1.1, 1.2, 1.3])
    done = fxpod("solve", *run.words(), "--no-plots", ranks=2)
    assert "one reduced model, of 1 mode." in done.stdout, done.stderr
    totals = np.array([float(row["total_all"]) for row in run.table("series.csv")])
    assert totals / totals[0] == pytest.approx([1, 1.1, 1.2, 1.3], rel=0.01)


def test_point_sources(tmp_path):
    text = SQUARE.replace("exact = ", 'kind = "points"\n# ')
    run = Run(tmp_path, "simulate.points=[[0.31, 0.42, -1], [0.7, 0.66, 2]]", text=text)
    summary = run.solve()
    found = [[float(row[key]) for key in ("x", "y", "rate")] for row in run.table("points.csv")]
    assert np.array(found) == pytest.approx(np.array([[0.7, 0.66, 2], [0.31, 0.42, -1]]), rel=0.03)
    assert "point 2" in run.done.stdout and "lambda" not in run.done.stdout
    assert load(run.out).summary["points"] == summary["points"]
    run.edit("x,y,value", lambda t: np.c_[t[:, :2], np.random.default_rng(0).normal(size=150)])
    assert run.solve()["doubts"] == []
    assert (run.out / "points.csv").read_text() == "x,y,rate,x_std,y_std,rate_std\n"
    assert "source.count" in run.refusal("source.kind=field", "source.count=2")


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        (["source.kind=points", "source.count=1"], "more than these points"),
        (["source.kind=regions", "domain.regions={left = 'x < 0.5'}"], "uneven within a region"),
    ],
)
def test_warnings_blame_no_lambda_where_there_is_none(tmp_path, keys, advice):
    run = Run(tmp_path, "domain.cells=8", "source.exact=sin(7*x)*y")
    tight, loose = (run.solve(*keys, f"data.sigma={sigma}")["warnings"] for sigma in (1e-6, 10))
    assert sum(advice in warning for warning in tight) == 2
    assert any("Sigma may be too large" in warning for warning in loose)
    assert "λ" not in "".join(tight + loose)


def test_regions(tmp_path):
    mesh = f'domain={{mesh = "{ROOT / "meshes" / "plate.msh"}"}}'
    text = SQUARE.replace("exact = ", 'kind = "regions"\n# ')
    run = Run(tmp_path, mesh, "simulate.source={steel = 1, insert = 4}", text=text)
    run.solve()
    assert sorted(row["region"] for row in run.table("totals.csv")) == ["all", "insert", "steel"]
    source = results(run.out)[1]["source"]
    assert (source.min(), source.max()) == pytest.approx((1, 4), rel=0.03)
