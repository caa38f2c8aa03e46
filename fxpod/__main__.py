"""`python -m fxpod`."""

from fxpod.cli import main

main()
