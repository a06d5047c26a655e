"""The time step: every soma updates, then the spikes travel and wait for the next step."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.reference.energy.network import ENERGY, LATENCY, NEURON, Reset, Soma
from instruments.compiled import kernel

STEP = np.dtype(
    [(name, np.int64) for name in ("fired", "updated", "packets", "hops", "synaptic_events")]
    + [
        (name, np.float64)
        for name in (
            "sim_time",
            "synapse_energy",
            "dendrite_energy",
            "soma_energy",
            "network_energy",
            "total_energy",
        )
    ]
)
_POTENTIAL_STEPS_PER_UNIT = 64.0
# What every step reads of a neuron. Packed apart from the rest, large networks stay in the cache.
BUSY_FIELDS = [
    *("core", "soma", "reset_mode", "reverse_reset_mode", "force_update", "threshold"),
    *("reverse_threshold", "bias", "leak_decay", "input_decay", "access_neuron", "update_neuron"),
]
BUSY = np.dtype([(name, NEURON[name]) for name in BUSY_FIELDS], align=True)
STATE = np.dtype(
    [
        ("potential", np.float64),
        ("current", np.float64),
        ("arriving_weight", np.float64),
        ("refractory_steps", np.int32),
        ("has_arrival", np.bool_),
        ("updated", np.bool_),
    ],
    align=True,
)


@kernel
def _leaky_integrate_fire(
    neuron: Any, rest: Any, v: float, u: float, arriving: float, refractory: bool, first_step: bool
) -> tuple[float, float, bool]:
    if not first_step:
        u *= neuron.input_decay
        v *= neuron.leak_decay
    v = np.trunc(v * _POTENTIAL_STEPS_PER_UNIT) / _POTENTIAL_STEPS_PER_UNIT + 0.0  # Never -0.0.
    if refractory:
        return v, u, False
    u += arriving
    v = v + neuron.bias + u
    fired = v > neuron.threshold
    if fired:
        if neuron.reset_mode == Reset.HARD:
            v = rest.reset
        elif neuron.reset_mode == Reset.SOFT:
            v -= neuron.threshold
    if neuron.reverse_reset_mode != Reset.NONE and v < neuron.reverse_threshold:
        v = _reset(v, neuron.reverse_reset_mode, rest.reverse_reset, neuron.reverse_threshold, -1)
    return v, u, fired


@kernel
def _truenorth(
    neuron: Any, rest: Any, v: float, arriving: float, noise: float
) -> tuple[float, bool]:
    v += -np.sign(v) * rest.leak if rest.leak_towards_zero else rest.leak
    v = v + neuron.bias + arriving
    if v + noise >= neuron.threshold:
        return _reset(v, neuron.reset_mode, rest.reset, neuron.threshold, -1), True
    if v + noise <= neuron.reverse_threshold:
        v = _reset(v, neuron.reverse_reset_mode, rest.reverse_reset, neuron.reverse_threshold, 1)
    return v, False


@kernel
def _reset(v: float, mode: int, reset: float, threshold: float, soft_sign: int) -> float:
    if mode == Reset.HARD:
        return reset
    if mode == Reset.SOFT:
        return v + soft_sign * threshold
    return threshold if mode == Reset.SATURATE else v


@kernel
def _update_somas(
    busy: Any,
    neurons: Any,
    state: Any,
    first_step: bool,
    given: NDArray[np.uint8],
    noise: NDArray[np.int64],
    firing: NDArray[np.int64],
    sending_s: NDArray[np.float64],
    step: Any,
) -> None:
    """Lists the slots that fire in `firing`, and charges each core's work to `sending_s`."""
    fired_count, updated_count, draws, core = 0, 0, 0, 0
    energy_j, latency_s = 0.0, 0.0
    for slot in range(len(neurons)):
        neuron, rest, now = busy[slot], neurons[slot], state[slot]
        if neuron.core != core:
            sending_s[core], latency_s, core = latency_s, 0.0, neuron.core
        v = now.potential
        updated = (v != 0.0) | now.has_arrival | (neuron.bias != 0.0) | neuron.force_update
        if neuron.soma == Soma.LEAKY_INTEGRATE_FIRE:
            waiting = now.refractory_steps
            v, now.current, fired = _leaky_integrate_fire(
                neuron, rest, v, now.current, now.arriving_weight, waiting > 0, first_step
            )
            now.refractory_steps = max((rest.refractory_delay if fired else waiting) - 1, 0)
        elif neuron.soma == Soma.TRUENORTH:
            draw = 0
            if rest.random_mask:
                draw, draws = noise[draws] & rest.random_mask, draws + 1
            v, fired = _truenorth(neuron, rest, v, now.arriving_weight, float(draw))
        else:
            updated, fired = False, given[rest.number] != 0
        updated |= fired
        now.potential, now.arriving_weight, now.has_arrival, now.updated = v, 0.0, False, updated
        updated_count += updated
        energy_j += neuron.access_neuron[ENERGY] + updated * neuron.update_neuron[ENERGY]
        latency_s += neuron.access_neuron[LATENCY] + updated * neuron.update_neuron[LATENCY]
        if fired:
            firing[fired_count] = slot
            fired_count += 1
            energy_j += rest.spike_out[ENERGY]
            latency_s += rest.spike_out[LATENCY]
    sending_s[core] = latency_s
    step.fired, step.updated, step.soma_energy = fired_count, updated_count, energy_j


