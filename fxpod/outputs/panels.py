"""The parts that every picture has: its axes, their labels, a colour bar, and curves.

Axes are placed by their size in inches. Matplotlib's own layouts would draw each picture three
times, and cannot give several maps one scale.
"""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox
from PIL import Image

from fxpod.arrays import Floats, Ints
from fxpod.outputs.colours import Scale
from fxpod.outputs.framing import Window
from fxpod.outputs.lettering import Ticks, logarithmic, set_as_text, without_font

type Size = tuple[float, float]

DPI = 200
BLUE, ORANGE, INK, GREY, PALE = "#1f5fa8", "#d55e00", "#222222", "#555555", "#c9dbef"
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.linewidth": 0.6,
    "hatch.linewidth": 0.4,
    "lines.linewidth": 1.5,
    "legend.frameon": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
}
CHART = 4.6, 2.7
MARGINS = np.array([[1.4, 1.15], [2.0, 0.75]])  # Left and bottom, then right and top.
SHORTEST_LABEL = 1.9  # A label may be this many inches long, however short its axis is.


class Picture(Figure):
    """A figure that a notebook displays even if pyplot was never imported."""

    _is_lettered = False

    def letter(self) -> str:
        """Make the user's words fit and show as text, and return the letters that no font has."""
        texts, self._is_lettered = [], True
        for ax in self.axes:
            width, height = np.maximum(inches(ax), SHORTEST_LABEL)
            set_as_text(ax.xaxis.label, width)
            set_as_text(ax.yaxis.label, height)
            set_as_text(ax.title, width, lines=1)
            if zaxis := getattr(ax, "zaxis", None):
                for axis in ax.xaxis, ax.yaxis, zaxis:
                    set_as_text(axis.label, SHORTEST_LABEL, lines=1)
            texts += [ax.xaxis.label, ax.yaxis.label, ax.title, *ax.texts]
            texts += key.get_texts() if (key := ax.get_legend()) else []
        return without_font("".join(text.get_text() for text in texts))

    def png(self, dpi: int = DPI) -> bytes:
        """The figure as a PNG file's content, without its empty margins."""
        if not self._is_lettered:
            self.letter()
        usual, canvas = self.dpi, FigureCanvasAgg(self)
        self.set_dpi(dpi)
        canvas.draw()
        self.set_dpi(usual)
        pixels = np.asarray(canvas.buffer_rgba())
        inked = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
        rows, columns = (
            slice(max(at[0] - dpi // 20, 0), at[-1] + dpi // 20)
            for at in (np.flatnonzero(inked.any(axis=axis)) for axis in (1, 0))
        )
        buffer = io.BytesIO()
        image = Image.fromarray(pixels[rows, columns]).convert("RGB")
        image.save(buffer, "png", dpi=(dpi, dpi), compress_level=4)
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png(dpi=110)


def board(
    sizes: Sequence[Sequence[Size]], across: float = 1.0, down: float = 0.85
) -> tuple[Picture, list[Axes]]:
    """A picture with rows of axes of these sizes, and those axes in the order of reading.

    Args:
        sizes: The width and height of each, in inches. Each is centred in its row and column.
        across: The gap between columns.
        down: The gap between rows.
    """
    table = np.array(sizes, dtype=float)
    widths, heights = table[..., 0].max(axis=0), table[..., 1].max(axis=1)
    xs = np.cumsum(widths + across) - across - widths / 2
    ys = (np.cumsum(heights[::-1] + down) - down)[::-1] - heights / 2
    whole = np.array([xs[-1] + widths[-1] / 2, ys[0] + heights[0] / 2]) + MARGINS.sum(axis=0)
    picture = Picture(tuple(whole))
    axes = []
    for row, column in np.ndindex(table.shape[:2]):
        corner = MARGINS[0] + (xs[column], ys[row]) - table[row, column] / 2
        ax = picture.add_axes((*corner / whole, *table[row, column] / whole))
        ax.xaxis.set_major_formatter(Ticks())
        ax.yaxis.set_major_formatter(Ticks())
        ax.xaxis.offsetText.set(x=1 + 0.18 / table[row, column, 0], ha="left")  # Past the label.
        ax.set_title("", y=1.0)  # Or Matplotlib measures every tick to place it.
        axes.append(ax)
    return picture, axes


def chart(xlabel: str, ylabel: str) -> tuple[Picture, Axes]:
    """A picture with one pair of axes for curves."""
    picture, (ax,) = board([[CHART]])
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return picture, ax


def inches(ax: Axes) -> Floats:
    """The width and height of axes."""
    picture: Any = ax.figure
    return ax.get_position(original=True).size * picture.get_size_inches()


def fit(window: Window, width: float, height: float) -> Size:
    """The largest size within these inches at which a plane window can be drawn."""
    wide, high = window.lengths * min(np.array([width, height]) / window.lengths)
    return float(wide), float(high)


def frame(ax: Axes, window: Window, names: Sequence[str], axes: Sequence[int] = (0, 1)) -> None:
    """Show two axes of a window, with ticks in the user's own coordinates."""
    (left, bottom), (right, top) = window.low[list(axes)], window.high[list(axes)]
    ax.set(xlim=(left, right), ylim=(bottom, top))
    for axis, index, room in zip((ax.xaxis, ax.yaxis), axes, inches(ax), strict=True):
        stretch = float(f"{window.stretches[index]:.2g}")
        axis.set_label_text(names[index] + f", stretched ×{stretch:g}" * (stretch > 1))
        coordinates(axis, window.low[index], window.high[index], room)


def coordinates(axis: Any, low: float, high: float, room: float) -> None:
    """Give an axis of so many inches as many ticks as have room for their digits."""
    step = np.floor(np.log10((high - low) / 4))
    size = np.floor(np.log10(max(abs(low), abs(high))))
    digits = size - step + 2 if size < -3 else max(size, 0) + 2 + max(-step, 0)
    each = 0.4 if axis.axis_name == "y" else 0.085 * digits + 0.12
    bins = int(np.clip(room / each, 2, 6))
    fewest = 2 if room > 1.8 * each else 1
    axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10], min_n_ticks=fewest))
    axis.set_major_formatter(Ticks(coordinates=True))


