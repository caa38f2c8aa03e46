"""Pseudo-time steps give snapshots, their POD gives a basis, and Galerkin projection the answer."""
