"""Signs in the residuals, and in λ, that an answer should not be taken at face value."""

from statistics import NormalDist

import numpy as np

from fxpod.arrays import Floats, Ints
from fxpod.findings import Finding
from fxpod.inputs.schema import SolveSection
from fxpod.inversion.answer import Answer
from fxpod.models.protocol import Problem

_FALSE_ALARM = 1e-3  # The chance that clean Gaussian noise has any reading flagged.
_NEIGHBOURS = 10
_FEW = 12


def against_sigma(ratio: float, left: float) -> list[Finding]:
    """Warn if the residuals are this far from sigma, with so many degrees of freedom left."""
    if abs(np.log(max(ratio, 1e-300))) <= np.log(1.5) + 3 / np.sqrt(2 * left):
        return []
    cause = (
        "Sigma may be too small, λ too large, or the model unable to fit the readings"
        if ratio > 1
        else "Sigma may be too large, or λ so small that the noise is being fitted"
    )
    message = f"the residuals are {ratio:.3g} times the stated sigma. {cause}."
    return [Finding("sigma", message, "the residuals do not match sigma")]


def outliers(points: Floats, weighted: Floats, readings: Floats) -> Ints:
    """The readings whose residuals stand out from all and from their neighbours', worst first.

    Args:
        points: The sensors.
        weighted: The residuals, scaled to a common variance.
        readings: The readings. Residuals as small as the solver's error in them are no sign.
    """
    count, normal = len(weighted), NormalDist()
    if count <= _NEIGHBOURS:
        return np.zeros(0, dtype=int)
    sizes = np.abs(weighted)
    sigma = np.quantile(sizes, 0.8) / normal.inv_cdf(0.9)
    limit = max(1.2 * sigma * normal.inv_cdf(1 - _FALSE_ALARM / 2 / count), 1e-4 * readings.std())
    suspects = np.flatnonzero(sizes > limit)
    suspects = suspects[np.argsort(-sizes[suspects])]
    if not len(suspects):
        return suspects
    from scipy.spatial import KDTree

    # Smoothing leaves large residuals too, round a sharp feature, but those come in patches.
    places = points if points.size else np.arange(count)[:, None]
    tree = KDTree(places, balanced_tree=False, compact_nodes=False)
    around = sizes[tree.query(places[suspects], _NEIGHBOURS + 1)[1]]
    return suspects[sizes[suspects] > 5 * np.median(around, axis=1)]


def of_estimated_noise(left: float) -> list[Finding]:
    """Warn if an uncertainty rests on a noise level from this few degrees of freedom."""
    if left >= 10:
        return []
    message = (
        "the fit leaves too few residuals to estimate the noise, so the uncertainty is "
        "unreliable. Give sigma."
    )
    return [Finding("noise", message)]


def converged(settings: SolveSection, answer: Answer) -> bool | None:
    return None if settings.method == "published" else bool(answer.error <= settings.tolerance)


def of_answer(
    problem: Problem,
    settings: SolveSection,
    answer: Answer,
    lam: float,
    freedom: float | None,
    places: int,
) -> list[Finding]:
    """Warn of a missed tolerance, missing modes, too few places, or too coarse a mesh."""
    warnings, sources = {}, problem.sources
    if converged(settings, answer) is False:
        warnings["tolerance"] = (
            f"the answer is about {answer.error:.1e} from the minimiser, short of the tolerance "
            f"{settings.tolerance:g}. Raise λ or the tolerance."
        )
    if settings.method == "published" and answer.modes < settings.modes:
        warnings["modes"] = f"the snapshots hold only {answer.modes} of the {settings.modes} modes."
    if isinstance(settings.lam, str) and settings.lam != "discrepancy" and places < _FEW:
        warnings["places"] = (
            f"readings at only {places} place(s) cannot tell noise from signal, so the choice of λ "
            'is a guess. Give sigma with lambda = "discrepancy", or give λ.'
        )
    if freedom is None:
        freedom = 0.0 if settings.penalty != "l2" else min(problem.freedom_guess(lam), places)
    # The shortest wave that the fit resolves then has fewer than four nodes along an axis.
    if freedom * 2**sources.dimension > sources.size:
        warnings["mesh"] = (
            f"the mesh is too coarse for this λ: it calls for about {freedom:.0f} degrees of "
            f"freedom on {sources.size} nodes, so the mesh limits the detail. Use a finer mesh, "
            "or a larger λ."
        )
    return [Finding(kind, message) for kind, message in warnings.items()]
