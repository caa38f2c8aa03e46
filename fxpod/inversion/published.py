"""The paper's method: one long trajectory from the data, its POD, and Galerkin projection.

1. The readings become a field m.
2. Backward Euler steps u′ + 𝒜u = m from u = 0, where 𝒜 is the inverse of the forward operator.
3. The states and their difference quotients are the snapshots, and their POD gives the modes.
4. The functional is minimised with both f and u in the span of the leading modes.

Since f and u are not paired exactly, that is not the functional itself on a subspace, and more
modes need not bring the answer nearer to the minimiser. The paper is Wei, Xiong, Zhang and Zhang,
"A Pseudo-time Data-Driven Framework for Model Reduction of Linear Operator Equations".
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fxpod.arrays import Floats, Map, Progress
from fxpod.inversion.gradient import Quadratic, iterate
from fxpod.inversion.minimiser import Minimiser
from fxpod.linalg.algebra import Operator
from fxpod.linalg.solvers import Solver, suited
from fxpod.models.base import Published
from fxpod.options import Options
from fxpod.parallel import gram
from fxpod.parts import Problem
from fxpod.parts.sources import SourceSpace
from fxpod.reduction.pod import pod


def trajectory(step: Map, drive: Floats, dt: float, steps: int) -> Iterator[Floats]:
    """Yield the snapshots of u′ + 𝒜u = drive: the states from u = 0, and their quotients.

    Backward Euler maps each difference quotient to the next, so the quotients are stepped and the
    states summed. Differences of the states would be round-off once these have settled.

    Args:
        step: (I + Δt 𝒜)⁻¹.
        drive: The field m.
        dt: Δt.
        steps: The number of steps.
    """
    state, rate = np.zeros_like(drive), drive
    yield state
    for _ in range(steps):
        rate = step(rate[None])[0]
        state = state + dt * rate
        yield state
        yield rate


def field_of(problem: Problem, sensors: Operator, data: Floats) -> Floats:
    """The readings as a field: least squares where sensors are dense, interpolation elsewhere.

    Args:
        problem: Gives the mesh.
        sensors: Reads a field, whitened as the data are.
        data: y.
    """
    sources = problem.sources
    matrix = sensors.matrix.transposeMatMult(sensors.matrix)
    # Too weak to move what the sensors fix, these only fill the gaps between them.
    weight = 1e-7 * sources.size ** (-2 / sources.dimension) / sources.measure
    matrix.axpy(weight * sources.measure ** (2 / sources.dimension), sources.stiffness.matrix)
    matrix.axpy(weight * 1e-3, sources.mass.matrix)
    solve = Solver(matrix, "field", suited(matrix, sources.dimension, solves=100))
    return solve(sensors.transposed(data[None]))[0]


def until_settled(step: Map, sources: SourceSpace) -> Map:
    """The step, but with no more solves once the rate is lost in the round-off of the first."""
    floor = 0.0

    def guarded(rate: Floats) -> Floats:
        nonlocal floor
        if sources.norms(rate)[0] <= floor:
            return np.zeros_like(rate)
        rate = step(rate)
        floor = floor or 1e-16 * sources.norms(rate)[0]
        return rate

    return guarded


@dataclass(frozen=True)
class Modes:
    """The POD modes of one data set's trajectories, and the spectrum of its states."""

    states: Floats
    sources: Floats
    spectrum: Floats


def modes_of(problem: Problem, paper: Published, data: Floats, options: Options) -> Modes:
    """Evolve the data in pseudo-time, and decompose the snapshots. Collective.

    Args:
        problem: The problem.
        paper: Its model's steps.
        data: y.
        options: The steps, the end time, and whether f has modes of its own.
    """
    drive, mass = field_of(problem, paper.sensors, data), problem.sources.mass
    dt = options.end_time / options.steps
    step = until_settled(paper.implicit_step(dt), problem.sources)
    spectrum, states = pod(trajectory(step, drive, dt, options.steps), mass)
    if options.spaces == "shared":
        return Modes(states, states, spectrum)
    # The sources evolve with R = 𝒜⁻¹, and (I + ΔtR)⁻¹ = I − (I + 𝒜/Δt)⁻¹.
    inverse = paper.implicit_step(1 / dt)
    snapshots = trajectory(lambda f: f - inverse(f), drive, dt, options.steps)
    return Modes(states, pod(snapshots, mass)[1], spectrum)


def reduced_minimiser(
    problem: Problem,
    paper: Published,
    modes: Modes,
    data: Floats,
    lam: float,
    options: Options,
    exact: Floats | None,
    progress: Progress,
) -> Minimiser:
    """Minimise the functional with f and u in the leading modes. Collective.

    Args:
        problem: The problem.
        paper: Its model's Galerkin projection.
        modes: The POD modes.
        data: y.
        lam: λ.
        options: The number of modes, and the optimiser.
        exact: The true source, for the paper's stopping rule.
        progress: Is told the optimiser's count now and then.
    """
    comm, mass = problem.comm, problem.sources.mass
    states, sources = modes.states[: options.modes], modes.sources[: options.modes]
    forward = paper.galerkin(states, sources)
    read = paper.sensors(states)
    hessian = forward @ gram(comm, read, read) @ forward.T + lam * np.eye(len(sources))
    b = forward @ gram(comm, read, data[None])[:, 0]
    if options.optimiser == "direct":
        c = np.linalg.solve(hessian, b)
    else:
        known = np.zeros((1, sources.shape[1])) if exact is None else exact[None]
        target, whole = gram(comm, mass(known), sources)[0], problem.sources.norms(known)[0] ** 2
        J = Quadratic(lambda c: hessian @ c, b, lambda c, d: float(c @ d))
        c = iterate(J, lam, options, lambda c: whole + c @ (c - 2 * target), progress)
    source = c @ sources
    # The predictions are the full model's, so that they belong to the source that is reported.
    image = problem.forward(source[None])[0]
    reason = 'the method is "published"'
    return Minimiser(
        "published",
        reason,
        lambda: source,
        image,
        np.nan,
        modes=len(sources),
        spectrum=modes.spectrum,
    )
