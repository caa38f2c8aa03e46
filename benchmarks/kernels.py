"""The tables of docs/kernels.md: `python -m benchmarks.kernels`, on one rank."""

import time
from unittest.mock import patch

import numpy as np

import fxpod
from fxpod.arrays import Floats
from fxpod.stack import MPI, dolfinx

ABEL, BLUR = "where(x < sx, 1 / sqrt(sx - x), 0)", "exp(-r^2 / 0.05^2)"


def abel_error(cells: int, sensors: int) -> float:
    """The relative L² error in f = 1 + x − 2x³, from its exact transform."""
    model = fxpod.Fredholm(dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, cells), ABEL)
    s, x = np.linspace(0, 1, sensors), model.sources.coordinates[:, 0]
    data, exact = 2 * s**0.5 + 4 / 3 * s**1.5 - 64 / 35 * s**3.5, 1 + x - 2 * x**3
    result = fxpod.Inversion(model, s).solve(data, lam=1e-14, penalty="h1", tolerance=1e-7)
    error, size = model.sources.norms(np.array([result.source.x.array - exact, exact]))
    return float(error / size)


def set_up(mesh: dolfinx.mesh.Mesh, kernel: str, points: Floats, repeats: int) -> float:
    """The least processor time to make a model and place its sensors.

    Args:
        mesh: The domain.
        kernel: The formula.
        points: The sensors. Very many read the field at the nodes, and so take the FFT.
        repeats: The number of tries.
    """
    times, evaluate = [], "nodes" if len(points) > 10_000 else "sensors"
    for _ in range(repeats):
        start = time.process_time()
        fxpod.Fredholm(mesh, kernel, evaluate=evaluate).observe(points, np.ones(len(points)))
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    print("cells, then the error with sensors at the nodes, and at the midpoints too")
    for n in (10, 20, 40, 80, 160):
        print(f"{n:4} {abel_error(n, n + 1):.1e} {abel_error(n, 2 * n + 1):.1e}")

    comm, make, quads = MPI.COMM_SELF, dolfinx.mesh, dolfinx.mesh.CellType.quadrilateral
    scattered = np.random.default_rng(0).random((2000, 3))
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 600)] * 2), axis=-1).reshape(-1, 2)
    print("seconds for a Gaussian without the test and with it, and for a singular kernel")
    for mesh, points, smooth, singular in [
        (make.create_unit_square(comm, 49, 49, quads), grid, BLUR, "log(r)"),
        (make.create_unit_square(comm, 599, 599, quads), grid, BLUR, "log(r)"),
        (make.create_unit_interval(comm, 1999), scattered[:, :1], BLUR, ABEL),
        (make.create_unit_square(comm, 44, 44), scattered[:, :2], BLUR, "log(r)"),
        (make.create_unit_cube(comm, 12, 12, 12), scattered, "exp(-r^2 / 0.2^2)", "1 / r"),
    ]:
        with patch("fxpod.models.fredholm.kernel.is_resolved", lambda *_: True):
            bare = set_up(mesh, smooth, points, 3)
        times = bare, set_up(mesh, smooth, points, 3), set_up(mesh, singular, points, 1)
        sizes = f"{len(mesh.geometry.x):,} nodes, {len(points):,} sensors"
        print(mesh.topology.cell_name(), sizes, *(f"{t:.2f}" for t in times), flush=True)


if __name__ == "__main__":
    main()
