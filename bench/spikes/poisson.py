"""Drawing Poisson trains with at most one spike a tick."""

import numpy as np
from numpy.typing import NDArray

from bench.reference.splitmix import STRIDE, scrambled, uniform_at
from instruments.compiled import kernel


@kernel
def draw_trains(
    intensity: NDArray[np.float64], rate: float, ticks: int, seed: NDArray[np.uint64]
) -> NDArray[np.int32]:
    """[2, tick]: a train for the intensities, and one for their inverse.

    A tick has a spike with probability `rate`, on an input drawn in proportion to its intensity.
    """
    counter = STRIDE
    for part in seed:
        counter = scrambled(counter + part) + STRIDE
    trains = np.full((2, ticks), -1, np.int32)
    for which, weights in enumerate((intensity, 1 - intensity)):
        if weights.sum() > 0:
            chances = np.empty(1 + len(weights))
            chances[0], chances[1:] = 1 - rate, weights * (rate / weights.sum())
            kept, outcomes = _alias_table(chances)
            for tick in range(ticks):
                counter += STRIDE
                draw = uniform_at(counter) * len(kept)
                place = int(draw)
                trains[which, tick] = outcomes[place, int(draw - place >= kept[place])] - 1
    return trains


@kernel
def _alias_table(chances: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
    """Walker's method: equally likely places, each split between its own outcome and one other."""
    kept = chances * len(chances)
    outcomes = np.full((len(chances), 2), np.argmax(chances), np.int32)
    outcomes[:, 0] = np.arange(len(chances))
    short, spare = np.flatnonzero(kept < 1), np.flatnonzero(kept >= 1)
    shorts, spares = len(short), len(spare)
    while shorts and spares:
        taker, giver = short[shorts - 1], spare[spares - 1]
        outcomes[taker, 1] = giver
        kept[giver] -= 1 - kept[taker]
        if kept[giver] < 1:
            short[shorts - 1] = giver
            spares -= 1
        else:
            shorts -= 1
    return kept, outcomes
