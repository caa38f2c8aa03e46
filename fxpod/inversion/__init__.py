"""The methods, the rules for λ, penalties, uncertainty and the result."""
