"""Adaptive cubature of ∫ K(s, x) φ(x) dx, for many pairs of a sensor s and a cell at once.

A cell is covered by patches, each the image of the unit cube. Near the sensor they are simplices
with their apex at it, in Duffy's coordinates

    ξ = v₀ + t (v₁ − v₀) + t u (v₂ − v₁) + t u w (v₃ − v₂),    dξ ∝ t² u dt du dw,

which make 1/r smooth, and put any other singularity at the sensor on the face t = 0. Boxes in the
cube take a Gauss rule, and are halved along their roughest axis until its error is small.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, reduce
from itertools import product

import numpy as np
from numpy.polynomial import legendre

from fxpod.arrays import Bools, Floats, Ints
from fxpod.errors import InputError
from fxpod.inputs.text import place
from fxpod.models.fredholm.elements import Elements

type Function = Callable[[Floats, Floats], Floats]

_ORDER = {1: 8, 2: 6, 3: 4}  # Gauss points along each axis. Even, so that none is at a centre.
_BATCH = 50_000  # Points evaluated at a time, so that the temporaries stay in cache.
_BOXES = 1_000  # The most that a patch is given. A singular point takes some 200.
NEAR = 0.2  # A sensor within so many radii of a cell has it cut into cones.
_SAME = 1024  # Points within so many units of round-off are one.
_FINEST = 64  # No box is halved below so many units of round-off.
_INSET = 1e-6  # How far within a box's faces a jump is looked for.
_RAY = 0.45  # The u and w of the ray that explores a cone, off its planes of symmetry.
_LEAST_POWER = 0.01  # The integral within t of the sensor must vanish at least as t to this power.


def in_3d(x: Floats) -> Floats:
    """Coordinates along the first axis, with zero for the missing ones."""
    return x if len(x) == 3 else np.concatenate([x, np.zeros((3 - len(x), *x.shape[1:]))])


def not_integrable(s: Floats) -> InputError:
    return InputError(
        f"the kernel's integral does not converge for a sensor at {place(s)}. A singularity "
        "must be integrable: weaker than 1/r in 1D, 1/r^2 in 2D and 1/r^3 in 3D, and principal "
        "values are not taken. Soften it, as in 1 / sqrt(r^2 + 0.01^2), or move the sensors off "
        "the domain. If it oscillates within a cell, use more cells.",
        "fredholm.kernel",
    )


def _undefined(value: float, s: Floats, x: Floats) -> InputError:
    return InputError(
        f"the kernel is {value} for a sensor at {place(s)} and sources all around "
        f"{place(x)}, but must be finite except at its singularities. If it is zero there, "
        "say so, as in where(x < sx, 1 / sqrt(sx - x), 0).",
        "fredholm.kernel",
    )


def _kron(factors: Iterable[Floats]) -> Floats:
    return reduce(lambda a, b: np.kron(a, b).astype(float), factors)


class _Rule:
    """A tensor Gauss rule on the unit cube, with null rules that measure roughness on each axis.

    The null rules are the highest Legendre coefficients along each line of points, and the misses
    of the interpolant at a further point by each face, where a jump could hide from the rest.
    """

    def __init__(self, dim: int) -> None:
        n = _ORDER[dim]
        roots, weights = legendre.leggauss(n)
        self.t, self.w = (roots + 1) / 2, weights / 2
        to_legendre = np.linalg.inv(legendre.legvander(roots, n - 1)).astype(float)
        inner = np.array(list(product(self.t, repeat=dim)))
        faces = np.full((dim, 2, dim), self.t[n // 2])
        faces[range(dim), :, range(dim)] = _INSET, 1 - _INSET
        self.points = np.vstack([inner, *faces]).T
        self.weights = np.pad(_kron([self.w] * dim), (0, 2 * dim))
        # Duffy's Jacobian alone fills the degrees below the dimension.
        highest, nulls = to_legendre[max(n - 2, dim) :], []
        for axis in range(dim):
            lines = _kron([highest if k == axis else np.diag(self.w) for k in range(dim)])
            at_faces = legendre.legvander(2 * faces[axis] - 1, n - 1) @ to_legendre
            misses = np.pad([_kron(face) for face in at_faces], ((0, 0), (0, 2 * dim)))
            misses[[0, 1], len(inner) + 2 * axis + np.arange(2)] = -1
            nulls.append(np.vstack([np.pad(lines, ((0, 0), (0, 2 * dim))), self.t[0] * misses]))
        self._nulls = np.vstack(nulls).T

    def roughness(self, values: Floats) -> Floats:
        """For each box's values, a figure for each axis."""
        return np.abs(values @ self._nulls).reshape(len(values), len(self.points), -1).sum(axis=2)


