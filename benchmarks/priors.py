"""How near the learned priors come to the true source, and whether their intervals hold.

Each layout of sensors meets five kinds of source at two levels of noise. The sources are drawn at
random, and their readings come from a finer mesh. The priors were tuned on other seeds.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import minimize_scalar

import fxpod
from benchmarks.user_models import log_normal
from fxpod.arrays import Floats, Ints
from fxpod.models.base import Model
from fxpod.stack import MPI, dolfinx

type Source = Callable[[Floats], Floats]
SEED = 102
NOISES = 0.003, 0.02
"""As shares of the largest reading."""


def _bump(rng: np.random.Generator, centre: Floats, widths: tuple[float, float]) -> Source:
    width, height = rng.uniform(*widths), rng.uniform(0.6, 1.4)
    return lambda x: height * np.exp(-((x.T - centre) ** 2).sum(axis=1) / (2 * width**2))


def compact(rng: np.random.Generator, d: int) -> Source:
    """One to three Gaussian spots."""
    widths = (0.08, 0.13) if d == 3 else (0.04, 0.1)
    spots = [_bump(rng, at, widths) for at in rng.uniform(0.2, 0.8, (rng.integers(1, 4), d))]
    return lambda x: sum(spot(x) for spot in spots)


def two_signed(rng: np.random.Generator, d: int) -> Source:
    """A source and a sink."""
    axis, centre = rng.normal(size=d), rng.uniform(0.4, 0.6, d)
    axis *= rng.uniform(0.12, 0.25) / np.linalg.norm(axis)
    widths = (0.08, 0.13) if d == 3 else (0.05, 0.1)
    source, sink = _bump(rng, centre + axis, widths), _bump(rng, centre - axis, widths)
    return lambda x: source(x) - sink(x)


def broad(rng: np.random.Generator, d: int) -> Source:
    """A level, a slope and a wide hill, which do not vanish on the boundary."""
    level, slope = rng.uniform(0.3, 1), rng.uniform(-0.6, 0.6, d)
    hill = _bump(rng, rng.uniform(0.2, 0.8, d), (0.2, 0.35))
    return lambda x: level + slope @ (x - 0.5) + hill(x)


def rough(rng: np.random.Generator, d: int) -> Source:
    """A level and a random field, whose wave numbers have the heavy tail of a Matérn field's."""
    numbers = (
        rng.normal(size=(200, d)) / np.sqrt(rng.chisquare(3, (200, 1))) / rng.uniform(0.1, 0.2)
    )
    phases, level = rng.uniform(0, 2 * np.pi, (200, 1)), rng.uniform(0, 1.5)
    return lambda x: level + 0.1 * np.cos(numbers @ x + phases).sum(axis=0)


def sharp(rng: np.random.Generator, d: int) -> Source:
    """A block and a ball, on a level that is zero half of the time."""
    block, ball = rng.uniform(0.25, 0.75, (2, d))
    sides, radius = rng.uniform(0.1, 0.22, d), rng.uniform(0.12, 0.22)
    level, height = rng.choice([0, 0.5]), rng.uniform(0.6, 1.4)
    return lambda x: (
        level
        + np.maximum(
            (np.abs(x.T - block) < sides).all(axis=1),
            height * (np.linalg.norm(x.T - ball, axis=1) < radius),
        )
    )


KINDS = compact, two_signed, broad, rough, sharp


@dataclass(frozen=True)
class Layout:
    """A model on the unit box, and its sensors.

    Attributes:
        dimension: That of the box.
        cells: Along a side. The readings come from a mesh with about twice as many.
        sensors: How many are scattered over the box.
        model: "fixed" for u = 0 all round; "uneven" for a log-normal a and u = 0 on one side only;
            or a kernel's formula.
    """

    dimension: int
    cells: int
    sensors: int
    model: str

    @property
    def is_elliptic(self) -> bool:
        return self.model in ("fixed", "uneven")

    def build(self, cells: int) -> Model:
        d, meshes = self.dimension, dolfinx.mesh
        create = meshes.create_unit_interval, meshes.create_unit_square, meshes.create_unit_cube
        mesh = create[d - 1](MPI.COMM_SELF, *[cells] * d)
        if not self.is_elliptic:
            return fxpod.Fredholm(mesh, self.model)
        if self.model == "fixed":
            return fxpod.Elliptic(mesh)
        side = meshes.locate_entities_boundary(mesh, d - 1, lambda x: x[0] < 1e-9)
        return fxpod.Elliptic(mesh, log_normal, bcs=[fxpod.Dirichlet(side)])


LAYOUTS = (
    Layout(2, 28, 40, "fixed"),
    Layout(2, 28, 100, "uneven"),
    Layout(2, 30, 300, "fixed"),
    Layout(2, 48, 300, "uneven"),
    Layout(2, 48, 1_500, "fixed"),
    Layout(2, 64, 10_000, "fixed"),
    Layout(3, 10, 200, "uneven"),
    Layout(3, 14, 1_000, "fixed"),
    Layout(1, 128, 100, "exp(-r**2 / 0.005)"),
    Layout(1, 128, 60, "0.1 / (0.01 + r**2)**1.5"),
    Layout(2, 28, 300, "exp(-r**2 / 0.02)"),
)


