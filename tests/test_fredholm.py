"""Integral equations against dense least squares, on every route."""

import numpy as np
import pytest
from reference import box, gathered, layout, stacked, tikhonov
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import nnls
from support import on_ranks

import fxpod
from fxpod import tuning
from fxpod.stack import MPI, dolfinx

PI = np.pi


def _shaw(s, x):
    return (np.cos(s) + np.cos(x)) ** 2 * np.sinc(np.sin(s) + np.sin(x)) ** 2


def _cosine(t):
    return np.where(np.abs(t) < 3, 1 + np.cos(PI * t / 3), 0)


# The kernel, the source, the source's interval and the sensors'.
CLASSICAL = {
    "shaw": (
        _shaw,
        lambda x: 2 * np.exp(-6 * (x - 0.8) ** 2) + np.exp(-2 * (x + 0.5) ** 2),
        (-PI / 2, PI / 2),
        (-PI / 2, PI / 2),
    ),
    "phillips": (lambda s, x: _cosine(s - x), _cosine, (-6, 6), (-6, 6)),
    "baart": (lambda s, x: np.exp(s * np.cos(x)), np.sin, (0, PI), (0, PI / 2)),
    "second derivative": (
        lambda s, x: np.where(s < x, s * (x - 1), x * (s - 1)),
        lambda x: x,
        (0, 1),
        (0, 1),
    ),
    "gravity": (
        lambda s, x: 0.25 * (0.25**2 + (s - x) ** 2) ** -1.5,
        lambda x: np.sin(PI * x) + 0.5 * np.sin(2 * PI * x),
        (0, 1),
        (0, 1),
    ),
    "inverse Laplace": (lambda s, x: np.exp(-s * x), lambda x: np.exp(-x / 2), (0, 20), (0.05, 5)),
}


def trapezoid(x):
    """The weights of a regular grid's points, given as rows in any order."""
    weights = np.ones(len(x))
    for column in x.T:
        step = np.ptp(column) / (len(np.unique(column.round(9))) - 1)
        end = np.isclose(column, column.min()) | np.isclose(column, column.max())
        weights *= np.where(end, step / 2, step)
    return weights


def nodes(model):
    return gathered(dolfinx.fem.Function(model.V))[0]


def distance(result, exact, q):
    return np.sqrt(q @ (gathered(result.source)[1] - exact) ** 2 / (q @ exact**2))


def classical(name, cells, count):
    kernel, source, span, seen = CLASSICAL[name]
    mesh = dolfinx.mesh.create_interval(MPI.COMM_WORLD, cells, span)
    model = fxpod.Fredholm(mesh, lambda s, x: kernel(s[0], x[0]))
    s, x = np.linspace(*seen, count), nodes(model)
    q = trapezoid(x)
    F = kernel(s[:, None], x.T) * q
    clean = F @ source(x[:, 0])
    readings = clean + 1e-3 * np.abs(clean).max() * np.random.default_rng(0).normal(size=count)
    U, values, Vt = np.linalg.svd(F / np.sqrt(q * count), full_matrices=False)
    inversion, routes = fxpod.Inversion(model, s), set()
    for lam in (1e-2 * values[0] ** 2, 1e-6 * values[0] ** 2, 1e-11 * values[0] ** 2, "auto"):
        result = inversion.solve(readings, lam=lam)
        filtered = values / (values**2 + result.lam) * (readings @ U) / np.sqrt(count)
        assert result.converged, (name, lam)
        assert distance(result, filtered @ Vt / np.sqrt(q), q) < 1e-3, (name, lam)
        routes.add(result.route)
    return routes


@pytest.mark.parametrize(
    ("cells", "count", "route"),
    [(99, 60, "sensors"), (99, 800, "factored"), (700, 600, "pseudo-time")],
)
@pytest.mark.parametrize("name", CLASSICAL)
def test_the_classical_problems(name, cells, count, route):
    assert route in classical(name, cells, count)


