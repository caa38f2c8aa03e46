"""Matrices of pixels as readings: `data.grid`."""
