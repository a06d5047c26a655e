"""Pulse generators."""

from typing import Protocol, runtime_checkable

from instruments.driver import Instrument

__all__ = ["PulseSource"]


@runtime_checkable
class PulseSource(Instrument, Protocol):
    """A drive output that rests at 0 V between single pulses, and a steady gate output.

    Voltages are those that a high-resistance load receives.
    """

    def check_pulse(self, amplitude_v: float, width_s: float, gate_v: float) -> None:
        """Raise LimitError if the instrument cannot make this pulse. Sends nothing."""

    def hold_gate(self, gate_v: float) -> None: ...

    def arm(self, amplitude_v: float, width_s: float, gate_v: float) -> None:
        """Prepare a positive pulse without firing it. Safe to repeat."""

    def fire(self) -> None:
        """Fire the armed pulse once, and return when it has ended. Never safe to repeat."""
