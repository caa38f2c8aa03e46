"""The pictures, the child process that draws them, and drawing them again."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.image import imread
from records import PIECES, bumps, made_up, only
from support import needs_egl

from fxpod.errors import InputError
from fxpod.outputs import geometry
from fxpod.outputs.captions import CAPTIONS
from fxpod.outputs.colours import scale_for
from fxpod.outputs.painter import Painter, figure
from fxpod.outputs.store import load, replot, save


@pytest.fixture(scope="module")
def painter():
    with Painter() as painter:
        yield painter


def plain(cell_type="interval", **summary):
    """A result with few pictures."""
    return only(made_up(cell_type, lambda_curve=None, spectrum=[], **summary), "source", "state")


def pngs(folder):
    return {path.stem for path in folder.glob("*.png")}


def break_module(monkeypatch, folder, name, code):
    """Have child processes import some code in place of a library."""
    folder.mkdir()
    (folder / f"{name}.py").write_text(code)
    monkeypatch.syspath_prepend(folder)


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([-1, 3], ("RdBu_r", -3, 3)),
        ([-0.01, 3, np.nan], ("viridis", -0.01, 3)),
        ([-3, -1], ("viridis", -3, -1)),
        ([10, 10], ("viridis", 9, 11)),
        ([0, 0], ("RdBu_r", -1, 1)),
    ],
)
def test_the_scale_diverges_only_for_a_real_change_of_sign(values, scale):
    assert scale_for(np.array(values, dtype=float)) == scale


@pytest.mark.parametrize("cell_type", PIECES)
def test_vertex_quadrature_integrates_a_linear_function(cell_type):
    record = made_up(cell_type)
    record = replace(record, points=2 * record.points)
    integral = geometry.vertex_weights(record) @ record.points[:, 0]
    assert integral == pytest.approx(2**record.dimension)


@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron"])
@pytest.mark.parametrize("level", [0.37, 0.5])
def test_a_slice_of_a_cube_is_a_square(cell_type, level):
    record = made_up(cell_type)
    sheet = geometry.section(record, record.points @ [1, 2, 3], 1, level)
    corners = sheet.points[sheet.triangles]
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(1)
    assert np.linalg.norm(np.diff(sheet.outline, axis=1), axis=2).sum() == pytest.approx(4)
    np.testing.assert_allclose(sheet.values, sheet.points @ [1, 3] + 2 * level)


@pytest.mark.parametrize(("size", "origin"), [((3, 2), 5.4e6), ((4e-5, 1e-6), 0)])
@needs_egl
def test_colours_lie_at_the_users_coordinates(painter, size, origin):
    unit = plain("quadrilateral")
    source = (unit.points @ [1, 3]) * 1e-50
    record = replace(unit, points=unit.points * size + origin, fields={"source": source})
    pictures, warnings = painter.draw(record, ["source"], png=False)
    assert warnings == []
    picture = pictures["source"]
    picture.savefig(buffer := io.BytesIO(), format="png")
    image = imread(io.BytesIO(buffer.getvalue()))[::-1]
    for place in np.array([(0.1, 0.1), (0.9, 0.2), (0.3, 0.9)]):
        column, row = picture.axes[0].transData.transform(place * size + origin).astype(int)
        expected = colormaps["viridis"](place @ [1, 3] / 4)
        np.testing.assert_allclose(image[row, column], expected, atol=0.03)


@needs_egl
def test_every_picture_is_saved_and_goes_when_stale(tmp_path, capfd):
    assert save([made_up()], tmp_path, []) == []
    assert pngs(tmp_path) == set(CAPTIONS) - {"samples", "totals"}
    assert all(imread(path).std() > 0.05 for path in tmp_path.glob("*.png"))
    assert capfd.readouterr() == ("", "")
    save([made_up()], tmp_path, [], plots=False)
    assert pngs(tmp_path) == set()


def zero(record):
    fields = {name: 0 * values for name, values in record.fields.items()}
    return replace(record, fields=fields, measured=record.predicted)


def with_points(cell_type, count=2):
    record = made_up(cell_type, kind="points")
    names = [*"xyz"[: record.dimension], "rate"]
    record.summary["points"] = [
        dict.fromkeys(names, at) | {f"{name}_std": 0.02 for name in names} | {"rate": at - 0.4}
        for at in (0.7, 0.3)[:count]
    ]
    return record


def with_flux(cell_type, on=lambda x: x[:, 0] == 1):
    record = made_up(cell_type, kind="flux")
    return replace(record, fields=record.fields | {"on": 1.0 * on(record.points)})


def with_samples(cell_type):
    record = made_up(cell_type, uncertainty="posterior")
    samples = {f"sample_{k}": record.fields["source"] + k * record.fields["std"] for k in (1, 2, 3)}
    return replace(record, fields=record.fields | samples)


def phasors(record):
    return replace(record, measured=(1 + 2j) * record.measured, predicted=2j * record.predicted)


AWKWARD = {
    "1D": (made_up("interval", lambda_rule="lcurve"), ["state", "comparison", "lambda"]),
    "3D": (made_up("tetrahedron"), ["state", "residuals"]),
    "3D and zero": (zero(made_up("hexahedron", n=1)), ["source"]),
    "zero": (zero(made_up(spectrum=[0.0])), ["resolution", "residuals", "spectrum"]),
    "one sensor": (only(made_up(sensors=1), "source"), ["state", "residuals"]),
    "many sensors": (made_up(sensors=360_000), ["state", "residuals"]),
    "one mode": (made_up(spectrum=[1.0]), ["spectrum"]),
    "no point": (with_points("triangle", 0), ["source"]),
    "regions": (made_up(kind="regions"), ["totals"]),
    "bent flux": (with_flux("triangle", lambda x: (x == 1).any(axis=1)), ["source", "comparison"]),
    "bent 3D flux": (with_flux("hexahedron", lambda x: (x == 1).any(axis=1)), ["source"]),
    "complex": (phasors(only(made_up("interval"), "source")), ["state", "residuals"]),
    "complex 2D": (phasors(only(made_up(), "source")), ["state", "residuals"]),
} | {
    f"{make.__name__} on {cell_type}": (make(cell_type), names)
    for cell_type in ("interval", "triangle", "tetrahedron")
    for make, names in [
        (with_points, ["source"]),
        (with_flux, ["source", "comparison"]),
        (with_samples, ["samples"]),
    ]
}


@pytest.mark.parametrize("case", AWKWARD)
@needs_egl
def test_awkward_results_are_drawn(painter, case):
    record, names = AWKWARD[case]
    pictures, warnings = painter.draw(record, names)
    assert (list(pictures), warnings) == (names, [])


@pytest.mark.parametrize(
    ("code", "cause"),
    [("import os; os.abort()", "abort"), ("raise ImportError('no libGL')", "no libGL")],
)
def test_matplotlib_stands_in_when_pyvista_fails(tmp_path, monkeypatch, code, cause):
    break_module(monkeypatch, tmp_path / "broken", "pyvista", code)
    (warning,) = save([plain("triangle")], tmp_path / "out", [])
    assert cause in warning and "libegl1" in warning
    assert pngs(tmp_path / "out") == {"source", "state", "residuals"}


def test_the_numbers_land_when_no_picture_can_be_drawn(tmp_path, monkeypatch):
    break_module(monkeypatch, tmp_path / "broken", "matplotlib", "raise ImportError('gone')")
    (warning,) = save([plain(), plain()], tmp_path / "out", [], names=["a", "b"])
    assert "could not be drawn (ImportError: gone)" in warning
    assert load(tmp_path / "out" / "b").summary["modes"] == 12
    with pytest.raises(InputError, match=r"nothing in .* was changed"):
        replot(tmp_path / "out")


def test_one_bad_picture_does_not_cost_the_others(painter):
    pictures, (warning,) = painter.draw(made_up(lambda_curve={"a": 1}), ["lambda", "spectrum"])
    assert list(pictures) == ["spectrum"] and warning.startswith("lambda.png could not be drawn")


def test_a_child_that_hangs_is_given_up(tmp_path, monkeypatch):
    break_module(monkeypatch, tmp_path / "broken", "matplotlib", "import time; time.sleep(100)")
    monkeypatch.setattr("fxpod.outputs.painter.PATIENCE", 0.1)
    (warning,) = save([plain()], tmp_path / "out", [])
    assert "no answer in 0.1 s" in warning


def test_replot_compares_data_sets_in_one_child_outside_mpi(tmp_path, monkeypatch):
    spy = f"import os; open({str(tmp_path / 'starts')!r}, 'a').write(os.getenv('PMI_FD', 'clean'))"
    break_module(monkeypatch, tmp_path / "spy", "sitecustomize", spy)
    monkeypatch.setenv("PMI_FD", "6")
    out = tmp_path / "out"
    save([plain(name=name) for name in "ab"], out, [], plots=False, names=["a", "b"])
    (out / "a" / "source.csv").write_text("edited")
    summary = (out / "b" / "summary.json").read_bytes()
    lines = replot(out, exact=lambda points: 2 * bumps(points))
    assert [(line[:2], line[-18:]) for line in lines] == [
        (name, "relative error 50%") for name in ("a:", "b:")
    ]
    assert (tmp_path / "starts").read_text() == "clean"
    assert "relative error of <b>50%" in (out / "b" / "report.html").read_text()
    assert replot(out / "b") == []
    assert pngs(out / "a") - pngs(out / "b") == {"comparison"}
    assert (out / "b" / "summary.json").read_bytes() == summary
    save([plain()], out, [], plots=False)
    assert [path.read_text() for path in out.glob("*/*")] == ["edited"]


def test_replot_refuses_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"holds no summary\.json"):
        replot(tmp_path)
    save([plain()], tmp_path, [], plots=False)
    with pytest.raises(InputError, match=r"not finite at \(0.0,\)"):
        replot(tmp_path, exact=lambda points: np.where(points[:, 0] == 0, np.inf, 1))
    (tmp_path / "source.png").write_text("mine")
    with pytest.raises(InputError, match=r"source\.png is not on"):
        replot(tmp_path)
    assert (tmp_path / "source.png").read_text() == "mine"


def test_a_notebook_gets_a_figure_even_if_vtk_crashes(tmp_path, monkeypatch):
    break_module(monkeypatch, tmp_path / "broken", "pyvista", "import os; os.abort()")
    with pytest.warns(UserWarning, match="Matplotlib drew"):
        picture = figure(plain("hexahedron"))
    assert picture._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="no picture 'comparison'"):
        figure(plain(), "comparison")


def test_a_window_needs_a_display(monkeypatch):
    from fxpod.outputs.scenes import show

    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.setattr("sys.platform", "linux")
    with pytest.raises(InputError, match="no display"):
        show(plain())
