"""A kernel of the offset alone, on a regular grid, applied by FFT in slabs."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # It loads scipy.fft on first use, which an elliptic run is spared.

from fxpod.arrays import Floats, Ints, Map
from fxpod.linalg.algebra import Operator, Shell, as_vector, shell_matrix
from fxpod.linalg.solvers import CG, Solver, Tally
from fxpod.parallel import anywhere, extent, together, total
from fxpod.parts.sources import SourceSpace
from fxpod.stack import MPI, PETSc


@dataclass(frozen=True)
class Grid:
    """A regular grid whose points are the nodes of a mesh."""

    low: Floats
    spacing: Floats
    shape: Ints

    @classmethod
    def of(cls, sources: SourceSpace) -> "Grid | None":
        """The grid of a space's nodes, if they form one. Collective."""
        low, high = extent(sources.mesh)
        x = sources.coordinates - low
        steps = np.where(x > 1e-9 * (high - low), x, np.inf).min(axis=0, initial=np.inf)
        counts = np.rint((high - low) / total(sources.comm, steps, MPI.MIN))
        grid = cls(low, (high - low) / counts, counts.astype(int) + 1)
        regular = np.prod(counts + 1) == sources.size
        return grid if regular and not anywhere(sources.comm, not grid.holds(x + low)) else None

    def holds(self, points: Floats) -> bool:
        """Whether all these points are points of the grid."""
        d = len(self.low)
        if points.shape[1] < d or points[:, d:].any():
            return False
        index = (points[:, :d] - self.low) / self.spacing
        return bool((np.abs(index - np.clip(np.rint(index), 0, self.shape - 1)) < 1e-7).all())

    def numbers(self, points: Floats) -> Ints:
        index = np.rint((points - self.low) / self.spacing).astype(int)
        return np.ravel_multi_index(tuple(index.T), tuple(self.shape))


