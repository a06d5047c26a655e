"""Xylo's time step, in the chip's integer arithmetic.

Hidden and readout neurons follow one model, so they share each array, hidden neurons first.
"""

from typing import NamedTuple

import numpy as np

from bench.reference.arrays import Array, Rows
from bench.reference.loops import copy, inlined, is_gapless, list_flagged, new_flags
from instruments.compiled import kernel

INT16_MIN, INT16_MAX = -(2**15), 2**15 - 1
MAX_INPUT_SPIKES, MAX_HIDDEN_SPIKES, MAX_READOUT_SPIKES = 15, 31, 1


class Neurons(NamedTuple):
    threshold: Array
    bias: Array
    dash_mem: Array
    dash_syn: Array  # [synapse, neuron]
    alias: Array  # Hidden neurons only.
    aliased: Array  # Whether any neuron names this one as its alias.


class State(NamedTuple):
    """One step's values or, with time as an extra first axis, a recording of them."""

    spikes: Array
    vmem: Array
    isyn: Array  # [synapse, neuron]


@inlined
def _saturate(value: int) -> np.int32:
    return min(max(np.int32(value), np.int32(INT16_MIN)), np.int32(INT16_MAX))


@inlined
def _decay(value: int, dash: int) -> np.int32:
    """What a state loses in a step: a flooring shift, and at least 1 until it reaches zero."""
    shifted = np.int32(np.int32(value) >> np.int32(dash & 15))
    return np.int32(1) if shifted == 0 and value > 0 else shifted


@inlined
def _deliver(weights: Rows, sources: Array, counts: Array, isyn: Array) -> None:
    """Sources take turns, in ascending order, and the currents saturate after each."""
    start, column, value = weights
    for event in range(len(sources)):
        count = np.int16(counts[event])
        first, end = start[sources[event]], start[sources[event] + 1]
        if is_gapless(column, first, end):
            shift = column[first] - first
            for i in range(first, end):
                isyn[i + shift] = _saturate(isyn[i + shift] + count * value[i])
        else:
            for i in range(first, end):
                isyn[column[i]] = _saturate(isyn[column[i]] + count * value[i])


@inlined
def _decay_synapses(isyn: Array, dash: Array, total: Array) -> None:
    for n in range(len(isyn)):
        current = np.int32(isyn[n] - _decay(isyn[n], dash[n]))
        isyn[n] = current
        total[n] += current


@inlined
def _integrate(version: int, vmem: Array, dash: Array, bias: Array, total: Array) -> None:
    if version == 1:
        for n in range(len(vmem)):
            vmem[n] = _saturate(vmem[n] - _decay(vmem[n], dash[n]) + total[n])
    else:
        for n in range(len(vmem)):
            leak = np.int16(-_decay(vmem[n], dash[n]))  # Wraps at -32768, as the chip does.
            vmem[n] = _saturate(vmem[n] + _saturate(_saturate(total[n] + leak) + bias[n]))


@inlined
def _flag_active(vmem: Array, threshold: Array, aliased: Array, flags: Array) -> None:
    for n in range(len(vmem)):
        flags[n] = (vmem[n] >= threshold[n]) | aliased[n]


@inlined
def _fire(active: Array, vmem: Array, threshold: Array, alias: Array, spikes: Array) -> None:
    hidden = len(alias)
    spikes[:] = 0
    for n in active:
        cap = MAX_HIDDEN_SPIKES if n < hidden else MAX_READOUT_SPIKES
        while vmem[n] >= threshold[n] and spikes[n] < cap:
            spikes[n] += 1
            vmem[n] = np.int16(vmem[n] - threshold[n])  # Can wrap if the threshold is negative.
        if n < hidden and alias[n] >= 0:
            spikes[alias[n]] = min(spikes[alias[n]] + spikes[n], MAX_HIDDEN_SPIKES)


@kernel
def run(
    version: int,
    events: Rows,
    w_in: Rows,
    w_rec: Rows,
    neurons: Neurons,
    state: State,
    out: Array,
    trace: State,
) -> None:
    """Advance `state` by len(out) steps. `out` gets the last neurons' spikes."""
    spikes, vmem, isyn = state
    all_synapses = isyn.reshape(-1)
    total = np.empty(len(vmem), np.int32)
    counts = np.minimum(events.value, MAX_INPUT_SPIKES).astype(np.int8)
    flags = new_flags(len(vmem))
    listed = np.empty(len(flags), np.uint32)
    active = np.flatnonzero(spikes).astype(np.uint32)
    fired = np.empty(len(flags), np.int8)
    for step in range(len(out)):
        now = slice(events.start[step], events.start[step + 1])
        _deliver(w_in, events.column[now], counts[now], all_synapses)
        for i in range(len(active)):
            fired[i] = spikes[active[i]]
        _deliver(w_rec, active, fired, all_synapses)
        total[:] = 0
        for synapse in range(len(isyn)):
            _decay_synapses(isyn[synapse], neurons.dash_syn[synapse], total)
        _integrate(version, vmem, neurons.dash_mem, neurons.bias, total)
        _flag_active(vmem, neurons.threshold, neurons.aliased, flags)
        active = listed[: list_flagged(flags, listed)]
        _fire(active, vmem, neurons.threshold, neurons.alias, spikes)
        copy(spikes[len(spikes) - out.shape[1] :], out[step])
        if len(trace.spikes):
            copy(spikes, trace.spikes[step])
            copy(vmem, trace.vmem[step])
            copy(all_synapses, trace.isyn[step].reshape(-1))
