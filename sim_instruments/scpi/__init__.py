"""Emulated SCPI instruments. A lab's own emulator subclasses EmulatedInstrument."""

from sim_instruments.scpi.instrument import EmulatedInstrument, Stored, command
from sim_instruments.scpi.syntax import ScpiError, boolean, choice, one_of, ranged

__all__ = [
    "EmulatedInstrument",
    "ScpiError",
    "Stored",
    "boolean",
    "choice",
    "command",
    "one_of",
    "ranged",
]
