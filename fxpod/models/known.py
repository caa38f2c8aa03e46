"""Known point sources: Σ rateₖ δ(x − placeₖ)."""

import warnings
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fxpod.arrays import Bools, Floats
from fxpod.errors import InputError, SensorsOutside
from fxpod.fem.evaluation import real
from fxpod.fem.location.inside import locate_all
from fxpod.linalg.algebra import Operator
from fxpod.parallel import anywhere, together
from fxpod.parts.sources import SourceSpace

_KEY = "source.known"


@dataclass(frozen=True)
class KnownPoints:
    """Their places, one in each row, and their rates. They are the same on all ranks."""

    places: Floats
    rates: Floats

    @classmethod
    def of(cls, sources: SourceSpace, known: ArrayLike) -> "KnownPoints":
        """From rows of coordinates and a rate, checked. Collective."""
        comm, d = sources.comm, sources.dimension
        remedy = f"Give a row of {', '.join('xyz'[:d])} and the rate for each source."
        with together(comm):
            try:
                rows = real(known)
            except InputError:
                raise InputError(f"`known` is no table of real numbers. {remedy}", _KEY) from None
            rows = np.array(rows, ndmin=2, order="C") if rows.size else np.zeros((0, d + 1))
            if rows.shape[1:] != (d + 1,):
                raise InputError(
                    f"`known` has the shape {rows.shape}, and the mesh is {d}D. {remedy}", _KEY
                )
            if len(bad := np.flatnonzero(~np.isfinite(rows).all(axis=1))):
                raise InputError(
                    f"`known` has the row {rows[bad[0]].tolist()}, but must be finite. Correct "
                    "it, or leave it out.",
                    _KEY,
                )
        if len(set(comm.allgather(zlib.crc32(rows)))) > 1:
            raise InputError("`known` differs between the ranks. Pass all rows on each.", _KEY)
        return cls(rows[:, :d], rows[:, d])

    def load(self, sources: SourceSpace, fixed: Bools | None = None) -> Floats:
        """Σ rateₖ φ(placeₖ) for this rank's basis functions φ. Collective.

        Args:
            sources: Gives the basis.
            fixed: Which dofs have a Dirichlet value, and so take no load.
        """
        if not len(self.rates):
            return np.zeros(sources.owned)
        try:
            located = locate_all(sources.V, self.places)
        except SensorsOutside as error:
            where = error.detail.replace("the sensor", "the known source", 1)
            raise InputError(f"{where}. Check the units and the column order.", _KEY) from None
        basis = Operator(located.matrix)
        unfixed = np.ones(sources.owned) if fixed is None else (~fixed).astype(float)
        if anywhere(sources.comm, np.abs(basis(unfixed[None])) < 1e-9):
            warnings.warn(
                "a known point source lies where a Dirichlet condition fixes u, so it has no "
                "effect. Move it inside, or check the boundary conditions.",
                stacklevel=4,
            )
        return basis.transposed(self.rates[None, located.rows])[0]
