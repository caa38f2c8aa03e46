"""A user's UFL expression, made ready to evaluate on a mesh that need not be its own.

DOLFINx reads every function in an expression with the cell numbers of the mesh in hand. So a
function on another mesh is first evaluated at the very points where the expression is wanted.
"""

from typing import Any

import numpy as np

from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.fem import forms
from fxpod.fem.location.candidates import search
from fxpod.fem.location.cellmaps import CellMaps
from fxpod.fem.location.sensors import SLACK
from fxpod.fem.nodes import mapped
from fxpod.inputs.text import place, spans
from fxpod.parallel import extent, together, total
from fxpod.stack import MPI, basix, dolfinx, ufl

# Two meshes of one curved shape cut its boundary differently. A function is extended across the
# gap, by at most these shares of its smallest cell and of its mesh's diameter.
_GAP_IN_CELLS, _GAP_IN_DIAMETERS = 0.2, 0.01


def prepared(
    value: Any, mesh: dolfinx.mesh.Mesh, points: Floats, cells: Ints, wanted: Bools | None = None
) -> dolfinx.fem.Expression | Floats:
    """Compile an expression, or give its value if it is made of numbers alone. Collective.

    Args:
        value: The UFL expression.
        mesh: Where it will be evaluated.
        points: At which points of the reference cell.
        cells: In which of this rank's cells.
        wanted: Which points of each of those cells count. By default all do.
    """
    if isinstance(value, ufl.classes.Condition) or value.ufl_free_indices:
        raise InputError("it has no value. Use ufl.conditional, and leave no index free.")
    if wanted is None:
        wanted = np.ones((len(cells), len(points)), dtype=bool)
    ours = {}
    # In the order of the expression's tree, which is the same on all ranks.
    for term in ufl.corealg.traversal.traverse_unique_terminals(value):
        if np.dtype(getattr(term, "dtype", float)).kind == "c":
            raise InputError("it is complex. Give real values.")
        if isinstance(term, dolfinx.fem.Function):
            if _is_foreign(term, mesh):
                _refuse_derivatives(value, term)
                ours[term] = _carried(term, mesh, points, cells, wanted)
        elif isinstance(term, dolfinx.fem.Constant):
            ours[term] = dolfinx.fem.Constant(mesh, np.array(term.value, dtype=np.float64))
        elif isinstance(term, ufl.SpatialCoordinate) and len(term) == mesh.geometry.dim:
            ours[term] = ufl.SpatialCoordinate(mesh)
        elif isinstance(term, ufl.classes.GeometricFacetQuantity):
            raise InputError(
                f"it holds a {type(term).__name__}, but is evaluated in cells. Write that out for "
                "each side, as a number or a function of x."
            )
        elif isinstance(term, ufl.classes.FormArgument | ufl.Constant):
            raise InputError("it holds a trial or test function, or a symbol. Use a Function.")
        elif any(domain != mesh.ufl_domain() for domain in ufl.domain.extract_domains(term)):
            raise InputError(f"it holds the {type(term).__name__} of another mesh. Use this one's.")
    value = ufl.algorithms.expand_derivatives(ufl.replace(value, ours))
    if not ufl.domain.extract_domains(value):  # DOLFINx cannot evaluate what has no mesh.
        entries = [value((), component=index) for index in np.ndindex(value.ufl_shape)]
        return np.reshape(entries, value.ufl_shape)
    return forms.expression(value, points, mesh.comm)


def _is_foreign(function: dolfinx.fem.Function, mesh: dolfinx.mesh.Mesh) -> bool:
    return function.function_space.mesh._cpp_object is not mesh._cpp_object


def _refuse_derivatives(value: Any, function: dolfinx.fem.Function) -> None:
    for node in ufl.corealg.traversal.unique_pre_traversal(value):
        if isinstance(node, ufl.classes.Derivative) and function in (
            ufl.algorithms.extract_coefficients(node)
        ):
            raise InputError(
                "it differentiates a Function on another mesh. Interpolate the derivative into a "
                "Function on that mesh, and use that."
            )


