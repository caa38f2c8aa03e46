"""Mesh files to checked arrays: `formats` reads any file, and `build` makes a mesh of it."""
