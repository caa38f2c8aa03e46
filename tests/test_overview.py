"""A series as one thing: its tables, its page, what ParaView plays, and its memory."""

import html
import json
import re
import resource
import shutil
import tracemalloc
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from records import made_up, only
from support import call, contents, on_ranks
from test_command import PLAIN, POINTS, write
from test_own_words import READINGS, table

import fxpod
from fxpod.errors import InputError
from fxpod.inputs import given
from fxpod.outputs import overview_pictures
from fxpod.outputs.collection import times_of
from fxpod.outputs.overview import Overview
from fxpod.outputs.painter import Drawn, Painter
from fxpod.outputs.series_tables import SeriesForm
from fxpod.outputs.store import check_folder, load, replot, save
from fxpod.stack import MPI, dolfinx

COMPACT = SeriesForm(subfolders=False)
FORMS = pytest.mark.parametrize("form", [SeriesForm(), COMPACT], ids=["subfolders", "compact"])


def frames(names, cell_type="triangle", **summary):
    """Records whose sources are raised by their positions."""
    return [made_up(cell_type, n=3, seed=k, name=name, **summary) for k, name in enumerate(names)]


def numbered(count):
    return [f"t{k}" for k in range(count)]


def drawn(folder):
    return {path.parent.name for path in folder.glob("*/source.png")}


@pytest.fixture
def no_paint(monkeypatch):
    """Pictures that take no time, where only their presence matters."""
    fake = lambda self, subject, names, **_: Drawn(dict.fromkeys(names, b"png"), [])  # noqa: E731
    monkeypatch.setattr(Painter, "draw", fake)


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (["0.5", "-2", "1e3"], [0.5, -2, 1000]),
        (["T2 at t=-1.5 s", "T2 at t=0 s", "T2 at t=10 s"], [-1.5, 0, 10]),
        (["frame-007", "frame-008", "frame-010"], [7, 8, 10]),
        (["t5", "t4", "t6"], [1, 2, 3]),
        (["01-31", "02-01", "02-02"], [1, 2, 3]),
        (["7", "7.0", "8"], [1, 2, 3]),
        (["nan", "inf", "4"], [1, 2, 3]),
        (["a", "b", "c"], [1, 2, 3]),
    ],
)
def test_names_give_times_only_where_they_state_them(names, times):
    assert times_of(names).tolist() == times


@pytest.mark.parametrize("cell_type", ["interval", "triangle", "hexahedron"])
@FORMS
def test_vtk_plays_the_series(tmp_path, form, cell_type):
    import pyvista

    names = ["2.5", "-1", "40"]
    records = [replace(r, cell_regions=np.arange(len(r.cells))) for r in frames(names, cell_type)]
    save(records, tmp_path, [], plots=False, names=names, form=form)
    reader = pyvista.get_reader(tmp_path / ("series.pvd" if form.subfolders else "series.vtkhdf"))
    if form.subfolders:
        assert reader.time_values == [-1, 2.5, 40]
    for name, record in zip(names, records, strict=True):
        if form.subfolders:
            reader.set_active_time_value(float(name))
            (grid,) = reader.read()
        else:  # PyVista passes no time to this reader of VTK's, which is ParaView's too.
            reader.reader.UpdateTimeStep(float(name))
            grid = pyvista.wrap(reader.reader.GetOutputDataObject(0))
            assert reader.reader.GetTimeValue() == float(name)
        assert np.array_equal(grid["source"], record.fields["source"])
        assert np.array_equal(grid.cell_data["region"], record.cell_regions)
        measure = ["Length", "Area", "Volume"][record.dimension - 1]
        assert grid.compute_cell_sizes()[measure].sum() == pytest.approx(1)


