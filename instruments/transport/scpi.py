"""A SCPI link on which a reply is either known to belong to its query, or not used."""

import re
import struct
import threading
from collections.abc import Callable, Sequence

from instruments.errors import InstrumentError, LinkError
from instruments.interrupts import uninterrupted
from instruments.transport.port import Port, PortError
from instruments.transport.wire import FAULT, RECEIVED, SENT, WireLog

_ERROR_QUERY = ":SYST:ERR?"
# The text may hold semicolons (Keithley), so this is matched before the reply is split.
_ENDS_IN_ERROR_ENTRY = re.compile(r'(?:(.*?);)?([+-]?\d+),"((?:[^"]|"")*)"')
_IDENTITY = re.compile(r'[^,";]*[A-Za-z]{2}[^,";]*(,[^,;]*){3}')
_LONGEST_ERROR_QUEUE = 100


class ScpiLink:
    """Sends each batch of commands with its error check, as one message with one reply.

    That is one round trip, and leaves Nagle's algorithm nothing to hold back. After any fault the
    connection is dropped, and the next use reopens and identifies it, so a late reply can never
    answer a later query. Nothing is ever resent from here.
    """

    def __init__(
        self, name: str, address: str, connect: Callable[[], Port], wire: WireLog, timeout_s: float
    ) -> None:
        self.name = name
        self.address = address
        self.identity = ""
        self.lock = threading.RLock()
        self._connect = connect
        self._wire = wire
        self._timeout_s = timeout_s
        self._port: Port | None = None
        self._closed = False
        self._no_error = ';+0,"No error"'

    def identify(self) -> str:
        """Connect if need be, and return the `*IDN?` reply."""
        with uninterrupted, self.lock:
            self._open_port()
            return self.identity

    def transact(self, commands: Sequence[str], extra_s: float = 0.0) -> list[str]:
        """Send commands with full headers, and return one reply for each query among them.

        `extra_s` is how long the commands themselves take, beyond the usual timeout.
        """
        message = ";".join([*commands, _ERROR_QUERY])
        queries = message.count("?") - 1
        with uninterrupted, self.lock:
            port = self._open_port()
            replies, code, text = self._exchange(port, message, queries, extra_s)
            if code:
                raise self._reported(port, message, code, text)
            if len(replies) != queries:
                raise self.fault(message, f"{len(replies)} replies to {queries} queries")
            return replies

    def query(self, query: str) -> str:
        """One query with no error check."""
        with uninterrupted, self.lock:
            port = self._open_port()
            try:
                self._send(port, query)
                return self._receive(port, 0.0)
            except PortError as error:
                raise self.fault(query, str(error)) from error

    def query_doubles(self, query: str, count: int) -> list[float]:
        """Read a `#0` block of little-endian doubles. It has no length, and may hold line feeds."""
        with uninterrupted, self.lock:
            port = self._open_port()
            try:
                self._send(port, query)
                block = port.read(self._timeout_s, 2 + 8 * count + 1)
            except PortError as error:
                raise self.fault(query, str(error)) from error
            self._wire.note(self.name, RECEIVED, f"({len(block)} bytes)")
            if not (block.startswith(b"#0") and block.endswith(b"\n")):
                raise self.fault(query, f"not a block of {count} numbers: {block[:40]!r}")
            return list(struct.unpack(f"<{count}d", block[2:-1]))

    def number(self, reply: str, query: str) -> float:
        try:
            return float(reply)
        except ValueError:
            raise self.fault(query, f"expected a number, received {reply[:80]!r}") from None

    def fault(self, message: str, problem: str) -> LinkError:
        """Drop the connection, and return the error to raise."""
        self._wire.note(self.name, FAULT, problem)
        self._drop()
        return LinkError(
            f"{self.name} at {self.address}, `{_short(message)}`: {problem}. "
            "Check the address, the cable and the power."
        )

    def close(self) -> None:
        with self.lock:
            self._closed = True
            self._drop()

    def _drop(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            port.close()

    def _open_port(self) -> Port:
        if self._port is not None:
            return self._port
        if self._closed:
            raise InstrumentError(f"{self.name} is closed. Use it inside `with Bench.open(...)`.")
        try:
            port = self._port = self._connect()
            self._send(port, "*IDN?")
            identity = self._receive(port, 0.0)
            if self.identity and not _IDENTITY.fullmatch(identity):
                identity = self._receive(port, 0.0)  # GPIB and USB keep a late reply for us.
        except PortError as error:
            raise self.fault("*IDN?", str(error)) from error
        if not _IDENTITY.fullmatch(identity) or self.identity not in ("", identity):
            raise self.fault(
                "*IDN?", f"expected {self.identity or 'an identity'}, got {identity!r}"
            )
        self.identity = identity
        return port

    def _exchange(
        self, port: Port, message: str, queries: int, extra_s: float
    ) -> tuple[list[str], int, str]:
        try:
            self._send(port, message)
            reply = self._receive(port, extra_s)
            if reply.endswith(self._no_error):  # Nearly always, and quicker than the pattern.
                return reply[: -len(self._no_error)].split(";"), 0, ""
            # Some instruments, and pyvisa-sim, give each query a line of its own.
            while not (match := _ENDS_IN_ERROR_ENTRY.fullmatch(reply)):
                if reply.count(";") >= queries:
                    raise PortError(f"unexpected reply {reply[:80]!r}")
                reply += ";" + self._receive(port, extra_s)
        except PortError as error:
            raise self.fault(message, str(error)) from error
        if not int(match[2]):
            self._no_error = f';{match[2]},"{match[3]}"'
        return [] if match[1] is None else match[1].split(";"), int(match[2]), match[3]

    def _reported(self, port: Port, message: str, code: int, text: str) -> InstrumentError:
        entries: list[str] = []
        while code and len(entries) < _LONGEST_ERROR_QUEUE:
            entries.append(f'{code} "{text}"')
            _, code, text = self._exchange(port, _ERROR_QUERY, 0, 0.0)
        return InstrumentError(
            f"{self.name} at {self.address} reported {', '.join(entries)} after "
            f"`{_short(message)}`. Look the number up in its manual."
        )

    def _send(self, port: Port, message: str) -> None:
        self._wire.note(self.name, SENT, message)
        port.write(message.encode("ascii") + b"\n")

    def _receive(self, port: Port, extra_s: float) -> str:
        data = port.read(self._timeout_s + extra_s)
        text = data.decode("latin-1").strip("\r\n ")
        if not (data.endswith(b"\n") and text.isascii() and text.isprintable()):
            raise PortError(f"garbled reply {data[:80]!r}")
        self._wire.note(self.name, RECEIVED, text)
        return text


def _short(message: str) -> str:
    message = message.removesuffix(f";{_ERROR_QUERY}")
    return message if len(message) <= 160 else message[:160] + "..."
