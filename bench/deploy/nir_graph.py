"""Merging a NIR graph's layers into one LIF network.

NIR's equations are in continuous time. They are stepped by forward Euler, with a spike as a pulse
of height 1 that lasts one step, which is what snnTorch, Norse and rockpool assume on export.
"""

import math
import os
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from bench.deploy.network import DEFAULT_DT, LifNetwork, check_size, lasts_a_step
from bench.deploy.nir_file import flatten, open_nir
from bench.reference import arrays
from bench.reference.arrays import Array
from instruments.errors import InputError, excerpt
from instruments.units import format_quantity

# For each kind of neuron, the fields that hold its time constants.
_NEURONS = {"LIF": ("tau",), "CubaLIF": ("tau_mem", "tau_syn")}
_STATELESS = ("Input", "Output", "Linear", "Affine", "Scale", "Flatten")
_NEURON_FIELDS = ("r", "v_leak", "v_threshold", "v_reset")


class _Signal(NamedTuple):
    """What a node puts out: a [source, value] matrix for each spiking source, plus a constant."""

    weights: dict[str, Array]
    constant: Array


def read_nir(source: Any, dt: float | None = None) -> LifNetwork:
    """A NIR file or graph as one network.

    NIR does not store a time step. Without `dt` it is the graph's `dt` metadata, or else 1 ms,
    divided by ten until no time constant is shorter.
    """
    if not isinstance(source, str | os.PathLike):
        return _Merger(source, dt).network()
    graph = open_nir(source)
    try:
        return _Merger(graph, dt).network()
    except InputError as error:
        raise InputError(str(error), source) from None


