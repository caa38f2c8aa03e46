"""Product integration against closed forms and QUADPACK, and the kernels that must not need it."""

from itertools import pairwise, product

import numpy as np
import pytest
from reference import box, gathered, layout
from scipy.integrate import dblquad, quad
from scipy.special import erf, gamma
from support import ROOT, call, on_ranks, results
from test_fredholm import CLASSICAL, distance, nodes, trapezoid

import fxpod
from fxpod.models.fredholm import kernel as kernels
from fxpod.stack import MPI, basix, dolfinx, ufl

COMM, CELLS = MPI.COMM_WORLD, dolfinx.mesh.CellType
ABEL = "where(x < sx, 1 / sqrt(sx - x), 0)"
DIMENSION = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def unit(cell, cells):
    options = {} if cell == "interval" else {"cell_type": CELLS[cell]}
    return box(cells, DIMENSION[cell], **options)


def observed(model, points):
    points = np.reshape(points, (len(points), -1)).astype(float)
    return model.observe(points, np.ones(len(points)))


def in_order(problem, values):
    """Values at each rank's readings, as one array in the order of the sensors."""
    rows = np.concatenate(COMM.allgather(problem.rows))
    return np.concatenate(COMM.allgather(values), axis=-1)[..., rows.argsort()]


def readings(model, points, source=lambda x: 1 + 0 * x[0]):
    problem = observed(model, points)
    image = problem.forward(source(model.sources.coordinates.T)[None])[0]
    return in_order(problem, image / problem.scale + problem.baseline)


def matrix(model, points):
    """∫ K φ, for a serial model."""
    problem = observed(model, points)
    return in_order(problem, problem.forward(np.eye(model.sources.size)) / problem.scale).T


# A formula, the same in Python, and where it is not smooth.
ONE_DIMENSIONAL = [
    (ABEL, lambda s, x: (s - x) ** -0.5 if x < s else 0, lambda s: [s]),
    ("1 / sqrt(abs(sx - x))", lambda s, x: abs(s - x) ** -0.5, lambda s: [s]),
    (
        "where(x > abs(sx), x / sqrt(x^2 - sx^2), 0)",
        lambda s, x: x / np.sqrt(x * x - s * s) if x > abs(s) else 0,
        lambda s: [abs(s)],
    ),
    ("log(r)", lambda s, x: np.log(abs(s - x)), lambda s: [s]),
    ("(x <= sx) * exp(x)", lambda s, x: (x <= s) * np.exp(x), lambda s: [s]),
    ("r < 0.123", lambda s, x: abs(s - x) < 0.123, lambda s: [s - 0.123, s + 0.123]),
    ("exp(-r^2 / 0.01^2)", lambda s, x: np.exp(-1e4 * (s - x) ** 2), lambda s: [s]),
    (
        "(sx - x) * exp(-r^2 / 0.01^2)",
        lambda s, x: (s - x) * np.exp(-1e4 * (s - x) ** 2),
        lambda s: [s],
    ),
    ("cos(sx * x) / sqrt(x)", lambda s, x: np.cos(s * x) / np.sqrt(x), lambda s: []),
]


@pytest.mark.parametrize(("formula", "K", "breaks"), ONE_DIMENSIONAL)
def test_each_entry_is_that_of_quadpack(formula, K, breaks):
    model, s = fxpod.Fredholm(box(8, 1), formula), [0, 0.25, 0.3125, 0.41, 1, -1e-3, 1.001]

    def entry(s, node):
        ends = np.unique(np.clip([node - 0.125, node, node + 0.125, *breaks(s)], 0, 1))
        return sum(
            quad(lambda x: K(s, x) * max(1 - 8 * abs(x - node), 0), a, b, epsabs=1e-10)[0]
            for a, b in pairwise(ends)
            if abs((a + b) / 2 - node) < 0.125
        )

    exact = np.array([[entry(point, node) for node in nodes(model)[:, 0]] for point in s])
    assert matrix(model, s) == pytest.approx(exact, abs=1e-6 * np.abs(exact).max())


