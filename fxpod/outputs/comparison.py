"""Setting a known source beside a saved result."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.outputs.geometry import vertex_weights
from fxpod.outputs.record import Record
from fxpod.outputs.report import number, percent

type Known = Callable[[Floats], Floats]
"""A source, from points of shape (vertices, dimension)."""


def compared(record: Record, exact: Known) -> Record:
    """The record with a known source, and the L2 error by quadrature at the vertices."""
    values = np.broadcast_to(exact(record.points), len(record.points)).astype(float)
    if not np.isfinite(values).all():
        point = record.points[np.isfinite(values).argmin()].tolist()
        raise InputError(
            f"the known source is not finite at {tuple(point)}. It must be, at every vertex."
        )
    weights = vertex_weights(record)
    error, size = (np.sqrt(weights @ v**2) for v in (record.fields["source"] - values, values))
    comparison = {"error": error, "relative_error": error / size if size else None}
    summary = {**record.summary, "comparison": comparison}
    return replace(record, summary=summary, fields={**record.fields, "exact": values})


def comparison_line(record: Record, named: bool) -> str:
    error, relative = (record.summary["comparison"][key] for key in ("error", "relative_error"))
    prefix = f"{record.summary['name']}: " if named else ""
    suffix = "" if relative is None else f", relative error {percent(relative)}"
    return f"{prefix}L2 distance to the known source {number(error)}{suffix}"
