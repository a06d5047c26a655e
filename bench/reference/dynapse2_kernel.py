"""Dynap-SE2's time step: DPI synapses, adaptation and membrane, by forward Euler."""

from typing import NamedTuple

import numpy as np

from bench.reference.arrays import Array, Rows
from instruments.compiled import kernel

AMPA, NMDA, GABA, SHUNT = range(4)
# Far below one electron a year. Decaying further would reach subnormal floats, which are slow.
NEGLIGIBLE_A = 1e-30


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
    vmem: Array


@kernel
def _deliver(weights: Rows, source: int, count: float, drive: Array) -> None:
    for i in range(weights.start[source], weights.start[source + 1]):
        drive[weights.column[i]] += count * weights.value[i]


@kernel
def _synapses(isyn: Array, drive: Array, decay: Array, jump: Array, floor: Array) -> None:
    for n in range(len(isyn)):
        current = isyn[n] * decay[n] + max(jump[n] * drive[n], floor[n])
        isyn[n] = current if current > NEGLIGIBLE_A else 0.0
        drive[n] = 0.0


@kernel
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


@kernel
def _membrane(c: Circuit, s: State, injected: Array, shunted: Array) -> None:
    # np.divide, unlike `/`, has no test for zero that would stop the loops from being vectorised.
    for n in range(len(injected)):
        s.level[n] = np.exp(c.feedback_power[n] * s.level[n])
    for n in range(len(injected)):
        imem, leak = s.imem[n], c.Itau[n] + shunted[n]
        i_in = max(0.0 if s.timer_ref[n] > 0 else injected[n] - leak, c.Io[n])
        feedback = c.Io[n] * s.level[n]
        passive = np.divide(
            leak * (c.Igain[n] * (i_in - leak) - imem * leak), c.Itau[n] * (imem + c.Igain[n])
        )
        s.imem[n] = max(imem + c.euler[n] * imem * (passive + feedback), c.Io[n])
    for n in range(len(injected)):
        s.level[n] = np.log(np.divide(s.imem[n], c.Io[n]))


@kernel
def _fire(c: Circuit, s: State, dt: np.float32) -> None:
    for n in range(len(s.spikes)):
        s.spikes[n] = 0
        s.timer_ref[n] = max(s.timer_ref[n] - dt, np.float32(0))
    for n in range(len(s.spikes)):
        if s.imem[n] > c.Ispkthr[n]:
            s.spikes[n] = np.ceil(np.log(s.imem[n] / c.Ispkthr[n]))
            s.imem[n] = c.Io[n]
            s.timer_ref[n] = c.t_ref[n]


@kernel
def _copy(source: Array, target: Array) -> None:
    for n in range(len(target)):
        target[n] = source[n]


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
    for step in range(len(out)):
        for i in range(events.start[step], events.start[step + 1]):
            _deliver(w_in, int(events.column[i]), events.value[i], drive)
        for source in range(neurons):
            if s.spikes[source]:
                _deliver(w_rec, source, float(s.spikes[source]), drive)
        _synapses(isyn, drive, decay, jump, floor)
        _dendrite(c, s, jitter[step], injected, shunted)
        _membrane(c, s, injected, shunted)
        _fire(c, s, dt)
        _copy(s.spikes, out[step])
        if len(trace.imem):
            _copy(s.imem, trace.imem[step])
            _copy(isyn, trace.isyn[step].reshape(-1))
            _copy(s.iahp, trace.iahp[step])
            for n in range(neurons):
                trace.vmem[step, n] = s.level[n] * c.volts_per_level[n]
