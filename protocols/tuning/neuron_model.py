"""When the reference simulator says that a neuron with a steady input fires.

Simulating a whole interval gives a whole number of steps, which a fit cannot follow, and takes
thousands of them. Instead the simulator takes one step from each of several membrane levels
between rest and threshold, and the reciprocal of that speed is integrated over the climb.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bench import reference
from bench.reference import dpi
from instruments.aer.words import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_LEVELS = np.concatenate([[0.0], (_NODES + 1) / 2, [1.0]])
_STALLED = 1e-9
NEURON_CURRENTS = ("Idc", "Itau_mem", "Igain_mem", "Ispkthr", "Iref", "Ipulse")


def climb_s(values: Mapping[str, Any], dt: float) -> Array:
    """The time from rest to threshold; years, for a neuron that never gets there.

    `values` holds NEURON_CURRENTS and layout constants, as arrays that broadcast.
    """
    arrays = np.broadcast_arrays(*(np.asarray(value, float) for value in values.values()))
    each: dict[str, Any] = {
        name: np.repeat(a.reshape(-1), len(_LEVELS)) for name, a in zip(values, arrays, strict=True)
    }
    height = np.log(np.maximum(each["Ispkthr"] / each["Io"], 1.001))
    level = height * np.tile(_LEVELS, arrays[0].size)
    network = reference.Dynapse2(**each, dt=dt)
    volts_per_level = each["Ut"] / dpi.kappa(each)
    network.state = {
        "imem": each["Io"] * np.exp(level),
        "vmem": level * volts_per_level,
        # What the dark current leaves in an idle synapse.
        "isyn": each["Io"] * dpi.timer_charge(each, "pulse") / each["Ipulse"] / dt,
    }
    speed = network(1)[1]["vmem"] / volts_per_level - level
    speed = np.maximum(speed, _STALLED).reshape(-1, len(_LEVELS))
    steps = height[:: len(_LEVELS)] * (_WEIGHTS / 2 / speed[:, 1:-1]).sum(1)
    # Each step keeps the speed that it began with, and the last is half wasted on average.
    steps += np.log(speed[:, -1] / speed[:, 0]).clip(-2, 6) / 2 + 0.5
    climb: Array = (np.maximum(steps, 1.0) * dt).reshape(arrays[0].shape)
    return climb


def refractory_s(values: Mapping[str, Any], dt: float) -> Any:
    """The refractory period, which the chip rounds up to a whole step."""
    return dpi.timer_charge(values, "ref") / values["Iref"] + dt / 2


def rate_hz(values: Mapping[str, Any], dt: float) -> Array:
    climb = climb_s(values, dt)
    return np.where(climb < 0.01 * dt / _STALLED, 1 / (climb + refractory_s(values, dt)), 0.0)
