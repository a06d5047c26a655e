"""Trials of a burst, a delay and a probe; and the time constant that their latencies show."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from instruments.aer.words import Array
from protocols.tuning.population import FINEST_STEP_S, Population
from protocols.tuning.stimuli import Stimulus, first_spikes, joined, on_ticks

# Times are in time constants.
_REST, _LONG_REST, _LONG_REST_S = 3.5, 12.0, 0.4
_BALANCING = 3.5
_CANDIDATES = np.geomspace(1 / 4, 4, 141)  # Of the guess.
_JUMP = 4.0  # Standard deviations between two trials, beyond which slow noise must have jumped.
_LEAST_FREEDOM = 8
_MOST_KEPT = 0.95  # Of one trial's slow noise, in the next.


@dataclass(frozen=True, eq=False)
class Trials:
    """A row of trials for each size of burst. If `guess_s` is right, the rows come out alike."""

    guess_s: float
    sizes: Array
    balancing: Array
    """The size of an earlier burst, which has all but faded. It makes up a smaller burst's
    shortfall in whatever the neuron remembers for longer, such as adaptation."""
    delays_s: Array
    """[size, trial], from the middle of the burst."""
    probe: Stimulus

    @classmethod
    def planned(
        cls, sizes: Array, probe: Stimulus, guess_s: float, delays_s: Array, balanced: bool
    ) -> "Trials":
        """`delays_s` are those of the smallest burst."""
        balancing = np.rint(balanced * sizes[-1] * (sizes[-1] - sizes) / np.ptp(sizes))
        delays_s = on_ticks(delays_s + guess_s * np.log(sizes / sizes[0])[:, None])
        return cls(guess_s, sizes, balancing.astype(int), delays_s, probe)

    @property
    def _probe_s(self) -> float:
        return float(np.append(self.probe.events_s, self.probe.changes_s).max())

    @property
    def _grain_s(self) -> float:
        """Latencies come in steps: of a train's events, a ramp's stairs, or the clock."""
        steps = len(self.probe.events_s) + len(self.probe.changes_s)
        return max(self._probe_s / steps * (steps > 2), FINEST_STEP_S)

    @cached_property
    def _turns(self) -> Array:
        """When each trial runs. Those of a column follow each other, so they share slow noise."""
        random, (rows, columns) = np.random.default_rng(0), self.delays_s.shape
        within = random.permuted(np.tile(np.arange(rows)[:, None], columns), axis=0)
        turns: Array = rows * random.permutation(columns) + within
        return turns

    def run(self, group: Population, burst: Callable[[int], Stimulus], rested: bool) -> Array:
        """[neuron, size, trial]: from the probe's start to the first spike; infinite if none."""
        tau, delays, probe_s = self.guess_s, self.delays_s, self._probe_s
        # Evenly spaced, so that each probe starts from the same rest.
        rest_s = max(_LONG_REST * tau, _LONG_REST_S) if rested else _REST * tau
        period = on_ticks(probe_s + delays.max() + rest_s + 2.5 * tau * self.balancing.any())
        probes = (self._turns + 1) * period
        parts = [self.probe.at(probes)]
        for size, balancing, row in zip(self.sizes, self.balancing, probes - delays, strict=True):
            parts += burst(size).at(row), burst(balancing).at(row - _BALANCING * tau)
        with group.alone():
            first = first_spikes(group, joined(parts), probes - delays, probes.max() + 2 * probe_s)
        latencies = (first - probes).round(6).clip(0)
        return np.where(latencies < 2 * probe_s, latencies, np.inf)

    def time_constant(self, latencies: Array) -> tuple[float, float, float]:
        """The time constant, its relative error, and the slope of its log against the size's.

        One smooth curve of any shape is drawn through all rows, and only their offsets from it
        count. If the guess was far out, the result is just a better one, and its error is NaN.
        """
        shortest, longest = self.guess_s * _CANDIDATES[[0, -1]]
        valid = self._valid(latencies)
        observed = latencies.flat[valid]
        if len(observed) < latencies.size / 2 or not np.ptp(observed):
            return longest if np.mean(latencies == 0) > 0.25 else shortest, np.nan, 0.0
        tau, stretches = self._roughly(valid, observed)
        left = self._left(tau)
        slope, slope_error = (each[0] for each in _fit([left.flat[valid]], stretches, observed))
        if not slope < -4 * slope_error:  # All had faded before the first probe.
            return shortest, np.nan, 0.0
        by_tau = np.log(self._left(tau * 1.001) / left).mean(1, keepdims=True) * 1000
        middle = np.isin(self.sizes, self.sizes[1:-1])[:, None]
        columns = [slope * left * (by_tau - by_tau[0]), slope * left * middle, left, left**2]
        offsets, errors = _fit([column.flat[valid] for column in columns], stretches, observed)
        bend = -2 * offsets[1] / np.diff(np.log(self.sizes)).prod()
        return tau * np.exp(offsets[0].clip(-1, 1)), float(errors[0]), float(bend)

    def collapsed(self, latencies: Array, tau_s: float) -> tuple[Array, Array, Array]:
        """For a plot: what was left of each burst, its latency, and a smooth curve of those."""
        valid = self._valid(latencies)
        left, observed = self._left(tau_s).flat[valid], latencies.flat[valid]
        design = np.vander(left, 3)
        return left, observed, design @ np.linalg.pinv(design) @ observed

    def _valid(self, latencies: Array) -> Array:
        """In order of time, the trials with no stray spike and none lost."""
        order = np.argsort(self._turns, axis=None)
        valid: Array = order[((latencies > 0) & np.isfinite(latencies)).flat[order]]
        return valid

    def _roughly(self, valid: Array, observed: Array) -> tuple[float, Array]:
        """The candidate that best explains the latencies; and each trial's stretch of time,
        between the changes from one trial to the next that it cannot explain."""
        taus = self.guess_s * _CANDIDATES
        steps, expected = np.diff(observed), np.zeros(len(observed) - 1)
        left_steps = np.diff([self._left(tau).flat[valid] for tau in taus])
        for _ in range(3):
            misses = np.abs(steps - expected)
            usual = max(1.48 * np.median(misses), 0.6 * self._grain_s)
            jumps = misses > _JUMP * usual + np.abs(expected) / 4
            power = np.maximum(left_steps**2 @ ~jumps, 1e-30)
            slopes = left_steps @ (steps * ~jumps) / power
            best = (slopes * np.sqrt(power)).argmin()
            expected = slopes[best] * left_steps[best]
        return float(taus[best]), np.append(0, jumps.cumsum())

    def _left(self, tau_s: float) -> Array:
        """What remains of each trial's bursts at its probe, as a share of the largest burst."""
        sizes = self.sizes + self.balancing * np.exp(-_BALANCING * self.guess_s / tau_s)
        left: Array = sizes[:, None] / self.sizes[-1] * np.exp(-self.delays_s / tau_s)
        return left


def _fit(columns: list[Array], stretches: Array, observed: Array) -> tuple[Array, Array]:
    """Least squares with a level of its own for each stretch: coefficients, and their errors.

    Slow noise that wanders is taken out as far as one trial's misfit foretells the next one's.
    """
    table = np.column_stack([*columns, stretches[:, None] == np.unique(stretches), observed])
    kept = 0.0
    for _ in range(3):
        fresh = np.vstack([np.sqrt(1 - kept**2) * table[0], table[1:] - kept * table[:-1]])
        inverse = np.linalg.pinv(fresh[:, :-1])
        coefficients = inverse @ fresh[:, -1]
        noise = table @ np.append(-coefficients, 1)
        kept = float(np.clip(noise[1:] @ noise[:-1] / max(noise @ noise, 1e-30), 0, _MOST_KEPT))
    freedom = len(observed) - len(coefficients)
    misfit = fresh @ np.append(-coefficients, 1) * np.sqrt(len(observed) / max(freedom, 1))
    # Noise far below a tick would leave every row rounded in the same way.
    errors = np.linalg.norm(inverse * np.hypot(misfit, FINEST_STEP_S / 10), axis=1)
    return coefficients, errors if freedom >= _LEAST_FREEDOM else errors + np.inf