def test_without_subfolders_each_data_set_reads_back_whole(tmp_path):
    names = ["a", "T (°C)", "c"]
    a, b, c = frames(names, warnings=["\udce9λ"])
    a = replace(a, lines=np.arange(30), sensor_names=["\0"] * 30, pixels=np.ones((30, 2), int))
    b = replace(only(b, "source"), sensors=a.sensors, measured=b.measured + 1j)
    c = replace(
        c, sensors=np.zeros((30, 0)), predictions={"x": np.ones(2), "predicted": np.ones(2)}
    )
    save([a, b, c], tmp_path, [], plots=False, names=names, form=COMPACT)
    assert not any(path.is_dir() for path in tmp_path.iterdir())
    for name, record in [("a", a), ("T (°C)", b), ("T_C", b), ("c", c)]:
        np.testing.assert_equal(vars(load(tmp_path / name)), vars(record))
    with pytest.raises(InputError, match=r"no data set d\. Give one of its 3, from a to c"):
        load(tmp_path / "d")
    (tmp_path / "series.vtkhdf").write_bytes(b"spoilt")
    with pytest.raises(InputError, match=r"series\.vtkhdf cannot be read"):
        load(tmp_path / "a")
    with pytest.raises(InputError, match=r"series\.vtkhdf has been changed"):
        check_folder(tmp_path, [], names, form=COMPACT)


def test_both_forms_hold_what_each_data_set_gives_alone(tmp_path):
    sets = READINGS[:, None] * [1, -2, 3, 4]
    sets[5, 1:3] = np.nan
    case = "predict.file = 'places.csv'\ndata.terms.offset = 1\n" + PLAIN
    write(tmp_path, case, POINTS, sets, header="x,y,t1,t2,t3,t4")
    (tmp_path / "places.csv").write_text("x,y\n0.5,0.5\n0.2,0.7\n")

    def solve(folder, *keys):
        words = (f"--set={key}" for key in ("solve.uncertainty=true", *keys))
        done = call("solve", tmp_path / "case.toml", "--no-plots", "-o", tmp_path / folder, *words)
        assert done.returncode == 0, done.stderr
        return done.stdout

    solve("alone", "data.values=t3")
    solve("apart", "data.values=t*")
    said = solve("whole", "data.values=t*", "output.subfolders=false")
    rows, (total,) = table(tmp_path / "whole/series.csv"), table(tmp_path / "alone/totals.csv")
    assert rows == table(tmp_path / "apart/series.csv")
    found = [float(rows[2][f"{word}total_all"]) for word in ("", "std_", "low_", "high_")]
    assert found == pytest.approx([float(cell) for cell in [*total.values()][1:]], rel=1e-3)
    assert f"{float(rows[1]['total_all']):.4g} to {float(rows[3]['total_all']):.4g}" in said
    assert float(rows[2]["term_offset"]) == pytest.approx(
        load(tmp_path / "alone").summary["terms"][0]["value"], abs=1e-6
    )
    predictions = table(tmp_path / "whole/predictions.csv")
    assert [row.pop("name") for row in predictions] == np.repeat(numbered(5)[1:], 2).tolist()
    assert predictions[4:6] == table(tmp_path / "apart/t3/predictions.csv")
    assert 7 not in load(tmp_path / "whole/t3").lines and 7 in load(tmp_path / "whole/t4").lines


def test_a_long_series_has_pictures_of_a_few_and_of_any_that_is_asked_for(tmp_path, no_paint):
    def saved(count, **form):
        names = numbered(count)
        save(frames(names), tmp_path, [], names=names, form=SeriesForm(**form))
        return drawn(tmp_path)

    assert saved(12) == set(numbered(12)) and saved(13, pictures="all") == set(numbered(13))
    few = saved(16)
    assert few == {"t0", "t3", "t6", "t9", "t12", "t15"}
    assert "fxpod plot DIR/t1<" in (tmp_path / "report.html").read_text("utf-8")
    assert call("plot", tmp_path / "t1").returncode == call("plot", tmp_path).returncode == 0
    assert drawn(tmp_path) == few | {"t1"}
    assert "fxpod plot DIR/t2<" in (tmp_path / "report.html").read_text("utf-8")
    assert len(replot(tmp_path, lambda points: points[:, 0])) == 16
    assert call("plot", tmp_path, "--all").returncode == 0 and len(drawn(tmp_path)) == 16


