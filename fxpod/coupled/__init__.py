"""Solvers of the whole optimality system (FᵀF + Q) f = load, with no reduction."""
