"""Neurons of chips of one's own that calibrations are developed on. The units are in `dies`."""

import numpy as np

from tests.tuning.neurons import dies

IZHIKEVICH, MIHALAS, TANH, EARLY, DENDRITE, CUBIC = range(6)
PEAKS, RESETS = np.array([[4, 1, 1, 1, 1, 3], [0.33, 0, -0.25, 0, 0.2, 0]])


@dies.compiled
def _advance(kind, values, state, keys, noise, inputs, dt, trace):
    fired, stepped = np.zeros(inputs.shape, np.bool_), dies.per_step(noise, dt)
    for n in range(inputs.shape[1]):
        injection, leak, refractory, weight, synapse, threshold, shape = values[:, n]
        v, u, after, s, rise, spent, hold, slow = state[:, n]
        source = keys[0, n], keys[1, n], slow
        h, decay, mean = dies.steps_of(leak, synapse, dt)
        rise_decay = np.exp(-4 * synapse * dt)
        peak, reset = PEAKS[kind], RESETS[kind]
        for t in range(inputs.shape[0]):
            drive, g, theta, source = dies.disturbed(injection, leak, threshold, stepped, source)
            for _ in range(inputs[t, n]):
                jump = weight
                if kind == EARLY:
                    jump *= 1 - spent
                    spent += 0.06 * shape * (1 - spent)
                elif kind == CUBIC:
                    jump *= max(1 - s / 700, 0.0)
                elif kind == MIHALAS:
                    rise += jump
                s += jump
            if len(trace):
                trace[t, n] = v
            if v >= peak * theta + (u if kind == MIHALAS else 0.0):
                fired[t, n], v, hold = True, reset, 1 / refractory
                if kind == IZHIKEVICH:
                    u += 0.15
                elif kind == MIHALAS:
                    after += 22.0
            current = s * mean
            if kind == IZHIKEVICH:
                drive += current + g * (v * (v / theta - 1) - u)
                u += dt * 25 * (0.15 * shape * v - u)
            elif kind == MIHALAS:
                drive += (s - rise) * mean - after - g * v
                u += dt * (6 * shape * v - 25 * u)
                after, rise = after * (1 - 15 * dt), rise * rise_decay
            elif kind == TANH:
                drive += current * (1 - v / 2.5) - g * 0.7 * shape * np.tanh(v / (0.7 * shape))
            elif kind == EARLY:
                drive += current - g * 0.38 * (1 - np.exp(-v / 0.035)) * (1 + v / 8)
                spent *= 1 - dt / 0.12
            elif kind == DENDRITE:
                axial = 150 * shape * (u - v)
                drive += axial - g * v
                u += h * (3.2 * current - axial - g * u)  # A third of a charge shows at the soma.
            else:
                drive += current + g * v * ((v / theta) ** 2 - 1)
            v += h * drive * max(1 - hold / dt, 0.0)
            v = min(max(v, 0.0 if kind == EARLY else -1.0), 8.0)
            hold, s = max(hold - dt, 0.0), s * decay
            if s < 1e-30:  # Subnormal numbers are slow.
                s = rise = 0.0
            v, u = dies.flushed(v), dies.flushed(u)
            after, spent = dies.flushed(after), dies.flushed(spent)
        dies.store(state, keys, n, (v, u, after, s, rise, spent, hold), source)
    return fired


class _Voltages(dies.Voltages):
    advance = staticmethod(_advance)


class _Currents(dies.Currents):
    advance = staticmethod(_advance)


class Izhikevich(_Voltages):
    """Izhikevich 2003, in silicon by Wijekoon and Dudek 2008: recovery, and a reset above rest."""

    kind = IZHIKEVICH
    laws = (25, 60, 900, 5, 90), (0.036, 0.045, 0.05, 0.045, 0.04), (0.14, 0.3, 0.2, 0.15, 0.3)


class MihalasNiebur(_Voltages):
    """Mihalas and Niebur 2009: a moving threshold, an after-current, and a synapse that rises."""

    kind = MIHALAS
    laws = (40, 40, 500, 5, 120), (0.052, 0.034, 0.04, 0.05, 0.055), (1, 1, 1, 1, 1)


class Transconductance(_Voltages):
    """BrainScaleS (Millner et al. 2010): a tanh leak, a conductance synapse, a reset below rest."""

    kind = TANH
    laws = (30, 75, 650, 6, 70), (0.04, 0.05, 0.06, 0.04, 0.045), (0.03, 0, 0.05, 0.08, 0.02)


class ConstantLeak(_Voltages):
    """Indiveri, Chicca and Douglas 2006: one transistor as the leak, here with its Early effect.
    The synapse depresses as in Tsodyks and Markram 1997."""

    kind = EARLY
    laws = (9, 35, 400, 9, 100), (0.033, 0.038, 0.036, 0.037, 0.035), (0.25, 0.3, 0.3, 0.16, 0.4)


class TwoCompartments(_Currents):
    """After BrainScaleS-2 (Kaiser et al. 2022): the synapse is on a passive dendrite."""

    kind = DENDRITE
    entry = dies.HIDDEN
    law = 0.9, 3.5, 0.88, 1.5e-3, 2e-3


class LogDomain(_Currents):
    """Arthur and Boahen 2007: a log-domain filter with cubic feedback, and a saturating synapse."""

    kind = CUBIC
    law = 0.35, 4.5, 1.0, 2e-3, 4e-3


CHIPS = {
    "Izhikevich": "ifchip",
    "MihalasNiebur": "ifchip",
    "Transconductance": "ifchip",
    "ConstantLeak": "ifchip",
    "TwoCompartments": "lab32",
    "LogDomain": "lab32",
}
