"""Signs in the residuals, the source and λ that an answer should not be taken at face value."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from fxpod import tuning
from fxpod.arrays import Floats, Ints
from fxpod.evolutions.density import smoothed_density
from fxpod.findings import Finding
from fxpod.inversion.edge import EdgeBand
from fxpod.inversion.minimiser import Minimiser
from fxpod.inversion.neighbours import Neighbours
from fxpod.options import Options
from fxpod.parallel import anywhere, dots, total
from fxpod.parts import Penalty, Problem
from fxpod.parts.sparse import SparseEquation

_STIFFNESS = {
    "field": "λ is too large",
    "points": "the source is more than these points",
    "regions": "the source is uneven within a region",
}
"""For each kind of source, how it may be too plain to fit the readings."""


def of_pattern(
    neighbours: Neighbours, residuals: Floats, signal: float, noise: float, bounded: bool, kind: str
) -> Iterator[Finding]:
    """Warn of residuals that resemble their neighbours.

    Args:
        neighbours: The graph of the readings.
        residuals: The residuals, averaged over readings with the same row.
        signal: The root mean square of what the source had to explain.
        noise: The standard deviation of a reading of unit weight, or zero if it is unknown.
        bounded: Whether the source has bounds.
        kind: The kind of source.
    """
    significance, size = neighbours.pattern(residuals, noise)
    if significance > tuning.PATTERN and size > tuning.FAINTEST_PATTERN * signal:
        bounds = "the bounds (their sign, above all)" if bounded else "any bounds"
        yield Finding(
            "pattern",
            f"the residuals show a pattern of {size:.2g} rms, {significance:.0f} standard "
            "deviations beyond chance, so the fit misses something real. Check the model (its "
            "coefficients, its mesh, and where the source may be), the boundary conditions, "
            f"{bounds}, and whether {_STIFFNESS[kind]}.",
            "the residuals show a pattern",
        )


def of_source(
    problem: Problem, band: EdgeBand, minimiser: Minimiser, data: Floats
) -> Iterator[Finding]:
    """Warn of a source that explains nothing, or that is piled on its edge. Collective.

    Args:
        problem: The problem.
        band: The edge of the source's region.
        minimiser: The answer.
        data: The data vector that it was to fit.
    """
    pair = np.array([minimiser.image, data])
    explained, whole = np.sqrt(dots(problem.comm, pair, pair))
    if explained <= tuning.FAINTEST_PATTERN * whole:
        yield Finding(
            "zero",
            "the source is zero everywhere, or too small to explain any of the readings. Check "
            "the sign of the bounds and of the readings, and whether λ is too large.",
            "the source is zero everywhere",
        )
    elif (share := band.share_of(minimiser)) > max(tuning.PILED[0], tuning.PILED[1] * band.share):
        yield Finding(
            "edge",
            f"the source is piled on the edge of its region: {share:.0%} of its square lies in "
            f"the outer {band.share:.0%}. That is the pattern of a wrong boundary condition, or of "
            "a true source outside the region. Check the boundary conditions and the model, and "
            "widen the region if you can.",
            "the source is piled on the edge of its region",
        )


def against_sigma(ratio: float, left: float, kind: str) -> Iterator[Finding]:
    """Warn if the residuals are this far from sigma, with so many degrees of freedom left."""
    if abs(np.log(max(ratio, 1e-300))) > np.log(tuning.SIGMA_SLACK) + 3 / np.sqrt(2 * left):
        if ratio > 1:
            cause = (
                "Sigma may be too small, or the model unable to fit the readings. Check too "
                f"whether {_STIFFNESS[kind]}"
            )
        else:
            cause = "Sigma may be too large"
            cause += ", or λ so small that the noise is being fitted" * (kind == "field")
        message = f"the residuals are {ratio:.3g} times the stated sigma. {cause}."
        yield Finding("sigma", message, "the residuals do not match sigma")


def of_estimated_noise(left: float) -> Iterator[Finding]:
    """Warn if an uncertainty rests on a noise level from this few degrees of freedom."""
    if left < tuning.FEW_RESIDUALS:
        yield Finding(
            "noise",
            "the fit leaves too few residuals to estimate the noise, so the uncertainty is "
            "unreliable. Give `sigma`.",
        )


def outliers(points: Floats, weighted: Floats, readings: Floats) -> Ints:
    """The readings whose residuals stand out from all and from their neighbours', worst first.

    Args:
        points: The sensors.
        weighted: The residuals, scaled to a common variance.
        readings: The readings. Residuals as small as the solver's error in them are no sign.
    """
    count, normal, (neighbours, factor) = len(weighted), NormalDist(), tuning.OUTLIER_AMONG
    if count <= neighbours:
        return np.zeros(0, dtype=int)
    sizes = np.abs(weighted)
    sigma = np.quantile(sizes, 0.8) / normal.inv_cdf(0.9)
    extreme = normal.inv_cdf(1 - tuning.OUTLIER_FALSE_ALARM / 2 / count)
    # A fifth is added for the error of that robust estimate of sigma.
    suspects = np.flatnonzero(sizes > max(1.2 * sigma * extreme, 1e-4 * readings.std()))
    suspects = suspects[np.argsort(-sizes[suspects])]
    if not len(suspects):
        return suspects
    from scipy.spatial import KDTree

    # Smoothing leaves large residuals too, round a sharp feature, but those come in patches.
    places = points if points.size else np.arange(count)[:, None]
    tree = KDTree(places, balanced_tree=False, compact_nodes=False)
    around = sizes[tree.query(places[suspects], neighbours + 1)[1]]
    return suspects[sizes[suspects] > factor * np.median(around, axis=1)]


def converged(options: Options, minimiser: Minimiser) -> bool | None:
    """Whether the answer is within its tolerance, or None for a method that has none."""
    return None if options.method == "published" else bool(minimiser.error <= options.tolerance)


def of_method(problem: Problem, options: Options, minimiser: Minimiser) -> Iterator[Finding]:
    """Warn of a missed tolerance, missing modes, or a rule for λ that does not apply.

    Args:
        problem: The problem.
        options: The options of the solve.
        minimiser: Its answer.
    """
    if converged(options, minimiser) is False:
        yield Finding(
            "tolerance",
            f"the answer is about {minimiser.error:.1e} from the minimiser, short of the tolerance "
            f"{options.tolerance:g}. Raise λ or the tolerance.",
        )
    if options.method == "published" and minimiser.modes < options.modes:
        message = f"the snapshots hold only {minimiser.modes} of the {options.modes} modes."
        yield Finding("modes", message)
    places = problem.repeats.places
    if isinstance(options.lam, str) and options.lam != "discrepancy" and places < tuning.FEW_PLACES:
        yield Finding(
            "places",
            f"readings at only {places} place(s) cannot tell noise from signal, so the choice of λ "
            'is a guess. Give `sigma` with `lam` = "discrepancy", or give λ.',
            "λ is a guess",
        )
    if options.lam == "self-consistent" and not problem.equation.is_differential:
        yield Finding(
            "rule",
            '"self-consistent" rests on how an elliptic equation smooths, and on a kernel its λ '
            'can be far from the best. Use `lam` = "auto".',
            "the rule for λ does not suit a kernel",
        )


def of_mesh(
    problem: Problem, penalty: Penalty, lam: float, dofs: float | None
) -> Iterator[Finding]:
    """Warn if the shortest wave in the fit has fewer than four nodes along an axis. Collective.

    Args:
        problem: The problem.
        penalty: The penalty.
        lam: λ.
        dofs: The effective degrees of freedom, if they are known.
    """
    sources = problem.sources
    if dofs is None:
        dofs = min(_weyl_count(problem, lam), problem.repeats.places) if penalty.is_mass else 0.0
    nodes = sources.size
    if sources.support_dimension < sources.dimension:
        nodes = int(total(problem.comm, sources.inside.sum()))
    if sources.support_dimension and dofs * 2**sources.support_dimension > nodes:
        yield Finding(
            "mesh",
            f"the mesh is too coarse for this λ: it calls for about {dofs:.0f} degrees of "
            f"freedom on {nodes} nodes, so the mesh limits the detail. Use a finer mesh, "
            "or a larger λ.",
        )


def _weyl_count(problem: Problem, lam: float) -> float:
    """The effective degrees of freedom on an ever finer mesh by Weyl's law, or zero if it fails.

    The law counts the modes below the wave number at which Tikhonov's filter is one half.
    """
    equation, sources = problem.equation, problem.sources
    if not isinstance(equation, SparseEquation) or not problem.observation.is_pointwise:
        return 0.0
    d, measure, scales = sources.dimension, sources.measure, equation.scales
    cutoff = max((lam * measure) ** -0.5 - scales.c, 0) / scales.a
    # That is ∫ dk / (2π)ᵈ / (1 + k⁴) over all wave vectors k, in the unit of the cut-off.
    count = measure * cutoff ** (d / 2) * (0.354, 0.125, 0.056)[d - 1]
    if sources.confined or not equation.symmetric or count < 0.1 * sources.size:
        return 0.0
    # It holds only for sensors that are even on the scale of a few of their spacings.
    points, width = (
        problem.observation.positions[problem.rows, :d],
        3 * (measure / problem.count) ** (1 / d),
    )
    density = smoothed_density(sources, points, problem.scale**2, width)
    return 0.0 if anywhere(problem.comm, density != 1 / measure) else count
