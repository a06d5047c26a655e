"""One open connection to an instrument, as bytes."""

from collections.abc import Callable
from contextlib import suppress
from traceback import walk_tb
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

_LONGEST_LINE = 1 << 15


class PortError(Exception):
    """The connection failed. The link turns this into a LinkError that names the command."""


class Port(Protocol):
    def write(self, data: bytes) -> None: ...

    def read(self, timeout_s: float, count: int | None = None) -> bytes:
        """One line, or exactly `count` bytes whatever they hold."""

    def close(self) -> None: ...


class VisaPort:
    def __init__(self, open_resource: "Callable[[], MessageBasedResource]") -> None:
        from pyvisa.errors import Error

        self._failures = (Error, OSError)
        self._timeout_s = 0.0
        try:
            self._resource = open_resource()
            self._resource.read_termination = "\n"
        except Exception as error:  # pyvisa-py raises a bare Exception when it cannot connect.
            raise PortError(f"cannot connect ({_reason(error)})") from error
        # A new socket starts empty, and clearing one whose peer has gone never returns.
        if "SOCKET" not in self._resource.resource_name:
            with suppress(NotImplementedError, *self._failures):
                self._resource.clear()

    def write(self, data: bytes) -> None:
        try:
            self._resource.write_raw(data)
        except self._failures as error:
            raise PortError(f"cannot send ({_reason(error)})") from error

    def read(self, timeout_s: float, count: int | None = None) -> bytes:
        try:
            if timeout_s != self._timeout_s:
                self._resource.timeout = timeout_s * 1000
                self._timeout_s = timeout_s
            if count is None:
                return self._resource.visalib.read(self._resource.session, _LONGEST_LINE)[0]
            return self._resource.read_bytes(count)
        except self._failures as error:
            partial = _unterminated(error)
            received = f"; received only {partial[:80]!r}" if partial else ""
            reason = _reason(error).replace("timeout", f"timeout after {timeout_s:g} s")
            raise PortError(f"no complete reply ({reason}{received})") from error

    def close(self) -> None:
        with suppress(*self._failures):
            self._resource.close()


def _reason(error: BaseException) -> str:
    if getattr(error, "abbreviation", "") == "VI_ERROR_TMO":
        return "timeout"
    return str(getattr(error, "strerror", None) or getattr(error, "description", None) or error)


def _unterminated(error: BaseException) -> bytes:
    """The bytes of a cut reply. pyvisa leaves them out of its error, so look in its frames."""
    for frame, _ in walk_tb(error.__traceback__):
        if isinstance(data := frame.f_locals.get("data"), bytes) and data:
            return data
    return b""
