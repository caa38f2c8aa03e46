"""A small space of sources, the same on any number of ranks, in which the Laplacian is diagonal.

A source in it is Z c. On a small mesh Z only orders the dofs. Otherwise its columns are quadratic
B-splines on a grid over the bounding box, at the dofs. Either way Z ≥ 0 and Z 1 = 1, so bounds on
c hold for the source too. Mass and stiffness are the mesh's own, projected.
"""

from functools import cached_property
from itertools import product

import numpy as np
from scipy import linalg, sparse

from fxpod.arrays import Floats, Ints
from fxpod.linalg.algebra import Operator, from_csr
from fxpod.parallel import offset, total
from fxpod.parts import SourceSpace
from fxpod.priors import settings
from fxpod.stack import MPI


class Splines:
    """Z, with the eigenpairs of K φ = μ M φ. Methods that meet the mesh's dofs are collective.

    Args:
        sources: The space that it is a part of.

    Attributes:
        size: The number of coefficients.
        is_complete: Whether it holds every source.
        diameter: That of the box round the dofs that may hold a source.
        mass: ZᵀM Z.
        stiffness: ZᵀK Z, with a ghost penalty.
        weights: The integral of each column of Z, up to the lumping of M.
        eigenvalues: μ, rising.
        modes: φ in the columns, orthonormal in the mass.
    """

    def __init__(self, sources: SourceSpace) -> None:
        self.sources, comm, inside = sources, sources.comm, sources.inside
        x = sources.coordinates[inside]
        low = total(comm, x.min(axis=0, initial=np.inf), MPI.MIN)
        sides = total(comm, x.max(axis=0, initial=-np.inf), MPI.MAX) - low
        self.diameter = float(np.linalg.norm(sides)) or 1.0
        x, sides = (x - low) / self.diameter, sides / self.diameter
        most = settings.SPLINES[sources.support_dimension]
        self.is_complete = comm.allreduce(len(x)) <= most
        numbers, values = _ordered(comm, x) if self.is_complete else _fitted(comm, x, sides, most)
        used = _union(comm, numbers)
        self.size = len(used)
        self._columns = np.zeros((sources.owned, numbers.shape[1]), dtype=int)
        self._values = np.zeros(self._columns.shape)
        self._columns[inside], self._values[inside] = np.searchsorted(used, numbers), values
        starts = np.arange(sources.owned + 1) * numbers.shape[1]
        entries = self._values.flatten(), self._columns.flatten(), starts
        self._Z = sparse.csr_array(entries, shape=(sources.owned, self.size))
        self._Z.eliminate_zeros()

        self.weights = self.restrict(sources.lumped[None])[0]
        self.mass, self.stiffness = map(self._projected, (sources.mass, sources.stiffness))
        if not self.is_complete:
            self.stiffness += self._ghost_penalty()
        values, self.modes = linalg.eigh(
            self.stiffness.toarray(), self._definite_mass(), overwrite_a=True, overwrite_b=True
        )
        self.eigenvalues = np.maximum(values, 0)

    def _ghost_penalty(self) -> sparse.csr_array:
        """A weak tie between overlapping splines, as in cut finite elements.

        Without it, those that barely touch the mesh would take huge coefficients at no cost.
        """
        graph = (self.mass != 0).astype(float)
        degrees = graph.sum(axis=1)
        weight = settings.GHOST_PENALTY * self.stiffness.diagonal().max() / degrees.max()
        return weight * (sparse.diags_array(degrees) - graph)

    def _definite_mass(self) -> Floats:
        nudge = 0 if self.is_complete else settings.MASS_NUDGE * self.weights.max()
        return (self.mass + nudge * sparse.eye_array(self.size)).toarray()

    def _projected(self, A: Operator) -> sparse.csr_array:
        comm = self.sources.comm
        share = len(np.array_split(np.arange(self.size), comm.size)[comm.rank])
        rows = Operator(A.matrix.ptap(from_csr(self._Z, share, comm))).csr()
        return sparse.vstack(comm.allgather(rows), format="csr")

    def prolong(self, coefficients: Floats) -> Floats:
        """Z c for each row, at this rank's dofs."""
        return (self._Z @ coefficients.T).T

    def restrict(self, functionals: Floats) -> Floats:
        """Functionals of the source, one in each row, as functionals of the coefficients."""
        return total(self.sources.comm, (self._Z.T @ functionals.T).T)

    def variances(self, covariance: Floats) -> Floats:
        """The diagonal of Z Σ Zᵀ at this rank's dofs, for the coefficients' covariance Σ."""
        columns, values = self._columns, self._values
        variances = np.zeros(len(values))
        for column, value in zip(columns.T, values.T, strict=True):
            variances += value * np.vecdot(covariance[column[:, None], columns], values)
        return variances

    def spectrum(self, length: float, smoothness: int) -> Floats:
        """The standard deviation of each mode under a Matérn prior: (1 + ℓ²μ)^(−α/2)."""
        return (1 + length**2 * self.eigenvalues) ** (-smoothness / 2)

    @cached_property
    def _mass_factor(self) -> Floats:
        return linalg.cholesky(self._definite_mass(), overwrite_a=True)

    def white_noise(self, count: int, seed: int) -> Floats:
        """Standard normal weights for the modes, in rows.

        They are drawn as loads, so that the field is the same however round-off signs the modes.
        """
        draws = np.random.default_rng(seed).normal(size=(count, self.size))
        return draws @ self._mass_factor @ self.modes


