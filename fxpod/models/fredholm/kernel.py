"""A kernel's values, checked, as the operators that a problem needs."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.models.algebra import Operator
from fxpod.models.fredholm.convolution import Convolution, Grid
from fxpod.models.fredholm.dense import DenseKernel, dense_matrix
from fxpod.models.solvers import Tally
from fxpod.models.source import SourceSpace
from fxpod.parallel import offset

type Function = Callable[[Floats, Floats], Floats]


def _in_3d(points: Floats) -> Floats:
    """Coordinates along the first axis, with zero for the missing ones."""
    return np.pad(points.T, ((0, 3 - points.shape[1]), (0, 0)))


def _text(point: Any) -> str:
    return f"({', '.join(f'{x:.8g}' for x in point)})"


class Kernel:
    """Builds operators from a function or a table of values, as they are needed. Collective."""

    def __init__(self, sources: SourceSpace, values: Function | Floats, stationary: bool) -> None:
        self.sources, self.comm, self.tally = sources, sources.comm, Tally()
        self._values: Any = values if callable(values) else np.asanyarray(values)
        self.is_table = not callable(values)
        self.grid = Grid.of(sources) if stationary and not self.is_table else None

    def _checked(self, s: Floats, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = np.asarray(self._values(s, x))
        s, x = np.broadcast_arrays(s, x)
        if np.iscomplexobj(values) or values.ndim not in (0, s.ndim - 1):
            raise InputError(
                f"the kernel gave {values.dtype} values of shape {values.shape}, but must give "
                f"real ones that broadcast to {s.shape[1:]}. Index coordinates as s[0] and x[0]."
            )
        values = np.broadcast_to(values, s.shape[1:])
        if not np.isfinite(values).all():
            at = (slice(None), *np.argwhere(~np.isfinite(values))[0])
            raise InputError(
                f"the kernel is {values[at[1:]]} for a sensor at {_text(s[at])} and a source at "
                f"{_text(x[at])}, but must be finite. Keep the sensors off the nodes, or soften "
                "the singularity, as in 1 / sqrt(r**2 + 0.01**2).",
                "fredholm.kernel",
            )
        return values

    @cached_property
    def _vertices(self) -> Ints:
        """For each dof of every rank, its vertex's place in the mesh's input order."""
        numbers = np.asarray(self.sources.mesh.geometry.input_global_indices)[self.sources.nodes]
        return np.concatenate(self.comm.allgather(numbers)).argsort().argsort()

    def _from_table(self, rows: Ints, height: int, row: str) -> Operator:
        if self._values.shape != (height, self.sources.size) or np.iscomplexobj(self._values):
            raise InputError(
                f"the kernel's matrix is {' x '.join(map(str, self._values.shape))}, but must be "
                f"real and {height} x {self.sources.size}: a row for each {row} and a column for "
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

    def _from_function(self, points: Floats) -> Operator:
        s = _in_3d(points)[:, :, None]
        x = _in_3d(np.vstack(self.comm.allgather(self.sources.coordinates)))[:, None]
        return dense_matrix(
            self.comm, len(points), self.sources.owned, lambda chunk: self._checked(s[:, chunk], x)
        )

    def at_sensors(self, points: Floats, rows: Ints) -> Operator:
        """The matrix from all nodes to the sensors, of which this rank takes these."""
        if self.is_table:
            return self._from_table(rows, len(points), "reading")
        if points.shape[1] == 0:
            raise InputError("the kernel needs the sensors' coordinates.", "data.coordinates")
        return self._from_function(points[rows])

    @cached_property
    def dense(self) -> DenseKernel:
        """The matrix between the nodes."""
        if self.is_table:
            first = offset(self.comm, self.sources.owned)
            rows = self._vertices[first : first + self.sources.owned]
            return DenseKernel(self._from_table(rows, self.sources.size, "vertex"), self.tally)
        return DenseKernel(self._from_function(self.sources.coordinates), self.tally)

    @cached_property
    def nodal(self) -> Convolution | DenseKernel:
        """The cheapest form of the operator between the nodes."""
        if self.grid is None:
            return self.dense

        def profile(offsets: list[Floats]) -> Floats:
            s = np.zeros((3, *np.broadcast_shapes(*(offset.shape for offset in offsets))))
            for axis, along in enumerate(offsets):
                s[axis] = along
            return self._checked(s, np.zeros((3,) + (1,) * (s.ndim - 1)))

        return Convolution(self.sources, self.grid, profile, self.tally)
