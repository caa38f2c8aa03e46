"""A few point sources, against Green's functions in closed form and against finer meshes."""

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.spatial.distance import cdist
from support import on_ranks

import fxpod
from fxpod.finite.sites import Locator
from fxpod.parts import Observation
from fxpod.stack import MPI, dolfinx, ufl

PLACES = np.array([[0.313, 0.671], [0.724, 0.287], [0.69, 0.78]])
RATES = np.array([2.0, -1.3, 0.8])
CELL = dolfinx.mesh.CellType


def square(cells=32, cell=CELL.triangle, size=1.0, low=0.0, comm=MPI.COMM_WORLD):
    corners = [[low, low], [low + size, low + size]]
    return dolfinx.mesh.create_rectangle(comm, corners, [cells, cells], cell)


def cells_where(mesh, test):
    d = mesh.topology.dim
    cells = np.arange(mesh.topology.index_map(d).size_local, dtype=np.int32)
    return cells[test(dolfinx.mesh.compute_midpoints(mesh, d, cells).T)]


def scattered(count=60, d=2):
    return np.random.default_rng(count).uniform(0.03, 0.97, (count, d))


def noisy(clean, level=0.005, seed=0):
    return clean + level * np.abs(clean).max() * np.random.default_rng(seed).normal(size=len(clean))


def green(sensors, places=PLACES, rates=RATES, wave=np.sin):
    """The field in the unit square, as a series: u = 0 all round, or with np.cos no flux."""
    k = np.pi * np.arange(400)
    squares = k[:, None] ** 2 + k**2
    squares[0, 0] = np.inf
    norms = np.where(k > 0, 2.0, 1.0)
    x, y = (wave(np.outer(axis, k)) * norms for axis in np.transpose(places))
    sx, sy = (wave(np.outer(axis, k)) for axis in sensors.T)
    return np.vecdot(sx @ ((x.T * rates) @ y / squares), sy)


def forward(model, sensors, places, rates):
    """The readings of a serial model, by a forward solve."""
    load = Observation.of_points(model.V, np.array(places)).B.transposed(np.array([rates]))
    return Observation.of_points(model.V, sensors).B(model.equation.solve(load))[0]


def columns(result):
    """The places and rates, and their standard deviations."""
    return np.split(np.column_stack(list(result.point_sources.values())), 2, axis=1)


def check(result, places=PLACES, rates=RATES, distance=0.01, share=0.05):
    values, stds = columns(result)
    truth = np.column_stack([places, rates])
    assert values.shape == truth.shape
    assert (np.abs(values - truth) < 4 * stds).all()
    assert np.abs(values - truth)[:, :-1].max() < distance
    assert stds[:, :-1].max() < distance
    assert values[:, -1] == pytest.approx(rates, rel=share)


def solve(readings, sensors=None, mesh=None, model=None, **arguments):
    model = fxpod.Elliptic(mesh or square(), kind="points", **(model or {}))
    sensors = scattered() if sensors is None else sensors
    return fxpod.Inversion(model, sensors, **arguments).solve(readings)


@pytest.mark.parametrize(
    ("cells", "cell", "degree"),
    [(40, CELL.triangle, 1), (32, CELL.quadrilateral, 1), (16, CELL.triangle, 2)],
)
def test_three_points_of_both_signs(cells, cell, degree):
    mesh, sensors = square(cells, cell), scattered()
    regions = {"east": cells_where(mesh, lambda x: x[0] > 0.5)}
    result = solve(noisy(green(sensors)), mesh=mesh, model={"degree": degree}, regions=regions)
    check(result)
    assert list(result.point_sources) == ["x", "y", "rate", "x_std", "y_std", "rate_std"]
    for name, true in {"all": 1.5, "east": -0.5}.items():
        assert abs(result.totals[name].value - true) < 3 * result.totals[name].std < 0.15
    assert not result.doubts
    assert result.solves <= len(sensors) + 3
    assert result.predict(sensors) == pytest.approx(result.predicted)
    others = np.array([[0.5, 0.5], [0.1, 0.2]])
    stds = result.predict_std(others)
    assert (np.abs(result.predict(others) - green(others)) < 4 * stds).all()
    assert stds.max() < result.noise_estimate