class _Merger:
    def __init__(self, graph: Any, dt: float | None) -> None:
        self._nodes, edges = flatten(graph)
        self._kinds = {name: type(node).__name__ for name, node in self._nodes.items()}
        self._feeders: dict[str, list[str]] = {name: [] for name in self._nodes}
        self._fed: dict[str, list[str]] = {name: [] for name in self._nodes}
        for source, target in edges:
            self._feeders[target].append(source)
            self._fed[source].append(target)
        self._notes: list[str] = []
        self._check_kinds()
        self._inputs = [n for n in self._of_kind("Input") if not self._feeders[n]]
        self._layers = self._layers_in_order()
        if not self._inputs or not self._layers:
            raise InputError("The graph needs an Input node and a LIF or CubaLIF node. Add them.")
        self._sizes = {name: self._size(name) for name in (*self._inputs, *self._layers)}
        check_size(self._total(self._inputs), self._total(self._layers))
        self._dt = self._time_step(graph.metadata.get("dt") if dt is None else dt)

    def network(self) -> LifNetwork:
        signals = self._signals()
        outputs = self._output_layers(signals)
        layers = [name for name in self._layers if name not in outputs] + outputs
        columns = [self._layer(name, signals) for name in layers]

        def stacked(sources: list[str]) -> Array:
            return np.block(
                [
                    [
                        weights.get(source, np.zeros((self._sizes[source], self._sizes[target])))
                        for target, (weights, _) in zip(layers, columns, strict=True)
                    ]
                    for source in sources
                ]
            )

        neurons: dict[str, Any] = {
            key: np.concatenate([c[key] for _, c in columns]) for key in columns[0][1]
        }
        return LifNetwork(
            stacked(self._inputs),
            stacked(layers),
            **neurons,
            outputs=self._total(outputs),
            dt=self._dt,
            notes=self._notes,
        )

    def _of_kind(self, *kinds: str) -> list[str]:
        # By name, since a file does not keep the order in which nodes were added.
        return sorted(name for name, kind in self._kinds.items() if kind in kinds)

    def _total(self, names: list[str]) -> int:
        return sum(self._sizes[name] for name in names)

    def _check_kinds(self) -> None:
        known = (*_NEURONS, *_STATELESS)
        if others := [f"{excerpt(n)} ({k})" for n, k in self._kinds.items() if k not in known]:
            raise InputError(
                f"These nodes cannot be deployed: {', '.join(others)}. Use LIF or CubaLIF neurons, "
                "joined by Linear, Affine, Scale or Flatten nodes."
            )

    def _layers_in_order(self) -> list[str]:
        """Nearest to the input first."""
        reached = list(self._inputs)
        for name in reached:
            reached += sorted(set(self._fed[name]) - set(reached))
        layers = self._of_kind(*_NEURONS)
        return [n for n in reached if n in layers] + [n for n in layers if n not in reached]

    def _field(self, name: str, field: str) -> Array:
        return arrays.finite(f"{field} of node {excerpt(name)}", getattr(self._nodes[name], field))

    def _size(self, name: str) -> int:
        if self._kinds[name] == "Input":
            label = f"The shape of node {excerpt(name)}"
            shape = arrays.whole(label, self._nodes[name].input_type["input"], 1, 10**9)
            return math.prod(shape.ravel().tolist())
        threshold = self._field(name, "v_threshold")
        if threshold.ndim == 0:  # One value for a whole layer: its weights give the size.
            for feeder in self._feeders[name]:
                if self._kinds[feeder] in ("Linear", "Affine"):
                    return len(self._matrix(feeder))
        return threshold.size

    def _time_step(self, given: Any) -> float:
        shortest, culprit = math.inf, ""
        for name in self._layers:
            for field in _NEURONS[self._kinds[name]]:
                tau, label = self._field(name, field), f"{field} of node {excerpt(name)}"
                arrays.require(label, tau, tau >= 1e-9, "1 ns or more")
                shortest, culprit = min((shortest, culprit), (tau.min(initial=math.inf), label))
        if given is None:
            candidates = (DEFAULT_DT / 10**power for power in range(7))
            found: float = next(step for step in candidates if lasts_a_step(shortest, step))
            self._notes.append(
                f"The graph gives no time step, so {format_quantity(found, 's')} is assumed. If "
                "it was trained with another, give that as dt (--dt)."
            )
            return found
        dt = arrays.time_step(given)
        if not lasts_a_step(shortest, dt):
            raise InputError(
                f"{culprit} is {format_quantity(shortest, 's')}, less than the time step of "
                f"{format_quantity(dt, 's')}. Give a shorter dt (--dt)."
            )
        return dt

    def _signals(self) -> dict[str, _Signal]:
        signals = {
            name: _Signal({name: np.eye(size)}, np.zeros(size))
            for name, size in self._sizes.items()
        }
        between = {name: self._feeders[name] for name in self._nodes if name not in signals}
        try:
            order = list(TopologicalSorter(between).static_order())
        except CycleError as error:
            loop = " -> ".join(map(excerpt, error.args[1]))
            raise InputError(f"The loop {loop} has no neurons. Put a LIF node in it.") from None
        for name in order:
            if name not in signals:
                signals[name] = self._through(name, signals)
        return signals

    def _matrix(self, name: str) -> Array:
        weight = self._field(name, "weight")
        if weight.ndim > 2 and math.prod(weight.shape[:-2]) == 1:
            weight = weight.reshape(weight.shape[-2:])
        label = f"weight of node {excerpt(name)}"
        arrays.require_shape(label, weight.shape, outputs=None, inputs=None)
        return weight

    def _through(self, name: str, signals: dict[str, _Signal]) -> _Signal:
        kind = self._kinds[name]
        if kind in ("Linear", "Affine"):
            matrix = self._matrix(name).T
            weights, constant = self._arriving(name, signals, len(matrix))
            bias = self._values(name, "bias", matrix.shape[1]) if kind == "Affine" else 0
            return _Signal({s: w @ matrix for s, w in weights.items()}, constant @ matrix + bias)
        if not self._feeders[name]:
            raise InputError(f"No edge leads to node {excerpt(name)}. Connect it, or remove it.")
        size = len(signals[self._feeders[name][0]].constant)
        weights, constant = self._arriving(name, signals, size)
        scale = self._values(name, "scale", size) if kind == "Scale" else 1
        return _Signal({s: w * scale for s, w in weights.items()}, constant * scale)

    def _arriving(self, name: str, signals: dict[str, _Signal], size: int) -> _Signal:
        """Edges that meet at a node add up."""
        weights: dict[str, Array] = {}
        constant = np.zeros(size)
        for feeder in self._feeders[name]:
            signal = signals[feeder]
            if len(signal.constant) != size:
                raise InputError(
                    f"Node {excerpt(feeder)} gives {len(signal.constant)} values, but "
                    f"{excerpt(name)} takes {size}. NIR weights are [outputs, inputs]: check for a "
                    "transposed matrix."
                )
            constant += signal.constant
            for source, matrix in signal.weights.items():
                weights[source] = weights.get(source, 0) + matrix
        return _Signal(weights, constant)

    def _values(self, name: str, field: str, size: int) -> Array:
        label = f"{field} of node {excerpt(name)}"
        return arrays.per_neuron(label, self._field(name, field).ravel(), size)

    def _output_layers(self, signals: dict[str, _Signal]) -> list[str]:
        layers: list[str] = []
        for name in (name for name in self._of_kind("Output") if not self._fed[name]):
            weights, constant = signals[name]
            layers += [layer for layer in self._layers if layer in weights and layer not in layers]
            spikes_only = (np.array_equal(w, np.eye(len(w))) for w in weights.values())
            if len(weights) > 1 or constant.any() or not all(spikes_only):
                self._notes.append(
                    f"A chip puts out only spikes, so what lies between the last neurons and "
                    f"{excerpt(name)} is not deployed. Apply it to `out` yourself."
                )
        return layers or self._layers[-1:]

    def _layer(
        self, name: str, signals: dict[str, _Signal]
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """A layer's incoming weights and its neurons, with voltages measured from the reset."""
        size, dt = self._sizes[name], self._dt
        r, leak, threshold, reset = (self._values(name, field, size) for field in _NEURON_FIELDS)
        arrays.require(
            f"v_threshold of node {excerpt(name)}", threshold, threshold > reset, "above v_reset"
        )
        tau_mem, *filtered = (self._values(name, f, size) for f in _NEURONS[self._kinds[name]])
        gain = r * self._values(name, "w_in", size) if filtered else r
        weights, constant = self._arriving(name, signals, size)
        per_spike = gain * dt / tau_mem * (dt / filtered[0] if filtered else 1)
        return {source: matrix * per_spike for source, matrix in weights.items()}, {
            "tau_mem": tau_mem,
            "tau_syn": filtered[0] if filtered else np.zeros(size),
            "threshold": threshold - reset,
            "bias": (leak - reset + gain * constant) * dt / tau_mem,
        }
