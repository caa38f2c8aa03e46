"""The local coordinate systems in which Abaqus and Nastran decks may give their nodes."""

from typing import NamedTuple

import numpy as np
from scipy.special import cosdg, sindg

from fxpod.arrays import Floats
from fxpod.errors import InputError


class LocalFrame(NamedTuple):
    """A coordinate system.

    Attributes:
        kind: "R" for (x, y, z), "C" for (r, θ, z), or "S" for (r, θ from the z axis, φ around it).
            Angles are in degrees.
        origin: Its origin in global coordinates.
        axes: Its unit vectors in global coordinates, as rows.
    """

    kind: str = "R"
    origin: Floats = np.zeros(3)
    axes: Floats = np.eye(3)

    def to_global(self, local: Floats) -> Floats:
        """The global coordinates of points of shape (n, 3)."""
        r, theta, third = local.T
        if self.kind == "C":
            local = np.column_stack([r * cosdg(theta), r * sindg(theta), third])
        elif self.kind == "S":
            rho = r * sindg(theta)
            local = np.column_stack([rho * cosdg(third), rho * sindg(third), r * cosdg(theta)])
        return self.origin + local @ self.axes


def triad(first: Floats, in_plane: Floats, name: str) -> Floats:
    """Right-handed unit vectors, as rows.

    Args:
        first: The direction of the first.
        in_plane: A direction in the half plane of the first and the second.
        name: What defines them, for an error.
    """
    third = np.cross(first, in_plane)
    if np.linalg.norm(third) <= 1e-12 * np.linalg.norm(first) * np.linalg.norm(in_plane):
        raise InputError(f"the points of {name} lie on one line, so they give no axes. Move one.")
    axes = np.array([first, np.cross(third, first), third])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
