"""What the pictures of one result share: where to look, where to cut, and where a field jumps."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fxpod.arrays import Floats
from fxpod.outputs import geometry
from fxpod.outputs.geometry import Sheet
from fxpod.outputs.record import Record
from fxpod.outputs.wording import label_of, mesh_axes

THINNEST = 6  # A view with a longer aspect than this is stretched to it.
STRONG = 0.15  # The share of its peak down to which a source that could be anywhere is framed,
SURROUNDINGS = 0.6  # and the share of that part's size which is shown on each side of it.
RIM = 0.06  # The same for a confined source, which is framed whole.
MOST = 0.6  # An axis of which more than this would be shown is shown whole.


class Window(NamedTuple):
    """A box to look at, and the lengths at which its sides are drawn, of which the longest is 1."""

    low: Floats
    high: Floats
    lengths: Floats

    @classmethod
    def around(cls, points: Floats, margin: float = 0) -> Self:
        """The box of some points, with a margin that is a share of its sides as they are drawn."""
        low, high = points.min(axis=0), points.max(axis=0)
        lengths = np.maximum((high - low) / (high - low).max(), 1 / THINNEST)
        pad = margin * (high - low) / lengths
        return cls(low - pad, high + pad, (lengths + 2 * margin) / (1 + 2 * margin))

    @property
    def stretches(self) -> Floats:
        """By how much each axis is magnified."""
        scales = self.lengths / (self.high - self.low)
        return scales / scales.min()

    def placed(self, points: Floats) -> Floats:
        """Points as they are drawn, so that the box runs from the origin to its lengths."""
        return (points - self.low) / (self.high - self.low) * self.lengths


class Shading(NamedTuple):
    """A field's values at the vertices, and in each cell the value if it is even there, or NaN."""

    vertices: Floats
    cells: Floats

    def on(self, sheet: Sheet) -> Floats:
        """The values at the corners of a sheet's triangles."""
        even = self.cells[sheet.cells, None]
        return np.where(np.isnan(even), sheet.at_corners(self.vertices), even)

    @property
    def values(self) -> Floats:
        """All the values that it takes, for a scale to span."""
        return np.r_[self.vertices, self.cells]


