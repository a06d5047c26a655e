"""Drawing a Poisson train with at most one spike a tick."""

import numpy as np
from numpy.typing import NDArray

from instruments.compiled import kernel


@kernel
def draw_train(
    intensity: NDArray[np.float64], rate: float, uniform: NDArray[np.float64]
) -> NDArray[np.int32]:
    """A tick has a spike with probability `rate`, on an input drawn in proportion to intensity."""
    rows = np.full(len(uniform), -1, np.int32)
    if intensity.sum() <= 0:
        return rows
    edges = np.cumsum(intensity)
    edges *= rate / edges[-1]
    # A guide table, from which each search is a step or two.
    bins = 4 * len(edges)
    guide = np.searchsorted(edges, np.arange(bins) / bins, side="right")
    for tick, draw in enumerate(uniform):
        if draw < edges[-1]:
            row = guide[int(draw * bins)]
            while edges[row] <= draw:
                row += 1
            rows[tick] = row
    return rows
