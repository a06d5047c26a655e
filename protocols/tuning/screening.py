"""Telling dead and hot neurons from sound ones that mismatch has made slow or fast."""

import numpy as np

from instruments.aer.words import Array
from protocols.tuning.population import Population
from protocols.tuning.steadiness import bursts

_SUSPECT = 1.8  # Times the median rate, or that many times less.
# Times the injection. A rate may level off, so a slow neuron is given the wider margin.
_LESS, _MORE = 0.25, (2.5, 12.0)
_SHORTEST_S, _LONGEST_S = 0.1, 2.0


class Screen:
    """Tries suspects at another injection, each once, and remembers what they did.

    A neuron is dead if the most injection leaves it silent, or if 12 times as much leaves it
    slower than the median. It is hot if it fires with the least, or beats the median on a quarter.
    """

    def __init__(self, outliers: bool = True) -> None:
        """Without `outliers`, for rates that input drives, neurons are not held to the median."""
        self._outliers = outliers
        self._verdicts: dict[float, dict[int, bool]] = {}
        self._bursting: set[int] = set()

    def biases_changed(self) -> None:
        """Forget who was far from the median: where rates level off, sound neurons seem so."""
        for factor in (_LESS, *_MORE):
            self._verdicts.pop(factor, None)

    def faults(self, population: Population, rates_hz: Array, bursting: Array) -> dict[str, Array]:
        """Flags for the neurons to keep out of a mean. Some neuron is always left."""
        rest = np.ones(len(rates_hz), bool)

        def left_out(flags: Array) -> Array:
            flags = flags & rest & (rest & ~flags).any()
            rest[flags] = False
            return flags

        def failing(suspects: Array, factor: float, beside_hz: float) -> Array:
            return left_out(self._failing(population, rest & suspects, factor, beside_hz))

        dead = failing(rates_hz == 0, np.inf, 0.0)
        hot = failing(rates_hz > 0, 0.0, 1.5 / _SHORTEST_S)
        bursting = left_out(bursting)
        if self._outliers:
            median = float(np.median(rates_hz[rest]))
            hot |= failing(rates_hz > _SUSPECT * median, _LESS, median)
            slow = (rates_hz < median / _SUSPECT) | (rates_hz == 0) & rates_hz[rest].any()
            for factor in _MORE:
                slow = self._failing(population, rest & slow, factor, median)
            dead |= left_out(slow)
        bursting |= left_out(np.isin(population.neurons, list(self._bursting)))
        return {"dead": dead, "hot": hot, "bursting": bursting}

    def _failing(
        self, population: Population, suspects: Array, factor: float, beside_hz: float
    ) -> Array:
        """The suspects that stay on their side of a rate when their injection is scaled."""
        if population.biased.description.bias_for("Idc") is None:
            return suspects & (factor > 0)
        verdicts = self._verdicts.setdefault(factor, {})
        untried = np.setdiff1d(population.neurons[suspects], list(verdicts)).astype(int)
        seconds = _SHORTEST_S
        if 0 < factor < np.inf and beside_hz:
            seconds = float(np.clip(8 / beside_hz, _SHORTEST_S, _LONGEST_S))
        tried = Population(population.chip, untried)
        for group in tried.groups() if factor > 1 or not len(tried) else [tried]:
            with group.alone() as chip, chip.borrowed({"bias": None}):
                group.scale("Idc", factor)
                trains = group.spike_times(group.record(seconds))
            counts, limit = np.array([len(train) for train in trains]), beside_hz * seconds
            stayed = counts <= limit if factor > 1 else counts > limit + 1
            verdicts.update(zip(group.neurons.tolist(), stayed.tolist(), strict=True))
            if factor in _MORE:  # One that was silent shows only now how it fires.
                self._bursting.update(group.neurons[[bursts(np.diff(t)) for t in trains]].tolist())
        failed: Array = suspects & [verdicts.get(n, False) for n in population.neurons.tolist()]
        return failed
