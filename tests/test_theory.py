"""The paper's theorems, on fxpod's own operators and pseudo-time steps."""

from collections import deque
from functools import cache

import numpy as np
import pytest
import scipy.linalg
from reference import box, paper_a, star
from scipy.special import erf

import fxpod
from fxpod.inversion.published import trajectory
from fxpod.reduction.pod import pod
from fxpod.stack import dolfinx, ufl

both_models = pytest.mark.parametrize("kind", ["elliptic", "fredholm"])


def squares(cells):
    return box(cells, cell_type=dolfinx.mesh.CellType.quadrilateral)


class Operators:
    """A model with a sensor on each node: R, its eigenpairs and its pseudo-time trajectory."""

    def __init__(self, model):
        self.sources, self.x = model.sources, model.sources.coordinates.T
        self.problem = model.observe(self.x.T, np.ones(self.sources.size))
        self.paper = model.published(self.problem)

    def R(self, block):
        return self.problem.forward(np.atleast_2d(block)) / self.problem.scale

    def norm(self, f):
        return self.sources.norms(np.atleast_2d(f))[0]

    def eigenpairs(self, count):
        """The lowest eigenvalues μ of R⁻¹, and their orthonormal eigenfunctions."""
        eye = np.eye(self.sources.size)
        values, vectors = scipy.linalg.eigh(self.sources.mass(self.R(eye)), self.sources.mass(eye))
        return 1 / values[::-1][:count], vectors.T[::-1][:count]

    def snapshots(self, drive, end, steps):
        return trajectory(self.paper.implicit_step(end / steps), drive, end / steps, steps)

    def last(self, drive, end, steps):
        """The state and its rate at the end."""
        return deque(self.snapshots(drive, end, steps), maxlen=2)

    def modes(self, drive, end):
        return pod(self.snapshots(drive, end, 40), self.sources.mass)

    def galerkin(self, modes, f):
        return (self.paper.galerkin(modes, f[None]) @ modes)[0]


@cache
def operators(kind):
    if kind == "elliptic":
        return Operators(fxpod.Elliptic(box(12), paper_a, 1.0))
    return Operators(fxpod.Fredholm(squares(12), lambda s, x: blur(s, x, 0.3), evaluate="nodes"))


def blur(s, x, width):
    return np.exp(-((s[0] - x[0]) ** 2 + (s[1] - x[1]) ** 2) / width**2)


def orders(errors):
    return -np.diff(np.log2(errors))


@both_models
@pytest.mark.parametrize("decay", [0.5, 2, 8])
def test_the_state_and_its_rate_obey_the_bound(kind, decay):
    ops = operators(kind)
    (mu,), f = ops.eigenpairs(1)[0], star(ops.x)
    state, rate = ops.last(f, decay / mu, 400)
    bound = np.exp(-decay) * ops.norm(f)
    assert 0.5 * bound < mu * ops.norm(state - ops.R(f)) <= bound
    assert 0.5 * bound < ops.norm(rate) <= bound


@both_models
def test_the_error_decays_at_the_rate_of_the_first_eigenvalue(kind):
    ops = operators(kind)
    (mu,), f = ops.eigenpairs(1)[0], star(ops.x)
    early, late = (ops.norm(ops.last(f, n / 100 / mu, n)[0] - ops.R(f)) for n in (400, 800))
    assert np.log(early / late) / (4 / mu) == pytest.approx(mu, rel=0.01)


@both_models
def test_the_bound_is_sharp_and_backward_euler_exceeds_it_by_order_dt(kind):
    ops = operators(kind)
    (mu,), (f,) = ops.eigenpairs(1)
    errors = [ops.norm(ops.last(f, 2 / mu, steps)[0] - f / mu) for steps in (50, 100, 200)]
    excess = np.array(errors) / (np.exp(-2) / mu) - 1
    assert (excess > 0).all() and orders(excess) == pytest.approx(1, abs=0.02)


@both_models
@pytest.mark.parametrize("chosen", [[0], [0, 3], [0, 1, 3, 6, 12]], ids=len)
def test_data_and_source_drive_snapshots_of_the_same_span(kind, chosen):
    ops, L = operators(kind), len(chosen)
    mu, phi = (part[chosen] for part in ops.eigenpairs(13))
    f = phi.sum(axis=0)
    for drive in (f, ops.R(f)[0]):
        values, modes = ops.modes(drive, 1 / mu[0])
        assert (values > 1e-11 * values[0]).sum() == L
        assert scipy.linalg.subspace_angles(modes[:L].T, phi.T).max() < 1e-7
    assert ops.norm(ops.galerkin(modes[:L], f) - ops.R(f)) < 1e-7 * ops.norm(ops.R(f))


def test_eigenfunctions_of_one_eigenvalue_give_one_mode():
    """The paper's count of L modes needs distinct eigenvalues, though the spans still agree."""
    ops = operators("fredholm")
    mu, phi = ops.eigenpairs(3)
    assert mu[1] == pytest.approx(mu[2], rel=1e-12)
    values, modes = ops.modes(ops.R(phi[1] + phi[2])[0], 1 / mu[0])
    assert (values > 1e-11 * values[0]).sum() == 1
    assert scipy.linalg.subspace_angles(modes[:1].T, (phi[1] + phi[2])[:, None])[0] < 1e-7


def test_the_elliptic_pod_solution_converges_as_h_squared():
    def u(x, sin=np.sin):
        return [sin(k * np.pi * x[0]) * sin(np.pi * x[1]) for k in (1, 2)]

    errors = []
    for cells in (8, 16, 32):
        ops = Operators(fxpod.Elliptic(box(cells)))
        f = np.pi**2 * np.dot([2, 5], u(ops.x))
        reduced = ops.galerkin(ops.modes(ops.R(f)[0], 1.0)[1][:6], f)
        exact = sum(u(ufl.SpatialCoordinate(ops.sources.mesh), ufl.sin))
        square = (ops.sources.function(reduced, "u") - exact) ** 2 * ufl.dx(degree=6)
        errors.append(np.sqrt(dolfinx.fem.assemble_scalar(dolfinx.fem.form(square))))
    assert orders(errors) == pytest.approx(2, abs=0.1)


def test_the_fredholm_pod_solution_converges_as_the_trapezoid_rule():
    errors = []
    for cells in (8, 16, 32):
        ops = Operators(fxpod.Fredholm(squares(cells), "exp(-r^2 / 0.3^2)", evaluate="nodes"))
        f = np.ones(ops.sources.size)
        exact = np.prod(0.15 * np.sqrt(np.pi) * (erf((1 - ops.x) / 0.3) + erf(ops.x / 0.3)), axis=0)
        reduced = ops.galerkin(ops.modes(ops.R(f)[0], 1.0)[1][:8], f)
        errors.append([np.abs(ops.R(f) - exact).max(), ops.norm(reduced - exact)])
    assert orders(np.transpose(errors)) == pytest.approx(2, abs=0.15)