@pytest.mark.parametrize(
    ("power", "start", "size"), [(0.75, 0, 1), (0.9, 0, 1e-6), (0.75, 5e6, 50)]
)
def test_a_strong_singularity_in_any_units(power, start, size):
    mesh = dolfinx.mesh.create_interval(COMM, 20, [start, start + size])
    model = fxpod.Fredholm(mesh, lambda s, x: np.where(x[0] < s[0], (s[0] - x[0]) ** -power, 0))
    t = size * np.array([0.1, 0.3, 0.33, 0.35 + 1e-5, 0.525, 1])
    rel = 2e-3 if start else 1e-4  # Far from the origin, round-off takes digits from s − x.
    exact = t ** (2 - power) * gamma(1 - power) / gamma(3 - power)
    assert readings(model, start + t, lambda x: x[0] - start) == pytest.approx(exact, rel=rel)


def over_the_unit_box(primitive, points):
    """The integral of an even kernel, from its integral over a box with the sensor at a corner."""
    return [
        sum(
            np.prod(np.sign(sides)) * primitive(*np.abs(sides))
            for sides in product(*zip(s, 1 - s, strict=True))
            if all(sides)
        )
        for s in points
    ]


def newtonian(*sides):
    if len(sides) == 2:
        return sum(a * np.arcsinh(b / a) for a, b in (sides, sides[::-1]))
    r = np.linalg.norm(sides)
    return sum(
        b * c * np.arcsinh(a / np.hypot(b, c)) - a * a / 2 * np.arctan(b * c / (a * r))
        for a, b, c in (np.roll(sides, k) for k in range(3))
    )


def logarithmic(a, b):
    angles = a * a * np.arctan(b / a) + b * b * np.arctan(a / b)
    return (a * b * (np.log(a * a + b * b) - 3) + angles) / 2


PRIMITIVES = {
    "1 / r": newtonian,
    "log(r)": logarithmic,
    "exp(-r^2 / 0.02^2)": lambda *sides: np.prod(
        0.01 * np.sqrt(np.pi) * erf(np.divide(sides, 0.02))
    ),
}
# On a corner, a node, a face and a diagonal; inside, by a face, and just outside.
PLACES = np.array(
    [
        [0, 0, 0],
        [0.5, 0.75, 0.25],
        [0.5, 0.55, 0.33],
        [0.4, 0.4, 0.4],
        [0.61, 0.17, 0.83],
        [0.503, 0.63, 0.251],
        [-1e-3, 0.5, 0.6],
    ]
)


@pytest.mark.parametrize(
    ("cell", "formula"),
    [
        (cell, formula)
        for cell, d in DIMENSION.items()
        for formula in PRIMITIVES
        if d == 2 or (d == 3 and formula != "log(r)")
    ],
)
def test_closed_forms_in_2d_and_3d(cell, formula):
    d = DIMENSION[cell]
    found = readings(fxpod.Fredholm(unit(cell, 4), formula), PLACES[:, :d])
    exact = over_the_unit_box(PRIMITIVES[formula], PLACES[:, :d])
    assert found == pytest.approx(exact, rel=1e-5 if d == 2 else 2e-3)


def test_cells_that_are_not_affine():
    mesh = unit("quadrilateral", 4)
    x = mesh.geometry.x
    x[:, 0] += 0.3 * x[:, 0] * (1 - x[:, 0]) * (1 + x[:, 1])
    s = np.array([0.37, 0.5])
    found = readings(fxpod.Fredholm(mesh, "1 / r"), [s], lambda x: x[0] + 2 * x[1])
    exact = sum(
        dblquad(lambda y, x: (x + 2 * y) / np.hypot(x - s[0], y - s[1]), *a, *b, epsabs=1e-6)[0]
        for a, b in product(pairwise([0, s[0], 1]), pairwise([0, s[1], 1]))
    )
    assert found == pytest.approx(exact, rel=1e-5)


def test_curved_cells():
    """At the centre of a disc, whose rim is 12 parabolas, ∫ 1/r is the integral of the radius."""
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    x, k = np.vstack([rim, rim[::2] / 2, [[0, 0]]]), np.arange(12)
    cells = np.column_stack(
        [36 + 0 * k, 2 * k, (2 * k + 2) % 24, 2 * k + 1, 24 + (k + 1) % 12, 24 + k]
    )
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)))
    model = fxpod.Fredholm(dolfinx.mesh.create_mesh(COMM, cells, element, x), "1 / r")
    assert readings(model, [[0, 0]]) == pytest.approx(2 * np.pi, rel=2e-4)  # Chords lose 2%.


