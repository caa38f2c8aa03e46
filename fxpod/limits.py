"""Sizes past which fxpod refuses at once, before it takes the memory."""

CELLS = 50_000_000
FILE_BYTES = 4 * 2**30
CASE_BYTES = 2**20
FORMULA_CHARACTERS = 10_000
FORMULA_DEPTH = 100
DENSE_SHARE = 0.4
"""The share of the machines' memory that a dense kernel may take."""
SIMULATED = 20_000_000
