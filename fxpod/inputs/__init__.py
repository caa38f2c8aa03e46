"""Files to checked values: case, formula, table, mesh."""