class Convolution:
    """The kernel between all pairs of nodes, as a PETSc shell matrix `K`. Collective.

    A rank transforms its slab of the first axis along the others, swaps it for a slab of the
    second, and transforms that along the first. A 1D grid counts as a single row.

    Args:
        sources: The space whose nodes are the grid's points.
        grid: That grid.
        profile: The kernel for offsets from source to sensor, given as an array for each axis.
        tally: Counts the products.
    """

    def __init__(
        self,
        sources: SourceSpace,
        grid: Grid,
        profile: Callable[[list[Floats]], Floats],
        tally: Tally,
    ) -> None:
        self.comm = comm = sources.comm
        self._tally, self._owned = tally, sources.owned
        self._shape = shape = tuple(
            np.concatenate([[1] * (len(grid.shape) == 1), grid.shape]).astype(int)
        )
        self._slab = (len(np.array_split(np.arange(shape[0]), comm.size)[comm.rank]), *shape[1:])
        self._nodal = as_vector(np.zeros(sources.owned), comm)
        self._gridded = as_vector(np.zeros(np.prod(self._slab)), comm)
        numbers = PETSc.IS().createGeneral(
            grid.numbers(sources.coordinates).astype(PETSc.IntType), comm
        )
        own = PETSc.IS().createStride(sources.owned, self._nodal.getOwnershipRange()[0], 1, comm)
        self._scatter = PETSc.Scatter().create(self._nodal, own, self._gridded, numbers)

        def sampled(offsets: list[Ints]) -> Floats:
            steps = np.meshgrid(*offsets, indexing="ij", sparse=True)[-len(grid.shape) :]
            values = np.empty([len(axis) for axis in offsets])
            with together(comm):
                values[...] = profile([s * h for s, h in zip(steps, grid.spacing, strict=True)])
            return values

        # The padding need only hold the offsets at which the kernel is above round-off.
        offsets = [np.arange(1 - n, n) for n in shape]
        mine = [np.array_split(offsets[0], comm.size)[comm.rank], *offsets[1:]]
        sizes = np.abs(sampled(mine))
        felt = np.nonzero(sizes >= 1e-17 * total(comm, sizes.max(initial=0), MPI.MAX))
        farthest = [
            np.abs(axis[index]).max(initial=0) for axis, index in zip(mine, felt, strict=True)
        ]
        reach = total(comm, farthest, MPI.MAX).astype(int)
        self._padded = [
            scipy.fft.next_fast_len(n + r, True) for n, r in zip(shape, reach, strict=True)
        ]
        wrapped = [(np.arange(m) + m // 2) % m - m // 2 for m in self._padded]
        within = [np.abs(axis) <= r for axis, r in zip(wrapped, reach, strict=True)]
        for axes in (wrapped, within):
            axes[0] = np.array_split(axes[0], comm.size)[comm.rank]
        kernel = np.zeros([len(axis) for axis in wrapped])
        kernel[np.ix_(*within)] = sampled([a[w] for a, w in zip(wrapped, within, strict=True)])
        self._symbol = self._transform(kernel)
        self._peak = total(comm, np.abs(self._symbol).max(initial=0), MPI.MAX)
        if self.is_symmetric():
            self._symbol = self._symbol.real.copy()
        # The context is a twin without K, since a cycle would wait for Python's collector.
        self.K = Operator(shell_matrix(copy(self), sources.owned, comm))

    def _swap(self, array: Any, split: int, join: int) -> Any:
        if self.comm.size == 1:
            return array
        return np.concatenate(
            self.comm.alltoall(np.array_split(array, self.comm.size, split)), join
        )

    def _transform(self, slab: Floats) -> Any:
        rows = scipy.fft.rfft(
            slab, self._padded[-1]
        )  # Axis by axis, no padding is transformed early.
        for axis in range(1, slab.ndim - 1):
            rows = scipy.fft.fft(rows, self._padded[axis], axis, overwrite_x=True)
        return scipy.fft.fft(self._swap(rows, 1, 0), self._padded[0], axis=0, overwrite_x=True)

    def _filter(self, x: Floats, symbol: Any) -> Floats:
        self._nodal.array[:] = x
        self._scatter(self._nodal, self._gridded)
        spectrum = self._transform(self._gridded.array_r.reshape(self._slab))
        spectrum *= symbol
        rows = self._swap(
            scipy.fft.ifft(spectrum, axis=0, overwrite_x=True)[: self._shape[0]], 0, 1
        )
        for axis in range(1, rows.ndim - 1):
            rows = scipy.fft.ifft(rows, axis=axis, overwrite_x=True)[:, : self._shape[axis]]
        slab = scipy.fft.irfft(rows, self._padded[-1], overwrite_x=True)
        self._gridded.array[:] = slab[tuple(slice(n) for n in self._slab)].ravel()
        self._scatter(self._gridded, self._nodal, mode="reverse")
        return self._nodal.array_r

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._filter(x.array_r, self._symbol)

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._filter(x.array_r, self._symbol.conj())

    def is_symmetric(self) -> bool:
        return not anywhere(self.comm, np.abs(self._symbol.imag) > 1e-12 * self._peak)

    def is_definite(self) -> bool:
        """Whether the symbol proves it. A kernel as wide as the box may be definite without."""
        return self.is_symmetric() and not anywhere(self.comm, self._symbol < -1e-12 * self._peak)

    def shifted(self, diagonal: Floats, rtol: float) -> Map:
        """The inverse of the kernel plus a diagonal, by CG with the periodic inverse."""
        inverse = 1 / (self._symbol + total(self.comm, diagonal.min(initial=np.inf), MPI.MIN))

        def product(block: Floats) -> Floats:
            self._tally.solves += 2  # The preconditioner costs as much as the product.
            return self.K(block) + diagonal * block

        matrix = shell_matrix(Shell(product), self._owned, self.comm)
        options = CG | {"ksp_norm_type": "natural"}
        return Solver(
            matrix, "step", options, rtol, preconditioner=lambda r: self._filter(r[0], inverse)
        )
