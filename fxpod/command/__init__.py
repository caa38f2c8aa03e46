"""The wiring from a case file to its results, for the command line."""
