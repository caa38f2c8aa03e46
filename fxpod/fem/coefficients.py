"""Coefficients in all the forms that users give them, sampled and checked for assembly."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.fem.evaluation import (
    Coefficient,
    Piecewise,
    as_tensor,
    called,
    compiled,
    evaluate,
    name_of,
    named,
    real,
)
from fxpod.fem.nodes import dof_coordinates, dof_places, mapped
from fxpod.fem.transfer import prepared
from fxpod.inputs.facets import exterior_facets
from fxpod.inputs.text import place
from fxpod.parallel import anywhere, together, total
from fxpod.stack import MPI, basix, dolfinx, ufl

__all__ = ["Coefficient", "Piecewise", "exterior_facets"]

_CHUNK = 100_000  # Cells sampled at a time, which bounds a formula's temporaries.
_SCALAR = "it must be one value at each point, since only a may be a tensor."


@dataclass(frozen=True)
class Requirement:
    """What every value of a coefficient must satisfy, besides being finite."""

    text: str
    holds: Callable[[Floats], Bools]


FINITE = Requirement("finite", np.isfinite)
POSITIVE = Requirement("positive", lambda values: values > 0)
_DEFINITE = Requirement("positive definite (that is its least eigenvalue)", POSITIVE.holds)
NOT_NEGATIVE = Requirement(
    "zero or positive", lambda v: v >= -1e-14 * np.abs(v[np.isfinite(v)]).max(initial=0)
)


@dataclass(frozen=True)
class Sampled:
    """A coefficient ready for a form.

    Attributes:
        ufl: A constant, or a function that holds the values at the quadrature points.
        least: The least value, or eigenvalue, in the domain.
        typical: The geometric mean over the cells, or the mean if `least` is not positive.
    """

    ufl: Any
    least: float
    typical: float


def owned_cells(mesh: dolfinx.mesh.Mesh) -> Ints:
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)


def check(values: Floats, x: Floats | None, key: str, rule: Requirement) -> None:
    """Raise for the first value that breaks the rule, and say where. Not collective."""
    bad = np.flatnonzero(~(np.isfinite(values) & rule.holds(values)))
    if len(bad):
        where = "" if x is None else f" at {place(x[bad[0]])}"
        raise InputError(
            f"{name_of(key)} is {values.flat[bad[0]]:.6g}{where}, but must be "
            f"{rule.text} wherever it applies. Correct its value or formula.",
            key,
        )


def _least_eigenvalues(values: Floats, x: Floats, key: str) -> Floats:
    check(np.abs(values).max(axis=(1, 2)), x, key, FINITE)
    skew = np.abs(values - values.mT).max(axis=(1, 2)) > 1e-12 * np.abs(values).max(axis=(1, 2))
    if skew.any():
        raise InputError(
            f"the tensor {values[skew][0].tolist()} must be symmetric: "
            "give the same entries on both sides of the diagonal.",
            key,
        )
    return np.linalg.eigvalsh(values)[:, 0]


def sample(
    value: Coefficient, mesh: dolfinx.mesh.Mesh, degree: int, key: str, rule: Requirement = FINITE
) -> Sampled:
    """Evaluate a coefficient at the points of a quadrature rule of this degree. Collective.

    The form is then the same for every formula, so it is compiled once for all of them.

    Args:
        value: The coefficient.
        mesh: The model's mesh. A function on another one is evaluated at this one's points.
        degree: The degree of the quadrature rule.
        key: The coefficient's key in a case, whose last part names it in errors.
        rule: What its values must satisfy. Only a positive one may be a tensor.
    """
    if isinstance(value, int | float | np.integer | np.floating):
        with named(key):
            check(real([value]), None, key, rule)
        return Sampled(dolfinx.fem.Constant(mesh, float(value)), float(value), float(value))
    # Basix's default rule for tetrahedra has points on the faces, where a formula may jump.
    scheme = "xiao_gimbutas" if mesh.basix_cell() == basix.CellType.tetrahedron else "default"
    points, weights = basix.make_quadrature(mesh.basix_cell(), degree, basix.QuadratureType[scheme])
    d, cells = mesh.geometry.dim, owned_cells(mesh)
    with named(key):
        value = compiled(value, mesh, points, cells)
    lowest, parts = np.empty(len(cells)), []
    with together(mesh.comm), named(key):
        for start in range(0, len(cells), _CHUNK):
            chunk = cells[start : start + _CHUNK]
            x = mapped(mesh, chunk, points)
            values, where = evaluate(value, mesh, chunk, x), x.reshape(-1, 3)[:, :d]
            parts.append((chunk, values))
            if values.ndim == 2:
                check(values.ravel(), where, key, rule)
            elif rule is POSITIVE:
                values = _least_eigenvalues(values.reshape(-1, d, d), where, key)
                check(values, where, key, _DEFINITE)
            else:
                raise InputError(_SCALAR)
            lowest[chunk] = values.reshape(len(chunk), -1).min(axis=1)
    tensor = anywhere(mesh.comm, [values.ndim > 2 for _, values in parts])
    element = basix.ufl.quadrature_element(
        mesh.basix_cell(), (d, d) * tensor, points=points, weights=weights
    )
    Q = dolfinx.fem.functionspace(mesh, element)
    function = dolfinx.fem.Function(Q)
    slots = function.x.array.reshape(-1, *(d, d) * tensor)
    for chunk, values in parts:
        slots[Q.dofmap.list[chunk]] = as_tensor(values, d) if tensor else values
    least = float(total(mesh.comm, lowest.min(initial=np.inf), MPI.MIN))
    sums = total(mesh.comm, [(np.log(lowest) if least > 0 else lowest).sum(), len(lowest)])
    return Sampled(function, least, np.exp(sums[0] / sums[1]) if least > 0 else sums[0] / sums[1])


def facet_dofs(V: dolfinx.fem.FunctionSpace, facets: Ints) -> Ints:
    """The dofs on these facets, with those that only another rank sees on one. Collective."""
    topology = V.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    return dolfinx.fem.locate_dofs_topological(V, topology.dim - 1, np.asarray(facets, np.int32))


def interpolate(
    value: Coefficient,
    V: dolfinx.fem.FunctionSpace,
    dofs: Ints,
    key: str,
    rule: Requirement = FINITE,
) -> dolfinx.fem.Function:
    """Interpolate at these dofs alone, since a formula may be singular elsewhere. Collective.

    Args:
        value: A scalar coefficient, or its values at the dofs.
        V: A scalar Lagrange space.
        dofs: This rank's dofs at which the values count. The function is zero at the rest.
        key: The coefficient's key in a case, whose last part names it in errors.
        rule: What its values must satisfy.
    """
    x, d = dof_coordinates(V, dofs), V.mesh.geometry.dim
    if isinstance(value, dolfinx.fem.Expression):  # It was compiled for points of its own.
        value = value.ufl_expression
    if isinstance(value, ufl.core.expr.Expr):
        with named(key):
            value = _expression_at(value, V, dofs)
    with together(V.mesh.comm), named(key):
        values = called(value, x, d) if callable(value) or isinstance(value, str) else real(value)
        if values.shape not in ((), (1,), (len(x),)):
            raise InputError(f"{_SCALAR} It has the shape {values.shape}, for {len(x)} points.")
        values = np.broadcast_to(values, len(x))
        check(values, x[:, :d], key, rule)
    function = dolfinx.fem.Function(V)
    function.x.array[dofs] = values
    function.x.scatter_forward()  # Where an expression jumps, the ranks must take the same side.
    return function


def _expression_at(value: Any, V: dolfinx.fem.FunctionSpace, dofs: Ints) -> Floats:
    """The values of a UFL expression at these dofs. Collective."""
    if not isinstance(value, ufl.classes.Condition) and value.ufl_shape:
        raise InputError(f"{_SCALAR} It has the shape {value.ufl_shape}.")
    holders, within = dof_places(V, dofs)
    cells, rows = np.unique(holders, return_inverse=True)
    points = V.element.interpolation_points
    wanted = np.zeros((len(cells), len(points)), dtype=bool)
    wanted[rows, within] = True
    ready = prepared(value, V.mesh, points, cells, wanted)
    if isinstance(ready, np.ndarray):
        return ready
    return ready.eval(V.mesh, cells)[rows, within] if len(cells) else np.zeros(0)


def indicator(mesh: dolfinx.mesh.Mesh, cells: Ints, key: str) -> dolfinx.fem.Function:
    """The function that is one on these cells and zero on the others. Collective."""
    if not anywhere(mesh.comm, len(cells)):
        raise InputError("the region holds no cell. Choose a larger one, or a finer mesh.", key)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    function.x.array[function.function_space.dofmap.list[cells, 0]] = 1
    return function
