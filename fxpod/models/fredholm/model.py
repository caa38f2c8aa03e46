"""The model u(s) = ∫ K(s, x) f(x) dx, for a kernel in any of its forms."""

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.fem import lifetime
from fxpod.fem.coefficients import Coefficient, sample
from fxpod.inputs import given
from fxpod.inputs.formula import KERNEL_VARIABLES, Formula
from fxpod.models.base import Model, Published
from fxpod.models.fredholm.cubature import Function
from fxpod.models.fredholm.integrated import Densities
from fxpod.models.fredholm.kernel import Kernel
from fxpod.models.fredholm.operator import KernelEquation
from fxpod.models.fredholm.paper import published_operations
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
        evaluate: "sensors" evaluates K at each sensor, wherever it lies. "nodes" evaluates it at
            the vertices and interpolates, so the sensors must lie in the mesh.
        stationary: Says that a function depends on s − x alone, so that a box can use the FFT.
            A formula shows this by itself.
        background: A known source, besides the one that is sought.
        region: This rank's cells that may hold the unknown source. By default all may.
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
    ) -> None:
        if evaluate not in ("sensors", "nodes"):
            raise InputError(f'evaluate is {evaluate!r}: use "sensors" or "nodes".')
        self.V = lifetime.lagrange(given.mesh(mesh), 1)
        self.sources = SourceSpace(self.V, region, lumped=True)
        if isinstance(kernel, str):
            formula = Formula(kernel, KERNEL_VARIABLES)
            kernel, stationary = _from_formula(formula), formula.offset_only
        known = None if background is None else sample(background, mesh, 2, "source.background").ufl
        self._kernel = Kernel(Densities(self.sources, region, known), kernel, stationary)
        self._at_nodes = evaluate == "nodes"

    def parts(self, sensors: Floats | Observation) -> tuple[Equation, Observation]:
        kernel = self._kernel
        if not isinstance(sensors, Observation):
            # Sensors on the grid's own points lose nothing by interpolation, and gain the FFT.
            if not self._at_nodes and not (kernel.grid and kernel.grid.holds(sensors)):
                entries = Observation.of_entries(kernel.comm, sensors)
                matrix = kernel.at_sensors(sensors, entries.rows)
                return KernelEquation(kernel, matrix, at_nodes=False), entries
            sensors = Observation.of_points(self.V, sensors)
        return KernelEquation(kernel, kernel.at_nodes, at_nodes=True), sensors

    def published(self, problem: Problem) -> Published:
        return published_operations(self._kernel, problem)


def _from_formula(formula: Formula) -> Function:
    def kernel(s: Floats, x: Floats) -> Floats:
        values = dict(zip(("sx", "sy", "sz", "x", "y", "z"), (*s, *x), strict=True))
        if "r" in formula.used:
            values["r"] = np.sqrt(sum((a - b) ** 2 for a, b in zip(s, x, strict=True)))
        return formula(**values)

    return kernel
