"""Pseudo-time steps, POD and Galerkin projection, for any model."""
