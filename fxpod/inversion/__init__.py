"""The methods, the rules for λ, constraints, uncertainty and diagnostics."""
