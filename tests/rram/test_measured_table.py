"""The default device beside the 20 measured means. `pytest -s` prints the table for the docs."""

import numpy as np
import pytest

from bench import BenchConfig
from sim_instruments.rram.array import EmulatedArray

VOLTAGES = (1.2, 1.4, 1.6, 1.8, 2.0)
# Mean and standard deviation of the relative change, measured by Yilong Guo (SpikeRRAM).
MEASURED = {
    ("set", 19): [(0.03, 0.04), (0.06, 0.09), (0.12, 0.09), (0.16, 0.12), (0.70, 0.20)],
    ("set", 33): [(0.02, 0.02), (0.04, 0.03), (0.03, 0.03), (0.05, 0.04), (0.08, 0.04)],
    ("reset", 21): [(-0.07, 0.08), (-0.13, 0.16), (-0.39, 0.22), (-0.39, 0.25), (-0.48, 0.20)],
    ("reset", 33): [(-0.02, 0.02), (-0.02, 0.02), (-0.06, 0.03), (-0.13, 0.06), (-0.30, 0.12)],
}


def one_pulse_changes(kind, start_us, volts):
    """Read, pulse and read every cell of a new array, from the same starting conductance."""
    array = EmulatedArray(BenchConfig().changed("emulator", stuck_cells=0, pristine_cells=0))
    array.cells["conductance"] = start_us * 1e-6
    changes = []
    for row, column in np.ndindex(array.cells.shape):
        before = array.hold(row, column, 0.15, 2.5, 0.0, 1e-4)
        array.pulse(row, column, *((volts, 2.5) if kind == "set" else (-volts, 5.0)), 0.0)
        changes.append(array.hold(row, column, 0.15, 2.5, 0.0, 1e-4) / before - 1)
    return np.array(changes)


@pytest.mark.parametrize(("kind", "start_us"), MEASURED)
def test_one_pulse_changes_a_cell_as_measured(kind, start_us):
    modelled = [one_pulse_changes(kind, start_us, volts) for volts in VOLTAGES]
    cells = " | ".join(f"{each.mean():+.2f} ({each.std():.2f})" for each in modelled)
    print(f"\n| {kind.upper()} | {start_us} µS | modelled | {cells} |")
    for changes, (mean, spread) in zip(modelled, MEASURED[kind, start_us], strict=True):
        assert changes.mean() == pytest.approx(mean, abs=spread / 4)
        assert spread / 1.5 < changes.std() < spread * 1.5
