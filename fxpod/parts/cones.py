"""Second-order cones t ≥ |g|, one in each row (t, g) of an array. With no g, t is a plain slack."""

import numpy as np

from fxpod.arrays import Floats


def determinant(a: Floats) -> Floats:
    length = np.linalg.norm(a[:, 1:], axis=1)
    return (a[:, 0] - length) * (a[:, 0] + length)


def product(a: Floats, b: Floats) -> Floats:
    """The Jordan product, whose vanishing is complementarity."""
    return np.column_stack([np.vecdot(a, b), a[:, :1] * b[:, 1:] + b[:, :1] * a[:, 1:]])


def quotient(c: Floats, a: Floats) -> Floats:
    """The b for which product(a, b) = c."""
    head = (a[:, 0] * c[:, 0] - np.vecdot(a[:, 1:], c[:, 1:])) / determinant(a)
    return np.column_stack([head, (c[:, 1:] - head[:, None] * a[:, 1:]) / a[:, :1]])


def reach(a: Floats, direction: Floats) -> float:
    """How far all of a can move along the direction and stay in their cones."""
    size = np.sqrt(determinant(a))[:, None]
    moved = _boost(a / size, direction / size, -1)  # As seen from where a is (1, 0).
    worst = (np.linalg.norm(moved[:, 1:], axis=1) - moved[:, 0]).max(initial=0)
    return 1 / worst if worst > 0 else np.inf


def _boost(w: Floats, a: Floats, sign: int) -> Floats:
    """The hyperbolic rotation that takes (1, 0) to the unit vector w, or its inverse."""
    along = sign * np.vecdot(w[:, 1:], a[:, 1:])
    tail = a[:, 1:] + sign * w[:, 1:] * (a[:, 0] + along / (1 + w[:, 0]))[:, None]
    return np.column_stack([w[:, 0] * a[:, 0] + along, tail])


class Scaling:
    """Nesterov and Todd's W, for which W z = W⁻¹ s = `point` for a slack s and a multiplier z."""

    def __init__(self, s: Floats, z: Floats) -> None:
        sizes = np.sqrt([determinant(s), determinant(z)])[..., None]
        s_unit, z_unit = s / sizes[0], z / sizes[1]
        mirrored = np.column_stack([z_unit[:, 0], -z_unit[:, 1:]])
        self.w = (s_unit + mirrored) / np.sqrt(2 + 2 * np.vecdot(s_unit, z_unit))[:, None]
        self.size = np.sqrt(sizes[0] / sizes[1])
        self.point = self(z)

    def __call__(self, a: Floats) -> Floats:
        return self.size * _boost(self.w, a, 1)

    def inverse(self, a: Floats) -> Floats:
        return _boost(self.w, a, -1) / self.size
