"""How much of a source lies along the edge of its region.

A source mimics whatever the model has wrong beyond its reach, as a layer on its edge: a boundary
condition, or a true source outside the region. The readings may then be fitted perfectly.
The edge of a flux is the rim of its part of the boundary.
"""

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats
from fxpod.fem.bins import Bins
from fxpod.inversion.minimiser import Minimiser
from fxpod.parallel import total
from fxpod.parts import SourceSpace
from fxpod.reduction.space import Space


class EdgeBand:
    """The dofs within a small distance of the edge of the sources' region. Collective.

    Attributes:
        share: The band's share of the region's measure.
    """

    def __init__(self, sources: SourceSpace) -> None:
        # A flux through the ends of an interval has no rim, and so an empty band of any width.
        self._comm, d = sources.comm, max(sources.support_dimension, 1)
        measure, count = total(self._comm, [sources.lumped.sum(), sources.inside.sum()])
        width = max(tuning.EDGE_WIDTH * measure ** (1 / d), 1.5 * (measure / count) ** (1 / d))
        bins = Bins(sources.mesh, width / 2.5)
        boxes = bins.of(sources.coordinates)
        within = [1.0 * (distances < width) for distances in bins.offsets]
        near = bins.convolved(boxes, sources.on_edge().astype(float), within)[boxes] > 0
        self._weights = np.array([sources.lumped * near, sources.lumped])
        self.share = float(total(self._comm, self._weights[0].sum()) / measure)
        self._space: Space | None = None
        self._grams: Floats | None = None

    def share_of(self, minimiser: Minimiser) -> float:
        """The band's share of ∫f². Collective."""
        space, coefficients = minimiser.reduced or (None, None)
        if space is None or space is not self._space:
            self._space, self._grams = space, None
            parts = total(self._comm, self._weights @ minimiser.source() ** 2)
        else:  # Many data sets in one space need not form their sources.
            assert coefficients is not None
            if self._grams is None:
                self._grams = total(self._comm, [_gram(space.basis, w) for w in self._weights])
            parts = self._grams @ coefficients[0] @ coefficients[0]
        return float(parts[0] / parts[1]) if parts[1] > 0 else 0.0


def _gram(block: Floats, weights: Floats) -> Floats:
    """This rank's part of the rows' weighted products, with no second copy of the block."""
    products, dofs = np.zeros((len(block), len(block))), np.flatnonzero(weights)
    for some in np.array_split(dofs, 1 + len(block) * len(dofs) // tuning.BLOCK_ENTRIES):
        scaled = block.take(some, axis=1) * np.sqrt(weights[some])
        products += scaled @ scaled.T
    return products
