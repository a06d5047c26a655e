"""The built-in parameters, each made for a population. Plug-ins add more of the same form."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bench import reference
from bench.discovery import plugins
from bench.reference import dpi
from instruments.aer.words import Array
from instruments.chips import BiasedChip
from instruments.chips.bias_file import bias_key
from instruments.errors import InputError, excerpt, suggest
from protocols.tuning import decay, digital, rates
from protocols.tuning.neuron_model import NEURON_CURRENTS, rate_hz
from protocols.tuning.parameter import Bias, Options, Parameter
from protocols.tuning.population import FINEST_STEP_S, Population, first_neuron, ratio, scaled
from protocols.tuning.problem import Curve
from protocols.tuning.readings import Reading, Request, shown
from protocols.tuning.screening import Screen
from protocols.tuning.tree import Measure, Model, Node

Factory = Callable[[Population], Parameter]

NEAREST_DASH = 0.415
"""No time constant within Xylo's range is further than this fraction from a power of two."""
_EXPONENTIAL = Options(step_type="exponential")
_POSITIVE = (0.0, np.inf)
_TRIM = 2.0  # A further child only trims, so it stays within this factor of where it was.
# The shortest and longest time constants that spikes 100 us apart can show in reasonable time.
_TAUS_S = 1e-3, 1.0
_USUAL_TAU_S = {"membrane": 20e-3, "synapse": 10e-3}  # The first guess at a chip with no model.
_DISAGREEMENT = 1.25
_LONGEST_REFRACTORY_S = 0.5
_DAC_LEAVES = {
    "injection": "Idc",
    "leak": "Itau_mem",
    "gain": "Igain_mem",
    "threshold": "Ispkthr",
    "synapse_leak": "Itau_ampa",
    "refractory_bias": "Iref",
    "weight": "Iw_0",
}
# Memory, field, and the least and greatest value.
_REGISTER_LEAVES = {
    "injection": ("bias", "value", 0, 2**15 - 1),
    "leak": ("dash", "membrane", 0, 15),
    "threshold": ("threshold", "value", 1, 2**15 - 1),
    "synapse_leak": ("dash", "synapse_0", 0, 15),
}


class DacBias(Bias):
    """A bias of the chip, by its name or its role, shared by the population's cores."""

    def __init__(self, population: Population, bias: str, name: str | None = None) -> None:
        chip, cores = population.biased, population.cores
        own = chip.description.bias_name(bias)
        self.drives = chip.description.biases[own].drives
        self.default = chip.description.biases[own].default
        self.dac = dac = chip.description.dac_of(own)

        def snapshot() -> Callable[[], object]:
            return partial(
                chip.set_biases, {bias_key(c, own): chip.get_bias(own, c) for c in cores}
            )

        super().__init__(
            name or own,
            dac.unit,
            read=lambda: chip.get_bias(own, cores[0]),
            write=lambda value: chip.set_biases({bias_key(c, own): value for c in cores}),
            levels=dac.ladder,
            snapshot=snapshot,
            context=population,
            options=_EXPONENTIAL if dac.logarithmic else None,
        )

    def near(self, value: float, least: float, most: float) -> "DacBias":
        """Keep searches to between these multiples of the current that `value` drives."""
        _within(self, *sorted(scaled(self.dac, value, factor) for factor in (least, most)))
        return self


def _register(population: Population, name: str) -> Bias:
    chip, neurons = population.digital, population.neurons
    memory, field, low, high = _REGISTER_LEAVES[name]
    layout, signed = chip.description.memories[memory], field == "value"

    def put(values: Any) -> None:
        words = chip.read(memory, neurons)
        fields = {each: layout.unpack(words, each) for each in layout.bits} | {field: values}
        chip.write(memory, neurons, layout.pack({"value"}, **fields))

    def get() -> Any:
        return layout.unpack(chip.read(memory, neurons), field, signed)

    return Bias(
        name,
        read=lambda: float(get()[0]),
        write=lambda value: put(round(value)),
        levels=np.arange(low, min(high, layout.size(field) - 1) + 1),
        snapshot=lambda: partial(put, get()),
        context=population,
        options=_EXPONENTIAL | Options(min=1) if signed else None,
    )


