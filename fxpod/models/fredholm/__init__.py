"""Fredholm equations of the first kind."""
