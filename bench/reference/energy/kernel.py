"""The time step: every soma updates, then the spikes travel and wait for the next step."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.reference.energy.network import ENERGY, LATENCY, NEURON, Reset, Soma
from bench.reference.energy.routing import Routes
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
    routes: Routes,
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
    edge_slot, edge_weight = routes.edge_slot, routes.edge_weight
    for t in range(len(spikes)):
        step = steps[t]
        first_step = steps_done + t == 0
        _update_somas(
            busy, neurons, state, first_step, spikes[t], noise[t], firing, sending_s, step
        )
        if len(potentials):
            for slot in range(len(neurons)):
                n = neurons[slot].number
                potentials[t, n], updates[t, n] = state[slot].potential, state[slot].updated

        receiving_s[:] = 0.0
        for slot in firing[: step.fired]:
            n = neurons[slot].number
            spikes[t, n] = 1
            for edge in range(routes.edge_start[n], routes.edge_start[n + 1]):
                target = state[edge_slot[edge]]
                target.arriving_weight += edge_weight[edge]
                target.has_arrival = True
            for message in range(routes.message_start[n], routes.message_start[n + 1]):
                receiving_s[routes.message_core[message]] += routes.message_processing_s[message]
                step.hops += routes.message_hops[message]
                step.packets += 1
            sending_s[neurons[slot].core] += routes.sending_s[n]
            step.synaptic_events += routes.edge_start[n + 1] - routes.edge_start[n]
            step.synapse_energy += routes.synapse_j[n]
            step.dendrite_energy += routes.dendrite_j[n]
            step.network_energy += routes.network_j[n]

        step.total_energy = (
            step.soma_energy + step.synapse_energy + step.dendrite_energy + step.network_energy
        )
        step.sim_time = max(sending_s.max(), receiving_s.max()) + sync_latency_s