def test_many_data_sets_share_the_solves_and_may_hold_no_point():
    sensors = scattered()
    frames = [noisy(green(sensors)), np.random.default_rng(1).normal(size=60), np.zeros(60)]
    inversion = fxpod.Inversion(fxpod.Elliptic(square(), kind="points"), sensors)
    three, *empty = inversion.solve_many(np.transpose(frames))
    check(three)
    for result in empty:
        assert len(result.point_sources["rate"]) == result.totals["all"].value == 0
        assert result.solves <= 1
        assert not result.doubts


def test_the_error_of_the_mesh_is_not_taken_for_more_points():
    sensors = np.vstack([scattered(), PLACES + 0.012])
    result = solve(green(sensors), sensors, square(24))
    check(result)
    assert any("finer mesh" in warning for warning in result.warnings)


def test_exact_readings_give_the_exact_points():
    result = solve(forward(fxpod.Elliptic(square()), scattered(), PLACES, RATES))
    assert columns(result)[0] == pytest.approx(np.column_stack([PLACES, RATES]), abs=1e-4)


def test_the_units_and_the_origin_do_not_matter():
    readings = noisy(green(scattered()))
    values, stds = columns(solve(readings))
    for size, low, unit in ((1e-5, 0.0, 1e-9), (2e3, 5.4e6, 1e7)):
        far = columns(solve(unit * readings, low + size * scattered(), square(size=size, low=low)))
        assert (np.abs((far[0] - [low, low, 0]) / [size, size, unit] - values) < 0.1 * stds).all()
        assert far[1] / [size, size, unit] == pytest.approx(stds, rel=0.05)


def test_many_sensors_take_fewer_solves_than_there_are_sensors():
    sensors = scattered(4000)
    result = solve(noisy(green(sensors)), sensors, square(40))
    check(result, distance=0.002, share=0.01)
    assert result.solves < len(sensors) / 2


@pytest.mark.parametrize(("count", "doubt"), [(2, "more points"), (4, "may be noise")])
def test_a_wrong_count_is_kept_and_doubted(count, doubt):
    result = solve(noisy(green(scattered())), model={"count": count})
    assert len(result.point_sources["rate"]) == count
    assert any(doubt in text for text in result.doubts)


def test_bounds_hold_for_the_rates():
    readings = noisy(green(scattered(), PLACES[:1], RATES[:1]))
    check(solve(readings, bounds=(0, np.inf)), PLACES[:1], RATES[:1])
    assert not len(solve(-readings, bounds=(0, np.inf)).point_sources["rate"])
    capped = solve(readings, model={"count": 1}, bounds=(0, 1.5))
    assert capped.point_sources["rate"].tolist() == [1.5]
    assert capped.totals["all"].interval[1] == 1.5
    assert any("held at the bound" in warning for warning in capped.warnings)


def test_a_point_stays_in_its_region_at_the_best_place_there():
    mesh, sensors = square(), scattered()
    readings = noisy(green(sensors, [[0.45, 0.61]], [1.0]))
    region = cells_where(mesh, lambda x: x[0] > 0.5)
    (x, y, _), *_ = columns(solve(readings, mesh=mesh, model={"region": region, "count": 1}))[0]
    along = np.linspace(0.5, 0.7, 41)
    misfits = [
        np.linalg.lstsq(green(sensors, [[0.5, at]], [1.0])[:, None], readings)[1] for at in along
    ]
    assert x == pytest.approx(0.5, abs=1e-6)
    assert y == pytest.approx(along[np.argmin(misfits)], abs=0.01)


def test_sensors_on_a_line_cannot_tell_a_point_from_its_mirror_image():
    mesh = square(cell=CELL.quadrilateral)
    sensors = np.column_stack([np.linspace(0.05, 0.95, 30), np.full(30, 0.5)])
    result = solve(noisy(green(sensors, [[0.4, 0.7]], [1.0])), sensors, mesh)
    assert "a point could be elsewhere" in result.doubts
    field = result._fields.functions["plausibility"]
    plausible = field.function_space.tabulate_dof_coordinates()[field.x.array > 0.05, :2]
    distances = cdist(plausible, [[0.4, 0.7], [0.4, 0.3]])
    assert distances.min(axis=0).max() < 0.03
    assert distances.min(axis=1).max() < 0.08


def test_a_leak_in_a_flow():
    sensors, leak, flow = scattered(), [[0.27, 0.43]], {"a": 0.02, "velocity": [1.0, 0.3]}
    readings = noisy(forward(fxpod.Elliptic(square(120), **flow), sensors, leak, [3.0]))
    check(solve(readings, mesh=square(48), model=flow), leak, [3.0], distance=0.02)