@kernel
def advance(
    busy: Any,
    neurons: Any,
    routes: Any,
    sync_latency_s: float,
    state: Any,
    steps_done: int,
    noise: NDArray[np.int64],
    spikes: NDArray[np.uint8],
    steps: Any,
    potentials: NDArray[np.float64],
    updates: NDArray[np.bool_],
) -> None:
    """Run one step a row of `spikes`, which comes in holding the input neurons' spikes.

    `busy`, `neurons` and `state` are by slot. `potentials` and `updates` are filled if they have
    any rows.
    """
    cores = neurons[-1].core + 1
    sending_s, receiving_s = np.zeros(cores), np.zeros(cores)
    firing = np.empty(len(neurons), np.int64)
    order, firings, edges, messages = routes[:4]
    for t in range(len(spikes)):
        step = steps[t]
        first_step = steps_done + t == 0
        _update_somas(
            busy, neurons, state, first_step, spikes[t], noise[t], firing, sending_s, step
        )
        if len(potentials):
            for slot in range(len(neurons)):
                n = order[slot]
                potentials[t, n], updates[t, n] = state[slot].potential, state[slot].updated

        receiving_s[:] = 0.0
        # Three passes, so that the memory fetches of different firings overlap. Unsigned
        # indices skip the test for counting from the end.
        for slot in firing[: step.fired]:
            spikes[t, order[slot]] = 1
            sent = firings[slot]
            sending_s[busy[slot].core] += sent.sending_s
            step.hops += sent.hops
            step.packets += sent.messages
            step.synaptic_events += sent.edges
            step.synapse_energy += sent.synapse_j
            step.dendrite_energy += sent.dendrite_j
            step.network_energy += sent.network_j
        for slot in firing[: step.fired]:
            first = np.uint64(firings[slot].first_edge)
            for index in range(first, first + np.uint64(firings[slot].edges)):
                target = state[edges[index].slot]
                target.arriving_weight += edges[index].weight
                target.has_arrival = True
        for slot in firing[: step.fired]:
            first = np.uint64(firings[slot].first_message)
            for index in range(first, first + np.uint64(firings[slot].messages)):
                receiving_s[messages[index].core] += messages[index].processing_s

        step.total_energy = (
            step.soma_energy + step.synapse_energy + step.dendrite_energy + step.network_energy
        )
        step.sim_time = max(sending_s.max(), receiving_s.max()) + sync_latency_s
