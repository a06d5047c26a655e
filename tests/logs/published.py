"""What Yilong Guo measured on a Mercury tester (github.com/Nuullll/SpikeRRAM, paired sheets)."""

from tests.shared_data import shared_file

VOLTAGES = (1.2, 1.4, 1.6, 1.8, 2.0)
GATES = {"set": 2.5, "reset": 5.0}
_MEANS_AND_SPREADS = {
    ("set", 19e-6): ((0.03, 0.06, 0.12, 0.16, 0.70), (0.04, 0.09, 0.09, 0.12, 0.20)),
    ("set", 33e-6): ((0.02, 0.04, 0.03, 0.05, 0.08), (0.02, 0.03, 0.03, 0.04, 0.04)),
    ("reset", 21e-6): ((-0.07, -0.13, -0.39, -0.39, -0.48), (0.08, 0.16, 0.22, 0.25, 0.20)),
    ("reset", 33e-6): ((-0.02, -0.02, -0.06, -0.13, -0.30), (0.02, 0.02, 0.03, 0.06, 0.12)),
}
PUBLISHED = {
    (kind, start, volts): (mean, std)
    for (kind, start), columns in _MEANS_AND_SPREADS.items()
    for volts, mean, std in zip(VOLTAGES, *columns, strict=True)
}


def mercury_logs():
    return [shared_file(f"data/measured/mercury-{start}uS.csv") for start in (20, 33)]


def matching(rows, kind, start, volts):
    (row,) = (
        row
        for row in rows
        if (row["kind"], row["voltage_v"], row["gate_v"]) == (kind, volts, GATES[kind])
        and abs(row["start_s"] - start) < 2e-6
    )
    return row
