"""How good the automatic λ is, and how often the warnings are right. No figure here is a time."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

import fxpod
from benchmarks import problems
from benchmarks.problems import Setting
from fxpod.arrays import Floats
from fxpod.fem.coefficients import exterior_facets
from fxpod.models.base import Model

LEVELS = 0.05, 0.01, 0.001


class Hindsight:
    """The least error of Tikhonov's answer at any λ, by a dense SVD."""

    def __init__(self, setting: Setting) -> None:
        count, self._sources = len(setting.points), setting.model.sources
        problem = setting.model.observe(setting.points, np.ones(count))
        self._F, self._scale = problem.forward(np.eye(self._sources.size)).T, problem.scale
        self._root = cholesky(self._sources.mass.csr().toarray())
        whitened = solve_triangular(self._root, self._F.T, trans="T").T
        self._U, self._s, self._Vt = np.linalg.svd(whitened, full_matrices=False)

    def _truth(self, source: problems.Function) -> Floats:
        return self._root @ source(self._sources.coordinates.T)

    def error(self, source: problems.Function, readings: Floats) -> float:
        s, truth = self._s, self._truth(source)
        lam, seen = s[0] ** 2 * np.logspace(-14, 4, 181)[:, None], self._Vt @ truth
        gaps = (self._scale * readings) @ self._U * s / (s**2 + lam) - seen
        return float(np.sqrt(1 + ((gaps**2).sum(axis=1).min() - seen @ seen) / (truth @ truth)))

    def bounded_error(self, source: problems.Function, readings: Floats, near: float) -> float:
        """The same under f ≥ 0, by NNLS at half decades around a λ."""
        truth, rows = self._truth(source), self._U.T @ self._F
        data = np.r_[(self._scale * readings) @ self._U, 0 * truth]
        answers = [
            nnls(np.vstack([rows, np.sqrt(lam) * self._root]), data, maxiter=100_000)[0]
            for lam in near * np.logspace(-4, 1.5, 12)
        ]
        return float(
            min(np.linalg.norm(self._root @ f - truth) for f in answers) / np.linalg.norm(truth)
        )


@dataclass(frozen=True)
class Trial:
    """The error under "auto" over that at the best λ, and the doubts that came with it."""

    row: str
    name: str
    ratio: float
    doubts: tuple[str, ...]


def _noisy(clean: Floats, level: float, rng: np.random.Generator) -> Floats:
    return clean + level * np.abs(clean).max() * rng.normal(size=len(clean))


def trials(seed: int, stride: int = 1) -> Iterator[Trial]:
    """Every `stride`-th setting, with a few cases also forced on other routes, or bounded."""
    rng = np.random.default_rng(seed)
    for setting in islice(problems.settings(seed), 0, None, stride):
        best, model = Hindsight(setting), setting.model
        inversion = fxpod.Inversion(model, setting.points)
        cases = list(product(setting.truths, LEVELS))
        others = rng.choice(len(cases), 3, replace=False).tolist()
        for number, ((source, clean), level) in enumerate(cases):
            readings, name = _noisy(clean, level, rng), f"{setting.name}, case {number}"
            least = best.error(source, readings)
            if inversion.solve(readings, lam=1.0).route not in ("sensors", "factored"):
                inversion = fxpod.Inversion(model, setting.points)  # No earlier case may help it.
            result = inversion.solve(readings)
            yield Trial(setting.family, name, result.error(source) / least, result.doubts)
            if number in others[:2]:
                route = ("pseudo-time", "coupled")[others.index(number)]
                forced = fxpod.Inversion(model, setting.points).solve(readings, route=route)
                yield Trial(
                    f'Forced on "{route}"', name, forced.error(source) / least, forced.doubts
                )
            positive = source(model.sources.coordinates.T).min() >= 0
            if number in others and positive and model.sources.size <= 130:
                result = inversion.solve(readings, bounds=(0, None))
                error, least = (
                    result.error(source),
                    best.bounded_error(source, readings, result.lam),
                )
                yield Trial("With f ≥ 0", name, error / min(least, error), result.doubts)


