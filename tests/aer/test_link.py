import itertools
import os
import time
from contextlib import closing, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import serial

from bench.config.aer import AerConfig, ChipEmulation, SerialFaults
from instruments.aer import AerLink, DataLostError, Events, Port, find_boards, line
from instruments.errors import InputError, InstrumentError, LimitError, LinkError
from sim_instruments.aer import EmulatedBoard
from tests.aer.wire import ALIGN, FROM_CHIP, TO_CHIP, Client, Meddling, packet, setting, spikes
from tests.chips.rig import IDEAL, emulated

posix = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
IDLE, ADDRESS_0, READ_1, MODEL = 0xFFFFFF, 0x200000, 0x600001, 0x4000A2


def new_board(**emulation):
    return closing(EmulatedBoard(AerConfig(chip="xylo"), ChipEmulation(**emulation), 0))


def connect(port, **more):
    return AerLink(port, TO_CHIP, FROM_CHIP, **{"idle_word": IDLE, **more})


@contextmanager
def linked(timeout_s=5.0, **emulation):
    with new_board(**emulation) as board:
        meddling = Meddling(line.SerialLine(board.url, 1))
        with connect(meddling, timeout_s=timeout_s) as link:
            yield link, board, meddling


def probes(times_us):
    """Words to which the chip answers with its model, so that its answers show when they ran."""
    return Events.of(np.repeat(times_us, 2), np.tile([ADDRESS_0, READ_1], len(times_us)))


def firing(chip, neurons, current=100e-9):
    chip.enable(range(neurons))
    chip.set_bias("Idc", current)


def test_the_handshake_gives_version_and_capacity():
    with linked(buffer_packets=512) as (link, _, _):
        assert (link.firmware, link.capacity) == ("0.9.2", 511)
        assert link.query([ADDRESS_0, READ_1], [0, 1]).tolist() == [MODEL]


def test_other_firmware_is_refused_before_anything_else_is_sent():
    with new_board(firmware="1.2.0") as board:
        with pytest.raises(InstrumentError, match=r"firmware 1\.2\.0.*Flash"):
            connect(board.url)
        assert board.firmware.micros == 2  # One instruction ran: the question.


def test_a_port_that_is_no_board_is_named_with_what_it_said():
    with pytest.raises(LinkError, match=r"no answer to the handshake.*0 bytes"):
        silent = Meddling(line.SerialLine("loop://", 1))
        silent.change = lambda data: b""
        connect(silent, timeout_s=0.05)


@pytest.mark.parametrize("buffer_packets", [512, 4096])
def test_many_times_the_buffer_is_sent_on_time(buffer_packets):
    times = np.arange(1, 5001) * 100 - 1
    with linked(buffer_packets=buffer_packets) as (link, _, _):
        recording = link.play(probes(times))
    assert recording.events == Events.of(times, MODEL)
    assert not recording.losses


def test_sending_and_recording_go_on_across_the_32_bit_wrap():
    times = 2**32 + np.array([-(10**6), -150, -1, 0, 5000, 10**6])
    with linked() as (link, board, _):
        recording = link.play(probes(times))
        assert link.elapsed_s == pytest.approx(board.clock_s, abs=1e-3)
    delays = recording.events.times_us - times
    assert delays.min() >= 0 and delays.max() <= 300
    assert recording.losses.late_words == 2 * (delays > 200).sum()


def test_what_is_out_of_range_is_refused_unsent():
    with linked() as (link, board, _):
        before = board.clock_s
        with pytest.raises(LimitError, match=r"words\[1\] is 16777216"):
            link.send([1, 2**24])
        with pytest.raises(InputError, match="Record at least that long"):
            link.play(Events.of([2000], [1]), 1e-3)
        with pytest.raises(LimitError, match="nan s"):
            link.play(None, float("nan"))
        assert board.clock_s == before


@pytest.mark.parametrize("longest_read", [1, 4, 13])
def test_partial_serial_reads_lose_nothing(longest_read):
    with linked(faults={"longest_read": longest_read}) as (link, _, _):
        recording = link.play(probes([99, 199, 999]))
    assert recording.events == Events.of([99, 199, 999], MODEL)
    assert not recording.losses


