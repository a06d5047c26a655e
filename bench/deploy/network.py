"""A floating-point LIF network with its layers merged: what is trained, before it meets a chip."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from bench.reference import arrays
from bench.reference.arrays import Array, Raster, Result
from instruments.errors import InputError
from instruments.units import format_quantity

DEFAULT_DT = 1e-3
MAX_NEURONS = 5000
MAX_CHANNELS = 5000
_MOST_SPIKES = 2**15 - 1
_ROUNDING = 1e-6  # Time constants stored in single precision may fall just short of dt.


class LifNetwork:
    """Leaky integrate-and-fire neurons with exponential synapses. Each step does

        isyn = (1 - dt / tau_syn) isyn + input @ w_in + last_spikes @ w_rec
        vmem = (1 - dt / tau_mem) vmem + isyn + bias

    and a neuron whose `vmem` is above its threshold fires and returns to 0. With `reset="subtract"`
    it fires once for each whole threshold in `vmem`, and keeps the rest. A `tau_syn` of 0 means no
    synaptic filter. The last `outputs` neurons (by default all) are the network's output.
    """

    def __init__(
        self,
        w_in: Any,
        w_rec: Any = None,
        *,
        tau_mem: Any = 20e-3,
        tau_syn: Any = 0.0,
        threshold: Any = 1.0,
        bias: Any = 0.0,
        reset: str = "zero",
        outputs: int | None = None,
        dt: float = DEFAULT_DT,
        notes: Sequence[str] = (),
    ) -> None:
        self.w_in = arrays.finite("w_in", w_in)
        arrays.require_shape("w_in", self.w_in.shape, channels=None, neurons=None)
        self.channels, self.neurons = (int(length) for length in self.w_in.shape)
        check_size(self.channels, self.neurons)
        n = self.neurons
        self.w_rec = np.zeros((n, n)) if w_rec is None else arrays.finite("w_rec", w_rec)
        arrays.require_shape("w_rec", self.w_rec.shape, sources=n, targets=n)
        self.dt = arrays.time_step(dt)
        self.outputs = int(
            arrays.single(
                "outputs", arrays.whole("outputs", n if outputs is None else outputs, 1, n)
            )
        )
        self.tau_mem = self._time_constant("tau_mem", tau_mem)
        self.tau_syn = self._time_constant("tau_syn", tau_syn, may_be_zero=True)
        self.bias = self._per_neuron("bias", bias)
        self.threshold = self._per_neuron("threshold", threshold)
        arrays.require("threshold", self.threshold, self.threshold > 0, "above 0")
        self.reset = str(reset)
        arrays.refuse_unknown([self.reset], ("zero", "subtract"), "reset")
        self.notes = tuple(notes)
        """What was assumed or left out on import."""
        self.reset_state()

    @classmethod
    def from_layers(
        cls, weights: Sequence[Any], recurrent: Mapping[int, Any] | None = None, **neurons: Any
    ) -> Self:
        """A chain of [source, target] matrices. `recurrent` gives some layers' own, by index.

        The last layer is the output. Other keywords are those of the class.
        """
        matrices = [arrays.finite(f"weights[{i}]", w) for i, w in enumerate(weights)]
        if not matrices:
            raise InputError("weights is empty. Give one [source, target] matrix for each layer.")
        sources = None
        for index, matrix in enumerate(matrices):
            arrays.require_shape(f"weights[{index}]", matrix.shape, sources=sources, targets=None)
            sources = matrix.shape[1]
        edges = np.cumsum([0, *(matrix.shape[1] for matrix in matrices)])
        check_size(len(matrices[0]), edges[-1])
        layers = [slice(edges[i], edges[i + 1]) for i in range(len(matrices))]
        w_in, w_rec = np.zeros((len(matrices[0]), edges[-1])), np.zeros((edges[-1], edges[-1]))
        w_in[:, layers[0]] = matrices[0]
        for source, target, matrix in zip(layers, layers[1:], matrices[1:], strict=False):
            w_rec[source, target] = matrix
        for index, given in (recurrent or {}).items():
            layer = layers[arrays.whole("A key of recurrent", index, 0, len(layers) - 1)]
            matrix, size = arrays.finite(f"recurrent[{index}]", given), layer.stop - layer.start
            arrays.require_shape(f"recurrent[{index}]", matrix.shape, sources=size, targets=size)
            w_rec[layer, layer] = matrix
        return cls(w_in, w_rec, **{"outputs": sources, **neurons})

    @property
    def synapse_steps(self) -> Array:
        """The synaptic time constant in steps. A spike's total effect is its weight times this."""
        return np.maximum(self.tau_syn / self.dt, 1)

    @property
    def membrane_steps(self) -> Array:
        return np.maximum(self.tau_mem / self.dt, 1)

    def reset_state(self) -> None:
        """Return every neuron to rest."""
        self._state = {name: np.zeros(self.neurons) for name in ("spikes", "vmem", "isyn")}

    def __call__(self, raster: Any, record: bool = False) -> Result:
        """Run a [time, channel] raster of spike counts, or that many silent steps."""
        checked = Raster(raster, self.channels)
        out = np.empty((checked.steps, self.outputs), np.int16)
        rec = {name: np.empty((checked.steps, self.neurons)) for name in self._state if record}
        spikes, vmem, isyn = self._state.values()
        keep_isyn, keep_vmem = 1 - 1 / self.synapse_steps, 1 - 1 / self.membrane_steps
        for span, (start, channel, count) in checked.blocks():
            for step, first, end in zip(
                range(span.start, span.stop), start, start[1:], strict=False
            ):
                isyn *= keep_isyn
                isyn += count[first:end] @ self.w_in[channel[first:end]]
                isyn += spikes[spikes > 0] @ self.w_rec[spikes > 0]
                vmem *= keep_vmem
                vmem += isyn + self.bias
                if self.reset == "zero":
                    spikes[:] = vmem > self.threshold
                    vmem[spikes > 0] = 0
                else:
                    spikes[:] = (vmem // self.threshold).clip(0, _MOST_SPIKES)
                    vmem -= spikes * self.threshold
                out[step] = spikes[-self.outputs :]
                for name, trace in rec.items():
                    trace[step] = self._state[name]
        return out, {name: value.copy() for name, value in self._state.items()}, rec

    def _per_neuron(self, name: str, value: Any) -> Array:
        return arrays.per_neuron(name, arrays.finite(name, value), self.neurons)

    def _time_constant(self, name: str, value: Any, may_be_zero: bool = False) -> Array:
        tau = self._per_neuron(name, value)
        good = lasts_a_step(tau, self.dt) | (may_be_zero & (tau == 0))
        step = format_quantity(self.dt, "s")
        arrays.require(name, tau, good, f"at least the time step of {step}. Use a shorter dt")
        return tau


def lasts_a_step(tau: Any, dt: float) -> Any:
    return tau >= dt * (1 - _ROUNDING)


def check_size(channels: int, neurons: int) -> None:
    if not (0 < channels <= MAX_CHANNELS and 0 < neurons <= MAX_NEURONS):
        raise InputError(
            f"The network has {channels:,} input channels and {neurons:,} neurons, but 1 to "
            f"{MAX_CHANNELS:,} channels and 1 to {MAX_NEURONS:,} neurons can be read. The built-in "
            "chips hold about 1,000 neurons, so use a smaller network."
        )
