"""One value in each region, against least squares on scikit-fem's matrices."""

import numpy as np
import pytest
import skfem
from scipy import stats
from scipy.optimize import minimize, nnls
from skfem.models.poisson import laplace, unit_load
from support import on_ranks
from test_point_sources import CELL, cells_where, noisy, scattered, square

import fxpod
from fxpod.stack import dolfinx

VALUES = np.array([1.0, 0.0, 2.0, 0.5, 1.5, 0.0, 0.7, 1.2, 0.0, 1.8])
SENSORS = scattered(70)


def block(x):
    return np.floor(5 * x[0]) + 5 * np.floor(2 * x[1])


def blocks(mesh):
    return {f"b{k}": cells_where(mesh, lambda x, k=k: block(x) == k) for k in range(10)}


def design(cells, element=skfem.ElementQuad1):
    """What the sensors read of a unit value in each block, in a column."""
    mesh = skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
    basis, labels = skfem.Basis(mesh, element()), block(mesh.p[:, mesh.t].mean(axis=1))
    A, states = laplace.assemble(basis), []
    for k in range(10):
        load = unit_load.assemble(basis.with_elements(np.flatnonzero(labels == k)))
        states.append(skfem.solve(*skfem.condense(A, load, D=basis.get_dofs())))
    return basis.probes(SENSORS.T) @ np.transpose(states)


def inversion(mesh=None, sensors=SENSORS, regions=blocks, model=None, **arguments):
    mesh = mesh or square(20, CELL.quadrilateral)
    model = fxpod.Elliptic(mesh, kind="regions", **(model or {}))
    return fxpod.Inversion(model, sensors, regions=regions(mesh), **arguments)


def table(result):
    """The value, the standard deviation and the interval of each block."""
    totals = [total for name, total in result.totals.items() if name != "all"]
    return 10 * np.array([[total.value, total.std, *total.interval] for total in totals]).T


@pytest.mark.parametrize(("degree", "element"), [(1, skfem.ElementQuad1), (2, skfem.ElementQuad2)])
def test_ten_regions_agree_with_least_squares(degree, element):
    G = design(20, element)
    readings = noisy(G @ VALUES)
    best, (squares,), *_ = np.linalg.lstsq(G, readings)
    covariance = squares / 60 * np.linalg.inv(G.T @ G)
    errors = np.sqrt(covariance.diagonal())
    result = inversion(model={"degree": degree}).solve(readings)
    values, stds, _, high = table(result)
    assert values == pytest.approx(best, abs=1e-7)
    assert stds == pytest.approx(errors, rel=1e-5)
    assert high == pytest.approx(best + stats.t.ppf(0.975, 60) * errors, abs=1e-6)
    assert result.totals["all"].std == pytest.approx(np.sqrt(covariance.sum()) / 10, rel=1e-5)
    assert result.predict(SENSORS) == pytest.approx(G @ best)
    assert result.predict_std(SENSORS[:3]) ** 2 == pytest.approx(
        np.vecdot(G @ covariance, G)[:3], rel=1e-4
    )
    x = result.source.function_space.tabulate_dof_coordinates()
    assert result.source.x.array[np.isclose(x, [0.5, 0.25, 0]).all(axis=1)] == pytest.approx(
        best[2]
    )
    assert not result.warnings


def test_bounded_values_and_their_profile_intervals():
    G, sigma = design(20), 3e-4
    readings = G @ (VALUES - 0.03) + sigma * np.random.default_rng(0).normal(size=70)
    best, norm = nnls(G / sigma, readings / sigma)
    values, _, low, high = table(inversion(sigma=sigma).solve(readings, bounds=(0, np.inf)))
    assert (best == 0).any()
    assert values == pytest.approx(best, abs=1e-7)
    within = {
        "type": "ineq",
        "fun": lambda v: norm**2 + 1.96**2 - np.sum(((G @ v - readings) / sigma) ** 2),
    }
    for k in range(10):
        for sign, ends in ((1, low), (-1, high)):
            a = sign * np.eye(10)[k]
            end = minimize(a.dot, best, bounds=[(0, None)] * 10, constraints=within, tol=1e-9).x[k]
            assert ends[k] == pytest.approx(end, abs=2e-4)


def test_the_intervals_hold_for_data_from_a_finer_mesh():
    clean, setting = design(90) @ VALUES, inversion(square(40, CELL.quadrilateral))
    results = setting.solve_many(np.transpose([noisy(clean, seed=seed) for seed in range(40)]))
    _, _, low, high = np.array([table(result) for result in results]).transpose(1, 0, 2)
    assert 0.9 < np.mean((low <= VALUES) & (high >= VALUES)) < 0.99


