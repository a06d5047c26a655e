from pathlib import Path

import numpy as np
import yaml

from bench.config import BenchConfig
from sim_instruments.rram.device import load_device

HEALTHY = {"stuck_cells": 0, "pristine_cells": 0}


def small_config(rows=4, **emulator):
    return BenchConfig().changed("array", rows=rows).changed("emulator", **HEALTHY | emulator)


def write_config(rows=4, **emulator):
    settings = {"array": {"rows": rows}, "emulator": HEALTHY | emulator}
    instruments = BenchConfig().model_dump(mode="json")["instruments"]
    Path("benchconfig.yaml").write_text(yaml.safe_dump(settings | {"instruments": instruments}))


def cells_of_kind(array, kind):
    return [tuple(cell) for cell in np.argwhere(array.cells["kind"] == kind).tolist()]


def write_device(name="device.yaml", size=1.0, steps=1.0, volts=1.0, **sections):
    """The default device with other conductances, step sizes, voltages or whole settings."""
    values = load_device("mercury").model_dump(mode="json")
    for key in ("min", "max", "initial"):
        values["conductance"][key] *= size
    values["gate"]["limit_per_volt"] *= size
    for table in (values["set"], values["reset"]):
        table["threshold"] *= volts
        table["voltages"] = [volts * each for each in table["voltages"]]
        for state in table["states"]:
            state["conductance"] *= size
            state["change"] = [steps * each for each in state["change"]]
            state["spread"] = [steps * each for each in state["spread"]]
    for section, changes in sections.items():
        values[section] = values[section] | changes if isinstance(changes, dict) else changes
    Path(name).write_text(yaml.safe_dump(values))
    return str(Path(name).absolute())
