"""The array commands that apply the pulses and sweeps which the user sets."""

from typing import Annotated

import typer

from bench.cli.experiment import Job, Outcome, experiment
from bench.cli.options import quantity
from instruments.units import format_quantity as si
from protocols import array
from protocols.array.options import MaxVoltage, SetGate, cells_option
from protocols.array.presenting import count, listing, perform


@experiment("array read")
def read(
    job: Job,
    cells: Annotated[str | None, cells_option("all")] = None,
    probe_stuck: Annotated[
        bool,
        typer.Option("--probe-stuck", help="Pulse each cell to see if it moves; write it back."),
    ] = False,
    max_voltage: MaxVoltage = None,
) -> Outcome:
    """Map the conductances, and mark stuck and unformed cells. Sends no pulse."""
    found = perform(
        job,
        "Reading",
        array.read_array,
        cells=cells,
        probe_stuck=probe_stuck,
        max_voltage_v=max_voltage,
    )
    job.run.save_array("conductance_s", found.conductance_s)
    summary = f"Read {count(found.cells)}: the median is {si(found.median_s, 'S')}."
    summary += listing(**{"stuck" if probe_stuck else "perhaps_stuck": found.stuck})
    summary += listing(unformed=found.unformed, unreadable=found.unreadable)
    if found.stuck and not probe_stuck:
        summary += "\nReads alone only show outliers; --probe-stuck tests cells with pulses."
    return Outcome(found.figures(), summary)


@experiment("array form")
def form(
    job: Job,
    cells: Annotated[str | None, cells_option("all")] = None,
    start: Annotated[float, quantity("V", "Where the ramp starts.")] = 1.0,
    stop: Annotated[float | None, quantity("V", "Where it ends. Default: the limit.")] = None,
    step: Annotated[float, quantity("V", "The ramp's step.")] = 0.05,
    current_limit: Annotated[float, quantity("A", "The ramp stops at this current.")] = 25e-6,
    gate: SetGate = None,
) -> Outcome:
    """Form the unformed cells with a current-limited voltage ramp."""
    found = perform(
        job,
        "Forming",
        array.form,
        cells=cells,
        start_v=start,
        stop_v=stop,
        step_v=step,
        limit_a=current_limit,
        gate_v=gate,
    )
    voltage = f" at a median of {found.median_voltage_v:.3g} V" if found.formed else ""
    summary = f"Formed {count(len(found.formed))}{voltage}; {found.already_formed:,} were already."
    summary += listing(formed=found.formed, failed=found.failed, unreadable=found.unreadable)
    missed = f"{count(len(found.failed))} did not form. Try a higher --stop or --gate."
    return Outcome(found.figures(), summary, missed if found.failed else None)


@experiment("array iv")
def iv(
    job: Job,
    cells: Annotated[str | None, cells_option("3 cells")] = None,
    set_voltage: Annotated[float, quantity("V", "The peak on the bit line.")] = 1.6,
    reset_voltage: Annotated[float, quantity("V", "The peak on the source line.")] = 1.8,
    step: Annotated[float, quantity("V", "The sweep's step.")] = 0.05,
    set_limit: Annotated[float, quantity("A", "The current limit for SET.")] = 40e-6,
    reset_limit: Annotated[float, quantity("A", "The current limit for RESET.")] = 100e-6,
    gate: SetGate = None,
    cycles: Annotated[int, typer.Option(metavar="N", help="Loops for each cell.")] = 2,
) -> Outcome:
    """Trace I-V hysteresis loops."""
    found = perform(
        job,
        "Sweeping",
        array.sweep_iv,
        cells=cells,
        set_v=set_voltage,
        reset_v=reset_voltage,
        step_v=step,
        set_limit_a=set_limit,
        reset_limit_a=reset_limit,
        set_gate_v=gate,
        cycles=cycles,
    )
    summary = (
        f"{count(found.loops, 'loop')} on {count(found.cells)}. Medians: SET at "
        f"{_shown(found.set_voltage_v, ' V')}, RESET from {_shown(found.reset_voltage_v, ' V')}, "
        f"on/off ratio {_shown(found.on_off_ratio)}."
    )
    return Outcome(found.figures(), summary + listing(skipped=found.skipped))


