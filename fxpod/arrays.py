"""Names for the kinds of array and function that pass through the package."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Ints = NDArray[np.integer]
type Bools = NDArray[np.bool_]
type Map = Callable[[Floats], Floats]
"""A function from one block of vectors to another."""
type Progress = Callable[[str], None]
"""Is called with a line of text as the work goes on."""
