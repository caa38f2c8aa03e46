"""The forward operators, behind the protocols in `protocol`."""
