"""The tables of docs/flow.md: `python -m benchmarks.flow [--full]`, on one rank."""

import sys
import time
from typing import Any

import numpy as np

import fxpod
from fxpod.arrays import Floats, Ints
from fxpod.stack import MPI, dolfinx

BUMP = "exp(-((x - 0.4)^2 + (y - 0.5)^2) / 0.02)"
FLUX = "1 + sin(3*y) * cos(z)"


def cube(cells: int, dimension: int = 2) -> dolfinx.mesh.Mesh:
    make = dolfinx.mesh.create_unit_square if dimension == 2 else dolfinx.mesh.create_unit_cube
    return make(MPI.COMM_SELF, *[cells] * dimension)


def side(mesh: dolfinx.mesh.Mesh, x: float) -> Ints:
    return dolfinx.mesh.locate_entities_boundary(
        mesh, mesh.topology.dim - 1, lambda points: np.isclose(points[0], x)
    )


def readings(model: Any, points: Floats, noise: float) -> Floats:
    """What the sensors read of a model's known sources, with noise as a share of the largest."""
    clean = model.observe(points, np.ones(len(points))).baselines
    return clean + noise * np.abs(clean).max() * np.random.default_rng(1).normal(size=len(clean))


def accuracy(peclet: float, cells: tuple[int, int]) -> str:
    """The error in u = sin πx sin πy, and how far u for f = 1 rises over the travel time."""
    velocity, errors = (0.8, -0.6), []
    source = (
        f"2*pi^2/{peclet} * sin(pi*x)*sin(pi*y) + 0.8*pi*cos(pi*x)*sin(pi*y)"
        " - 0.6*pi*sin(pi*x)*cos(pi*y)"
    )
    for n in cells:
        model = fxpod.Elliptic(cube(n), 1 / peclet, velocity=velocity, background=source)
        exact = np.sin(np.pi * model.sources.coordinates).prod(axis=1)
        gap, size = model.sources.norms(np.array([model.equation.known_state() - exact, exact]))
        errors.append(gap / size)
    model = fxpod.Elliptic(cube(32), 1 / peclet, velocity=velocity, background=1)
    (x, y), u = model.sources.coordinates.T, model.equation.known_state()
    over = max((u - np.minimum(x / 0.8, (1 - y) / 0.6)).max(), -u.min(), 0) / u.max()
    order = np.log(errors[0] / errors[1]) / np.log(cells[1] / cells[0])
    return f"| {peclet:,g} | {errors[1]:.1e} | {order:.1f} | {over:.1%} |"


def cost(cells: int, dimension: int, sensors: int, repeats: int) -> str:
    """The least processor time of a run with an automatic λ, without a flow and at Pe = 100."""
    mesh, points = cube(cells, dimension), np.random.default_rng(0).random((sensors, dimension))
    times, routes = [], []
    for velocity in (None, [1.0] + [0.0] * (dimension - 1)):
        known: dict[str, Any] = {"a": 0.01, "velocity": velocity}
        values = readings(fxpod.Elliptic(mesh, background=BUMP, **known), points, 0.01)
        runs = []
        for _ in range(repeats):
            start = time.process_time()
            result = fxpod.Inversion(fxpod.Elliptic(mesh, **known), points).solve(values)
            runs.append(time.process_time() - start)
        times.append(min(runs))
        routes.append(result.route)
    return (
        f"| {dimension}D, {(cells + 1) ** dimension:,} | {sensors:,} | {times[0]:.2f} | "
        f"{times[1]:.2f} | {times[1] / times[0]:.1f} | {routes[1]} |"
    )


def flux(cells: int, dimension: int) -> str:
    """A flux through x = 1, from 200 sensors at x < 0.9 with 0.5% of noise, on half the cells."""
    fine, mesh = cube(2 * cells, dimension), cube(cells, dimension)
    points = np.random.default_rng(0).random((200, dimension)) * [0.9, 1, 1][:dimension]
    conditions = [fxpod.Dirichlet(side(fine, 0)), fxpod.Neumann(side(fine, 1), FLUX)]
    values = readings(fxpod.Elliptic(fine, bcs=conditions), points, 0.005)
    model = fxpod.Elliptic(mesh, bcs=fxpod.Dirichlet(side(mesh, 0)), on=side(mesh, 1))
    whole = 1 + (1 - np.cos(3)) / 3 * (np.sin(1) if dimension == 3 else 1)
    inversion, entries = fxpod.Inversion(model, points), []
    for penalty in ("l2", "h1", "tv"):
        result = inversion.solve(values, penalty=penalty)
        miss = abs(result.totals["all"].value / whole - 1)
        entries.append(f"{result.error(FLUX):.1%}, {miss:.2%}")
    return f"| {dimension}D | {' | '.join(entries)} |"


def table(full: bool) -> str:
    """The tables as Markdown. Unless `full`, they leave the large meshes out."""
    sizes = [(40, 2, 2000), (128, 2, 70), (128, 2, 10_000), (12, 3, 70)]
    if full:
        sizes += [(316, 2, 70), (316, 2, 100_000), (24, 3, 70), (24, 3, 10_000)]
    lines = ["| Péclet number | Error on 128² cells | Order | Overshoot on 32² |"]
    lines += ["| ---: | ---: | ---: | ---: |"]
    lines += [accuracy(peclet, (16, 128)) for peclet in (1, 10, 100, 1000, 10_000)]
    lines += ["", "| Unknowns | Sensors | Seconds, still | With the flow | Ratio | Its route |"]
    lines += ["| --- | ---: | ---: | ---: | ---: | --- |"]
    lines += [cost(*size, repeats=2) for size in sizes]
    lines += ["", '| Error in the flux, and in its total | "l2" | "h1" | "tv" |']
    lines += ["| --- | ---: | ---: | ---: |", flux(24, 2), flux(8, 3)]
    return "\n".join(lines)


if __name__ == "__main__":
    print(table("--full" in sys.argv))
