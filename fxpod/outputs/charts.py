"""The pictures that are made from a result's summary alone."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fxpod.arrays import Floats
from fxpod.outputs import panels
from fxpod.outputs.lettering import figures, logarithmic, set_as_text
from fxpod.outputs.panels import BLUE, CHART, GREY, INK, ORANGE, Picture
from fxpod.outputs.record import Record
from fxpod.outputs.wording import total_label

APART = 1.25  # A λ within this factor of the least score's is at it, on a curve of few points.
MOST_BARS = 60


def choice_of_lambda(summary: dict[str, Any]) -> Picture:
    """The rule's score against λ, or the L-curve."""
    curve, chosen, rule = summary["lambda_curve"], summary["lambda"], summary["lambda_rule"]
    order = np.argsort(curve["lambda"])

    def column(key: str) -> Floats:
        return np.array(curve[key], dtype=float)[order]

    lams, label = column("lambda"), f"chosen λ = {figures(chosen)}"
    needs_reason = not APART * lams[0] < chosen < lams[-1] / APART
    if rule == "lcurve":
        picture, ax = panels.chart("misfit", "norm of the source")
        x, y = column("misfit"), column("norm")
        corner = [np.exp(np.interp(np.log(chosen), np.log(lams), np.log(v))) for v in (x, y)]
        ax.plot(*corner, "o", color=ORANGE, ms=7, zorder=3, label=label)
    else:
        picture, ax = panels.chart("λ", curve["label"])
        x, y = lams, column("score")
        ax.axvline(chosen, color=ORANGE, lw=1.2, label=label)
    ax.plot(x, y, color=BLUE, marker="o" if len(x) <= 30 else "", ms=3)
    if rule in ("discrepancy", "self-consistent"):
        ax.axhline(1, color=INK, lw=0.6, ls="--")
        needs_reason |= not 1 / APART < np.interp(np.log(chosen), np.log(x), y) < APART
    elif rule != "lcurve":
        best = int(np.nanargmin(y))
        if not x[best] / APART < chosen < x[best] * APART:
            needs_reason, words = True, f"minimum at {figures(x[best], 2)}"
            ax.plot(x[best], y[best], "o", mfc="white", mec=INK, ms=6, label=words)
    logarithmic(ax.xaxis)
    finite = y[np.isfinite(y)]
    if len(finite) and 0 < 10 * finite.min() < finite.max():
        logarithmic(ax.yaxis)
    panels.legend(ax)
    if needs_reason:
        _explain(ax, f"Why this λ: {summary.get('lambda_reason')}")
    return picture


def _explain(ax: Axes, words: str) -> None:
    """Write a few sentences above the legend."""
    text = ax.annotate(words, (0, 1), (0, 19), "axes fraction", "offset points", va="bottom")
    text.set(fontsize=7.5, color=GREY)
    set_as_text(text, 1.2 * CHART[0], lines=4)


def spectrum(summary: dict[str, Any]) -> Picture:
    """The singular values, of which there may be only one."""
    values = np.array(summary["spectrum"], dtype=float)
    picture, ax = panels.chart("mode", "singular value")
    shown = np.where(values > 0, values, np.nan) if (values > 0).any() else values
    ax.plot(np.arange(len(values)) + 1, shown, color=BLUE, marker="o" * (len(values) <= 60), ms=3)
    ax.set_xlim(0.5, len(values) + 0.5)
    ax.locator_params("x", integer=True, min_n_ticks=1)
    if np.nanmax(shown) > 10 * np.nanmin(shown):
        logarithmic(ax.yaxis)
    return picture


def totals(record: Record) -> Picture:
    """A bar for each region's total, the largest first, with its interval and its figures."""
    listed = record.summary["totals"]
    rows = [row for row in listed if row["region"] != "all"] or listed
    count, rows = len(rows), sorted(rows, key=lambda row: -abs(row["value"] or 0))[:MOST_BARS]
    values = np.array([row["value"] for row in rows], dtype=float)
    picture, (ax,) = panels.board([[(3.9, max(0.165 * len(rows), 0.3 * min(len(rows), 5)))]])
    ax.set(xlabel=total_label(record), ylim=(len(rows) - 0.4, -0.6), axisbelow=True)
    ax.barh(range(len(rows)), values, 0.7, color="#9dbfe3")
    ax.set_yticks([])
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.grid(axis="x", color="#e3e6ea", lw=0.6)
    ax.axvline(0, color=INK, lw=0.6)
    ends = np.array([row["interval"] or (None, None) for row in rows], dtype=float)
    # One region that no sensor sees must not squeeze the others' bars.
    reach = 2 * np.nanmax(np.abs(values)) or np.inf
    x = np.column_stack([np.clip(ends, -reach, reach), np.full(len(rows), np.nan)]).ravel()
    whole = np.flatnonzero(np.abs(x) < reach).tolist()
    ax.plot(x, np.arange(len(rows)).repeat(3), "|-", color=INK, lw=0.9, ms=4, markevery=whole)
    look: dict[str, Any] = {"transform": ax.get_yaxis_transform(), "va": "center", "fontsize": 8}
    for place, (row, value) in enumerate(zip(rows, values, strict=True)):
        set_as_text(ax.text(-0.015, place, row["region"], ha="right", **look), 1.3, lines=1)
        ax.text(1.015, place, figures(value), **look)
    if count > len(rows):
        panels.note(ax, f"the largest {len(rows)} of {count:,} regions")
    return picture