def test_one_sensor_of_many_that_is_too_close_to_the_layer():
    points = np.column_stack([0.3 + 0.4 * layout("random 300"), np.full(300, 0.3)])
    points[137] = 0.53, 0.47, 1e-3
    angle = over_the_unit_box(
        lambda a, b: np.arctan(a * b / 1e-3 / np.sqrt(a * a + b * b + 1e-6)), points[137:138, :2]
    )
    assert readings(fxpod.Fredholm(box(8), "sz / r^3"), points)[137] == pytest.approx(
        angle[0], 1e-4
    )


def abel_error(cells):
    """The error in f = 1 + x − 2x³ from its exact Abel transform at the nodes and midpoints."""
    model, s = fxpod.Fredholm(box(cells, 1), ABEL), np.linspace(0, 1, 2 * cells + 1)
    data = 2 * s**0.5 + 4 / 3 * s**1.5 - 64 / 35 * s**3.5
    result = fxpod.Inversion(model, s).solve(data, lam=1e-14, penalty="h1", tolerance=1e-7)
    x = nodes(model)
    return distance(result, 1 + x[:, 0] - 2 * x[:, 0] ** 3, trapezoid(x))


def test_abels_equation_converges_at_second_order():
    errors = np.array([abel_error(cells) for cells in (10, 20, 40, 80)])
    assert errors[0] < 0.02
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2, abs=0.2)


def test_the_abel_case_does_as_well_as_its_integrated_matrix(tmp_path):
    sources = []
    for name in ("case", "control"):
        case, options = ROOT / f"tests/faults/abel-kernel/{name}.toml", ["solve.lambda=6e-4"]
        done = call("solve", case, "-o", tmp_path / name, "--no-plots", "--set", *options)
        assert done.returncode == 0, done.stderr
        sources.append(results(tmp_path / name)[1]["source"])
    assert sources[0] == pytest.approx(sources[1], abs=2e-3)


def fft_against_the_matrix(cell, cells):
    """With a confined source and a background, as the adjoint's product too."""
    mesh, d = unit(cell, cells), DIMENSION[cell]
    region = dolfinx.mesh.locate_entities(mesh, d, lambda x: x[0] < 0.7)
    power, found = 0.5 if d == 1 else 1, []
    points = layout("random 30", dimension=d)
    for stationary in (True, False):
        model = fxpod.Fredholm(
            mesh,
            lambda s, x: (2 + s[0] - x[0]) * np.linalg.norm(s - x, axis=0) ** -power,
            evaluate="nodes",
            stationary=stationary,
            region=region,
            background=lambda x: 1 + x[0] ** 2,
        )
        problem, x = observed(model, points), model.sources.coordinates
        assert (problem.equation._K.matrix.getType() == "python") == stationary
        image = problem.forward(np.cos(3 * x.sum(axis=1))[None])
        parts = image[0], problem.baseline, problem.adjoint(image)[0]
        found.append([np.concatenate(COMM.allgather(part)) for part in parts])
    for fast, dense in zip(*found, strict=True):
        assert fast == pytest.approx(dense, abs=(1e-3 if d == 3 else 1e-5) * np.abs(dense).max())


@pytest.mark.parametrize("cell", DIMENSION)
def test_the_fft_gives_what_the_matrix_does(cell):
    fft_against_the_matrix(cell, 3 if DIMENSION[cell] == 3 else 7)


def confined_with_a_background():
    """The sought source is x up to 0.5, and the known one is 2 − x from there on."""
    mesh, s = box(10, 1), np.array([0.2, 0.5, 0.55, 0.83, 1])
    model = fxpod.Fredholm(
        mesh,
        ABEL,
        region=dolfinx.mesh.locate_entities(mesh, 1, lambda x: x[0] < 0.51),
        background=lambda x: np.where(x[0] > 0.5, 2 - x[0], 0),
    )
    beyond = np.maximum(s - 0.5, 0)
    exact = 4 / 3 * s**1.5 + 2 * beyond**0.5 - 8 / 3 * beyond**1.5
    assert readings(model, s, lambda x: x[0]) == pytest.approx(exact, rel=1e-7)


def test_a_confined_source_and_a_background():
    confined_with_a_background()


def test_a_kernel_need_not_be_integrable_outside_the_region():
    mesh = box(10, 1)
    region = dolfinx.mesh.compute_midpoints(mesh, 1, np.arange(10, dtype=np.int32))[:, 0] < 0.5
    s = np.array([0.501, 0.7, 0.83])
    found = readings(fxpod.Fredholm(mesh, "1 / r", region=region), s)
    assert found == pytest.approx(np.log(s / (s - 0.5)), rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"method": "full"}, {"bounds": (0, None)}])
