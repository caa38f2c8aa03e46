"""The paper's six examples, two of them at two levels of noise."""

import gc
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapes

import fxpod
from fxpod.arrays import Floats
from fxpod.models.base import Model
from fxpod.parallel import total
from fxpod.parts import Problem
from fxpod.stack import MPI, PETSc, dolfinx


def elliptic(mesh: dolfinx.mesh.Mesh) -> Model:
    def c(x: Floats) -> Floats:
        return np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])

    return fxpod.Elliptic(mesh, a=lambda x: 1 + 0.3 * c(x), c=c)


def fredholm(mesh: dolfinx.mesh.Mesh) -> Model:
    return fxpod.Fredholm(mesh, "exp(-r^2 / 0.05^2)", evaluate="nodes")


def square(cells: int, shape: str) -> dolfinx.mesh.Mesh:
    kind = dolfinx.mesh.CellType[shape]
    return dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, cells, cells, kind)


@dataclass(frozen=True)
class Setting:
    """A model, its mesh, the number of sensors along a side, and the pseudo-time steps."""

    model: Callable[[dolfinx.mesh.Mesh], Model]
    mesh: dolfinx.mesh.Mesh
    side: int
    steps: int

    @property
    def points(self) -> Floats:
        axis = np.linspace(0, 1, self.side)
        return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)

    def assemble(self) -> tuple[Model, Problem]:
        """A new model, and that with its sensors, with nothing factored yet. Collective."""
        gc.collect()
        PETSc.garbage_cleanup(self.mesh.comm)  # In parallel, old models are freed only now.
        model = self.model(self.mesh)
        return model, model.observe(self.points, np.ones(self.side**2))


@dataclass(frozen=True)
class Example:
    """One run of the paper.

    Attributes:
        epsilon: The squared error at which the paper stops, where it stops on the error.
        seconds: Its times for the full model and for POD. Without them, it varies the modes.
    """

    title: str
    setting: Setting
    source: Callable[[Floats], Floats]
    noise: float
    lam: float
    modes: int
    epsilon: float | None = None
    seconds: tuple[float, float] | None = None

    def readings(self, problem: Problem) -> Floats:
        """All readings, from the mesh that inverts them, with σ = noise × max |u|. Collective."""
        source = problem.sources.interpolate(self.source, "source")
        clean = np.zeros(problem.count)
        clean[problem.rows] = problem.forward(source[None])[0] / problem.scale
        clean = total(problem.comm, clean)
        return np.random.default_rng(0).normal(clean, self.noise * np.abs(clean).max())


ELLIPTIC = Setting(elliptic, square(50, "triangle"), side=300, steps=500)
FREDHOLM = Setting(fredholm, square(49, "quadrilateral"), side=600, steps=400)

EXAMPLES = {
    "gaussians": Example(
        "Double Gaussian", ELLIPTIC, shapes.gaussians, 0, 6.1054e-10, 9, 1e-5, (16.042, 4.413)
    ),
    "star-2": Example(
        "Star, 2%", ELLIPTIC, shapes.star, 0.02, 1.0153e-7, 7, 1.31e-2, (126.544, 18.079)
    ),
    "star-5": Example(
        "Star, 5%", ELLIPTIC, shapes.star, 0.05, 3.6326e-7, 10, 1.92e-2, (106.264, 18.186)
    ),
    "star-1": Example(
        "Star, 1%", ELLIPTIC, shapes.star, 0.01, 3.9042e-8, 7, None, (130.648, 16.460)
    ),
    "omega": Example("Ω", ELLIPTIC, shapes.omega, 0, 6.2629e-10, 12),
    "c-1": Example(
        "C, 1%", FREDHOLM, shapes.letter_c, 0.01, 6.3301e-7, 10, 2.32e-2, (243.247, 7.665)
    ),
    "c-2": Example(
        "C, 2%", FREDHOLM, shapes.letter_c, 0.02, 2.3135e-6, 10, 3.48e-2, (126.810, 8.570)
    ),
    "a": Example("A", FREDHOLM, shapes.letter_a, 0, 6.1258e-11, 12),
}
