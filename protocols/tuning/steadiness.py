"""Rates from spike trains, with intervals that allow for slow noise."""

import numpy as np
from scipy.special import stdtrit

from instruments.aer.words import Array

_BLOCKS = 32
_BATCHES = 8


class Trains:
    """Each neuron's firing over recordings laid end to end, as its phase in spikes."""

    def __init__(self, neurons: int) -> None:
        self.seconds = 0.0
        self.spikes = np.zeros(neurons, int)
        self._times = [np.zeros(1)] * neurons
        self._phases = [np.zeros(1)] * neurons
        self._intervals = [np.empty(0)] * neurons

    def add(self, trains: list[Array], seconds: float, lossy: bool) -> None:
        """Append a recording. If it is `lossy`, a doubled interval counts as two."""
        for n, times in enumerate(trains):
            intervals = np.diff(times)
            counts = np.ones(len(intervals))
            if lossy and len(intervals) and (usual := np.median(intervals)):
                counts = np.rint(intervals / usual).clip(1, 3)
            edges = np.full(2, min(len(times), 1) / 2)
            if intervals.sum():
                gaps = np.array([times[0], seconds - times[-1]])
                edges = np.minimum(gaps * counts.sum() / intervals.sum(), 1 + lossy)
            steps = np.concatenate([edges[: len(times[:1])], counts, edges[1:]])
            self._times[n] = np.append(self._times[n], self.seconds + np.append(times, seconds))
            self._phases[n] = np.append(self._phases[n], self._phases[n][-1] + steps.cumsum())
            self._intervals[n] = np.append(self._intervals[n], intervals)
            self.spikes[n] += len(times)
        self.seconds += seconds

    def rates(self) -> Array:
        """[block, neuron], over equal blocks of the time."""
        edges = np.linspace(0, self.seconds, _BLOCKS + 1)
        phases = [np.interp(edges, *each) for each in zip(self._times, self._phases, strict=True)]
        rates: Array = np.diff(phases).T / edges[1]
        return rates

    def bursting(self) -> Array:
        return np.array([bursts(intervals) for intervals in self._intervals])


def bursts(intervals: Array) -> bool:
    """Whether there are many more very short ones than even random firing gives."""
    return bool(len(intervals) >= 4 and np.quantile(intervals, 0.3) < 0.2 * intervals.mean())


def half_width(series: Array) -> Array:
    """Half the 95% interval of the mean along the first axis, of blocks that may be correlated.

    Telegraph noise leaves few independent samples, and drift one, whose interval spans the drift.
    """
    deviations = series - series.mean(0)
    power = (deviations**2).sum(0)
    lagged = (deviations[1:] * deviations[:-1]).sum(0) / np.maximum(power, 1e-300)
    # A short series understates its own correlation.
    lagged = np.clip(lagged + (4 + 3 * lagged) / len(series), 0, 0.99)
    freedom = len(series) * (1 - lagged) / (1 + lagged) - 1
    correlated = stdtrit(freedom.clip(3), 0.975) * series.std(0) / np.sqrt(freedom.clip(1))
    batched = stdtrit(_BATCHES - 1, 0.975) * scatter(series) / np.sqrt(_BATCHES)
    widths: Array = np.maximum(correlated, batched)
    return widths


def scatter(series: Array) -> Array:
    """The standard deviation between eighths of a series."""
    deviation: Array = series.reshape(_BATCHES, -1, *series.shape[1:]).mean(1).std(0, ddof=1)
    return deviation
