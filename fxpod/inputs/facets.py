"""The boundary of a distributed mesh."""

from fxpod.arrays import Ints
from fxpod.stack import dolfinx


def exterior_facets(mesh: dolfinx.mesh.Mesh) -> Ints:
    """This rank's facets on the boundary of the mesh. Collective."""
    mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    return dolfinx.mesh.exterior_facet_indices(mesh.topology)
