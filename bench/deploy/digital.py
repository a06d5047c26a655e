"""Fitting a network to a Xylo-like chip: readout split, design rules and 8-bit quantisation."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bench.deploy.network import LifNetwork
from bench.deploy.quantize import MAX_8BIT, relative_error
from bench.deploy.rules import PRUNE, Findings, among_strongest, name_neurons
from bench.reference.arrays import Array
from bench.reference.xylo import MAX_DASH, Xylo, dash_from_tau, tau_from_dash
from instruments.chips.configuration import DigitalConfiguration
from instruments.chips.description import DigitalDescription

# Large states make the integer decay accurate, but need room below the 16-bit limit.
_USUAL_THRESHOLD, _LARGEST_STATE = 8192, 30_000
_MAX_SHIFT = 8  # 127 << 8 still fits in 16 bits.
_PATHS = {"": ("in", "rec"), "_out": ("out",)}  # The weights that reach hidden and readout neurons.


@dataclass
class DigitalNetwork:
    """Xylo's parameters at full shape. Unless `quantized`, they are real numbers in any unit."""

    parameters: dict[str, Any]
    dt: float
    outputs: int
    quantized: bool = False


def from_xylo(network: Xylo, dt: float) -> DigitalNetwork:
    return DigitalNetwork(network.parameters, dt, network.readouts or network.neurons, True)


def from_lif(network: LifNetwork, findings: Findings) -> DigitalNetwork:
    n, dt = network.neurons, network.dt
    hidden = n - network.outputs
    if not hidden or network.w_in[:, hidden:].any() or network.w_rec[hidden:].any():
        hidden = n
        findings.notes.append(
            "Readout neurons cannot take input or feed back, so the outputs are hidden neurons, "
            "whose spikes are read back after every step."
        )
    if network.reset == "zero":
        findings.notes.append(
            "The chip resets by subtracting the threshold, so strongly driven neurons fire faster."
        )
    tau_mem = np.minimum(network.membrane_steps, 2**MAX_DASH)
    dash_mem = dash_from_tau(tau_mem, 1)
    # The synapse decays before it is read, so a dash of 0 would erase its input.
    dash_syn = dash_from_tau(network.synapse_steps.clip(2, 2**MAX_DASH), 1)
    got_mem, got_syn = tau_from_dash(dash_mem, 1), tau_from_dash(dash_syn, 1)
    why = "the chip's time constants are the step times a power of two"
    findings.note_change("tau_mem", network.membrane_steps, got_mem, why)
    wanted_syn = np.where(network.tau_syn > 0, network.synapse_steps, got_syn)
    findings.note_change("tau_syn", wanted_syn, got_syn, why)
    # A rounded tau_mem cannot keep both the weakest input that fires and the rate under strong
    # input. This gain splits the difference. Each spike keeps its total charge.
    gain = np.sqrt(tau_mem / got_mem)
    per_spike = gain * network.synapse_steps / (got_syn - 1)
    w_rec = network.w_rec[:hidden] * per_spike
    parameters: dict[str, Any] = {
        "w_in": (network.w_in * per_spike)[:, :hidden, None],
        "w_rec": w_rec[:, :hidden, None],
        "w_out": w_rec[:, hidden:],
        "alias": np.full(hidden, -1),
    }
    for name, values in (
        ("threshold", network.threshold),
        ("bias", network.bias * gain),
        ("dash_mem", dash_mem),
        ("dash_syn", dash_syn),
    ):
        parameters[name], parameters[f"{name}_out"] = values[:hidden], values[hidden:]
    parameters["dash_syn"] = parameters["dash_syn"][:, None]
    return DigitalNetwork(parameters, dt, network.outputs)


def configure(
    network: DigitalNetwork,
    description: DigitalDescription,
    findings: Findings,
    *,
    per_neuron: bool,
    prune: bool,
) -> tuple[DigitalConfiguration, float]:
    """The chip's configuration, and the relative error of its weights."""
    wanted = network.parameters
    p = dict(wanted)
    if prune:
        p["w_rec"] = _pruned(p["w_rec"], description, findings)
    _check(p, description, findings)
    findings.refuse_violations()
    restored = dict(p)
    if not network.quantized:
        for suffix in _PATHS:
            restored |= _quantize(p, suffix, per_neuron, findings)

    def all_weights(values: dict[str, Any]) -> Array:
        return np.concatenate([values[f"w_{path}"].ravel() for path in ("in", "rec", "out")])

    checked: dict[str, Any] = Xylo(**p).parameters
    checked |= {f.name: int(checked[f.name]) for f in fields(DigitalConfiguration) if f.type is int}
    configuration = DigitalConfiguration(**checked, dt=network.dt)
    return configuration, relative_error(all_weights(wanted), all_weights(restored))


