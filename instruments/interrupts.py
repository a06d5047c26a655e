"""Ctrl-C, SIGTERM and SIGHUP stop a program between transactions, never inside one."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
# A repeat this soon would land in the `except` and `finally` blocks that the first one started.
_GRACE_S = 5.0


class Terminated(SystemExit):
    """SIGTERM or SIGHUP arrived. It unwinds like Ctrl-C, and exits with 128 + signal."""


class _Guard:
    """Python runs signal handlers in the main thread, so only its transactions count."""

    def __init__(self) -> None:
        self._main = threading.main_thread().ident
        self._depth = 0
        self._pending: int | None = None
        self._quiet_until = 0.0
        self._users = 0
        self._previous: dict[int, Callable[[int, FrameType | None], Any] | int | None] = {}

    def __enter__(self) -> None:
        if threading.get_ident() == self._main:
            self._depth += 1

    def __exit__(self, *_: object) -> None:
        if threading.get_ident() == self._main:
            self._depth -= 1
            if self._pending is not None and not self._depth:
                number, self._pending = self._pending, None
                self._deliver(number, None)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if time.monotonic() < self._quiet_until:
            return
        if self._depth:
            self._pending = self._pending or number
        else:
            self._deliver(number, frame)

    def _deliver(self, number: int, frame: FrameType | None) -> None:
        self._quiet_until = time.monotonic() + _GRACE_S
        previous = self._previous.get(number)
        if not callable(previous):
            raise Terminated(128 + number)
        previous(number, frame)
        self._quiet_until = 0.0  # The program's own handler chose to carry on.

    @contextmanager
    def handling(self) -> Iterator[None]:
        """Take over the signals for as long as anything is being driven."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        self._main = threading.get_ident()
        if not self._users:
            self._quiet_until = 0.0
            # An ignored signal stays ignored, so that `nohup` works.
            wanted = [n for n in _SIGNALS if signal.getsignal(n) not in (signal.SIG_IGN, None)]
            self._previous = {number: signal.signal(number, self._handle) for number in wanted}
        self._users += 1
        try:
            yield
        finally:
            self._users -= 1
            if not self._users and threading.get_ident() == self._main:
                for number, previous in self._previous.items():
                    signal.signal(number, previous)


uninterrupted = _Guard()
"""`with uninterrupted:` holds a signal back until the outermost such block ends."""

handling_signals = uninterrupted.handling
