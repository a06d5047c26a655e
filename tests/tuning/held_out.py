"""Held-out neurons that judge a calibration. Tune no calibration to them.

Potentials are in thresholds above rest, and currents in thresholds a second. A seed is a die.
"""

import numba
import numpy as np
from scipy.special import ndtri

DT = 1e-4
IZHIKEVICH, MIHALAS, TANH, EARLY, DENDRITE, CUBIC = range(6)
PEAKS, RESETS = np.array([[4, 1, 1, 1, 1, 3], [0.33, 0, -0.25, 0, 0.2, 0]])
INJECTION, LEAK, REFRACTORY, WEIGHT, SYNAPSE, THRESHOLD, SHAPE = range(7)
SOMA, HIDDEN, AFTER, CURRENT, RISE, SPENT, HOLD, SLOW = range(8)
GATES = ("injection_bias", "leak_bias", "refractory_bias", "weight_bias", "synapse_bias")
DEFAULTS, SIGNS = np.array([[2.9, 0.16, 0.25, 0.5, 3.05], [-1, 1, 1, 1, -1]])[:, :, None]


@numba.njit(inline="always")
def _draw(key):
    """The next state of a congruential generator, and a uniform number in [0, 1)."""
    key = key * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return key, np.int64(key >> np.uint64(11)) * 2.0**-53


def _advance(kind, values, state, keys, noise, inputs, dt, trace):
    """Who fired. `state` and `keys` advance in place, and `trace` is filled if it has rows."""
    white, depth, target, dwell, telegraph = noise
    white *= np.sqrt(12e-3 / dt)  # It is given as the deviation of a mean over 1 ms.
    forget, wander = dt / dwell, np.sqrt(24 * dt / dwell)
    fired = np.zeros(inputs.shape, np.bool_)
    for n in range(inputs.shape[1]):
        injection, leak, refractory, weight, synapse, threshold, shape = values[:, n]
        v, u, after, s, rise, spent, hold, slow = state[:, n]
        fast_key, slow_key = keys[0, n], keys[1, n]
        # Exact for a linear leak. The cap slows a membrane that is too fast for the step.
        h = min(-np.expm1(-leak * dt), 0.2) / leak
        decay, rise_decay = np.exp(-synapse * dt), np.exp(-4 * synapse * dt)
        mean = (1 - decay) / (synapse * dt)
        peak, reset = PEAKS[kind], RESETS[kind]
        for t in range(inputs.shape[0]):
            fast_key, draw = _draw(fast_key)
            drive, g, theta = injection * (1 + white * (draw - 0.5)), leak, threshold
            if depth:
                slow_key, draw = _draw(slow_key)
                if not telegraph:
                    slow += wander * (draw - 0.5) - forget * slow
                elif draw < forget:
                    slow = -slow
                if target == INJECTION:
                    drive *= 1 + depth * slow
                elif target == LEAK:
                    g *= 1 + depth * slow
                else:
                    theta *= 1 + depth * slow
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
            v, u = (v if abs(v) > 1e-30 else 0.0), (u if abs(u) > 1e-30 else 0.0)
            after, spent = (after if after > 1e-30 else 0.0), (spent if spent > 1e-30 else 0.0)
        for row, value in enumerate((v, u, after, s, rise, spent, hold, slow)):
            state[row, n] = value
        keys[0, n], keys[1, n] = fast_key, slow_key
    return fired


# A cached kernel imports the module that compiled it, and a plug-in's name varies with its path.
_advance.__qualname__ += __name__
_advance = numba.njit(cache=True, error_model="numpy")(_advance)
NO_TRACE, NO_NOISE = np.zeros((0, 0)), (0.0, 0.0, 0.0, 1.0, 0.0)


