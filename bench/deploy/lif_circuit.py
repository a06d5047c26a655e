"""Bias currents at which a DPI neuron acts as a LIF neuron.

With a small gain current Ig, and a threshold low enough to keep the positive feedback Ifb weak,
the membrane is close to a linear integrator in u = Imem + Ig ln(Imem):

    Q du/dt = (L Ig / Itau) (I - 2 L) - Imem L^2 / Itau + Ifb (Imem + Ig)

Here Q = C Ut / kappa, L = Itau + Io, and I is the input. The leak is matched at the threshold, so
that the same steady input just makes the neuron fire.
"""

import math
from typing import NamedTuple

import numpy as np

from bench.reference import dpi
from instruments.chips.description import AnalogDescription

# In units of the dark current Io.
_THRESHOLD, _GAIN = 60.0, 1.2
_FASTEST_DECAY = 0.05  # What a synapse keeps each step when it should keep nothing.
_PEAK_WEIGHT = 0.1  # The largest weight, as a share of the range of a base weight's DAC.


class Circuit(NamedTuple):
    currents: dict[str, float]
    amperes_per_weight: float
    """The weight current of a spike that carries a neuron from rest to its threshold."""


def lif_circuit(
    description: AnalogDescription,
    dt: float,
    membrane_steps: float,
    synapse_steps: float,
    resting_level: float,
    peak_weight: float,
) -> Circuit:
    """`resting_level` and `peak_weight` are shares of the threshold.

    Each current is rounded to its DAC before the next one is derived, so the errors do not add up.
    """
    layout, dark = description.layout, description.layout["Io"]

    def held(name: str, current: float) -> float:
        dac = description.dac_of(name)
        return dac.current(dac.code(current)) if dac.low <= current <= dac.high else current

    def nearest(name: str, current: float) -> float:
        dac = description.dac_of(name)
        return held(name, float(np.clip(current, max(dac.low, dark), dac.high)))

    threshold, gain = nearest("Ispkthr", _THRESHOLD * dark), nearest("Igain_mem", _GAIN * dark)
    charge, kappa = dpi.filter_charge(layout, "mem"), dpi.kappa(layout)
    span = threshold - dark + gain * math.log(threshold / dark)

    def feedback(imem: float) -> float:
        return float(dark * (imem / dark) ** (kappa / (kappa + 1)) * (imem + gain))

    wanted_loss = charge * span / (membrane_steps * dt)
    loss_rate = (wanted_loss + feedback(threshold) - feedback(dark)) / (threshold - dark)
    # Solves (Itau + Io)^2 / Itau = loss_rate.
    root = math.sqrt(max(loss_rate * (loss_rate - 4 * dark), 0))
    i_tau = held("Itau_mem", max((loss_rate + root) / 2 - dark, dark))
    leak = i_tau + dark
    coupling = leak * gain / i_tau
    resting = dark * leak**2 / i_tau - feedback(dark) + resting_level * wanted_loss
    input_charge = charge * span / coupling

    decay = max(1 - 1 / synapse_steps, _FASTEST_DECAY)
    synapse_charge = dpi.filter_charge(layout, "syn")
    i_tau_syn = nearest("Itau_ampa", -math.log(decay) * synapse_charge / dt)
    tau_syn = synapse_charge / i_tau_syn
    i_pulse = held("Ipulse", description.biases[description.bias_name("Ipulse")].default)
    t_pulse = dpi.timer_charge(layout, "pulse") / i_pulse
    # The time for which a spike's weight current flows, in effect, at a gain of 1.
    duration = math.expm1(-t_pulse / tau_syn) / math.expm1(-dt / tau_syn) * dt
    peak_current = _PEAK_WEIGHT * description.dac_of("Iw_3").high
    i_gain_syn = nearest(
        "Igain_ampa", i_tau_syn * max(peak_weight * input_charge / (duration * peak_current), 1)
    )
    currents = {
        "Ispkthr": threshold,
        "Igain_mem": gain,
        "Itau_mem": i_tau,
        "Idc": 2 * leak + resting / coupling,
        "Iref": nearest("Iref", dpi.timer_charge(layout, "ref") / (dt / 4)),
        "Ipulse": i_pulse,
        **dict.fromkeys(("Itau_ampa", "Itau_gaba"), i_tau_syn),
        **dict.fromkeys(("Igain_ampa", "Igain_gaba"), i_gain_syn),
    }
    return Circuit(currents, input_charge * i_tau_syn / (duration * i_gain_syn))
