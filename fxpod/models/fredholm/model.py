"""The Nyström discretisation u(s) = Σ q K(s, x) f(x) of a kernel in any of its forms."""

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.formula import Formula
from fxpod.inputs.rules import KERNEL_VARIABLES
from fxpod.models import forms
from fxpod.models.coefficients import Coefficient, sample
from fxpod.models.fredholm.kernel import Function, Kernel
from fxpod.models.fredholm.problem import FredholmProblem
from fxpod.models.protocol import Model
from fxpod.models.source import SourceSpace
from fxpod.stack import dolfinx, ufl


class Fredholm(Model):
    """The model u(s) = ∫ K(s, x) (background + f)(x) dx, with f at the vertices. Collective.

    Args:
        mesh: The source's domain. The quadrature weights are its lumped mass, which on a box of
            quadrilaterals or hexahedra is the trapezoid rule.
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
        self.V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        self.sources = SourceSpace(self.V, region, lumped=True)
        if isinstance(kernel, str):
            formula = Formula(kernel, KERNEL_VARIABLES)
            kernel, stationary = _from_formula(formula), formula.offset_only
        self._kernel = Kernel(self.sources, kernel, stationary)
        self._at_nodes = evaluate == "nodes"
        self._known = None
        if background is not None:
            known = sample(background, mesh, 2, "source.background").ufl
            self._known = forms.vector(known * ufl.TestFunction(self.V) * ufl.dx(degree=2), mesh)

    def observe(self, points: Floats, weights: Floats) -> FredholmProblem:
        return FredholmProblem(self._kernel, points, weights, self._at_nodes, self._known)


def _from_formula(formula: Formula) -> Function:
    def kernel(s: Floats, x: Floats) -> Floats:
        values = dict(zip(("sx", "sy", "sz", "x", "y", "z"), (*s, *x), strict=True))
        if "r" in formula.used:
            values["r"] = np.sqrt(sum((a - b) ** 2 for a, b in zip(s, x, strict=True)))
        return formula(**values)

    return kernel
