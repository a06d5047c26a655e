"""Dynap-SE2's analog neurons: the DPI membrane, synapses and adaptation, in SI units."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bench.reference import arrays, dpi, dynapse2_kernel
from bench.reference.arrays import Array, Raster, Result, Rows
from bench.reference.dpi import SYNAPSE_TYPES
from bench.reference.dynapse2_kernel import Circuit, State, Trace
from instruments.errors import InputError

DEFAULT_DT = 1e-3
NOISE_INTERVAL = 1e-3  # `noise` is the spread of the input current's mean over this time.

_PER_NEURON = (*dpi.DEFAULTS, *dpi.PER_TYPE)
_SETTINGS = {"dt": DEFAULT_DT, "mismatch": 0.0, "noise": 0.0}
_WEIGHTS = ("w_in", "w_rec")
# Each of these is a separate transistor in every neuron. `w_` is a synapse type's weight current.
_MISMATCHED = (
    *(name for name in dpi.CURRENTS if not name.endswith("_syn")),
    *(f"{stem}_{kind}" for kind in SYNAPSE_TYPES for stem in ("Itau", "Igain", "w")),
)


class Dynapse2:
    """A population of Dynap-SE2 neurons.

    `w_in` is [channel, neuron] and `w_rec` [source, target], as arrays or scipy.sparse matrices,
    in units of `Iscale`. A plain matrix drives one synapse per neuron. A mapping such as
    `{"ampa": ..., "gaba": ...}` gives every neuron the chip's four types. Without `w_in`, the
    raster is each neuron's weighted input. Each current and layout constant is one value, or one
    per neuron; docs/simulator.md lists them.

    `mismatch` is the relative spread of every bias current between neurons. It is drawn once from
    `seed`, or before every call if `redraw` is set. `noise` is the relative spread of the
    membrane's input current over 1 ms.
    """

    def __init__(
        self,
        *,
        neurons: int | None = None,
        seed: int = 0,
        redraw: bool = False,
        **parameters: Any,
    ) -> None:
        given = {name: value for name, value in parameters.items() if value is not None}
        self.neurons = _count_neurons(neurons, given)
        self._redraw = redraw
        root = np.random.SeedSequence(int(arrays.whole("seed", seed, 0, 2**63 - 1)))
        self._mismatch_random, self._noise_random = map(np.random.default_rng, root.spawn(2))
        self._draw_mismatch()
        self._typed = any(isinstance(given.get(name), Mapping) for name in _WEIGHTS)
        self._values: dict[str, Any] = {}
        self._weights: dict[str, _Weights] = {}
        defaults = {**dpi.DEFAULTS, **_SETTINGS, **dict.fromkeys(_WEIGHTS)}
        self.update(**{**defaults, **given})
        self.reset_state()

    @property
    def dt(self) -> float:
        """The time step, in seconds."""
        return float(self._values["dt"])

    @property
    def channels(self) -> int:
        """The width of the raster that it takes."""
        return len(self._weights["w_in"].rows.start) - 1

    @property
    def parameters(self) -> dict[str, Array]:
        """Each neuron's currents and layout constants as they act, with mismatch."""
        acting = self._with_mismatch()
        if not self._typed:
            acting |= {f"{stem}_syn": acting[f"{stem}_ampa"] for stem in ("Itau", "Igain")}
        names = _PER_NEURON if self._typed else dpi.DEFAULTS
        return {name: np.array(dpi.lookup(acting, name)) for name in names}

    @property
    def weights(self) -> dict[str, Any]:
        """A copy of `w_in` and `w_rec`, as arrays, or as arrays by synapse type."""
        weights: dict[str, Any] = {}
        for name in _WEIGHTS:
            matrix = self._weights[name].rows.to_matrix(self._state.isyn.size)
            by_type = np.split(matrix, len(self._state.isyn), axis=1)
            weights[name] = (
                dict(zip(SYNAPSE_TYPES, by_type, strict=True)) if self._typed else matrix
            )
        return weights

    @property
    def state(self) -> dict[str, Array]:
        """A copy of the state after the last step. Assign all or some of it to continue there."""
        s = self._state
        return {
            "spikes": s.spikes.copy(),
            "imem": s.imem.copy(),
            "iahp": s.iahp.copy(),
            "vmem": s.level * self._circuit.volts_per_level,
            "timer_ref": s.timer_ref.copy(),
            **dict(zip(self._synapse_names(), s.isyn.copy(), strict=True)),
        }

    @state.setter
    def state(self, state: Mapping[str, Any]) -> None:
        arrays.require_state(state, self.state)
        new = {name: arrays.finite(name, value) for name, value in {**self.state, **state}.items()}
        for name, value in new.items():
            arrays.require(name, value, value >= 0, "0 or more")
        self._state = State(
            spikes=arrays.whole("spikes", new["spikes"], 0, 2**15 - 1),
            imem=np.maximum(new["imem"], self._circuit.Io),
            isyn=np.stack([new[name] for name in self._synapse_names()]),
            iahp=new["iahp"],
            level=new["vmem"] / self._circuit.volts_per_level,
            timer_ref=new["timer_ref"].astype(np.float32),
        )

    def reset_state(self) -> None:
        """Return every neuron to rest. The mismatch stays."""
        dark = self._circuit.Io
        isyn = np.zeros_like(self._circuit.syn_decay)
        isyn[0] = dark
        self._state = State(
            spikes=np.zeros(self.neurons, np.int16),
            imem=dark.copy(),
            isyn=isyn,
            iahp=dark.copy(),
            level=np.zeros(self.neurons),
            timer_ref=np.zeros(self.neurons, np.float32),
        )

    def update(self, **parameters: Any) -> None:
        """Change currents, constants or weights between calls. State and mismatch stay."""
        known = (*_PER_NEURON, *_SETTINGS, *_WEIGHTS)
        arrays.refuse_unknown(parameters, known, "Dynap-SE2 parameter")
        values, weights = dict(self._values), dict(self._weights)
        for name, value in parameters.items():
            if name in _WEIGHTS:
                weights[name] = _connections(name, value, self.neurons, self._typed)
            elif name in _SETTINGS:
                values[name] = _setting(name, value)
            elif name in dpi.PER_TYPE and not self._typed:
                raise InputError(
                    f"{name} needs the four synapse types. Give the weights by type, as in "
                    f"w_in={{'ampa': ...}}, or set {dpi.PER_TYPE[name]}."
                )
            else:
                values[name] = arrays.per_neuron(name, dpi.check(name, value), self.neurons)
        self._values, self._weights = values, weights
        if parameters.keys() == {"Idc"}:  # Nothing is derived from it, and it may change each step.
            self._circuit.Idc[:] = values["Idc"] * self.mismatch_factors["Idc"]
        else:
            self._build_circuit()

    def __call__(self, raster: Any, record: bool = False) -> Result:
        """Run a [time, channel] raster of spike counts, or that many silent steps."""
        w_in, w_rec = self._weights["w_in"], self._weights["w_rec"]
        checked = Raster(raster, self.channels, signed=w_in.direct)
        if self._redraw:
            self._draw_mismatch()
            self._build_circuit()
        out = np.empty((checked.steps, self.neurons), np.int16)
        trace = self._blank_trace(checked.steps if record else 0)
        for span, events in checked.blocks(self.neurons if self._values["noise"] else 1):
            dynapse2_kernel.run(
                np.float32(self.dt),
                events,
                w_in.rows,
                w_rec.rows,
                self._circuit,
                self._state,
                self._jitter(span.stop - span.start),
                out[span],
                Trace(*(values[span] for values in trace)),
            )
        return out, self.state, self._recording(out, trace) if record else {}

    def _synapse_names(self) -> list[str]:
        return [f"i{kind}" for kind in SYNAPSE_TYPES] if self._typed else ["isyn"]

    def _blank_trace(self, steps: int) -> Trace:
        shapes = (self._state.imem.shape, self._state.isyn.shape, self._state.iahp.shape)
        return Trace(*arrays.allocate(*(((steps, *shape), np.float32) for shape in shapes)))

    def _recording(self, out: Array, trace: Trace) -> dict[str, Array]:
        rec = {"spikes": out, "imem": trace.imem, "iahp": trace.iahp}
        rec |= zip(self._synapse_names(), trace.isyn.swapaxes(0, 1), strict=True)
        if self._typed:
            rec["isyn"] = rec["iampa"] + rec["inmda"] - rec["igaba"] - rec["ishunt"]
        return rec

    def _jitter(self, steps: int) -> Array:
        if not self._values["noise"]:
            return np.empty((steps, 0), np.float32)
        jitter = self._noise_random.standard_normal((steps, self.neurons), np.float32)
        jitter *= np.float32(self._values["noise"] * np.sqrt(NOISE_INTERVAL / self.dt))
        jitter += 1
        return jitter

    def _draw_mismatch(self) -> None:
        # One row a neuron, so that a larger population begins with the same neurons.
        self._deviations = self._mismatch_random.standard_normal((self.neurons, len(_MISMATCHED)))

    @property
    def mismatch_factors(self) -> dict[str, Array]:
        """Each neuron's factor on each bias current, and on each type's weights (`w_ampa`...).

        They are log-normal with a mean of 1, as threshold mismatch gives in weak inversion.
        """
        sigma = np.sqrt(np.log1p(self._values["mismatch"] ** 2))
        factors = np.exp(sigma * self._deviations - sigma**2 / 2).T
        return dict(zip(_MISMATCHED, factors, strict=True))

    def _with_mismatch(self) -> dict[str, Any]:
        nominal = {f"w_{kind}": self._values["Iscale"] for kind in SYNAPSE_TYPES} | self._values
        factors = self.mismatch_factors
        return nominal | {name: dpi.lookup(nominal, name) * factors[name] for name in factors}

    def _build_circuit(self) -> None:
        p, dt = self._with_mismatch(), self.dt
        times, kappa = dpi.times_and_gains(p), dpi.kappa(p)
        kinds = SYNAPSE_TYPES if self._typed else SYNAPSE_TYPES[:1]
        tau_syn = np.stack([times[f"tau_{kind}"] for kind in kinds])
        charged = -np.expm1(-times["t_pulse"] / tau_syn)
        charged_ahp = -np.expm1(-times["t_pulse_ahp"] / times["tau_ahp"])
        # Only AMPA carries the dark current, so unused types leave a neuron exactly as it was.
        floor = np.zeros_like(charged)
        floor[0] = charged[0] * p["Io"]
        # The timer counts in single precision, as DynapSim's does. That decides the last
        # refractory step when t_ref is a multiple of dt, as it is by default.
        single = {name: p[name].astype(np.float32) for name in ("Vth", "C_ref", "Iref")}
        self._circuit = Circuit(
            syn_decay=np.exp(-dt / tau_syn),
            syn_jump=charged * np.stack([times[f"gain_{k}"] * p[f"w_{k}"] for k in kinds]),
            syn_floor=floor,
            ahp_decay=np.exp(-dt / times["tau_ahp"]),
            ahp_jump=charged_ahp * times["gain_ahp"] * p["Iw_ahp"],
            Itau=dpi.floored(p, "Itau_mem"),
            Igain=dpi.floored(p, "Igain_mem"),
            Idc=p["Idc"],
            If_nmda=p["If_nmda"],
            Ispkthr=p["Ispkthr"],
            Io=p["Io"],
            euler=dt / dpi.filter_charge(p, "mem"),
            feedback_power=kappa / (kappa + 1),
            volts_per_level=p["Ut"] / kappa,
            t_ref=dpi.timer_charge(single, "ref") / single["Iref"],
        )


