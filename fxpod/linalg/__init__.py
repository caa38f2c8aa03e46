"""Linear algebra on blocks of distributed vectors, by PETSc."""
