"""Invariants of the operators, the bases and the POD."""

from functools import cache

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import Reference, box, layout, star

import fxpod
from fxpod.inversion import planner
from fxpod.linalg.orthogonal import orthonormalise
from fxpod.parts.penalties import L2
from fxpod.reduction.growth import Growth, Target, remaining
from fxpod.reduction.pod import pod
from fxpod.reduction.space import Space
from fxpod.stack import MPI, dolfinx


def half(mesh):
    return dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] < 0.51)


MODELS = {
    "elliptic": lambda mesh: fxpod.Elliptic(mesh, lambda x: 1 + x[0], 2.0),
    "quadratic": lambda mesh: fxpod.Elliptic(mesh, degree=2),
    "floating": lambda mesh: fxpod.Elliptic(mesh, bcs=[]),
    "confined and floating": lambda mesh: fxpod.Elliptic(mesh, bcs=[], region=half(mesh)),
    "dense": lambda mesh: fxpod.Fredholm(mesh, "exp(-r) * (1 + sx)"),
    "fft": lambda mesh: fxpod.Fredholm(mesh, "exp(-r + sx - x)", evaluate="nodes"),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_adjoint_identity(name):
    rng, points = np.random.default_rng(0), layout("random 70")
    problem = MODELS[name](box(8)).observe(points, rng.uniform(0.5, 1.5, 70))
    f, y = rng.normal(size=(3, problem.sources.size)), rng.normal(size=(4, 70))
    assert problem.forward(f) @ y.T == pytest.approx(f @ problem.adjoint(y).T, rel=1e-10, abs=1e-16)


def graded(count, size, digits, seed=0):
    """Snapshots whose singular values fall through so many digits, with a zero one first."""
    rng = np.random.default_rng(seed)
    rank = min(count, size, 20)
    left, right = (np.linalg.qr(rng.normal(size=(n, rank)))[0] for n in (count, size))
    return np.vstack([np.zeros(size), left * np.logspace(0, -digits, rank) @ right.T])


@cache
def model():
    return fxpod.Elliptic(box(12))


def mass():
    operator = model().sources.mass
    return operator, operator.csr().toarray()


def test_pod_modes_are_orthonormal_and_match_an_svd():
    (operator, M), snapshots = mass(), graded(80, 169, 13)
    values, modes = pod(snapshots, operator)
    assert np.abs(modes @ M @ modes.T - np.eye(len(modes))).max() < 1e-12
    expected = np.linalg.svd(snapshots @ scipy.linalg.cholesky(M).T / 9, compute_uv=False)
    assert values[:19] == pytest.approx(expected[:19], rel=1e-2, abs=0)


@pytest.mark.parametrize("kept", [1, 5, 12])
def test_the_pod_error_identity(kept):
    (operator, M), snapshots = mass(), graded(80, 169, 13)
    values, modes = pod(snapshots, operator)
    rest = snapshots - snapshots @ M @ modes[:kept].T @ modes[:kept]
    error = np.einsum("ij,jk,ik", rest, M, rest) / len(snapshots)
    assert error == pytest.approx((values[kept:] ** 2).sum(), rel=1e-6, abs=0)


@settings(max_examples=60)
@given(st.integers(1, 30), st.integers(1, 40), st.integers(0, 18), st.integers(0, 5))
def test_orthonormalising_loses_nothing(count, size, digits, known):
    block = graded(count, size, digits)
    basis = np.linalg.qr(np.vstack([block[1:3], np.eye(size)]).T)[0].T[:known]
    H, R, Q = orthonormalise(MPI.COMM_SELF, block, basis)
    whole = np.vstack([basis, Q])
    assert np.abs(whole @ whole.T - np.eye(len(whole))).max() < 1e-11
    assert np.abs(H @ basis + R @ Q - block).max() < 1e-13


def test_a_space_stays_orthonormal_and_paired_through_compressions():
    mesh, points = box(30), layout("random 3000")
    problem = fxpod.Elliptic(mesh).observe(points, np.ones(3000))
    space, reference = Space(problem, L2(problem.sources), 24), Reference(mesh)
    steps, _ = planner.evolutions(problem, space.penalty, "pseudo-time")
    growth = Growth(space, steps, 1e-3, lambda text: None)
    for seed in range(4):
        readings = reference.readings(star, points, 0.02, seed)
        data = (problem.scale * readings)[None]
        growth.refine([Target(data, 1e-3)], 1e-7)
        found = problem.sources.function(space.sources(space.minimise(data, 1e-7))[0], "f")
        assert reference.distance(found, reference.minimiser(points, readings, 1e-7)) < 1e-3
    assert growth.restarts > 0
    modes = space.sources(np.eye(len(space)))
    assert np.abs(modes @ problem.sources.mass(modes).T - np.eye(len(space))).max() < 1e-12
    assert np.abs(space.images(np.eye(len(space))) - problem.forward(modes)).max() < 1e-7


def test_the_estimate_sums_a_geometric_series():
    assert remaining([1, 0.25, 0.25**2, 0.25**3]) == pytest.approx(0.25**4 / 0.75**2)
    # One lucky burst among slow ones does not end the search.
    assert remaining([1, 0.8, 0.64, 1e-6]) > 1
