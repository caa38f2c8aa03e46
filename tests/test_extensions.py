"""CONTRIBUTING's penalty and observation run as printed, and give a dense solve's answer."""

import numpy as np
import pytest
import scipy.optimize
import skfem
from reference import Reference, box, stacked, tikhonov
from support import on_ranks
from test_docs import blocks

import fxpod
from fxpod.parts import Observation, QuadraticPenalty
from fxpod.stack import MPI, dolfinx, ufl


def printed(name):
    """Run the example that defines this, and give its names."""
    (code,) = (text for _, text in blocks("CONTRIBUTING.md") if f" {name}(" in text)
    exec(code, names := {})
    return names


def assert_minimises(example, r, F, P):
    inversion, values, result = example["inversion"], example["values"], example["result"]
    y, lam = values / np.sqrt(len(values)), result.lam
    exact = tikhonov(F, y, P, lam)
    assert r.distance(result.source, exact) < 1e-3
    for route in ("sensors", "factored", "pseudo-time", "coupled"):
        assert r.distance(inversion.solve(values, lam=lam, route=route).source, exact) < 1e-3
    top = 0.8 * exact.max()
    exact = scipy.optimize.lsq_linear(*stacked(F, y, P, lam), (0, top), "bvls", tol=1e-14).x
    for route in ("active-set", "central-path"):
        result = inversion.solve(values, lam=lam, bounds=(0, top), route=route)
        assert r.distance(result.source, exact) < 1e-3


def test_the_penalty():
    example, r = printed("Layered"), Reference(box(16, comm=MPI.COMM_SELF))

    def along(f):
        return 0.4 * f.grad[0] + 0.1 * f.grad[1]

    P = r.M + r.form(lambda f, g, w: along(f) * along(g))
    assert_minimises(example, r, r.dense(example["points"], example["values"])[0], P)


def test_the_observation():
    example, r = printed("footprints"), Reference(box(16, comm=MPI.COMM_SELF))
    basis, free = skfem.Basis(r.mesh, r.basis.elem, intorder=10), r.free

    @skfem.LinearForm
    def footprint(v, w):
        return v * np.exp(-((w.x[0] - w.cx) ** 2 + (w.x[1] - w.cy) ** 2) / (2 * 0.06**2))

    B = np.array([footprint.assemble(basis, cx=x, cy=y) for x, y in example["centres"]])
    states = np.linalg.solve(r.A[free][:, free].toarray(), r.M[free].toarray())
    assert_minimises(example, r, B[:, free] @ states / (2 * np.pi * 0.06**2 * np.sqrt(len(B))), r.M)


def test_bad_parts_are_refused():
    model, stranger = fxpod.Elliptic(box(6)), fxpod.Elliptic(box(5))
    V, dx, places = model.V, ufl.dx, np.full((3, 2), 0.5)
    f, g, zero = ufl.TrialFunction(V), ufl.TestFunction(V), dolfinx.fem.Constant(V.mesh, 0.0)
    for form, message in [
        (g * dx, "has 1 argument"),
        ((f + f.dx(0)) * g * dx, "not symmetric"),
        (ufl.dot(ufl.grad(f), ufl.grad(g)) * dx, "for a constant"),
        ((f * g + f.dx(0) * g.dx(0) - 0.5 * f.dx(1) * g.dx(1)) * dx, "negative for some"),
        (f * g / zero * dx, "not finite"),
    ]:
        with pytest.raises(fxpod.InputError, match=message):
            QuadraticPenalty(model.sources, form)
    for functional, message in [
        ([g * dx] * 3, "functional is a list"),
        (lambda k: f * g * dx, r"functional\(0\) has 2"),
        (lambda k: ufl.TestFunction(stranger.V) * dx, "another space"),
        (lambda k: g / zero * dx if k else g * dx, r"functional\(1\) is not finite"),
    ]:
        with pytest.raises(fxpod.InputError, match=message):
            Observation.of_functionals(V, functional, places)
    with pytest.raises(fxpod.InputError, match="positions"):
        Observation.of_functionals(V, lambda k: g * dx, [])
    with pytest.raises(fxpod.InputError, match=r"model\.V"):
        fxpod.Inversion(model, Observation.of_points(stranger.V, places))


def on_this_rank():
    test_the_penalty()
    test_the_observation()
    test_bad_parts_are_refused()


def test_on_two_ranks():
    on_ranks(2, on_this_rank)