def test_bytes_that_keep_coming_do_not_put_the_deadline_off():
    with linked(timeout_s=0.1) as (link, _, meddling):
        clock = itertools.count()
        meddling.change = lambda data: spikes([next(clock)], [1])
        with pytest.raises(LinkError, match=r"waited 0\.1 s.*bytes came, ending 82"):
            link.play(None, 0.01)
        meddling.change = lambda data: data
        assert link.query([ADDRESS_0, READ_1], [0, 1]).tolist() == [MODEL]


def test_a_torn_last_packet_is_reported_without_waiting_for_the_timeout():
    with linked(timeout_s=60) as (link, _, meddling):
        cuts = iter([-4])
        meddling.change = lambda data: data[: next(cuts, None)]
        with pytest.raises(DataLostError, match="realignments: 1"):
            link.query([ADDRESS_0, READ_1], [0, 1])


@pytest.mark.parametrize("fault", ["lost_byte_rate", "junk_byte_rate"])
def test_damaged_bytes_at_high_speed_are_counted_and_invent_nothing(fault):
    with emulated(**IDEAL) as (chip, board):
        firing(chip, 100)
        whole = chip.record(0.5).events
        chip.reset_state()
        board.faults = SerialFaults(**{fault: 2e-4})
        recording = chip.record(0.5)
    got, losses = recording.events, recording.losses
    assert np.isin(got.times_us << 10 | got.addresses, whole.times_us << 10 | whole.addresses).all()
    missing = len(whole) - len(got)
    assert 10 < losses.realignments <= missing <= losses.lost_bytes / 9 <= 3 * losses.realignments


def test_flow_control_survives_a_line_that_loses_its_answers():
    times = np.arange(1, 3001) * 100 - 1
    with linked(buffer_packets=512) as (link, board, _):
        board.faults = SerialFaults(lost_byte_rate=3e-3)
        recording = link.play(probes(times))
    assert recording.losses.unconfirmed_words > 0
    assert np.isin(recording.events.times_us, times).all() and len(recording.events) > 2700


def test_packets_that_the_board_drops_are_counted_exactly():
    with emulated(buffer_packets=512, **IDEAL) as (chip, board):
        firing(chip, 1024)
        recording = chip.record(0.01)
    assert recording.losses.dropped_packets == board.firmware.output.dropped > 0
    assert len(recording.events) + recording.losses.dropped_packets == 2 * 1024
    assert recording.losses.stalls == 1


def test_bytes_lost_on_the_way_to_the_board_are_a_fault_and_the_link_recovers():
    with linked(timeout_s=0.2) as (link, board, _):
        board.faults = SerialFaults(lost_command_byte_rate=0.01)
        with pytest.raises(InstrumentError):
            link.send(np.full(200, ADDRESS_0))
        board.faults = SerialFaults()
        assert link.query([ADDRESS_0, READ_1], [0, 1]).tolist() == [MODEL]


@pytest.mark.parametrize("pty", [False, pytest.param(True, marks=posix)])
def test_unplugging_is_named_and_what_came_before_is_kept(pty):
    with emulated(pty=pty) as (chip, board):
        firing(chip, 20)
        board.faults = SerialFaults(unplug_after_bytes=board.bytes_sent + 90_000)
        monitor = chip.monitor()
        with pytest.raises(LinkError, match=r"has gone.*Plug it in again"):
            monitor.wait()
        assert 5000 < len(monitor.take()) < 10_000


def test_the_link_comes_back_with_the_board():
    with emulated() as (chip, board):
        board.unplug()
        for message in ("has gone", "cannot open"):
            with pytest.raises(LinkError, match=message):
                chip.set_bias("Idc", 1e-9)
        board.plug_in()
        assert chip.set_bias("Idc", 1e-9) == chip.get_bias("Idc")


def test_another_chip_after_reconnecting_is_refused():
    with emulated() as (chip, board):
        board.chip._identity[2] ^= 1
        board.unplug()
        board.plug_in()
        for message in ("has gone", "now holds", "now holds"):
            with pytest.raises(InstrumentError, match=message):
                chip.get_bias("Idc")


