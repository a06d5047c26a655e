"""One run of the board's clock, from start to halt, with an account of all that was lost."""

import threading
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from instruments.aer.decoder import Decoded, Decoder
from instruments.aer.events import Events, Losses
from instruments.aer.line import Line
from instruments.aer.packets import STREAM_ON, Header, Packet, describe, kind_of, pack
from instruments.aer.words import Array, Port
from instruments.errors import InstrumentError, LinkError
from instruments.transport.wire import RECEIVED, SENT, WireLog

NAME = "aer"
START = bytes(Packet(Header.SET_TIME, 0, 1))
# Never timed: the firmware corrupts its queue when a halt runs from the timer.
HALT = bytes(Packet(Header.SET_TIME, 0, 0))
ASK_FREE = bytes(Packet(Header.ASK_FREE))
# A harmless instruction whose confirmation has a time, and is hard to mistake for anything else.
MARK = bytes(Packet(Header.STREAM, 0, STREAM_ON))

_REMEDIES: dict[int, str] = {
    Header.HANDSHAKE_TIMEOUT: "The chip did not acknowledge. Check its power and the pins.",
    Header.CONFIGURATION_OUT_OF_BOUNDS: (
        "Check the pins in the chip description: a Teensy 4.1 has 55, a Teensy 4.0 has 40, and "
        "an Arduino has 22, with SPI and I2C on port 0 only."
    ),
    Header.PERIPHERAL_NOT_READY: (
        "Check the I2C device's power and address. The firmware takes a write for a read unless "
        "it has been corrected, so write with `driven_by: pins`."
    ),
}
# The orders that the board confirms exactly once, and how much of the value it repeats.
_REPEATED_BITS: dict[int, int] = {
    Header.SET_PIN: 0xFFFF,
    Header.SPI: 0xFFFFFFFF,
    Header.I2C: 0xFFFF,
}


class BoardError(InstrumentError):
    """The board sent an error packet."""

    def __init__(self, packet: Packet) -> None:
        remedy = _REMEDIES.get(
            packet.header, "Check the cable, and load the chip's settings again."
        )
        super().__init__(f"aer: the board reports {packet}. {remedy}")
        self.header = packet.header


