"""An orthonormal basis that grows by blocks."""

import numpy as np

from fxpod.arrays import Floats, Map
from fxpod.parallel import total
from fxpod.stack import MPI

ROUND_OFF = 1e-14
"""The share of a vector that is its own round-off. Any lower, and that passes for a direction."""


class GrowingBlock:
    """A block that grows without being copied. Memory is taken only as rows are written."""

    def __init__(self, width: int, capacity: int) -> None:
        self._store, self._count = np.empty((capacity, width)), 0

    @property
    def block(self) -> Floats:
        return self._store[: self._count]

    def append(self, block: Floats) -> None:
        self._store[self._count : self._count + len(block)] = block
        self._count += len(block)

    def combine(self, coefficients: Floats) -> None:
        """Replace the rows by these combinations of them, a few columns at a time and in place."""
        for start in range(0, self._store.shape[1], 4096):
            columns = self._store[:, start : start + 4096]
            columns[: len(coefficients)] = coefficients @ columns[: self._count]
        self._count = len(coefficients)


def padded(coefficients: Floats, size: int) -> Floats:
    """Coefficients from when a basis was smaller, in the basis of this size."""
    return np.pad(coefficients, ((0, 0), (0, size - coefficients.shape[1])))


def orthonormalise(
    comm: MPI.Comm, block: Floats, basis: Floats, weight: Map | None = None, scale: float = 0.0
) -> tuple[Floats, Floats, Floats]:
    """Split a block into its part in a basis and an orthonormal rest. Collective.

    This is block classical Gram–Schmidt, in which the rest is normalised through the eigenvectors
    of its scaled Gram matrix (SVQB). A pass is then all matrix products and one reduction. It
    gains about seven digits, and is repeated until the rest was nearly orthonormal before it.

    Args:
        comm: The ranks that share the vectors.
        block: The vectors, which may depend on the basis and on each other.
        basis: Orthonormal vectors.
        weight: The inner product's matrix. By default the identity.
        scale: What is round-off beside a vector of this length is dropped, as well as what is
            round-off in each vector itself.

    Returns:
        H, R and the orthonormal Q, for which block = H basis + R Q up to round-off in each row.
    """
    H, R = np.zeros((len(block), len(basis))), np.eye(len(block))
    sizes = None
    while len(block):
        weighted = block if weight is None else weight(block)
        products = np.hstack([weighted @ basis.T, weighted @ block.T])
        h, g = np.hsplit(total(comm, products), [len(basis)])
        lengths = np.sqrt(np.maximum(g.diagonal(), 0))
        if sizes is None:
            sizes = np.where(lengths > 0, np.maximum(lengths, scale), 1.0)[:, None]
        kept = np.abs(R / sizes).max(axis=0) * lengths > ROUND_OFF
        if not kept.all():
            block, R, h, lengths = block[kept], R[:, kept], h[kept], lengths[kept]
            g = g[np.ix_(kept, kept)]
        values, vectors = np.linalg.eigh((g - h @ h.T) / np.outer(lengths, lengths))
        roots = np.sqrt(np.maximum(values, ROUND_OFF * max(len(values), 1)))
        mix = (vectors / roots).T / lengths
        block = mix @ block
        if len(basis):
            block -= (mix @ h) @ basis
        H, R = H + R @ h, (R * lengths) @ (vectors * roots)
        if values.min(initial=1.0) > 1e-3:  # So this pass lost at most three digits.
            break
    return H, R, block