def _pruned(w_rec: Array, description: DigitalDescription, findings: Findings) -> Array:
    source, target, strength = _connections(w_rec)
    kept = among_strongest(source, strength, description.fan_out)
    kept &= among_strongest(target, strength * kept, description.fan_in)
    findings.note_pruned(int((~kept).sum()), len(kept))
    pruned = w_rec.copy()
    pruned[source[~kept], target[~kept]] = 0
    return pruned


def _connections(w_rec: Array) -> tuple[Array, Array, Array]:
    source, target = np.nonzero(w_rec.any(axis=2))
    return source, target, np.abs(w_rec[source, target]).sum(axis=1)


def _check(p: dict[str, Any], chip: DigitalDescription, findings: Findings) -> None:
    inputs, hidden, _ = p["w_in"].shape
    connected = p["w_rec"].any(axis=2)
    findings.at_most("Input channels", inputs, chip.inputs, "Pool or drop input channels.")
    findings.at_most("Hidden neurons", hidden, chip.hidden, "Use smaller or fewer hidden layers.")
    findings.at_most("Output neurons", p["w_out"].shape[1], chip.readouts, "Use fewer outputs.")
    findings.each_at_most("Fan-in from hidden neurons", connected.sum(0), chip.fan_in, PRUNE)
    findings.each_at_most("Fan-out to hidden neurons", connected.sum(1), chip.fan_out, PRUNE)


def _quantize(
    p: dict[str, Any], suffix: str, per_neuron: bool, findings: Findings
) -> dict[str, Array]:
    """Make the hidden or the readout neurons' values in `p` whole. Returns what they stand for."""
    threshold, bias = p[f"threshold{suffix}"], p[f"bias{suffix}"]
    if not len(threshold):
        return {}
    # Views of the weights as [source, target, synapse].
    weights = {path: np.atleast_3d(p[f"w_{path}"]) for path in _PATHS[suffix]}
    peaks = {path: np.abs(w).max(axis=(0, 2)) for path, w in weights.items()}
    largest_state = np.maximum(threshold, np.abs(bias))
    if not per_neuron:
        peaks = {path: np.full_like(peak, peak.max()) for path, peak in peaks.items()}
        largest_state = np.full_like(largest_state, largest_state.max())
    shifts = _shifts({path: peak / largest_state for path, peak in peaks.items()})
    # The value of one count: the finest at which everything still fits.
    step = np.max(
        [largest_state / _LARGEST_STATE, *(peaks[k] / (MAX_8BIT << shifts[k]) for k in peaks)], 0
    )
    restored = {}
    for path, w in weights.items():
        name, weight_step = f"w_{path}", (step * 2 ** shifts[path])[:, None]
        whole, shape = np.rint(w / weight_step), p[name].shape
        p[name], p[f"shift_{path}"] = whole.reshape(shape), shifts[path]
        restored[name] = (whole * weight_step).reshape(shape)
    p[f"threshold{suffix}"] = np.maximum(np.rint(threshold / step), 1)
    p[f"bias{suffix}"] = np.rint(bias / step)
    if (coarse := threshold / step < 16).any():
        findings.notes.append(
            f"The threshold is under 16 counts in {'readout' if suffix else 'hidden'} "
            f"{name_neurons(coarse)}, so rounding is coarse there. Reduce the largest weights."
        )
    return restored


def _shifts(peaks: dict[str, Array]) -> dict[str, int]:
    """Left shifts for weights whose peaks are given as shares of each neuron's threshold."""
    typical = {path: np.median(peak[peak > 0]) for path, peak in peaks.items() if peak.any()}
    shifts = dict.fromkeys(peaks, 0)
    for path, peak in typical.items():
        largest = max(typical.values())
        top = np.floor(np.log2(_USUAL_THRESHOLD * largest / MAX_8BIT)).clip(0, _MAX_SHIFT)
        shifts[path] = int(max(top - np.floor(np.log2(largest / peak)), 0))
    return shifts
