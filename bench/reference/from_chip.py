"""From a chip's raw configuration to the reference simulator's parameters.

The emulated chips and the deployer both call these, so a chip cannot differ from its model.
"""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from bench.reference.arrays import Array
from instruments.chips.configuration import AnalogConfiguration, DigitalConfiguration
from instruments.chips.description import BASE_WEIGHTS, SYNAPSE_TYPES, AnalogDescription


def xylo_parameters(configuration: DigitalConfiguration) -> dict[str, Any]:
    """Keywords for `Xylo`."""
    names = (field.name for field in fields(configuration) if field.name != "dt")
    return {name: getattr(configuration, name) for name in names}


def bias_currents(
    description: AnalogDescription, configuration: AnalogConfiguration
) -> dict[str, Array]:
    """What the DACs give in each core, under the reference simulator's names."""
    by_core = [
        {description.bias_name(name): code for name, code in codes.items()}
        for codes in configuration.biases
    ]
    return {
        line.drives: np.array([description.dac_of(name).current(codes[name]) for codes in by_core])
        for name, line in description.biases.items()
    }


def dynapse2_parameters(
    description: AnalogDescription,
    configuration: AnalogConfiguration,
    input_tags: Sequence[int] | Array = (),
) -> dict[str, Any]:
    """Keywords for `Dynapse2`, whose neurons are the enabled ones in rising order.

    Input channel c is the tag `input_tags[c]`.
    """
    c = configuration
    neurons = np.flatnonzero(c.enabled)
    cores = neurons // description.neurons_per_core
    currents = {name: value[cores] for name, value in bias_currents(description, c).items()}
    bases = np.stack([currents.pop(name) for name in BASE_WEIGHTS], -1)

    target, entry = np.nonzero(c.cam_mask[neurons])
    cam = neurons[target], entry
    selected = c.cam_mask[cam][:, None] >> np.arange(len(BASE_WEIGHTS)) & 1
    weight = (selected * bases[target]).sum(-1) / description.layout["Iscale"]
    tag, synapse = c.cam_tag[cam], c.cam_synapse[cam]

    def by_type(source: Array, listener: Array, sources: int) -> dict[str, Array]:
        matrices = np.zeros((len(SYNAPSE_TYPES), sources, len(neurons)))
        np.add.at(matrices, (synapse[listener], source, target[listener]), weight[listener])
        return dict(zip(SYNAPSE_TYPES, matrices, strict=True))

    channel, hears_input = _matching(np.asarray(input_tags, np.int64), tag)
    source, destination = np.nonzero(c.sram_cores[neurons])
    sram = neurons[source], destination
    sent, hears_spike = _matching(c.sram_tag[sram], tag)
    reached = c.sram_cores[sram][sent] >> cores[target[hears_spike]] & 1 > 0
    return {
        **description.layout,
        **currents,
        "neurons": len(neurons),
        "dt": c.dt,
        "w_in": by_type(channel, hears_input, len(input_tags)),
        "w_rec": by_type(source[sent][reached], hears_spike[reached], len(neurons)),
    }


def _matching(sent: Array, stored: Array) -> tuple[Array, Array]:
    """Every pair of indices at which the two lists hold the same tag."""
    order = np.argsort(stored, kind="stable")
    first, last = (np.searchsorted(stored[order], sent, side) for side in ("left", "right"))
    counts = last - first
    sender = np.repeat(np.arange(len(sent)), counts)
    offset = np.arange(len(sender)) - np.repeat(np.cumsum(counts) - counts, counts)
    return sender, order[first[sender] + offset]
