"""Small problems with known sources, on which the choice of λ and the warnings are judged.

No data come from the mesh that inverts them: kernels are integrated on a grid 20 times as fine, and
elliptic models are solved on a mesh three times as fine.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

import fxpod
from fxpod.arrays import Floats
from fxpod.models.base import Model
from fxpod.stack import MPI, dolfinx

type Function = Callable[[Floats], Floats]
PI = np.pi


@dataclass(frozen=True)
class Setting:
    """A model with its sensors, and some true sources with their noise-free readings."""

    family: str
    name: str
    model: Model
    points: Floats
    truths: list[tuple[Function, Floats]]


def _cosine(x: Floats) -> Floats:
    return (1 + np.cos(PI * x / 3)) * (np.abs(x) < 3)


# The test problems of Hansen's Regularization Tools: a kernel, the ranges of x and s, and a source.
CLASSICAL = {
    "shaw": (
        lambda s, x: (np.cos(s) + np.cos(x)) ** 2 * np.sinc(np.sin(s) + np.sin(x)) ** 2,
        (-PI / 2, PI / 2),
        (-PI / 2, PI / 2),
        lambda x: 2 * np.exp(-6 * (x - 0.8) ** 2) + np.exp(-2 * (x + 0.5) ** 2),
    ),
    "phillips": (lambda s, x: _cosine(s - x), (-6, 6), (-6, 6), _cosine),
    "gravity": (
        lambda s, x: 0.25 * (0.0625 + (s - x) ** 2) ** -1.5,
        (0, 1),
        (0, 1),
        lambda x: np.sin(PI * x) + 0.5 * np.sin(2 * PI * x),
    ),
    "foxgood": (np.hypot, (0, 1), (0, 1), lambda x: x),
    "baart": (lambda s, x: np.exp(s * np.cos(x)), (0, PI), (0, PI / 2), np.sin),
    "wing": (
        lambda s, x: x * np.exp(-s * x**2),
        (0, 1),
        (0, 1),
        lambda x: 1.0 * (np.abs(x - 0.5) < 1 / 6),
    ),
    "deriv2": (lambda s, x: np.where(s < x, s * (x - 1), x * (s - 1)), (0, 1), (0, 1), lambda x: x),
}


def _midpoints(count: int, span: tuple[float, float] = (0, 1)) -> Floats:
    return span[0] + (span[1] - span[0]) * (np.arange(count) + 0.5) / count


def _on_a_line(
    kernel: Callable[[Floats, Floats], Floats],
    span: tuple[float, float],
    cells: int,
    s: Floats,
    sources: list[Function],
) -> tuple[Model, Floats, list[tuple[Function, Floats]]]:
    mesh = dolfinx.mesh.create_interval(MPI.COMM_SELF, cells, span)
    x = _midpoints(20 * cells, span)
    K = kernel(s[:, None], x) * (x[1] - x[0])
    truths = [(lambda x, f=f: f(x[0]), K @ f(x)) for f in sources]
    return fxpod.Fredholm(mesh, lambda s, x: kernel(s[0], x[0])), s[:, None], truths


def _line_sources(rng: np.random.Generator) -> list[Function]:
    (a, b, c), width, phase = rng.uniform(0.3, 0.7, 3), rng.uniform(0.08, 0.2), rng.uniform(0, 6)
    return [
        lambda x: np.exp(-(((x - a) / width) ** 2)),
        lambda x: 1 + np.sin(2 * PI * x + phase),
        lambda x: 1.0 * (np.abs(x - b) < width),
        lambda x: np.exp(-(((x - c + 0.15) / 0.04) ** 2)) - np.exp(-(((x - c - 0.15) / 0.06) ** 2)),
    ]


def classical() -> Iterator[Setting]:
    for (name, (kernel, span, reach, source)), count in product(CLASSICAL.items(), (40, 128, 600)):
        parts = _on_a_line(kernel, span, 127, _midpoints(count, reach), [source] * 6)
        yield Setting("Classical kernels", f"{name}, {count}", *parts)


def blurs(rng: np.random.Generator) -> Iterator[Setting]:
    """Gaussians of about the sensors' spacing, some with a gain that varies, or sensors that do."""
    for count, width, kind in product((30, 100), (0.5, 1, 2), ("even", "gain", "scattered")):

        def kernel(s: Floats, x: Floats, w: float = width / count, kind: str = kind) -> Floats:
            return np.exp(-0.5 * ((s - x) / w) ** 2) * (1 + 2 * s * (kind == "gain"))

        s = np.sort(rng.random(count)) if kind == "scattered" else _midpoints(count)
        parts = _on_a_line(kernel, (0, 1), 4 * count, s, _line_sources(rng))
        yield Setting("Mild blurs", f"{kind}, {count}, {width}", *parts)