class Body:
    """A result's mesh as it is drawn. Each part is worked out once."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.whole = Window.around(record.points)

    def shading(self, name: str) -> Shading:
        """A field. Its values at the vertices alone would blur the edges of a source's regions."""
        record = self.record
        values, cells = record.fields[name], np.full(len(record.cells), np.nan)
        is_even = record.summary.get("kind") == "regions" and "on" not in record.fields
        if is_even and name not in ("state", "exact"):
            cells = self._even(values)
        if name != "state" and "inside" in record.fields:
            cells[~self._inside] = 0
        return Shading(values, cells)

    @cached_property
    def source(self) -> Shading:
        """The source's shading."""
        return self.shading("source")

    @cached_property
    def support(self) -> np.ndarray:
        """Which cells the source may be in, or which its flux enters."""
        if "on" in self.record.fields:
            return (self.record.fields["on"][self.record.cells] > 0).any(axis=1)
        if self.record.summary.get("kind") == "regions" and "std" in self.record.fields:
            possible = (self.shading("std").cells != 0) | (self.source.cells != 0)
            return possible if possible.any() else self._inside
        return self._inside

    @cached_property
    def names(self) -> dict[int, str]:
        """For a source that is even in each region, the names of the cells' region numbers."""
        record = self.record
        if record.summary.get("kind") != "regions" or record.cell_regions is None:
            return {}
        sought = np.bincount(record.cell_regions, self._inside) > 0
        regions = record.summary.get("region_numbers", {}).items()
        # Of two regions that overlap, the later one holds the source.
        return {
            k: name for name, numbers in regions for k in numbers if k < len(sought) and sought[k]
        }

    @cached_property
    def plan(self) -> Sheet:
        """A 2D mesh."""
        return geometry.flat(self.record)

    @cached_property
    def face(self) -> "Body | None":
        """A flux's part of a 3D mesh as a 2D mesh, unless it folds over itself in that view."""
        record = self.record
        if record.dimension < 3 or "on" not in record.fields:
            return None
        axes = geometry.flux_axes(record)
        if not geometry.is_a_graph(geometry.flux_facets(record), record.points[:, axes]):
            return None
        facets, owners = geometry.flux_part(record)
        used, cells = np.unique(facets, return_inverse=True)
        x, y = (mesh_axes(record)[axis] for axis in axes)
        labels = {"x": x, "y": y, "source": label_of(record, "source")}
        plane = replace(
            record,
            summary=record.summary | {"labels": labels},
            points=record.points[used][:, axes],
            cells=cells,
            cell_type="triangle" if facets.shape[1] == 3 else "quadrilateral",
            fields={name: values[used] for name, values in record.fields.items() if name != "on"},
            cell_regions=None if record.cell_regions is None else record.cell_regions[owners],
        )
        return Body(plane)

    @cached_property
    def sections(self) -> list[Sheet]:
        """A 3D mesh's cuts across each axis, through the peak."""
        return [geometry.section(self.record, *cut) for cut in enumerate(self.peak)]

    @cached_property
    def peak(self) -> Floats:
        """A point just inside a cell where the source is strongest, and of several the midmost."""
        points, cells, strength = self.record.points, self.record.cells, self._strength
        cell, corner = np.nonzero(strength >= 0.999 * strength.max())
        places = points[cells[cell, corner]]
        best = np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()
        inward = 0.001 if np.isnan(self.source.cells[cell[best]]) else 0.999
        return places[best] + inward * (points[cells[cell[best]]].mean(axis=0) - places[best])

    @cached_property
    def near_source(self) -> Window:
        """The part of a 3D mesh that the source fills. A 2D mesh is a map, and is shown whole."""
        if self.record.dimension < 3:
            return self.whole
        if not self.support.all():
            return self._window(self._corners(self.support), RIM)
        strong = self._strength.max(axis=1) >= STRONG * self._strength.max()
        return self._window(self._corners(strong), SURROUNDINGS)

    @cached_property
    def near_sensors(self) -> Window:
        """The part of the mesh that holds the source and the sensors."""
        sensors, near = self.record.sensors[:, : self.record.dimension], self.near_source
        if sensors.shape[1] < self.record.dimension:
            return near
        return self._window(np.vstack([near.low, near.high, sensors]), 0)

    def _window(self, points: Floats, margin: float) -> Window:
        low, high = points.min(axis=0), points.max(axis=0)
        # A thin layer gets more of a margin, which is then stretched with it.
        pad = (high - low) * np.maximum(margin, 3 * margin * (Window.around(points).stretches > 2))
        low, high = np.maximum(low - pad, self.whole.low), np.minimum(high + pad, self.whole.high)
        most = high - low > MOST * (self.whole.high - self.whole.low)
        return Window.around(np.where(most, self.whole[:2], [low, high]))

    def _corners(self, cells: np.ndarray) -> Floats:
        return self.record.points[np.unique(self.record.cells[cells])]

    @cached_property
    def _strength(self) -> Floats:
        """The source's size at each corner of each cell."""
        vertices, even = self.source.vertices[self.record.cells], self.source.cells[:, None]
        return np.abs(np.nan_to_num(np.where(np.isnan(even), vertices, even)))

    @cached_property
    def _inside(self) -> np.ndarray:
        inside = self.record.fields.get("inside", np.ones(len(self.record.points)))
        return (inside[self.record.cells] > 0).all(axis=1)

    def _even(self, values: Floats) -> Floats:
        """The value in each cell of a field that is even in each region, or else NaN.

        A vertex holds the mean of the cells round it: by their sizes, or for degree 2 by their
        number, with those that hold no source. Least squares undoes that.
        """
        from scipy import sparse

        record, inside = self.record, self._inside
        even = np.full(len(record.cells), np.nan)
        if record.cell_regions is None:
            return even
        cells, size = record.cells[inside], np.abs(values).max()
        _, regions = np.unique(record.cell_regions[inside], return_inverse=True)
        entries = cells.ravel(), regions.repeat(cells.shape[1])
        shape = len(values), regions.max() + 1
        sizes = geometry.measures(record.points, cells, record.cell_type).repeat(cells.shape[1])
        for parts in (
            sizes / np.bincount(entries[0], sizes)[entries[0]],
            1 / np.bincount(record.cells.ravel())[entries[0]],
        ):
            shares = sparse.csr_array((parts, entries), shape)
            found = np.linalg.lstsq((shares.T @ shares).toarray(), shares.T @ values)[0]
            if np.abs(shares @ found - values).max() <= 1e-3 * size:
                even[inside] = np.where(np.abs(found) > 1e-9 * size, found, 0)[regions]
                break
        return even
