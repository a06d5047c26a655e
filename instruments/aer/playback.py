"""Timed sending: keeping the board's instruction queue fed, and never overfilling it."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from instruments.aer.events import Events, Losses
from instruments.aer.packets import CLOCK_PERIOD_US, STREAM_ON, TICK_US, Header, Packet, pack
from instruments.aer.session import ASK_FREE, MARK, START, Session
from instruments.aer.words import Array
from instruments.errors import LinkError

HEARTBEAT_US = 250_000
"""A mark is queued this often, so that a silent chip still shows time passing, and wrapping."""
_BATCH_US = 64 * HEARTBEAT_US
_LATE_US = 2 * TICK_US


class _Batch(NamedTuple):
    not_before_us: int
    packets: Array


def _batches(
    events: Events, orders: Sequence[Packet], end_us: float, header: int
) -> Iterator[_Batch]:
    """Events, orders and heartbeats in time order, made as they are needed.

    The firmware compares 32-bit times without regard to wrapping. A time after the wrap would run
    at once and one just before it might never, so both wait on the host until the clock wraps.
    """
    start = first = 0
    waiting = np.array(orders, np.int64).reshape(-1, len(Packet._fields))
    while True:
        epoch = start - start % CLOCK_PERIOD_US
        last_safe = epoch + CLOCK_PERIOD_US - 2 * TICK_US
        stop = max(int(min(start + _BATCH_US, last_safe, end_us)), start + 1)
        chosen = events[first : int(np.searchsorted(events.times_us, stop, "right"))]
        due = waiting[:, 1] <= stop
        (headers, times_us, values), waiting = waiting[due].T, waiting[~due]
        beats = np.append(np.arange(start + HEARTBEAT_US, stop, HEARTBEAT_US), stop)
        packets = np.concatenate(
            [
                pack(header, np.maximum(chosen.times_us - epoch, 1), chosen.addresses),
                pack(headers, np.maximum(times_us - epoch, 1), values),
                pack(Header.STREAM, beats - epoch, np.full(len(beats), STREAM_ON)),
            ]
        )
        yield _Batch(epoch, packets[np.argsort(packets["time"], kind="stable")])
        if stop >= end_us:
            return
        first += len(chosen)
        start = epoch + CLOCK_PERIOD_US if stop == last_safe else stop


class Playback:
    """Sends `events` and `orders` on time until `end_us`, and hands the chip's words to `sink`."""

    def __init__(
        self,
        session: Session,
        capacity: int,
        events: Events,
        end_us: float,
        sink: Callable[[Events], None],
        orders: Sequence[Packet] = (),
    ) -> None:
        self._session = session
        self._capacity = capacity
        self._events = events
        self._end_us = end_us
        self._sink = sink
        self._batches = _batches(events, orders, end_us, session.send_header)
        session.expect(orders)
        self._next = next(self._batches, None)
        self._sent = self._executed = self._words_queued = 0
        # How many packets had been sent at each unanswered question about free space. If an
        # answer is lost, later ones pair with earlier questions, which errs on the safe side.
        self._asked: deque[int] = deque()
        self._awaiting_answer = False
        self._queue_moved = False

    def start(self) -> None:
        self._refill()
        self._session.write(START + MARK)

    def run(self, stop: threading.Event | None = None) -> Losses:
        session = self._session
        session.progress()
        while self._next is not None or self._executed < self._sent:
            if stop is not None and stop.is_set():
                break
            session.check_deadline("the board's queue to move", HEARTBEAT_US / 1e6)
            self._refill()
            if self._executed == self._sent:
                session.write(MARK)  # Only a wrap holds packets back, so ask for the time.
            if self._queue_moved and not self._awaiting_answer:
                self._ask()
            self._receive()
        finished = self._next is None and self._executed >= self._sent
        self._deliver(session.halt())
        if finished and (session.halted_at_us or 0) < self._end_us - TICK_US:
            raise LinkError("aer: the board's queue emptied early. Was the board reset?")
        return self._losses(finished)

    def _refill(self) -> None:
        while self._next is not None and self._next.not_before_us <= self._session.decoder.now_us:
            room = self._capacity - (self._sent - self._executed)
            if room <= 0:
                return
            now, later = self._next.packets[:room], self._next.packets[room:]
            words = now["value"][now["header"] == self._session.send_header]
            self._session.write(now.tobytes(), words)
            self._words_queued += len(words)
            self._sent += len(now)
            self._next = (
                self._next._replace(packets=later) if len(later) else next(self._batches, None)
            )

    def _ask(self) -> None:
        self._asked.append(self._sent)
        self._awaiting_answer, self._queue_moved = True, False
        self._session.write(ASK_FREE)

    def _receive(self) -> None:
        realignments = self._session.decoder.realignments
        decoded = self._session.receive()
        if decoded is None or self._session.decoder.realignments > realignments:
            self._ask()
        if decoded is None:
            return
        self._deliver(decoded.events)
        self._queue_moved |= len(decoded.echoes) > 0
        if len(decoded.echoes):
            self._session.progress()
        for notice in decoded.notices:
            if notice.header == Header.STREAM and self._executed < self._sent:
                self._session.progress()
            self._queue_moved |= notice.header in (Header.STREAM, Header.OUTPUT_FULL)
            if notice.header == Header.FREE and self._asked:
                self._awaiting_answer = False
                executed = self._asked.popleft() - (self._capacity - notice.value)
                if executed > self._executed:
                    self._executed = min(executed, self._sent)
                    self._session.progress()

    def _deliver(self, events: Events) -> None:
        if len(events):
            self._sink(events)

    def _losses(self, finished: bool) -> Losses:
        losses = self._session.losses()
        echoes = self._session.echoes
        if not finished:
            # What was still queued at the halt was withdrawn, not lost.
            queued = self._events[: self._words_queued]
            withdrawn = int((queued.times_us > (self._session.halted_at_us or 0) - TICK_US).sum())
            losses = replace(losses, unconfirmed_words=max(losses.unconfirmed_words - withdrawn, 0))
        planned = self._events[: len(echoes)]
        if np.array_equal(planned.addresses, echoes.addresses):
            late = int((echoes.times_us - planned.times_us > _LATE_US).sum())
            losses = replace(losses, late_words=late)
        return losses
