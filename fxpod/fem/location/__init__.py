"""Finding the cell that holds each of many points."""
