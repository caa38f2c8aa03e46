"""The connected pieces of a mesh on which nothing fixes the level of u."""

import numpy as np

from fxpod.arrays import Bools, Floats, Ints
from fxpod.fem.coefficients import exterior_facets, facet_dofs
from fxpod.linalg.algebra import Operator
from fxpod.parallel import anywhere, offset, total
from fxpod.stack import dolfinx


def _components(count: int, pairs: Ints) -> tuple[int, Ints]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if count == 0:
        return 0, np.zeros(0, dtype=int)
    graph = coo_array((np.ones(pairs.shape[1], dtype=bool), tuple(pairs)), shape=(count, count))
    return connected_components(graph, directed=False)


def pieces(V: dolfinx.fem.FunctionSpace) -> tuple[int, Ints]:
    """The number of connected pieces, and the piece of each of this rank's dofs. Collective."""
    comm, dofs, cells = V.mesh.comm, V.dofmap.index_map, V.dofmap.list
    spokes = np.array([np.repeat(cells[:, 0], cells.shape[1]), cells.ravel()])
    count, labels = _components(dofs.size_local + dofs.num_ghosts, spokes)
    labels = labels + offset(comm, count)
    # A ghost has its owner's label as well as this rank's, which joins the two.
    owners = dolfinx.fem.Function(V).x
    owners.array[:] = labels
    owners.scatter_forward()
    joins = np.unique(np.array([labels, owners.array], dtype=int)[:, dofs.size_local :], axis=1)
    count, merged = _components(comm.allreduce(count), np.hstack(comm.allgather(joins)))
    return count, merged[labels[: dofs.size_local]]


def floating_pieces(V: dolfinx.fem.FunctionSpace, A: Operator, fixed: Bools) -> Floats:
    """The indicator of each piece whose constants A or Aᵀ takes to zero. Collective.

    Args:
        V: The space.
        A: The operator, without boundary values.
        fixed: Which of this rank's dofs have a Dirichlet value.
    """
    comm, mesh = V.mesh.comm, V.mesh
    boundary = facet_dofs(V, exterior_facets(mesh))
    if not anywhere(comm, ~fixed[boundary[boundary < len(fixed)]]):
        return np.zeros((0, len(fixed)))  # Every piece has a boundary, and all of that is fixed.
    count, piece = pieces(V)
    ones = np.ones((1, len(piece)))
    terms = fixed, np.abs(A(ones)[0]), np.abs(A.transposed(ones)[0]), np.abs(A.diagonal())
    held, right, left, trace = total(comm, [np.bincount(piece, term, count) for term in terms])
    floating = np.flatnonzero((held == 0) & (np.minimum(right, left) <= 1e-14 * trace))
    return (piece == floating[:, None]).astype(float)
