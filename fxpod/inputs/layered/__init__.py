"""`domain.blocks`: from a table of named rectangles or boxes to a mesh."""
