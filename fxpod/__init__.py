"""Recover a source from noisy readings by pseudo-time POD."""

__version__ = "0.1.0"