def test_plot_writes_out_a_data_set_and_the_next_run_removes_it(tmp_path, no_paint):
    names, whole, apart = numbered(3), tmp_path / "whole", tmp_path / "apart"
    save(frames(names), apart, [], names=names)
    save(frames(names), whole, [], plots=False, names=names, form=COMPACT)
    before = contents(whole)
    assert replot(whole) == [] and (whole / "series-source.png").exists() and not drawn(whole)
    assert replot(whole / "t1") == replot(whole / "t1") == replot(whole) == []
    for path in (apart / "t1").glob("[rst]*.[cvp]*"):
        assert (whole / "t1" / path.name).read_bytes() == path.read_bytes()
    assert re.findall(r'href="(t.*?)"', (whole / "report.html").read_text()) == ["t1/report.html"]
    assert save(frames(names), whole, [], plots=False, names=names, form=COMPACT) == []
    assert contents(whole).keys() == before.keys()


def test_a_series_as_the_first_release_saved_it_gains_its_page(tmp_path, monkeypatch):
    monkeypatch.setattr("fxpod.outputs.draft.captions", lambda record: ["source"])  # For speed.
    saved = Path(__file__).parent / "formats" / "1"
    for name in ("a", "b"):
        shutil.copytree(saved, tmp_path / name)
    keys = "lambda", "converged", "error_estimate", "misfit_rms", "source_integral"
    figures = {key: load(saved).summary[key] for key in keys}
    index = [{"name": name, "folder": name, **figures} for name in "ab"]
    (tmp_path / "summary.json").write_text(json.dumps({"format": 1, "data_sets": index}))
    manifest = {"files": {}, "folders": ["a", "b"]}
    (tmp_path / ".fxpod-manifest.json").write_text(json.dumps(manifest))
    assert replot(tmp_path) == [] and drawn(tmp_path) == {"a", "b"}
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("data:image/png") == 2 and "series.csv" not in page


@pytest.mark.parametrize("name", ["totals.csv", "series.csv", "series.pvd", "report.html"])
def test_a_new_kind_of_result_makes_way_for_a_users_file(tmp_path, no_paint, name):
    names, (stem, suffix) = numbered(2) * (name != "totals.csv"), name.split(".")
    for taken in (name, f"{stem}-fxpod.{suffix}"):
        (tmp_path / taken).write_text("mine")
    mine = contents(tmp_path)
    for _ in range(2):
        check_folder(tmp_path, [], names)
        (warning,) = save(frames(names or ["a"]), tmp_path, [], names=names)
        replot(tmp_path)
        assert warning.endswith(f"is in {stem}-fxpod2.{suffix}.")
        assert contents(tmp_path).items() > mine.items()
        assert len(list(tmp_path.glob(f"{stem}*.{suffix}"))) == 3
    if stem == "series":
        assert f"series-fxpod2.{suffix}" in (tmp_path / "report.html").read_text("utf-8")


def test_the_page_opens_with_the_verdict_and_links_to_each(tmp_path):
    names = ["<script>", "温 #1", "c", "d"]
    records = frames(names, warnings=["Check the units."], labels={"source": "<img src=x>"})
    for record in records[:2]:
        record.summary["doubts"] = ["a pattern"]
        record.summary["warnings"] = ["Check the units.", f"{record.summary['name']}. Mend it."]
    records[2].summary["converged"] = False
    save(records, tmp_path, [], plots=False, names=names)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<script" not in page and "<img" not in page and 'id="verdict" class="short"' in page
    text = " ".join(html.unescape(re.sub("<[^>]*>", "", page.split("</h1>")[1])).split())
    assert text.startswith(
        "The fit is in doubt in 2 of 4 data sets: a pattern. Do not rely on <script>, 温 #1 until "
        "that is explained. Not solved to the tolerance in 1 of 4 data sets. Treat c as "
        "provisional. Check the units. 2 data sets (<script>, 温 #1). In <script>: <script>. Mend"
    )
    links = map(unquote, re.findall(r'href="(.*?)/report.html"', page))
    assert [load(tmp_path / link).summary["name"] for link in links] == names


