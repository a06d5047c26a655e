"""What every instrument offers the bench, and a base class for SCPI drivers."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import ClassVar, Protocol, runtime_checkable

from instruments.errors import InstrumentError, LimitError
from instruments.transport.scpi import ScpiLink

__all__ = ["Instrument", "ScpiDriver", "ScpiLink", "require_range"]

Setting = str | float


@runtime_checkable
class Instrument(Protocol):
    def confirm(self) -> str:
        """Check that the instrument is the model this driver drives, and return its identity."""

    def left_on(self) -> list[str]:
        """Ask the instrument what is not safe, such as an output that is on. Changes nothing."""

    def make_safe(self) -> None:
        """Turn outputs off or open relays, read that back, and assume nothing about settings."""


class ScpiDriver:
    """Remembers the settings it has confirmed, so that only changes are sent."""

    model: ClassVar[str]
    """A regular expression for the model field of `*IDN?`."""

    def __init__(self, link: ScpiLink) -> None:
        self.link = link
        self._known: dict[str, Setting] = {}
        self._settled: object = None
        """The last request that was met in full, if nothing has been sent since."""

    def confirm(self) -> str:
        identity = self.link.identify()
        if not re.fullmatch(self.model, identity.split(",")[1].strip(), re.IGNORECASE):
            raise InstrumentError(
                f"{self.link.name} at {self.link.address} is {identity!r}, not the configured "
                f"{type(self).__name__}. Correct its resource or its model."
            )
        return identity

    def forget(self) -> None:
        """Assume nothing about the instrument's settings."""
        self._known.clear()
        self._settled = None

    def knows(self, header: str) -> bool:
        return header in self._known

    def apply(self, settings: Mapping[str, Setting], first: Sequence[str] = ()) -> None:
        """Send the settings that changed, in order, after the commands in `first`.

        Numbers go at full precision and are read back, since instruments adjust what they dislike.
        """
        changed = {key: value for key, value in settings.items() if self._known.get(key) != value}
        if not changed and not first:
            return
        numbers = {key: value for key, value in changed.items() if not isinstance(value, str)}
        commands = [
            f"{key} {value if isinstance(value, str) else repr(float(value))}"
            for key, value in changed.items()
        ]
        with self.link.lock:
            known = dict(self._known)
            self.forget()  # A failure part-way leaves nothing known.
            replies = self.link.transact([*first, *commands, *(f"{key}?" for key in numbers)])
            for (key, wanted), reply in zip(numbers.items(), replies, strict=True):
                actual = self.link.number(reply, f"{key}?")
                if not math.isclose(actual, wanted, rel_tol=1e-3, abs_tol=self.resolution(key)):
                    raise InstrumentError(
                        f"{self.link.name} was given {key} {wanted:g}, and holds {actual:g}. "
                        "Choose a value that it can make."
                    )
            self._known = known | changed

    def resolution(self, header: str) -> float:
        """How far a setting may read back from what was sent, beyond 0.1%."""
        return 0.0

    def are_on(self, *queries: str, first: Sequence[str] = ()) -> list[bool]:
        """Ask on/off queries, after the commands in `first`."""
        replies = self.link.transact([*first, *queries])
        return [bool(self.link.number(reply, queries[0])) for reply in replies]


def require_range(what: str, value: float, lowest: float, highest: float, unit: str) -> None:
    if not lowest <= value <= highest:
        raise LimitError(
            f"{what} of {value:g} {unit} is refused. Use {lowest:g} to {highest:g} {unit}."
        )
