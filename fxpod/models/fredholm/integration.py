"""Product integration, and the test of whether a kernel needs it.

The nodal rule takes ∫ K(s, x) φⱼ(x) dx as K(s, xⱼ) ∫ φⱼ dx. Product integration computes it, so
that only the source has to be resolved by the mesh, and the kernel need not be.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fxpod.arrays import Floats
from fxpod.models.fredholm.cubature import NEAR, Cubature, Function, Pairs, in_3d, not_integrable
from fxpod.models.fredholm.elements import Elements
from fxpod.parallel import together, total
from fxpod.stack import MPI, basix


@dataclass(frozen=True)
class Accuracy:
    """How hard to try.

    Attributes:
        degree: That of the Gauss rule which every pair of a sensor and a cell is given first.
        bend: It stands if K is this close to its linear interpolant, relative to K in the cell.
        floor: It also stands if that gap is this small, relative to the sensor's heaviest cell.
        tolerance: The error allowed in a piece of a cell that is refined, relative to the same.
    """

    degree: int
    bend: float
    floor: float
    tolerance: float


# By dimension. Each gives up digits for time, and stays below the error of a mesh that is feasible.
_FULL = {
    1: Accuracy(7, 1e-3, 1e-11, 1e-10),
    2: Accuracy(4, 2e-2, 1e-6, 1e-5),
    3: Accuracy(2, 5e-2, 1e-4, 1e-3),
}
_SURVEY = Accuracy(2, 0.4, 0.05, 3e-3)  # Enough to judge the nodal rule by.

_POINTS = 200_000  # Evaluated at a time.
_PAIRS = 4_000  # Refined at a time, which bounds the memory.
_DOUBT = 0.05  # Estimated errors above this share of ∫|K| mean that the integral diverges.

# The nodal rule stands unless it misses one of these.
_MISS = 0.03  # Its error in ∫K over the largest ∫|K|. That of exp(−r²/w²) in 1D at w = 0.63 h.
_MISS_OF_MASS = 0.3  # The same for ∫|K|, which has kinks. It shows a narrow kernel that is odd.
_BREAK = 0.01  # The fourth differences of K across a cell, as a share of its largest value.
_STEPS = 32  # The steps across the cell for those.


class Integrals:
    """The integrals of a kernel between some sensors and all of some cells.

    Every pair is given a Gauss rule. It goes on to adaptive cubature if K is far from the
    interpolant of its values at the corners: at the Gauss points, or on the way to the sensor.

    Args:
        kernel: K(s, x), which may be infinite or undefined at its singularities.
        s: The sensors, of shape (3, count).
        rule: The cells, with their Gauss points.

    Attributes:
        moments: ∫ K φ, of shape (sensor, cell, corner).
        at_corners: K, of the same shape.
        mass: ∫ |K| for each sensor, over all the cells.
        error: The estimated error of the adaptive part of that.
        peak: The largest |K| at the Gauss points.
        near: The pairs whose sensor is in the cell or by it.
        bend: How far K is from its interpolant at the Gauss points, for each sensor and cell.
        least: The least |K| there.
    """

    def __init__(self, kernel: Function, s: Floats, rule: "CellRule") -> None:
        elements, accuracy = rule.elements, rule.accuracy
        values, at_corners = (  # (point, sensor, cell)
            kernel(s[..., None], x.reshape(3, 1, -1)).reshape(-1, *x.shape[1:]).swapaxes(0, 1)
            for x in (rule.x, rule.corners)
        )
        with np.errstate(all="ignore"):
            bend = np.abs(values - np.tensordot(rule.basis, at_corners, 1)).max(axis=0)
        if not np.isfinite(bend).all():
            bend[np.isnan(bend)] = np.inf
            values = np.where(np.isfinite(values), values, 0)
        sizes = np.abs(values)
        least = sizes.min(axis=0)  # Unlike the mean, it is safe from a point by a singularity.
        scale = (least * rule.volumes).max(axis=1, initial=0)
        self.bend, self.least, self.peak = bend, least, sizes.max(initial=0)
        allowed = np.maximum(accuracy.bend * least, accuracy.floor * scale[:, None] / rule.volumes)

        centres, radii = elements.balls
        squares = sum((a[:, None] - b) ** 2 for a, b in zip(s, centres, strict=False))
        near = Pairs.of(s, elements, *np.nonzero(squares <= ((1 + NEAR) * radii) ** 2))
        self.near = near = near[near.near]
        at, peaked = (near.sensor, near.cell), np.zeros(bend.shape, dtype=bool)
        peaked[at] = _bend_by_sensor(kernel, s, elements, near, at_corners[:, *at]) > allowed[at]
        pairs = Pairs.of(s, elements, *np.nonzero(peaked | (bend > allowed)))
        pairs = replace(pairs, near=peaked[pairs.sensor, pairs.cell])

        self.at_corners = np.moveaxis(at_corners, 0, 2)
        self.moments = np.tensordot(values * rule.dx[:, None], rule.basis, (0, 0))
        mass, self.error = np.einsum("psc,pc->sc", sizes, rule.dx), np.zeros(s.shape[1])
        for start in range(0, len(pairs.cell), _PAIRS):
            some = pairs[start : start + _PAIRS]
            refined = Cubature(kernel, s, elements, some, scale, accuracy.tolerance)
            self.moments[some.sensor, some.cell] = refined.moments
            mass[some.sensor, some.cell] = refined.mass
            np.add.at(self.error, some.sensor, refined.error)
        self.mass = mass.sum(axis=1)


def _bend_by_sensor(
    kernel: Function, s: Floats, elements: Elements, pairs: Pairs, at_corners: Floats
) -> Floats:
    """How far K is from its interpolant at points that close in on each pair's apex."""
    apex, t = pairs.apex[..., None], 0.25 ** np.arange(1, 21)
    inner = elements.basis.nodes @ np.linspace(1, 2, len(at_corners)) / (1.5 * len(at_corners))
    xi = apex + t * (inner[:, None, None] - apex)
    values = kernel(s[:, pairs.sensor, None], in_3d(elements.place(pairs.cell, xi)))
    basis = elements.basis(xi.reshape(len(xi), -1)).reshape(*values.shape, len(at_corners))
    with np.errstate(all="ignore"):
        bend = np.abs(values - np.vecdot(basis, at_corners.T[:, None])).max(axis=1)
    return np.where(np.isnan(bend), np.inf, bend)


