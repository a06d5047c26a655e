"""Dynap-SE2's time step: DPI synapses, adaptation and membrane, by forward Euler."""

import math
from typing import NamedTuple

import numpy as np

from bench.reference.arrays import Array, Rows
from bench.reference.loops import copy, inlined, is_gapless, list_flagged, new_flags
from instruments.compiled import kernel

AMPA, NMDA, GABA, SHUNT = range(4)
# Far below one electron a year. Decaying further would reach subnormal floats, which are slow.
NEGLIGIBLE_A = 1e-30
_LN2, _SQRT2 = math.log(2), math.sqrt(2)


class Circuit(NamedTuple):
    """Per-neuron constants; those of the synapses are [type, neuron]."""

    syn_decay: Array
    syn_jump: Array  # The step in current for a unit weight.
    syn_floor: Array  # What the dark current adds in a step.
    ahp_decay: Array
    ahp_jump: Array
    Itau: Array
    Igain: Array
    Idc: Array
    If_nmda: Array
    Ispkthr: Array
    Io: Array
    euler: Array  # dt / tau_mem, for a leak of 1 A.
    feedback_power: Array
    volts_per_level: Array
    t_ref: Array


class State(NamedTuple):
    spikes: Array
    imem: Array
    isyn: Array  # [type, neuron]
    iahp: Array
    level: Array  # ln(Imem / Io) before any reset: the membrane voltage, in units of Ut / kappa.
    timer_ref: Array


class Trace(NamedTuple):
    imem: Array
    isyn: Array  # [time, type, neuron]
    iahp: Array


@inlined
def _log(x: float) -> float:
    """ln(x) to 1e-9, for x >= 1. Unlike the C library's, it is vectorised inside a loop."""
    bits = np.float64(x * _SQRT2).view(np.int64)
    exponent = (bits >> 52) - 1023
    mantissa = x * np.int64((1023 - exponent) << 52).view(np.float64)  # From 0.71 to 1.41.
    s = np.divide(mantissa - 1, mantissa + 1)
    s2 = s * s
    atanh = s * (1 + s2 * (1 / 3) + s2 * s2 * (1 / 5 + s2 * (1 / 7) + s2 * s2 * (1 / 9)))
    return float(np.int32(exponent) * _LN2 + 2 * atanh)


@inlined
def _exp(x: float) -> float:
    """e^x to 1e-9 relative, for 0 <= x < 700, vectorised likewise."""
    exponent = np.int32(x * (1 / _LN2) + 0.5)
    r = x - exponent * _LN2
    r2 = r * r
    high = 1 / 24 + r * (1 / 120) + r2 * (1 / 720 + r * (1 / 5040) + r2 * (1 / 40320))
    series = 1 + r + r2 * (1 / 2 + r * (1 / 6)) + r2 * r2 * high
    return float(series * np.int64((exponent + 1023) << 52).view(np.float64))


@inlined
def _deliver(weights: Rows, sources: Array, counts: Array, drive: Array) -> None:
    start, column, value = weights
    for event in range(len(sources)):
        count = counts[event]
        first, end = start[sources[event]], start[sources[event] + 1]
        if is_gapless(column, first, end):
            shift = column[first] - first
            for i in range(first, end):
                drive[i + shift] += count * value[i]
        else:
            for i in range(first, end):
                drive[column[i]] += count * value[i]


@inlined
def _synapses(isyn: Array, drive: Array, decay: Array, jump: Array, floor: Array) -> None:
    for n in range(len(isyn)):
        current = isyn[n] * decay[n] + max(jump[n] * drive[n], floor[n])
        isyn[n] = current if current > NEGLIGIBLE_A else 0.0
        drive[n] = 0.0


