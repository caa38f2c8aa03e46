"""The result files, and the promise that saving loses nothing."""

import errno
import itertools
import json
import os
import resource
import shutil
import signal
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from records import PIECES, made_up, only
from support import ROOT, on_ranks, run

from fxpod.errors import InputError
from fxpod.outputs import formats, sheets
from fxpod.outputs.folders import folder_names
from fxpod.outputs.store import check_folder, load, save

FILES = {"summary.json", "source.csv", "sensors.csv", "totals.csv", "result.vtu", "report.html"}
MANIFEST = ".fxpod-manifest.json"
CHANGES = {"os.rename", "os.symlink", "os.link", "os.remove", "os.rmdir", "os.mkdir"}


def write(folder, seed=0, names=(), inputs=()):
    records = (made_up(n=2, seed=seed, modes=seed) for _ in names or [0])
    return save(records, folder, inputs, plots=False, names=names)


def listing(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*")}


def visible(folder):
    """What a reader finds in a folder, but for the timings."""
    found = {}
    for path in [*folder.glob("*"), *folder.glob("[!.]*/*")]:
        if path.is_file() and not path.name.startswith("."):
            lines = path.read_bytes().splitlines()
            found[str(path.relative_to(folder))] = [x for x in lines if b'"output"' not in x]
    return found


@pytest.mark.parametrize("cell_type", PIECES)
def test_a_result_reads_back_exactly(tmp_path, cell_type):
    record = made_up(cell_type, n=3)
    record = replace(record, points=record.points / 3 + 5.4e6, measured=record.measured * 1e-300)
    assert save([record], tmp_path, [], plots=False) == []
    back = load(tmp_path)
    assert listing(tmp_path) == {*FILES, MANIFEST}
    assert back.summary["timings"].pop("output") > 0
    np.testing.assert_equal(vars(back), vars(record))


@pytest.mark.parametrize("cell_type", PIECES)
def test_pyvista_reads_the_mesh(tmp_path, cell_type):
    import pyvista

    record = made_up(cell_type, n=3)
    save([record], tmp_path, [], plots=False)
    grid = pyvista.read(tmp_path / "result.vtu")
    measure = ["Length", "Area", "Volume"][record.dimension - 1]
    assert grid.compute_cell_sizes()[measure].sum() == pytest.approx(1)
    np.testing.assert_array_equal(grid["source"], record.fields["source"])


def test_the_tables_have_their_columns_at_full_precision(tmp_path):
    record = only(made_up(sensors=sheets.ROWS_AT_ONCE + 1), "source", "std")
    record = replace(record, sensors=np.column_stack([record.sensors, record.measured]))
    save([record], tmp_path, [], plots=False)
    source, sensors = (
        np.genfromtxt(tmp_path / name, delimiter=",", names=True)
        for name in ("source.csv", "sensors.csv")
    )
    assert source.dtype.names == ("x", "y", "source", "std")
    assert sensors.dtype.names == ("x", "y", "z", "measured", "predicted", "residual")
    np.testing.assert_array_equal(source["source"], record.fields["source"])
    np.testing.assert_array_equal(sensors["residual"], record.measured - record.predicted)


def test_the_summary_is_strict_json(tmp_path):
    odd = {"error_estimate": np.nan, "bounds": (0, np.inf), "modes": np.int32(3), "name": "\udce9λ"}
    save([made_up(**odd, case={"file": Path("a.csv")})], tmp_path, [], plots=False)
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert [summary[key] for key in odd] == [None, [0, "inf"], 3, "\udce9λ"]
    assert summary["case"] == {"file": "a.csv"}


def test_a_result_saved_in_format_1_opens_whole():
    folder = ROOT / "tests" / "formats" / "1"
    record = load(folder)
    source, sensors = (
        np.genfromtxt(folder / name, delimiter=",", names=True)
        for name in ("source.csv", "sensors.csv")
    )
    assert record.summary == json.loads((folder / "summary.json").read_text("utf-8"))
    assert set(record.cells.ravel()) == set(range(len(source)))
    for name, values in [*zip("xyz", record.points.T, strict=False), *record.fields.items()]:
        assert len(values) == len(source)
        if name not in ("resolution", "exact"):
            np.testing.assert_array_equal(values, source[name])
    np.testing.assert_array_equal(record.sensors[:, 0], sensors["x"])
    np.testing.assert_array_equal(record.residuals, sensors["residual"])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("summary.json", '{"format": 2}', "format 2.*Upgrade"),
        ("summary.json", "[]", "summary.json cannot be read"),
        ("result.vtu", "<VTK", "result.vtu cannot be read"),
        ("sensors.csv", "x,y,measured,predicted,residual\n0,0,0,0,0\n", "for 30 sensors"),
    ],
)
def test_a_damaged_or_newer_result_is_explained(tmp_path, name, content, message):
    write(tmp_path)
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        load(tmp_path)


