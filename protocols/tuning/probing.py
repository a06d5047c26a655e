"""Setting neurons up so that one time constant is all their memory.

These settings only choose where the measurement works. No result is computed from them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bench.reference import dpi
from instruments.aer.words import Array
from protocols.tuning.population import Population

SHARE = {"membrane": 0.6, "synapse": 0.8}
"""The size of the largest burst, as a share of the least that makes a neuron fire."""
OTHER_LEAK = {"membrane": "Itau_ampa", "synapse": "Itau_mem"}
"""That of the stage that is not measured."""
FURTHER = 5.0
"""The step in which it is changed, if the first try is too quick or not quick enough."""
_THRESHOLD_IN_RESTS = 17.0
# The stage that is not measured is made this many times quicker, down to this time constant.
_QUICKER = {"membrane": (20.0, 0.25e-3), "synapse": (120.0, 0.05e-3)}


class Prepared(NamedTuple):
    share: Array
    """Each neuron's own SHARE, which makes up for the mismatch of its threshold."""
    placed: bool
    """The threshold was placed by the resting level, which spikes show only roughly."""


@contextmanager
def prepared(population: Population, of: str, tau_s: float) -> Iterator[Prepared]:
    """The neurons at rest, with the stage that is not measured made much quicker than `tau_s`."""
    with population.probed():
        for role in ("Idc", "Iw_ahp"):
            population.scale(role, 0.0)
        rests = np.zeros(len(population))
        if population.modelled:
            rests = _small_signals(population, of, tau_s)
        else:
            population.scale(OTHER_LEAK[of], 40.0)
        usual = np.median(rests)
        lowness = np.clip(rests / usual, 0.65, 1.35) if usual else np.ones(len(rests))
        yield Prepared(SHARE[of] * lowness, bool(usual))


def _small_signals(population: Population, of: str, tau_s: float) -> Array:
    """With the least gain and a threshold near rest, a DPI membrane is at its most linear.

    Returns the resting levels, if the membrane is to be measured.
    """
    layout = population.analog.description.layout
    other, stage = ("synapse", "syn") if of == "membrane" else ("membrane", "mem")
    factor, least_s = _QUICKER[other]
    leak = dpi.filter_charge(layout, stage) / max(tau_s / factor, least_s)
    population.apply(
        {
            OTHER_LEAK[of]: leak,
            "Igain_mem": 0.0,
            "Igain_ampa": 10e-9,
            "Iw_0": (50e-12 if of == "membrane" else 35e-12) / tau_s,
            "Ipulse": dpi.DEFAULTS["Ipulse"],
            "Iref": dpi.DEFAULTS["Iref"],
        }
    )
    rests = _resting_levels(population) if of == "membrane" else np.zeros(len(population))
    population.apply(
        {
            "Ispkthr": _THRESHOLD_IN_RESTS * (np.median(rests) or layout["Io"]),
            # One spike for each probe, so that every trial leaves the same adaptation behind.
            "Iref": dpi.timer_charge(layout, "ref") / (0.7 * tau_s),
        }
    )
    return rests


def _resting_levels(population: Population) -> Array:
    """The threshold below which each neuron fires with no input; 0 if there is none."""
    dac = population.analog.description.dac_of("Ispkthr")
    levels = dac.ladder[np.unique(dac.ladder.searchsorted(dac.low * 1.07 ** np.arange(90)))]
    rests = np.zeros(len(population))
    for level, above in pairwise(levels):
        population.apply({"Ispkthr": level})
        fired = np.array([len(t) > 0 for t in population.spike_times(population.record(3e-3))])
        rests[fired] = np.sqrt(level * above)
        if not fired.any() or level > 2 * np.median(rests):
            break
    return rests
