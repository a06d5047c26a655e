"""The loop's synapses straight on the device model: what the instruments would give, compiled.

The bench clock does not run here, so cells do not relax.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bench.config import BenchConfig
from instruments.compiled import kernel
from sim_instruments.rram.array import EmulatedArray
from sim_instruments.rram.cells import Cells, Model
from sim_instruments.rram.physics import apply_pulse, hold_level
from sim_instruments.station import GENERATOR_OHM, RELAY_OHM

_SMU_DIGITS = 7


class DirectSynapses:
    def __init__(self, array: EmulatedArray, config: BenchConfig) -> None:
        self._array = array
        self._limits = config.limits
        settings = config.array
        path_ohm = 2 * RELAY_OHM + settings.series_resistance
        self._reading = (
            settings.read_voltage,
            settings.read_gate,
            path_ohm,
            settings.series_resistance,
            settings.read_current_limit,
        )
        self._pulsing = settings.set_gate, settings.reset_gate, path_ohm + GENERATOR_OHM

    def check_pulse(self, kind: str, voltage_v: float) -> None:
        self._limits.check(f"{kind}_voltage", voltage_v)

    def read(self, rows: NDArray[np.int32], columns: NDArray[np.int32]) -> NDArray[np.float64]:
        array = self._array
        return _read(array.model, array.cells, rows, columns, self._reading, array.clock.seconds)

    def pulse(self, rows: NDArray[np.int32], column: int, volts: NDArray[np.float64]) -> None:
        array = self._array
        _pulse(array.model, array.cells, rows, column, volts, self._pulsing, array.clock.seconds)


@kernel
def _read(
    model: Model,
    cells: Cells,
    rows: NDArray[np.int32],
    columns: NDArray[np.int32],
    reading: tuple[float, float, float, float, float],
    now_s: float,
) -> NDArray[np.float64]:
    volts, gate_v, path_ohm, corrected_ohm, limit_a = reading
    values = np.full(len(rows), np.nan)
    for index in range(len(rows)):
        row, column = int(rows[index]), int(columns[index])
        current = hold_level(model, cells, row, column, volts, gate_v, path_ohm, limit_a, now_s)
        if abs(current) <= limit_a:
            # Rounded as the SMU prints it, so that even a near tie goes the same way.
            scale = 10.0 ** (_SMU_DIGITS - 1 - math.floor(math.log10(max(abs(current), 1e-30))))
            current = np.rint(current * scale) / scale
            values[index] = current / (volts - current * corrected_ohm)
    return values


@kernel
def _pulse(
    model: Model,
    cells: Cells,
    rows: NDArray[np.int32],
    column: int,
    volts: NDArray[np.float64],
    pulsing: tuple[float, float, float],
    now_s: float,
) -> None:
    set_gate_v, reset_gate_v, series_ohm = pulsing
    for index in range(len(rows)):
        gate_v = set_gate_v if volts[index] > 0 else reset_gate_v
        row = int(rows[index])
        apply_pulse(model, cells, row, column, volts[index], gate_v, series_ohm, now_s)