def gaussian(s, x):
    return np.exp(-sum((a - b) ** 2 for a, b in zip(s, x, strict=True)) / 0.1**2)


KERNELS = {
    "definite": ("exp(-r**2 / 0.1**2)", gaussian),
    "unsymmetric": (
        "exp(-r**2 / 0.1**2) * (1 + 5 * (sx - x))",
        lambda s, x: gaussian(s, x) * (1 + 5 * (s[0] - x[0])),
    ),
    "indefinite": (
        "cos(20 * r) * exp(-r**2 / 0.1**2) - 0.01",
        lambda s, x: np.cos(20 * np.linalg.norm(s - x, axis=0)) * gaussian(s, x) - 0.01,
    ),
    "varying": (
        "exp(-r**2 / 0.1**2) * (1 + x) * (1 + sx)",
        lambda s, x: gaussian(s, x) * (1 + x[0]) * (1 + s[0]),
    ),
}


def on_grid(kernel, shape, **options):
    """A model that reads the grid through interpolation, and its dense matrix by SciPy."""
    d, comm = len(shape), MPI.COMM_WORLD
    cells = [n - 1 for n in shape]
    mesh = (
        box(cells[0], 1)
        if d == 1
        else dolfinx.mesh.create_unit_square(comm, *cells, dolfinx.mesh.CellType.quadrilateral)
        if d == 2
        else dolfinx.mesh.create_unit_cube(comm, *cells, dolfinx.mesh.CellType.hexahedron)
    )
    model = fxpod.Fredholm(mesh, KERNELS[kernel][0], evaluate="nodes", **options)
    x, points = nodes(model), layout("random 2500", dimension=d)
    axes = [np.linspace(0, 1, n) for n in shape]
    grid = np.array(np.meshgrid(*axes, indexing="ij")).reshape(d, -1)
    K = KERNELS[kernel][1](grid[:, :, None], x.T[:, None]) * trapezoid(x)
    F = RegularGridInterpolator(axes, K.reshape(*shape, -1))(points)
    clean = F @ (np.linalg.norm(x - 0.45, axis=1) < 0.3)
    readings = clean + 0.01 * np.abs(clean).max() * np.random.default_rng(0).normal(size=len(F))
    lam = 1e-4 * np.linalg.norm(F / np.sqrt(trapezoid(x) * len(F)), 2) ** 2
    return model, points, readings, F / np.sqrt(len(F)), lam


def interpolated(kernel, shape, method="adaptive"):
    model, points, readings, F, lam = on_grid(kernel, shape)
    q = trapezoid(nodes(model))
    result = fxpod.Inversion(model, points).solve(readings, lam=lam, method=method)
    exact = np.linalg.solve(F.T @ F + lam * np.diag(q), F.T @ readings / np.sqrt(len(F)))
    assert result.converged
    assert distance(result, exact, q) < 1e-3
    return result


