"""An orthonormal basis that grows by blocks."""

import numpy as np

from fxpod.arrays import Floats
from fxpod.models.protocol import Map
from fxpod.parallel import total
from fxpod.stack import MPI

_NEGLIGIBLE = 1e-14


class Rows:
    """A block that grows without being copied. Memory is taken only as rows are written."""

    def __init__(self, width: int, capacity: int) -> None:
        self._store, self._count = np.empty((capacity, width)), 0

    @property
    def block(self) -> Floats:
        return self._store[: self._count]

    def append(self, block: Floats) -> None:
        self._store[self._count : self._count + len(block)] = block
        self._count += len(block)

    def replace(self, block: Floats) -> None:
        self._count = 0
        self.append(block)


def orthonormalise(
    comm: MPI.Comm, block: Floats, basis: Floats, weight: Map | None = None
) -> tuple[Floats, Floats, Floats]:
    """Split a block into its part in a basis and an orthonormal rest. Collective.

    Each pass works on Gram matrices, so it is all matrix products and one reduction. A pass gains
    about seven digits, and most blocks need one or two.

    Args:
        comm: The ranks that share the vectors.
        block: The vectors, which may depend on the basis and on each other.
        basis: Orthonormal vectors.
        weight: The inner product's matrix. By default the identity.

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
            sizes = np.where(lengths > 0, lengths, 1.0)[:, None]
        kept = np.abs(R / sizes).max(axis=0) * lengths > _NEGLIGIBLE
        if not kept.all():
            block, R, h, lengths = block[kept], R[:, kept], h[kept], lengths[kept]
            g = g[np.ix_(kept, kept)]
        values, vectors = np.linalg.eigh((g - h @ h.T) / np.outer(lengths, lengths))
        roots = np.sqrt(np.maximum(values, 1e-14 * max(len(values), 1)))
        mix = (vectors / roots).T / lengths
        block = mix @ block
        if len(basis):
            block -= (mix @ h) @ basis
        H, R = H + R @ h, (R * lengths) @ (vectors * roots)
        if values.min(initial=1.0) > 1e-3:
            break
    return H, R, block
