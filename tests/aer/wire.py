"""Packets built with struct from the firmware's facts alone, and a line that follows a script."""

import struct

from instruments.aer import Port

TO_CHIP = Port(request_pin=0, acknowledge_pin=1, data_pins="2-25")
FROM_CHIP = Port(request_pin=26, acknowledge_pin=27, data_pins="28-51")
ALIGN = b"\xff" * 9 + b"\xfd" + bytes(8)


def packet(header, time=0, value=0):
    return struct.pack("<BII", header, time % 2**32, value)


def setting(header, name, value):
    return struct.pack("<BIBBxx", header, 0, name, value)


def error(header, cause, value, sub=255):
    return struct.pack("<BBIBxx", header, cause, value, sub)


def mark(time):
    return struct.pack("<BIBBxx", 6, time % 2**32, 253, 1)


def spikes(times, addresses):
    return b"".join(packet(130, t, a) for t, a in zip(times, addresses, strict=True))


class Client:
    """Speaks to a board through any pyserial port."""

    def __init__(self, port):
        self.port = port

    def ask(self, data, packets):
        self.port.write(data)
        raw = self.port.read(9 * packets)
        assert len(raw) == 9 * packets, raw.hex(" ")
        return [raw[start : start + 9] for start in range(0, len(raw), 9)]

    def fields(self, data, packets):
        return [struct.unpack("<BII", raw) for raw in self.ask(data, packets)]

    def activate(self, header, request, acknowledge, pins):
        settings = [(71, acknowledge), (70, request), (72, len(pins)), *enumerate(pins), (60, 0)]
        return self.ask(b"".join(setting(header, *each) for each in settings), len(settings))


class Meddling:
    """A line whose incoming bytes pass through `change`."""

    def __init__(self, line):
        self._line = line
        self.change = lambda data: data

    def read(self):
        return self.change(self._line.read())

    def __getattr__(self, name):
        return getattr(self._line, name)