class Session:
    def __init__(
        self, line: Line, to_chip: Port | None, from_chip: Port, timeout_s: float, wire: WireLog
    ) -> None:
        self._line = line
        self._timeout_s = timeout_s
        self._wire = wire
        self._writing = threading.RLock()
        self._halting = False
        self._sent: list[Array] = []
        self._echoes: list[Events] = []
        self._dropped = self._stalls = 0
        self._received = 0
        self._last_bytes = b""
        self._unconfirmed: Counter[tuple[int, int]] = Counter()
        self._inverted = from_chip.inverted_bits(to_chip=False)
        self.send_header = Header.SEND + (to_chip.port if to_chip else 0)
        self.decoder = Decoder(to_chip, from_chip)
        self.tolerated: tuple[int, ...] = ()
        """Errors that are returned as notices instead of raised."""
        self.halted_at_us: int | None = None
        self.progress()

    @property
    def damaged(self) -> bool:
        return bool(self._dropped or self.decoder.realignments)

    @property
    def echoes(self) -> Events:
        return Events.join(self._echoes)

    def losses(self) -> Losses:
        missing, _ = self.compare_echoes()
        return Losses(
            dropped_packets=self._dropped,
            lost_bytes=self.decoder.lost_bytes,
            realignments=self.decoder.realignments,
            unconfirmed_words=missing + (+self._unconfirmed).total(),
            stalls=self._stalls,
        )

    def compare_echoes(self) -> tuple[int, int]:
        """How many sent words have no echo, and how many echoes no sent word."""
        sent, echoed = np.concatenate([np.empty(0, np.uint32), *self._sent]), self.echoes.addresses
        if np.array_equal(sent, echoed):
            return 0, 0
        wanted, seen = Counter(sent.tolist()), Counter(echoed.tolist())
        return (wanted - seen).total(), (seen - wanted).total()

    def write(self, data: bytes, words: Array | None = None) -> None:
        """`words` are those in `data` that go to the chip."""
        with self._writing:
            self._wire.note(NAME, SENT, describe(data))
            if words is not None and len(words):
                self._sent.append(words)
            self._line.write(data)

    def send_now(self, words: Array, before: bytes = b"") -> bool:
        """Send words from any thread. False if the session is already ending."""
        with self._writing:
            if not self._halting:
                self.write(before + pack(self.send_header, 0, words).tobytes() + MARK, words)
            return not self._halting

    def order_now(self, packets: Sequence[Packet], before: bytes = b"") -> bool:
        """The same for packets that use pins, SPI or I2C."""
        with self._writing:
            if not self._halting:
                self.expect(packets)
                self.write(before + b"".join(map(bytes, packets)) + MARK)
            return not self._halting

    def expect(self, orders: Sequence[Packet]) -> None:
        """These are going to be sent. Each counts as lost until the board confirms it."""
        self.decoder.expect({header for each in orders for header in _answers(each)})
        self._unconfirmed.update(_receipts(orders))

    def receive(self) -> Decoded | None:
        """What has arrived, or None if the line is quiet."""
        data = self._line.read()
        if not data:
            return None
        self._received += len(data)
        self._last_bytes = (self._last_bytes + data[-18:])[-18:]
        decoded = self.decoder.feed(data)
        summary = [f"{len(data)} bytes, {len(decoded.events)} events, {len(decoded.echoes)} echoes"]
        self._wire.note(NAME, RECEIVED, "; ".join(summary + [str(n) for n in decoded.notices[:3]]))
        if self._inverted:
            decoded.events.addresses[:] ^= self._inverted
        if len(decoded.echoes):
            self._echoes.append(decoded.echoes)
        with self._writing:
            self._unconfirmed.subtract(_receipts(decoded.notices))
        for notice in decoded.notices:
            if notice.header == Header.OUTPUT_FULL:
                self._dropped += notice.error_fields()[1]
            elif notice.header == Header.COLLECTION_STALLED:
                self._stalls += 1
            elif notice.is_error and notice.header not in self.tolerated:
                raise BoardError(notice)
            elif self._halting and notice.header == Header.SET_TIME and notice.value == 0:
                self.halted_at_us = self.decoder.unwrap(notice.time)
        return decoded

    def collect(self, count_replies: Callable[[Events], int], wanted: int) -> list[Packet]:
        """Read until a mark and `wanted` words of the chip have come, or something is lost."""
        notices: list[Packet] = []
        marked = False
        self.progress()
        while not (self.damaged or (marked and wanted <= 0)):
            self.check_deadline("the chip to answer" if marked else "the board to answer")
            if (decoded := self.receive()) is None:
                self.write(ASK_FREE)  # Its answer completes a last word, or shows that it is torn.
                continue
            wanted -= count_replies(decoded.events)
            notices += decoded.notices
            marked |= any(notice.header == Header.STREAM for notice in decoded.notices)
        return notices

    def progress(self) -> None:
        """Restart the deadline. Bytes that merely keep coming do not."""
        self._progress_at = self._line.seconds()
        self._overdue = False

    def check_deadline(self, waiting_for: str, allowance_s: float = 0.0) -> None:
        # It may be the host that was held up, so the board gets one more read to show progress.
        was_overdue = self._overdue
        self._overdue = self._line.seconds() - self._progress_at > self._timeout_s + allowance_s
        if was_overdue:
            ending = f", ending {self._last_bytes.hex(' ')}" if self._received else ""
            raise LinkError(
                f"aer: waited {self._timeout_s:g} s for {waiting_for} on {self._line.name}; "
                f"{self._received} bytes came{ending}. Check the board and the chip, or raise "
                "`timeout`."
            )

    def halt(self) -> Events:
        """Stop the clock and empty the queue. Returns the events that were still on their way."""
        with self._writing:
            self._halting = True
            self.write(HALT)
        self.progress()
        last = []
        while self.halted_at_us is None:
            self.check_deadline("the board to halt")
            if (decoded := self.receive()) is None:
                self.write(HALT)
            else:
                last.append(decoded.events)
        return Events.join(last)


def _answers(packet: Packet) -> tuple[int, ...]:
    """The headers with which the board may answer."""
    if kind_of(packet.header) == Header.SPI:
        return packet.header, packet.header - Header.SPI + Header.SPI_RECEIVED
    return packet.header, Header.PIN_LOW, Header.PIN_HIGH


def _receipts(packets: Sequence[Packet]) -> list[tuple[int, int]]:
    return [
        (packet.header, packet.value & bits)
        for packet in packets
        if (bits := _REPEATED_BITS.get(kind_of(packet.header)))
    ]
