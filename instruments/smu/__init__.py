"""Source-measure units."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self, runtime_checkable

from instruments.driver import Instrument

__all__ = ["Sample", "SourceMeter"]


class Sample(NamedTuple):
    voltage_v: float
    current_a: float
    """NaN on overflow."""
    overflow: bool
    compliance: bool

    @classmethod
    def from_wire(cls, voltage_v: float, current_a: float, compliance: bool) -> Self:
        """Turns the overflow sentinel, 9.9e37 of either sign, into a flag."""
        overflow = not abs(current_a) < 1e30
        return cls(voltage_v, float("nan") if overflow else current_a, overflow, compliance)


@runtime_checkable
class SourceMeter(Instrument, Protocol):
    """Sources a voltage and measures the current, on the range that holds `limit_a`."""

    def check_source(self, voltage_v: float, limit_a: float, nplc: float) -> None:
        """Raise LimitError if the instrument cannot do this. Sends nothing."""

    def source(self, voltage_v: float, limit_a: float, nplc: float) -> None:
        """Turn the output on at this level. Safe to repeat."""

    def measure(self) -> Sample: ...

    def sweep(self, voltages_v: Sequence[float], *, stop_at_limit: bool) -> list[Sample]:
        """Step through the levels once, with the limit last given, and end with the output off.

        With `stop_at_limit` the first point in compliance is the last. Never safe to repeat.
        """
