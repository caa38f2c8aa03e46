"""Coefficients in all the forms that users give them, sampled and checked for assembly."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.models import forms
from fxpod.parallel import anywhere, together, total
from fxpod.stack import MPI, basix, dolfinx, ufl

type Coefficient = Any
"""A number, a function of x of shape (3, m), a UFL expression, a `Piecewise`, or a matrix."""

_CHUNK = 100_000  # Cells sampled at a time, which bounds the memory.


@dataclass(frozen=True)
class Piecewise:
    """A coefficient given on sets of this rank's cells, and zero on the rest."""

    pieces: list[tuple[Ints, Coefficient]]


@dataclass(frozen=True)
class Rule:
    """What every value of a coefficient must satisfy, besides being finite."""

    text: str
    holds: Callable[[Floats], Bools]


FINITE = Rule("finite", np.isfinite)
POSITIVE = Rule("positive", lambda values: values > 0)
NOT_NEGATIVE = Rule(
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


def check(values: Floats, x: Floats | None, key: str, rule: Rule) -> None:
    """Raise for the first value that breaks the rule, and say where. Not collective."""
    bad = np.flatnonzero(~(np.isfinite(values) & rule.holds(values)))
    if len(bad):
        place = "" if x is None else f" at ({', '.join(f'{v:.8g}' for v in x[bad[0]])})"
        raise InputError(
            f"{key.rpartition('.')[2]} is {values.flat[bad[0]]:.6g}{place}, but must be "
            f"{rule.text} wherever it applies. Correct its value or formula.",
            key,
        )


def _is_tensor(value: Coefficient) -> bool:
    if isinstance(value, Piecewise):
        return any(_is_tensor(piece) for _, piece in value.pieces)
    if isinstance(value, ufl.core.expr.Expr):
        return value.ufl_shape != ()
    return isinstance(value, list | tuple | np.ndarray) and np.ndim(np.array(value, object)) > 0


def _compile(value: Coefficient, mesh: dolfinx.mesh.Mesh, points: Floats) -> Coefficient:
    """Compile the UFL inside a coefficient, so that sampling it needs no communication."""
    if isinstance(value, Piecewise):
        return Piecewise([(cells, _compile(piece, mesh, points)) for cells, piece in value.pieces])
    if isinstance(value, list | tuple):
        return [_compile(entry, mesh, points) for entry in value]
    if isinstance(value, ufl.core.expr.Expr):
        return forms.expression(value, points, mesh.comm)
    return value


def _evaluate(value: Coefficient, mesh: Any, cells: Ints, x: Floats, tensor: bool) -> Floats:
    """The values at points x of shape (cells, points, 3), with two more axes for a tensor."""
    d = mesh.geometry.dim
    if isinstance(value, Piecewise):
        result = np.zeros(x.shape[:2] + (d, d) * tensor)
        for where, piece in value.pieces:
            inside = np.isin(cells, where)
            if inside.any():
                result[inside] = _evaluate(piece, mesh, cells[inside], x[inside], tensor)
        return result
    if isinstance(value, dolfinx.fem.Expression):
        result = value.eval(mesh, cells)
    elif _is_tensor(value):
        if np.shape(np.array(value, object)) != (d, d):
            raise InputError(f"a tensor must be {d} x {d} on this mesh: give {d} rows of {d}.")
        entries = [[_evaluate(entry, mesh, cells, x, False) for entry in row] for row in value]
        result = np.moveaxis(np.array(entries), (0, 1), (2, 3))
    else:
        flat = x.reshape(-1, 3).T
        result = np.broadcast_to(value(flat) if callable(value) else value, flat.shape[1])
        result = result.reshape(x.shape[:2]).astype(float)
    return result[..., None, None] * np.eye(d) if tensor and result.ndim == 2 else result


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
    value: Coefficient, mesh: dolfinx.mesh.Mesh, degree: int, key: str, rule: Rule = FINITE
) -> Sampled:
    """Evaluate a coefficient at the points of a quadrature rule of this degree. Collective.

    The form is then the same for every formula, so it is compiled once for all of them.
    """
    if isinstance(value, int | float | np.number):
        check(np.array([value], dtype=float), None, key, rule)
        return Sampled(dolfinx.fem.Constant(mesh, float(value)), float(value), float(value))
    d, tensor = mesh.geometry.dim, _is_tensor(value)
    if tensor and rule is not POSITIVE:
        raise InputError("only a may be a tensor: give a number or a formula here.", key)
    # Basix's default rule for tetrahedra has points on the faces, where a formula may jump.
    scheme = "xiao_gimbutas" if mesh.basix_cell() == basix.CellType.tetrahedron else "default"
    points, weights = basix.make_quadrature(mesh.basix_cell(), degree, basix.QuadratureType[scheme])
    element = basix.ufl.quadrature_element(
        mesh.basix_cell(), (d, d) * tensor, points=points, weights=weights
    )
    Q = dolfinx.fem.functionspace(mesh, element)
    function = dolfinx.fem.Function(Q)
    slots = function.x.array.reshape(-1, *(d, d) * tensor)
    shape = mesh.ufl_domain().ufl_coordinate_element().basix_element.tabulate(0, points)[0, ..., 0]
    value, cells = _compile(value, mesh, points), owned_cells(mesh)
    lowest = np.empty(len(cells))
    with together(mesh.comm):
        for start in range(0, len(cells), _CHUNK):
            chunk = cells[start : start + _CHUNK]
            x = shape @ mesh.geometry.x[mesh.geometry.dofmaps[0][chunk]]
            try:
                slots[Q.dofmap.list[chunk]] = values = _evaluate(value, mesh, chunk, x, tensor)
            except InputError as error:
                raise InputError(str(error), key) from None
            where = x.reshape(-1, 3)[:, :d]
            if tensor:
                values = _least_eigenvalues(values.reshape(-1, d, d), where, key)
            wording = Rule("positive definite (that is its least eigenvalue)", rule.holds)
            check(values.ravel(), where, key, wording if tensor else rule)
            lowest[chunk] = values.reshape(len(chunk), -1).min(axis=1)
    least = float(total(mesh.comm, lowest.min(initial=np.inf), MPI.MIN))
    sums = total(mesh.comm, [(np.log(lowest) if least > 0 else lowest).sum(), len(lowest)])
    return Sampled(function, least, np.exp(sums[0] / sums[1]) if least > 0 else sums[0] / sums[1])


