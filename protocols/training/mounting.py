"""Putting the loop on a bench's array."""

from typing import get_args

from bench import Bench
from bench.scheduler.loop import Loop, Reads
from bench.scheduler.rule import Rule
from bench.scheduler.synapses import ProbedSynapses
from instruments.errors import InputError, excerpt


def open_loop(
    bench: Bench,
    inputs: int,
    neurons: int | None,
    rule: Rule,
    reads: Reads = "on-change",
    direct: bool = False,
) -> Loop:
    """Checks sizes and pulse levels, and sends nothing."""
    array = bench.config.array
    neurons = array.columns if neurons is None else neurons
    if reads not in get_args(Reads):
        raise InputError(f"{excerpt(reads)} is no way to read. Use 'every' or 'on-change'.")
    if inputs > array.rows:
        raise InputError(f"{inputs} inputs do not fit the array's {array.rows} rows. Use fewer.")
    if not 1 <= neurons <= array.columns:
        raise InputError(f"{neurons} neurons do not fit the array. Use 1 to {array.columns}.")
    if direct and not hasattr(bench.backend, "direct_synapses"):
        raise InputError("Only the emulator backend can run the loop directly.")
    synapses = bench.backend.direct_synapses() if direct else ProbedSynapses(bench.crossbar)
    return Loop(synapses, inputs, neurons, rule, reads)
