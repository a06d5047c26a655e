"""A lab script: step one cell up and back down, and keep every reading in a run.

    python examples/potentiate_a_cell.py

It uses ./benchconfig.yaml if there is one, and else the emulated bench.
"""

import time

from bench import Bench
from bench.runs import write_report

ROW, COLUMN = 3, 0
PULSES = [("reset", 2.0)] * 3 + [("set", 1.7)] * 8 + [("reset", 1.7)] * 8

path = f"runs/potentiation-{time.time_ns()}.sqlite"
with Bench.open() as bench, bench.start_run(path) as run:
    print(f"start        {bench.crossbar.read(ROW, COLUMN).conductance_s * 1e6:5.1f} uS")
    for kind, volts in PULSES:
        bench.crossbar.pulse(ROW, COLUMN, kind, volts)
        reading = bench.crossbar.read(ROW, COLUMN)
        print(f"{kind:<5} {volts} V  {reading.conductance_s * 1e6:5.1f} uS")
        run.add("steps", kind=kind, voltage_v=volts, conductance_s=reading.conductance_s)
        run.commit()
print(f"Report: {write_report(path)}")
