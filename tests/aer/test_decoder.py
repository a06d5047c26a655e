from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from instruments.aer import Events
from instruments.aer.decoder import Decoder
from tests.aer.wire import FROM_CHIP, TO_CHIP, error, mark, packet, spikes


def decode(*pieces):
    decoder = Decoder(TO_CHIP, FROM_CHIP)
    parts = [decoder.feed(piece) for piece in pieces]
    return Events.join([part.events for part in parts]), decoder


def pairs(events):
    return list(zip(events.times_us.tolist(), events.addresses.tolist(), strict=True))


def test_kinds_of_packet_are_told_apart():
    stream = packet(130, 99, 7) + packet(30, 199, 8) + error(204, 204, 12) + mark(299)
    decoded = Decoder(TO_CHIP, FROM_CHIP).feed(stream)
    assert (pairs(decoded.events), pairs(decoded.echoes)) == ([(99, 7)], [(199, 8)])
    assert [notice.header for notice in decoded.notices] == [204, 6]
    assert decoded.notices[0].error_fields()[1] == 12


@given(st.lists(st.integers(0, 459), max_size=30))
def test_partial_reads_give_the_same_events(cuts):
    stream = spikes(range(0, 5000, 100), range(50)) + mark(5000)
    edges = [0, *sorted(cuts), len(stream)]
    events, decoder = decode(*(stream[a:b] for a, b in pairwise(edges)))
    assert pairs(events) == [(100 * n, n) for n in range(50)]
    assert not decoder.realignments


@pytest.mark.parametrize("piece", [9, 1000, 10**7])
def test_time_is_unwrapped_twice_over(piece):
    times = list(range(0, 2**33 + 10**8, 2**24))
    stream = spikes(times, [1] * len(times)) + mark(times[-1])
    events, _ = decode(*(stream[n : n + piece] for n in range(0, len(stream), piece)))
    assert events.times_us.tolist() == times


# Times and addresses whose bytes look like headers.
@pytest.mark.parametrize(("start", "address"), [(0, 5), (0x820000, 130), (0x1001E00, 30), (0, 1)])
@pytest.mark.parametrize("lost", [1, 2, 4, 5, 8, 10, 64])
def test_a_gap_costs_only_its_neighbours_and_is_counted(start, address, lost):
    times = [start + 100 * n for n in range(40)]
    stream = spikes(times, [address] * 40) + mark(times[-1])
    for cut in range(90, 99):
        events, decoder = decode(stream[:cut] + stream[cut + lost :])
        # With no checksum, a torn event can pass where the address equals the event header.
        invented = set(pairs(events)) - {(time, address) for time in times}
        assert len(invented) <= (address == 130)
        assert len(events) >= 40 - (lost + 8) // 9 - 2
        assert decoder.realignments == 1
        # Whole packets can vanish unseen, and a torn one can pass for a harmless notice.
        assert 0 <= 40 - len(events) - lost // 9 - decoder.lost_bytes // 9 <= 1


@given(st.binary(max_size=300))
def test_the_stream_is_found_again_after_any_junk(junk):
    events, _ = decode(junk + bytes(20) + spikes(range(100, 2100, 100), range(20)) + mark(2100))
    assert events.addresses[-18:].tolist() == list(range(2, 20))


def test_long_streams_cross_blocks():
    times = np.arange(40_000) * 7
    events, _ = decode(spikes(times.tolist(), (times % 1024).tolist()) + mark(int(times[-1])))
    assert events == Events(times, times % 1024)