def test_a_logarithmic_kernel_is_inverted_between_the_nodes(options):
    model, points = fxpod.Fredholm(unit("quadrilateral", 24), "log(r)"), layout("grid 25")
    data = over_the_unit_box(logarithmic, points)
    result = fxpod.Inversion(model, points).solve(data, lam=1e-9, **options)
    assert result.converged
    assert distance(result, np.ones(625), trapezoid(nodes(model))) < 0.01
    x, state = gathered(result.state)
    assert state == pytest.approx(over_the_unit_box(logarithmic, x.round(12)), abs=1e-4)


def in_parallel():
    confined_with_a_background()
    for cell, cells in (("interval", 7), ("triangle", 5), ("hexahedron", 3)):
        fft_against_the_matrix(cell, cells)
    assert abel_error(20) < 3e-3
    found = readings(fxpod.Fredholm(box(1), "1 / r"), [[0.3, 0.4]])  # A rank has no sensor.
    assert found == pytest.approx(over_the_unit_box(newtonian, np.array([[0.3, 0.4]])), rel=1e-5)
    for formula, evaluate in product(("1 / r", "sqrt(0.9 - x)"), ("sensors", "nodes")):
        with pytest.raises(fxpod.InputError, match=r"does not converge|must be finite"):
            observed(fxpod.Fredholm(box(10, 1), formula, evaluate=evaluate), [0.13])


def test_on_two_ranks():
    on_ranks(2, in_parallel)


@pytest.mark.parametrize(
    ("dimension", "formula", "message"),
    [
        (1, "1 / r", "does not converge"),
        (1, "1000 + 1 / r", "does not converge"),
        (1, "1 / (sx - x)", "principal values"),
        (1, "1 / abs(x - 0.4321)", "does not converge"),
        (2, "1 / r^2", "does not converge"),
        (3, "1 / r^3", "does not converge"),
        (1, "1 / sqrt(sx - x)", r"is nan .* where\(x < sx"),
        (2, "sqrt(0.5 - r)", "is nan"),
    ],
)
@pytest.mark.parametrize("evaluate", ["sensors", "nodes"])
def test_kernels_without_an_integral_are_refused(dimension, formula, message, evaluate):
    model = fxpod.Fredholm(box(4, dimension), formula, evaluate=evaluate)
    with pytest.raises(fxpod.InputError, match=message):
        observed(model, [[0.31, 0.4, 0.6][:dimension]])


SMOOTH = {name: (K, span, seen) for name, (K, _, span, seen) in CLASSICAL.items()} | {
    "foxgood": (np.hypot, (0, 1), (0, 1)),
    "wing": (lambda s, x: x * np.exp(-s * x**2), (0, 1), (0, 1)),
    "relaxation": (lambda s, x: np.exp(-s / 10**x), (-1, 2), (0.1, 30)),
    "a kink": (lambda s, x: np.exp(-4 * np.abs(s - x)), (0, 1), (0, 1)),
}


@pytest.mark.parametrize(("cells", "count"), [(32, 33), (64, 50), (300, 211)])
@pytest.mark.parametrize("name", SMOOTH)
def test_resolved_kernels_keep_their_values_at_the_nodes(name, cells, count):
    K, span, seen = SMOOTH[name]
    model = fxpod.Fredholm(
        dolfinx.mesh.create_interval(COMM, cells, span), lambda s, x: K(s[0], x[0])
    )
    s = np.linspace(*seen, count)
    entries = observed(model, s).equation._K.matrix.getDenseArray()
    assert np.array_equal(entries, K(s[:, None], model.sources.coordinates.T))


def test_published_keeps_the_nodal_rule(monkeypatch):
    def solve(formula):
        model, s = fxpod.Fredholm(box(30, 1), formula, evaluate="nodes"), np.linspace(0, 1, 50)
        result = fxpod.Inversion(model, s).solve(np.sin(3 * s), lam=1e-6, method="published")
        return model._kernel.resolved, result.source.x.array

    with pytest.raises(fxpod.InputError, match="not finite at the nodes"):
        solve("-log(r)")
    resolved, source = solve("exp(-r^2 / 0.01^2)")
    monkeypatch.setattr(kernels, "is_resolved", lambda *_: True)
    assert not resolved
    assert np.array_equal(source, solve("exp(-r^2 / 0.01^2)")[1])
