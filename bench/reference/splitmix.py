"""SplitMix64, a random stream whose whole state is one counter: cheap to seed and to store."""

import numpy as np

from instruments.compiled import kernel

STRIDE = np.uint64(0x9E3779B97F4A7C15)
"""What the counter moves on by for each number."""


@kernel
def scrambled(counter: np.uint64) -> np.uint64:
    mixed = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@kernel
def uniform_at(counter: np.uint64) -> float:
    """From 0 up to 1."""
    return float(np.int64(scrambled(counter) >> np.uint64(11))) * 2.0**-53
