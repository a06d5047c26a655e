"""The Xylo digital spiking core, bit for bit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bench.reference import arrays, xylo_kernel
from bench.reference.arrays import Array, Raster, Result, Rows
from bench.reference.xylo_kernel import INT16_MAX, INT16_MIN, MAX_HIDDEN_SPIKES, Neurons, State
from instruments.errors import InputError

MAX_DASH = 15
MAX_SHIFT = 15
WEIGHT_RANGE = (-128, 127)
STATE_RANGE = (INT16_MIN, INT16_MAX)

# Each parameter's default and range. Readout neurons have the same ones, ending in `_out`.
_NEURON_PARAMETERS = {
    "threshold": (INT16_MAX, STATE_RANGE),
    "bias": (0, STATE_RANGE),
    "dash_mem": (1, (0, MAX_DASH)),
    "dash_syn": (1, (0, MAX_DASH)),
}
_NAMES = (
    *("version", "w_in", "w_rec", "w_out", "shift_in", "shift_rec", "shift_out", "alias"),
    *_NEURON_PARAMETERS,
    *(f"{name}_out" for name in _NEURON_PARAMETERS),
)


def dash_from_tau(tau: Any, dt: float = 1e-3) -> Array:
    """The bit shift nearest to a time constant: round(log2(tau / dt))."""
    tau = arrays.finite("tau", tau)
    arrays.require("tau", tau, tau > 0, "above 0 s")
    dash: Array = np.rint(np.log2(tau / arrays.time_step(dt))).astype(np.int64)
    reach = f"from {dt:g} s to {dt * 2**MAX_DASH:g} s at this dt"
    arrays.require("tau", tau, (dash >= 0) & (dash <= MAX_DASH), reach)
    return dash


def tau_from_dash(dash: Any, dt: float = 1e-3) -> Array:
    """The time constant of a bit shift: dt 2^dash."""
    tau: Array = arrays.time_step(dt) * 2.0 ** arrays.whole("dash", dash, 0, MAX_DASH).astype(float)
    return tau


class Xylo:
    """Hidden and readout LIF neurons with Xylo's integer arithmetic, of any size.

    `w_in` is [channel, neuron, synapse], `w_rec` [neuron, neuron, synapse] and `w_out`
    [neuron, readout]; the synapse axis may be left out. `version` picks the membrane rule: 1 has
    no bias. The other keywords are in docs/simulator.md. `out` holds the readout spikes, or the
    hidden ones if there is no `w_out`.
    """

    def __init__(self, **parameters: Any) -> None:
        self._configure(parameters)
        self.reset_state()

    @property
    def parameters(self) -> dict[str, Array]:
        """A copy of every parameter at its full shape. `Xylo(**net.parameters)` is a twin."""
        return {name: value.copy() for name, value in self._parameters.items()}

    @property
    def state(self) -> dict[str, Array]:
        """A copy of the state after the last step. Assign all or some of it to continue there."""
        return {name: value.copy() for name, value in self._by_name(self._state).items()}

    @state.setter
    def state(self, state: Mapping[str, Any]) -> None:
        current = self._by_name(self._state)
        arrays.require_state(state, current)
        checked = {
            name: arrays.whole(
                name, value, *((0, MAX_HIDDEN_SPIKES) if "spikes" in name else STATE_RANGE)
            )
            for name, value in state.items()
        }
        for name, value in checked.items():
            current[name][...] = value

    def reset_state(self) -> None:
        """Return every neuron to rest."""
        self._state = self._blank()
        for values in self._state:
            values.fill(0)

    def update(self, **parameters: Any) -> None:
        """Change parameters between calls, and keep the state. The sizes cannot change."""
        changed = Xylo(**{**self._parameters, **parameters})
        changed.state = self.state
        vars(self).update(vars(changed))

    def __call__(self, raster: Any, record: bool = False) -> Result:
        """Run a [time, channel] raster of spike counts, or that many silent steps."""
        checked = Raster(raster, self.channels, whole_counts=True)
        out = np.empty((checked.steps, self.readouts or self.neurons), np.int16)
        trace = self._blank(checked.steps if record else 0)
        for span, events in checked.blocks():
            xylo_kernel.run(
                self._version,
                events,
                self._w_in,
                self._w_rec,
                self._neurons,
                self._state,
                out[span],
                State(*(values[span] for values in trace)),
            )
        return out, self.state, self._by_name(trace) if record else {}

    def _blank(self, *steps: int) -> State:
        synapses, neurons = self._neurons.dash_syn.shape
        shape = (*steps, neurons)
        return State(
            *arrays.allocate(
                (shape, np.int8), (shape, np.int16), ((*steps, synapses, neurons), np.int16)
            )
        )

    def _by_name(self, state: State) -> dict[str, Array]:
        hidden, readout = slice(self.neurons), slice(self.neurons, None)
        return {
            "spikes": state.spikes[..., hidden],
            "vmem": state.vmem[..., hidden],
            "isyn": state.isyn[..., hidden].swapaxes(-1, -2),
            "spikes_out": state.spikes[..., readout],
            "vmem_out": state.vmem[..., readout],
            "isyn_out": state.isyn[..., 0, readout],
        }

    def _configure(self, given: Mapping[str, Any]) -> None:
        self._parameters = p = _complete({k: v for k, v in given.items() if v is not None})
        self.channels, self.neurons, synapses = (int(length) for length in p["w_in"].shape)
        self.readouts = int(p["w_out"].shape[1])
        self._version = int(p["version"])
        dash_syn_out = np.tile(p["dash_syn_out"], (synapses, 1))
        self._neurons = Neurons(
            threshold=np.concatenate([p["threshold"], p["threshold_out"]]),
            bias=np.concatenate([p["bias"], p["bias_out"]]),
            dash_mem=np.concatenate([p["dash_mem"], p["dash_mem_out"]]),
            dash_syn=np.ascontiguousarray(np.hstack([p["dash_syn"].T, dash_syn_out])),
            alias=p["alias"],
            aliased=np.isin(np.arange(self.neurons + self.readouts), p["alias"]),
        )
        self._w_in = self._connections(self.channels, "in")
        self._w_rec = self._connections(self.neurons + self.readouts, "rec", "out")

    def _connections(self, sources: int, *paths: str) -> Rows:
        """Rows by source, whose columns index the flattened [synapse, neuron] currents."""
        found = []
        for path in paths:
            weights = np.atleast_3d(self._parameters[f"w_{path}"])
            source, place, weight = arrays.entries(weights.reshape(len(weights), weights[0].size))
            target, synapse = np.divmod(place, weights.shape[2])
            first = synapse * (self.neurons + self.readouts) + (path == "out") * self.neurons
            found.append((source, first + target, weight << self._parameters[f"shift_{path}"]))
        source, column, weight = (np.concatenate(parts) for parts in zip(*found, strict=True))
        return Rows.from_entries(sources, source, column, weight).filled()


def _complete(given: Mapping[str, Any]) -> dict[str, Array]:
    """Every parameter, checked and at its full shape."""
    arrays.refuse_unknown(given, _NAMES, "Xylo parameter")
    p = _weights(given)
    _, neurons, synapses = p["w_in"].shape
    for name, default, low, high in (
        ("version", 2, 1, 2),
        *((f"shift_{path}", 0, 0, MAX_SHIFT) for path in ("in", "rec", "out")),
    ):
        value = arrays.whole(name, given.get(name, default), low, high)
        p[name] = np.array(arrays.single(name, value), np.int16)
    alias = arrays.whole("alias", given.get("alias", -1), -1, neurons - 1)
    p["alias"] = arrays.per_neuron("alias", alias, neurons).astype(np.int32)
    for suffix, count in (("", neurons), ("_out", p["w_out"].shape[1])):
        for stem, (default, limits) in _NEURON_PARAMETERS.items():
            name = stem + suffix
            value = arrays.whole(name, given.get(name, default), *limits)
            if name != "dash_syn":
                value = arrays.per_neuron(name, value, count)
            elif value.ndim < 2:
                value = np.tile(arrays.per_neuron(name, value, count)[:, None], synapses)
            else:
                arrays.require_shape(name, value.shape, neurons=count, synapses=synapses)
            if stem == "bias" and p["version"] == 1:
                arrays.require(name, value, value == 0, "0 in version 1. Use version=2 for a bias")
            p[name] = value
    return p


def _weights(given: Mapping[str, Any]) -> dict[str, Array]:
    if "w_in" not in given:
        raise InputError("Xylo needs w_in, the [channel, neuron] input weights.")
    w_in = _by_synapse("w_in", given["w_in"], channels=None, neurons=None)
    _, neurons, synapses = w_in.shape
    if w_in.size == 0:
        raise InputError(f"w_in has shape {w_in.shape}. Give at least one channel and one neuron.")
    if "w_rec" in given:
        w_rec = _by_synapse("w_rec", given["w_rec"], sources=neurons, targets=neurons)
    else:
        w_rec = np.zeros((neurons, neurons, synapses), np.int16)
    if w_rec.shape[2] != synapses:  # The one with a single synapse drives the first.
        w_in, w_rec = (np.pad(w, ((0, 0), (0, 0), (0, 2 - w.shape[2]))) for w in (w_in, w_rec))
    w_out = arrays.whole("w_out", given.get("w_out", np.zeros((neurons, 0))), *WEIGHT_RANGE)
    arrays.require_shape("w_out", w_out.shape, neurons=neurons, readouts=None)
    return {"w_in": w_in, "w_rec": w_rec, "w_out": w_out}


def _by_synapse(name: str, value: Any, **axes: int | None) -> Array:
    weights = arrays.whole(name, value, *WEIGHT_RANGE)
    if weights.ndim != 3:
        arrays.require_shape(name, weights.shape, **axes)
        return weights[:, :, None]
    arrays.require_shape(name, weights.shape, **axes, synapses=None)
    if weights.shape[2] not in (1, 2):
        raise InputError(f"{name} has shape {weights.shape}, but a neuron has 1 or 2 synapses.")
    return weights
