"""A kernel with its sensors: F = B K diag(q), where B interpolates or only scales."""

from functools import cached_property

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError, SolverError
from fxpod.fem.location.inside import locate_all
from fxpod.linalg.algebra import Operator, as_vector, diagonal_matrix
from fxpod.models.fredholm.convolution import Convolution
from fxpod.models.fredholm.dense import DenseKernel
from fxpod.models.fredholm.kernel import Kernel
from fxpod.models.fredholm.steps import DenseNormalEquations, KernelSteps
from fxpod.models.protocol import Coupled, Evolution, Map, Problem, Published
from fxpod.parallel import dots, gram
from fxpod.parts.sources import Norm
from fxpod.stack import PETSc

_FACTORED = 8_000  # Up to this many nodes, a dense Cholesky factor is worth its time.


class FredholmProblem(Problem):
    def __init__(self, kernel: Kernel, points: Floats, weights: Floats, at_nodes: bool) -> None:
        sources, comm = kernel.sources, kernel.comm
        self._kernel, self._points = kernel, points
        self._q = sources.weights
        # Sensors on the grid's own points lose nothing by interpolation, and gain the FFT.
        self._at_nodes = at_nodes or (kernel.grid is not None and kernel.grid.holds(points))
        if self._at_nodes:
            sensors = locate_all(sources.V, points)
            super().__init__(sources, sensors.rows, weights, kernel.tally)
            sensors.matrix.diagonalScale(as_vector(self.scale, comm))
            self._B, discretised = Operator(sensors.matrix), kernel.at_nodes
        else:
            rows = np.array_split(np.arange(len(points)), comm.size)[comm.rank]
            super().__init__(sources, rows, weights, kernel.tally)
            self._B = Operator(diagonal_matrix(self.scale, comm))
            discretised = kernel.at_sensors(points, rows)
        self._K, self._background = discretised.K, discretised.background
        if self._background is not None:
            self.baseline = self._B(self._background[None])[0] / self.scale
        _ = self.gain  # It refuses a kernel that is zero.
        if sources.size <= _FACTORED:
            self.patience = 20 + sources.size // 60

    def _product(self, sources: Floats) -> Floats:
        self.tally.solves += len(sources)
        return self._K(self._q * sources)

    def forward(self, sources: Floats) -> Floats:
        return self._B(self._product(sources))

    def adjoint(self, data: Floats) -> Floats:
        self.tally.solves += len(data)
        return self._q * self._K.transposed(self._B.transposed(data))

    @cached_property
    def gain(self) -> float:
        """A step of the power method, from noise that belongs to the sensors' rows."""
        noise = np.random.default_rng(0).normal(1.0, size=self.count)[None, self.rows]
        source = self.adjoint(noise) / np.where(self._q > 0, self._q, 1.0)
        size, image = self.sources.norms(source)[0], self.forward(source)
        if size == 0:
            raise InputError(
                "the kernel is zero between all sensors and the domain, so no source can be "
                "seen. Check its width, and the units of the coordinates.",
                "fredholm",
            )
        return float(dots(self.comm, image, image)[0] / size**2)

    def is_thin(self) -> bool:
        size = self.sources.size
        return size <= 520 and self.count * size <= 2e7

    def evolution(self, norm: Norm) -> Evolution | None:
        if not self._at_nodes or norm.length or self.sources.confined or not self._kernel.resolved:
            return None
        nodal = self._kernel.nodal
        if isinstance(nodal, Convolution):
            return KernelSteps(self, nodal) if nodal.is_definite() else None
        return KernelSteps(self, nodal) if nodal.is_symmetric() else None

    def coupled(self, smooth: bool) -> Coupled:
        if self.sources.size > _FACTORED:
            return super().coupled(smooth)
        return DenseNormalEquations(self, self._normal)

    @cached_property
    def _normal(self) -> Operator:
        K = (self._kernel.matrix if self._at_nodes else self._K).matrix
        if self._at_nodes:
            normal = K.transposeMatMult(self._B.matrix.transposeMatMult(self._B.matrix).matMult(K))
        else:  # Scaling in place, and back, spares a copy of the largest array there is.
            K.diagonalScale(as_vector(self.scale, self.comm))
            normal = K.transposeMatMult(K)
            K.diagonalScale(as_vector(1 / self.scale, self.comm))
        q = as_vector(self._q, self.comm)
        normal.diagonalScale(q, q)
        return Operator(normal)

    def published(self) -> Published:
        B, nodal, q = self._interpolation(), self._definite_kernel(), self._q

        def implicit_step(dt: float) -> Map:
            solve = nodal.shifted(dt / q, rtol=1e-14)
            return lambda fields: solve(nodal.K(q * fields)) / q  # K is never inverted.

        def galerkin(states: Floats, sources: Floats) -> Floats:
            return gram(self.comm, nodal.K(q * sources), q * states)

        return Published(B, implicit_step, galerkin)

    def _interpolation(self) -> Operator:
        if self._at_nodes:
            return self._B
        if self._kernel.is_table:
            raise _refusal(
                'this matrix is rectangular, from vertices to readings (set evaluate = "nodes" '
                "if its rows are the vertices too)"
            )
        try:
            sensors = locate_all(self.sources.V, self._points)
        except InputError as error:
            raise _refusal("this one is rectangular: its sensors lie outside the domain") from error
        # These rows lie with their cells, while the data are shared out by number.
        places = np.argsort(np.concatenate(self.comm.allgather(sensors.rows)))[self.rows]
        ours = PETSc.IS().createGeneral(places.astype(PETSc.IntType), self.comm)
        matrix = sensors.matrix.createSubMatrix(ours)
        matrix.diagonalScale(as_vector(self.scale, self.comm))
        return Operator(matrix)

    def _definite_kernel(self) -> Convolution | DenseKernel:
        if not self._kernel.finite:
            raise _refusal("this one is not finite at the nodes")
        nodal = self._kernel.nodal
        if not nodal.is_symmetric():
            raise _refusal("this one is unsymmetric")
        if isinstance(nodal, Convolution) and nodal.is_definite():
            return nodal
        dense = self._kernel.dense
        try:
            dense.shifted(np.full(len(self._q), 1e-10 * dense.K.matrix.norm()), 0.0)
        except SolverError as error:
            raise _refusal("this one has negative eigenvalues") from error
        return dense

    def state(self, source: Floats, readings: Floats, known: Floats | None) -> Floats | None:
        if not self._at_nodes:
            return None
        field = self._K(self._q * source[None])[0]
        return field if self._background is None else field + self._background


def _refusal(reason: str) -> InputError:
    return InputError(
        '"published" evolves the data with the kernel itself, which must map the domain to itself '
        f'and be symmetric positive definite, but {reason}. Use "adaptive" or "full".',
        "solve.method",
    )
