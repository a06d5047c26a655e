"""Emulated SCPI instruments. A lab's own emulator subclasses EmulatedInstrument."""

from sim_instruments.scpi.instrument import EmulatedInstrument, command
from sim_instruments.scpi.syntax import ScpiError, boolean, choice, number
from sim_instruments.station import Station

__all__ = ["EmulatedInstrument", "ScpiError", "Station", "boolean", "choice", "command", "number"]