def facet_dofs(V: dolfinx.fem.FunctionSpace, facets: Ints) -> Ints:
    """The dofs on these facets, with those that only another rank sees on one. Collective."""
    topology = V.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    return dolfinx.fem.locate_dofs_topological(V, topology.dim - 1, np.asarray(facets, np.int32))


def interpolate(
    value: Coefficient, V: dolfinx.fem.FunctionSpace, dofs: Ints, key: str, rule: Rule = FINITE
) -> dolfinx.fem.Function:
    """Interpolate at these dofs alone, since a formula may be singular elsewhere. Collective."""
    function = dolfinx.fem.Function(V)
    x = V.tabulate_dof_coordinates()[dofs]
    if isinstance(value, ufl.core.expr.Expr):
        function.interpolate(forms.expression(value, V.element.interpolation_points, V.mesh.comm))
        function.x.scatter_forward()
        values = function.x.array[dofs]
        function.x.array[:] = 0
    else:
        values = np.broadcast_to(value(x.T) if callable(value) else value, len(x)).astype(float)
    with together(V.mesh.comm):
        check(values, x[:, : V.mesh.geometry.dim], key, rule)
    function.x.array[dofs] = values
    return function


def indicator(mesh: dolfinx.mesh.Mesh, cells: Ints, key: str) -> dolfinx.fem.Function:
    """The function that is one on these cells and zero on the others. Collective."""
    if not anywhere(mesh.comm, len(cells)):
        raise InputError("the region holds no cell. Choose a larger one, or a finer mesh.", key)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    function.x.array[function.function_space.dofmap.list[cells, 0]] = 1
    return function