def _union(comm: MPI.Comm, numbers: Ints) -> Ints:
    return np.unique(np.concatenate(comm.allgather(np.unique(numbers))))


def _ordered(comm: MPI.Comm, x: Floats) -> tuple[Ints, Floats]:
    """Each point's place among all ranks' points, in the order of their coordinates."""
    order = np.lexsort(np.vstack(comm.allgather(x)).round(9).T)
    start = offset(comm, len(x))
    return np.argsort(order)[start : start + len(x), None], np.ones((len(x), 1))


def _fitted(comm: MPI.Comm, x: Floats, sides: Floats, most: int) -> tuple[Ints, Floats]:
    """The splines of about the finest grid on which at most so many touch the points."""
    coarse, fine = 1.0, 1.0 / most
    while coarse / fine > 1.03:
        spacing = np.sqrt(coarse * fine)
        counts = np.ceil(sides / spacing - 1e-6).astype(int)
        cells = _union(comm, _cells(x, sides, counts)[0])
        if len(np.unique(cells[:, None] + _stencil(counts)[0])) <= most:
            coarse = spacing
        else:
            fine = spacing
    counts = np.ceil(sides / coarse - 1e-6).astype(int)
    (cells, t), (shifts, corners) = _cells(x, sides, counts), _stencil(counts)
    pieces = np.array([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2])
    pieces[0][:, counts == 0] = 1
    values = np.ones((len(x), len(shifts)))
    for axis, piece in enumerate(corners.T):
        values *= pieces[piece, :, axis].T
    return cells[:, None] + shifts, values


def _cells(x: Floats, sides: Floats, counts: Ints) -> tuple[Ints, Floats]:
    """The number of the first spline on each point's cell, and the point's place in the cell."""
    scaled = x * counts / np.where(counts > 0, sides, 1)
    index = np.clip(np.floor(scaled + 1e-9), 0, np.maximum(counts - 1, 0)).astype(int)
    return np.ravel_multi_index(tuple(index.T), counts + 2), scaled - index


def _stencil(counts: Ints) -> tuple[Ints, Ints]:
    """The splines on a cell after its first, by number and by axis. A flat axis has only one."""
    corners = np.array(list(product(*(range(3 if count else 1) for count in counts))))
    return np.ravel_multi_index(tuple(corners.T), counts + 2), corners
