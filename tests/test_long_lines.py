"""A table's line is split alike however long it is."""

import pytest

from fxpod.inputs.tables.cells import split


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(
    "cells", [["1,5", "a;b\tc"] * 20_000, ["1", "x," * 100_000, "2"]], ids=["many", "wide"]
)
def test_quotes_hold_on_a_long_line(cells, delimiter):
    assert split(delimiter.join(f'"{cell}"' for cell in cells), delimiter) == cells