class CellRule:
    """A Gauss rule on each of some cells. Its arrays have the point before the cell."""

    def __init__(self, elements: Elements, accuracy: Accuracy | None = None) -> None:
        self.elements, self.accuracy = elements, accuracy or _FULL[elements.dim]
        xi, weights = basix.make_quadrature(elements.basis.cell, self.accuracy.degree)
        self.basis = elements.basis(xi.T)
        self.x = np.ascontiguousarray(in_3d(elements.place(slice(None), xi.T)).mT)
        self.corners = np.ascontiguousarray(in_3d(elements.corners).mT)
        self.dx = np.ascontiguousarray((elements.stretch(slice(None), xi.T) * weights).T)
        self.volumes = self.dx.sum(axis=0)

    def batches(self, sensors: int) -> list[slice]:
        """Slices of so many sensors, each of a size to integrate at once."""
        step = max(_POINTS // self.dx.size, 1)
        return [slice(start, start + step) for start in range(0, sensors, step)]


def in_pieces(
    elements: Elements, sensors: int, accuracy: Accuracy | None = None
) -> Iterator[CellRule]:
    """Rules on a few of the cells at a time, of a size to integrate at once for so many sensors."""
    step = max(_POINTS // (sensors * elements.corners.shape[2]), 1)
    for start in range(0, len(elements), step):
        yield CellRule(elements[start : start + step], accuracy)


def check_convergence(s: Floats, error: Floats, mass: Floats) -> None:
    """Refuse the kernel if, for one of the sensors s, the error is not small beside ∫|K|."""
    if (diverges := error > _DOUBT * mass).any():
        raise not_integrable(s[:, diverges.argmax()])


def is_resolved(kernel: Function, s: Floats, elements: Elements, comm: MPI.Comm) -> bool:
    """Whether the nodal rule serves for these sensors. Collective.

    It must get each sensor's ∫K right. Errors are summed with their signs, since on a smooth peak
    they cancel. And K must have no jump or singularity: the error of those in ∫K vanishes with
    the cells' size, but no faster than the singular values that the inversion divides by.

    Args:
        kernel: K(s, x).
        s: A few sensors, of shape (3, count), the same on all ranks.
        elements: This rank's cells.
        comm: The ranks.
    """
    sums, peak, jump = np.zeros((3, s.shape[1])), 0.0, 0.0
    with together(comm):
        for rule in in_pieces(elements, s.shape[1], _SURVEY):
            integrals, q = Integrals(kernel, s, rule), rule.dx.T @ rule.basis
            with np.errstate(all="ignore"):
                nodal = integrals.at_corners * q
                sums[0] += nodal.sum(axis=(1, 2)) - integrals.moments.sum(axis=(1, 2))
                sums[1] += np.abs(nodal).sum(axis=(1, 2)) - integrals.mass
            sums[2] += integrals.mass
            peak = max(peak, integrals.peak)
            jump = max(jump, _largest_break(kernel, s, rule.elements, integrals))
    miss, miss_of_mass, mass = np.abs(total(comm, sums)).max(axis=1)
    peak, jump = total(comm, [peak, jump], MPI.MAX)
    return bool(
        miss <= _MISS * mass and miss_of_mass <= _MISS_OF_MASS * mass and jump <= _BREAK * peak
    )


def _largest_break(kernel: Function, s: Floats, elements: Elements, integrals: Integrals) -> float:
    """The largest fourth difference of K on lines from a cell's corners to its point by the sensor.

    The lines cross any jump that parts the corners, and end at a singularity at the sensor. They
    do not cross a kink there, which the nodal rule integrates to second order.
    """
    # The cells by the sensor, the most bent one, and the most bent of those where K nears zero.
    bend, near = integrals.bend, integrals.near
    worst = bend.argmax(axis=1), np.where(bend > integrals.least, bend, 0).argmax(axis=1)
    sensor = np.concatenate([near.sensor, *[np.arange(len(bend))] * 2])
    pairs = Pairs.of(s, elements, sensor, np.concatenate([near.cell, *worst]))
    t = np.linspace(0, 1, _STEPS + 1)
    apex = elements.place(pairs.cell, pairs.apex[..., None])[..., None]
    x = apex + t * (elements.corners[:, pairs.cell, :, None] - apex)
    sensors = s[:, np.repeat(pairs.sensor, x.shape[2]), None]
    with np.errstate(all="ignore"):
        differences = np.abs(np.diff(kernel(sensors, in_3d(x).reshape(3, -1, len(t))), 4))
    return float(np.fmax.reduce(differences, axis=None, initial=0))
