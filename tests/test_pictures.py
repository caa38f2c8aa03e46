"""The pictures, the child process that draws them, and drawing them again."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.image import imread
from matplotlib.text import Text
from records import PIECES, bumps, chip, made_up, only
from support import needs_egl

from fxpod.errors import InputError
from fxpod.outputs import geometry, wording
from fxpod.outputs.captions import CAPTIONS
from fxpod.outputs.colours import SIGNED, scale_for, source_scale
from fxpod.outputs.framing import Body
from fxpod.outputs.lettering import figures, fitted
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


def drawn(painter, record, name):
    pictures, warnings = painter.draw(record, [name], png=False)
    assert warnings == []
    return pictures[name]


def colours_at(picture, ax, places):
    """The colours of the pixels at some coordinates."""
    picture.savefig(buffer := io.BytesIO(), format="png", dpi="figure")
    columns, rows = ax.transData.transform(places).astype(int).T
    return imread(io.BytesIO(buffer.getvalue()))[::-1][rows, columns]


def words_in(picture):
    return [text.get_text() for text in picture.findobj(Text) if text.get_text()]


def break_module(monkeypatch, folder, name, code):
    """Have child processes import some code in place of a library."""
    folder.mkdir()
    (folder / f"{name}.py").write_text(code)
    monkeypatch.syspath_prepend(folder)


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([-1, 3], (SIGNED, -3, 3)),
        ([-0.01, 3, np.nan], ("viridis", -0.01, 3)),
        ([-3, -1], ("viridis", -3, -1)),
        ([10, 10], ("viridis", 9, 11)),
        ([0, 0], (SIGNED, -1, 1)),
    ],
)
def test_the_scale_diverges_only_for_a_real_change_of_sign(values, scale):
    assert scale_for(np.array(values, dtype=float)) == scale


@pytest.mark.parametrize("values", [[0, 8], [-8, 0], [-0.4, 8], [1, 8], [-8, 5]])
def test_a_source_fills_its_colour_bar_and_zero_has_one_colour(values):
    cmap, low, high = source_scale(np.array(values, dtype=float))
    assert (low, high) == (min(*values, 0), max(*values, 0))
    np.testing.assert_allclose(cmap(-low / (high - low)), SIGNED(0.5), atol=0.02)
    assert cmap(float(high == 8)) == SIGNED(float(high == 8))


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [(-2.5e6, 3, "−2.5×10⁶"), (5400120, 9, "5400120"), (0.01234, 3, "0.0123"), (1e-7, 3, "1×10⁻⁷")],
)
def test_figures_are_as_a_paper_prints_them(value, digits, text):
    assert figures(value, digits) == text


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
    halves = record.points[record.cells].mean(axis=1)[:, 0] > 0.5
    sheet = geometry.section(replace(record, cell_regions=1 * halves), 1, level)
    corners = sheet.corners
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(1)
    assert np.linalg.norm(np.diff(sheet.outline, axis=1), axis=2).sum() == pytest.approx(4)
    assert np.linalg.norm(np.diff(sheet.borders, axis=1), axis=2).sum() == pytest.approx(1)
    values = sheet.at_corners(record.points @ [1, 2, 3])
    np.testing.assert_allclose(values, corners @ [1, 3] + 2 * level)
    assert (corners[halves[sheet.cells], :, 0] >= 0.5).all()


@pytest.mark.parametrize(("size", "origin"), [((3e3, 2e3), 5.4e6), ((4e-5, 1e-6), 0)])
def test_colours_lie_at_the_users_coordinates(painter, size, origin):
    unit = plain("quadrilateral")
    state = (unit.points @ [1, 3]) * 1e-50
    fields = {"source": state, "state": state}
    record = replace(unit, points=unit.points * size + origin, fields=fields)
    picture = drawn(painter, replace(record, sensors=record.points[:1]), "state")
    places = np.array([(0.1, 0.1), (0.9, 0.2), (0.3, 0.9)])
    found = colours_at(picture, picture.axes[0], places * size + origin)
    np.testing.assert_allclose(found, colormaps["viridis"](places @ [1, 3] / 4), atol=0.03)
    assert ("5\u202f401\u202f000" if origin else "y, stretched ×6.7") in words_in(picture)


@needs_egl
def test_a_thin_die_fills_slices_of_one_scale_and_its_blocks_have_sharp_edges(painter):
    picture = drawn(painter, chip(), "source")
    plan, side, front = picture.axes[1:4]
    assert plan.get_xlim() == pytest.approx((0.485, 0.765)) == front.get_xlim()
    assert 0.97 < front.get_ylim()[0] < 0.98
    width, height = plan.bbox.size
    assert (front.bbox.width, side.bbox.width) == pytest.approx((width, height))
    weak, strong, empty = colours_at(picture, plan, [(0.62, 0.6), (0.63, 0.6), (0.49, 0.6)])
    np.testing.assert_allclose([weak, strong], SIGNED([0.625, 1.0]), atol=0.02)
    assert np.ptp(empty[:3]) < 0.05  # Grey or white, which no value is.


def test_a_flux_in_regions_is_a_map_of_its_face():
    record = chip()
    top = 1.0 * (record.points[:, 2] == 1)
    face = Body(replace(record, fields={"source": top * record.fields["source"], "on": top})).face
    assert face.whole[:2] == (pytest.approx([0.5, 0.5]), pytest.approx([0.75, 0.75]))
    assert sorted(set(face.source.cells.round(9))) == [1, 4]
    assert (face.plan.borders[..., 0] == 0.625).all() and len(face.plan.borders) == 2


@needs_egl
def test_a_source_that_could_be_anywhere_is_framed_and_its_isosurfaces_are_named(painter):
    record = plain("hexahedron", n=16)
    source = -8e6 * (np.abs(record.points - 0.25).max(axis=1) < 0.01)
    picture = drawn(painter, replace(record, fields={"source": source}), "source")
    assert picture.axes[1].get_xlim() == pytest.approx((0.1125, 0.3875))
    keys = [text.get_text() for text in picture.axes[0].get_legend().get_texts()]
    assert keys == ["−6×10⁶", "−4×10⁶", "−2×10⁶"]


def test_a_cameras_pixels_are_an_image_with_the_masked_ones_left_out(painter):
    pixels = (np.indices((640, 480)).reshape(2, -1).T + 0.5) / (640, 480)
    pixels = pixels[(pixels > 0.25).any(axis=1)]
    values = np.sign(pixels[:, 0] - 0.5)
    record = replace(plain("triangle"), sensors=pixels, measured=values, predicted=0 * values)
    picture = drawn(painter, record, "residuals")
    *seen, masked = colours_at(picture, picture.axes[0], [(0.45, 0.6), (0.55, 0.1), (0.1, 0.1)])
    np.testing.assert_allclose(seen, SIGNED([0.0, 1.0]), atol=0.02)
    assert np.ptp(masked[:3]) < 0.05
    rim = drawn(painter, record, "state").axes[0].lines[-1].get_xydata().reshape(-1, 3, 2)
    assert np.abs(rim[:, 1] - rim[:, 0]).sum() == pytest.approx(4)
    assert not (rim < 0.24).all(axis=2).any()


def test_the_users_words_stay_text(painter):
    labels = {"x": r"$\frac{ <b>Глубина</b> $", "y": "a\x1b\nb", "state": "long " * 99 + "(°C)"}
    record = plain("triangle", labels=labels)
    picture = drawn(painter, record, "state")
    assert picture.png().startswith(b"\x89PNG")
    words = words_in(picture)
    assert {labels["x"], r"a\x1b b"} <= set(words)
    (long,) = (text for text in words if text.startswith("long"))
    assert long.endswith("(°C)") and len(long) < 120
    assert "measured − predicted (°C)" in words_in(drawn(painter, record, "residuals"))
    _, (warning,) = painter.draw(plain(labels={"x": "\U0010fffd"}), ["source"], png=False)
    assert warning.startswith("no installed font has the letters \U0010fffd")


@pytest.mark.parametrize(
    ("scale", "given", "source", "sensors"),
    [(1, {}, "t", "t"), (900, {}, "x", "t"), (900, {"x": "log T2"}, "log T2", "t")],
)
def test_a_kernels_sensors_have_an_axis_of_their_own(scale, given, source, sensors):
    case = {"data": {"coordinates": ["t"]}, "labels": given}
    record = only(made_up("interval", case=case, labels={"x": "t"} | given), "source")
    record = replace(record, sensors=scale * record.sensors)
    assert (wording.mesh_axes(record), wording.sensor_axes(record)) == ([source], [sensors])


@pytest.mark.parametrize(
    ("label", "unit"), [("k (W/(m K))", "W/(m K)"), ("T [K]", "K"), ("f(x)", ""), ("heat", "")]
)
def test_a_unit_is_in_brackets_at_a_labels_end(label, unit):
    assert wording.unit(made_up(labels={"state": label}), "state") == unit


@pytest.mark.parametrize(("chosen", "is_off"), [(1e-7, False), (2e-8, True)])
def test_the_plot_of_lambda_says_why_it_is_off_the_minimum(painter, chosen, is_off):
    record = made_up(**{"lambda": chosen, "lambda_reason": "It was lowered."})
    words = words_in(drawn(painter, record, "lambda"))
    assert ("Why this λ: It was lowered." in words) == ("minimum at 1×10⁻⁷" in words) == is_off


def test_totals_are_in_order_and_a_vague_one_does_not_squeeze_the_rest(painter):
    rows = [{"region": f"${k}$", "value": k, "interval": [k - 1, k + 1]} for k in range(30)]
    rows[0]["interval"] = [-1e9, 1e9]
    ax = drawn(painter, made_up(kind="regions", totals=rows), "totals").axes[0]
    assert [text.get_text() for text in ax.texts[:4]] == ["$29$", "29", "$28$", "28"]
    assert np.ptp(ax.get_xlim()) < 150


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
    "many sensors": (made_up(sensors=20_000), ["state", "residuals"]),
    "one mode": (made_up(spectrum=[1.0]), ["spectrum"]),
    "no point": (with_points("triangle", 0), ["source"]),
    "regions": (made_up(kind="regions"), ["totals"]),
    "sensors on a face": (chip(), ["state", "residuals"]),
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
    (warning,) = save([plain("hexahedron", n=2)], tmp_path / "out", [])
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


def test_regions_are_named_where_their_names_fit(painter):
    record = plain("quadrilateral", n=20, kind="regions")
    x = record.points[record.cells].mean(axis=1)[:, 0]
    # The first holds no source. Two are alike, and the last is a strip with a long name.
    numbers = np.searchsorted([0.2, 0.5, 0.8, 0.95], x) + 1
    heat = np.array([0, 0, 1, 1, 9, 4.0])[numbers]
    corners = record.cells.ravel()
    source = np.bincount(corners, heat.repeat(4)) / np.bincount(corners)
    inside = 1.0 * (record.points[:, 0] > 0.19)
    source[np.isclose(record.points[:, 0], 0.2)] = 1
    values = {"all": 2.15, "$a$": 0.3, "b": 0.3, "hot": 1.35, "a narrow strip": 0.2}
    rows = [{"region": name, "value": value} for name, value in values.items()]
    members = {"$a$": [2], "b": [3], "hot": [4], "a narrow strip": [5]}
    record = replace(
        record,
        summary=record.summary | {"totals": rows, "region_numbers": members},
        fields={"source": source, "inside": inside, "state": source},
        cell_regions=numbers,
    )
    texts = {text.get_text(): text for text in drawn(painter, record, "source").axes[0].texts}
    places = {name: text.get_position()[0] for name, text in texts.items()}
    wanted = {"$a$": 0.35, "b": 0.65, "hot": 0.875, "a narrow strip": 0.975}
    assert places == pytest.approx(wanted, abs=0.01)
    assert [text.get_rotation() for text in texts.values()] == [0, 0, 0, 90]
    assert texts["hot"].get_color() == "white" != texts["b"].get_color()
    assert not texts["$a$"].get_parse_math()
    assert "hot" not in words_in(drawn(painter, record, "state"))
    squeezed = replace(record, points=record.points * (1, 20))
    rows = [row | {"value": 20 * row["value"]} for row in rows]
    words = words_in(
        drawn(painter, replace(squeezed, summary=record.summary | {"totals": rows}), "source")
    )
    assert "b" in words and "a narrow strip" not in words


def test_a_band_ends_at_the_bounds(painter):
    record = only(made_up("interval", bounds=[0, "inf"]), "source", "std")
    record.fields["source"].clip(0, out=record.fields["source"])
    (band,) = drawn(painter, record, "source").axes[0].collections
    heights = band.get_paths()[0].vertices[:, 1]
    assert heights.min() == 0 and heights.max() > record.fields["source"].max()


def test_a_unit_is_not_split_between_lines():
    assert (
        fitted("measured − predicted (% porosity)", 28, 2) == "measured − predicted\n(% porosity)"
    )


def test_the_pixels_of_a_small_image_are_outlined(painter):
    pixels = np.indices((30, 30)).reshape(2, -1).T
    record = replace(plain("triangle", sensors=900), sensors=(pixels + 0.5) / 30)
    assert "900 sensors" in words_in(drawn(painter, record, "state"))
    words = words_in(drawn(painter, replace(record, pixels=pixels + 1), "state"))
    assert "900 pixels, within the black and white line" in words