@inlined
def _dendrite(c: Circuit, s: State, jitter: Array, injected: Array, shunted: Array) -> None:
    """The current into each membrane, and the current that adds to its leak."""
    for n in range(len(injected)):
        s.iahp[n] = max(s.iahp[n] * c.ahp_decay[n] + c.ahp_jump[n] * s.spikes[n], c.Io[n])
    for n in range(len(injected)):
        injected[n] = s.isyn[AMPA, n] + c.Idc[n]
        shunted[n] = s.iahp[n]
    if len(s.isyn) > 1:
        for n in range(len(injected)):
            gate = np.divide(s.imem[n], s.imem[n] + c.If_nmda[n])
            injected[n] += gate * s.isyn[NMDA, n] - s.isyn[GABA, n]
            shunted[n] += s.isyn[SHUNT, n]
    for n in range(len(jitter)):
        injected[n] *= jitter[n]


@inlined
def _membrane(c: Circuit, s: State, injected: Array, shunted: Array) -> None:
    # np.divide, unlike `/`, has no test for zero that would stop the loops from being vectorised.
    for n in range(len(injected)):
        s.level[n] = _exp(c.feedback_power[n] * s.level[n])
    for n in range(len(injected)):
        imem, leak = s.imem[n], c.Itau[n] + shunted[n]
        i_in = max(0.0 if s.timer_ref[n] > 0 else injected[n] - leak, c.Io[n])
        feedback = c.Io[n] * s.level[n]
        passive = np.divide(
            leak * (c.Igain[n] * (i_in - leak) - imem * leak), c.Itau[n] * (imem + c.Igain[n])
        )
        s.imem[n] = max(imem + c.euler[n] * imem * (passive + feedback), c.Io[n])
    for n in range(len(injected)):
        s.level[n] = _log(np.divide(s.imem[n], c.Io[n]))


@inlined
def _fire(c: Circuit, s: State, dt: np.float32, flags: Array, listed: Array) -> Array:
    """Returns the neurons that fired."""
    for n in range(len(s.spikes)):
        s.spikes[n] = 0
        s.timer_ref[n] = max(s.timer_ref[n] - dt, np.float32(0))
    for n in range(len(s.spikes)):
        flags[n] = s.imem[n] > c.Ispkthr[n]
    active = listed[: list_flagged(flags, listed)]
    for n in active:
        s.spikes[n] = np.ceil(np.log(np.divide(s.imem[n], c.Ispkthr[n])))
        s.imem[n] = c.Io[n]
        s.timer_ref[n] = c.t_ref[n]
    return active


@kernel
def run(
    dt: np.float32,
    events: Rows,
    w_in: Rows,
    w_rec: Rows,
    c: Circuit,
    s: State,
    jitter: Array,
    out: Array,
    trace: Trace,
) -> None:
    """Advance the state `s` by len(out) steps. `jitter` is [time, neuron], or [time, 0]."""
    neurons = len(s.spikes)
    isyn = s.isyn.reshape(-1)
    decay, jump, floor = c.syn_decay.reshape(-1), c.syn_jump.reshape(-1), c.syn_floor.reshape(-1)
    drive = np.zeros(len(isyn))
    injected, shunted = np.empty(neurons), np.empty(neurons)
    flags = new_flags(neurons)
    listed, fired = np.empty(len(flags), np.uint32), np.empty(neurons)
    active = np.flatnonzero(s.spikes).astype(np.uint32)
    for step in range(len(out)):
        now = slice(events.start[step], events.start[step + 1])
        _deliver(w_in, events.column[now], events.value[now], drive)
        for i in range(len(active)):
            fired[i] = s.spikes[active[i]]
        _deliver(w_rec, active, fired, drive)
        _synapses(isyn, drive, decay, jump, floor)
        _dendrite(c, s, jitter[step], injected, shunted)
        _membrane(c, s, injected, shunted)
        active = _fire(c, s, dt, flags, listed)
        copy(s.spikes, out[step])
        if len(trace.imem):
            copy(s.imem, trace.imem[step])
            copy(isyn, trace.isyn[step].reshape(-1))
            copy(s.iahp, trace.iahp[step])
