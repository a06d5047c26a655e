import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from instruments.aer import AedatWriter, Events, read_aedat, write_aedat
from instruments.errors import InputError

HEADER = b"#!AER-DAT2.0\r\n# made by hand\r\n"


def test_a_raster_becomes_one_event_a_spike():
    events = Events.from_raster([[0, 2], [0, 0], [1, 0]], 1e-3, addresses=[40, 7])
    assert events == Events.of([0, 0, 2000], [7, 7, 40])


@given(
    arrays(np.uint8, (30, 4), elements=st.integers(0, 3)),
    st.sampled_from([1e-6, 1.5e-6, 1e-4, 1e-3 / 3, 0.7e-3, 0.1]),
)
def test_rasters_come_back_from_events(raster, dt):
    addresses = [9, 2, 2**32 - 1, 0]
    events = Events.from_raster(raster, dt, addresses)
    assert np.array_equal(events.to_raster(dt, addresses, steps=30), raster)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Events.from_raster([[0, -1]], 1e-3), r"raster\[0, 1\] is -1"),
        (lambda: Events.from_raster([[0.5]], 1e-3), "whole number"),
        (lambda: Events.from_raster([[np.nan]], 1e-3), "nan"),
        (lambda: Events.from_raster([1, 0], 1e-3), r"\[time, channel\]"),
        (lambda: Events.from_raster([[1]], 50e-9), "1 us or more"),
        (lambda: Events.from_raster([[2**30]], 1e-3), "Split it"),
        (lambda: Events.of([1, 2], [1]), "one length"),
        (lambda: Events.of([5000], [1]).to_raster(1e-3, 2, steps=5), "outside 5 steps"),
        (lambda: Events.of([0], [2]).to_raster(1e-3, 2), "address 2"),
    ],
)
def test_nothing_is_dropped_or_rounded_silently(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_aedat_is_written_as_the_format_says(tmp_path):
    write_aedat(tmp_path / "a.aedat", Events.of([1, 258], [0x01020304, 5]))
    data = (tmp_path / "a.aedat").read_bytes()
    lines = data[:-16].split(b"\r\n")
    assert lines[0] == b"#!AER-DAT2.0" and all(line[:1] == b"#" for line in lines[:-1])
    assert data[-16:] == bytes([1, 2, 3, 4, 0, 0, 0, 1, 0, 0, 0, 5, 0, 0, 1, 2])


@pytest.mark.parametrize("address", [7, 0x23000001, 0x23410D0A, 0x230A0000])
@pytest.mark.parametrize("header", [HEADER, HEADER.replace(b"\r", b""), b"#!AER-DAT2.0\r\n"])
def test_a_first_address_that_looks_like_a_comment_is_an_event(tmp_path, header, address):
    (tmp_path / "a.aedat").write_bytes(header + struct.pack(">4I", address, 10, 1, 0x0D0A))
    assert read_aedat(tmp_path / "a.aedat") == Events.of([10, 0x0D0A], [address, 1])


@given(st.lists(st.tuples(st.integers(0, 2**31 - 1), st.integers(0, 2**32 - 1)), max_size=20))
def test_aedat_round_trips_across_wraps(tmp_path_factory, steps):
    gaps, addresses = np.array(steps, np.int64).reshape(-1, 2).T
    events, path = Events.of(gaps.cumsum(), addresses), tmp_path_factory.getbasetemp() / "w.aedat"
    with AedatWriter(path) as write:
        write(events[:3])
        write(events[3:])
    assert read_aedat(path) == events


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "does not begin"),
        (b"#!AER-DAT3.1\r\n", "AEDAT '3.1'. Convert"),
        (HEADER + bytes(11), "3 bytes into a record"),
    ],
)
def test_other_files_are_refused(tmp_path, data, message):
    (tmp_path / "a.aedat").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_aedat(tmp_path / "a.aedat")


def test_a_silence_that_aedat_cannot_hold_leaves_the_old_file(tmp_path):
    (tmp_path / "a.aedat").write_bytes(b"old")
    with pytest.raises(InputError, match="35 minutes"):
        write_aedat(tmp_path / "a.aedat", Events.of([0, 2**31], 1))
    assert (tmp_path / "a.aedat").read_bytes() == b"old"
