"""The problems that are timed. Each has a source with sharp edges, and 2% of noise."""

from dataclasses import dataclass

import numpy as np

import fxpod
from fxpod.arrays import Floats
from fxpod.models.base import Model
from fxpod.stack import MPI, dolfinx


def star(x: Floats) -> Floats:
    radius, angle = np.linalg.norm(x - 0.5, axis=0), np.arctan2(x[1] - 0.5, x[0] - 0.5)
    return 1.0 * (radius <= 0.25 + 0.1 * np.sin(5 * angle))


@dataclass(frozen=True)
class Case:
    """A problem on the unit square or cube.

    Attributes:
        cells: Along each axis.
        sensors: "nodes", or a layout and a count: "grid 600", "random 30" or "clusters 3000".
        width: That of a Gaussian kernel, or zero for the elliptic model.
    """

    cells: int
    dimension: int = 2
    sensors: str = "nodes"
    lam: float = 1e-8
    width: float = 0.0

    def model(self) -> Model:
        d, shapes = self.dimension, dolfinx.mesh.CellType
        create = dolfinx.mesh.create_unit_square if d == 2 else dolfinx.mesh.create_unit_cube
        shape = shapes.quadrilateral if self.width else [shapes.triangle, shapes.tetrahedron][d - 2]
        mesh = create(
            MPI.COMM_WORLD, *[self.cells] * d, shape, ghost_mode=dolfinx.mesh.GhostMode.none
        )
        if self.width:
            return fxpod.Fredholm(mesh, f"exp(-r**2 / {self.width}**2)", evaluate="nodes")
        return fxpod.Elliptic(mesh)

    def points(self) -> Floats:
        layout, _, number = self.sensors.partition(" ")
        count, rng, d = int(number or self.cells + 1), np.random.default_rng(0), self.dimension
        if layout == "random":
            return rng.random((count, d))
        if layout == "clusters":
            centres = rng.uniform(0.15, 0.85, (8, d))[rng.integers(8, size=count)]
            return np.clip(centres + 0.04 * rng.normal(size=(count, d)), 0.001, 0.999)
        return np.stack(np.meshgrid(*[np.linspace(0, 1, count)] * d), axis=-1).reshape(-1, d)

    def readings(self, model: Model) -> Floats:
        points = self.points()
        problem = model.observe(points, np.ones(len(points)))
        clean = problem.forward(star(model.sources.coordinates.T)[None])[0] / problem.scale
        return clean + 0.02 * clean.max() * np.random.default_rng(1).normal(size=len(clean))
