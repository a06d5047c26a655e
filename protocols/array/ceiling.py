"""The conductance at which the select transistor stops a SET, as a straight line in its gate."""

from typing import NamedTuple

import numpy as np

_FEWEST_POINTS = 4
_LEAST_SPREAD = 0.01


class Ceiling(NamedTuple):
    siemens_per_volt: float
    offset_s: float
    spread: float
    """The relative standard deviation about the line."""

    def at(self, gate_v: float) -> float:
        return self.offset_s + self.siemens_per_volt * gate_v

    def gate_for(self, conductance_s: float, highest_v: float) -> float:
        gate_v = round((conductance_s - self.offset_s) / self.siemens_per_volt, 3)
        return min(max(gate_v, 0.0), highest_v)


def fit_ceiling(points: list[tuple[float, float]]) -> Ceiling | None:
    """From (gate level, conductance) pairs. None if they show no rise with the gate."""
    if len(points) < _FEWEST_POINTS:
        return None
    gates, reached = np.array(points).T
    if np.ptp(gates) == 0 or reached.min() <= 0:
        return None
    line = np.polyfit(gates, reached, 1, w=1 / reached)
    spread = np.std(1 - np.polyval(line, gates) / reached, ddof=2)
    if line[0] <= 0:
        return None
    return Ceiling(float(line[0]), float(line[1]), max(float(spread), _LEAST_SPREAD))
