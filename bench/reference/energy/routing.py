"""What one firing of each neuron sets off. It never changes, so it is worked out once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.reference.energy.accounting import charge
from bench.reference.energy.network import EAST, ENERGY, LATENCY, NORTH, SOUTH, WEST, MappedNetwork


class Routes(NamedTuple):
    """Neuron n owns entries `start[n]` to `start[n + 1]` of the edge and message arrays."""

    # The neuron in each slot: core by core, in the order of mapping. Somas update and weights add
    # up in this order, which fixes the rounding.
    update_order: NDArray[np.int64]
    edge_start: NDArray[np.int64]
    edge_slot: NDArray[np.int64]
    edge_weight: NDArray[np.float64]
    message_start: NDArray[np.int64]
    message_core: NDArray[np.int64]
    message_hops: NDArray[np.int64]
    message_spikes: NDArray[np.int64]
    message_network_s: NDArray[np.float64]
    message_processing_s: NDArray[np.float64]
    # By neuron:
    sending_s: NDArray[np.float64]
    synapse_j: NDArray[np.float64]
    dendrite_j: NDArray[np.float64]
    network_j: NDArray[np.float64]


def route(network: MappedNetwork) -> Routes:
    neurons, cores = network.neurons, network.cores
    by_source = np.argsort(network.edge_source, kind="stable")
    source, target = network.edge_source[by_source], network.edge_target[by_source]
    synapse, dendrite = neurons["process_spike"][target], neurons["dendrite_update"][target]

    # A firing sends one message to each core that holds any of its targets.
    pairs, message_of_edge, spikes = np.unique(
        source * len(cores) + neurons["core"][target], return_inverse=True, return_counts=True
    )
    sender, to_core = np.divmod(pairs, len(cores))
    from_core = neurons["core"][sender]
    message_in, message_out = cores["message_in"][to_core], cores["message_out"][from_core]
    dx, dy = (cores[axis][to_core] - cores[axis][from_core] for axis in "xy")
    hops = np.empty((len(pairs), 4), np.int64)
    for direction, distance in ((EAST, dx), (WEST, -dx), (NORTH, dy), (SOUTH, -dy)):
        hops[:, direction] = np.maximum(distance, 0)
    # As in SANA-FE, the receiving tile prices a hop's energy and the sending tile its latency.
    hop_j = (hops * cores["hop"][to_core, :, ENERGY]).sum(axis=1)
    hop_s = (hops * cores["hop"][from_core, :, LATENCY]).sum(axis=1)

    count = len(neurons)
    edges_s = charge(message_of_edge, synapse[:, LATENCY] + dendrite[:, LATENCY], len(pairs))
    update_order = np.lexsort((neurons["mapping_order"], neurons["core"]))
    return Routes(
        update_order=update_order,
        edge_start=np.searchsorted(source, np.arange(count + 1)),
        edge_slot=np.argsort(update_order)[target],
        edge_weight=network.edge_weight[by_source],
        message_start=np.searchsorted(sender, np.arange(count + 1)),
        message_core=to_core,
        message_hops=hops.sum(axis=1),
        message_spikes=spikes,
        message_network_s=hop_s,
        message_processing_s=message_in[:, LATENCY] + edges_s,
        sending_s=charge(sender, message_out[:, LATENCY], count),
        synapse_j=charge(source, synapse[:, ENERGY], count),
        dendrite_j=charge(source, dendrite[:, ENERGY], count),
        network_j=charge(sender, hop_j + message_in[:, ENERGY] + message_out[:, ENERGY], count),
    )
