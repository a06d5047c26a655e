"""The board's output ring buffer, and the USB connection that drains it."""

import numpy as np

from instruments.aer.packets import PACKET_BYTES, Header, error_packet
from instruments.aer.words import Array

DRAIN_US = 2
"""Modelled time for the firmware to hand one packet to USB."""
HOST_BUFFER_BYTES = 65536
"""What USB and the operating system hold for a host that is not reading."""
_WARNING_ROOM = 5


class Output:
    def __init__(self, length: int, to_host: bytearray) -> None:
        self._capacity = length - 1
        self._ring = bytearray()
        self._warned = False
        self.to_host = to_host
        self.streaming = True
        self.last = bytes(PACKET_BYTES)
        self.dropped = 0

    @property
    def waiting(self) -> bool:
        return self.streaming and bool(self._ring)

    def bypass(self, packet: bytes) -> None:
        self.to_host += packet

    def push(self, packets: bytes) -> None:
        """The last free place holds a count of what did not fit. One warning comes before."""
        if not packets:
            return
        self.last = packets[-PACKET_BYTES:]
        if not self._warned and len(packets) > (calm := self._room(_WARNING_ROOM)):
            stalled = Header.COLLECTION_STALLED
            self._ring += packets[:calm] + error_packet(stalled, stalled, _WARNING_ROOM)
            self._warned, packets = True, packets[calm:]
        room = self._room(1)
        self._ring += packets[:room]
        if lost := len(packets[room:]) // PACKET_BYTES:
            self.dropped += lost
            if not self._room(0):
                lost += int.from_bytes(self._ring[-7:-3], "little")
                del self._ring[-PACKET_BYTES:]
            self._ring += error_packet(Header.OUTPUT_FULL, Header.OUTPUT_FULL, lost)

    def push_timed(self, times_us: Array, packets: Array) -> None:
        """Packets in time order, with the ring draining between them to a host that reads."""
        data = packets.tobytes()
        if len(data) <= self._room(_WARNING_ROOM):
            self.push(data)
            return
        starts = np.flatnonzero(np.diff(times_us, prepend=times_us[0] - 1))
        gaps_us = np.diff(times_us[starts], prepend=times_us[0])
        edges = [*(starts * PACKET_BYTES).tolist(), len(data)]
        for first, last, gap_us in zip(edges, edges[1:], gaps_us.tolist(), strict=False):
            self.run_for(gap_us)
            self.push(data[first:last])

    def run_for(self, micros: int) -> None:
        """What the main loop sends in this time, to a host that reads."""
        if self.streaming:
            self.move(micros // DRAIN_US)

    def drain(self, packets: int | None = None) -> None:
        """What the main loop sends, as far as the host has room."""
        if self.streaming:
            room = max(HOST_BUFFER_BYTES - len(self.to_host), 0) // PACKET_BYTES
            self.move(room if packets is None else min(room, packets))

    def move(self, packets: int | None = None) -> None:
        size = len(self._ring) if packets is None else packets * PACKET_BYTES
        self.to_host += self._ring[:size]
        del self._ring[:size]

    def _room(self, reserved: int) -> int:
        return max((self._capacity - reserved) * PACKET_BYTES - len(self._ring), 0)
