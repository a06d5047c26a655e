"""What `auto` has learnt of the array from its own reads: how far each pulse moves a cell."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols.array.ceiling import Ceiling, fit_ceiling
from protocols.array.checks import Range
from protocols.array.probe import KINDS, Change, Drive, Pulse

Floats = NDArray[np.float64]

_STATES = 40
# How far, in shares of the range and of the top amplitude, one pulse tells of others.
_STATE_BANDWIDTH = 0.15
_VOLTAGE_BANDWIDTH = 0.04
_PRIOR_WEIGHT = 0.5
_MOST_REMEMBERED = 4000


class Steps(NamedTuple):
    """The change in conductance as a normal distribution, [pulse, state]."""

    mean_s: Floats
    spread_s: Floats


class PulseModel:
    def __init__(self, drive: Drive, span: Range) -> None:
        self.pulses = [Pulse(kind, volts) for kind in KINDS for volts in drive.ladder_v[kind]]
        self.strongest_set = self.pulses.index(drive.strongest("set"))
        self.states_s = np.linspace(max(span.at(-0.25), 0), span.at(1.4), _STATES)
        self.ceiling: Ceiling | None = None
        self.observations = 0
        self._drive, self._span = drive, span
        self._seen: dict[str, list[tuple[float, float, float]]] = {kind: [] for kind in KINDS}
        self._gate_points: list[tuple[float, float]] = []
        self.refit()

    def start_ceiling(self, points: list[tuple[float, float]]) -> None:
        self._gate_points = list(points)
        self.ceiling = fit_ceiling(points)

    def steps_at(self, conductance_s: float) -> Steps:
        """For one state: [pulse]."""
        place = float(np.interp(conductance_s, self.states_s, np.arange(_STATES)))
        left = min(int(place), _STATES - 2)
        weights = np.array([left + 1 - place, place - left])
        return Steps(*(plane[:, left : left + 2] @ weights for plane in self.steps))

    def observe(self, change: Change) -> None:
        pulse, before_s, after_s, confirmed = change
        if not confirmed or not np.isfinite(before_s + after_s):
            return
        self.observations += 1
        if pulse.gate_v is not None:
            if self.ceiling is None:
                return
            mean_s, spread_s = (plane[self.strongest_set] for plane in self.steps_at(before_s))
            ceiling_s = self.ceiling.at(pulse.gate_v)
            margin_s = 2 * self.ceiling.spread * ceiling_s
            if before_s < ceiling_s - margin_s and before_s + mean_s - spread_s > ceiling_s:
                self._gate_points.append((pulse.gate_v, after_s))
            # A pulse that the gate may have cut short shows only that a free one goes this far.
            if after_s > ceiling_s - margin_s and after_s - before_s < mean_s:
                return
        self._seen[pulse.kind].append((pulse.voltage_v, before_s, after_s - before_s))

    def refit(self) -> None:
        self.steps = Steps(*np.concatenate([self._regress(kind) for kind in KINDS], axis=1))
        self.ceiling = fit_ceiling(self._gate_points[-_MOST_REMEMBERED:]) or self.ceiling

    def _regress(self, kind: str) -> Floats:
        """A local straight line in the state, for each amplitude and state."""
        ladder = np.array([pulse.voltage_v for pulse in self.pulses if pulse.kind == kind])
        width_s = self._span.width_s
        volts, before, step = np.array(self._seen[kind][-_MOST_REMEMBERED:]).reshape(-1, 3).T
        step = step / width_s
        near_v = _kernel((ladder[:, None] - volts) / (_VOLTAGE_BANDWIDTH * ladder[-1]))
        apart = (before[:, None] - self.states_s) / (_STATE_BANDWIDTH * width_s)
        near_s = _kernel(apart)

        # Before any read: stronger pulses do more. Its small spread makes untried pulses tempting.
        strength = ((ladder - ladder[0]) / (ladder[-1] - ladder[0]))[:, None] ** 2
        prior = (0.6 if kind == "set" else -0.6) * strength
        weight = near_v @ near_s + _PRIOR_WEIGHT
        x, xx = near_v @ (near_s * apart) / weight, near_v @ (near_s * apart**2) / weight
        y = ((near_v * step) @ near_s + _PRIOR_WEIGHT * prior) / weight
        xy = (near_v * step) @ (near_s * apart) / weight
        yy = ((near_v * step**2) @ near_s + _PRIOR_WEIGHT * (1.1 * prior**2 + 1e-3)) / weight
        slope = (xy - x * y) / (xx - x**2 + 1 / weight)
        variance = np.maximum(yy - y**2 - slope * (xy - x * y), 1e-5)
        return np.array([(y - slope * x) * width_s, np.sqrt(variance) * width_s])


def _kernel(distance: Floats) -> Floats:
    """Heavy tails let a far observation speak where there is no near one."""
    return 1 / (1 + distance**2 / 2) ** 3