def _carried(
    function: dolfinx.fem.Function, mesh: Any, points: Floats, cells: Ints, wanted: Bools
) -> dolfinx.fem.Function:
    """A function on this mesh, with the other's values at the wanted points. Collective."""
    other, d = function.function_space.mesh, mesh.geometry.dim
    if (other.topology.dim, other.geometry.dim) != (d, d):
        raise InputError(
            f"it is a Function on a mesh of {other.topology.dim}D cells in {other.geometry.dim}D "
            f"space, which cannot cover this {d}D mesh. Give a function of x instead."
        )
    if other.comm.size > 1 and MPI.Comm.Compare(other.comm, mesh.comm) == MPI.UNEQUAL:
        raise InputError(
            "it is a Function on a mesh that is shared among other ranks than this one. Make its "
            "mesh on the same communicator, or on MPI.COMM_SELF."
        )
    if function.ufl_element().is_quadrature:
        raise InputError(
            "it has values only at the quadrature points of another mesh. Project it into a "
            "Lagrange or DG space there."
        )
    x = mapped(mesh, cells, points)[wanted]
    values, found = values_at(function, x)
    box = spans(*extent(other))
    with together(mesh.comm):
        if not found.all():
            raise InputError(
                "it is a Function on another mesh, which does not reach the point "
                f"{place(x[~found][0, :d])} of this one. That mesh spans {box}. Check its units, "
                "or give a function of x."
            )
    element = basix.ufl.quadrature_element(
        mesh.basix_cell(), function.ufl_shape, points=points, weights=np.ones(len(points))
    )
    Q = dolfinx.fem.functionspace(mesh, element)
    carried = dolfinx.fem.Function(Q)
    carried.x.array.reshape(-1, values.shape[1])[Q.dofmap.list[cells][wanted]] = values
    return carried


def values_at(function: dolfinx.fem.Function, x: Floats) -> tuple[Floats, Bools]:
    """A function's values at this rank's points, and which points its mesh reaches. Collective.

    Each rank asks those whose part of the mesh has the point in its bounding box.
    """
    mesh = function.function_space.mesh
    comm, (low, high) = mesh.comm, extent(mesh)
    maps, local = CellMaps(mesh, low), x[:, : len(low)] - low
    diameter = float(np.linalg.norm(high - low))
    smallest = float(total(comm, (maps.high - maps.low).max(axis=0).min(initial=np.inf), MPI.MIN))
    round_off = (
        SLACK * diameter + 4 * np.finfo(mesh.geometry.x.dtype).eps * np.abs([low, high]).max()
    )
    gap = min(_GAP_IN_CELLS * smallest, _GAP_IN_DIAMETERS * diameter)
    boxes = comm.allgather((maps.low.min(1, initial=np.inf), maps.high.max(1, initial=-np.inf)))
    width = int(np.prod(function.ufl_shape))
    values, found = np.zeros((len(x), width)), np.zeros(len(x), dtype=bool)

    def answer(asked: Floats, slack: float) -> tuple[Bools, Floats]:
        if not len(asked):
            return np.zeros(0, dtype=bool), np.zeros((0, width))
        cells = search(maps, np.ascontiguousarray((asked[:, : len(low)] - low).T), slack)[0]
        held = cells >= 0
        return held, function.eval(asked[held], cells[held]).reshape(-1, width)

    for slack in (0.0, round_off, gap / 10, gap):  # So that a nearer cell is found first.
        questions = [
            np.flatnonzero(~found & ((local >= a - slack) & (local <= b + slack)).all(axis=1))
            for a, b in boxes
        ]
        asked = comm.alltoall([x[rows] for rows in questions])
        answers = comm.alltoall([answer(points, slack) for points in asked])
        for rows, (held, theirs) in zip(questions, answers, strict=True):
            values[rows[held]], found[rows[held]] = theirs, True
    return values, found