class _Weights(NamedTuple):
    rows: Rows  # By source; columns index the flattened [type, neuron] currents.
    direct: bool  # No matrix was given: channel n is neuron n's weighted input.


def _setting(name: str, value: Any) -> float:
    if name == "dt":
        return arrays.time_step(value)
    array = arrays.finite(name, value)
    arrays.require(name, array, (array >= 0) & (array <= 1), "from 0 to 1: 0.1 means 10%")
    return float(arrays.single(name, array))


def _count_neurons(neurons: int | None, given: Mapping[str, Any]) -> int:
    if neurons is None:
        shapes = [
            _matrix(label, matrix).shape
            for name in _WEIGHTS
            for label, _, matrix in _by_type(name, given.get(name))
        ]
        lengths = [arrays.as_numbers(k, given[k]).size for k in _PER_NEURON if k in given]
        neurons = shapes[0][1] if shapes else next((n for n in lengths if n != 1), 1)
    return int(arrays.single("neurons", arrays.whole("neurons", neurons, 1, 10**7)))


def _by_type(name: str, value: Any) -> list[tuple[str, int, Any]]:
    """Each matrix in `value`, with its name for messages and its synapse type's index."""
    if not isinstance(value, Mapping):
        return [] if value is None else [(name, 0, value)]
    arrays.refuse_unknown(value, SYNAPSE_TYPES, "synapse type")
    return [(f"{name}[{kind!r}]", SYNAPSE_TYPES.index(kind), value[kind]) for kind in value]