def leaf(population: Population, name: str) -> Bias:
    """The bias or register that has one of the built-in names."""
    if name in _REGISTER_LEAVES and not isinstance(population.chip, BiasedChip):
        return _register(population, name)
    return _dac_leaf(population, name)


def _dac_leaf(population: Population, name: str) -> DacBias:
    description, role = population.biased.description, _DAC_LEAVES[name]
    if description.bias_for(role) is None:
        raise InputError(
            f"{description.name} has no bias for the {name.replace('_', ' ')}. Give one "
            f"`drives: {role}` in its description, or name the biases in a parameter tree."
        )
    return DacBias(population, role, name)


def _children(population: Population, *names: str) -> list[DacBias]:
    """Those that the chip has. With none, a parameter can still be measured."""
    has = population.biased.description.bias_for
    return [_dac_leaf(population, name) for name in names if has(_DAC_LEAVES[name])]


def _within(bias: Bias, low: float, high: float) -> Bias:
    low, high = np.clip((low, high), *bias.bounds).tolist()
    bias.options |= Options(min=low, max=high)
    return bias


def _predicting(population: Population, formula: Callable[[dict[str, Any]], Array]) -> Model:
    """A model from a formula of the first neuron's nominal currents."""

    def model(child: Node) -> Curve | None:
        if not (population.modelled and isinstance(child, DacBias) and child.drives):
            return None
        currents = (*NEURON_CURRENTS, "Itau_ampa", "Igain_ampa", "Iw_0")
        values = first_neuron(population.nominal(currents))
        return lambda tried: formula(values | {child.drives: tried}) + 0 * tried

    return model


def _neuron_rate(values: dict[str, Any], dt: float) -> Array:
    return rate_hz({k: v for k, v in values.items() if k in dpi.DEFAULTS}, dt)


def rate(
    population: Population, keep_tau: bool = False, watch_s: float = rates.WATCH_S
) -> Parameter:
    """The mean firing rate, by injection. The other children make up what its steps cannot."""
    children: list[Bias]
    measure: Measure
    if isinstance(population.chip, BiasedChip):
        trims = _children(population, *["leak"] * (not keep_tau), "gain")
        children = [*_children(population, "injection")]
        children += (each.near(each.read(), 1 / _TRIM, _TRIM) for each in trims)
        measure = partial(rates.measure_rate, watch=rates.Watch(watch_s))
        model = _predicting(population, lambda values: _neuron_rate(values, population.chip.dt))
    else:
        others = [leaf(population, name) for name in ["leak"] * (not keep_tau) + ["threshold"]]
        children = [leaf(population, "injection")]
        children += (_within(each, each.read() / _TRIM, each.read() * _TRIM) for each in others)
        measure, model = digital.measure_rate, partial(_digital_rate_model, population)
    return Parameter(
        "rate",
        "Hz",
        measure={"spikes": measure},
        children=children,
        bounds=_POSITIVE,
        context=population,
        model=model,
        options=_EXPONENTIAL,
    )


def _digital_rate_model(population: Population, child: Node) -> Curve | None:
    names = {"injection": "bias", "leak": "dash_mem", "threshold": "threshold"}
    if child.name not in names:
        return None
    present = {key: _register(population, name).read() for name, key in names.items()}

    def curve(tried: Array) -> Array:
        settings = present | {names[child.name]: tried}
        spikes = reference.Xylo(w_in=np.zeros((1, len(tried))), **settings)(4000)[0]
        rates_hz: Array = spikes.mean(0) / population.chip.dt
        return rates_hz

    return curve


def tau(population: Population, of: str = "membrane") -> Parameter:
    """The median time constant of the membranes, or of the (first, or AMPA) synapses."""
    if of not in _USUAL_TAU_S:
        raise InputError(f"There is no time constant of {excerpt(of)}. {suggest(of, _USUAL_TAU_S)}")
    name = "leak" if of == "membrane" else "synapse_leak"
    make = partial(Parameter, f"tau_{of}", "s", bounds=_POSITIVE, context=population)
    if not isinstance(population.chip, BiasedChip):
        dashes = partial(reference.tau_from_dash, dt=population.chip.dt)
        return make(
            measure={"state": partial(digital.measure_tau, of=of)},
            children=[leaf(population, name)],
            model=lambda child: dashes if child.name == name else None,
            options=_EXPONENTIAL | Options(tolerance=NEAREST_DASH),
        )
    if of == "synapse" and not _children(population, "leak"):
        _dac_leaf(population, "leak")  # Without it, the membrane's decay would hide the synapse's.
    proposal = _TauProposal(population, of, name)
    return make(
        measure={"spikes": proposal.measure},
        children=proposal.children,
        model=proposal.model,
        options=_EXPONENTIAL,
    )


