"""Text and numbers in Matplotlib. None of it is mathtext, which is slow and would read `$`."""

import functools
import re
import textwrap
import unicodedata
from contextlib import suppress

import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axis import Axis
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from fxpod.outputs.escapes import harmless

FONT = "DejaVu Sans"
LETTERS_AN_INCH = 15
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def set_as_text(text: Text, inches: float, lines: int = 2) -> None:
    """Make a label show as it was typed, on a few lines of about this length."""
    words = fitted(text.get_text(), round(inches * LETTERS_AN_INCH), lines)
    text.set(text=words, parse_math=False, usetex=False, fontfamily=_families(words))


def fitted(words: str, width: int, lines: int) -> str:
    """Printable words on a few lines. Too many lose their middle, since a unit comes last."""
    words = harmless(" ".join(words.split()))
    if any(unicodedata.east_asian_width(c) == "W" for c in words):
        width = round(0.6 * width)
    rows = textwrap.wrap(words, width)
    name, bracket, symbol = words.rpartition(" (")
    if len(rows) == 2 <= lines and bracket and max(len(name), len(symbol) + 1) <= width:
        rows = [name, f"({symbol}"]  # A unit stays in one piece.
    if len(rows) > lines:
        rest, half = " ".join(rows[lines - 1 :]), width // 2
        rows[lines - 1 :] = [rest if len(rest) <= width else f"{rest[: half - 1]}…{rest[-half:]}"]
    return "\n".join(rows)


def without_font(words: str) -> str:
    """The letters of some words that no installed font has."""
    return "".join(c for c in dict.fromkeys(words.replace("\n", "")) if not _family_with(c))


def figures(value: float, digits: int = 3) -> str:
    """A number as a paper prints it, such as −2.5×10⁶."""
    value = float(f"{value:.{digits}g}")
    words = f"{value:.15g}"
    if np.isfinite(value) and value and not 1e-4 <= abs(value) < 1e5:
        mantissa, exponent = np.format_float_scientific(value, trim="-").split("e")
        if len(mantissa) <= 5 or "e" in words:  # A map's coordinate stays whole.
            words = f"{mantissa}×{_power(int(exponent))}"
    return words.replace("-", "−")


class Ticks(ticker.ScalarFormatter):
    """Whole coordinates with their thousands apart, or a common power of ten at the axis's end."""

    def __init__(self, coordinates: bool = False) -> None:
        super().__init__(useOffset=not coordinates, useMathText=False)
        self.set_powerlimits((-4, 8) if coordinates else (-3, 5))

    def __call__(self, x: float, pos: int | None = None) -> str:
        whole, point, rest = super().__call__(x, pos).partition(".")
        if len(digits := whole.lstrip("−")) > 4:
            whole = whole.replace(digits, f"{int(digits):,}".replace(",", "\u202f"))
        return whole + point + rest

    def get_offset(self) -> str:
        """The common factor and the common term."""
        plain = super().get_offset().replace("−", "-")
        raised = re.sub(r"e(-?\d+)", lambda found: f"×{_power(int(found[1]))} ", plain)
        return re.sub("^1×", "×", raised).replace("-", "−").strip()


def logarithmic(axis: Axis) -> None:
    """Give an axis that holds its data a logarithmic scale."""
    assert axis.axes
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    low, high = sorted(axis.get_view_interval())
    if high < 30 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.FuncFormatter(_decade if high >= 30 * low else _plain))
    axis.set_minor_locator(ticker.NullLocator())


def _decade(value: float, _: int | None) -> str:
    return _power(round(np.log10(value)))


def _plain(value: float, _: int | None) -> str:
    return figures(value)


def _power(exponent: int) -> str:
    return "10" + str(exponent).translate(_RAISED)


def _families(words: str) -> list[str]:
    """The usual font, and installed ones that have the letters which it lacks."""
    return list(dict.fromkeys([FONT, *filter(None, map(_family_with, words.replace("\n", "")))]))


@functools.cache
def _family_with(letter: str) -> str | None:
    if font_manager.get_font(font_manager.findfont(FONT)).get_char_index(ord(letter)):
        return FONT
    for path, font in _installed().items():
        if font.get_char_index(ord(letter)):
            font_manager.fontManager.addfont(path)  # Matplotlib's own list may be older.
            return font.family_name
    return None


@functools.cache
def _installed() -> dict[str, FT2Font]:
    fonts = {}
    for path in sorted(font_manager.findSystemFonts()):
        with suppress(OSError, RuntimeError):
            if (font := FT2Font(path)).scalable:
                fonts[path] = font
    return fonts
