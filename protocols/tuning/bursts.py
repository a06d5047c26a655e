"""Bursts and probes of input events or of the injection, each sized by trying it on the neurons."""

from collections.abc import Callable
from functools import partial
from itertools import compress

import numpy as np

from instruments.aer.words import Array
from protocols.tuning.population import FINEST_STEP_S, Population
from protocols.tuning.readings import MeasurementError
from protocols.tuning.stimuli import (
    Injection,
    Stimulus,
    events,
    first_spikes,
    joined,
    on_ticks,
    spike_trains,
    staircase,
)

MANY_EVENTS, FEW_EVENTS = 32, 12
"""How many it should take to fire a neuron."""
# Times are in time constants.
_REST = 4.0
_EVENT_BURST = 0.04
_PULSE = 0.025
_PULSES_TO_FIRE = 5
_STEP_LATENCY, _STAIR = 0.6, 0.0125
_STAIR_DRIVE = 0.045
_APART, _SLOW_EDGES = (
    7,
    0.25,
)  # So many separate pulses, with this much more drive, should fire too.
_AMPLE = 3.0  # Times the burst that just fires a neuron.
_FLOOD = 5.0  # In drive, above what just fires a neuron.
_SHARED = 0.08  # Neurons whose bursts are within this of each other in ln size share trials.
_COARSE = np.append(0, 2 ** np.arange(9))
_FINE = np.unique(np.rint(np.append(0, 2 ** np.arange(0, 8.1, 0.125))).astype(int))
# What a train brings in one time constant, in bursts that just fire. A weak probe is the noisier,
# but it spreads the latencies of a short time constant over more ticks of the clock.
_STRENGTHS = 1.8, 4.0
_TICKS_PER_STRENGTH = 15


class Events:
    """Bursts of so many input events. `to_fire` says how strong the weight should make them."""

    def __init__(self, population: Population, tau_s: float, share: Array, to_fire: int) -> None:
        self._population, self._tau_s = population, tau_s
        if not population.biased.description.tags:
            raise MeasurementError("the chip takes no input events")
        for _ in range(5):
            firing = self._least(_COARSE)
            resting = firing[firing > 0]
            usual = np.quantile(resting, 0.4, method="lower") if len(resting) else MANY_EVENTS
            wanted = {1: 1 / 50, np.inf: 50}.get(usual, usual / 1.4 / MANY_EVENTS)
            if 0.6 < wanted < 1.6 or not self._strengthen(wanted):
                break
        firing = self._refined(firing)
        if to_fire < MANY_EVENTS and (sound := _sound(firing)).any():
            self._strengthen(max(np.median(firing[sound]) / to_fire, 1))
            firing = self._refined(self._least(_COARSE))
        self.firing = firing
        """The least that fires each neuron: 0 if it fires by itself, and infinite if none does."""
        withstood = _FINE[(_FINE.searchsorted(firing) - 1).clip(0)]
        usable = (withstood >= 2) & np.isfinite(firing)
        wanted = np.log(share * np.sqrt(np.where(usable, withstood * firing, 1)))
        largest = np.minimum(np.rint(np.exp(_binned(wanted))), np.floor(0.9 * withstood))
        self.largest: Array = np.where(usable, largest.clip(2), np.nan)
        """Each neuron's largest burst, or NaN if none suits it."""
        if (sound := _sound(firing)).any() and np.median(firing[sound]) < 3:
            raise MeasurementError("one or two events fire a neuron, so lower the synaptic weight")
        self.lag_s = 0.0
        """Roughly the time constant of what else a burst passes through, where that is in doubt."""
        if sound.any() and not population.modelled:
            sent = events(round(_AMPLE * np.median(firing[sound])), 0)
            self.lag_s = _lag_s(population, sent, 0.0, sound, tau_s)

    @property
    def silent(self) -> bool:
        """Whether most neurons are fired by no burst."""
        return bool(np.isinf(self.firing).mean() > 0.5)

    def counts(self, largest: float) -> Array:
        return np.unique(np.rint(largest * np.exp([-1, -0.5, 0]))).astype(int)

    def burst(self, count: int, largest: float = 0) -> Stimulus:
        """Centred on time 0."""
        length_s = _EVENT_BURST * self._tau_s
        return events(count, length_s).at(-length_s / 2)

    def probe(self, members: Array) -> Stimulus:
        strength = np.clip(self._tau_s / FINEST_STEP_S / _TICKS_PER_STRENGTH, *_STRENGTHS)
        length = -np.log(1 - 1.5 / strength)
        return events(round(strength * self.firing[members].max() * length), length * self._tau_s)

    def _least(self, counts: Array) -> Array:
        return _least_to_fire(self._population, counts, self.burst, self._tau_s)

    def _refined(self, firing: Array) -> Array:
        found = firing[_sound(firing)]
        least, most = (found.min() / 2.5, found.max() * 1.5) if len(found) else (0, 0)
        return self._least(_FINE[(_FINE == 0) | (np.floor(least) <= _FINE) & (most >= _FINE)])

    def _strengthen(self, factor: float) -> bool:
        """Scale what an event does, by the weight and then the gain. False if neither moves."""
        reached = self._population.scale("Iw_0", factor)
        if not 0.8 < factor / reached < 1.25:
            reached *= self._population.scale("Igain_ampa", factor / reached)
        return not 0.9 < reached < 1.1


