"""Minimising J(f) = ‖F f − y‖² + λ penalty(f), choosing λ, and judging the fit."""
