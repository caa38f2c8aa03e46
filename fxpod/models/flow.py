"""Advection b·∇u, with streamline upwind Petrov–Galerkin (SUPG) where the cells are coarse for it.

Galerkin's method oscillates once the cell Péclet number Pe = |b| h / (2 p a) exceeds one, where h
is a cell's length along the flow, p the degree and a the diffusion along the flow. There the whole
equation is tested with v + τ b·∇v instead of v, for

    τ = max(0, 1 − 1/Pe) / (2 p |b| / h + c).

In 1D with c = 0, that is the least τ for which linear elements are monotone. The exact solution
still satisfies the equations, so the order of convergence stays. Where Pe ≤ 1 in every cell, the
method is Galerkin's, and the load of a source is still the mass matrix.

SUPG alone overshoots, by as much as three quarters, beside a Dirichlet value that the flow runs
into or along, since the layer there is thinner than a cell. So in a coarse cell that has such a
value at a downstream corner, b·∇u + cu − f is tested with v/Peᵖ instead. The cell is then as fine
for its flow as Galerkin's method needs, and the value reaches upstream by diffusion alone. For
linear elements in 1D the two give the same matrix. The equations change only by the cell's share
of ∇·(a∇u), where a < |b| h.
"""

import warnings
from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from fxpod import tuning
from fxpod.arrays import Bools, Floats
from fxpod.errors import InputError
from fxpod.fem import forms, lifetime
from fxpod.fem.coefficients import Coefficient, exterior_facets, facet_dofs, owned_cells, sample
from fxpod.fem.evaluation import compiled, evaluate, named
from fxpod.fem.nodes import mapped
from fxpod.fem.surfaces import FacetRule
from fxpod.inputs.text import place
from fxpod.parallel import anywhere, together, total
from fxpod.parts.sources import SourceSpace
from fxpod.stack import dolfinx, ufl

_KEY = "elliptic.velocity"