class _Die:
    def __init__(self, count, seed):
        rng = np.random.default_rng([seed, self.kind])
        corner = 0.2 * rng.normal(size=(7, 1)).clip(-2, 2)
        mismatch = rng.uniform(0.05, 0.15) * rng.normal(size=(7, count)).clip(-3, 3)
        self.gains = np.exp(corner + mismatch)
        self.gains[THRESHOLD] **= 0.3  # A voltage matches better than a current.
        self.event = np.exp(rng.uniform(np.log(1 / 40), np.log(1 / 2)))
        depth = rng.uniform(0.02, 0.1) * (rng.random() < 0.5)
        target, telegraph = rng.choice([INJECTION, LEAK, THRESHOLD]), rng.random() < 0.5
        noise = rng.uniform(0.02, 0.05), depth, target, rng.uniform(0.3, 2), telegraph
        self.noise = tuple(map(float, noise))
        self.keys = rng.integers(0, 2**64, (2, count), np.uint64)
        self.state = np.zeros((8, count))
        self.state[SLOW] = rng.choice([-1, 1], count) if telegraph else rng.normal(size=count)
        if rng.random() < 0.5:  # The slow noise is shared.
            self.keys[1], self.state[SLOW] = self.keys[1, 0], self.state[SLOW, 0]
        self._seen = None

    def rest(self):
        self.state[:SLOW] = 0

    def run(self, biases, inputs, dt):
        if (seen := [biases[name].tobytes() for name in self.names]) != self._seen:
            self._seen, self._live = seen, self.values(biases)
        return _advance(
            self.kind, self._live, self.state, self.keys, self.noise, inputs, dt, NO_TRACE
        )

    def truth(self, biases, quantity, neurons):
        """The "rate" in Hz, or the "membrane" or "synapse" time constant in s, of each neuron."""
        values = self.values(biases).take(np.asarray(neurons, int), axis=1)
        kinds = {"rate": self._rate, "membrane": self._membrane, "synapse": self._synapse}
        return kinds[quantity](values)

    def _alone(self, values, steps, noise=NO_NOISE, slow=0.0, charge=0.0, trace=NO_TRACE, seed=0):
        """A run from rest beside the live one. A charge enters where the synapse's does."""
        count = values.shape[1]
        state, inputs = np.zeros((8, count)), np.zeros((steps, count), np.uint16)
        state[HIDDEN if self.kind == DENDRITE else SOMA], state[SLOW] = charge, slow
        keys = np.random.default_rng(seed).integers(0, 2**64, (2, count), np.uint64)
        return _advance(self.kind, values, state, keys, noise, inputs, DT, trace)

    def _rate(self, values):
        """The mean over equally likely levels of the slow noise, each held still."""
        white, depth, target, _, telegraph = self.noise
        levels = np.zeros(1)
        if depth:
            levels = ndtri(np.arange(1, 4, 2) / 4 if telegraph else np.arange(1, 48, 2) / 48)
            levels /= levels.std()
        steps, settle = max(120_000 // len(levels), 15_000), 4000
        frozen, total = (white, depth, target, np.inf, 1.0), np.zeros(values.shape[1])
        for seed, level in enumerate(levels):
            fired = self._alone(values, settle + steps, frozen, level, seed=seed)[settle:]
            count, span = fired.sum(0), steps - 1 - fired[::-1].argmax(0) - fired.argmax(0)
            rate = np.where(count > 2, (count - 1) / np.maximum(span, 1), count / steps)
            total += rate.clip((count - 1) / steps, (count + 1) / steps)
        return total / (len(levels) * DT)

    def _membrane(self, values):
        values[INJECTION] = 0
        steps = int(np.clip(10 / (values[LEAK].min() * DT), 500, 200_000))
        low, high = np.full((2, values.shape[1]), [[0.1], [100.0]])
        for _ in range(16):
            charge = np.sqrt(low * high)
            fires = self._alone(values, steps, charge=charge).any(0)
            low, high = np.where(fires, low, charge), np.where(fires, charge, high)
        traces, each = np.zeros((2, steps, len(high))), np.arange(len(high))
        for trace, share in zip(traces, (0.6, 0.6 / np.e), strict=True):
            self._alone(values, steps, charge=share * high, trace=trace)
        level, times = 0.6 * traces[1].max(0), []
        for trace in traces:
            falls = (trace[:-1] >= level) & (trace[1:] < level)
            step = falls.argmax(0)
            above, below = trace[step, each], trace[step + 1, each]
            times.append(step + (above - level) / np.where(falls.any(0), above - below, np.nan))
        return (times[0] - times[1]) * DT

    def _synapse(self, values):
        return 1 / values[SYNAPSE]


class _Voltages(_Die):
    """For ifchip.yaml. Each gate follows the EKV law (Enz, Krummenacher and Vittoz 1995).

    `laws` has, for each of `GATES`: the value at the default, the volts per e-fold in weak
    inversion, and how many volts beyond the default it bends towards a square law.
    """

    names = GATES

    def values(self, biases):
        nominal, fold, knee = np.array(self.laws)[:, :, None]
        drive = SIGNS * (np.array([biases[name] for name in GATES]) - DEFAULTS)
        root = np.logaddexp(0, (drive - knee) / (2 * fold)) / np.logaddexp(0, -knee / (2 * fold))
        values = self.gains.copy()
        values[:THRESHOLD] *= nominal * root**2
        values[LEAK] += 1.5 * self.gains[SHAPE]  # The junctions leak whatever the gate does.
        return values


class _Currents(_Die):
    """For lab32.yaml. `law` has the injection and the leak for 1 pA, the power of the leak's
    mirror, the refractory period and the synapse's time constant."""

    names = ("VDC", "VLEAK")

    def values(self, biases):
        injection, leak, power, refractory, synapse = self.law
        values = self.gains.copy()
        values[INJECTION] *= injection * biases["VDC"] * 1e12
        values[LEAK] *= leak * (biases["VLEAK"] * 1e12) ** power
        values[LEAK] += 3 * self.gains[SHAPE]  # Dark current.
        values[REFRACTORY] /= refractory
        values[SYNAPSE] /= synapse
        charge = np.clip(self.event * values[WEIGHT], 1 / 40, 1 / 2)
        values[WEIGHT] = charge * values[THRESHOLD] * values[SYNAPSE]
        return values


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
