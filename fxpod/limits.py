"""Sizes past which fxpod refuses at once, before it takes the memory."""

import os
from pathlib import Path

CELLS = 50_000_000
BYTES_AN_UNKNOWN = {1: 5_000, 2: 5_000, 3: 8_000}
"""What a solve is allowed for each unknown, by the dimension of the mesh."""
FILE_BYTES = 4 * 2**30
CASE_BYTES = 2**20
FORMULA_CHARACTERS = 10_000
FORMULA_DEPTH = 100
DENSE_SHARE = 0.4
"""The share of the machines' memory that a dense kernel may take."""
MODES = 5_000
"""The most vectors of a reduced space that a forced route may ask for."""
DATA_SETS = 100_000
STEPS = 1_000_000
SIMULATED = 20_000_000
SIMULATED_VALUES = 100_000_000
"""Sensors times data sets."""
SIMULATED_DRAWS = 200_000_000
"""The random points that may be tried in a mesh's bounding box, to find the sensors inside it."""


def memory() -> int:
    """The bytes that this machine has, or that its container may use."""
    caps = [Path("/sys/fs/cgroup", name) for name in ("memory.max", "memory/memory.limit_in_bytes")]
    texts = [cap.read_text().strip() for cap in caps if os.access(cap, os.R_OK)]
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([installed, *(int(text) for text in texts if text.isdigit())])
