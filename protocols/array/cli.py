"""`spikebench array`."""

from bench.cli.options import command_group
from protocols.array import characterising_cli as characterising
from protocols.array import writing_cli as writing

array = command_group("Characterise and program the RRAM array.")
for command in (
    characterising.read,
    characterising.form,
    characterising.iv,
    characterising.thresholds,
    characterising.levels,
    writing.stdp,
    writing.retention,
    characterising.endurance,
    writing.program,
):
    array.command()(command)
