"""fxpod beside its rivals: `python -m benchmarks quick` or `full`."""
