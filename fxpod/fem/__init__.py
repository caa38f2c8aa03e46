"""Finite elements: coefficients, forms and points, by DOLFINx."""
