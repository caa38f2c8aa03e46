"""The true sources. The paper gives a formula for the first alone, so the other four are ours."""

import numpy as np

from fxpod.arrays import Floats


def _polar(x: Floats) -> tuple[Floats, Floats]:
    """The distance from the middle of the square, and the angle in degrees."""
    return np.hypot(x[0] - 0.5, x[1] - 0.5), np.degrees(np.arctan2(x[1] - 0.5, x[0] - 0.5))


def gaussians(x: Floats) -> Floats:
    return np.sum([np.exp(-((x[0] - c) ** 2 + (x[1] - c) ** 2) / 0.02) for c in (0.3, 0.7)], axis=0)


def star(x: Floats) -> Floats:
    r, angle = _polar(x)
    return (r <= 0.25 + 0.1 * np.cos(5 * np.radians(angle - 90))).astype(float)


def omega(x: Floats) -> Floats:
    r, side = _polar(x)[0], np.abs(x[0] - 0.5)
    arch = (r >= 0.19) & (r <= 0.29) & ((x[1] > 0.5) | (side >= 0.07))
    feet = (side >= 0.07) & (side <= 0.31) & (x[1] >= 0.17) & (x[1] <= 0.27)
    return (arch | feet).astype(float)


def letter_c(x: Floats) -> Floats:
    r, angle = _polar(x)
    return ((r >= 0.18) & (r <= 0.32) & (np.abs(angle) >= 40)).astype(float)


def letter_a(x: Floats) -> Floats:
    side, spread = np.abs(x[0] - 0.5), 0.4 * (0.8 - x[1])
    legs = (np.abs(side - spread) <= 0.06) & (x[1] >= 0.2) & (x[1] <= 0.8)
    bar = (side <= spread) & (x[1] >= 0.33) & (x[1] <= 0.43)
    return (legs | bar).astype(float)
