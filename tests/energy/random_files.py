"""Random architectures and networks, in the spellings that SANA-FE 2.2.9 reads."""

from pathlib import Path

import numpy as np
import yaml

RESETS = ("none", "hard", "soft", "saturate")
SOMA_EVENTS = ("access_neuron", "update_neuron", "spike_out")
INPUTS = 4


def _costs(rng, *events):
    scales = {"energy": 1e-10, "latency": 1e-8}
    return {f"{kind}_{e}": rng.random() * scale for e in events for kind, scale in scales.items()}


def _core(rng, name):
    def unit(name, *events, **attributes):
        return {"name": name, "attributes": attributes | _costs(rng, *events)}

    return {
        "name": name,
        "attributes": {"buffer_position": "soma", "max_neurons_supported": 1024},
        "axon_in": [unit("rx", "message_in")],
        "synapse": [unit(f"syn{i}", "process_spike", model="current_based") for i in range(2)],
        "dendrite": [unit(f"dend{i}", "update", model="accumulator") for i in range(2)],
        "soma": [
            unit("lif", *SOMA_EVENTS, model="leaky_integrate_fire"),
            unit("north", *SOMA_EVENTS, model="truenorth"),
            unit(f"in[0..{INPUTS - 1}]", *SOMA_EVENTS, model="input"),
        ],
        "axon_out": [unit("tx", "message_out")],
    }


def write_architecture(rng, width, height):
    """Each column of tiles has costs of its own, and each tile two different cores."""
    hops = [f"{way}_hop" for way in ("east", "west", "north", "south")]
    tiles = [
        {
            "name": f"column{x}[0..{height - 1}]",
            "attributes": _costs(rng, *hops),
            "core": [_core(rng, "first"), _core(rng, "second")],
        }
        for x in range(width)
    ]
    sync = {"sync_model": "table", "latency_sync": {1: 1e-7, 3: 2e-7, 7: 5e-7}}
    attributes = {"width": width, "height": height, "link_buffer_size": 4}
    attributes |= sync if rng.random() < 0.5 else {"latency_sync": 3e-8}
    chip = {"architecture": {"name": "random", "attributes": attributes, "tile": tiles}}
    Path("chip.yaml").write_text(yaml.safe_dump(chip, sort_keys=False))
    return "chip.yaml"


def _soma_attributes(rng, soma):
    # Whole numbers land exactly on thresholds; the others test the order of rounding.
    def value(low, high):
        return round(rng.uniform(low, high), int(rng.choice([0, 1, 6])))

    attributes = {
        "threshold": value(0, 4),
        "reset": value(-1, 1),
        "reset_mode": rng.choice(RESETS),
        "reverse_threshold": value(-3, 0),
        "reverse_reset": value(-1, 1),
        "reverse_reset_mode": rng.choice(RESETS),
        "bias": value(-0.3, 1),
        "force_update": rng.integers(2),
    }
    if soma == "lif":
        attributes |= {"leak_decay": value(0.4, 1), "input_decay": value(0, 0.8)}
        attributes |= {"refractory_delay": rng.integers(4), "potential": value(-1, 1)}
    else:
        attributes |= {"leak": value(-0.5, 1), "leak_towards_zero": rng.integers(2)}
    return " ".join(f"{key}={value}" for key, value in attributes.items() if rng.random() < 0.6)


def write_random_files(seed, poisson=False):
    rng = np.random.default_rng(seed)
    width, height = rng.integers(1, 4, 2).tolist()
    lines, targets, inputs = [], [], []
    for group in range(4):
        soma, size = rng.choice(["lif", "north"]), rng.integers(1, 12)
        units = f"synapse_hw_name=syn{rng.integers(2)} dendrite_hw_name=dend{rng.integers(2)}"
        lines.append(
            f"g {size} log_spikes=1 log_v=1 soma_hw_name={soma} {units} "
            + _soma_attributes(rng, soma)
        )
        targets += [f"{group}.{index}" for index in range(size)]
        lines += [f"n {name} {_soma_attributes(rng, soma)}" for name in targets[-size:][::2]]
    for unit in range(INPUTS):
        inputs.append(f"{4 + unit}.0")
        extra = f"poisson={rng.random():.2f}" if poisson else f"rate={rng.choice([0, 0.13, 0.5])}"
        lines.append(f"g 1 log_spikes=1 log_v=1 soma_hw_name=in[{unit}] {extra}")
        lines.append(f"n {inputs[-1]} {{spikes: {rng.integers(2, size=30).tolist()}}}")
    for _ in range(5 * len(targets)):
        weight = round(rng.normal(0.2, 1), int(rng.choice([0, 5])))
        lines.append(f"e {rng.choice(targets + inputs)}->{rng.choice(targets)} weight={weight}")
    for name in rng.permutation(targets + inputs):
        lines.append(f"& {name}@{rng.integers(width * height)}.{rng.integers(2)}")
    Path("network.net").write_text("\n".join(lines) + "\n")
    return write_architecture(rng, width, height), "network.net"


def write_benchmark_files(neurons):
    """Fan-out 32 on 16 cores, with about 2% of the neurons firing in each step."""
    rng = np.random.default_rng(0)
    lines = [f"g {neurons} threshold=1.0"]
    for n in range(neurons):
        lines.append(f"n 0.{n} bias={rng.integers(1, 3) / 64}")
        weights = rng.normal(0, 0.02, 32).round(4)
        for target, weight in zip(rng.choice(neurons, 32, replace=False), weights, strict=True):
            lines.append(f"e 0.{n}->0.{target} weight={weight}")
        lines.append(f"& 0.{n}@{n % 16 // 2}.{n % 2}")
    Path("network.net").write_text("\n".join(lines) + "\n")
    return write_architecture(rng, 4, 2), "network.net"
