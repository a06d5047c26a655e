"""The driver of a uC-chip-interface board, with one AER port to a chip and one from it.

Written from the board's firmware, version 0.9.2: github.com/async-ic/uC-chip-interface-arduino.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from instruments.aer.events import DataLostError, Events, Losses, Recording
from instruments.aer.handshake import greet, port_setup
from instruments.aer.line import POLL_S, Line, SerialLine
from instruments.aer.monitor import DEFAULT_KEEP, Monitor, Sink
from instruments.aer.packets import Header, Packet, Setting, pack, setting_value
from instruments.aer.playback import Playback
from instruments.aer.session import ASK_FREE, MARK, NAME, START, Session
from instruments.aer.words import Array, Port, whole_numbers
from instruments.errors import InputError, InstrumentError, LimitError, LinkError
from instruments.transport.wire import FAULT, SENT, WireLog

ATTEMPTS = 8
"""How often an exchange that is safe to repeat is tried on a line that loses data."""
LONGEST_S = 366 * 86400


class AerLink:
    """`port` is a serial port, a pyserial URL, `auto` or `usb:SERIAL`.

    `idle_word` is a word that the chip ignores. With one, the link can tell that an earlier
    process has set the ports up. Without one, it has to reset the board to be sure.
    """

    def __init__(
        self,
        port: str | Line,
        to_chip: Port,
        from_chip: Port,
        *,
        idle_word: int | None = None,
        timeout_s: float = 5.0,
        wire: WireLog | None = None,
    ) -> None:
        self._line = SerialLine(port, timeout_s) if isinstance(port, str) else port
        self._to_chip, self._from_chip = to_chip, from_chip
        self._idle_word = idle_word
        self._timeout_s = timeout_s
        self._wire = wire or WireLog()
        self._lock = threading.RLock()
        self._monitoring: tuple[Monitor, Session] | None = None
        self._trusted = self._closed = False
        self.firmware = ""
        self.capacity = 0
        """How many timed instructions the board can queue."""
        self.elapsed_s = 0.0
        """How long the board's clock has run for this link."""
        self.on_reconnect: Callable[[], None] = lambda: None
        """Called when the link has reopened after a fault, before it carries anything else."""
        try:
            self._connect()
        except BaseException:
            self._line.close()
            raise

    def send(self, words: ArrayLike) -> None:
        """Send words to the chip at once. This also works while a monitor runs."""
        checked = self._words(words)
        monitoring = self._monitoring
        if monitoring and monitoring[0].running:
            if monitoring[1].send_now(checked):
                return
            monitoring[0]._end()
        self.query(checked)

    def query(self, words: ArrayLike, replies: ArrayLike = 0) -> Array:
        """Send words at once, and return the chip's: `replies` of them to each word.

        Every word is checked against its echo. Raises DataLostError if anything is missing.
        """
        checked = self._words(words)
        expected = np.broadcast_to(np.asarray(replies, np.int64), checked.shape)
        with self._session() as session:
            answers = self._exchange(session, checked, expected)
        losses = session.losses()
        if session.compare_echoes()[1] and not session.damaged:
            raise LinkError(
                "aer: the board passed on a word that was not sent. Check the cable, and load "
                "the chip's settings again."
            )
        if losses:
            self._wire.note(NAME, FAULT, str(losses))
            raise DataLostError(f"aer: data was lost ({losses}). Check the cable.", losses)
        if len(answers) != expected.sum():
            raise InstrumentError(
                f"aer: the chip sent {len(answers)} words where {expected.sum()} were expected. "
                "Check that the chip description fits it."
            )
        return answers

    def play(self, events: Events | None = None, duration_s: float | None = None) -> Recording:
        """Send events at their times, and record the chip for `duration_s` or until the last."""
        events, end_us = self._plan(events, duration_s)
        if duration_s is None:
            end_us = int(events.times_us.max(initial=0))
        received: list[Events] = []
        with self._session() as session:
            playback = Playback(session, self.capacity, events, end_us, received.append)
            playback.start()
            losses = playback.run()
        return Recording(Events.join(received), end_us / 1e6, losses)

    def monitor(
        self,
        duration_s: float | None = None,
        events: Events | None = None,
        *,
        sink: Sink | None = None,
        keep: int = DEFAULT_KEEP,
        translate: Callable[[Events], Events] = lambda events: events,
        afterwards: ArrayLike = (),
    ) -> Monitor:
        """As `play`, but in the background, and until it is stopped if there is no duration.

        Received events pass through `translate`. The words `afterwards` are sent at the end.
        """
        events, end_us = self._plan(events, duration_s)
        last_words = self._words(afterwards)
        monitor = Monitor(sink, int(whole_numbers("keep", keep, 1, 2**40)))
        with self._lock:
            session = self._new_session()
            playback = Playback(
                session, self.capacity, events, end_us, lambda got: monitor._add(translate(got))
            )
            with self._guarding(session, ends=False):
                playback.start()

            def record(stop: threading.Event) -> tuple[float, Losses]:
                with self._guarding(session):
                    losses = playback.run(stop)
                if len(last_words):
                    with self._guarding(closing := self._bare_session()):
                        self._exchange(closing, last_words, np.zeros_like(last_words))
                    losses += closing.losses()
                return min(session.halted_at_us or 0, end_us) / 1e6, losses

            self._monitoring = monitor, session
            monitor._begin(record)
        return monitor

    def halt(self) -> None:
        """Stop any monitor, so that the board's clock stands and its queue is empty."""
        if self._monitoring:
            self._monitoring[0]._end()

    def reset(self) -> None:
        """Restart the board's firmware, which forgets its ports, and set them up again."""
        with self._lock:
            self.halt()
            self._trusted = False
            self._restart_board()
            self._connect(just_reset=True)

    def close(self) -> None:
        self.halt()
        with self._lock:
            self._closed = True
            self._line.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _words(self, words: ArrayLike) -> Array:
        checked = whole_numbers("words", words, 0, 2**self._to_chip.width - 1)
        return checked.astype(np.uint32).reshape(-1)

    def _plan(self, events: Events | None, duration_s: float | None) -> tuple[Events, float]:
        events = Events.join() if events is None else events
        events = Events.of(events.times_us, self._words(events.addresses))
        if duration_s is None:
            return events, math.inf
        if not 0 <= duration_s <= LONGEST_S:
            raise LimitError(f"Cannot record for {duration_s:g} s. Give from 0 s to a year.")
        if (last := events.times_us.max(initial=0)) > round(duration_s * 1e6):
            raise InputError(f"The last event is at {last / 1e6:g} s. Record at least that long.")
        return events, round(duration_s * 1e6)

    def _exchange(self, session: Session, words: Array, replies: Array) -> Array:
        # The firmware sends one packet for each that it reads, so replies pile up in its buffer.
        window = (self.capacity + 1) // 2
        backlog = np.cumsum(replies + 1)
        answers: list[Events] = []
        session.write(START)
        first = 0
        while first < len(words) and not session.damaged:
            done = backlog[first - 1] if first else 0
            last = max(int(np.searchsorted(backlog, done + window, "right")), first + 1)
            session.send_now(words[first:last])
            _collect(session, answers, int(replies[first:last].sum()))
            first = last
        return Events.join([*answers, session.halt()]).addresses

    @contextmanager
    def _session(self) -> Iterator[Session]:
        with self._lock, self._guarding(session := self._new_session()):
            yield session

    def _new_session(self) -> Session:
        if self._closed:
            raise InstrumentError("aer: the link is closed. Open the bench again.")
        if self._monitoring and self._monitoring[0].running:
            raise InstrumentError("aer: a monitor is running. Stop it first.")
        if not self._trusted:
            self._connect()
            try:
                self.on_reconnect()
            except BaseException:
                self._trusted = False
                raise
        return self._bare_session()

    def _bare_session(self) -> Session:
        return Session(self._line, self._to_chip, self._from_chip, self._timeout_s, self._wire)

    @contextmanager
    def _guarding(self, session: Session, ends: bool = True) -> Iterator[None]:
        """After a fault or an interrupt, halt the board now and reconnect before the next use."""
        try:
            yield
        except BaseException as error:
            self._trusted = False
            self._wire.note(NAME, FAULT, str(error) or type(error).__name__)
            with suppress(InstrumentError):
                greet(self._line, min(self._timeout_s, 1.0), self._wire)
            raise
        finally:
            if ends:
                self.elapsed_s += max(session.halted_at_us or session.decoder.now_us, 0) / 1e6

    def _connect(self, just_reset: bool = False) -> None:
        if not just_reset:
            self._line.open()
        for _ in range(ATTEMPTS):
            self.firmware = greet(self._line, self._timeout_s, self._wire)
            with suppress(DataLostError):
                if self._set_up_ports():
                    self._trusted = True
                    return
                if just_reset:
                    raise InstrumentError(
                        f"aer: the board on {self._line.name} would not activate the ports. "
                        "Check the pins in the chip description."
                    )
                self._restart_board()  # The firmware has no other way to free a pin.
                just_reset = True
        raise LinkError(f"aer: {self._line.name} lost data {ATTEMPTS} times over. Check the cable.")

    def _set_up_ports(self) -> bool:
        probe = b""
        if self._idle_word is not None:
            word = np.array([self._idle_word])
            probe = pack(Header.SEND + self._to_chip.port, 0, word).tobytes()
        notices = self._ask(ASK_FREE + probe, Header.INTERFACE_NOT_ACTIVE)
        self.capacity = max((n.value for n in notices if n.header == Header.FREE), default=0)
        if not self.capacity:
            raise DataLostError("aer: the board did not give its free space.", Losses())
        # Activating a port to the chip twice switches it off, which is why it is probed first.
        # It is also activated last, so that it vouches for the other one.
        if probe and not any(notice.is_error for notice in notices):
            return True
        notices = self._ask(
            port_setup(Header.CONFIGURE_FROM_CHIP, self._from_chip)
            + port_setup(Header.CONFIGURE_TO_CHIP, self._to_chip),
            Header.PIN_IN_USE,
        )
        active = setting_value(Setting.ACTIVE, 1)
        confirmed = {n.header for n in notices if n.value & 0xFFFF == active}
        return confirmed >= {
            Header.CONFIGURE_FROM_CHIP + self._from_chip.port,
            Header.CONFIGURE_TO_CHIP + self._to_chip.port,
        }

    def _ask(self, instructions: bytes, tolerated: int) -> list[Packet]:
        session = self._bare_session()
        session.tolerated, session.decoder.configuring = (tolerated,), True
        session.write(START + instructions + MARK)
        notices = _collect(session, [], 0)
        session.halt()
        if session.damaged:
            raise DataLostError("aer: data was lost.", session.losses())
        return notices

    def _restart_board(self) -> None:
        self._wire.note(NAME, SENT, "reset")
        self._line.write(bytes(Packet(Header.RESET)))
        began = self._line.seconds()
        while True:
            time.sleep(POLL_S)  # The board may leave the USB bus for a moment, and come back.
            try:
                self._line.open()
                greet(self._line, self._timeout_s, self._wire)
                return
            except LinkError:
                if self._line.seconds() - began > self._timeout_s:
                    raise


def _collect(session: Session, answers: list[Events], wanted: int) -> list[Packet]:
    """Read until a mark and `wanted` words of the chip have come, or something is lost."""
    notices: list[Packet] = []
    marked = False
    session.progress()
    while not (session.damaged or (marked and wanted <= 0)):
        session.check_deadline("the chip to answer" if marked else "the board to answer")
        if (decoded := session.receive()) is None:
            session.write(ASK_FREE)  # Its answer completes a last word, or shows that it is torn.
            continue
        answers.append(decoded.events)
        wanted -= len(decoded.events)
        notices += decoded.notices
        marked |= any(notice.header == Header.STREAM for notice in decoded.notices)
    return notices