def test_a_form_of_the_user_s_own():
    def form(cells):
        V = dolfinx.fem.functionspace(square(cells), ("Lagrange", 1))
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        return (ufl.inner(ufl.grad(u), ufl.grad(v)) + (4 * u.dx(0) + 20 * u) * v) * ufl.dx

    readings = noisy(forward(fxpod.Variational(form(100)), scattered(), PLACES, RATES))
    model = fxpod.Variational(form(40), kind="points")
    check(fxpod.Inversion(model, scattered()).solve(readings))


def test_a_floating_square_has_points_that_balance():
    rates = np.array([2.0, -1.2, -0.8])
    readings = 7 + noisy(green(scattered(), PLACES, rates, np.cos))
    result = solve(readings, model={"bcs": []})
    check(result, rates=rates)
    assert result.totals["all"].value == pytest.approx(0, abs=1e-5)
    assert result.levels == pytest.approx([7], abs=0.005)
    assert result.predict(scattered()) == pytest.approx(result.predicted)


def test_a_floating_square_with_a_known_well_needs_a_sink_of_its_rate():
    model = {"bcs": [], "known": [[*PLACES[0], 2.0]]}
    readings = noisy(green(scattered(), PLACES[:2], [2.0, -2.0], np.cos))
    (found,), _ = columns(solve(readings, model=model))
    assert found[:2] == pytest.approx(PLACES[1], abs=0.005)
    assert found[2] == pytest.approx(-2, abs=1e-5)
    with pytest.raises(fxpod.InputError, match=r"total of -2\b.*widen the bounds"):
        solve(readings, model=model | {"count": 1}, bounds=(0, np.inf))


def test_a_floating_square_in_a_wind_weighs_the_rates_by_place():
    def form(cells):
        V = dolfinx.fem.functionspace(square(cells), ("Lagrange", 1))
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        return (ufl.inner(ufl.grad(u), ufl.grad(v)) + 2 * u.dx(0) * v) * ufl.dx

    places = PLACES[1::-1]
    rates = np.array([1, -1]) * np.exp(2 * places[:, 0])  # The adjoint's null space is exp(−2x).
    readings = noisy(forward(fxpod.Variational(form(100)), scattered(), places, rates), 0.002)
    model = fxpod.Variational(form(40), kind="points")
    check(fxpod.Inversion(model, scattered()).solve(readings), places, rates)


def test_free_terms_weights_and_repeats():
    sensors = np.vstack([scattered(), scattered()[:10], [[0.0, 0.5]]])
    rng = np.random.default_rng(3)
    sigma, time = 0.002 * rng.uniform(0.5, 3, len(sensors)), rng.uniform(size=len(sensors))
    readings = green(sensors) + 0.4 - 0.2 * time + sigma * rng.normal(size=len(sensors))
    result = solve(readings, sensors, sigma=sigma, terms={"offset": 1.0, "drift": time})
    check(result, distance=0.015)
    for name, true in {"offset": 0.4, "drift": -0.2}.items():
        assert abs(result.terms[name].value - true) < 4 * result.terms[name].std < 0.01


def test_a_rod():
    mesh, sensors = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 50), scattered(25, 1)
    places, rates = np.array([0.313, 0.687]), np.array([2.0, -1.0])
    clean = np.minimum(sensors, places) * (1 - np.maximum(sensors, places)) @ rates
    check(solve(noisy(clean, 0.002), sensors, mesh), places, rates)


def test_a_cube():
    def cube(cells):
        return dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, cells, cells, cells)

    sensors, places, rates = scattered(80, 3), [[0.31, 0.62, 0.44], [0.7, 0.33, 0.6]], [2.0, -1.5]
    readings = noisy(forward(fxpod.Elliptic(cube(31)), sensors, places, rates))
    check(solve(readings, sensors, cube(14)), places, rates, distance=0.03, share=0.1)


@pytest.mark.parametrize("count", [80, 1500])
def test_decay_times_agree_with_a_fit_of_exponentials(count):
    def decay(t, x1, q1, x2, q2):
        return q1 * np.exp(-t / np.exp(x1)) + q2 * np.exp(-t / np.exp(x2))

    times, true = np.geomspace(1e-3, 5, count), [-0.53, 2.0, -3.11, 1.0]
    readings = noisy(decay(times, *true), 0.002)
    best, covariance = curve_fit(decay, times, readings, true)
    mesh = dolfinx.mesh.create_interval(MPI.COMM_WORLD, 400, [-7, 3])
    model = fxpod.Fredholm(mesh, "exp(-sx/exp(x))", kind="points")
    result = fxpod.Inversion(model, times[:, None], bounds=(0, np.inf)).solve(readings)
    (values, stds), errors = columns(result), np.sqrt(covariance.diagonal())
    assert (np.abs(values.ravel() - best) < 0.3 * errors).all()
    assert stds.ravel() == pytest.approx(errors, rel=0.1)


