"""What the board's firmware (version 0.9.2) does with each packet, on a virtual clock.

The clock moves when an instruction runs at once, and jumps from one queued instruction to the
next. While the queue is empty it keeps up with real time, so that a client can sleep and then read.
A client that marks time with header 6, as the link does, gets a clock that stands still instead.
"""

from collections import deque
from time import monotonic

import numpy as np

from bench.config.aer import ChipEmulation
from instruments.aer.boards import BOARD_MODELS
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
    kind_of,
    pack,
    setting_value,
)
from instruments.aer.words import Array
from sim_instruments.aer.chip import ChipOnBoard
from sim_instruments.aer.output import Output
from sim_instruments.aer.peripherals import Peripherals
from sim_instruments.aer.pins import AerPort, Pins, RefusedError, rewired

INSTRUCTION_US = 2
"""Modelled time for an instruction that runs at once."""
LONGEST_JUMP_US = 1_000_000
_FREE_STEP_US = 50_000
HANDSHAKE_TIMEOUT_US = 1000


class Firmware:
    def __init__(self, chip: ChipOnBoard, emulation: ChipEmulation) -> None:
        self._chip = chip
        self._emulation = emulation
        self._model = BOARD_MODELS[emulation.board or chip.description.board]
        self._buffer_packets = emulation.buffer_packets or self._model.buffer_packets
        self._version = [int(part) for part in emulation.firmware.split(".")]
        self.pins = Pins(self._model.pins)
        self._unread = b""
        self.to_host = bytearray()
        self.micros = 0
        self.restart()

    def restart(self) -> None:
        self.output = Output(self._buffer_packets, self.to_host)
        self.queue: deque[tuple[int, int, int]] = deque()
        for pin in self.pins.outputs:
            self._chip.pin(pin, None, self.micros)
        self.pins = Pins(self._model.pins)
        self._peripherals = Peripherals(self._model, self.pins, self._chip, self._emulation)
        self._started_s = 0.0  # In real time.
        self._marked = False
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

    @property
    def runs_freely(self) -> bool:
        return self.running and not self.queue and not self._marked

    def keep_up(self) -> None:
        """Let a clock that runs freely reach real time."""
        if self.runs_freely:
            now_us = self._started_us + round((monotonic() - self._started_s) * 1e6)
            while self.micros < now_us:
                self.micros = min(self.micros + _FREE_STEP_US, now_us)
                self._hear_chip()
                self.output.drain()

    def receive(self, data: bytes) -> None:
        self.keep_up()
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
            idle_us = (due := self._due(time)) - self.micros
            self.micros = min(due, limit)
            if due > limit:
                break
            if self._time() >= time:  # Otherwise the clock wrapped between two ticks.
                self.queue.popleft()
                if not Header.SEND <= header < Header.SEND + PORTS and header != Header.STREAM:
                    self._flush(timed)
                    self.output.run_for(idle_us)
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
        wired = self._chip.description.from_chip
        number = next(
            (n for n, p in enumerate(self.pins.from_chip) if p.shakes_hands_with(wired)), -1
        )
        if number < 0 or not self.running:
            words, number = words[:0], 0
        levels = words.addresses ^ np.uint32(wired.inverted_bits(to_chip=False))
        heard = rewired(levels, wired.data_pins, self.pins.from_chip[number].data_pins)
        times = (words.times_us - self._zero_us) % CLOCK_PERIOD_US
        return words.times_us, pack(Header.EVENT + number, times, heard)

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
            elif kind_of(header) in (Header.CONFIGURE_TO_CHIP, Header.CONFIGURE_FROM_CHIP):
                self._configure_port(header, value & 0xFF, value >> 8 & 0xFF)
            elif answers := self._peripherals.execute(header, value, self.micros):
                for answer in answers:
                    if isinstance(answer, RefusedError):
                        self._put(error_packet(*answer.args))
                    elif self.running or not answer.needs_clock:
                        self._confirm(answer.header, answer.value)
            else:
                self._control(header, value)
        except RefusedError as refusal:
            self._put(error_packet(*refusal.args))

    def _send(self, header: int, word: int) -> None:
        port = self.pins.to_chip[header - Header.SEND]
        if not port.active:
            raise RefusedError(Header.INTERFACE_NOT_ACTIVE, header, word)
        levels = (~word if port.active_low else word) & port.mask
        wired = self._chip.description.to_chip
        if wired and port.shakes_hands_with(wired):
            seen = rewired(levels, port.data_pins, wired.data_pins)
            self._chip.take(seen ^ (2**wired.width - 1) * wired.data_active_low, self.micros)
        elif self._emulation.jumpers.get(port.handshake[0]) is not None:
            self._loop_back(port, levels)
        elif wired and {wired.request_pin, wired.acknowledge_pin} & set(port.handshake):
            raise RefusedError(Header.HANDSHAKE_TIMEOUT, header, HANDSHAKE_TIMEOUT_US)
        self._confirm(header, word)

    def _loop_back(self, sender: AerPort, levels: int) -> None:
        jumpers = self._emulation.jumpers
        driven = tuple(jumpers.get(pin, -1) for pin in sender.data_pins)
        for number, port in enumerate(self.pins.from_chip):
            if self.running and port.active and port.handshake[0] == jumpers[sender.handshake[0]]:
                word = levels if port.has_expander else rewired(levels, driven, port.data_pins)
                self._confirm(Header.EVENT + number, word)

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

    def _control(self, header: int, value: int) -> None:
        output = self.output
        match header:
            case Header.SET_TIME if value:
                # The firmware adds where it should subtract, so the clock starts below zero.
                self._zero_us, self._started_us = self.micros + value, self.micros
                self._started_s, self._marked = monotonic(), False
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
                self._marked = output.streaming = value >> 8 & 0xFF > 0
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
            case _ if self._timed is None:
                output.bypass(error_packet(Header.UNKNOWN_INSTRUCTION, header, value))
            case _:
                raise RefusedError(Header.UNKNOWN_INSTRUCTION, header, value)