@pytest.mark.parametrize(
    "left_behind",
    [
        packet(1, 0, 1) + packet(30, 10**9, 5) * 4095 + packet(30)[:5],
        setting(6, 253, 0) + packet(2) * 5000,
        setting(70, 60, 0),
        b"\xff\xff\xff",
    ],
    ids=["running, full and mid-packet", "not streaming", "port switched off", "mid-handshake"],
)
def test_a_board_left_in_any_state_is_taken_over(left_behind):
    with new_board() as board:
        connect(board.url).close()
        board.receive(left_behind)
        with connect(board.url) as link:
            assert link.query([ADDRESS_0, READ_1], [0, 1]).tolist() == [MODEL]
            assert link.capacity == 4095


def test_ports_that_are_set_up_need_no_reset():
    with new_board() as board:
        connect(board.url).close()
        pins = board.firmware.pins
        connect(board.url).close()
        assert board.firmware.pins is pins
        connect(board.url, idle_word=None).close()
        assert board.firmware.pins is not pins


def test_pins_that_another_program_holds_are_freed():
    with new_board() as board:
        with serial.serial_for_url(board.url, timeout=1) as port:
            Client(port).activate(71, 3, 4, [5])
        with connect(board.url) as link:
            assert link.query([ADDRESS_0, READ_1], [0, 1]).tolist() == [MODEL]


def test_a_pin_that_the_board_lacks_is_named():
    beyond = Port(request_pin=60, acknowledge_pin=1, data_pins="2-5")
    with new_board() as board, pytest.raises(InstrumentError, match=r"value 60\. Check the pins"):
        AerLink(board.url, beyond, FROM_CHIP)


@posix
def test_a_port_in_use_is_refused():
    with emulated("xylo", pty=True) as (_, board), pytest.raises(LinkError, match="other program"):
        connect(board.serve_pty())


def test_a_monitor_keeps_the_latest_events_and_counts_the_rest():
    with emulated(**IDEAL) as (chip, _):
        firing(chip, 10)
        whole = chip.record(3.0).events
        chip.reset_state()
        recording = chip.monitor(3.0, keep=1000).wait()
    assert recording.events == whole[-1000:]
    assert recording.losses.discarded_events == len(whole) - 1000


def test_biases_act_while_a_monitor_runs():
    with emulated() as (chip, board):
        chip.enable([3])
        with chip.monitor() as monitor:
            with pytest.raises(InstrumentError, match="monitor is running"):
                chip.get_bias("Idc")
            assert monitor.count == 0
            chip.set_bias("Idc", 1e-9)
            deadline = time.monotonic() + 30
            while not monitor.count and time.monotonic() < deadline:
                time.sleep(0.001)
            recording = monitor.stop()
        assert set(recording.events.addresses) == {3} and not recording.losses
        assert not board.firmware.running and not board.firmware.queue


@pytest.fixture
def ports(monkeypatch):
    def port(device, vid, pid, number):
        return SimpleNamespace(device=device, vid=vid, pid=pid, serial_number=number)

    found = [
        port("modem", 0x0403, 0x6001, "A1"),
        port("built-in", None, None, None),
        port("first", 0x16C0, 0x0483, "111"),
    ]
    opened = []

    def refuse(url, **_):
        opened.append(url)
        raise serial.SerialException("stand-in")

    monkeypatch.setattr(line.list_ports, "comports", lambda: found)
    monkeypatch.setattr(line.serial, "serial_for_url", refuse)
    return SimpleNamespace(
        opened=opened, add=lambda: found.append(port("second", 0x2341, 0x804F, "2B"))
    )


def test_boards_are_found_by_usb_identity_and_only_the_chosen_one_is_opened(ports):
    assert [board.port for board in find_boards()] == ["first"]
    with pytest.raises(LinkError):
        connect("auto")
    ports.add()
    with pytest.raises(InputError, match=r"several boards.*usb:111.*usb:2B"):
        connect("auto")
    with pytest.raises(LinkError, match="no board fits usb:A1"):
        connect("usb:A1")
    with pytest.raises(LinkError):
        connect("usb:2b")
    assert ports.opened == ["first", "second"]


def test_the_first_bytes_are_the_firmwares_handshake():
    with new_board() as board:
        seen, receive = [], board.receive
        board.receive = lambda data: (seen.append(data), receive(data))
        connect(board.url).close()
    assert seen[0] == ALIGN
