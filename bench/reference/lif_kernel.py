"""The equations of the winner-take-all LIF layer and its spike-timing rule."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from instruments.compiled import kernel

NO_WINNER = -1
DEFAULT_TAU_TICKS = 5000.0
DEFAULT_OFFSET = 0.42
Floats = NDArray[np.float64]
Indices = NDArray[np.int32]


class Layer(NamedTuple):
    conductance: Floats
    """[input, neuron], as last measured; NaN before that."""
    moments: Floats
    """[3, neuron]: how many conductances are known, their sum, and the sum of their squares."""
    potential: Floats
    adaptation: Floats
    """Each neuron's threshold is scaled by 1 + this."""


def new_layer(inputs: int, neurons: int) -> Layer:
    unknown = np.full((inputs, neurons), np.nan)
    return Layer(unknown, np.zeros((3, neurons)), np.zeros(neurons), np.zeros(neurons))


@kernel
def update_conductances(layer: Layer, rows: Indices, columns: Indices, values: Floats) -> None:
    """Take in new readings. A NaN, which is a flagged reading, leaves the last good one."""
    for index in range(len(rows)):
        row, column, new = rows[index], columns[index], values[index]
        old = layer.conductance[row, column]
        if not math.isnan(new):
            if math.isnan(old):
                layer.moments[0, column] += 1
                old = 0.0
            layer.moments[1, column] += new - old
            layer.moments[2, column] += new * new - old * old
            layer.conductance[row, column] = new


@kernel
def integrate(
    layer: Layer,
    slots: Indices,
    start: int,
    stop: int,
    tick: int,
    threshold: float,
    tau_ticks: float,
    offset: float,
) -> tuple[int, int]:
    """Run slots[start:stop], `tick` being the last tick so far. Returns the winner and its tick.

    A slot adds (G - offset * mean) / rms, over the neuron's own conductances: without that, the
    neuron with the most conductance would win whatever the pattern. Thresholds are checked only
    once a tick's last slot is in, as if its slots had been concurrent.
    """
    potential = layer.potential
    count = np.maximum(layer.moments[0], 1.0)
    mean = layer.moments[1] / count
    square = layer.moments[2] / count - offset * (2 - offset) * mean * mean
    scale = 1 / np.sqrt(np.maximum(square, 1e-30))
    decay = _decay(tau_ticks)
    for index in range(start, stop):
        elapsed, tick = slots[index, 0] - tick, slots[index, 0]
        kept = decay if elapsed == 1 else decay**elapsed
        winner, highest = NO_WINNER, 0.0
        for neuron in range(len(potential)):
            drive = (layer.conductance[slots[index, 1], neuron] - offset * mean[neuron]) * scale[
                neuron
            ]
            potential[neuron] = potential[neuron] * kept + (0.0 if math.isnan(drive) else drive)
            own_threshold = threshold * (1 + layer.adaptation[neuron])
            if potential[neuron] >= own_threshold and potential[neuron] / own_threshold > highest:
                winner, highest = neuron, potential[neuron] / own_threshold
        if winner != NO_WINNER and (index + 1 == len(slots) or slots[index + 1, 0] != tick):
            return winner, tick
    return NO_WINNER, tick


@kernel
def adapt(adaptation: Floats, winner: int, step: float, leak: float) -> None:
    """Raise the winner's threshold and lower the others, so that every neuron gets to learn."""
    adaptation *= 1 - leak
    adaptation -= step / len(adaptation)
    if winner != NO_WINNER:
        adaptation[winner] += step
    adaptation[:] = np.maximum(adaptation, -0.9)


@kernel
def timed_pulses(
    pattern: Indices, background: Indices, tick: int, set_v: Floats, reset_v: Floats
) -> tuple[Indices, Floats]:
    """The inputs to pulse after an output spike at `tick`, and the volts (negative for RESET).

    `set_v[k]` is for a pattern spike k ticks earlier, and `reset_v[k]` for a background spike
    k + 1 ticks later. Each input gets one pulse at most: that of its nearest spike, SET first.
    """
    rows = np.empty(len(set_v) + len(reset_v), np.int32)
    volts = np.empty(len(rows))
    count = 0
    for index in range(len(rows)):
        if index < len(set_v):
            row = pattern[tick - index] if index <= tick else -1
            level = set_v[index]
        else:
            later = index - len(set_v)
            row = background[tick + 1 + later] if tick + 1 + later < len(background) else -1
            level = -reset_v[later]
        if row >= 0 and not (rows[:count] == row).any():
            rows[count], volts[count] = row, level
            count += 1
    return rows[:count], volts[:count]


@kernel
def run_raster(
    layer: Layer,
    high: NDArray[np.bool_],
    threshold: float,
    tau_ticks: float,
    offset: float,
    spikes: NDArray[np.uint8],
    potentials: Floats,
) -> None:
    """Fill `spikes`, and `potentials` unless it is empty, a tick at a time."""
    for tick in range(len(high)):
        rows = np.flatnonzero(high[tick])
        slots = np.zeros((len(rows), 2), np.int32)
        slots[:, 1] = rows
        layer.potential[:] *= _decay(tau_ticks)
        winner, _ = integrate(layer, slots, 0, len(slots), 0, threshold, tau_ticks, offset)
        if winner != NO_WINNER:
            spikes[tick, winner] = 1
            layer.potential[:] = 0.0
        if len(potentials):
            potentials[tick] = layer.potential


@kernel
def _decay(tau_ticks: float) -> float:
    return math.exp(-1 / tau_ticks)
