"""The parts that a problem is composed of."""
