"""Minimising J(f) = ‖F f − y‖² + λ penalty(f), choosing λ, and judging the fit.

Throughout, f is a source, y the whitened readings, and F the map from the one to the other. A
quadratic penalty is fᵀPf, and M is the mass matrix. A block holds one vector in each row.
"""
