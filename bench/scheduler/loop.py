"""The closed loop: slots address the array, its readings drive the LIF layer, spikes write back."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.reference import lif_kernel
from bench.reference.lif_kernel import NO_WINNER
from bench.scheduler.rule import Rule
from bench.scheduler.slots import Schedule
from bench.scheduler.synapses import Synapses
from bench.spikes.train import SpikeTrain
from instruments.compiled import kernel

Reads = Literal["every", "on-change"]

_NEVER = -(2**62)
_NO_ROWS = np.empty(0, np.int32)
_NO_VOLTS = np.empty(0)


class Presentation(NamedTuple):
    winner: int
    """The neuron that fired first, or -1."""
    tick: int
    """Of the output spike, or else the pattern's last."""
    rows: NDArray[np.int32]
    volts: NDArray[np.float64]
    """The pulses that followed on the winner's column; RESET is negative."""


class Loop:
    def __init__(
        self, synapses: Synapses, inputs: int, neurons: int, rule: Rule, reads: Reads
    ) -> None:
        for level in (rule.set_min, rule.set_max):
            synapses.check_pulse("set", level)
        for level in (rule.reset_min, rule.reset_max):
            synapses.check_pulse("reset", level)
        self.rule = rule
        self.layer = lif_kernel.new_layer(inputs, neurons)
        self.reads = 0
        self.read_conductance_s = 0.0
        """The sum over all reads, which their energy is proportional to."""
        self._synapses = synapses
        self._every = reads == "every"
        self._images = 0
        self._read_at = np.full((inputs, neurons), _NEVER)
        self._written = _NO_ROWS, 0

    def survey(self) -> None:
        """Measure every cell, a column at a time, which moves the fewest relays."""
        columns, rows = np.indices(self._read_at.T.shape, np.int32).reshape(2, -1)
        self._measure(rows, columns)
        self._written = _NO_ROWS, 0

    def learn(self, train: SpikeTrain, progress: float = 0.0) -> Presentation:
        """The pattern phase up to the first output spike, then the pulses of both phases."""
        rule = self.rule
        rows, column = self._written
        if len(rows):
            self._measure(rows, np.full(len(rows), column, np.int32))
        winner, tick = self._pattern_phase(train, rule.threshold, measuring=True)
        lif_kernel.adapt(self.layer.adaptation, winner, rule.adaptation, rule.adaptation_leak)
        rows, volts = _NO_ROWS, _NO_VOLTS
        if winner != NO_WINNER:
            amplitudes = rule.amplitudes(progress)
            rows, volts = lif_kernel.timed_pulses(
                train.pattern, train.background, tick, *amplitudes
            )
            self._synapses.pulse(rows, winner, volts)
        self._written = rows, winner
        self._images += 1
        return Presentation(winner, tick, rows, volts)

    def classify(self, train: SpikeTrain) -> int:
        """The winner with learning off. Nothing changes the array, so the last survey serves."""
        return self._pattern_phase(train, self.rule.test_threshold, measuring=False)[0]

    def _pattern_phase(
        self, train: SpikeTrain, threshold: float, measuring: bool
    ) -> tuple[int, int]:
        layer, rule = self.layer, self.rule
        layer.potential[:] = 0.0
        tick = 0
        rows, width = train.pattern, train.w_pattern
        for slots in Schedule(rows, width).blocks() if width > 1 else [_lone_slots(rows)]:
            start = 0
            while start < len(slots):
                stop = self._measure_ahead(slots, start) if measuring else len(slots)
                winner, tick = lif_kernel.integrate(
                    layer, slots, start, stop, tick, threshold, rule.tau_ticks, rule.offset
                )
                if winner != NO_WINNER:
                    return winner, tick
                start = stop
        return NO_WINNER, len(train.pattern) - 1

    def _measure_ahead(self, slots: NDArray[np.int32], start: int) -> int:
        """Measure what the slot at `start` needs, and return the next slot that needs anything."""
        oldest = self._images + 1 if self._every else self._images - self.rule.max_age
        if (stale := _first_stale(self._read_at, oldest, slots, start)) > start:
            return stale
        row = slots[start, 1]
        columns = np.flatnonzero(self._read_at[row] < oldest).astype(np.int32)
        self._measure(np.full(len(columns), row, np.int32), columns)
        return _first_stale(self._read_at, oldest, slots, start + 1)

    def _measure(self, rows: NDArray[np.int32], columns: NDArray[np.int32]) -> None:
        values = self._synapses.read(rows, columns)
        lif_kernel.update_conductances(self.layer, rows, columns, values)
        self.read_conductance_s += _note_readings(
            self._read_at, self._images, rows, columns, values
        )
        self.reads += len(rows)


@kernel
def _lone_slots(rows: NDArray[np.int32]) -> NDArray[np.int32]:
    """The schedule of spikes one tick wide, which cannot overlap. Most images come this way."""
    slots = np.empty((len(rows), 2), np.int32)
    count = 0
    for tick, row in enumerate(rows):
        slots[count, 0], slots[count, 1] = tick, row
        count += row >= 0
    return slots[:count]


@kernel
def _first_stale(
    read_at: NDArray[np.int64], oldest: int, slots: NDArray[np.int32], start: int
) -> int:
    """The first slot from `start` on whose row has a reading from before image `oldest`."""
    fresh = np.zeros(len(read_at), np.bool_)
    for index in range(start, len(slots)):
        row = slots[index, 1]
        if not fresh[row] and read_at[row].min() < oldest:
            return index
        fresh[row] = True
    return len(slots)


@kernel
def _note_readings(
    read_at: NDArray[np.int64],
    image: int,
    rows: NDArray[np.int32],
    columns: NDArray[np.int32],
    values: NDArray[np.float64],
) -> float:
    """Date the readings, and return their sum."""
    for index in range(len(rows)):
        read_at[rows[index], columns[index]] = image
    return float(np.nansum(values))
