"""Small meshes for tests, and their measures without the form compiler."""

from contextlib import contextmanager

import numpy as np
from support import need_gmsh

from fxpod.inputs.casefile.schema import DomainSection
from fxpod.inputs.domain import build_domain
from fxpod.stack import MPI, basix, dolfinx


def domain(comm=MPI.COMM_WORLD, tensor_cells=False, **keys):
    return build_domain(DomainSection(**keys), comm, tensor_cells)


def space(mesh, degree=1):
    return dolfinx.fem.functionspace(mesh, ("Lagrange", degree))


def tabulate(mesh, xi, cells=slice(None)):
    """Coordinates and their derivatives at reference points: (derivative, cell, point, axis)."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    x = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], : mesh.geometry.dim]
    return np.einsum("dpn,cni->dcpi", element.tabulate(1, xi)[..., 0], x)


def measure(mesh, cells=slice(None)):
    xi, weights = basix.make_quadrature(mesh.basix_cell(), 6)
    volumes = np.linalg.det(np.moveaxis(tabulate(mesh, xi, cells)[1:], 0, -1))
    return mesh.comm.allreduce((np.abs(volumes) @ weights).sum())


def facet_middles(mesh, facets):
    """The centres of facets, from all ranks."""
    nodes = dolfinx.mesh.entities_to_geometry(mesh, mesh.topology.dim - 1, facets)
    return np.concatenate(mesh.comm.allgather(mesh.geometry.x[nodes].mean(axis=1)))


@contextmanager
def gmsh_model(path, **options):
    """Give Gmsh to a block that makes a mesh, then save it. Options are those under `Mesh.`."""
    gmsh = need_gmsh()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        yield gmsh.model
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


def extent_of(mesh):
    """xmin, xmax, ymin, ... of a mesh on one rank."""
    x = mesh.geometry.x[:, : mesh.geometry.dim]
    return np.column_stack([x.min(axis=0), x.max(axis=0)]).ravel().tolist()
