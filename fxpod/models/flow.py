"""Advection b·∇u, with streamline upwind Petrov–Galerkin (SUPG) where the cells are coarse for it.

Galerkin's method oscillates once the cell Péclet number Pe = |b| h / (2 p a) exceeds one, where h
is a cell's length along the flow, p the degree and a the diffusion along the flow. There the whole
equation is tested with v + τ b·∇v instead of v, for

    τ = max(0, 1 − 1/Pe) / (2 p |b| / h + c).

In 1D with c = 0, that is the least τ for which linear elements are monotone. The exact solution
still satisfies the equations, so the order of convergence stays. Where Pe ≤ 1 in every cell, the
method is Galerkin's, and the load of a source is still the mass matrix.
"""

import warnings
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.fem import forms
from fxpod.fem.coefficients import Coefficient, sample
from fxpod.fem.evaluation import compiled, evaluate, named
from fxpod.fem.facets import FacetRule
from fxpod.fem.nodes import mapped
from fxpod.parallel import anywhere, together, total
from fxpod.stack import dolfinx, ufl

GRAZING = 0.2
"""Flow along a curved wall crosses its flat facets by up to this share of its speed there."""
STILL = 1e-2
"""A flow across the boundary below this share of the mean speed is within a velocity's error."""

_KEY = "elliptic.velocity"


class Flow:
    """A velocity b on the mesh. Collective.

    Args:
        V: The space of u.
        velocity: A coefficient for each axis, a UFL vector, or a function of x that gives them all.
        order: The degree of the forms' quadrature rule.

    Attributes:
        b: The velocity, for forms with that rule.
        speed: The mean of |b|.
    """

    def __init__(self, V: dolfinx.fem.FunctionSpace, velocity: Any, order: int) -> None:
        self._V, self._mesh, self._dx = V, V.mesh, ufl.dx(domain=V.mesh, degree=order)
        self._components = _components(velocity, V.mesh.topology.dim)
        self.b = ufl.as_vector([sample(b, V.mesh, order, _KEY).ufl for b in self._components])
        self.speed = self._integral(ufl.sqrt(ufl.dot(self.b, self.b))) / self._integral(1)

    def _integral(self, value: Any) -> float:
        shares = forms.vector(value * ufl.TestFunction(self._V) * self._dx, self._mesh)
        return float(total(self._mesh.comm, shares.sum()))

    def terms(self, a: Any, c: Any) -> tuple[Any, Any]:
        """The integrand that the flow adds to −∇·(a∇u) + cu, and what a source is tested with."""
        u, v = ufl.TrialFunction(self._V), ufl.TestFunction(self._V)
        advection, tau = ufl.dot(self.b, ufl.grad(u)), self._upwinding(a, c)
        if tau is None:
            return advection * v, v
        # The residual lacks ∇a·∇u, whose term is O(h²) since τ a < h² in a coarse cell.
        residual = advection + c * u - ufl.tr(a * ufl.grad(ufl.grad(u)))
        upwind = tau * ufl.dot(self.b, ufl.grad(v))
        return advection * v + residual * upwind, v + upwind

    def _upwinding(self, a: Any, c: Any) -> Any | None:
        """τ, or None if no cell is coarse for the flow."""
        b, degree = self.b, self._V.ufl_element().degree
        rate, square = 2 * degree * self._crossings(), ufl.dot(b, b)
        # Pe = square² / spread, with a margin so that round-off does not decide at Pe = 1.
        spread = rate * ufl.dot(b, a * b)
        coarse = ufl.gt(square**2, (1 + 1e-9) * spread)
        if not self._integral(ufl.conditional(coarse, 1, 0)):
            return None
        share = 1 - spread / square**2
        return ufl.conditional(coarse, share / (rate + c), 0)

    def _crossings(self) -> Any:
        """|b|/h, from the velocity in the reference cell, whose chords are known."""
        rates = list(ufl.dot(ufl.JacobianInverse(self._mesh), self.b))
        if self._mesh.ufl_cell().is_simplex:
            return (abs(sum(rates)) + sum(map(abs, rates))) / 2
        return reduce(ufl.max_value, map(abs, rates))

    def _inflow(self, facets: Ints) -> tuple[Floats, Floats, Floats]:
        """−b·n, |b| and x at the middle of each of these boundary facets."""
        mesh, rule = self._mesh, FacetRule(self._mesh, facets, 1)
        cells, rows = np.unique(rule.cells, return_inverse=True)
        x, normals = mapped(mesh, cells, rule.points), rule.normals[:, 0]
        b = np.zeros_like(normals)
        for axis, component in enumerate(self._components):
            with named(_KEY):
                ready = compiled(component, mesh, rule.points, cells)
            with together(mesh.comm), named(_KEY), np.errstate(all="ignore"):
                if len(cells):
                    b[:, axis] = rule.on_facets(evaluate(ready, mesh, cells, x)[rows])[:, 0]
        middles = rule.on_facets(x[rows])[:, 0, : mesh.topology.dim]
        return -np.vecdot(b, normals), np.linalg.norm(b, axis=1), middles

    def check_inlets(self, facets: Ints, stated: Bools) -> bool:
        """Refuse a flow that enters where no condition says what it carries.

        Args:
            facets: This rank's boundary facets on which u is not fixed.
            stated: Which of them have a condition on the flux.

        Returns:
            Whether the flow enters through any of them.
        """
        comm, (inflow, speeds, x) = self._mesh.comm, self._inflow(facets)
        enters = inflow > STILL * self.speed
        steep = (inflow > GRAZING * speeds) & (inflow > STILL**2 * self.speed)
        remedy = (
            "Give u there with a Dirichlet condition, such as 0 for clean inflow. If that is a "
            "wall, correct the velocity, or give it a Neumann condition of 0."
        )
        for fatal, suspects in ((True, steep & ~stated), (False, enters & ~stated)):
            found = zip(inflow[suspects].tolist(), x[suspects].tolist(), strict=True)
            if worst := max(comm.allgather(max(found, default=()))):
                message = (
                    f"the flow enters at ({', '.join(f'{v:.6g}' for v in worst[1])}) with the "
                    f"speed {worst[0]:.3g}, where no boundary condition says what it carries."
                )
                if fatal:
                    raise InputError(f"{message} {remedy}", _KEY)
                warnings.warn(
                    f"{message} It only grazes the boundary, which is taken as a wall. {remedy}",
                    stacklevel=4,
                )
        return anywhere(comm, enters)


