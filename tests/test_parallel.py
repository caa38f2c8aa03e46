"""Any number of ranks gives the answer of one."""

import numpy as np
import pytest
from reference import Reference, box, bumps, gathered, layout, star
from scipy.spatial import KDTree
from support import never_factor, on_ranks
from test_boundaries import MIXTURES, conditions, two_squares

import fxpod
from fxpod.stack import MPI, dolfinx

QUADS = {"cell_type": dolfinx.mesh.CellType.quadrilateral}


def plain(comm):
    return fxpod.Elliptic(box(24, comm=comm))


def mixed(comm):
    mesh = box(16, comm=comm)
    return fxpod.Elliptic(mesh, 2.0, lambda x: x[0], list(conditions(mesh, MIXTURES["mixed"])))


def confined(comm):
    mesh = box(16, comm=comm)
    cells = dolfinx.mesh.locate_entities(mesh, 2, lambda x: (x[0] < 0.26) & (x[1] < 0.26))
    return fxpod.Elliptic(mesh, region=cells)


def blur(comm):
    return fxpod.Fredholm(box(24, comm=comm, **QUADS), "exp(-r**2 / 0.01)", evaluate="nodes")


def dense(comm):
    return fxpod.Fredholm(box(23, comm=comm), "exp(-r**2 / 0.01) * (1 + x * sx)", evaluate="nodes")


NODES = layout("grid 25")  # All on vertices, so that some lie on every border between ranks.
CORNER = 0.15 * layout("random 500")  # Which leaves a rank with no sensor.
RANDOM = layout("random 2000")
CASES = {
    "borders": (plain, NODES, {"lam": 1e-7}),
    "auto": (plain, RANDOM, {}),
    "auto on borders": (plain, NODES, {}),
    "corner": (plain, CORNER, {"lam": 1e-7}),
    "corner, few": (plain, CORNER[:20], {}),
    "discrepancy": (plain, RANDOM, {"lam": "discrepancy"}),
    "full": (plain, RANDOM, {"method": "full"}),
    "published": (plain, RANDOM, {"lam": 1e-7, "method": "published", "modes": 6, "steps": 50}),
    "uncertainty": (plain, RANDOM[:100], {"lam": 1e-7, "uncertainty": True}),
    "bounds": (plain, RANDOM, {"bounds": (0, 0.9)}),
    "tv": (plain, RANDOM, {"lam": 1e-8, "penalty": "tv", "bounds": (0, None)}),
    "h1": (mixed, RANDOM, {"lam": 1e-6, "penalty": "h1"}),
    "mixed": (mixed, RANDOM, {"lam": 1e-6}),
    "confined": (confined, RANDOM, {"lam": 1e-7, "penalty": "tv"}),
    "confined, few": (confined, RANDOM[:30], {"lam": 1e-7}),
    "pieces": (
        lambda comm: fxpod.Elliptic(two_squares(comm), bcs=[]),
        np.vstack([RANDOM[:500], RANDOM[500:1000] + np.array([2, 0])]),
        {"lam": 1e-6},
    ),
    "a rank with no cell": (
        lambda comm: fxpod.Elliptic(box(1, comm=comm), c=1.0, bcs=[], degree=2),
        RANDOM,
        {"lam": 1e-5},
    ),
    "large": (lambda comm: fxpod.Elliptic(box(180, comm=comm)), layout("grid 200"), {}),
    "blur": (blur, RANDOM, {}),
    "blur, published": (
        blur,
        RANDOM,
        {"lam": 1e-6, "method": "published", "modes": 5, "steps": 30},
    ),
    "blur, tv": (blur, RANDOM, {"lam": 1e-9, "penalty": "tv"}),
    "dense": (dense, RANDOM, {"lam": 1e-7}),
    "dense, published": (
        dense,
        RANDOM,
        {"lam": 1e-6, "method": "published", "modes": 5, "steps": 30},
    ),
    "dense, bounds": (dense, RANDOM, {"lam": 1e-7, "bounds": (0, None)}),
    "multigrid": (
        lambda comm: fxpod.Elliptic(box(60, comm=comm)),
        layout("grid 80"),
        {"lam": 1e-7, "bounds": (0, None)},
    ),
}


def agree(name, build, points, options):
    readings = Reference(box(30, comm=MPI.COMM_SELF)).readings(star, points % 1, 0.02)
    alone, together = (
        fxpod.Inversion(build(comm), points, 3e-4).solve(readings, **options)
        for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)
    )
    assert together.converged is not False, name
    if together.lam != pytest.approx(alone.lam, rel=1e-6, abs=0):
        # Round-off may tip λ to the next value to which it is rounded.
        assert 1 / 1.35 < together.lam / alone.lam < 1.35, name
        inversion = fxpod.Inversion(build(MPI.COMM_SELF), points, 3e-4)
        alone = inversion.solve(readings, **options | {"lam": together.lam})
    scale = np.abs(readings).max() + np.abs(alone.predicted).max()
    assert np.abs(together.predicted - alone.predicted).max() < 1e-3 * scale, name
    for field in ("source", "state", "std", "resolution"):
        if getattr(alone, field) is not None:
            (x, f), (y, g) = (gathered(getattr(r, field)) for r in (alone, together))
            assert np.linalg.norm(g[KDTree(y).query(x)[1]] - f) < 1e-3 * np.linalg.norm(f), name


def all_agree(names):
    for name in names:
        if name == "multigrid":
            never_factor(pytest.MonkeyPatch())
        agree(name, *CASES[name])

    inversion = fxpod.Inversion(plain(MPI.COMM_WORLD), CORNER)
    assert min(MPI.COMM_WORLD.allgather(len(inversion._problem.rows))) == 0
    with pytest.raises(fxpod.InputError, match="differ between the ranks"):
        inversion.solve(bumps(CORNER.T) + MPI.COMM_WORLD.rank)
    with pytest.raises(fxpod.InputError, match="must be positive"):
        fxpod.Elliptic(box(20), a=lambda x: np.hypot(x[0], x[1]) - 0.1)


def test_two_ranks_agree_with_one():
    on_ranks(2, all_agree, list(CASES), timeout=280)


def test_three_ranks_agree_with_one():
    # Three ranks on two cores wait for each other at every message, so they get fewer cases.
    names = ["borders", "auto", "corner", "corner, few", "pieces", "a rank with no cell", "dense"]
    on_ranks(3, all_agree, names, timeout=280)
