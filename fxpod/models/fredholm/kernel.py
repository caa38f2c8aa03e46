"""A kernel's values, checked, as the operators that a problem needs."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.fem.evaluation import real
from fxpod.linalg.algebra import Operator
from fxpod.linalg.solvers import Tally
from fxpod.models.fredholm.convolution import Convolution, Grid
from fxpod.models.fredholm.cubature import Function, in_3d
from fxpod.models.fredholm.dense import DenseKernel, dense_matrix
from fxpod.models.fredholm.integrated import (
    Densities,
    Discretised,
    integrated_convolution,
    integrated_matrix,
)
from fxpod.models.fredholm.integration import is_resolved
from fxpod.models.known import KnownPoints
from fxpod.parallel import anywhere, extent, offset, together

_SPREAD = 8  # Sensors, evenly spread, at which the nodal rule is tested besides the suspects.


class Kernel:
    """Builds operators from a function or a table of values, as they are needed. Collective.

    A function takes the nodal rule if that resolves it, and otherwise product integration.

    Args:
        densities: The sources on the mesh.
        values: The function K(s, x), or the table.
        stationary: Whether the function depends on s − x alone.
    """

    def __init__(self, densities: Densities, values: Function | Floats, stationary: bool) -> None:
        self.sources, self._densities = densities.sources, densities
        self.comm, self.tally = self.sources.comm, Tally()
        self._values: Any = values if callable(values) else np.asanyarray(values)
        self.is_table = not callable(values)
        self.grid = Grid.of(self.sources) if stationary and not self.is_table else None

    @property
    def _function(self) -> Function:
        return partial(_checked, self._values)

    def is_complex(self, points: Floats) -> bool:
        """Whether K's values are of a complex type, as at these sensors and one node."""
        if self.is_table or not points.shape[1]:
            return self.is_table and np.iscomplexobj(self._values)
        s, x = in_3d(points.T)[..., None], self._nodes[:, None, :1]
        with together(self.comm):
            values = kernel_values(self._values, s, x)
        return anywhere(self.comm, np.iscomplexobj(values))

    def real_and_imaginary(self) -> "list[Kernel]":
        """The two real kernels that a complex one is made of. Each takes the rule that it needs."""
        values = self._values
        parts = [
            part(values) if self.is_table else partial(_part, part, values)
            for part in (np.real, np.imag)
        ]
        return [Kernel(self._densities, part, stationary=False) for part in parts]

    def of_points(self, known: KnownPoints, s: Floats) -> Floats:
        """A function's field of known point sources at the places s, finite or not."""
        with together(self.comm), np.errstate(all="ignore"):
            values = self._function(in_3d(s.T)[..., None], in_3d(known.places.T)[:, None])
            return values @ known.rates

    @cached_property
    def _vertices(self) -> Ints:
        """For each dof of every rank, its vertex's place in the mesh's input order."""
        numbers = np.asarray(self.sources.mesh.geometry.input_global_indices)[self.sources.nodes]
        return np.concatenate(self.comm.allgather(numbers)).argsort().argsort()

    def _from_table(self, rows: Ints, height: int, row: str) -> Operator:
        if self._values.shape != (height, self.sources.size):
            raise InputError(
                f"the kernel's matrix is {' x '.join(map(str, self._values.shape))}, but must be "
                f"{height} x {self.sources.size}: a row for each {row} and a column for "
                "each vertex. A box of n cells has n + 1 vertices along each axis.",
                "fredholm.matrix",
            )
        columns = self._vertices

        def entries(chunk: slice) -> Floats:
            values = self._values[rows[chunk]]
            if not np.isfinite(values).all():
                i, j = np.argwhere(~np.isfinite(values))[0]
                raise InputError(
                    f"the kernel's matrix holds {values[i, j]} in row {rows[chunk][i] + 1}, column "
                    f"{j + 1}, but must be finite. Correct that entry.",
                    "fredholm.matrix",
                )
            return values[:, columns]

        return dense_matrix(self.comm, len(rows), self.sources.owned, entries)

    def _from_function(self, s: Floats) -> tuple[Operator, Floats]:
        """K at the nodes with zero where it is not finite, and each row's largest |K| before."""
        x = in_3d(np.vstack(self.comm.allgather(self.sources.coordinates)).T)[:, None]
        peaks = np.zeros(s.shape[1])

        def entries(chunk: slice) -> Floats:
            values = self._function(s[:, chunk, None], x)
            peaks[chunk] = np.maximum(values.max(axis=1), -values.min(axis=1))
            return values if np.isfinite(peaks[chunk]).all() else _finite(values)

        return dense_matrix(self.comm, s.shape[1], self.sources.owned, entries), peaks

    def _resolves(self, s: Floats, peaks: Floats) -> bool:
        """Whether the nodal rule serves, given this rank's sensors and their rows' largest |K|.

        The test costs many times a row, so it is made at a few sensors: some evenly spread, the
        outermost, and those where K is largest at a node, or largest at the sensor's own place.
        """
        s, peaks = np.hstack(self.comm.allgather(s)), np.concatenate(self.comm.allgather(peaks))
        if not np.isfinite(peaks).all():
            return False
        order = np.lexsort(s)  # The choice must not depend on the number of ranks.
        s, peaks = s[:, order], peaks[order]
        below = in_3d(np.clip(s[: self.sources.dimension].T, *extent(self.sources.mesh)).T)
        own = np.nan_to_num(np.abs(self._function(s[..., None], below[..., None])[:, 0]))
        # Multiples of the golden ratio do not fall into step with a grid of sensors.
        spread = (np.arange(1, _SPREAD + 1) * (np.sqrt(5) - 1) / 2 % 1 * len(peaks)).astype(int)
        suspects = [peaks.argmax(), peaks.argmin(), own.argmax(), (own / 2 - peaks).argmax()]
        chosen = np.unique(np.concatenate([spread, suspects, s.argmin(axis=1), s.argmax(axis=1)]))
        return is_resolved(self._function, s[:, chosen], self._densities.elements, self.comm)

    def _by_nodal_rule(self, K: Operator) -> Discretised:
        load = self._densities.load
        return Discretised(K, None if load is None else K(load[None])[0])

    def at_sensors(self, points: Floats, rows: Ints) -> Discretised:
        """The matrix from all nodes to the sensors, of which this rank takes these."""
        if self.is_table:
            return self._by_nodal_rule(self._from_table(rows, len(points), "reading"))
        if points.shape[1] == 0:
            raise InputError("the kernel needs the sensors' coordinates.", "data.coordinates")
        s = in_3d(points[rows].T)
        K, peaks = self._from_function(s)
        if self._resolves(s, peaks):
            return self._by_nodal_rule(K)
        K.matrix.destroy()
        return integrated_matrix(self._function, s, self._densities)

    @cached_property
    def at_nodes(self) -> Discretised:
        """The cheapest form of the operator between the nodes."""
        if self.resolved:
            return self._by_nodal_rule(self.nodal.K)
        for unused in ("_dense", "_convolution"):  # Only `published` would ask for them again.
            vars(self).pop(unused, None)
        grid = self.grid
        fast = grid and integrated_convolution(self._function, grid, self._densities, self.tally)
        return fast or self._integrated

    @property
    def matrix(self) -> Operator:
        """The same operator as a dense matrix."""
        return self.dense.K if self.resolved else self._integrated.K

    @cached_property
    def _integrated(self) -> Discretised:
        return integrated_matrix(self._function, self._nodes, self._densities)

    @property
    def _nodes(self) -> Floats:
        return in_3d(self.sources.coordinates.T)

    @cached_property
    def resolved(self) -> bool:
        """Whether the nodal rule serves between the nodes."""
        if self.is_table:
            return True
        if (grid := self.grid) is None:
            return self._resolves(self._nodes, self._dense[1])
        # The rows are shifts of one another, so the middle one and two corners stand for all.
        steps = np.array([0 * grid.shape, grid.shape // 2, grid.shape - 1])
        s, elements = in_3d((grid.low + steps * grid.spacing).T), self._densities.elements
        return self.finite and is_resolved(self._function, s, elements, self.comm)

    @property
    def finite(self) -> bool:
        """Whether K is finite between all nodes."""
        peaks = (self._dense if self.grid is None else self._convolution)[1]
        return not anywhere(self.comm, ~np.isfinite(peaks))

    @property
    def nodal(self) -> Convolution | DenseKernel:
        """The cheapest form of K's values between the nodes."""
        return self.dense if self.grid is None else self._convolution[0]

    @property
    def dense(self) -> DenseKernel:
        """The matrix of K's values between the nodes."""
        return self._dense[0]

    @cached_property
    def _dense(self) -> tuple[DenseKernel, Floats]:
        if self.is_table:
            first = offset(self.comm, self.sources.owned)
            rows = self._vertices[first : first + self.sources.owned]
            K, peaks = self._from_table(rows, self.sources.size, "vertex"), np.zeros(0)
        else:
            K, peaks = self._from_function(self._nodes)
        return DenseKernel(K, self.tally), peaks

    @cached_property
    def _convolution(self) -> tuple[Convolution, Floats]:
        assert self.grid is not None
        function, peak = self._function, np.zeros(1)

        def profile(offsets: list[Floats]) -> Floats:
            s = np.zeros((3, *np.broadcast_shapes(*(offset.shape for offset in offsets))))
            for axis, along in enumerate(offsets):
                s[axis] = along
            values = function(s, np.zeros((3,) + (1,) * (s.ndim - 1)))
            peak[:] = np.maximum(peak, np.abs(values).max(initial=0))
            return values if np.isfinite(peak[0]) else _finite(values)

        return Convolution(self.sources, self.grid, profile, self.tally), peak


def _part(part: Callable[[NDArray], Floats], function: Function, s: Floats, x: Floats) -> Floats:
    return part(kernel_values(function, s, x))


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def _checked(function: Function, s: Floats, x: Floats) -> Floats:
    """K's values, which must be real."""
    values = kernel_values(function, s, x)
    if np.iscomplexobj(values):
        raise InputError(
            "the kernel gave real values at some points, and complex ones at others. Make it give "
            "one type, with .real or .astype(complex).",
            "fredholm.kernel",
        )
    return values


def kernel_values(function: Function, s: Floats, x: Floats) -> NDArray:
    """K's values, real or complex, in the shape that the points broadcast to."""
    shape = np.broadcast_shapes(s.shape, x.shape)[1:]
    if 0 in shape:
        return np.zeros(shape)
    usage = (
        f"It gets all the points at once, in arrays s of shape {s.shape} and x of shape {x.shape}, "
        "so write it with NumPy, as in np.exp(-np.abs(s[0] - x[0]))."
    )
    try:
        with np.errstate(all="ignore"):
            given = function(s, x)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # One rank alone may meet it, and the others must be told.
        cause = f"{type(error).__name__}: {str(error).rstrip('.')}"
        raise InputError(f"the kernel raised {cause}. {usage}", "fredholm.kernel") from error
    try:
        floating = np.asarray(given).dtype.kind in "fc"
        values = np.ma.filled(given, np.nan) if floating else real(given)
    except ValueError:
        raise InputError(
            f"the kernel gave a {type(given).__name__}, but must give numbers. {usage}",
            "fredholm.kernel",
        ) from None
    fits = all(n in (1, size) for n, size in zip(values.shape, shape, strict=False))
    if values.ndim not in (0, len(shape)) or not fits:
        raise InputError(
            f"the kernel gave values of shape {values.shape}, but they must broadcast to {shape}. "
            f"Index coordinates as s[0] and x[0]. {usage}",
            "fredholm.kernel",
        )
    return np.broadcast_to(values.astype(np.result_type(values, float), copy=False), shape)
