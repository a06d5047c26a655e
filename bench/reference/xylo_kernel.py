"""Xylo's time step, in the chip's integer arithmetic.

Hidden and readout neurons follow one model, so they share each array, hidden neurons first.
"""

from typing import NamedTuple

import numpy as np

from bench.reference.arrays import Array, Rows
from instruments.compiled import kernel

INT16_MIN, INT16_MAX = -(2**15), 2**15 - 1
MAX_INPUT_SPIKES, MAX_HIDDEN_SPIKES, MAX_READOUT_SPIKES = 15, 31, 1


class Neurons(NamedTuple):
    threshold: Array
    bias: Array
    dash_mem: Array
    dash_syn: Array  # [synapse, neuron]
    alias: Array  # Hidden neurons only.


class State(NamedTuple):
    """One step's values or, with time as an extra first axis, a recording of them."""

    spikes: Array
    vmem: Array
    isyn: Array  # [synapse, neuron]


@kernel
def _saturate(value: int) -> np.int32:
    return min(max(np.int32(value), np.int32(INT16_MIN)), np.int32(INT16_MAX))


@kernel
def _decay(value: int, dash: int) -> np.int32:
    """What a state loses in a step: a flooring shift, and at least 1 until it reaches zero."""
    shifted = np.int32(np.int32(value) >> np.int32(dash & 15))
    return np.int32(1) if shifted == 0 and value > 0 else shifted


@kernel
def _deliver(weights: Rows, source: int, count: int, isyn: Array) -> None:
    for i in range(weights.start[source], weights.start[source + 1]):
        target = weights.column[i]
        isyn[target] = _saturate(isyn[target] + count * weights.value[i])


@kernel
def _decay_synapses(isyn: Array, dash: Array, total: Array) -> None:
    for n in range(len(isyn)):
        current = np.int32(isyn[n] - _decay(isyn[n], dash[n]))
        isyn[n] = current
        total[n] += current


@kernel
def _integrate(version: int, vmem: Array, dash: Array, bias: Array, total: Array) -> None:
    if version == 1:
        for n in range(len(vmem)):
            vmem[n] = _saturate(vmem[n] - _decay(vmem[n], dash[n]) + total[n])
    else:
        for n in range(len(vmem)):
            leak = np.int16(-_decay(vmem[n], dash[n]))  # Wraps at -32768, as the chip does.
            vmem[n] = _saturate(vmem[n] + _saturate(_saturate(total[n] + leak) + bias[n]))


@kernel
def _fire(vmem: Array, threshold: Array, alias: Array, spikes: Array) -> None:
    hidden = len(alias)
    for n in range(len(spikes)):
        spikes[n] = 0
    for n in range(len(vmem)):
        if vmem[n] < threshold[n] and spikes[n] == 0:
            continue
        cap = MAX_HIDDEN_SPIKES if n < hidden else MAX_READOUT_SPIKES
        while vmem[n] >= threshold[n] and spikes[n] < cap:
            spikes[n] += 1
            vmem[n] = _saturate(vmem[n] - threshold[n])
        if n < hidden and alias[n] >= 0:
            spikes[alias[n]] = min(spikes[alias[n]] + spikes[n], MAX_HIDDEN_SPIKES)


@kernel
def _copy(source: Array, target: Array) -> None:
    for n in range(len(target)):  # Several times faster than numba's slice assignment.
        target[n] = source[n]


@kernel
def run(
    version: int,
    events: Rows,
    w_in: Rows,
    w_hidden: Rows,
    neurons: Neurons,
    state: State,
    out: Array,
    trace: State,
) -> None:
    """Advance `state` by len(out) steps. `out` gets the last neurons' spikes."""
    spikes, vmem, isyn = state
    all_synapses = isyn.reshape(-1)
    total = np.empty(len(vmem), np.int32)
    for step in range(len(out)):
        for i in range(events.start[step], events.start[step + 1]):
            count = int(min(events.value[i], MAX_INPUT_SPIKES))
            _deliver(w_in, int(events.column[i]), count, all_synapses)
        for source in range(len(neurons.alias)):
            if spikes[source]:
                _deliver(w_hidden, source, int(spikes[source]), all_synapses)
        total[:] = 0
        for synapse in range(len(isyn)):
            _decay_synapses(isyn[synapse], neurons.dash_syn[synapse], total)
        _integrate(version, vmem, neurons.dash_mem, neurons.bias, total)
        _fire(vmem, neurons.threshold, neurons.alias, spikes)
        _copy(spikes[len(spikes) - out.shape[1] :], out[step])
        if len(trace.spikes):
            _copy(spikes, trace.spikes[step])
            _copy(vmem, trace.vmem[step])
            _copy(all_synapses, trace.isyn[step].reshape(-1))