class Pulses:
    """Bursts of one, two and three equal pulses of the injection, which pass through no synapse.

    They are counted, and not lengthened, so that a DAC's slow edges take alike from each.
    """

    def __init__(self, population: Population, tau_s: float, share: Array) -> None:
        dwell_s = Injection(population).dwell_s
        self._width_s = float(max(on_ticks(_PULSE * tau_s), dwell_s))
        length_s, self.lag_s = _PULSES_TO_FIRE * self._width_s, 0.0
        firing = least_drive(population, length_s, tau_s, (0.2, 0.04))
        sound = _sound(firing)
        wanted = firing - 0.02 + np.log(share * _PULSES_TO_FIRE / 3)
        self.largest: Array = np.where(sound, _binned(wanted), np.nan)
        """The drive of each neuron's pulses, or NaN if none suits it."""
        if not sound.any():
            return
        tried = np.median(firing[sound], keepdims=True) + _SLOW_EDGES
        apart = _least_to_fire(population, tried, partial(self.burst, _APART), tau_s)
        if np.isfinite(apart[sound]).mean() < 0.5:
            raise MeasurementError("the injection does not follow its DAC quickly enough")
        usual = float(np.median(firing[sound]))
        # Each is an upper bound. A spike that is slow to rise adds to the first.
        self.lag_s = min(
            _lag_s(population, staircase(usual + np.log(_AMPLE), length_s), length_s, sound, tau_s),
            _lingering_s(population, usual, sound, tau_s),
        )

    def counts(self, largest: float) -> Array:
        return np.arange(1, 4)

    def burst(self, count: int, largest: float) -> Stimulus:
        """Centred on time 0, to within a tick that is the same for every count."""
        starts_s = (2 * np.arange(count) - count) * self._width_s + on_ticks(self._width_s / 2)
        return staircase(largest, self._width_s).at(starts_s)


class InjectedProbe:
    """A step that a membrane takes time to climb; or for a synapse, with a quick one, a ramp."""

    def __init__(self, population: Population, of: str, tau_s: float) -> None:
        self._ramp = of == "synapse"
        self._stair_s = float(max(on_ticks(_STAIR * tau_s), Injection(population).dwell_s))
        self._length_s = 6 * self._stair_s if self._ramp else _STEP_LATENCY * tau_s
        self.firing = least_drive(population, self._length_s, tau_s, (0.15,))
        """As that of `Events`, but a drive."""

    def probe(self, members: Array) -> Stimulus:
        """There is room for slow noise to move the threshold, or the injection, by a third."""
        least, most = self.firing[members].min(), self.firing[members].max()
        if self._ramp:
            return staircase(np.arange(least - 0.8, most + 0.3, _STAIR_DRIVE), self._stair_s)
        return staircase(most, 1.6 * self._length_s)


def _sound(firing: Array) -> Array:
    sound: Array = (firing > 0) & np.isfinite(firing)
    return sound


def _binned(logarithms: Array) -> Array:
    binned: Array = _SHARED * np.rint(logarithms / _SHARED)
    return binned


def _lag_s(
    population: Population, sent: Stimulus, length_s: float, sound: Array, tau_s: float
) -> float:
    """An ample burst fires a neuron once its share has been passed on. The later, the slower."""
    start_s = float(on_ticks(_REST * tau_s))
    first = first_spikes(population, sent.at(start_s), np.array(start_s), start_s + 2 * tau_s)
    late_s = np.median(first[sound]) - start_s - length_s / _AMPLE
    return float(np.clip(late_s, 0, 2 * tau_s) / -np.log(1 - 1 / _AMPLE))


def _lingering_s(population: Population, firing: float, sound: Array, tau_s: float) -> float:
    """An injection that lags keeps a neuron firing after a flood has been turned off."""
    flood = min(_FLOOD, Injection(population).strongest - firing)
    start_s, length_s = on_ticks([_REST * tau_s, tau_s])
    sent = staircase(firing + flood, length_s).at(start_s)
    trains = spike_trains(population, sent, start_s + 8 * tau_s)
    # It may only be the refractory period that kept the next spike back.
    ends_s = [t[-1] + np.diff(t).min() if len(t) > 1 else np.inf for t in compress(trains, sound)]
    late_s = max(np.median(ends_s) - start_s - length_s, 0)
    return float(late_s / (0.7 * flood)) if flood > 1 else np.inf


def _least_to_fire(
    population: Population, sizes: Array, stimulus: Callable[..., Stimulus], tau_s: float
) -> Array:
    """Of rising sizes, the first whose stimulus fires each neuron. Infinite if none does."""
    starts = np.arange(1, len(sizes) + 2) * _REST * tau_s
    sent = joined(stimulus(s).at(t + tau_s / 2) for s, t in zip(sizes, starts, strict=False))
    first = first_spikes(population, sent, starts[0], starts[-1])
    return np.append(sizes, np.inf)[starts.searchsorted(first, "right") - 1]


def least_drive(
    population: Population, length_s: float, tau_s: float, steps: tuple[float, ...]
) -> Array:
    """The least that fires each neuron within `length_s`, found in ever finer `steps`."""
    least = partial(
        _least_to_fire, population, stimulus=partial(staircase, dwell_s=length_s), tau_s=tau_s
    )
    strongest = Injection(population).strongest
    found, coarse = np.full(len(population), np.inf), np.append(np.arange(strongest), strongest)
    for drives in np.array_split(coarse, -(-len(coarse) // 5)):  # No further than is needed.
        if np.isinf(found).any():
            found = np.minimum(found, least(drives))
    for last, step in zip((1.0, *steps), steps, strict=False):
        sound, drives = _sound(found), np.arange(step, strongest, step)
        # Slow noise may have moved it either way since.
        below = found[sound, None] - drives
        again = least(drives[((below > -0.35) & (below < last + 0.3)).any(0)])
        found = np.where(sound & np.isfinite(again), again, found)
    return found
