"""Independent answers: scikit-fem's matrices and dense linear algebra, with no code of fxpod's."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg
import skfem
from scipy.spatial import KDTree
from skfem.helpers import dot, grad

from fxpod.stack import MPI, dolfinx

ELEMENTS = {
    1: (skfem.MeshLine1, skfem.ElementLineP1, skfem.ElementLineP2),
    2: (skfem.MeshTri1, skfem.ElementTriP1, skfem.ElementTriP2),
    3: (skfem.MeshTet1, skfem.ElementTetP1, skfem.ElementTetP2),
}


def box(cells, dimension=2, comm=MPI.COMM_WORLD, size=1.0, **options):
    if dimension == 1:
        return dolfinx.mesh.create_interval(comm, cells, [0, size])
    create = dolfinx.mesh.create_rectangle if dimension == 2 else dolfinx.mesh.create_box
    return create(comm, [[0] * dimension, [size] * dimension], [cells] * dimension, **options)


def gathered(function):
    """The dofs' coordinates and values from all ranks."""
    V = function.function_space
    owned, comm = V.dofmap.index_map.size_local, V.mesh.comm
    x = V.tabulate_dof_coordinates()[:owned, : V.mesh.geometry.dim]
    return np.vstack(comm.allgather(x)), np.concatenate(comm.allgather(function.x.array[:owned]))


def paper_a(x):
    return 1 + 0.3 * np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])


def bumps(x, dimension=2):
    return sum(
        np.exp(-sum((x[k] - centre) ** 2 for k in range(dimension)) / 0.02) for centre in (0.3, 0.7)
    )


def star(x):
    angle = np.arctan2(x[1] - 0.5, x[0] - 0.5)
    return 1.0 * (np.hypot(x[0] - 0.5, x[1] - 0.5) <= 0.25 + 0.1 * np.cos(5 * (angle - np.pi / 2)))


def layout(name, seed=0, dimension=2):
    """Sensors in the unit cube: "grid 300", "random 30", "half 5000" or "clusters 2000"."""
    kind, count = name.split()[0], int(name.split()[1])
    rng = np.random.default_rng(seed)
    if kind == "grid":
        axes = [np.linspace(0, 1, count)] * dimension
        return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, dimension)
    points = rng.random((count, dimension))
    if kind == "half":
        points[:, 0] /= 2
    if kind == "clusters":
        centres = rng.uniform(0.15, 0.85, (8, dimension))[rng.integers(8, size=count)]
        points = np.clip(centres + 0.04 * rng.normal(size=points.shape), 0.001, 0.999)
    return points


class Reference:
    """A u = M f + load on the cells of a serial DOLFINx mesh, with u = values at `fixed`."""

    def __init__(self, mesh, a=1.0, c=0.0, degree=1):
        self.dimension = d = mesh.geometry.dim
        self.nodes, self.cells = mesh.geometry.x[:, :d], mesh.geometry.dofmaps[0]
        self.mesh = ELEMENTS[d][0](self.nodes.T.copy(), self.cells.T.copy())
        self.basis = skfem.Basis(self.mesh, ELEMENTS[d][degree](), intorder=2 * degree + 2)
        self.x, self.size = self.basis.doflocs, self.basis.N

        def at(value, w):
            return value(w.x) if callable(value) else value

        self.A = self.form(lambda u, v, w: at(a, w) * dot(grad(u), grad(v)) + at(c, w) * u * v)
        self.M = self.form(lambda u, v, w: u * v)
        self.K = self.form(lambda u, v, w: dot(grad(u), grad(v)))
        self.fixed = self.basis.get_dofs().all()
        self.values, self.load = np.zeros(self.size), np.zeros(self.size)

    def form(self, integrand, basis=None):
        return skfem.BilinearForm(integrand).assemble(basis or self.basis).tocsr()

    @property
    def free(self):
        return np.setdiff1d(np.arange(self.size), self.fixed)

    def sensors(self, points):
        """The rows that evaluate a function, each from the nearby cell that holds it best."""
        corners = self.mesh.p.T[self.mesh.t.T]
        near = KDTree(corners.mean(axis=1)).query(
            points, min(24 if self.dimension == 3 else 8, len(corners))
        )[1]
        inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        local = np.einsum("nki,nkij->nkj", points[:, None] - corners[near, 0], inverse[near])
        best = np.minimum(local.min(axis=2), 1 - local.sum(axis=2)).argmax(axis=1)
        rows = np.arange(len(points))
        dofs = self.basis.element_dofs[:, near[rows, best]]
        values = [self.basis.elem.lbasis(local[rows, best].T, k)[0] for k in range(len(dofs))]
        index = np.tile(rows, len(dofs)), dofs.ravel()
        return sp.csr_array((np.ravel(values), index), shape=(len(points), self.size))

    def state(self, source):
        u, free = self.values.copy(), self.free
        right = self.M @ source + self.load - self.A @ self.values
        u[free] += sp.linalg.spsolve(self.A[free][:, free].tocsc(), right[free])
        return u

    def readings(self, source, points, noise=0.0, seed=0):
        u = self.state(source(self.x))
        scatter = np.random.default_rng(seed).normal(size=len(points))
        return self.sensors(points) @ u + noise * np.abs(u).max() * scatter

    def minimiser(self, points, readings, lam, sigma=None):
        """The L² minimiser, from a sparse LU of its optimality system."""
        w = np.ones(len(points)) if sigma is None else sigma**-2 / np.mean(sigma**-2)
        B, free, root = self.sensors(points), self.free, np.sqrt(lam)
        WB = sp.diags_array(w / len(points)) @ B[:, free]
        A, M = self.A[free][:, free], self.M[free][:, free]
        system = sp.block_array([[A, -M / root], [B[:, free].T @ WB / root, A]], format="csc")
        right = (self.load - self.A @ self.values)[free], WB.T @ (readings - B @ self.values) / root
        f = np.zeros(self.size)
        f[free] = sp.linalg.spsolve(system, np.concatenate(right))[len(free) :] / root
        return f

    def dense(self, points, readings):
        """F and y of min ‖F f − y‖² + λ penalty."""
        free, B, root = self.free, self.sensors(points), np.sqrt(len(points))
        R = np.linalg.solve(self.A[free][:, free].toarray(), self.M[free].toarray())
        return B[:, free] @ R / root, (readings - B @ self.state(np.zeros(self.size))) / root

    def ordered(self, function):
        x, values = gathered(function)
        return values[KDTree(x).query(self.x.T)[1]]

    def norm(self, f):
        return np.sqrt(f @ self.M @ f)

    def distance(self, function, f):
        return self.norm(self.ordered(function) - f) / self.norm(f)


def stacked(F, y, P, lam):
    """The functional as one least-squares problem."""
    root = scipy.linalg.cholesky(P.toarray() if sp.issparse(P) else P)
    return np.vstack([F, np.sqrt(lam) * root]), np.concatenate([y, np.zeros(len(root))])


def tikhonov(F, y, P, lam):
    return np.linalg.lstsq(*stacked(F, y, P, lam), rcond=1e-300)[0]
