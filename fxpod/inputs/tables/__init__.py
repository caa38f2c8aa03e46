"""Tables of readings, matrices and outlines, as people and instruments save them."""