def test_two_arcs_of_a_complex_spectrum():
    f, rng = np.geomspace(0.1, 1e5, 50), np.random.default_rng(0)
    clean = 10 + 50 / (1 + 2j * np.pi * f * np.exp(-3.3)) + 20 / (1 + 2j * np.pi * f * np.exp(-8.1))
    readings = clean + 0.1 * (rng.normal(size=50) + 1j * rng.normal(size=50))
    mesh = dolfinx.mesh.create_interval(MPI.COMM_WORLD, 100, [-12, 1])
    model = fxpod.Fredholm(mesh, "1/(1 + 2j*pi*sx*exp(x))", kind="points")
    result = fxpod.Inversion(model, f[:, None], terms={"R": 1.0}).solve(readings)
    check(result, [-3.3, -8.1], [50, 20], distance=0.03, share=0.01)
    assert result.terms["R"].value == pytest.approx(10, abs=0.1)


def test_the_nearest_site_of_a_place_outside_is_its_projection():
    mesh = square(7, CELL.quadrilateral)
    x = mesh.geometry.x
    x[:, 0] += 0.3 * x[:, 0] * (1 - x[:, 0]) * x[:, 1]  # The cells are no parallelograms.
    sources = fxpod.Elliptic(mesh).sources
    places = np.random.default_rng(0).uniform(-0.5, 1.5, (40, 2))
    sites = Locator(sources)(places)
    assert sites.places == pytest.approx(places.clip(0, 1), abs=1e-7)
    assert sites.read(sources.coordinates) == pytest.approx(places.clip(0, 1), abs=1e-7)


@pytest.mark.parametrize(
    ("sensors", "model", "options", "words"),
    [
        (scattered(9), {"count": 3}, {}, "9 independent.*3 point.*Lower `count` to 2"),
        (np.tile(scattered(2), (9, 1)), {}, {"sigma": 1.0}, "2 independent.*Add sensors"),
        (scattered(9), {}, {"method": "published"}, "adaptive"),
        (scattered(9), {}, {"route": "coupled"}, "auto"),
        (scattered(9), {}, {"series": "pod"}, "each"),
        (scattered(9), {}, {"bounds": (1, 0)}, "no room"),
    ],
)
def test_refusals(sensors, model, options, words):
    with pytest.raises(fxpod.InputError, match=words):
        solve(np.ones(len(sensors)), sensors, square(8), model, **options)


def test_as_many_readings_as_unknowns_serve_if_sigma_is_given():
    sensors = np.array([[0.2, 0.5], [0.5, 0.8], [0.45, 0.5]])
    result = solve(green(sensors, PLACES[:1], RATES[:1]), sensors, model={"count": 1}, sigma=1e-3)
    check(result, PLACES[:1], RATES[:1])


def in_parallel():
    rates = np.array([2.0, -1.2, -0.8])
    for sensors, model, wave in ((scattered(), {"bcs": []}, np.cos), (scattered(1100), {}, np.sin)):
        readings, answers = noisy(green(sensors, PLACES, rates, wave)), []
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
            mesh = square(24, comm=comm)
            regions = {"east": cells_where(mesh, lambda x: x[0] > 0.5)}
            result = solve(readings, sensors, mesh, model, regions=regions)
            assert result.totals["east"].value == pytest.approx(-2, rel=0.03)
            answers.append(columns(result))
        (shared, _), (alone, stds) = answers
        assert (np.abs(shared - alone) < 0.2 * stds).all()
    mesh = square(24)  # A corner, which leaves a rank with no cell of the region.
    corner = {"region": cells_where(mesh, lambda x: (x[0] < 0.25) & (x[1] < 0.25))}
    readings = noisy(green(scattered(), [[0.17, 0.19]], [1.0]))
    check(solve(readings, mesh=mesh, model=corner), [[0.17, 0.19]], [1.0], 0.02, 0.15)


def test_two_ranks_agree_with_one():
    on_ranks(2, in_parallel)