def test_mirror_images_cannot_be_told_apart():
    def regions(mesh):
        tests = {
            "west": lambda x: x[0] < 0.5,
            "north": lambda x: (x[0] > 0.5) & (x[1] > 0.5),
            "south": lambda x: (x[0] > 0.5) & (x[1] < 0.5),
        }
        return {name: cells_where(mesh, test) for name, test in tests.items()}

    sensors = np.column_stack([np.linspace(0.05, 0.95, 30), np.full(30, 0.5)])
    setting = inversion(sensors=sensors, regions=regions)
    result = setting.solve(noisy(np.sin(np.pi * sensors[:, 0]) * (1 + sensors[:, 0])))
    (warning,) = (text for text in result.warnings if "apart" in text)
    assert "north and south" in warning and "west" not in warning
    north, south, west = (result.totals[name] for name in ("north", "south", "west"))
    assert north.value == pytest.approx(south.value)
    assert north.std > 100 * abs(north.value) > 0
    assert west.std < 0.2 * abs(west.value)


def test_a_floating_rod_with_an_offset_balances():
    mesh = dolfinx.mesh.create_unit_interval(square(1).comm, 40)
    x = np.linspace(0, 1, 41)
    # Values of 2 and −2 on the halves.
    clean = 5 + np.where(x < 0.5, -(x**2), (1 - x) ** 2 - 0.5)

    def halves(mesh):
        return {
            k: cells_where(mesh, lambda x, s=s: s * (x[0] - 0.5) > 0)
            for k, s in (("l", -1), ("r", 1))
        }

    setting = inversion(mesh, x[:, None], halves, {"bcs": []})
    totals = setting.solve(noisy(clean, 1e-4)).totals
    assert totals["l"].value == pytest.approx(1, abs=0.003)
    assert totals["all"].value == pytest.approx(0, abs=1e-7)


def test_cells_in_no_region_hold_no_source_whatever_the_bounds():
    setting = inversion(regions=lambda mesh: {"b2": blocks(mesh)["b2"]})
    result = setting.solve(noisy(2 * design(20)[:, 2]), bounds=(1, 5))
    assert result.totals["all"].value == pytest.approx(0.2, rel=0.01)
    assert result.source.x.array.min() == 0


def test_a_flux_through_each_region_s_share_of_a_side():
    mesh = square(10)
    east = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0], 1))
    west = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0], 0))
    model = {"on": east, "bcs": [fxpod.Dirichlet(west, 0.0)]}
    ends = {name: blocks(mesh)[name] for name in ("b4", "b9")}
    totals = inversion(mesh, SENSORS, lambda _: ends, model).solve(3 * SENSORS[:, 0]).totals
    assert [totals["b4"].value, totals["b9"].value] == pytest.approx([1.5, 1.5])


def test_regions_under_a_kernel():
    mesh, s = dolfinx.mesh.create_unit_interval(square(1).comm, 200), np.linspace(0.5, 9, 30)
    regions = {
        "a": cells_where(mesh, lambda x: x[0] < 0.3),
        "b": cells_where(mesh, lambda x: x[0] > 0.3),
    }
    readings = (2 * (1 - np.exp(-0.3 * s)) - (np.exp(-0.3 * s) - np.exp(-s))) / s
    model = fxpod.Fredholm(mesh, "exp(-sx*x)", kind="regions")
    totals = fxpod.Inversion(model, s[:, None], regions=regions).solve(readings).totals
    assert [totals["a"].value, totals["b"].value] == pytest.approx([0.6, -0.7], rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"regions": lambda mesh: {}}, "there are none"),
        ({"regions": lambda mesh: blocks(mesh) | {"hot": blocks(mesh)["b3"][:1]}}, "b3 and hot"),
        ({"model": {"region": np.arange(4)}}, "region b. has no part where a source may be"),
        ({"sensors": SENSORS[:9], "sigma": 1.0}, "9 independent.*10 regions"),
        ({"sensors": SENSORS[:10]}, "Give `sigma`"),
        ({"method": "published"}, "adaptive"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(fxpod.InputError, match=words):
        inversion(**arguments).solve(np.ones(len(arguments.get("sensors", SENSORS))))


def in_parallel():
    G = design(20)
    readings = noisy(G @ VALUES)
    values = table(inversion().solve(readings, bounds=(0, np.inf)))[0]
    assert values == pytest.approx(nnls(G, readings)[0], abs=1e-7)
    with pytest.raises(fxpod.InputError, match="share 40 cell"):
        inversion(regions=lambda mesh: blocks(mesh) | {"hot": blocks(mesh)["b0"]})


def test_two_ranks():
    on_ranks(2, in_parallel)