def table(full: bool, seed: int = 1) -> str:
    rows: dict[str, list[Trial]] = defaultdict(list)
    for trial in trials(seed, 1 if full else 7):
        rows[trial.row].append(trial)
    order = sorted(rows, key=lambda row: row.startswith(("Forced", "With")))
    rows = {row: rows[row] for row in order} | {"All": [t for row in rows.values() for t in row]}
    lines = [
        '\n**The error under `"auto"`, over that at the best λ**\n',
        "| | Cases | Median | Over 2 | Over 10 | Worst | Warned of a pattern | In any doubt |",
        "| --- |" + " ---: |" * 7,
    ]
    for row, found in rows.items():
        ratios = np.array([trial.ratio for trial in found])
        pattern = np.mean(["the residuals show a pattern" in trial.doubts for trial in found])
        lines.append(
            f"| {row} | {len(found):,} | {np.median(ratios):.2f} | {np.mean(ratios > 2):.1%} | "
            f"{np.mean(ratios > 10):.1%} | {ratios.max():.1f} | {pattern:.1%} | "
            f"{np.mean([bool(trial.doubts) for trial in found]):.1%} |"
        )
    return "\n".join(lines)


def wrong_models(seed: int) -> Iterator[tuple[str, str, tuple[str, ...]]]:
    """For readings from one model and an inversion with another: the fault, a name, the doubts."""
    rng, square = np.random.default_rng(seed), problems.square

    def left(x: Floats) -> Floats:
        return x[0] < 1e-9

    def three(x: Floats) -> Floats:
        return left(x) | (x[1] < 1e-9) | (x[1] > 1 - 1e-9)

    def lifted(cells: int) -> Model:
        mesh = square(cells, None).V.mesh
        return fxpod.Elliptic(mesh, bcs=[fxpod.Dirichlet(exterior_facets(mesh), 1e-3)])

    faults = {
        "An insulated side is taken as fixed": (square(90, three), square(30, None), {}),
        "A fixed side is taken as insulated": (square(90, None), square(30, three), {}),
        "All fixed sides are taken as insulated": (square(90, None), square(30, None, bcs=[]), {}),
        "The fixed value is wrong by about a tenth of u": (lifted(90), square(30, None), {}),
        "Three insulated sides are taken as fixed": (square(90, left), square(30, None), {}),
        "The source is confined to the wrong place": (
            square(90, None),
            square(30, None, region=lambda x: x[0] < 0.2 + 1e-9),
            {},
        ),
        "The bound has the wrong sign": (square(90, None), square(30, None), {"bounds": (None, 0)}),
    }
    for fault, (true, taken, options) in faults.items():
        for layout in ("scattered 100", "grid 18", "scattered 1200"):
            points, (bumps, star, _, broad) = (
                problems.plane_sensors(rng, layout),
                problems.plane_sources(rng),
            )
            cleans = problems.clean_readings(true, points, [bumps, star, broad])
            for (number, clean), level in product(enumerate(cleans), (0.01, 0.002)):
                result = fxpod.Inversion(taken, points).solve(_noisy(clean, level, rng), **options)
                yield fault, f"{layout}, source {number}, {level}", result.doubts


def table_of_wrong_models(seed: int = 1) -> str:
    rows = defaultdict(list)
    for fault, _, doubts in wrong_models(seed):
        rows[fault].append(
            [
                any(word in " ".join(doubts) for word in words)
                for words in (["pattern"], ["piled"], [" "])
            ]
        )
    lines = [
        "\n**Wrong models that are caught**\n",
        "| | Cases | By the residuals | By the edge | At all |",
        "| --- |" + " ---: |" * 4,
    ]
    for fault, caught in rows.items():
        lines.append(
            f"| {fault} | {len(caught)} | {' | '.join(map(str, np.sum(caught, axis=0)))} |"
        )
    return "\n".join(lines)