@pytest.mark.parametrize("method", ["adaptive", "full"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_any_kernel_between_the_nodes(kernel, method):
    interpolated(kernel, (26, 23), method)


@pytest.mark.parametrize("shape", [(600,), (26, 23), (9, 8, 10)])
def test_the_fft_needs_no_matrix(shape, monkeypatch):
    monkeypatch.setattr(tuning, "DENSE_FACTOR", 0)
    monkeypatch.delattr("fxpod.models.fredholm.kernel.dense_matrix")
    for kernel in ("definite", "unsymmetric"):
        assert interpolated(kernel, shape).route == "pseudo-time"


@pytest.mark.parametrize("factored", [8000, 0])
def test_a_source_that_is_not_negative(factored, monkeypatch):
    monkeypatch.setattr(tuning, "DENSE_FACTOR", factored)
    model, points, readings, F, lam = on_grid("definite", (14, 12))
    q = trapezoid(nodes(model))
    result = fxpod.Inversion(model, points).solve(readings, lam=lam, bounds=(0, None))
    exact = nnls(*stacked(F, readings / np.sqrt(len(F)), np.diag(q), lam))[0]
    assert distance(result, exact, q) < 1e-3


def test_sensors_above_a_mesh_of_triangles_with_a_background():
    mesh, points = box(8), np.column_stack([layout("random 200"), np.full(200, 0.2)])
    model = fxpod.Fredholm(mesh, "sz / r**3", background=2.0)
    x, cells = nodes(model), mesh.geometry.dofmaps[0]
    q = np.bincount(model.V.dofmap.list.ravel()) / (3 * len(cells))
    F = 0.2 / (((points[:, None, :2] - x) ** 2).sum(axis=2) + 0.04) ** 1.5 * q
    readings = F @ (2 + x[:, 0])
    result = fxpod.Inversion(model, points).solve(readings, lam=1e-3)
    exact = tikhonov(F, readings - 2 * F.sum(axis=1), np.diag(q), 1e-3 * 200)
    assert distance(result, exact, q) < 1e-9
    assert result.state is None


def from_a_matrix():
    mesh, s = box(40, 1), np.linspace(0, 1, 70)
    K = np.exp(-np.abs(s[:, None] - np.linspace(0, 1, 41) ** 2))
    result = fxpod.Inversion(fxpod.Fredholm(mesh, K), s).solve(np.sin(s), lam=1e-5)
    q = trapezoid(np.linspace(0, 1, 41)[:, None])
    x, source = gathered(result.source)
    exact = tikhonov(K * q, np.sin(s), np.diag(q), 1e-5 * 70)
    assert source[np.argsort(x[:, 0])] == pytest.approx(exact, abs=1e-7)


def test_a_matrix_has_its_columns_in_the_order_of_the_vertices():
    from_a_matrix()


def in_parallel():
    for name in CLASSICAL:
        classical(name, 99, 60)
        classical(name, 60, 500)
        classical(name, 600, 450)
    for kernel in KERNELS:
        interpolated(kernel, (26, 23))
    interpolated("definite", (600,))
    interpolated("unsymmetric", (9, 8, 10))
    from_a_matrix()


def test_on_two_ranks():
    on_ranks(2, in_parallel, timeout=280)


@pytest.mark.parametrize(
    ("kernel", "reason"), [("unsymmetric", "unsymmetric"), ("indefinite", "negative eigenvalues")]
)
def test_published_refuses_kernels_outside_the_paper(kernel, reason):
    model, points, readings, _, lam = on_grid(kernel, (12, 12))
    with pytest.raises(fxpod.InputError, match=reason):
        fxpod.Inversion(model, points).solve(readings, lam=lam, method="published")


def test_published_refuses_sensors_off_the_domain():
    inversion = fxpod.Inversion(fxpod.Fredholm(box(20, 1), "exp(-r**2)"), [0.5, 2.0])
    with pytest.raises(fxpod.InputError, match="rectangular"):
        inversion.solve([1, 2], lam=1e-3, method="published")


@pytest.mark.parametrize(
    ("kernel", "evaluate", "message"),
    [
        ("1 / r", "nodes", "does not converge"),
        ("log(sx - x)", "sensors", "must be finite"),
        (np.ones((3, 20)), "sensors", "3 x 21"),
        (np.full((3, 21), np.nan), "sensors", "row 1, column 1"),
        (lambda s, x: s - x, "sensors", "broadcast"),
        ("1 / x", "sensors", "does not converge"),
        ("0 * r * x", "sensors", "the kernel is zero"),
    ],
)
def test_bad_kernels_are_refused(kernel, evaluate, message):
    with pytest.raises(fxpod.InputError, match=message):
        model = fxpod.Fredholm(box(20, 1), kernel, evaluate=evaluate)
        fxpod.Inversion(model, [0.1, 0.2, 0.33]).solve([1, 2, 3])


def test_a_matrix_too_large_for_memory_is_refused():
    model = fxpod.Fredholm(box(300_000, 1), "exp(-sx * x)")
    with pytest.raises(fxpod.InputError, match=r"needs 2,400\.0 GB"):
        fxpod.Inversion(model, np.linspace(0, 1, 1_000_000))