@experiment("array thresholds")
def thresholds(
    job: Job,
    cells: Annotated[str | None, cells_option("32 cells")] = None,
    start: Annotated[float, quantity("V", "The first amplitude.")] = 0.5,
    step: Annotated[float, quantity("V", "The rise from pulse to pulse.")] = 0.05,
    change: Annotated[float, quantity("", "The change that counts as switching.")] = 0.1,
    max_voltage: MaxVoltage = None,
) -> Outcome:
    """Search for the pulse amplitudes at which cells switch."""
    found = perform(
        job,
        "Searching",
        array.find_thresholds,
        cells=cells,
        start_v=start,
        step_v=step,
        change=change,
        max_voltage_v=max_voltage,
    )
    summary = (
        f"Median thresholds of {count(found.cells)}: SET {_shown(found.set_threshold_v, ' V')}, "
        f"RESET {_shown(found.reset_threshold_v, ' V')}."
    )
    return Outcome(found.figures(), summary + listing(stuck=found.stuck, skipped=found.skipped))


@experiment("array levels")
def levels(
    job: Job,
    cells: Annotated[str | None, cells_option("4 cells")] = None,
    set_voltage: Annotated[float, quantity("V", "The amplitude of the SET pulses.")] = 1.6,
    reset_voltage: Annotated[float, quantity("V", "The amplitude of the RESET pulses.")] = 1.4,
    pulses: Annotated[int, typer.Option(metavar="N", help="Pulses in each direction.")] = 50,
    cycles: Annotated[int, typer.Option(metavar="N", help="Repeats of both curves.")] = 5,
) -> Outcome:
    """Measure potentiation and depression curves, and count the usable levels."""
    found = perform(
        job,
        "Pulsing",
        array.measure_levels,
        cells=cells,
        set_v=set_voltage,
        reset_v=reset_voltage,
        pulses=pulses,
        cycles=cycles,
    )
    summary = (
        f"Medians of {count(found.cells)}: {found.potentiation_levels:g} usable levels in "
        f"potentiation and {found.depression_levels:g} in depression, over {found.range_s}."
    )
    return Outcome(found.figures(), summary + listing(unmoved=found.unmoved, skipped=found.skipped))


@experiment("array endurance")
def endurance(
    job: Job,
    cells: Annotated[str | None, cells_option("one cell")] = None,
    cycles: Annotated[int, typer.Option(metavar="N", help="SET and RESET cycles.")] = 1000,
    set_voltage: Annotated[
        float | None, quantity("V", "SET amplitude. Default: the limit.")
    ] = None,
    reset_voltage: Annotated[
        float | None, quantity("V", "RESET amplitude. Default: the limit.")
    ] = None,
    min_ratio: Annotated[float, quantity("", "A cell has failed below this on/off ratio.")] = 1.2,
) -> Outcome:
    """Cycle cells and follow their on/off ratio. This wears them."""
    found = perform(
        job,
        "Cycling",
        array.measure_endurance,
        cells=cells,
        cycles=cycles,
        set_v=set_voltage,
        reset_v=reset_voltage,
        min_ratio=min_ratio,
    )
    summary = (
        f"{count(found.cycles, 'cycle')} on {count(found.cells)}: the on/off ratio went from "
        f"{_shown(found.first_ratio)} to {_shown(found.last_ratio)}."
    )
    for cell in found.failed[:16]:
        summary += f"\nCell {cell['row']}:{cell['column']} failed by cycle {cell['cycle']:,}."
    return Outcome(found.figures(), summary + listing(skipped=found.skipped))


def _shown(value: float, unit: str = "") -> str:
    return f"{value:.3g}{unit}" if value == value else "(not found)"
