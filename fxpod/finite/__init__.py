"""Sources with few unknowns, which need no penalty: a few points, or a value in each region."""

from fxpod.finite.point_sources import PointSources
from fxpod.finite.region_values import RegionValues

ESTIMATORS: dict[str, type[PointSources | RegionValues]] = {
    "points": PointSources,
    "regions": RegionValues,
}
"""The estimator for each `kind` of a model but "field"."""