def test_saving_numbers_imports_nothing_heavy(tmp_path):
    code = (
        "import sys, pathlib, records; from fxpod.outputs.store import save;"
        "save([records.made_up()], pathlib.Path(sys.argv[1]), [], plots=False);"
        "print({'pyvista', 'matplotlib', 'meshio', 'mpi4py', 'scipy'} & set(sys.modules))"
    )
    assert run(sys.executable, "-c", code, tmp_path).stdout == "set()\n"


def test_data_sets_get_safe_distinct_folders(tmp_path):
    names = ["T (°C)", "t/°c", "../up", "", "summary.json", ".fxpod-work", "温" * 200]
    write(tmp_path / "out", names=names)
    index = json.loads((tmp_path / "out" / "summary.json").read_text())["data_sets"]
    assert [row["name"] for row in index] == names
    folders = [row["folder"] for row in index]
    assert folders == ["T_C", "t_c-2", "up", "data", "summary.json-2", "fxpod-work", "温" * 50]
    assert all(listing(tmp_path / "out" / name) == {*FILES, MANIFEST} for name in folders)
    with pytest.raises(InputError, match=r"7 data sets.*T_C"):
        load(tmp_path / "out")


@pytest.mark.parametrize("form", ["{long}_{:04}", "{:04}_{long}", "{long}_{:04}_{long}"])
def test_long_names_keep_what_tells_them_apart(form):
    names = [form.format(number, long="temperature of the north wall " * 3) for number in range(99)]
    for number, folder in enumerate(folder_names(names, ())):
        assert f"{number:04}" in folder and "temperature" in folder and len(folder) <= 50


def test_equal_names_are_numbered_around_those_that_are_taken():
    assert folder_names(["a", "a-3", "A", "a", "a-2"], ()) == ["a", "a-3", "A-2", "a-4", "a-2-2"]


def test_folders_under_other_names_for_the_same_data_sets_are_replaced(tmp_path):
    names = ["t" * 60 + end for end in "ab"]
    write(tmp_path, names=["t" * 50] * 2)
    assert write(tmp_path, names=names) == []
    assert sorted(path.name[-2:] for path in tmp_path.glob("t*")) == ["ta", "tb"]


def test_records_are_not_all_held(tmp_path):
    made = []

    def records():
        for _ in range(5):
            assert sum(ref() is not None for ref in made) <= 2
            record = made_up()
            made.append(weakref.ref(record))
            yield record

    save(records(), tmp_path, [], plots=False, names=list("abcde"))
    assert len(made) == 5


def test_stale_results_go_and_other_files_stay(tmp_path):
    write(tmp_path, names=["a", "b", "c"])
    (tmp_path / "b" / "notes.txt").write_text("mine")
    (tmp_path / "b" / "source.csv").write_text("edited")
    warnings = write(tmp_path, inputs=[tmp_path / "c" / "sensors.csv"])
    kept = {"b", "b/notes.txt", "b/source.csv", "c", "c/sensors.csv"}
    assert listing(tmp_path) == {*FILES, MANIFEST, *kept}
    assert ["earlier run" in warning for warning in warnings] == [True, True]


@pytest.mark.parametrize("kind", ["input", "own input", "stranger", "edited", "link", "folder"])
def test_no_one_elses_file_is_overwritten(tmp_path, kind):
    folder, inputs, message = tmp_path / "out", [], "not on fxpod's list"
    write(folder)
    path = folder / "sensors.csv"
    if kind in ("input", "stranger"):
        shutil.rmtree(folder)
        folder.mkdir()
    if kind in ("input", "stranger", "edited"):
        path.write_text("x,y,value")
    if kind in ("link", "folder"):
        path.rename(tmp_path / "moved.csv")
        path.mkdir() if kind == "folder" else path.symlink_to(tmp_path / "moved.csv")
    if kind in ("edited", "link", "folder"):
        message = "has been changed"
    if "input" in kind:
        (tmp_path / "alias").symlink_to(folder)
        inputs, message = [tmp_path / "alias" / "sensors.csv"], "is an input"
    before = visible(folder), listing(folder)
    with pytest.raises(InputError, match=f"sensors.csv .*{message}.*another folder"):
        check_folder(folder, inputs)
    with pytest.raises(InputError, match=message):
        write(folder, seed=1, inputs=inputs)
    assert (visible(folder), listing(folder)) == before


