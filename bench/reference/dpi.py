"""Dynap-SE2's bias currents and layout constants, and what they mean as times and gains.

Everything is in SI units. Importing this module does not load the compiler.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bench.reference import arrays
from bench.reference.arrays import Array

SYNAPSE_TYPES = ("ampa", "nmda", "gaba", "shunt")
BOLTZMANN_V_PER_K = 8.617333262e-5

LAYOUT = {
    "C_mem": 3e-12,
    "C_syn": 24.5e-12,
    "C_ahp": 40e-12,
    "C_ref": 1.5e-12,
    "C_pulse": 0.5e-12,
    "C_pulse_ahp": 0.5e-12,
    "Io": 0.5e-12,
    "kappa_n": 0.75,
    "kappa_p": 0.66,
    "Ut": 25e-3,
    "Vth": 0.7,
}
# A synapse type's own constant, and the shared one that it follows until it is given.
PER_TYPE = {
    f"{stem}_{kind}": f"{stem}_syn" for stem in ("Itau", "Igain", "C") for kind in SYNAPSE_TYPES
}

_FILTERS = ("mem", "syn", "ahp", *SYNAPSE_TYPES)
_TIMERS = ("ref", "pulse", "pulse_ahp")
_TIMES_AND_GAINS = (
    *(f"{stem}_{name}" for stem in ("tau", "gain") for name in _FILTERS),
    *(f"t_{name}" for name in _TIMERS),
)
_DEFAULT_TIMES_AND_GAINS = {
    "tau_mem": 20e-3,
    "tau_syn": 10e-3,
    "tau_ahp": 50e-3,
    "gain_mem": 4.0,
    "gain_syn": 100.0,
    "gain_ahp": 1.0,
    "t_ref": 1e-3,
    "t_pulse": 10e-6,
    "t_pulse_ahp": 1e-6,
}


def thermal_voltage(kelvin: Any) -> Array:
    """Ut = kT/q."""
    return BOLTZMANN_V_PER_K * _positive("kelvin", kelvin)


def kappa(values: Mapping[str, Any]) -> Any:
    return (values["kappa_n"] + values["kappa_p"]) / 2


def lookup(values: Mapping[str, Any], name: str) -> Any:
    return values[name] if name in values else values[PER_TYPE[name]]


def filter_charge(values: Mapping[str, Any], name: str) -> Any:
    """C Ut / kappa: the product of a filter's time constant and its leak current."""
    return lookup(values, f"C_{name}") * values["Ut"] / kappa(values)


def timer_charge(values: Mapping[str, Any], name: str) -> Any:
    """C Vth: the product of a timer's width and its current."""
    return values["Vth"] * values[f"C_{name}"]


def floored(values: Mapping[str, Any], name: str) -> Any:
    """No transistor passes less than the dark current."""
    return np.maximum(lookup(values, name), values["Io"])


def dynapse2_currents(**given: Any) -> dict[str, Array]:
    """The bias currents for time constants, gains and widths, such as `tau_mem=20e-3, t_ref=2e-3`.

    Layout constants may be given too. A filter's gain is Igain / Itau, so its two currents always
    come together, with the default for whichever of `tau_` and `gain_` is left out.
    """
    arrays.refuse_unknown(given, (*_TIMES_AND_GAINS, *LAYOUT, *_type_capacitors()), "quantity")
    checked = {name: _positive(name, value) for name, value in given.items()}
    values: dict[str, Any] = {**LAYOUT, **_DEFAULT_TIMES_AND_GAINS, **checked}
    currents = {}
    for name in _FILTERS:
        if f"tau_{name}" in given or f"gain_{name}" in given:
            tau = values.get(f"tau_{name}", values["tau_syn"])
            gain = values.get(f"gain_{name}", values["gain_syn"])
            currents[f"Itau_{name}"] = filter_charge(values, name) / tau
            currents[f"Igain_{name}"] = gain * currents[f"Itau_{name}"]
    for name in _TIMERS:
        if f"t_{name}" in given:
            currents[f"I{name}"] = timer_charge(values, name) / values[f"t_{name}"]
    return currents


def dynapse2_times(**given: Any) -> dict[str, Array]:
    """Every time constant, gain and width that these currents and layout constants give."""
    arrays.refuse_unknown(given, (*DEFAULTS, *PER_TYPE), "Dynap-SE2 parameter")
    return times_and_gains({**DEFAULTS, **{name: check(name, given[name]) for name in given}})


def times_and_gains(values: Mapping[str, Any]) -> dict[str, Array]:
    result = {}
    for name in _FILTERS:
        leak = floored(values, f"Itau_{name}")
        result[f"tau_{name}"] = filter_charge(values, name) / leak
        result[f"gain_{name}"] = floored(values, f"Igain_{name}") / leak
    for name in _TIMERS:
        result[f"t_{name}"] = timer_charge(values, name) / values[f"I{name}"]
    return result


def check(name: str, value: Any) -> Array:
    """A parameter as floats. Only what the equations divide by must be above zero."""
    if name == "Idc":
        return arrays.finite(name, value)
    if name.startswith(("Itau", "Igain", "Iw_", "If_", "Iscale")):
        array = arrays.finite(name, value)
        arrays.require(name, array, array >= 0, "0 A or more")
        return array
    return _positive(name, value)


def _positive(name: str, value: Any) -> Array:
    array = arrays.finite(name, value)
    arrays.require(name, array, array > 0, "above 0")
    return array


def _type_capacitors() -> list[str]:
    return [f"C_{kind}" for kind in SYNAPSE_TYPES]


CURRENTS = {
    **{name: float(value) for name, value in dynapse2_currents(**_DEFAULT_TIMES_AND_GAINS).items()},
    "Ispkthr": 100e-9,
    "Idc": LAYOUT["Io"],
    "Iw_ahp": LAYOUT["Io"],
    "If_nmda": LAYOUT["Io"],
}
DEFAULTS = {**CURRENTS, **LAYOUT, "Iscale": 10e-9}
