"""The panels of an example on one colour scale, and its error against the number of modes."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from measure import Outcome


def panels(outcome: Outcome) -> Figure:
    rows = len(outcome.panels) // 3
    figure = Figure(figsize=(8, 2.45 * rows + 0.2), layout="compressed")
    axes = figure.subplots(rows, 3, sharex=True, sharey=True)
    values = np.array(list(outcome.panels.values()))
    nodes = np.linspace(0, 1, values.shape[1])
    for ax, (title, grid) in zip(axes.flat, outcome.panels.items(), strict=True):
        image = ax.pcolormesh(
            nodes, nodes, grid, shading="gouraud", vmin=values.min(), vmax=values.max()
        )
        ax.set(title=title, aspect="equal", xlim=(0, 1), ylim=(0, 1), xlabel="$x$", ylabel="$y$")
        ax.set(xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
        ax.label_outer()
    figure.colorbar(image, ax=axes, label="$f$", aspect=20 * rows, pad=0.02)
    return figure


def error_curves(outcomes: list[Outcome]) -> Figure:
    columns = min(len(outcomes), 4)
    rows = -(-len(outcomes) // columns)
    figure = Figure(figsize=(max(2.9 * columns, 5), 2.5 * rows + 0.5), layout="constrained")
    legend: dict[str, Artist] = {}
    for place, outcome in enumerate(outcomes, 1):
        ax, example = figure.add_subplot(rows, columns, place), outcome.example
        for (spaces, errors), style in zip(outcome.errors.items(), ("o-", "s--"), strict=True):
            modes = np.arange(len(errors)) + 1
            ax.semilogy(modes, np.sqrt(errors), style, markersize=3.5, label=f"POD, {spaces}")
        ax.axhline(np.sqrt(outcome.full), color="black", linewidth=1, label="Full minimiser")
        if example.epsilon:
            ax.axhline(
                np.sqrt(example.epsilon), color="grey", linestyle=":", label="The paper's √ε"
            )
        ax.set(title=example.title, xlabel="Modes", xticks=[1, 4, 8, 12])
        low, high = ax.get_ylim()
        if high < 20 * low:  # Too short a range for powers of ten to label.
            ax.set_yscale("linear")
            ax.autoscale(axis="y")
        if (place - 1) % columns == 0:
            ax.set_ylabel(r"$\|f - f^*\|_{L^2}$")
        legend |= {str(line.get_label()): line for line in ax.lines}
    figure.legend(
        handles=legend.values(), loc="outside lower center", ncols=max(columns, 2), frameon=False
    )
    return figure
