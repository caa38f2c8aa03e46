"""The observation B: a linear functional of the state for each reading."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.errors import InputError
from fxpod.fem import forms
from fxpod.fem.location.inside import locate_all
from fxpod.inputs import given
from fxpod.linalg.algebra import Operator, diagonal_matrix, from_csr
from fxpod.parallel import anywhere
from fxpod.stack import MPI, PETSc, dolfinx, ufl


@dataclass(frozen=True)
class Observation:
    """What each sensor reads of a state. The constructors are collective.

    Attributes:
        B: Takes a state to this rank's readings.
        rows: The numbers of those readings, ascending. Each belongs to exactly one rank.
        positions: Where every reading was taken, with a column for each coordinate. They serve
            the pictures and the test for a pattern, which goes by order if there are no columns.
        is_pointwise: Whether each reading is the state's value at its position.
        V: The space of the states that it reads, if they are functions.
    """

    B: Operator
    rows: Ints
    positions: Floats
    is_pointwise: bool = False
    V: dolfinx.fem.FunctionSpace | None = None

    def check_space(self, V: dolfinx.fem.FunctionSpace) -> None:
        """Refuse to read the states of another space than the one that it was made for."""
        sized = self.B.matrix.getSize()[1] == V.dofmap.index_map.size_global
        if not sized or self.V not in (None, V):
            raise InputError(
                "the observation was made for another function space. Make it from this model.V."
            )

    @classmethod
    def of_points(cls, V: dolfinx.fem.FunctionSpace, points: Floats) -> "Observation":
        """The state's values at points, which must lie in the mesh."""
        sensors = locate_all(V, points)
        return cls(Operator(sensors.matrix), sensors.rows, points, is_pointwise=True, V=V)

    @classmethod
    def of_entries(cls, comm: MPI.Comm, positions: Floats) -> "Observation":
        """The entries of a state that holds the readings themselves, shared out evenly."""
        rows = _share(comm, len(positions))
        return cls(Operator(diagonal_matrix(np.ones(len(rows)), comm)), rows, positions)

    @classmethod
    def of_functionals(
        cls, V: dolfinx.fem.FunctionSpace, functional: Callable[[int], ufl.Form], positions: Floats
    ) -> "Observation":
        """Any linear functionals, such as means or fluxes.

        Args:
            V: The space of the state.
            functional: Gives the linear form of the reading of this number. Forms that differ only
                in the values of their constants and functions are compiled once.
            positions: A place for each reading, such as the centre of what it averages.
        """
        from scipy.sparse import csr_array, vstack

        comm = V.mesh.comm
        try:
            positions = given.points(comm, positions)
        except InputError as error:
            raise InputError(str(error).replace("points", "positions", 1)) from None
        if not callable(functional):
            raise InputError(
                f"functional is a {type(functional).__name__}. Give a function that takes the "
                "number of a reading, and returns its linear form."
            )
        count = len(positions)
        parts = [csr_array(row[None]) for row in _rows(V, functional, count)]
        rows = _share(comm, count)
        # Assembly gives each rank its columns of B, which are its rows of the transpose.
        transpose = from_csr(vstack(parts).T, len(rows), comm)
        return cls(Operator(transpose.transpose(PETSc.Mat())), rows, positions, V=V)


def _rows(
    V: dolfinx.fem.FunctionSpace, functional: Callable[[int], ufl.Form], count: int
) -> Iterator[Floats]:
    """This rank's entries of the first `count` of a user's linear forms on V, checked."""
    last = compiled = None
    for k in range(count):
        form, name = functional(k), f"functional({k})"
        if compiled is None or form is not last:
            forms.check_arguments(form, 1, name, V)
            last, compiled = form, forms.prepared(form, V.mesh)
        row = forms.vector(compiled, V.mesh)
        if anywhere(V.mesh.comm, ~np.isfinite(row)):
            raise InputError(f"{name} is not finite. Look for a division by zero in it.")
        yield row


def _share(comm: MPI.Comm, count: int) -> Ints:
    return np.array_split(np.arange(count), comm.size)[comm.rank]
