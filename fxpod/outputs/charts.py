"""The pictures that are made from a result's summary alone."""

from typing import Any

import numpy as np

from fxpod.arrays import Floats
from fxpod.outputs.panels import BLUE, INK, ORANGE, Picture


def choice_of_lambda(summary: dict[str, Any]) -> Picture:
    """The rule's score against λ, or the L-curve."""
    curve, chosen, rule = summary["lambda_curve"], summary["lambda"], summary["lambda_rule"]
    order = np.argsort(curve["lambda"])

    def column(key: str) -> Floats:
        return np.array(curve[key], dtype=float)[order]

    picture = Picture(5, 3.4)
    ax = picture.add_subplot(xscale="log")
    lams, label = column("lambda"), f"chosen λ = {chosen:.3g}"
    if rule == "lcurve":
        x, y = column("misfit"), column("norm")
        corner = [np.exp(np.interp(np.log(chosen), np.log(lams), np.log(v))) for v in (x, y)]
        ax.plot(*corner, "o", color=ORANGE, ms=7, zorder=3, label=label)
        ax.set(xlabel="misfit", ylabel="norm of the source")
    else:
        x, y = lams, column("score")
        ax.axvline(chosen, color=ORANGE, lw=1.2, label=label)
        ax.set(xlabel="λ", ylabel=curve["label"])
    if rule in ("discrepancy", "self-consistent"):
        ax.axhline(1, color=INK, lw=0.6, ls="--")
    ax.plot(x, y, color=BLUE, marker="o" if len(x) <= 30 else "", ms=3)
    finite = y[np.isfinite(y)]
    if len(finite) and 0 < 10 * finite.min() < finite.max():
        ax.set_yscale("log")
    ax.legend()
    return picture


def spectrum(summary: dict[str, Any]) -> Picture:
    """The singular values, of which there may be only one."""
    values = np.array(summary["spectrum"], dtype=float)
    picture = Picture(5, 3.4)
    ax = picture.add_subplot(xlabel="mode", ylabel="singular value")
    ax.plot(np.arange(len(values)) + 1, values, color=BLUE, marker="o" * (len(values) <= 60), ms=3)
    ax.set_xlim(0.5, len(values) + 0.5)
    ax.locator_params("x", integer=True, min_n_ticks=1)
    if (values > 0).any():
        ax.set_yscale("log", nonpositive="mask")
    return picture


def totals(summary: dict[str, Any]) -> Picture:
    """A bar for each region's total, with its interval."""
    rows = [row for row in summary["totals"] if row["region"] != "all"] or summary["totals"]
    picture = Picture(6, float(np.clip(1 + 0.25 * len(rows), 1.8, 14)), snug=False)
    ax = picture.add_subplot(xlabel="total source", ylim=(len(rows) - 0.4, -0.6))
    ax.barh(range(len(rows)), [row["value"] for row in rows], 0.65, color="#9dbfe3")
    ax.set_yticks(range(len(rows)), [row["region"][:40] for row in rows], parse_math=False)
    ax.axvline(0, color=INK, lw=0.6)
    for place, row in enumerate(rows):
        if row["interval"]:
            ax.plot(np.array(row["interval"], dtype=float), [place] * 2, "|-", color=INK, lw=1)
    return picture
