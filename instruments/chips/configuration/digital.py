"""A digital chip's settings, to and from memory words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from instruments.aer.words import Array
from instruments.chips.configuration.image import (
    Image,
    dt_of,
    power_on_image,
    shaped_numbers,
    time_step_word,
)
from instruments.chips.description import DigitalDescription
from instruments.errors import InputError, LimitError

_SYNAPSES = ("synapse_0", "synapse_1")
_SHIFTS = ("shift_in", "shift_rec", "shift_out")


@dataclass(eq=False)
class DigitalConfiguration:
    """A digital chip's settings, under the reference simulator's names and at full shape.

    `DigitalConfiguration(**Xylo(...).parameters)` fills in defaults. N hidden neurons have S (1 or
    2) synapses each, and there are M readout neurons.
    """

    w_in: Array
    """[channel, N, S]"""
    w_rec: Array
    """[N, N, S]"""
    w_out: Array
    """[N, M]"""
    threshold: Array
    bias: Array
    dash_mem: Array
    dash_syn: Array
    """[N, S]"""
    alias: Array
    """[N]: the neuron that also sends this one's spikes, or -1."""
    threshold_out: Array
    bias_out: Array
    dash_mem_out: Array
    dash_syn_out: Array
    shift_in: int = 0
    shift_rec: int = 0
    shift_out: int = 0
    version: int = 2
    """The membrane rule. Version 1 has no bias."""
    dt: float = 1e-3
    """What one step stands for, in seconds. The chip only stores it."""

    @classmethod
    def from_image(cls, description: DigitalDescription, image: Image) -> "DigitalConfiguration":
        """The settings that these memory words stand for."""

        def field(memory: str, name: str = "value", signed: bool = False) -> Any:
            return description.memories[memory].unpack(image[memory], name, signed)

        def by_synapse(memory: str, signed: bool) -> Array:
            return np.stack([field(memory, name, signed) for name in _SYNAPSES[:synapses]], -1)

        inputs, n, m, synapses = sizes_in_use(description, image["size"])
        hidden, readout = slice(n), slice(description.hidden, description.hidden + m)
        version = 1 if field("control", "version")[0] == 1 else 2
        threshold, bias = field("threshold", signed=True), field("bias", signed=True)
        bias *= version == 2
        w_rec = np.zeros((n, n, synapses), np.int16)
        targets, weights = field("w_rec_target", "target")[hidden], by_synapse("w_rec", True)[:n]
        source, entry = np.nonzero(weights.any(-1) & (targets < n))
        w_rec[source, targets[source, entry]] = weights[source, entry]
        alias = field("alias", "target")[hidden]
        return cls(
            w_in=by_synapse("w_in", True)[:inputs, hidden],
            w_rec=w_rec,
            w_out=field("w_out", signed=True)[hidden, :m],
            threshold=threshold[hidden],
            bias=bias[hidden],
            dash_mem=field("dash", "membrane")[hidden],
            dash_syn=by_synapse("dash", False)[hidden],
            alias=np.where((field("alias", "enabled")[hidden] > 0) & (alias < n), alias, -1),
            threshold_out=threshold[readout],
            bias_out=bias[readout],
            dash_mem_out=field("dash", "membrane")[readout],
            dash_syn_out=field("dash", "synapse_0")[readout],
            **{name: int(field("control", name)[0]) for name in _SHIFTS},
            version=version,
            dt=dt_of(description, image),
        )

    def to_image(self, description: DigitalDescription) -> Image:
        """Refuses whatever the chip cannot hold."""
        inputs, n, m, synapses = self._check_sizes(description)
        memories = description.memories
        image = power_on_image(description)
        hidden, readout = slice(n), slice(description.hidden, description.hidden + m)

        def checked(name: str, memory: str, field: str, *shape: int) -> Array:
            size = memories[memory].size(field)
            low = 0 if memory in ("dash", "control") else -size // 2
            return shaped_numbers(name, getattr(self, name), shape, low, low + size - 1)

        def by_synapse(values: Array) -> dict[str, Array]:
            return dict(zip(_SYNAPSES, np.moveaxis(values, -1, 0), strict=False))

        image["time_step"] = time_step_word(description, self.dt)
        image["size"] = memories["size"].pack(count=[inputs, n, m, synapses])
        image["control"] = memories["control"].pack(
            version=shaped_numbers("version", self.version, (), 1, 2),
            **{name: checked(name, "control", name) for name in _SHIFTS},
        )
        for suffix, place, count in (("", hidden, n), ("_out", readout, m)):
            for name in ("threshold", "bias"):
                values = checked(name + suffix, name, "value", count)
                if name == "bias" and self.version == 1 and values.any():
                    raise InputError("Version 1 has no bias. Use version=2, or a bias of 0.")
                image[name][place] = memories[name].pack({"value"}, value=values)
        image["dash"][hidden] = memories["dash"].pack(
            membrane=checked("dash_mem", "dash", "membrane", n),
            **by_synapse(checked("dash_syn", "dash", "synapse_0", n, synapses)),
        )
        image["dash"][readout] = memories["dash"].pack(
            membrane=checked("dash_mem_out", "dash", "membrane", m),
            synapse_0=checked("dash_syn_out", "dash", "synapse_0", m),
        )
        alias = shaped_numbers("alias", self.alias, (n,), -1, n - 1)
        image["alias"][hidden] = memories["alias"].pack(target=alias.clip(0), enabled=alias >= 0)
        w_out = checked("w_out", "w_out", "value", n, m)
        image["w_out"][hidden, :m] = memories["w_out"].pack({"value"}, value=w_out)
        w_in = checked("w_in", "w_in", "synapse_0", inputs, n, synapses)
        image["w_in"][:inputs, hidden] = memories["w_in"].pack(_SYNAPSES, **by_synapse(w_in))
        w_rec = checked("w_rec", "w_rec", "synapse_0", n, n, synapses)
        _check_reach(description, w_in, w_rec, w_out)
        source, entry, target = _connection_list(description, np.asarray(w_rec.any(-1)))
        image["w_rec_target"][source, entry] = memories["w_rec_target"].pack(target=target)
        listed = by_synapse(w_rec[source, target])
        image["w_rec"][source, entry] = memories["w_rec"].pack(_SYNAPSES, **listed)
        return {name: image[name] for name in image if name not in description.read_only}

    def _check_sizes(self, description: DigitalDescription) -> tuple[int, int, int, int]:
        if np.ndim(self.w_in) != 3 or np.ndim(self.w_out) != 2:
            raise InputError(
                "w_in must be [channel, neuron, synapse], and w_out [neuron, readout]."
            )
        inputs, hidden, synapses = np.shape(self.w_in)
        readouts = np.shape(self.w_out)[1]
        for what, count, least, most in (
            ("input channels", inputs, 1, description.inputs),
            ("hidden neurons", hidden, 1, description.hidden),
            ("readout neurons", readouts, 0, description.readouts),
            ("synapses a neuron", synapses, 1, description.synapses),
        ):
            if not least <= count <= most:
                raise LimitError(f"{description.name} takes {least} to {most} {what}, not {count}.")
        return inputs, hidden, readouts, synapses


