"""An emulated uC-chip-interface board, with an emulated spiking chip behind it."""

from sim_instruments.aer.board import EmulatedBoard

__all__ = ["EmulatedBoard"]
