"""A result to files, pictures and the report."""