def overview_of(records):
    names = [record.summary["name"] for record in records]
    overview = Overview(names, names)
    for record in records:
        overview.add(record.summary, record)
    return overview


def test_the_map_of_a_line_has_each_source_at_its_time_and_place():
    records = frames(["30", "10", "20"], "interval")
    records = [replace(r, points=1 - r.points) for r in records]
    picture = overview_pictures.draw(overview_of(records), "series-source", False)
    (mesh,) = picture.axes[0].collections
    assert np.array_equal(
        mesh.get_array().T, [records[k].fields["source"][::-1] for k in (1, 2, 0)]
    )
    assert mesh.get_coordinates()[0, :, 0].tolist() == [5, 15, 25, 35]


@pytest.mark.parametrize("kind", ["field", "flux", "points"])
@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
def test_every_kind_is_drawn_with_words_as_text(cell_type, kind):
    words = r"$\nothing$"  # As mathematics this cannot be drawn.
    totals = [{"region": r, "value": 1, "std": None, "interval": None} for r in ("all", words)]
    points = [{"x": 0.1, "y": 0.2, "z": 0.3, "rate": 2}] if kind == "points" else None
    labels = dict.fromkeys(["x", "y", "z", "source"], words)
    records = frames([words, "b"], cell_type, labels=labels, totals=totals, points=points)
    for record in records * (kind == "flux"):
        record.fields["on"] = 1.0 * (record.points == 1).any(axis=1)
    overview = overview_of(records)
    for name in ["series-source"] + ["series-totals"] * (kind == "field"):
        picture = overview_pictures.draw(overview, name, False)
        assert picture.png(dpi=20).startswith(b"\x89PNG")
        assert any("nothing" in ax.get_ylabel() + ax.get_title() for ax in picture.axes)


def archive_past_a_size_limit(place):
    for limit in (100, 5_000, 20_000, 40_000):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
        with pytest.raises(InputError, match="Free some space"):
            save(frames(numbered(9)), Path(place), [], False, numbered(9), form=COMPACT)


def test_a_full_disk_leaves_the_earlier_series(tmp_path):
    save(frames("ab"), tmp_path, [], plots=False, names=["a", "b"], form=COMPACT)
    before = contents(tmp_path)
    on_ranks(1, archive_past_a_size_limit, str(tmp_path), timeout=60)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("series", "copies"), [("each", 0.5), ("pod", 1.5)])
def test_sealed_readings_are_not_copied_and_others_are(series, copies, dtype):
    x = np.linspace(0.01, 0.99, 5_000)
    values = np.sin(np.pi * x)[:, None] + 0.01 * np.random.default_rng(0).normal(size=(len(x), 300))
    values = values.astype(dtype)
    model = fxpod.Elliptic(dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 10))
    inversion = fxpod.Inversion(model, x, lam=1e-6, series=series)
    later, first = inversion.solve_many(values[:, :2]), values[:, 0].copy()
    values *= 2
    assert np.array_equal(next(later).measured, first)
    tracemalloc.start()
    try:
        result = next(inversion.solve_many(given.sealed(values)))
        assert tracemalloc.get_traced_memory()[1] < copies * 8 * values.size
    finally:
        tracemalloc.stop()
    assert result.measured.dtype == np.float64
    assert result.totals["all"].value == pytest.approx(4 * np.pi, rel=0.05)