def _components(velocity: Any, d: int) -> list[Coefficient]:
    """A scalar coefficient for each axis."""
    if isinstance(velocity, dolfinx.fem.Expression):
        velocity = velocity.ufl_expression
    if isinstance(velocity, ufl.core.expr.Expr):
        parts = list(velocity) if len(velocity.ufl_shape) == 1 else [velocity]
    elif callable(velocity):
        parts = [partial(_component, velocity, axis, d) for axis in range(d)]
    elif isinstance(velocity, list | tuple) or np.ndim(velocity):
        parts = list(velocity)
    else:
        parts = [velocity]
    if len(parts) != d:
        raise InputError(
            f"velocity has {len(parts)} component(s), but the mesh is {d}D. Give one for each "
            f"axis, as in {[1, 0, 0][:d]}.",
            _KEY,
        )
    return parts


def _component(function: Callable[[Floats], Any], axis: int, d: int, x: Floats) -> Any:
    values, m = function(x), x.shape[1]
    shape = (len(values),) if isinstance(values, list | tuple) else np.shape(values)
    if d == 1 and shape in ((), (m,)) and m > 1:
        return values
    if shape not in ((d,), (d, m)):
        raise InputError(
            f"its function gave the shape {shape} for x of shape (3, {m}). Return a component "
            f"for each axis, in the shape ({d}, {m})."
        )
    return values[axis]
