"""The paper's method for a kernel, which evolves the data with the kernel itself."""

import numpy as np

from fxpod.arrays import Floats, Map
from fxpod.errors import InputError, OutOfMemory, SolverError
from fxpod.linalg.algebra import Operator, as_vector
from fxpod.models.base import Published
from fxpod.models.fredholm.convolution import Convolution
from fxpod.models.fredholm.dense import DenseKernel
from fxpod.models.fredholm.kernel import Kernel
from fxpod.parallel import gram
from fxpod.parts import Observation, Problem
from fxpod.stack import PETSc


def published_operations(kernel: Kernel, problem: Problem) -> Published:
    """The steps (K + Δt) u⁺ = K (u + Δt m), and the Galerkin projection of K. Collective."""
    sensors, nodal, q = _interpolation(kernel, problem), _definite(kernel), kernel.sources.weights

    def implicit_step(dt: float) -> Map:
        solve = nodal.shifted(dt / q, rtol=1e-14)
        return lambda fields: solve(nodal.K(q * fields)) / q  # K is never inverted.

    def galerkin(states: Floats, sources: Floats) -> Floats:
        return gram(problem.comm, nodal.K(q * sources), q * states)

    return Published(sensors, implicit_step, galerkin)


def _interpolation(kernel: Kernel, problem: Problem) -> Operator:
    """The whitened values at the sensors of a field on the nodes."""
    if problem.equation.has_field:
        return problem.whitened
    if kernel.is_table:
        raise _refusal(
            'this matrix is rectangular, from vertices to readings (set `evaluate` = "nodes" if '
            "its rows are the vertices too)"
        )
    try:
        points = Observation.of_points(kernel.sources.V, problem.observation.positions)
    except InputError as error:
        raise _refusal("this one is rectangular: its sensors lie outside the domain") from error
    # These rows lie with their cells, while the data are shared out by number.
    places = np.argsort(np.concatenate(problem.comm.allgather(points.rows)))[problem.rows]
    ours = PETSc.IS().createGeneral(places.astype(PETSc.IntType), problem.comm)
    matrix = points.B.matrix.createSubMatrix(ours)
    matrix.diagonalScale(as_vector(problem.scale, problem.comm))
    return Operator(matrix)


def _definite(kernel: Kernel) -> Convolution | DenseKernel:
    if not kernel.finite:
        raise _refusal("this one is not finite at the nodes")
    nodal = kernel.nodal
    if not nodal.is_symmetric():
        raise _refusal("this one is unsymmetric")
    if isinstance(nodal, Convolution) and nodal.is_definite():
        return nodal
    dense = kernel.dense
    try:
        dense.shifted(np.full(kernel.sources.owned, 1e-10 * dense.K.matrix.norm()), 0.0)
    except OutOfMemory:
        raise
    except SolverError as error:
        raise _refusal("this one has negative eigenvalues") from error
    return dense


def _refusal(reason: str) -> InputError:
    return InputError(
        '"published" evolves the data with the kernel itself, which must map the domain to itself '
        f'and be symmetric positive definite, but {reason}. Use "adaptive" or "full".',
        "solve.method",
    )
