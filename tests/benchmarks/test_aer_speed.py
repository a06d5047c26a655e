import struct

import numpy as np
import pytest

from instruments.aer import AedatWriter, read_aedat
from instruments.aer.decoder import LONGEST_GAP_US, Decoder
from instruments.aer.packets import pack
from tests.aer.wire import FROM_CHIP, TO_CHIP, mark
from tests.benchmarks.timing import best_times, peak_bytes, show
from tests.chips.rig import emulated

pytestmark = pytest.mark.benchmark


def struct_loop(data):
    """The decoder's work on a clean stream, a packet at a time."""
    times, addresses, now = [], [], 0
    for start in range(0, len(data), 9):
        header, time, value = struct.unpack_from("<BII", data, start)
        gap = (time - now) & 0xFFFFFFFF
        if gap > LONGEST_GAP_US or value >> 24:
            raise ValueError(start)
        now += gap
        if header == 130:
            times.append(now)
            addresses.append(value)
    return np.array(times), np.array(addresses)


def test_decoding_is_twenty_times_faster_than_a_struct_loop():
    random = np.random.default_rng(0)
    times = random.integers(20, size=500_000).cumsum()
    data = pack(130, times, random.integers(1024, size=len(times))).tobytes() + mark(int(times[-1]))

    def ours():
        return Decoder(TO_CHIP, FROM_CHIP).feed(data).events

    np.testing.assert_equal((ours().times_us, ours().addresses), struct_loop(data))
    loop, vectorised = best_times(lambda: struct_loop(data), ours)
    assert show("decoding, against a struct loop", loop / vectorised) >= 20


@pytest.mark.parametrize("to_file", [False, True])
def test_an_hour_of_monitoring_holds_constant_memory(tmp_path, to_file):
    with emulated() as (chip, _):
        chip.write("time_step", 0, 1000)
        chip.enable(range(8))
        chip.set_bias("Idc", 3e-9)
        chip.record(0.1)
        counts = []

        def monitor(seconds):
            with AedatWriter(tmp_path / "spikes.aedat") as write:
                running = chip.monitor(seconds, keep=50_000, sink=write if to_file else None)
                running.wait()
            counts.append(running.count)

        # The board's queue of heartbeats takes 17 minutes' worth to fill.
        short, hour = (peak_bytes(lambda s=seconds: monitor(s)) for seconds in (1200, 3600))
    assert counts[1] > 10**6
    assert len(read_aedat(tmp_path / "spikes.aedat")) == counts[1] * to_file
    show(f"peak MB over an hour ({counts[1]:,} events)", hour / 1e6)
    # An event that was kept would take 12 bytes. The interpreter's own caches still fill a little.
    growth = (hour - short) / (counts[1] - counts[0])
    assert show("bytes for each event after the first 20 minutes", growth) < 0.5
