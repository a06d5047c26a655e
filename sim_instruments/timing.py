"""How long the real instruments take. docs/emulator.md gives the source of each figure."""

# From data sheets and manuals.
RELAY_CLOSE_S = 0.35e-3
RELAY_OPEN_S = 0.10e-3
MAINS_HZ = 50.0
SMU_SETTLING_S = 200e-6


def smu_source_delay_s(range_a: float) -> float:
    return (
        50e-3 if range_a <= 1e-7 else 3e-3 if range_a <= 1e-6 else 2e-3 if range_a <= 1e-5 else 1e-3
    )


# Assumed: no manual that we have seen states these.
MESSAGE_S = 1e-3
LEVEL_CHANGE_S = 3e-3
RESET_S = 50e-3
