"""What the plug-in neurons share: corners, mismatch, noise, the laws of biases, and the truth.

Potentials are in thresholds above rest, and currents in thresholds a second. A seed is a die.
"""

import zlib
from pathlib import Path

import numba
import numpy as np
from scipy.special import ndtri

DT = 1e-4
INJECTION, LEAK, REFRACTORY, WEIGHT, SYNAPSE, THRESHOLD, SHAPE = range(7)
SOMA, HIDDEN, AFTER, CURRENT, RISE, SPENT, HOLD, SLOW = range(8)
GATES = ("injection_bias", "leak_bias", "refractory_bias", "weight_bias", "synapse_bias")
DEFAULTS, SIGNS = np.array([[2.9, 0.16, 0.25, 0.5, 3.05], [-1, 1, 1, 1, -1]])[:, :, None]
NO_TRACE, NO_NOISE = np.zeros((0, 0)), (0.0, 0.0, 0.0, 1.0, 0.0)


def compiled(kernel):
    """Compile `kernel(kind, values, state, keys, noise, inputs, dt, trace)`, which returns who
    fired, advances `state` and `keys` in place, and fills `trace` if that has rows."""
    # A cached kernel imports the module that compiled it, and a plug-in's name varies with its
    # path. Nor does numba notice a change to what a kernel takes from this file.
    kernel.__qualname__ += f"{kernel.__module__}_{zlib.crc32(Path(__file__).read_bytes()):x}"
    return numba.njit(cache=True, error_model="numpy")(kernel)


@numba.njit(inline="always")
def draw(key):
    """The next state of a congruential generator, and a uniform number in [0, 1)."""
    key = key * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return key, np.int64(key >> np.uint64(11)) * 2.0**-53


@numba.njit(inline="always")
def per_step(noise, dt):
    """A die's noise as `disturbed` takes it."""
    white, depth, target, dwell, telegraph = noise
    white *= np.sqrt(12e-3 / dt)  # It is given as the deviation of a mean over 1 ms.
    return white, depth, target, dt / dwell, np.sqrt(24 * dt / dwell), telegraph


@numba.njit(inline="always")
def disturbed(injection, leak, threshold, noise, source):
    """The three values in one step, and the next `source`: two keys and the slow noise's level."""
    white, depth, target, forget, wander, telegraph = noise
    fast_key, slow_key, slow = source
    fast_key, number = draw(fast_key)
    drive, g, theta = injection * (1 + white * (number - 0.5)), leak, threshold
    if depth:
        slow_key, number = draw(slow_key)
        if not telegraph:
            slow += wander * (number - 0.5) - forget * slow
        elif number < forget:
            slow = -slow
        if target == INJECTION:
            drive *= 1 + depth * slow
        elif target == LEAK:
            g *= 1 + depth * slow
        else:
            theta *= 1 + depth * slow
    return drive, g, theta, (fast_key, slow_key, slow)


@numba.njit(inline="always")
def steps_of(leak, synapse, dt):
    """The membrane's step, and the synaptic current's decay over a step and its mean in it."""
    decay = np.exp(-synapse * dt)
    # Exact for a linear leak. The cap slows a membrane that is too fast for the step.
    return min(-np.expm1(-leak * dt), 0.2) / leak, decay, (1 - decay) / (synapse * dt)


@numba.njit(inline="always")
def flushed(value):
    """Subnormal numbers are slow."""
    return value if abs(value) > 1e-30 else 0.0


@numba.njit(inline="always")
def store(state, keys, n, variables, source):
    for row, value in enumerate(variables):
        state[row, n] = value
    keys[0, n], keys[1, n], state[SLOW, n] = source


class Die:
    """A subclass has a `compiled` kernel as `advance`, and a `kind` that no other has."""

    entry = SOMA
    """The row of the state that the synapse charges."""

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
        return self.advance(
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
        state[self.entry], state[SLOW] = charge, slow
        keys = np.random.default_rng(seed).integers(0, 2**64, (2, count), np.uint64)
        return self.advance(self.kind, values, state, keys, noise, inputs, DT, trace)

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


class Voltages(Die):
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


class Currents(Die):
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
