"""A time constant from spikes alone, with no model of the neuron and no trust in its DACs.

A burst too small to fire the neuron is followed, after a growing delay, by a probe that does fire
it: the sooner, the more of the burst is left. A burst that is e times as large leaves the same
after one time constant more. So the only rulers are a count and the board's clock.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from instruments.aer.words import Array
from protocols.tuning.accommodation import accommodation
from protocols.tuning.population import Population
from protocols.tuning.readings import (
    Z_95,
    Fit,
    MeasurementError,
    Reading,
    Request,
    median_reading,
    named,
    shown,
    shown_with,
)
from protocols.tuning.ways import LONGEST_S, SHORTEST_S, Way, time_constants, ways_for

_PASSES = 3
_GUESSES = 6
_CHECKED = 3  # So many neurons, nearest the median, are also measured a second way.
_AGREEMENT = 0.05
_BENT = 0.15
_INJECTED_DOUBT = 0.15  # The share of a disagreement that is laid on a way with an injected probe.
# Halves of 95% intervals, as fractions.
_SIZE_ERROR = 0.15  # How far the size of a neuron's bursts may be from the defined one.
_METHOD_ERROR = {"membrane": 0.035, "synapse": 0.04}  # Adaptation also hides a synapse.
_PLACING_ERROR = 0.03  # What a DPI's decay takes from the error of its threshold and its gain.
# Two linear stages read long by a little less than (this times the lag over the result) ** 5.
_LAG_ERROR = 3.0


class _Comparison(NamedTuple):
    other: Way
    apart: float
    """ln of its result over the first way's."""
    noise: float

    @property
    def disagrees(self) -> bool:
        return abs(self.apart) > max(2.5 * self.noise, _AGREEMENT)


class Decay:
    """A time constant's measurements. They remember which way to trust, for those that follow."""

    def __init__(self, population: Population, of: str) -> None:
        self._population, self._of = population, of
        self._ways = ways_for(population, of)
        self._steering = False

    def measure(self, request: Request, guess_s: float) -> Reading:
        """The median time constant. `guess_s` only says which delays to try first."""
        began_s = self._population.chip.elapsed_s
        reading, found = self._by_first_way(request, guess_s)
        # A search's first reading is checked too, or a wrong way would steer it astray.
        if not (self._steering and request.missed(reading)):
            reading, found = self._rested(request, reading, found)
            reading, found = self._confirmed(request, reading, found)
            reading = self._controlled(reading, found)
        self._steering = True
        columns = zip(*(fit for fit in found["fit"] if fit is not None), strict=True)
        fit = Fit("Share left of the burst", "Latency (s)", *map(np.concatenate, columns))
        return replace(reading, fit=fit, seconds=self._population.chip.elapsed_s - began_s)

    def _by_first_way(self, request: Request, guess_s: float) -> tuple[Reading, Array]:
        """By the first way that works, which then stays the first."""
        guess_s = float(np.clip(guess_s, 2 * SHORTEST_S, LONGEST_S))
        causes: dict[str, str] = {}
        for way in self._ways:
            try:
                found = time_constants(self._population, self._of, way, guess_s, 1, _GUESSES)
                _require_most(found)
            except MeasurementError as error:
                causes.setdefault(str(error), f"With {way.name}, {error}.")
                continue
            self._prefer(way)
            return self._refined(request, found), found
        raise MeasurementError(
            f"The time constant of the {self._of} cannot be measured. {' '.join(causes.values())}"
        )

    def _prefer(self, way: Way) -> None:
        self._ways = [way, *(each for each in self._ways if each != way)]

    def _refined(self, request: Request, found: Array) -> Reading:
        """Measure again into `found`, until the median is known well enough."""
        neurons, taus = self._population.neurons, found["tau"]
        flags = {"dead": found["dead"], "hot": found["hot"]}
        flags["unmeasured"] = ~found["dead"] & ~found["hot"] & np.isnan(taus)
        faulty = named(neurons, flags)
        for turn in range(1, _PASSES + 2):
            scattered = median_reading(neurons, taus.copy(), taus * found["error"], faulty=faulty)
            reading = _with_method_error(scattered, found, self._of)
            known = request.enough(scattered) or request.decided(reading)
            # A result that is going to stand is measured at two separate times at least.
            if (known and (turn > 1 or request.missed(reading))) or turn > _PASSES:
                break
            # Only the neurons that could be the median need to be known better.
            distance = np.abs(taus - reading.value)
            close = distance <= np.nanmin(distance) + scattered.per_neuron_uncertainty
            with suppress(MeasurementError):
                again = self._again(close, self._ways[0], reading.value, turn + 1, 1)
                found[close] = _combined(found[close], again)
        return reading

    def _again(self, chosen: Array, way: Way, tau_s: float, effort: int, guesses: int) -> Array:
        those = Population(self._population.chip, self._population.neurons[chosen])
        return time_constants(those, self._of, way, tau_s, effort, guesses)

    def _rested(self, request: Request, reading: Reading, found: Array) -> tuple[Reading, Array]:
        """A bent decay may be the work of something slower or quicker, so give that time."""
        way = self._ways[0]
        if way.rested or _beyond(*_bend(found)) < _BENT:
            return reading, found
        with suppress(MeasurementError):
            check = self._compared(reading, found, [way._replace(rested=True)])
            if check.disagrees:
                self._ways = [each._replace(rested=True) for each in self._ways]
                return self._by_first_way(request, reading.value * np.exp(check.apart))
        return reading, found

    def _confirmed(self, request: Request, reading: Reading, found: Array) -> tuple[Reading, Array]:
        """As far as a second way disagrees, the interval grows. The more direct way stands."""
        way = self._ways[0]
        try:
            check = self._compared(reading, found, self._ways[1:])
        except MeasurementError as error:
            note = f"The value is from {way.name} alone, and is not confirmed. {error}"
            return _widened(reading, 0.0, note), found
        other_s = reading.value * np.exp(check.apart)
        second = f"{shown_with(other_s, Z_95 * check.noise * other_s, 's')} from {check.other.name}"
        note = f"The value is from {way.name}. It agrees with {second}."
        if check.disagrees:
            note = f"Two ways disagree: {shown(reading.value, 's')} from {way.name}, and {second}."
            if check.other.directness > way.directness:
                self._prefer(check.other)
                reading, found = self._by_first_way(request, other_s)
            way = self._ways[0]
            note += f" The value is from {way.name}, and its interval is widened."
        extra = _beyond(check.apart, check.noise) * (_INJECTED_DOUBT if way.injected_probe else 1)
        return _widened(reading, extra, note), found

    def _controlled(self, reading: Reading, found: Array) -> Reading:
        nearest = self._population.neurons[_nearest(reading, found)]
        if not (short := accommodation(Population(self._population.chip, nearest), reading.value)):
            return reading
        note = (
            "The threshold rises under input that does not fire the neuron. Spikes show that as a "
            f"quicker decay, so the {self._of} alone may be {short:.0%} slower. Check a trace."
        )
        return _widened(reading, 1.5 * short, note)

    def _compared(self, reading: Reading, found: Array, ways: list[Way]) -> _Comparison:
        nearest = _nearest(reading, found)
        first, causes = found[nearest], []
        for other in ways:
            try:
                _require_most(second := self._again(nearest, other, reading.value, 2, 2))
            except MeasurementError as error:
                causes.append(f"With {other.name}, {error}.")
                continue
            both = np.isfinite(second["tau"])
            weights = 1 / (first["error"] ** 2 + second["error"] ** 2)[both]
            apart = np.average(np.log(second["tau"] / first["tau"])[both], weights=weights)
            return _Comparison(other, float(apart), float(weights.sum() ** -0.5))
        raise MeasurementError(causes[0] if causes else "The chip offers no second way.")


