"""Models like users' own: uneven coefficients, irregular meshes, and sensors where they can go.

Six are the unit square or cube with each inner node moved at random by up to 0.18 of a cell, u = 0
on one side and no flux on the rest. "Log-normal" is a = exp(1.5 z), for a smooth field z of unit
variance. The other two are the demos' plate and bracket, meshed by Gmsh. All have 0.2% of noise.
"""

import importlib.util
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fxpod
from fxpod.arrays import Floats
from fxpod.command import setup
from fxpod.models.base import Model
from fxpod.stack import MPI, dolfinx

ROOT = Path(__file__).parents[1]
NOISE = 0.002
type Built = tuple[Model, Floats, Callable[[Floats], Floats]]
"""A model, its sensors and the true source."""


def log_normal(x: Floats) -> Floats:
    rng = np.random.default_rng(3)
    numbers, phases = 6 * rng.normal(size=(24, 3)), rng.uniform(0, 2 * np.pi, (24, 1))
    return np.exp(1.5 * np.sqrt(2 / 24) * np.cos(numbers @ x + phases).sum(axis=0))


def _sensors(layout: str, d: int) -> Floats:
    rng, (kind, count) = np.random.default_rng(0), layout.split()
    if kind == "face":
        centres = (np.arange(int(count)) + 0.5) / int(count)
        return np.stack(np.meshgrid(centres, centres, [1.0]), axis=-1).reshape(-1, 3)
    if kind == "boreholes":
        heads, depths = rng.uniform(0.05, 0.95, (int(count), 2)), np.linspace(0.01, 0.99, 60)
        return np.column_stack([heads.repeat(60, axis=0), np.tile(depths, len(heads))])
    return rng.random((int(count), d))


@dataclass(frozen=True)
class Jittered:
    """The irregular square or cube, with two Gaussian sources."""

    dimension: int
    unknowns: int
    sensors: str
    uneven: bool

    def build(self) -> Built:
        d, cells = self.dimension, round(self.unknowns ** (1 / self.dimension)) - 1
        create = dolfinx.mesh.create_unit_square if d == 2 else dolfinx.mesh.create_unit_cube
        mesh = create(MPI.COMM_WORLD, *[cells] * d, ghost_mode=dolfinx.mesh.GhostMode.none)
        x, numbers = mesh.geometry.x[:, :d], mesh.geometry.input_global_indices
        inner = ((x > 1e-9) & (x < 1 - 1e-9)).all(axis=1, keepdims=True)
        x += (
            inner
            * np.random.default_rng(0).uniform(-0.18, 0.18, ((cells + 1) ** d, d))[numbers]
            / cells
        )
        side = dolfinx.mesh.locate_entities_boundary(mesh, d - 1, lambda x: x[0] < 1e-9)
        model = fxpod.Elliptic(
            mesh, log_normal if self.uneven else 1.0, bcs=[fxpod.Dirichlet(side)]
        )

        def source(x: Floats) -> Floats:
            return sum(np.exp(-((x[:d] - c) ** 2).sum(axis=0) / 0.02) for c in (0.3, 0.7))

        return model, _sensors(self.sensors, d), source


@dataclass(frozen=True)
class Meshed:
    """A demo's case on a finer mesh. The bracket's sensors are on its surface only."""

    name: str
    unknowns: int

    def _mesh(self) -> Path:
        path = Path(tempfile.gettempdir(), f"fxpod-{self.name}-{self.unknowns}.msh")
        if MPI.COMM_WORLD.rank == 0 and not path.exists():
            spec = importlib.util.spec_from_file_location("make", ROOT / "meshes" / "make.py")
            spec.loader.exec_module(make := importlib.util.module_from_spec(spec))
            size = {
                "plate": 0.254 / self.unknowns**0.5,
                "bracket": 0.0703 / self.unknowns ** (1 / 3),
            }
            make.write(getattr(make, self.name), size[self.name], path.with_suffix(".new.msh"))
            path.with_suffix(".new.msh").replace(path)
        return MPI.COMM_WORLD.bcast(path)

    def build(self) -> Built:
        comm, path = MPI.COMM_WORLD, ROOT / "demos" / self.name / "case.toml"
        case = setup.load_case(comm, path, [f"domain.mesh={self._mesh()}"]).case
        domain = setup.load_domain(comm, case)
        model, mesh = setup.build_model(case, domain), domain.mesh
        if self.name == "plate":
            places = dolfinx.mesh.compute_midpoints(mesh, 2, domain.cells("all", ""))[:, :2]
        else:
            free = np.setdiff1d(domain.facets("all", ""), domain.facets("base", ""))
            places = dolfinx.mesh.compute_midpoints(mesh, 2, free.astype(np.int32))
        places = np.unique(np.vstack(comm.allgather(places)), axis=0)
        count = min(case.simulate.sensors, len(places))
        points = np.random.default_rng(0).choice(places, count, replace=False)
        return model, points, setup.field(case.source.exact, domain, "source.exact")


def cases(share: float = 1.0) -> dict[str, Jittered | Meshed]:
    """The eight cases, at a share of their size."""
    flat, solid = round(100_000 * share), round(50_653 * share)
    return {
        "2D, 50,000 scattered, a = 1": Jittered(2, flat, f"scattered {flat // 2}", False),
        "2D, 3,000 scattered, log-normal": Jittered(2, flat, "scattered 3000", True),
        "2D, 300 scattered, log-normal": Jittered(2, flat, "scattered 300", True),
        "3D, 100 × 100 pixels on a face, a = 1": Jittered(3, solid, "face 100", False),
        "3D, 25 boreholes of 60, log-normal": Jittered(3, solid, "boreholes 25", True),
        "3D, 3,000 scattered, log-normal": Jittered(3, solid, "scattered 3000", True),
        "The plate, 1,500 scattered": Meshed("plate", flat),
        "The bracket, 3,000 on its surface": Meshed("bracket", flat),
    }


def readings(model: Model, points: Floats, source: Callable[[Floats], Floats]) -> Floats:
    """What the sensors read of the source, with noise. Collective."""
    problem = model.observe(points, np.ones(len(points)))
    f = model.sources.interpolate(source, "source")
    effect = problem.gathered(problem.forward(f[None])[0] / problem.scale)
    noise = NOISE * np.abs(effect).max() * np.random.default_rng(1).normal(size=len(points))
    return problem.baselines + effect + noise