def colour_bar(axes: Sequence[Axes], scale: Scale, label: str, gap: float = 0.14) -> Any:
    """Put a scale so many inches to the right of some axes, and return it."""
    picture: Any = axes[0].figure
    whole = picture.get_size_inches()
    box = Bbox.union([ax.get_position(original=True) for ax in axes])
    height = float(np.clip(box.height * whole[1], 1.4, 3.6))
    corner = np.array([box.x1, (box.y0 + box.y1) / 2]) * whole + (gap, -height / 2)
    corner[0] += 0.17 * any(ax.get_position().y0 > box.y0 + 0.2 for ax in axes)  # Past its ticks.
    ax = picture.add_axes((*corner / whole, *np.array([0.13, height]) / whole))
    ax.set_title("", y=1.0)
    colours = ScalarMappable(Normalize(scale.low, scale.high), scale.cmap)
    ticks = MaxNLocator(int(np.clip(2.5 * height, 4, 7)), steps=[1, 2, 2.5, 5, 10])
    bar = picture.colorbar(colours, cax=ax, label=label, format=Ticks(), ticks=ticks)
    ax.yaxis.set_offset_position("left")
    return bar


def note(ax: Axes, text: str) -> None:
    """Add small print above the axes."""
    look: dict[str, Any] = {"ha": "right", "va": "bottom", "fontsize": 7.5, "color": GREY}
    ax.annotate(text, (1, 1), (0, 4), "axes fraction", "offset points", **look)


def paint(scale: Scale) -> dict[str, Any]:
    """A scale as Matplotlib's keywords."""
    return {"cmap": scale.cmap, "vmin": scale.low, "vmax": scale.high}


def sample(count: int, most: int) -> Ints:
    """The indices of all of so many things, or of a repeatable random few."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def curve(ax: Axes, x: Floats, y: Floats, **look: Any) -> None:
    """Join values along x, in whatever order they come."""
    order = x.argsort()
    ax.plot(x[order], y[order], **look)
    fit_axis(ax.xaxis, x)


def dots(ax: Axes, x: Floats, y: Floats, label: str) -> None:
    """Mark readings along x."""
    size = np.clip(60 / np.sqrt(len(x)), 0.7, 4)
    ax.plot(x, y, "o", color=ORANGE, ms=size, mew=0, label=label, zorder=1.5)
    fit_axis(ax.xaxis, x)


def legend(ax: Axes) -> None:
    """Name the curves above the axes, where that hides none of them."""
    look: dict[str, Any] = {"borderaxespad": 0.1, "borderpad": 0.2, "columnspacing": 1.2}
    key = ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, fontsize=8, **look)
    for line in key.get_lines():
        line.set_markersize(max(line.get_markersize(), 4))


def fit_axis(axis: Any, x: Floats) -> None:
    """Give an axis the ticks of coordinates, or of a logarithm for points spaced that way."""
    if 0 < 100 * x.min() < x.max() and np.median(x) < x.max() / 10:
        logarithmic(axis)
    elif axis.get_scale() == "linear" and x.min() < x.max():
        coordinates(axis, x.min(), x.max(), inches(axis.axes)["xy".index(axis.axis_name)])
