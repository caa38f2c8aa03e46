"""Counts of solves, which do not depend on the machine."""

from collections.abc import Callable

import numpy as np

import fxpod
from benchmarks.cases import Case, star
from fxpod.arrays import Floats

SOURCES: dict[str, Callable[[Floats], Floats]] = {
    "two Gaussians": lambda x: sum(np.exp(-((x - c) ** 2).sum(axis=0) / 0.02) for c in (0.3, 0.7)),
    "star": star,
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
