"""The model u(s) = ∫ K(s, x) f(x) dx, for a kernel in any of its forms."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.fem import lifetime
from fxpod.fem.coefficients import Coefficient, sample
from fxpod.inputs import given
from fxpod.inputs.formula import KERNEL_VARIABLES, Formula
from fxpod.inputs.text import place
from fxpod.linalg.algebra import Operator, diagonal_matrix
from fxpod.models.base import Model, Published
from fxpod.models.fredholm.cubature import Function
from fxpod.models.fredholm.dense import checked_shape, dense_matrix
from fxpod.models.fredholm.integrated import Densities, Discretised
from fxpod.models.fredholm.kernel import Kernel
from fxpod.models.fredholm.operator import KernelEquation
from fxpod.models.fredholm.paper import published_operations
from fxpod.models.known import KnownPoints
from fxpod.parallel import anywhere, together
from fxpod.parts import Equation, Observation, Problem
from fxpod.parts.sources import SourceSpace
from fxpod.stack import dolfinx


class Fredholm(Model):
    """The model u(s) = ∫ K(s, x) (background + f)(x) dx, with f at the vertices. Collective.

    Args:
        mesh: The source's domain. The quadrature weights are its lumped mass, which on a box of
            quadrilaterals or hexahedra is the trapezoid rule. A formula or a function that this
            rule does not resolve, being singular, narrow or discontinuous, is integrated against
            the basis functions instead.
        kernel: A formula in x, y, z, sx, sy, sz and r; or a function ``kernel(s, x)`` of sensor
            and source points, whose coordinates ``s[0]`` to ``x[2]`` broadcast together; or the
            matrix of K's values, with a column for each vertex in the mesh's input order.
            Its values may be complex. Then so are the readings, and f is still real.
        evaluate: "sensors" evaluates K at each sensor, wherever it lies. "nodes" evaluates it at
            the vertices and interpolates, so the sensors must lie in the mesh.
        stationary: Says that a function depends on s − x alone, so that a box can use the FFT.
            A formula shows this by itself.
        background: A known source, besides the one that is sought.
        region: This rank's cells that may hold the unknown source. By default all may.
        known: Known point sources: a row of coordinates and a rate for each.
        kind: "field", "points" for a few point sources, or "regions" for a value in each region.
        count: The number of points. By default the data decide.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        kernel: str | Function | Floats,
        *,
        evaluate: str = "sensors",
        stationary: bool = False,
        background: Coefficient | None = None,
        region: Ints | None = None,
        known: ArrayLike | None = None,
        kind: str = "field",
        count: int | None = None,
    ) -> None:
        self._seek(kind, count, known=known)
        if evaluate not in ("sensors", "nodes"):
            raise InputError(f'evaluate is {evaluate!r}: use "sensors" or "nodes".')
        self.V = lifetime.lagrange(given.mesh(mesh), 1)
        self.sources = SourceSpace(self.V, region, lumped=True)
        if isinstance(kernel, str):
            formula = Formula(kernel, KERNEL_VARIABLES, imaginary=True)
            kernel, stationary = _from_formula(formula), formula.offset_only
        self._known = None if known is None else KnownPoints.of(self.sources, known)
        field = None if background is None else sample(background, mesh, 2, "source.background").ufl
        self._kernel = Kernel(Densities(self.sources, region, field), kernel, stationary)
        self._at_nodes = evaluate == "nodes"
        self.has_fixed_sensors = self._kernel.is_table and not self._at_nodes

    def parts(self, sensors: Floats | Observation) -> tuple[Equation, Observation]:
        kernel, nodes = self._kernel, self.sources.coordinates
        if not (self._at_nodes or isinstance(sensors, Observation)):
            entries = Observation.of_entries(kernel.comm, sensors)
            # Sensors on the grid's own points lose nothing by interpolation, and gain the FFT.
            is_dense = not (kernel.grid and kernel.grid.holds(sensors))
            if is_dense and not kernel.is_table:  # Before the kernel is first evaluated.
                checked_shape(kernel.comm, len(entries.rows), self.sources.owned)
            if kernel.is_complex(sensors):
                return self._complex_parts(sensors, entries.rows)
            if is_dense or not self._is_tame():
                matrix = self._at_sensors(kernel, sensors, entries.rows)
                return KernelEquation(kernel, matrix, at_nodes=False), entries
        elif kernel.is_complex(nodes[:1]):
            raise InputError(
                "a complex kernel has no real field on the mesh for sensors to read. Give the "
                'sensors as points, with `evaluate` = "sensors".',
                "fredholm.evaluate",
            )
        if not isinstance(sensors, Observation):
            sensors = Observation.of_points(self.V, sensors)
        matrix = self._with_known(kernel, kernel.at_nodes, nodes)
        return KernelEquation(kernel, matrix, at_nodes=True), sensors

    def _complex_parts(self, points: Floats, rows: Ints) -> tuple[Equation, Observation]:
        """Two rows for each reading. A rank holds both rows of its share of the sensors."""
        kernel, comm = self._kernel, self.sources.comm
        checked_shape(comm, 2 * len(rows), self.sources.owned)
        halves = [self._at_sensors(part, points, rows) for part in kernel.real_and_imaginary()]
        equation = KernelEquation(kernel, _stacked(*halves), at_nodes=False, is_complex=True)
        B = Operator(diagonal_matrix(np.ones(2 * len(rows)), comm))
        return equation, Observation(B, np.r_[rows, len(points) + rows], np.vstack([points] * 2))

    def _at_sensors(self, kernel: Kernel, points: Floats, rows: Ints) -> Discretised:
        return self._with_known(kernel, kernel.at_sensors(points, rows), points[rows])

    def _is_tame(self) -> bool:
        """Whether the field of the known points is finite at every node."""
        if self._known is None:
            return True
        field = self._kernel.of_points(self._known, self.sources.coordinates)
        return not anywhere(self.sources.comm, ~np.isfinite(field))

    def _with_known(self, kernel: Kernel, matrix: Discretised, s: Floats) -> Discretised:
        """Add the field of the known points at s, the places of this rank's rows."""
        if self._known is None:
            return matrix
        if kernel.is_table:  # Between its columns, it is interpolated.
            field = matrix.K(self._known.load(self.sources)[None])[0]
        else:
            field = kernel.of_points(self._known, s)
        with together(kernel.comm):
            if len(bad := s[~np.isfinite(field)]):
                raise InputError(
                    "the kernel is not finite between a known point source and "
                    f"{place(bad[0])}, where it is evaluated. Leave out "
                    'a reading at that place, or set `evaluate` = "sensors" if it is a node.',
                    "source.known",
                )
        before = 0 if matrix.background is None else matrix.background
        return replace(matrix, background=before + field)

    def published(self, problem: Problem) -> Published:
        self.check_published()
        if problem.equation.is_complex:
            raise InputError(
                '"published" is the paper\'s method, which has no complex kernel. Use `method` = '
                '"adaptive".',
                "solve.method",
            )
        return published_operations(self._kernel, problem)


def _stacked(upper: Discretised, lower: Discretised) -> Discretised:
    """On each rank, its rows of one dense matrix and then those of another. Collective."""
    matrix, rows = upper.K.matrix, upper.K.matrix.getLocalSize()[0]
    first, second = (half.K.matrix.getDenseArray(readonly=True) for half in (upper, lower))

    def entries(chunk: slice) -> Floats:
        rest = slice(max(chunk.start - rows, 0), max(chunk.stop - rows, 0))
        return np.vstack([first[chunk], second[rest]])

    K = dense_matrix(matrix.comm.tompi4py(), 2 * rows, matrix.getLocalSize()[1], entries)
    known = None if upper.background is None else np.r_[upper.background, lower.background]
    return Discretised(K, known)


def _from_formula(formula: Formula) -> Function:
    def kernel(s: Floats, x: Floats) -> Floats:
        values = dict(zip(("sx", "sy", "sz", "x", "y", "z"), (*s, *x), strict=True))
        if "r" in formula.used:
            values["r"] = np.sqrt(sum((a - b) ** 2 for a, b in zip(s, x, strict=True)))
        return formula(**values)

    return kernel