def _matrix(label: str, value: Any) -> Any:
    matrix = value if arrays.is_sparse(value) else arrays.as_numbers(label, value)
    arrays.require_shape(label, matrix.shape, sources=None, neurons=None)
    return matrix


def _connections(name: str, value: Any, neurons: int, typed: bool) -> _Weights:
    if value is None and name == "w_in":
        each = np.arange(neurons)
        return _Weights(Rows.from_entries(neurons, each, each, np.ones(neurons)), direct=True)
    if value is not None and isinstance(value, Mapping) != typed:
        synapses = "four synapse types" if typed else "one synapse"
        raise InputError(
            f"{name} does not suit this network, whose neurons have {synapses}. Give w_in and "
            "w_rec both as plain matrices, or both by type, as in {'ampa': ...}."
        )
    sources = neurons if name == "w_rec" else None
    found = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for label, kind, given in _by_type(name, value):
        matrix = _matrix(label, given)
        arrays.require_shape(label, matrix.shape, sources=sources, neurons=neurons)
        sources = matrix.shape[0]
        source, target, weight = arrays.entries(matrix)
        good = np.isfinite(weight) & ((weight >= 0) | (not typed))
        if not good.all():
            bad = np.argmin(good)
            wanted = "0 or more: the synapse type gives the sign" if typed else "a finite number"
            raise InputError(
                f"{label}[{source[bad]}, {target[bad]}] is {weight[bad]:g}, but must be {wanted}."
            )
        found.append((source, kind * neurons + target.astype(int), weight))
    source, column, weight = (np.concatenate(parts) for parts in zip(*found, strict=True))
    return _Weights(Rows.from_entries(sources or 0, source, column, weight).filled(), direct=False)
