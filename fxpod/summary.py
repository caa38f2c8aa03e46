"""A result in plain arrays and numbers, for files and pictures."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from fxpod.arrays import Floats
from fxpod.fem.vertices import Classes
from fxpod.inputs import given
from fxpod.outputs.record import Record
from fxpod.result import Result


def record(
    result: Result, exact: Any = None, classes: Classes | None = None, **summary: Any
) -> Record:
    """The result as plain arrays, which are whole on rank 0. Collective.

    Args:
        result: The result.
        exact: A known source to compare it with.
        classes: The cells' region numbers, if they are not to come from the result's own regions.
        **summary: Further entries of the summary, or other values for them.
    """
    sources, options, choice = result._sources, result._options, result._choice
    fields = {name: f.x.array[: sources.owned] for name, f in result._fields.functions.items()}
    if is_flux := sources.support_dimension < sources.dimension:
        fields["on"] = 1.0 * sources.inside
    elif sources.comm.allreduce(int(not sources.inside.all())):
        fields["inside"] = 1.0 * sources.inside
    found = result.point_sources
    comparison = None
    if exact is not None:
        fields["exact"] = sources.interpolate(exact, "source.exact")
        error, relative = result._distance(fields["exact"])
        comparison = {"error": error, "relative_error": relative}
    curve = None
    if choice.curve is not None and choice.score is not None:
        shown = np.isfinite(choice.score)
        series = choice.curve.lam, choice.score, choice.curve.misfit, choice.curve.norm
        names = "lambda", "score", "misfit", "norm"
        curve = {name: values[shown].tolist() for name, values in zip(names, series, strict=True)}
        curve["label"] = choice.label
    rule = options.lam if isinstance(options.lam, str) else "given"
    meaning = "posterior" if result._is_posterior else "noise"
    entries = {
        "format": 1,
        "name": "readings",
        "method": options.method,
        "route": result.route,
        "route_reason": result.route_reason,
        "kind": "flux" if is_flux and result._kind == "field" else result._kind,
        "penalty": options.penalty if result._kind == "field" else None,
        "prior": result.prior and dict(result.prior),
        "bounds": options.bounds and [b if np.isfinite(b) else str(b) for b in options.bounds],
        "lambda": result.lam,
        "lambda_rule": rule if result._kind == "field" else None,
        "lambda_reason": choice.reason,
        "tolerance": options.tolerance,
        "error_estimate": result.error_estimate,
        "converged": result.converged,
        "modes": result.modes,
        "solves": result.solves,
        "misfit_rms": result.misfit_rms,
        "held_out_rms": result.held_out_rms,
        "noise_estimate": result.noise_estimate,
        "degrees_of_freedom": result.degrees_of_freedom,
        "sensors": len(result.measured),
        "dofs": sources.size,
        "ranks": sources.comm.size,
        "domain_measure": sources.measure,
        "source_integral": result.totals["all"].value,
        "totals": [{"region": name, **asdict(total)} for name, total in result.totals.items()],
        "uncertainty": meaning if "std" in fields else None,
        "terms": [{"name": name, **asdict(term)} for name, term in result.terms.items()],
        "reduction": result.reduction and asdict(result.reduction),
        "points": None if found is None else _rows(found),
        "is_complex": np.iscomplexobj(result.measured),
        "levels": list(result.levels),
        "resolution_width": result._width,
        "comparison": comparison,
        "warnings": list(result.warnings),
        "doubts": list(result.doubts),
        "lambda_curve": curve,
        "spectrum": result._spectrum.tolist(),
    }
    vertices = sources.vertices
    if classes is None and result._regions:
        checked = partial(given.entities, sources.mesh, sources.dimension)
        classes = vertices.classes({n: checked(c, "regions") for n, c in result._regions.items()})
    cell_regions, members = classes or (None, {})
    entries["region_numbers"] = {name: members[name] for name in result.totals if name in members}
    return Record(
        entries | summary,
        vertices.points,
        vertices.cells,
        vertices.cell_type,
        {name: vertices.gather(values) for name, values in fields.items()},
        result.points,
        result.measured,
        result.predicted,
        cell_regions=cell_regions,
    )


def _rows(columns: Mapping[str, Floats]) -> list[dict[str, float]]:
    table = np.column_stack(list(columns.values())).tolist()
    return [dict(zip(columns, row, strict=True)) for row in table]
