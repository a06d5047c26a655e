"""What a time constant's trials send: input events, and changes of the injection."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from instruments.aer.words import Array
from instruments.chips.bias_file import bias_key
from protocols.tuning.population import FINEST_STEP_S, Population, ratio, scaled

_NOTHING = np.empty(0)
_STRONGEST_DRIVE = 60.0


class Stimulus(NamedTuple):
    """Times count from any origin. A drive is ln of the injection over its least, so 0 is off."""

    events_s: Array = _NOTHING
    changes_s: Array = _NOTHING
    drives: Array = _NOTHING

    def at(self, times_s: ArrayLike) -> "Stimulus":
        """A copy at each of these times."""
        origins = on_ticks(times_s).reshape(-1, 1)
        events, changes = ((origins + on_ticks(times)).reshape(-1) for times in self[:2])
        return Stimulus(events, changes, np.tile(self.drives, len(origins)))


def on_ticks(times_s: ArrayLike) -> Array:
    ticks: Array = np.rint(np.divide(times_s, FINEST_STEP_S))
    return ticks * FINEST_STEP_S


def joined(parts: Iterable[Stimulus]) -> Stimulus:
    return Stimulus._make(map(np.concatenate, zip(Stimulus(), *parts, strict=True)))


def events(count: int, length_s: float) -> Stimulus:
    """Spread evenly from time 0."""
    return Stimulus((np.arange(count) + 0.5) / max(count, 1) * length_s)


def staircase(drives: ArrayLike, dwell_s: float) -> Stimulus:
    """Each drive in turn from time 0, and then off."""
    levels = np.append(drives, 0.0)
    return Stimulus(changes_s=np.arange(len(levels)) * on_ticks(dwell_s), drives=levels)


class Injection:
    """The injection bias by its drive. That is only roughly the current, so it is no ruler."""

    def __init__(self, population: Population) -> None:
        chip = population.biased
        self._name = chip.description.bias_name("Idc")
        self._keys = [bias_key(core, self._name) for core in population.cores]
        self._dac = dac = chip.description.dac_of(self._name)
        self._off, most = (dac.low, dac.high) if dac.rising else (dac.high, dac.low)
        self.strongest = min(
            float(np.log(ratio(dac, most, scaled(dac, self._off, 1)))), _STRONGEST_DRIVE
        )
        self.dwell_s = np.ceil(chip.change_s(self._name) / FINEST_STEP_S - 1e-9) * FINEST_STEP_S
        """The least time between two changes. Infinite if they cannot be timed."""

    def biases(self, drive: float) -> dict[str, float]:
        value = scaled(self._dac, self._off, np.exp(drive)) if drive > 0 else self._off
        return dict.fromkeys(self._keys, self._dac.on_ladder(min(value, self._dac.high)))


def spike_trains(population: Population, sent: Stimulus, end_s: float) -> list[Array]:
    changes = []
    if len(sent.drives):
        drives, which = np.unique(sent.drives, return_inverse=True)
        settings = list(map(Injection(population).biases, drives))
        changes = [(t, settings[n]) for t, n in zip(sent.changes_s.tolist(), which, strict=True)]
    return population.spike_times(population.record(end_s, sent.events_s, changes))


def first_spikes(population: Population, sent: Stimulus, after_s: Array, end_s: float) -> Array:
    """[neuron, ...]: when each first fires from each of `after_s` on. Infinite if it does not."""
    trains = spike_trains(population, sent, end_s)
    return np.array([np.append(times, np.inf)[times.searchsorted(after_s)] for times in trains])