_rule = cache(_Rule)


@dataclass(frozen=True)
class Pairs:
    """Pairs of a sensor and a cell.

    Attributes:
        sensor, cell: The number of each.
        apex: The reference coordinates of the cell's point by the sensor.
        near: Whether that point is so close that the kernel may peak there unseen.
    """

    sensor: Ints
    cell: Ints
    apex: Floats
    near: Bools

    @classmethod
    def of(cls, s: Floats, elements: Elements, sensor: Ints, cell: Ints) -> "Pairs":
        """Locate the sensors `s[:, sensor]` against the cells `elements[cell]`."""
        points = s[: elements.dim, sensor]
        apex = elements.nearest(cell, points)
        gap = np.linalg.norm(elements.place(cell, apex[..., None])[..., 0] - points, axis=0)
        return cls(sensor, cell, apex, gap <= NEAR * elements.balls[1][cell])

    def __getitem__(self, chosen: Bools | slice) -> "Pairs":
        return Pairs(
            self.sensor[chosen], self.cell[chosen], self.apex[:, chosen], self.near[chosen]
        )


class Cubature:
    """The integrals over some pairs.

    Args:
        kernel: K(s, x), which may be infinite or undefined at its singularities.
        s: The sensors, of shape (3, count).
        elements: The cells.
        pairs: Which sensor goes with which cell.
        scale: For each sensor, a lower bound on ∫|K| over its heaviest cell. It is raised in place.
        tolerance: The error allowed in a box, relative to that.

    Attributes:
        moments: ∫ K φ for each pair and corner.
        mass: ∫ |K| for each pair.
        error: The estimated error of each pair.
    """

    def __init__(
        self,
        kernel: Function,
        s: Floats,
        elements: Elements,
        pairs: Pairs,
        scale: Floats,
        tolerance: float,
    ) -> None:
        self._kernel, self._elements, self._rule = kernel, elements, _rule(elements.dim)
        self._scale, self._tolerance = scale, tolerance
        self.moments = np.zeros((len(pairs.cell), elements.corners.shape[2]))
        self.mass, self.error = np.zeros((2, len(pairs.cell)))
        self._cover(s, pairs)
        self._follow_rays()
        patch = np.arange(len(self._pair))
        low, width = np.zeros((elements.dim, len(patch))), np.ones((elements.dim, len(patch)))
        self._spent, step = np.zeros(len(patch), dtype=int), _BATCH // len(self._rule.weights)
        while len(patch):
            self._spent += np.bincount(patch, minlength=len(self._spent))
            batches = (slice(start, start + step) for start in range(0, len(patch), step))
            axis = np.concatenate([self._try(patch[b], low[:, b], width[:, b]) for b in batches])
            again = np.repeat(np.flatnonzero(axis >= 0), 2)
            patch, low, width, axis = patch[again], low[:, again], width[:, again], axis[again]
            boxes = np.arange(len(patch))
            width[axis, boxes] /= 2
            low[axis, boxes] += boxes % 2 * width[axis, boxes]

    def _cover(self, s: Floats, pairs: Pairs) -> None:
        """Make the patches: cones for a cell near its sensor, and otherwise the cell itself."""
        elements, dim = self._elements, self._elements.dim
        near, far = np.flatnonzero(pairs.near), np.flatnonzero(~pairs.near)
        owner, cones = elements.cones(pairs.apex[:, near])
        whole = np.eye(dim + 1, dim, -1) if elements.basis.simplex else np.tri(dim + 1, dim, -1)
        vertices = np.concatenate([cones, np.broadcast_to(whole, (len(far), dim + 1, dim))])
        pair, edges = np.concatenate([near[owner], far]), np.diff(vertices, axis=1)
        centres, radii = (part[..., pairs.cell[pair]] for part in elements.balls)
        # The cells around a sensor must agree on whether it is on their common facet.
        around = np.where(pairs.near[pair], s[:dim, pairs.sensor[pair]], centres)
        ulp = np.finfo(float).eps * (np.abs(around).max(axis=0) + radii)
        volume = np.abs(np.linalg.det(edges))
        kept = 2 * radii * volume > _SAME * ulp  # A sensor on a facet makes flat cones.
        self._pair, self._volume, self._ulp = pair[kept], volume[kept], ulp[kept]
        self._origin, self._edges = vertices[kept, 0], edges[kept]
        self._sensor, self._cell = pairs.sensor[self._pair], pairs.cell[self._pair]
        self._s, self._cone = s[:, self._sensor, None], pairs.near[self._pair]

    def _sample(self, patch: Ints, t: Floats) -> tuple[Floats, Floats, Floats]:
        """ξ, x and K dx/dt at points t of the unit cube, of shape (axis, box, point)."""
        collapsed = (self._cone[patch] | self._elements.basis.simplex)[:, None]
        jacobian, cells = self._volume[patch, None], self._cell[patch]
        for axis in range(1, len(t)):
            factor = np.where(collapsed, t[axis - 1], 1.0)
            t[axis] *= factor
            jacobian = jacobian * factor
        xi = (self._origin[patch, :, None] + self._edges[patch].mT @ t.swapaxes(0, 1)).swapaxes(
            0, 1
        )
        x = self._elements.place(cells, xi)
        values = self._kernel(self._s[:, patch], in_3d(x))
        with np.errstate(all="ignore"):
            return xi, x, values * (jacobian * self._elements.stretch(cells, xi))

    def _follow_rays(self) -> None:
        """Learn from a ray out of each apex how narrow a peak is there, and how singular.

        Along it m(t) = |K| t dx/dt is the mass in each octave of t. Its innermost maximum gives
        the radius of a peak. Round-off hides the last of a singularity, so below √ε the
        power law m ∝ t^β is continued: the Gauss sum of t^(β − 1) is scaled to 1/β.
        """
        dim, rule, count = self._elements.dim, self._rule, len(self._pair)
        patch = np.flatnonzero(self._cone)

        def ray(t: Floats) -> tuple[Floats, Floats]:
            points = np.full((dim, len(patch), t.shape[-1]), _RAY)
            points[0] = t
            _, x, values = self._sample(patch, points)
            return in_3d(x), np.where(np.isfinite(values), np.abs(values), 0) * t

        ends = ray(np.array([0.0, 1.0]))[0]
        length = 2 * self._elements.balls[1][self._cell]
        length[patch] = np.linalg.norm(ends[..., 1] - ends[..., 0], axis=0)
        grain = self._ulp / length
        self._finest, self._peak, self._tail = (
            _FINEST * grain,
            np.full(count, np.inf),
            np.zeros(count),
        )
        self._last = np.sqrt(grain)

        t = 0.9 * 0.25 ** np.arange(24)
        mass = ray(t)[1] * (t > self._finest[patch, None])
        # The lesser of two neighbours ignores a point that falls on a singularity by chance.
        steady = np.minimum(mass[:, 1:], mass[:, :-1]).max(axis=1, initial=0)
        np.maximum.at(self._scale, self._sensor[patch], steady)
        felt = self._tolerance * self._scale[self._sensor[patch]]
        rises = (mass[:, 1:] > 2 * mass[:, :-1]) & (mass[:, 1:] > felt[:, None])
        reach = np.linalg.norm(_RAY ** np.arange(dim) @ self._edges[patch], axis=1)
        self._peak[patch] = reach * 4 * np.where(rises, t[1:], np.inf).min(axis=1)

        inner, outer = ray(self._last[patch, None] * [1, 2])[1].T
        gap = np.linalg.norm(ends[..., 0] - self._s[:, patch, 0], axis=0)
        singular = (gap <= _SAME * self._ulp[patch]) & (np.minimum(inner, outer) > 1e-3 * felt)
        patch, beta = patch[singular], np.log2(outer[singular] / inner[singular])
        if (beta < _LEAST_POWER).any():
            raise not_integrable(self._s[:, patch[beta.argmin()], 0])
        beta = np.minimum(beta, dim)
        self._tail[patch] = 1 / (beta * (rule.t ** (beta[:, None] - 1) @ rule.w))

    def _hiding_a_peak(self, patch: Ints, low: Floats, width: Floats) -> tuple[Ints, Ints]:
        """The boxes that reach into a peak and are wider than it, and the longest axis of each."""
        boxes = np.flatnonzero(np.isfinite(self._peak[patch]))
        low, width, edges = low.T[boxes], width.T[boxes], self._edges[patch[boxes]]
        distance = np.linalg.norm(low.cumprod(axis=1)[:, None] @ edges, axis=(1, 2))
        spans = (low + width).cumprod(axis=1) * np.linalg.norm(edges, axis=2)
        lengths = spans[:, ::-1].cumsum(axis=1)[:, ::-1] * width / (low + width)
        radius = self._peak[patch[boxes]]
        hiding = (distance < radius) & (lengths.max(axis=1) > radius)
        return boxes[hiding], lengths[hiding].argmax(axis=1)

    def _try(self, patch: Ints, low: Floats, width: Floats) -> Ints:
        """Add the boxes that are done to the sums. Give −1 for those, or the axis to halve."""
        rule, boxes = self._rule, np.arange(len(patch))
        xi, x, values = self._sample(
            patch, low[..., None] + width[..., None] * rule.points[:, None]
        )
        if not (finite := np.isfinite(values)).all():
            wide = width.min(axis=0) > _SAME * self._finest[patch]
            for box in np.flatnonzero(wide & ~finite.any(axis=1))[:1]:
                raise _undefined(values[box, 0], self._s[:, patch[box], 0], in_3d(x)[:, box, 0])
            values[~finite] = 0
        last = (low[0] == 0) & (self._tail[patch] > 0) & (width[0] <= self._last[patch])
        values *= (width.prod(axis=0) * np.where(last, self._tail[patch], 1))[:, None]

        mass, roughness = np.abs(values) @ rule.weights, rule.roughness(values)
        roughness[last, 0] = 0
        axis, error = roughness.argmax(axis=1), roughness.sum(axis=1)
        # Gauss is exact to twice the degree that the null rules see, so a small figure is squared.
        error *= np.minimum(1, 5 * error / np.maximum(mass, np.finfo(float).tiny + error))
        done = error <= self._tolerance * np.maximum(self._scale[self._sensor[patch]], mass)
        blind, longest = self._hiding_a_peak(patch, low, width)
        axis[blind], done[blind] = longest, False
        stuck = ~done & (
            (width[axis, boxes] <= self._finest[patch]) | (self._spent[patch] > _BOXES)
        )
        error = np.where(stuck, mass, np.minimum(error, mass))
        np.maximum.at(self._scale, self._sensor[patch[done]], mass[done])
        done |= stuck

        pair, basis = self._pair[patch[done]], self._elements.basis
        table = basis.monomials(xi[:, done].reshape(len(xi), -1))
        table = table.reshape(len(table), len(pair), len(rule.weights))
        moments = basis.weights @ np.vecdot(table, values[done] * rule.weights)
        np.add.at(self.moments, pair, moments.T)
        np.add.at(self.mass, pair, mass[done])
        np.add.at(self.error, pair, error[done])
        return np.where(done, -1, axis)