def sizes_in_use(description: DigitalDescription, words: Array) -> tuple[int, int, int, int]:
    """Input channels, hidden neurons, readout neurons and synapses a neuron."""
    most = (description.inputs, description.hidden, description.readouts, description.synapses)
    counts = description.memories["size"].unpack(words, "count")
    inputs, hidden, readouts, synapses = np.clip(counts, (1, 1, 0, 1), most).tolist()
    return inputs, hidden, readouts, synapses


def _check_reach(description: DigitalDescription, w_in: Array, w_rec: Array, w_out: Array) -> None:
    name, hidden = description.name, len(w_out)
    first, last = description.input_targets or hidden, description.readout_sources or hidden
    if w_in[:, first:].any():
        raise LimitError(f"Only the first {first} neurons of {name} take input. Reorder them.")
    if w_out[:-last].any():
        raise LimitError(f"Only the last {last} neurons of {name} reach the readout. Reorder them.")
    if description.mean_fan_out and "mean_fan_out" not in description.unconfirmed:
        count, most = np.count_nonzero(w_rec), description.mean_fan_out * description.hidden
        if count > most:
            raise LimitError(
                f"{name} holds {most:,} recurrent weights, not {count:,}. Prune the weakest."
            )


def _connection_list(description: DigitalDescription, connected: Array) -> tuple[Array, ...]:
    for axis, key, verb in ((1, "fan_out", "connects to"), (0, "fan_in", "is driven by")):
        counts, limit = connected.sum(axis), getattr(description, key)
        if counts.max() > limit and key not in description.unconfirmed:
            raise LimitError(
                f"Neuron {counts.argmax()} {verb} {counts.max()} hidden neurons, but "
                f"{description.name} allows {limit}. Prune its weakest connections."
            )
    source, target = np.nonzero(connected)
    return source, np.arange(len(source)) - np.searchsorted(source, source), target
