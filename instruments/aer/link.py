"""The driver of a uC-chip-interface board, with one AER port to a chip and one from it.

Written from the board's firmware, version 0.9.2: github.com/async-ic/uC-chip-interface-arduino.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from instruments.aer.connection import Connection
from instruments.aer.events import DataLostError, Events, Losses, Recording
from instruments.aer.line import Line, SerialLine
from instruments.aer.monitor import DEFAULT_KEEP, Held, Monitor, Sink
from instruments.aer.packets import Header, Packet
from instruments.aer.playback import Playback
from instruments.aer.session import NAME, START, Session
from instruments.aer.words import Array, Layout, Port, whole_numbers
from instruments.errors import InputError, InstrumentError, LimitError, LinkError
from instruments.interrupts import require_process
from instruments.transport.wire import FAULT, WireLog

LONGEST_S = 366 * 86400
_ANY_WORD = Layout.model_validate({"bits": {"word": "0-31"}})
_BOOKKEEPING = (Header.SET_TIME, Header.STREAM, Header.ASK_FREE, Header.FREE)


class AerLink:
    """`port` is a serial port, a pyserial URL, `auto` or `usb:SERIAL`.

    `idle_word` is a word that the chip ignores. With one, the link can tell that an earlier
    process has left the port to the chip on. Without one, it has to reset the board to be sure.
    `setup` holds the packets that set up other pins, from `instruments.aer.buses`.
    """

    def __init__(
        self,
        port: str | Line,
        to_chip: Port | None,
        from_chip: Port,
        *,
        idle_word: int | None = None,
        setup: Sequence[Packet] = (),
        timeout_s: float = 5.0,
        wire: WireLog | None = None,
    ) -> None:
        line = SerialLine(port, timeout_s) if isinstance(port, str) else port
        self._to_chip = to_chip
        self._wire = wire or WireLog()
        idle = None if idle_word is None else int(self._words(idle_word)[0])
        self._board = Connection(line, to_chip, from_chip, idle, setup, timeout_s, self._wire)
        self._unasked = Held(DEFAULT_KEEP)
        self._process = os.getpid()
        self._lock = threading.RLock()
        self._monitoring: tuple[Monitor, Session] | None = None
        self._closed = False
        self.elapsed_s = 0.0
        """How long the board's clock has run for this link."""
        self.on_reconnect: Callable[[], None] = lambda: None
        """Called when the link has reopened after a fault, before it carries anything else."""
        try:
            self._board.open()
        except BaseException:
            self._board.close()
            raise

    @property
    def firmware(self) -> str:
        """The version that the board reports."""
        return self._board.firmware

    @property
    def capacity(self) -> int:
        """How many timed instructions the board can queue."""
        return self._board.capacity

    def send(self, words: ArrayLike) -> None:
        """Send words to the chip at once. This also works while a monitor runs.

        What the chip sends meanwhile goes to the monitor, or else is held for `take`.
        """
        checked = self._words(words)
        if not self._beside_monitor(lambda session: session.send_now(checked)):
            with self._session() as session:
                self._exchange(session, checked, np.zeros_like(checked), _ANY_WORD)
            self._check_complete(session)

    def query(
        self, words: ArrayLike, replies: ArrayLike = 0, *, unasked: Layout | None = None
    ) -> Array:
        """Send words at once, and return the chip's: `replies` of them to each word.

        Words that fit `unasked`, such as spikes, are no replies, and are held for `take`. Every
        word is checked against its echo. Raises DataLostError if anything is missing.
        """
        checked = self._words(words)
        expected = np.broadcast_to(np.asarray(replies, np.int64), checked.shape)
        with self._session() as session:
            answers = self._exchange(session, checked, expected, unasked)
        self._check_complete(session)
        if len(answers) != expected.sum():
            raise InstrumentError(
                f"aer: the chip sent {len(answers)} words where {expected.sum()} were expected. "
                "Check that the chip description fits it."
            )
        return answers

    def order(self, packets: Sequence[Packet]) -> list[Packet]:
        """Use pins, SPI or I2C at once, with packets from `instruments.aer.buses`.

        Returns the board's answers; none while a monitor runs, which counts any that is lost.
        """
        if self._beside_monitor(lambda session: session.order_now(packets)):
            return []
        answers: list[Packet] = []
        window = self.capacity // 4  # A packet may have two answers.
        with self._session() as session:
            for first in range(0, max(len(packets), 1), window):
                if not session.damaged:
                    session.order_now(packets[first : first + window], b"" if first else START)
                    answers += session.collect(self._set_aside(_ANY_WORD, []), 0)
            self._unasked.add(session.halt())
        self._check_complete(session)
        return [each for each in answers if each.header not in _BOOKKEEPING]

    def take(self) -> Events:
        """The latest million words that the chip sent unasked, outside any recording.

        Each one's time counts from the start of the exchange during which it came.
        """
        return self._unasked.take()

    def play(
        self,
        events: Events | None = None,
        duration_s: float | None = None,
        *,
        orders: Sequence[Packet] = (),
    ) -> Recording:
        """Send events at their times, and record the chip for `duration_s` or until the last.

        `orders` are packets as `order` takes, each with a `time` at which the board runs it.
        """
        events, end_us = self._plan(events, duration_s)
        last_order_us = max((each.time for each in orders), default=0)
        if duration_s is None:
            end_us = int(events.times_us.max(initial=last_order_us))
        if last_order_us > end_us:
            raise InputError(f"The last order is at {last_order_us / 1e6:g} s. Record that long.")
        received: list[Events] = []
        with self._session() as session:
            playback = Playback(session, self.capacity, events, end_us, received.append, orders)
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
        self.check_usable()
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
                    with self._guarding(closing := self._board.session()):
                        self._exchange(closing, last_words, np.zeros_like(last_words), None)
                    losses += closing.losses()
                return min(session.halted_at_us or 0, end_us) / 1e6, losses

            self._monitoring = monitor, session
            monitor._begin(record)
        return monitor

    def halt(self) -> None:
        """Stop any monitor, so that the board's clock stands and its queue is empty."""
        if self._monitoring and not self.inherited:
            self._monitoring[0]._end()

    def reset(self) -> None:
        """Restart the board's firmware, which forgets its ports, and set them up again."""
        self.check_usable()
        with self._lock:
            self.halt()
            self._board.reset()
            self.on_reconnect()

    @property
    def inherited(self) -> bool:
        """Whether this is a forked child's copy of the link, which must leave the board alone."""
        return os.getpid() != self._process

    @property
    def usable(self) -> bool:
        """Whether it is open, and this process's own."""
        return not (self._closed or self.inherited)

    def check_usable(self) -> None:
        """Refuse a closed link, and a forked child."""
        require_process(self._process, NAME)
        if self._closed:
            raise InstrumentError("aer: the link is closed. Open the bench again.")

    def close(self) -> None:
        """Stop any monitor, and let go of the port."""
        if self.inherited:
            return
        self.halt()
        with self._lock:
            self._closed = True
            self._board.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _words(self, words: ArrayLike) -> Array:
        """Words as the board must be given them."""
        if self._to_chip is None:
            if np.size(words):
                raise InputError("aer: there is no port to the chip. Describe one as `to_chip`.")
            return np.empty(0, np.uint32)
        checked = whole_numbers("words", words, 0, 2**self._to_chip.width - 1)
        return (checked ^ self._to_chip.inverted_bits(to_chip=True)).astype(np.uint32).reshape(-1)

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

    def _beside_monitor(self, send: Callable[[Session], bool]) -> bool:
        """Send within a running monitor's session. False if there is none."""
        self.check_usable()
        monitoring = self._monitoring
        if monitoring and monitoring[0].running:
            if send(monitoring[1]):
                return True
            monitoring[0]._end()
        return False

    def _exchange(
        self, session: Session, words: Array, replies: Array, unasked: Layout | None
    ) -> Array:
        # The firmware sends one packet for each that it reads, so replies pile up in its buffer.
        window = (self.capacity + 1) // 2
        backlog = np.cumsum(replies + 1, dtype=np.int64)
        answers: list[Events] = []
        sort = self._set_aside(unasked, answers)
        first = 0
        while first < len(words) and not session.damaged:
            done = backlog[first - 1] if first else 0
            last = max(int(np.searchsorted(backlog, done + window, "right")), first + 1)
            session.send_now(words[first:last], b"" if first else START)
            session.collect(sort, int(replies[first:last].sum()))
            first = last
        if first:
            sort(session.halt())
        return Events.join(answers).addresses

    def _set_aside(self, unasked: Layout | None, answers: list[Events]) -> Callable[[Events], int]:
        """A function that adds the replies among events to `answers`, and counts them."""

        def sort(events: Events) -> int:
            if unasked is not None and (aside := unasked.matches(events.addresses)).any():
                self._unasked.add(events[aside])
                events = events[~aside]
            answers.append(events)
            return len(events)

        return sort

    def _check_complete(self, session: Session) -> None:
        if session.compare_echoes()[1] and not session.damaged:
            raise LinkError(
                "aer: the board passed on a word that was not sent. Check the cable, and load "
                "the chip's settings again."
            )
        if losses := session.losses():
            self._wire.note(NAME, FAULT, str(losses))
            raise DataLostError(f"aer: data was lost ({losses}). Check the cable.", losses)

    @contextmanager
    def _session(self) -> Iterator[Session]:
        self.check_usable()  # Before the lock, which a forked child may have inherited held.
        with self._lock, self._guarding(session := self._new_session()):
            yield session

    def _new_session(self) -> Session:
        self.check_usable()
        if self._monitoring and self._monitoring[0].running:
            raise InstrumentError("aer: a monitor is running. Stop it first.")
        if not self._board.trusted:
            self._board.open()
            try:
                self.on_reconnect()
            except BaseException:
                self._board.trusted = False
                raise
        return self._board.session()

    @contextmanager
    def _guarding(self, session: Session, ends: bool = True) -> Iterator[None]:
        """After a fault or an interrupt, halt the board now and reconnect before the next use."""
        try:
            yield
        except BaseException as error:
            self._board.abandon(error)
            raise
        finally:
            if ends:
                self.elapsed_s += max(session.halted_at_us or session.decoder.now_us, 0) / 1e6
