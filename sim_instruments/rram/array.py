"""One emulated array: its cells, its clock, and the physics that acts on them."""

from functools import cached_property, partial
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from bench.config import BenchConfig
from instruments.clock import VirtualClock
from sim_instruments.rram.cells import model_of, new_cells
from sim_instruments.rram.device import load_device
from sim_instruments.rram.state_file import StateFile


class EmulatedArray:
    def __init__(self, config: BenchConfig) -> None:
        emulation = config.emulator
        self.device = load_device(emulation.device)
        self.model = model_of(self.device, emulation.noise)
        shape = config.array.rows, config.array.columns
        shares = emulation.stuck_cells, emulation.pristine_cells
        new = partial(new_cells, self.device, shape, config.seed, *shares)
        path, keep = emulation.state, emulation.keep_state
        self._file = None
        if path is not None and (keep or path.exists()):
            self._file = StateFile(path, shape, new, keep=keep)
        self.cells = self._file.cells if self._file else new()
        self.clock = VirtualClock(self._file.clock_s if self._file else 0.0)

    @cached_property
    def physics(self) -> ModuleType:
        """Imported on first use, so that merely connecting does not load the compiler."""
        from sim_instruments.rram import physics

        return physics

    def compile(self) -> None:
        """Get the kernels ready, with a closed gate so that no cell changes."""
        self.pulse(0, 0, 0.0, 0.0, 0.0)
        self.hold(0, 0, 0.0, 0.0, 0.0, 0.0)

    def pulse(self, row: int, column: int, volts: float, gate_v: float, series_ohm: float) -> None:
        self.physics.apply_pulse(
            self.model, self.cells, row, column, volts, gate_v, series_ohm, self.clock.seconds
        )

    def hold(
        self, row: int, column: int, volts: float, gate_v: float, series_ohm: float, limit_a: float
    ) -> float:
        now_s = self.clock.seconds
        if self._file is not None:  # After a kill, cells must not read younger than they did.
            self._file.save_clock(now_s)
        current: float = self.physics.hold_level(
            self.model, self.cells, row, column, volts, gate_v, series_ohm, limit_a, now_s
        )
        return current

    def conductances(self) -> NDArray[np.float64]:
        """The hidden truth, [row, column], for tests."""
        return np.asarray(self.physics.conductances(self.model, self.cells, self.clock.seconds))

    def close(self) -> None:
        """Let go of the file, which Windows cannot delete while it is mapped."""
        if self._file is not None:
            self._file.save_clock(self.clock.seconds)
            self.cells, self._file = self.cells.copy(), None
