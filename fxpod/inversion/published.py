"""The paper's method: one long trajectory from the data, its POD, and Galerkin projection."""

from dataclasses import dataclass

import numpy as np

from fxpod.arrays import Floats
from fxpod.inputs.schema import SolveSection
from fxpod.inversion.answer import Answer, Progress
from fxpod.inversion.gradient import Quadratic, iterate
from fxpod.linalg.algebra import Operator
from fxpod.linalg.solvers import Solver, suited
from fxpod.models.protocol import Map, Problem, Published
from fxpod.parallel import gram
from fxpod.parts.sources import SourceSpace
from fxpod.reduction.pod import pod
from fxpod.reduction.pseudo_time import trajectory


def field_of(problem: Problem, sensors: Operator, data: Floats) -> Floats:
    """The readings as a field: least squares where sensors are dense, interpolation elsewhere."""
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


def modes_of(problem: Problem, paper: Published, data: Floats, settings: SolveSection) -> Modes:
    """Evolve the data in pseudo-time, and decompose the snapshots. Collective."""
    drive, mass = field_of(problem, paper.sensors, data), problem.sources.mass
    dt = settings.end_time / settings.steps
    step = until_settled(paper.implicit_step(dt), problem.sources)
    spectrum, states = pod(trajectory(step, drive, dt, settings.steps), mass)
    if settings.spaces == "shared":
        return Modes(states, states, spectrum)
    # The sources evolve with R = 𝒜⁻¹, and (I + ΔtR)⁻¹ = I − (I + 𝒜/Δt)⁻¹.
    inverse = paper.implicit_step(1 / dt)
    snapshots = trajectory(lambda f: f - inverse(f), drive, dt, settings.steps)
    return Modes(states, pod(snapshots, mass)[1], spectrum)


def reduced_minimiser(
    problem: Problem,
    paper: Published,
    modes: Modes,
    data: Floats,
    lam: float,
    settings: SolveSection,
    exact: Floats | None,
    progress: Progress,
) -> Answer:
    """Minimise the functional with f and u in the leading modes. Collective."""
    comm, mass = problem.comm, problem.sources.mass
    states, sources = modes.states[: settings.modes], modes.sources[: settings.modes]
    forward = paper.galerkin(states, sources)
    read = paper.sensors(states)
    hessian = forward @ gram(comm, read, read) @ forward.T + lam * np.eye(len(sources))
    b = forward @ gram(comm, read, data[None])[:, 0]
    if settings.optimiser == "direct":
        c = np.linalg.solve(hessian, b)
    else:
        known = np.zeros((1, sources.shape[1])) if exact is None else exact[None]
        target, whole = gram(comm, mass(known), sources)[0], problem.sources.norms(known)[0] ** 2
        J = Quadratic(lambda c: hessian @ c, b, lambda c, d: float(c @ d))
        c = iterate(J, lam, settings, lambda c: whole + c @ (c - 2 * target), progress)
    source = c @ sources
    # The predictions are the full model's, so that they belong to the source that is reported.
    image = problem.forward(source[None])[0]
    return Answer(
        "published", lambda: source, image, np.nan, modes=len(sources), spectrum=modes.spectrum
    )