@dataclass(frozen=True)
class Trial:
    """One inverse problem with a known answer.

    Attributes:
        layout: The model and its sensors.
        kind: The kind of source.
        inversion: That layout, set up.
        readings: The noisy readings.
        truth: The true source at the dofs.
        totals: Its integral over each region.
        model: The model in which it is sought.
    """

    layout: Layout
    kind: str
    inversion: fxpod.Inversion
    readings: Floats
    truth: Floats
    totals: dict[str, float]
    model: Model

    def error(self, result: fxpod.Result) -> float:
        """The relative error in L²."""
        gap, size = self.model.sources.norms(
            np.array([result.source.x.array - self.truth, self.truth])
        )
        return float(gap / size)

    def least_l2_error(self) -> float:
        """The error of the L² penalty at its best λ in hindsight."""
        first = self.inversion.solve(self.readings, tolerance=1e-2)
        search = minimize_scalar(
            lambda t: self.error(
                self.inversion.solve(self.readings, lam=first.lam * 10**t, tolerance=1e-2)
            ),
            bounds=(-2, 2),
            options={"xatol": 0.15},
        )
        return min(search.fun, self.error(first))


def _regions(model: Model) -> dict[str, Ints]:
    """Nine equal boxes, or eight in 3D."""
    mesh, d = model.sources.mesh, model.sources.dimension
    cells = np.arange(mesh.topology.index_map(d).size_local, dtype=np.int32)
    parts = (9, 3, 2)[d - 1]
    numbers = (dolfinx.mesh.compute_midpoints(mesh, d, cells)[:, :d] * parts).astype(int)
    numbers = numbers @ parts ** np.arange(d)
    return {f"box {k}": cells[numbers == k] for k in range(parts**d)}


def trials(layout: Layout, seed: int) -> Iterator[Trial]:
    """The ten cases of a layout."""
    rng, d = np.random.default_rng([seed, LAYOUTS.index(layout)]), layout.dimension
    points = rng.uniform(0.01, 0.99, (layout.sensors, d))
    model, fine = layout.build(layout.cells), layout.build(2 * layout.cells + 1)
    regions, problem = _regions(model), fine.observe(points, np.ones(len(points)))
    inversion = fxpod.Inversion(model, points, regions=regions)
    weights = {name: model.sources.weights_on(cells) for name, cells in regions.items()}
    for kind, noise in product(KINDS, NOISES):
        source = kind(rng, d)
        clean = problem.forward(source(fine.sources.coordinates.T)[None])[0] / problem.scale
        readings = clean + noise * np.abs(clean).max() * rng.normal(size=len(clean))
        truth = source(model.sources.coordinates.T)
        totals = {name: float(weight @ truth) for name, weight in weights.items()}
        yield Trial(
            layout, kind.__name__.replace("_", "-"), inversion, readings, truth, totals, model
        )


@dataclass(frozen=True)
class Outcome:
    """What "auto" made of one trial.

    Attributes:
        kind: The kind of source.
        is_elliptic: Whether the model is.
        prior: The family that was chosen.
        ratio: The error over that of L² at its best λ.
        totals: Each regional total's error over its standard deviation.
        held: Whether each one's interval holds it.
        area: The share of the domain where the truth is within 1.96 standard deviations.
        width: The root mean square of the standard deviation over that of the error.
    """

    kind: str
    is_elliptic: bool
    prior: str
    ratio: float
    totals: Floats
    held: Floats
    area: float
    width: float

    @classmethod
    def of(cls, trial: Trial) -> "Outcome":
        result = trial.inversion.solve(trial.readings, penalty="auto", uncertainty=True)
        gaps, std = result.source.x.array - trial.truth, result.std.x.array
        pairs = [(result.totals[name], true) for name, true in trial.totals.items()]
        weights = trial.model.sources.lumped
        return cls(
            trial.kind,
            trial.layout.is_elliptic,
            result.prior["name"],
            trial.error(result) / trial.least_l2_error(),
            np.array([(found.value - true) / found.std for found, true in pairs]),
            np.array([found.interval[0] <= true <= found.interval[1] for found, true in pairs]),
            float(np.average(np.abs(gaps) <= 1.96 * std, weights=weights)),
            float(np.sqrt(weights @ std**2 / (weights @ gaps**2))),
        )


def _row(name: str, outcomes: list[Outcome]) -> str:
    ratios, priors = np.array([o.ratio for o in outcomes]), [o.prior for o in outcomes]
    cells = (
        name,
        len(outcomes),
        " / ".join(str(priors.count(prior)) for prior in ("smooth", "focused", "sharp")),
        f"{np.median(ratios):.2f} ({ratios.max():.2f})",
        (ratios > 1.25).sum(),
        f"{np.concatenate([o.held for o in outcomes]).mean():.0%}",
        f"{np.mean([o.area for o in outcomes]):.0%}",
        f"{np.median([np.mean(o.totals**2) ** -0.5 for o in outcomes]):.1f}",
        f"{np.median([o.width for o in outcomes]):.1f}",
    )
    return f"| {' | '.join(map(str, cells))} |"


def table(full: bool, seed: int = SEED) -> str:
    """The figures by the kind of source and of model: of 110 cases, or of 20 for a quick look."""
    layouts = LAYOUTS if full else (LAYOUTS[0], LAYOUTS[8])
    outcomes = [Outcome.of(trial) for layout in layouts for trial in trials(layout, seed)]
    groups = {o.kind.capitalize(): [p for p in outcomes if p.kind == o.kind] for o in outcomes}
    groups["Elliptic"] = [o for o in outcomes if o.is_elliptic]
    groups["Kernels"] = [o for o in outcomes if not o.is_elliptic]
    return "\n".join(
        [
            '\n**`penalty = "auto"` against L² at its best λ, and its 95% intervals**\n',
            "| | Cases | Smooth / focused / sharp | Error ratio: median (worst) | Over 1.25 "
            "| Totals held | Area held | Width, totals | Width, pointwise |",
            "| --- |" + " ---: |" * 8,
            *(_row(name, group) for name, group in (groups | {"All": outcomes}).items()),
        ]
    )
