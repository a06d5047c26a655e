"""Held-out neurons that judge a calibration. Tune none to them. The units are in `dies`."""

import numba
import numpy as np

from tests.tuning.neurons import dies

HILLOCK, SWITCHED, MORRIS, CALCIUM, VOLATILE, SIGMA = range(6, 12)
LEAK_TICKS, SYNAPSE_TICKS = 64, 32
"""Transfers of charge in one time constant."""
COMPARATOR_S, PULSE_S = 3e-4, 3e-4


@numba.njit(inline="always")
def _switched(value, phase, elapsed, ticks):
    """A switched capacitor's value and its clock's phase, after `elapsed` time constants."""
    phase += elapsed * ticks
    if phase >= 1:
        value *= np.exp(-np.floor(phase) / ticks)
        phase -= np.floor(phase)
    return value, phase


@dies.compiled
def _advance(kind, values, state, keys, noise, inputs, dt, trace):
    fired, stepped = np.zeros(inputs.shape, np.bool_), dies.per_step(noise, dt)
    for n in range(inputs.shape[1]):
        injection, leak, refractory, weight, synapse, threshold, shape = values[:, n]
        h, decay, mean = dies.steps_of(leak, synapse, dt)
        # `gate` is the timer of the synapse, `hold` the refractory time left or the output level.
        v, u, after, s, rise, gate, hold, slow = state[:, n]
        source, opening = (keys[0, n], keys[1, n], slow), -np.expm1(-refractory * dt)
        for t in range(inputs.shape[0]):
            drive, g, theta, source = dies.disturbed(injection, leak, threshold, stepped, source)
            if kind == CALCIUM:  # An event starts the pulse anew.
                gate = PULSE_S if inputs[t, n] else gate
                s += weight * min(gate, dt) / PULSE_S
                gate = max(gate - dt, 0.0)
            else:
                s += weight * inputs[t, n]
            if len(trace):
                trace[t, n] = v
            drive += s if kind == SWITCHED else s * mean
            if kind == HILLOCK:
                kick = 0.8 * shape**0.1 if hold or v >= theta else 0.0
                if not hold and v >= theta:
                    fired[t, n], v, hold = True, v + kick, 1.0
                elif hold and v < theta:
                    v, hold = max(theta - kick, 0.0), 0.0
                channel = 0.3 * (1 - np.exp(-v / 0.05)) * (1 + 0.6 * shape * v)
                v = max(v + h * (drive - g * channel - hold * refractory), 0.0)
            elif kind == MORRIS:
                if not hold and v >= 1.8 * theta:
                    fired[t, n], hold = True, 1.0
                elif v < theta:
                    hold = 0.0
                closed = np.exp((1.6 - v / theta) / 0.11)
                sodium, potassium = 3000 / (1 + closed), 9000 * np.sqrt(shape) * u
                drive += sodium * (4 - v) - potassium * (v + 0.3) - g * v
                v += h * drive / (1 + 0.5 * h * (sodium + potassium))
                u += opening * (1 / (1 + 2.5 * closed**2) - u)
            else:
                fires = v >= theta
                if kind == SWITCHED:
                    fires = fires and after < dt / 2
                    after = (COMPARATOR_S if after < dt / 2 else after) - dt
                elif kind == VOLATILE:
                    fires = v >= theta * (1 + u)
                if fires:
                    fired[t, n], v, hold = True, 0.0, 1 / refractory
                    if kind == CALCIUM:
                        after += 12 * shape * max(1 - after / 400, 0.0)
                    elif kind == SIGMA:
                        after += 45 * shape
                    elif kind == VOLATILE:  # The next threshold varies as much as the injection.
                        key, number = dies.draw(source[0])
                        source = key, source[1], source[2]
                        v, u = 0.3 * theta, noise[0] * np.sqrt(12) * (number - 0.5)
                free, hold = max(1 - hold / dt, 0.0), max(hold - dt, 0.0)
                if kind == SWITCHED:
                    v, u = _switched(v + dt * free * drive, u, g * dt, LEAK_TICKS)
                elif kind == CALCIUM:
                    v += h * free * (drive - g * v - after * (v + 0.35) - 0.8 * (v - u))
                    u, after = u + dt * 40 * (v - u), after * (1 - dt / 0.07)
                elif kind == VOLATILE:
                    off = 1.2 * shape * np.exp(2 * np.sqrt(abs(v)))
                    v += h * free * (drive - (g + off) * v)
                else:
                    v += h * free * (max(drive - after, 0.0) - g * v * (1 + 0.12 * v))
                    after *= 1 - dt / 0.018
            if kind == SWITCHED:
                s, gate = _switched(s, gate, synapse * dt, SYNAPSE_TICKS)
            else:
                s *= decay
            v, u = dies.flushed(min(max(v, -1.0), 8.0)), dies.flushed(u)
            after, s = dies.flushed(after), dies.flushed(s)
        dies.store(state, keys, n, (v, u, after, s, rise, gate, hold), source)
    return fired


class _Kernel:
    advance = staticmethod(_advance)


class AxonHillock(_Kernel, dies.Voltages):
    """Mead 1989: capacitive feedback, and a reset current that works against the input for as long
    as the pulse lasts. The leak is a short transistor."""

    kind = HILLOCK
    laws = (12, 45, 2800, 8, 80), (0.039, 0.041, 0.07, 0.04, 0.038), (0.12, 0.22, 0.05, 0.1, 0.25)


class SwitchedCapacitor(_Kernel, dies.Voltages):
    """After Mayr et al. 2016: the membrane and the synapse decay in steps, and the comparator is
    clocked. Here the biases starve the oscillators that time the steps."""

    kind = SWITCHED
    laws = (18, 55, 700, 4, 65), (0.043, 0.047, 0.05, 0.048, 0.044), (0.16, 0.1, 0.1, 0.12, 0.12)


class MorrisLecar(_Kernel, dies.Voltages):
    """Morris and Lecar 1981, in silicon by Patel and DeWeerth 1997: two channels shape the spike,
    and nothing is reset. The refractory bias sets the speed of the potassium gate."""

    kind = MORRIS
    laws = (20, 48, 650, 5, 110), (0.038, 0.04, 0.08, 0.042, 0.037), (0.12, 0.25, 0.0, 0.14, 0.3)


class CalciumAdapting(_Kernel, dies.Voltages):
    """Liu and Wang 2001: spikes open a slow potassium conductance. Here the capacitor has
    dielectric absorption, and a pulse extender drives the synapse."""

    kind = CALCIUM
    laws = (28, 38, 550, 7, 125), (0.035, 0.037, 0.042, 0.039, 0.041), (0.2, 0.2, 0.25, 0.18, 0.2)


class ThresholdSwitch(_Kernel, dies.Currents):
    """A volatile oxide switch discharges the membrane to its holding voltage while the input is
    cut off. Its threshold varies from cycle to cycle, and it has a Poole-Frenkel leak."""

    kind = VOLATILE
    law = 0.55, 6.0, 0.95, 0.6e-3, 3e-3


class SigmaDelta(_Kernel, dies.Currents):
    """After Nair and Indiveri 2019: the filtered spikes are taken from the input, and a mirror
    passes what is left. The leak has an Early effect."""

    kind = SIGMA
    law = 1.4, 2.6, 1.04, 1e-3, 5e-3


CHIPS = {
    each.__name__: "ifchip" if issubclass(each, dies.Voltages) else "lab32"
    for each in _Kernel.__subclasses__()
}