def abel(rng: np.random.Generator) -> Iterator[Setting]:
    """Both forms of Abel's equation, whose data are integrated with the singularity taken out."""
    t = _midpoints(2000)
    for count, chord in product((30, 60, 120, 300), (False, True)):
        s = _midpoints(count)[:, None]
        lengths = np.sqrt(1 - s**2) if chord else np.sqrt(s)
        x = np.hypot(s, lengths * t) if chord else s - (lengths * t) ** 2
        formula = (
            "where(x > sx, 2*x/sqrt(x^2 - sx^2), 0)"
            if chord
            else "where(x < sx, 1/sqrt(sx - x), 0)"
        )
        model = fxpod.Fredholm(dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 100), formula)
        truths = [
            (lambda x, f=f: f(x[0]), 2 * lengths[:, 0] * f(x).mean(axis=1))
            for f in _line_sources(rng)
        ]
        yield Setting("Abel", f"{'chord' if chord else 'Volterra'}, {count}", model, s, truths)


def plane_sources(rng: np.random.Generator) -> list[Function]:
    centres, widths = rng.uniform(0.25, 0.75, (3, 2, 1)), rng.uniform(0.08, 0.16, 2)
    turn = rng.uniform(0, 6)

    def radius(x: Floats, k: int) -> Floats:
        return np.hypot(*(x[:2] - centres[k]))

    def star(x: Floats) -> Floats:
        angle = np.arctan2(x[1] - 0.5, x[0] - 0.5)
        return 1.0 * (np.hypot(x[0] - 0.5, x[1] - 0.5) < 0.25 + 0.1 * np.sin(5 * angle + turn))

    return [
        lambda x: sum(np.exp(-((radius(x, k) / widths[k]) ** 2)) for k in (0, 1)),
        star,
        lambda x: np.sin(PI * x[0]) * np.sin(2 * PI * x[1]),
        lambda x: np.exp(-((radius(x, 2) / 0.35) ** 2)),
    ]


def square(cells: int, fixed: Function | None, **arguments: object) -> Model:
    """The unit square with u = 0 on the part of the boundary where `fixed` holds, or all of it."""
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, cells, cells)
    if fixed is not None:
        facets = dolfinx.mesh.locate_entities_boundary(mesh, 1, fixed)
        arguments["bcs"] = [fxpod.Dirichlet(facets)]
    if callable(region := arguments.get("region")):
        arguments["region"] = dolfinx.mesh.locate_entities(mesh, 2, region)
    return fxpod.Elliptic(mesh, **arguments)


def clean_readings(model: Model, points: Floats, sources: list[Function]) -> Floats:
    problem = model.observe(points, np.ones(len(points)))
    nodal = np.array([source(model.sources.coordinates.T) for source in sources])
    return problem.forward(nodal) / problem.scale + problem.baseline


def plane_sensors(rng: np.random.Generator, layout: str) -> Floats:
    kind, count = layout.split()
    if kind == "grid":
        return np.stack(np.meshgrid(*[_midpoints(int(count))] * 2), axis=-1).reshape(-1, 2)
    return rng.random((int(count), 2))


def elliptic(rng: np.random.Generator) -> Iterator[Setting]:
    for c, fixed in product((0, 1e2, 1e3, 1e4), (None, lambda x: x[0] < 1e-9)):
        coarse, fine = (square(cells, fixed, c=c) for cells in (30, 90))
        for layout in ("scattered 50", "grid 18", "scattered 1200"):
            points, sources = plane_sensors(rng, layout), plane_sources(rng)
            truths = list(zip(sources, clean_readings(fine, points, sources), strict=True))
            name = f"c = {c:g}, {'one side' if fixed else 'all sides'}, {layout}"
            yield Setting("Elliptic, c from 0 to 1e4", name, coarse, points, truths)


def settings(seed: int) -> Iterator[Setting]:
    rng = np.random.default_rng(seed)
    yield from classical()
    for family in (blurs, abel, elliptic):
        yield from family(rng)