def test_a_manifest_cannot_claim_files_outside_its_folder(tmp_path):
    write(tmp_path / "other")
    write(tmp_path / "out")
    listed = json.loads((tmp_path / "out" / MANIFEST).read_text())
    listed["files"]["../other/source.csv"] = listed["files"]["source.csv"]
    (tmp_path / "out" / MANIFEST).write_text(json.dumps(listed | {"folders": ["../other"]}))
    write(tmp_path / "out")
    assert listing(tmp_path / "other") == {*FILES, MANIFEST}


def test_checking_a_folder_leaves_no_trace(tmp_path):
    (tmp_path / "source.png").write_text("mine")
    check_folder(tmp_path / "new" / "deep", [])
    check_folder(tmp_path, [], plots=False)
    check_folder(tmp_path, [], names=["a", "b"])
    for folder, names, message in [
        (tmp_path, (), r"source\.png is not on"),
        (tmp_path / "source.png" / "out", (), "is not a folder"),
        (tmp_path / ("long" * 100), (), "cannot be written"),
    ]:
        with pytest.raises(InputError, match=message):
            check_folder(folder, [], names)
    assert listing(tmp_path) == {"source.png"}


def refuse_links(*_):
    raise OSError(errno.EPERM, "no links on this file system")


def stop_at_every_step(place, how, links, before, after):
    """Stop a save at its first change to the disk, then at its second, and so on to the last."""
    old, new, folder = (Path(place, name) for name in ("old", "new", "out"))
    write(old, seed=1, names=before)
    (old / "notes.txt").write_text("mine")
    shutil.copytree(old, new)
    write(new, seed=2, names=after)
    wholes, seen = [visible(old), visible(new)], set()
    if not links:
        os.symlink = refuse_links
    for step in itertools.count(step=1 if how == "SIGKILL" else 5):
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(old, folder)
        if (child := os.fork()) == 0:
            save_until(step, how, folder, after)
        if os.waitpid(child, 0)[1] == 0:
            break
        found = visible(folder)
        assert how == "SIGKILL" or not any(path.is_symlink() for path in folder.rglob("*")), step
        if links:
            assert found in wholes, step
        else:
            assert any(all(whole.get(k) == found[k] for k in found) for whole in wholes), step
        check_folder(folder, [], after)
        seen.add(wholes.index(visible(folder)))
        write(folder, seed=2, names=after)
        assert (visible(folder), listing(folder)) == (wholes[1], listing(new)), step
        assert not any(path.is_symlink() for path in folder.rglob("*"))
    assert seen == {0, 1}


def save_until(step, how, folder, after):
    count = itertools.count()

    def hook(event, _):
        if event in CHANGES and next(count) == step:
            signal.raise_signal(getattr(signal, how))

    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.addaudithook(hook)
    status = 1
    try:
        write(folder, seed=2, names=after)
        status = 0
    finally:
        os._exit(status)


@pytest.mark.parametrize(
    "arguments",
    [
        ("SIGKILL", True, [], []),
        ("SIGKILL", True, ["a"], []),
        ("SIGINT", True, [], ["a"]),
        ("SIGKILL", False, [], []),
    ],
    ids=["kill", "kill with a stale subfolder", "Ctrl-C", "kill with no links"],
)
def test_a_stop_at_any_step_leaves_one_run_and_the_next_working(tmp_path, arguments):
    on_ranks(1, stop_at_every_step, str(tmp_path), *arguments)
    assert visible(tmp_path / "out") == visible(tmp_path / "new")


def save_past_a_size_limit(place):
    resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048))
    with pytest.raises(InputError, match="Free some space"):
        write(Path(place), seed=1)


def test_a_failing_write_leaves_the_earlier_results(tmp_path):
    write(tmp_path)
    before = visible(tmp_path), listing(tmp_path)
    on_ranks(1, save_past_a_size_limit, str(tmp_path))
    assert (visible(tmp_path), listing(tmp_path)) == before


def test_runs_at_once_take_turns(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        assert not any(pool.map(lambda seed: write(tmp_path / "out", seed), range(16)))
    write(tmp_path / "alone", seed=load(tmp_path / "out").summary["modes"])
    assert visible(tmp_path / "out") == visible(tmp_path / "alone")
    assert listing(tmp_path / "out") == {*FILES, MANIFEST}


def test_loading_while_another_run_saves_gives_one_run(tmp_path, monkeypatch):
    write(tmp_path, seed=1)
    read = formats.read_record

    def overtaken(*arguments):
        monkeypatch.undo()
        write(tmp_path, seed=2)
        return read(*arguments)

    monkeypatch.setattr(formats, "read_record", overtaken)
    record = load(tmp_path)
    assert record.summary["modes"] == 2
    np.testing.assert_array_equal(record.measured, made_up(seed=2).measured)