class Flow:
    """A velocity b on the mesh. Collective.

    Args:
        sources: Their space is that of u.
        velocity: A coefficient for each axis, a UFL vector, or a function of x that gives them all.
        order: The degree of the quadrature rule for coefficients that vary.
        plain: Whether a and c are constant, so that a constant velocity needs no such rule.

    Attributes:
        b: The velocity, for a form.
        dx: The measure of that form.
        speed: The mean of |b|.
    """

    def __init__(self, sources: SourceSpace, velocity: Any, order: int, plain: bool) -> None:
        self._V, self._mesh = sources.V, sources.mesh
        self._facets = exterior_facets(self._mesh)
        self._components = _components(velocity, sources.dimension)
        parts = [sample(b, self._mesh, order, _KEY).ufl for b in self._components]
        if plain and all(isinstance(b, dolfinx.fem.Constant) for b in parts):
            order = 2 * self._V.ufl_element().degree
        self.b, self.dx = ufl.as_vector(parts), ufl.dx(domain=self._mesh, degree=order)
        self.speed = self._integral(ufl.sqrt(ufl.dot(self.b, self.b))) / sources.measure

    def _integral(self, value: Any) -> float:
        shares = forms.vector(value * ufl.TestFunction(self._V) * self.dx, self._mesh)
        return float(total(self._mesh.comm, shares.sum()))

    def terms(self, a: Any, c: Any, fixed: Bools) -> tuple[Any, Any]:
        """The integrand that the flow adds to −∇·(a∇u) + cu, and what a source is tested with.

        Args:
            a: The diffusion, for a form.
            c: The reaction.
            fixed: Which of this rank's dofs have a Dirichlet value.
        """
        b, u, v = self.b, ufl.TrialFunction(self._V), ufl.TestFunction(self._V)
        advection, square = ufl.dot(b, ufl.grad(u)), ufl.dot(b, b)
        degree = self._V.ufl_element().degree
        rate = 2 * degree * self._crossings()
        # Pe = |b|⁴ / spread, with a margin so that round-off does not decide at Pe = 1.
        spread = rate * ufl.dot(b, a * b)
        coarse = ufl.gt(square**2, (1 + 1e-9) * spread)
        if not self._integral(ufl.conditional(coarse, 1, 0)):
            return advection * v, v
        fineness, layer = ufl.conditional(coarse, spread / square**2, 1), self._layer(fixed)
        tau = ufl.conditional(coarse, (1 - fineness) / (rate + c), 0)
        upwind = (1 - layer) * tau * ufl.dot(b, ufl.grad(v))
        change = upwind - layer * (1 - fineness**degree) * v
        # The residual lacks ∇a·∇u, whose term is O(h²) since τ a < h² in a coarse cell.
        diffusion = ufl.tr(a * ufl.grad(ufl.grad(u)))
        return advection * (v + change) + c * u * change - diffusion * upwind, v + change

    def _layer(self, fixed: Bools) -> dolfinx.fem.Function:
        """One in the cells with a downstream corner at which u is fixed, but not for an inlet."""
        V, mesh, cells = self._V, self._mesh, owned_cells(self._mesh)
        held = lifetime.blank(V).copy()
        held.x.array[: len(fixed)] = fixed
        held.x.scatter_forward()
        inflow, speeds, _ = self._inflow
        if V.ufl_element().degree == 1:
            held.x.array[facet_dofs(V, self._facets[inflow > 1e-9 * self.speed])] = 0
        else:
            outlet = facet_dofs(V, self._facets[-inflow > tuning.STEEP_OUTLET * speeds])
            held.x.array[np.setdiff1d(np.arange(len(held.x.array)), outlet)] = 0
        corners = dolfinx.fem.functionspace(mesh, ("DG", 1))
        towards = ufl.dot(self.b, ufl.grad(ufl.TestFunction(corners)))
        rises = forms.vector(towards * self.dx, mesh)[corners.dofmap.list[cells]]
        downstream = rises > 1e-9 * np.abs(rises).max(axis=1, keepdims=True)
        layer = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
        at_corners = held.x.array[V.dofmap.list[cells, : rises.shape[1]]]
        layer.x.array[layer.function_space.dofmap.list[cells, 0]] = (at_corners * downstream).any(1)
        return layer

    def _crossings(self) -> Any:
        """|b|/h, from the velocity in the reference cell, whose chords are known."""
        rates = list(ufl.dot(ufl.JacobianInverse(self._mesh), self.b))
        if self._mesh.ufl_cell().is_simplex:
            return (abs(sum(rates)) + sum(map(abs, rates))) / 2
        return reduce(ufl.max_value, map(abs, rates))

    @cached_property
    def _inflow(self) -> tuple[Floats, Floats, Floats]:
        """−b·n, |b| and x at the middle of each boundary facet."""
        mesh, rule = self._mesh, FacetRule(self._mesh, self._facets, 1)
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

    def check_inlets(self, fixed: Bools, stated: Bools) -> bool:
        """Refuse a flow that enters where no condition says what it carries.

        Args:
            fixed: Which of this rank's boundary facets have a Dirichlet value.
            stated: Which of them have a condition on the flux.

        Returns:
            Whether the flow enters where u is not fixed.
        """
        comm, (inflow, speeds, x) = self._mesh.comm, self._inflow
        enters = ~fixed & (inflow > tuning.STILL_FLOW * self.speed)
        steep = (
            ~fixed
            & (inflow > tuning.GRAZING_FLOW * speeds)
            & (inflow > tuning.STILL_FLOW**2 * self.speed)
        )
        remedy = (
            "Give u there with a Dirichlet condition, such as 0 for clean inflow. If that is a "
            "wall, correct the velocity, or give it a Neumann condition of 0."
        )
        for fatal, suspects in ((True, steep & ~stated), (False, enters & ~stated)):
            found = zip(inflow[suspects].tolist(), x[suspects].tolist(), strict=True)
            if worst := max(comm.allgather(max(found, default=()))):
                message = (
                    f"the flow enters at {place(worst[1])} with the "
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
