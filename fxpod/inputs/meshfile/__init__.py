"""Mesh files to checked arrays: `dispatch` reads a file, and `build` makes a mesh of it."""
