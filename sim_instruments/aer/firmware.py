"""What the board's firmware (version 0.9.2) does with each packet, on a virtual clock.

The clock moves when an instruction runs at once, and jumps from one queued instruction to the
next. While the queue is empty it stands still.
"""

from collections import deque

import numpy as np

from instruments.aer.packets import (
    ALIGNMENT,
    CLOCK_PERIOD_US,
    DATA,
    PACKET_BYTES,
    PORTS,
    TICK_US,
    Header,
    Setting,
    error_packet,
    pack,
    setting_value,
)
from instruments.aer.words import Array
from sim_instruments.aer.chip import EmulatedChip
from sim_instruments.aer.output import Output
from sim_instruments.aer.pins import Pins, RefusedError

INSTRUCTION_US = 2
"""Modelled time for an instruction that runs at once."""
LONGEST_JUMP_US = 1_000_000
_SPI_AND_I2C_DATA = (20, 21, 22, 25, 26, 27)


class Firmware:
    def __init__(self, chip: EmulatedChip, buffer_packets: int, version: str) -> None:
        self._chip = chip
        self._buffer_packets = buffer_packets
        self._version = [int(part) for part in version.split(".")]
        self._unread = b""
        self.to_host = bytearray()
        self.micros = 0
        self.restart()

    def restart(self) -> None:
        self.output = Output(self._buffer_packets, self.to_host)
        self.queue: deque[tuple[int, int, int]] = deque()
        self.pins = Pins()
        self._zero_us = 0  # 0 while halted, as in the firmware.
        self._started_us = 0
        self._timed: list[tuple[int, bytes]] | None = None  # Output while the timer runs.

    def power_off(self) -> None:
        self._unread = b""
        self.to_host.clear()
        self.restart()

    @property
    def running(self) -> bool:
        return self._zero_us != 0

    @property
    def has_work(self) -> bool:
        return self.running and bool(self.queue)

    def receive(self, data: bytes) -> None:
        data, start = self._unread + data, 0
        while len(data) - start >= PACKET_BYTES:
            if data[start] == Header.ALIGN:
                rest = data[start:].lstrip(ALIGNMENT[:1])
                if len(rest) < PACKET_BYTES:
                    data, start = ALIGNMENT[:1] + rest, 0
                    break
                data, start = rest, 0
                self.output.bypass(ALIGNMENT)
            header, time, value = packet = DATA.unpack_from(data, start)
            start += PACKET_BYTES
            if time == 0:
                # Asking for room is free, so that how often a host asks cannot change a result.
                self.micros += INSTRUCTION_US * (header != Header.ASK_FREE)
                self._hear_chip()
                self._execute(header, value)
                self._hear_chip()
            elif len(self.queue) < self._buffer_packets - 1:
                self.queue.append(packet)
            else:
                self.output.bypass(error_packet(Header.INPUT_FULL, header, value))
            self.output.drain(1)
        self._unread = data[start:]
        self.output.drain()

    def advance(self) -> None:
        """Run the queue for up to a second of the clock."""
        limit = self.micros + LONGEST_JUMP_US
        timed: list[tuple[int, bytes]] = []
        self._timed = timed
        while self.has_work:
            header, time, value = self.queue[0]
            self.micros = min(due := self._due(time), limit)
            if due > limit:
                break
            if self._time() >= time:  # Otherwise the clock wrapped between two ticks.
                self.queue.popleft()
                if not Header.SEND <= header < Header.SEND + PORTS and header != Header.STREAM:
                    self._flush(timed)
                self._execute(header, value)
        self._flush(timed)
        self._timed = None
        self.output.drain()

    def _due(self, time: int) -> int:
        """The first timer tick from now on at which the clock has reached `time`."""
        ticks = max(-(-(self.micros - self._started_us) // TICK_US), 1)
        tick = self._started_us + ticks * TICK_US
        early = time - (tick - self._zero_us) % CLOCK_PERIOD_US
        return tick + max(-(-early // TICK_US), 0) * TICK_US

    def _time(self) -> int:
        return (self.micros - self._zero_us) % CLOCK_PERIOD_US

    def _flush(self, timed: list[tuple[int, bytes]]) -> None:
        """Merge what the timer's instructions put out with the chip's words, in time order."""
        heard_us, heard = self._from_chip()
        own = np.frombuffer(b"".join(packet for _, packet in timed), heard.dtype)
        times = np.concatenate([heard_us, np.array([at for at, _ in timed], np.int64)])
        order = np.argsort(times, kind="stable")
        self.output.push_timed(times[order], np.concatenate([heard, own])[order])
        timed.clear()

    def _hear_chip(self) -> None:
        if self._chip.has_output(self.micros):
            self.output.push_timed(*self._from_chip())

    def _from_chip(self) -> tuple[Array, Array]:
        words = self._chip.output(self.micros)
        number = self._chip.description.from_chip.port
        port = self.pins.from_chip[number]
        if not (self.running and port.active):
            words = words[:0]
        times = (words.times_us - self._zero_us) % CLOCK_PERIOD_US
        return words.times_us, pack(Header.EVENT + number, times, words.addresses & port.mask)

    def _put(self, packet: bytes) -> None:
        if self._timed is None:
            self.output.push(packet)
        else:
            self._timed.append((self.micros, packet))

    def _confirm(self, header: int, value: int = 0) -> None:
        self._put(DATA.pack(header, self._time(), value))

    def _execute(self, header: int, value: int) -> None:
        try:
            if Header.SEND <= header < Header.SEND + PORTS:
                self._send(header, value)
            elif 0 <= header - Header.CONFIGURE_TO_CHIP < PORTS or (
                0 <= header - Header.CONFIGURE_FROM_CHIP < PORTS
            ):
                self._configure_port(header, value & 0xFF, value >> 8 & 0xFF)
            elif header in (Header.CONFIGURE_PIN, Header.SET_PIN, Header.READ_PIN):
                self._use_pin(header, value & 0xFF, value >> 8 & 0xFF)
            else:
                self._control(header, value)
        except RefusedError as refusal:
            self._put(error_packet(*refusal.args))

    def _send(self, header: int, word: int) -> None:
        port = self.pins.to_chip[header - Header.SEND]
        if not port.active:
            raise RefusedError(Header.INTERFACE_NOT_ACTIVE, header, word)
        if header - Header.SEND == self._chip.description.to_chip.port:
            self._chip.take(word & port.mask, self.micros)
        self._confirm(header, word)

    def _configure_port(self, header: int, setting: int, value: int) -> None:
        to_chip = header < Header.CONFIGURE_FROM_CHIP
        port = (self.pins.to_chip if to_chip else self.pins.from_chip)[header % 10]
        try:
            if setting == Setting.ACTIVE:
                self.pins.activate(port, to_chip)
            else:
                self.pins.store(port, header, setting, value)
        except RefusedError as refusal:
            self._put(error_packet(*refusal.args))
        if setting != Setting.ACTIVE and setting in port.settings:
            self._confirm(header, setting_value(setting, port.settings[setting]))
        elif setting == Setting.ACTIVE and port.active:
            self._confirm(header, setting_value(setting, 1))

    def _use_pin(self, header: int, first: int, second: int) -> None:
        pins = self.pins
        if header == Header.CONFIGURE_PIN:
            if first not in (Setting.OUTPUT, Setting.INPUT):
                raise RefusedError(Header.UNKNOWN_CONFIGURATION, first, second)
            try:
                pins.reserve(second)
                if first == Setting.OUTPUT:
                    pins.outputs[second] = 0
            except RefusedError as refusal:
                self._put(error_packet(*refusal.args))
        elif first not in (pins.outputs if header == Header.SET_PIN else pins.reserved):
            raise RefusedError(Header.PIN_NOT_CONFIGURED, header, first)
        elif header == Header.SET_PIN:
            pins.outputs[first] = int(second > 0)
        else:
            level, second = pins.outputs.get(first, 0), 0
            if self.running:
                self._confirm(Header.PIN_LOW + level, setting_value(first, level))
        self._confirm(header, setting_value(first, second))

    def _control(self, header: int, value: int) -> None:
        output = self.output
        match header:
            case Header.SET_TIME if value:
                # The firmware adds where it should subtract, so the clock starts below zero.
                self._zero_us, self._started_us = self.micros + value, self.micros
                self._confirm(header, value)
            case Header.SET_TIME:
                self.queue.clear()
                self._confirm(header)
                self._zero_us = 0
            case Header.READ_TIME:
                self._confirm(header, self.micros % CLOCK_PERIOD_US)
            case Header.ASK_FREE:
                free = self._buffer_packets - 1 - len(self.queue)
                output.bypass(DATA.pack(Header.FREE, self._time(), free))
                self._confirm(header)
            case Header.STREAM:
                output.streaming = value >> 8 & 0xFF > 0
                self._confirm(header, setting_value(Setting.NONE, value >> 8 & 0xFF))
            case Header.READ_ALL:
                output.move()
                output.bypass(DATA.pack(header, self._time(), 0))
            case Header.READ_LAST:
                output.bypass(output.last)
                self._confirm(header)
                output.move(1)
            case Header.READ_INSTRUCTIONS:
                output.bypass(b"".join(DATA.pack(*packet) for packet in self.queue))
                self._confirm(header)
            case Header.VERSION:
                major, minor, patch = self._version
                output.bypass(error_packet(header, major, patch, minor))
            case Header.RESET:
                self.restart()
            case _ if header in _SPI_AND_I2C_DATA:
                raise RefusedError(Header.INTERFACE_NOT_ACTIVE, header, value)
            case _ if self._timed is None:
                output.bypass(error_packet(Header.UNKNOWN_INSTRUCTION, header, value))
            case _:
                raise RefusedError(Header.UNKNOWN_INSTRUCTION, header, value)
