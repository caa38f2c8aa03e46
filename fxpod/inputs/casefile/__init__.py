"""The case file: its keys, and the checks on them."""
