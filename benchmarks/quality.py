"""Figures that do not depend on the machine: counts of solves, and how good the chosen λ is."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.optimize import minimize_scalar

import fxpod
from benchmarks.cases import Case, star
from fxpod.arrays import Floats

SOURCES: dict[str, Callable[[Floats], Floats]] = {
    "two Gaussians": lambda x: sum(np.exp(-((x - c) ** 2).sum(axis=0) / 0.02) for c in (0.3, 0.7)),
    "star": star,
    "sine": lambda x: np.sin(2 * np.pi * x[0]) * np.sin(np.pi * x[1]),
    "ring": lambda x: 1.0 * (np.abs(np.hypot(x[0] - 0.45, x[1] - 0.55) - 0.25) < 0.06),
}


def _clean(model: fxpod.Elliptic, points: Floats, source: str) -> Floats:
    problem = model.observe(points, np.ones(len(points)))
    return problem.forward(SOURCES[source](model.sources.coordinates.T)[None])[0] / problem.scale


def _noisy(clean: Floats, level: float, seed: int) -> Floats:
    return clean + level * np.abs(clean).max() * np.random.default_rng(seed).normal(size=len(clean))


def solve_counts(meshes: tuple[int, ...]) -> str:
    points = Case(1, sensors="grid 300").points()
    lines = [
        "\n**Full-size solves with 300 × 300 sensors, by the cells along a side**\n",
        f"| | {' | '.join(map(str, meshes))} |",
        "| --- |" + " ---: |" * len(meshes),
    ]
    models = [Case(cells).model() for cells in meshes]
    for source, level, lam in [
        ("two Gaussians", 0, 6.1e-10),
        ("star", 0.02, 1e-7),
        ("star", 0, 6.3e-10),
    ]:
        counts = [
            fxpod.Inversion(model, points)
            .solve(_noisy(_clean(model, points, source), level, 0), lam=lam)
            .solves
            for model in models
        ]
        lines.append(f"| {source}, {level:.0%} noise, λ = {lam} | {' | '.join(map(str, counts))} |")
    return "\n".join(lines)


def _ratios(inversion: fxpod.Inversion, readings: Floats, source: str) -> list[float]:
    """The errors under "auto" and "gcv", over the least error at any λ."""

    def error(result: fxpod.Result) -> float:
        return result.error(lambda x: SOURCES[source](x[:2]))

    chosen = [inversion.solve(readings, lam=rule) for rule in ("auto", "gcv")]
    search = minimize_scalar(
        lambda t: error(inversion.solve(readings, lam=chosen[0].lam * 10**t)),
        bounds=(-3, 2),
        options={"xatol": 0.1},
    )
    errors = [error(result) for result in chosen]
    return [value / min(search.fun, *errors) for value in errors]


def lambda_quality(seeds: int) -> str:
    coarse, fine = Case(50).model(), Case(170).model()
    lines = [
        "\n**Error over the best λ's error: median (worst)**\n",
        '| Sensors | `"auto"` | `"gcv"` |',
        "| --- | ---: | ---: |",
    ]
    for sensors in ("random 40", "random 300", "clusters 2000", "random 3000", "grid 300"):
        points = Case(1, sensors=sensors).points()
        clean = {source: _clean(fine, points, source) for source in SOURCES}
        ratios = [
            _ratios(fxpod.Inversion(coarse, points), _noisy(clean[source], level, seed), source)
            for source, level, seed in product(SOURCES, (0.005, 0.02, 0.05), range(seeds))
        ]
        cells = [f"{np.median(rule):.2f} ({max(rule):.1f})" for rule in zip(*ratios, strict=True)]
        lines.append(f"| {sensors} | {' | '.join(cells)} |")
    return "\n".join(lines)
