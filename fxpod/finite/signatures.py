"""The signature g(x) of a place: the response to a unit source there.

By reciprocity, gᵢ(x) = pᵢ(x) for the adjoint state pᵢ of reading i. So a solve for each reading
gives a table of the signatures of all places. Many readings are first projected on the leading
directions of the signatures, which a randomised range finder gives. The table of that sketch serves
the search, and forward solves then give the whole signatures of the few places that it finds.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, product

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from fxpod import tuning
from fxpod.arrays import Bools, Floats, Ints
from fxpod.finite.responses import Responses
from fxpod.finite.sites import Locator, Sites
from fxpod.parallel import total
from fxpod.stack import MPI


@dataclass(frozen=True)
class Local:
    """Signatures and their derivatives, with the points along the first axis.

    Attributes:
        places: x.
        sizes: The lengths of the cells there.
        values: g(x).
        slopes: ∂g/∂x along each axis, from differences across a cell, which have no jumps.
    """

    places: Floats
    sizes: Floats
    values: Floats
    slopes: Floats

    def only(self, kept: Ints) -> "Local":
        return Local(self.places[kept], self.sizes[kept], self.values[kept], self.slopes[kept])


class Signatures:
    """Whole signatures, by forward solves. Every method is collective."""

    def __init__(self, responses: Responses, locator: Locator) -> None:
        self.responses, self.locator, self.comm = responses, locator, responses.comm
        self.sources = responses.problem.sources

    def mixed(self, sites: Sites, mixes: Floats) -> Floats:
        """Combinations of signatures: mixes[k] combines the k-th of equal runs of the sites."""
        loads = sites.loads(block_diag(*mixes), self.sources.owned)
        return self.responses(loads).reshape(*mixes.shape[:2], -1)

    def stencil(
        self, places: Floats, sizes: Floats, offsets: Floats, needed: Bools | bool = True
    ) -> tuple[Sites, Floats]:
        """The sites around each place, and the offsets that they got.

        Args:
            places: The centres.
            sizes: The unit of the offsets at each, along each axis.
            offsets: One in each row, with zeros first.
            needed: Those that are moved inside if they fall outside. The others are then NaN.
        """
        around = places[:, None] + offsets * sizes[:, None]
        needed = np.broadcast_to(needed, around.shape[:2]).ravel()
        sites = self.locator(around.reshape(len(needed), -1), needed)
        reached = sites.places.reshape(around.shape)
        return sites, (reached - reached[:, :1]) / sizes[:, None]

    def slope_mixes(self, places: Floats, sizes: Floats) -> tuple[Sites, Floats]:
        """Sites around each place, and the combinations of them that are g and its slopes."""
        d = places.shape[1]
        cross, centre = (
            np.vstack([np.zeros(d), np.eye(d), -np.eye(d)]) / 2,
            np.arange(2 * d + 1) < 1,
        )
        sites, steps = self.stencil(places, sizes, cross, centre)
        if (sites.places[:: len(cross)] != places).any():
            places = sites.places[:: len(cross)]
            sites, steps = self.stencil(places, sizes, cross, centre)
        # At the boundary a one-sided difference serves, unless both sides of an axis are outside.
        if np.isnan(steps[:, 1:, 0]).reshape(-1, 2, d).all(axis=1).any():
            sites, steps = self.stencil(places, sizes, cross)
        steps = np.nan_to_num(steps)
        across = steps.transpose(0, 2, 1)
        slopes = np.linalg.solve(across @ steps + 1e-12 * np.eye(d), across) / sizes[..., None]
        slopes[..., 0] -= slopes.sum(axis=2)
        first = np.broadcast_to(np.eye(1, 2 * d + 1), (len(places), 1, 2 * d + 1))
        return sites, np.concatenate([first, slopes], axis=1)

    def at(self, places: Floats, sizes: Floats) -> Local:
        """Signatures at these places, or the nearest inside, in cells of about these sizes."""
        sites, mixes = self.slope_mixes(places, sizes)
        both, run = self.mixed(sites, mixes), mixes.shape[2]
        return Local(sites.places[::run], sites.sizes[::run], both[:, 0], both[:, 1:])

    def roughness(self, local: Local) -> Floats:
        """What a polynomial of the elements' degree leaves of g over the cells around each place.

        It is of the order of the mesh's error in g. The squares of each point's rows sum to the
        mean square over the stencil.
        """
        offsets, powers = _star(self.sources.dimension, self.sources.V.ufl_element().degree)
        sites, steps = self.stencil(local.places, local.sizes, offsets)
        monomials = np.prod(steps[:, :, None] ** powers, axis=3)
        rest = np.linalg.svd(monomials)[0][..., len(powers) :].transpose(0, 2, 1)
        return self.mixed(sites, rest / np.sqrt(len(offsets)))


class SignatureTable(Signatures):
    """Signatures from adjoint states: of all readings if they are few, or else of a sketch.

    Attributes:
        sketch: Orthonormal data vectors, one in each row, or None if all readings are kept.
        entries: The signature of each of this rank's dofs, in a row.
        readings: How many of a signature's entries are readings, before those of the balance.
        gain: The largest norm of those at any dof.
    """

    def __init__(self, responses: Responses, locator: Locator) -> None:
        super().__init__(responses, locator)
        problem, sources = responses.problem, self.sources
        room = tuning.SPACE_ENTRIES / sources.size
        directions = min(int(np.clip(room / 2, *tuning.SIGNATURE_SKETCH)), responses.freedom)
        is_whole = problem.count <= max(
            min(room, tuning.WHOLE_TABLE), 2 * tuning.SIGNATURE_SKETCH[0]
        )
        problem.equation.expect(min(problem.count, tuning.WHOLE_TABLE))
        self.sketch = None if is_whole else self._range(directions)
        rows = np.eye(problem.count) if self.sketch is None else self.sketch
        self.readings = len(rows)
        self.entries = np.empty((sources.owned, len(rows) + len(responses.psi)))
        for some in blocks(len(rows), sources.size):
            self.entries[:, some] = problem.adjoint_states(rows[some, problem.rows]).T
        self.entries[:, len(rows) :] = responses.psi.T
        seen = self.entries[:, : len(rows)]
        self._norms = np.sqrt(np.vecdot(seen, seen)) * sources.inside
        self.gain = float(total(self.comm, self._norms.max(initial=0), MPI.MAX))

    def _range(self, count: int) -> Floats:
        """An orthonormal basis of the readings of so many random loads."""
        sources, images = self.sources, []
        for some in blocks(count, sources.size):
            signs = [_uniform(self._keys, seed) - 0.5 for seed in range(some.start, some.stop)]
            loads = np.array(signs) * np.sqrt(sources.lumped)
            images.append(self.responses(loads)[:, : self.responses.problem.count])
        return np.linalg.qr(np.vstack(images).T)[0].T

    def mixed(self, sites: Sites, mixes: Floats) -> Floats:
        values = total(self.comm, sites.read(self.entries))
        return mixes @ values.reshape(len(mixes), mixes.shape[2], -1)

    def projected(self, response: Floats) -> Floats:
        """A whole response in the table's terms."""
        if self.sketch is None:
            return response
        readings, balance = np.split(response, [self.sketch.shape[1]])
        return np.r_[self.sketch @ readings, balance]

    @cached_property
    def _keys(self) -> Ints:
        """A number for each dof that depends on its place alone, and so not on the ranks."""
        x = self.sources.coordinates
        low = total(self.comm, x.min(axis=0, initial=np.inf), MPI.MIN)
        steps = np.rint((x - low) / self.locator.span * 999_983.3).astype(np.int64)
        return steps @ 2 ** (21 * np.arange(x.shape[1]))

    @cached_property
    def candidates(self) -> tuple[Floats, Floats, Ints]:
        """A sample of the nodes that the sensors see: places, signatures and nearest neighbours."""
        sources, seen = self.sources, self._norms > tuning.RESOLVED * self.gain
        share = tuning.CANDIDATE_NODES[sources.dimension] / max(
            self.comm.allreduce(int(seen.sum())), 1
        )
        chosen = seen & (_uniform(self._keys, tuning.SIGNATURE_SKETCH[1]) < share)
        keys, places, values = (
            np.concatenate(self.comm.allgather(array[chosen]))
            for array in (self._keys, sources.coordinates, self.entries)
        )
        order = np.argsort(keys, kind="stable")
        unit = places[order] / self.locator.span
        ranks = 1 + np.arange(min(3**sources.dimension, len(order)))
        return places[order], values[order], KDTree(unit).query(unit, ranks)[1]


def blocks(count: int, length: int) -> Iterator[slice]:
    """Runs of so many vectors of this length, each short enough to be handled at once."""
    step = max(tuning.BLOCK_ENTRIES // length, 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def _uniform(keys: Ints, seed: int) -> Floats:
    """A pseudo-random number in [0, 1) for each key, by a multiply-and-shift hash."""
    state = keys.astype(np.uint64)
    for factor in np.random.default_rng(seed).integers(2**64, size=3, dtype=np.uint64):
        state = (state ^ (state >> np.uint64(31))) * (factor | np.uint64(1))
    return state / 2.0**64


@cache
def _star(dimension: int, degree: int) -> tuple[Floats, Ints]:
    """Offsets of up to a cell along the axes and the diagonals, and the powers of a polynomial."""
    axes = np.eye(dimension)
    lines = [*axes, *(a + sign * b for a, b in combinations(axes, 2) for sign in (1, -1))]
    lengths = [k / degree for k in range(-degree, degree + 1) if k]
    offsets = [np.zeros(dimension), *(length * line for line in lines for length in lengths)]
    powers = [p for p in product(range(degree + 1), repeat=dimension) if sum(p) <= degree]
    return np.array(offsets), np.array(powers)