class _TauProposal:
    """A time constant is expected to fall as its leak rises. That only says where to look."""

    def __init__(self, population: Population, of: str, name: str) -> None:
        self._population, self._decay = population, decay.Decay(population, of)
        self.children = _children(population, name)
        self._usual_s = _USUAL_TAU_S[of]
        self._found = 1.0  # The last measurement, over what was expected of it.
        for child in self.children:
            if population.modelled:
                layout = population.analog.description.layout
                stage = "mem" if of == "membrane" else "syn"
                self._usual_s = dpi.filter_charge(layout, stage) / child.default
            child.near(child.default, *(self._usual_s / each for each in _TAUS_S))

    def model(self, child: Node) -> Curve | None:
        if not isinstance(child, DacBias) or child.drives not in [c.drives for c in self.children]:
            return None
        return lambda tried: self._usual_s / ratio(child.dac, tried, child.default)

    def measure(self, request: Request) -> Reading:
        expected = self._usual_s
        for child in self.children:
            expected /= float(ratio(child.dac, child.read(), child.default))
        reading = self._decay.measure(request, expected * self._found)
        self._found = reading.value / expected
        if not self._population.modelled or 1 / _DISAGREEMENT < self._found < _DISAGREEMENT:
            return reading
        note = f"The model expects {shown(expected, 's')} at these biases. The measurement stands."
        return replace(reading, notes=(*reading.notes, note))


def refractory(population: Population) -> Parameter:
    """The median refractory period."""
    children, charge = _children(population, "refractory_bias"), 0.0
    if population.modelled:
        charge = dpi.timer_charge(population.analog.description.layout, "ref")
        _within(children[0], charge / _LONGEST_REFRACTORY_S, charge / FINEST_STEP_S)
    return Parameter(
        "refractory",
        "s",
        measure={"spikes": rates.measure_refractory},
        children=children,
        bounds=_POSITIVE,
        context=population,
        model=_predicting(population, lambda values: charge / values["Iref"]),
        options=_EXPONENTIAL,
    )


def efficacy(population: Population) -> Parameter:
    """Output spikes for each input spike of a regular train."""

    watch = rates.Watch(screen=Screen(outliers=False))

    def predicted(values: dict[str, Any]) -> Array:
        pulse_s = dpi.timer_charge(values, "pulse") / values["Ipulse"]
        charge = values["Igain_ampa"] / values["Itau_ampa"] * values["Iw_0"] * pulse_s
        driven = values | {"Idc": charge * rates.EFFICACY_INPUT_HZ}
        return _neuron_rate(driven, population.chip.dt) / rates.EFFICACY_INPUT_HZ

    return Parameter(
        "efficacy",
        measure={"spikes": partial(rates.measure_efficacy, watch=watch)},
        children=_children(population, "weight"),
        bounds=_POSITIVE,
        context=population,
        model=_predicting(population, predicted),
        options=_EXPONENTIAL,
    )


BUILT_IN: dict[str, Factory] = {
    "rate": rate,
    "tau_membrane": partial(tau, of="membrane"),
    "tau_synapse": partial(tau, of="synapse"),
    "refractory": refractory,
    "efficacy": efficacy,
    **{name: partial(leaf, name=name) for name in _DAC_LEAVES},
}


def make_parameter(kind: str, population: Population) -> Parameter:
    """A built-in parameter, or one in the entry-point group `spikebench.parameters`."""
    installed = plugins.installed("parameter")
    if kind.lower() in BUILT_IN:
        return BUILT_IN[kind.lower()](population)
    if kind not in installed:
        remedy = suggest(kind, [*BUILT_IN, *installed])
        raise InputError(f"There is no kind of parameter {excerpt(kind)}. {remedy}")
    parameter: Parameter = installed[kind].load()(population)
    return parameter