def _nearest(reading: Reading, found: Array) -> Array:
    distance = np.abs(found["tau"] - reading.value)
    nearest: Array = distance <= np.nanmax(np.sort(distance)[:_CHECKED])
    return nearest


def _require_most(found: Array) -> None:
    """Refuse unless most sound neurons have a result."""
    sound = ~found["dead"] & ~found["hot"]
    if np.isfinite(found["tau"]).sum() * 2 > sound.sum():
        return
    if sound.any():
        span = f"{shown(SHORTEST_S, 's')} to {shown(LONGEST_S, 's')}"
        raise MeasurementError(f"no decay of {span} was seen, so use biases nearer to the defaults")
    if found["dead"].mean() >= 0.5:
        raise MeasurementError("nothing fired the neurons, so lower the leak or choose others")
    raise MeasurementError("the neurons fire with no input, so raise the leak or choose others")


def _with_method_error(reading: Reading, found: Array, of: str) -> Reading:
    """The decays of large and of small bursts should agree. As far as they do not, widen."""
    bend, noise = _bend(found)
    placing = _PLACING_ERROR * found["placed"].any()
    lagging = (_LAG_ERROR * np.nanmedian(found["lag"] / found["tau"])) ** 5
    sizing = _SIZE_ERROR * _beyond(bend, noise)
    extra = np.linalg.norm([sizing, _METHOD_ERROR[of], placing, lagging])
    large, small = (shown(reading.value * np.exp(bend * each), "s") for each in (0.25, -0.25))
    note = f"The decay is not exponential: {large} from a large burst, and {small} from a small."
    return _widened(reading, float(extra), *[note] * bool(abs(bend) > max(0.4, Z_95 * noise)))


def _bend(found: Array) -> tuple[float, float]:
    """That of all the neurons together, and its standard error."""
    known = found[np.isfinite(found["tau"])]
    weights = known["error"] ** -2
    return float(np.average(known["bend"], weights=weights)), 7 / float(np.sqrt(weights.sum()))


def _beyond(value: float, noise: float) -> float:
    """How much of a value's size its noise does not account for."""
    return float(np.sqrt(max(value**2 - noise**2, 0)))


def _widened(reading: Reading, extra: float, *notes: str) -> Reading:
    return replace(
        reading,
        uncertainty=float(np.hypot(reading.uncertainty, extra * reading.value)),
        per_neuron_uncertainty=np.hypot(reading.per_neuron_uncertainty, extra * reading.per_neuron),
        notes=reading.notes + notes,
    )


def _combined(first: Array, second: Array) -> Array:
    """Two results from separate times. If they disagree, the error grows to match."""
    twice = np.isfinite(second["tau"])
    both = np.stack([first, np.where(twice, second, first)])
    weights = both["error"] ** -2
    weights[1] *= twice
    result = both[1]
    surprise = np.log(first["tau"] / result["tau"]) ** 2 / (both["error"] ** 2).sum(0)
    for name in ("tau", "bend"):
        result[name] = np.average(both[name], 0, weights)
    result["error"] = np.sqrt(np.maximum(surprise / 2, 1) / weights.sum(0))
    merged: Array = result
    return merged
