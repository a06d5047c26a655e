"""The emulated board, as a client written from the firmware alone sees it."""

import os
import struct
from contextlib import closing

import pytest
import serial

from bench.config.aer import AerConfig, ChipEmulation
from sim_instruments.aer import EmulatedBoard
from tests.aer.wire import ALIGN, Client, error, packet, setting

posix = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
VERSION = b"\xfd\x00" + struct.pack("<I", 2) + b"\x09"


@pytest.fixture
def board():
    with closing(EmulatedBoard(AerConfig(chip="xylo"), ChipEmulation(), 0)) as board:
        yield board


@pytest.fixture(params=["in process", pytest.param("pty", marks=posix)])
def client(request, board):
    url = board.url if request.param == "in process" else board.serve_pty()
    with serial.serial_for_url(url, timeout=5) as port:
        yield Client(port)


@pytest.mark.parametrize("stray", range(9))
def test_the_handshake_realigns_from_any_offset(board, stray):
    with serial.serial_for_url(board.url, timeout=0) as port:
        port.write(packet(2)[:stray] + ALIGN)
        assert port.read(100)[-27 if stray > 4 else -18 :].count(b"\xff" * 9 + VERSION) == 1


def test_version_and_free_space(client):
    aligned, version = client.ask(ALIGN, 2)
    assert (aligned, version[:7]) == (b"\xff" * 9, VERSION)
    assert [(h, v) for h, _, v in client.fields(packet(5), 2)] == [(101, 4095), (5, 0)]


def test_settings_are_confirmed_and_words_echoed(client):
    assert client.ask(packet(30, 0, 3), 1) == [error(207, 30, 3)]
    confirmations = client.activate(70, 8, 10, [0, 1])
    assert [(c[0], *c[5:7]) for c in confirmations[-3:]] == [(70, 0, 0), (70, 1, 1), (70, 60, 1)]
    assert [(h, v) for h, _, v in client.fields(packet(30, 0, 3), 1)] == [(30, 3)]


def test_timed_words_wait_for_the_clock_and_run_on_its_ticks(client):
    client.activate(70, 8, 10, [0, 1])
    queued = packet(30, 1000, 1) + packet(30, 1050, 2) + packet(30, 3_000_000, 3)
    assert client.fields(queued + packet(5), 2)[0][2] == 4092
    assert client.fields(packet(1, 0, 1), 4) == [
        (1, 2**32 - 1, 1),
        (30, 1099, 1),
        (30, 1099, 2),
        (30, 3_000_099, 3),
    ]


def test_the_4096th_queued_instruction_is_refused_and_a_halt_empties_the_queue(client):
    flood = b"".join(packet(30, 10**6 + n, n) for n in range(4096))
    assert client.ask(flood, 1) == [error(203, 30, 4095)]
    client.ask(packet(1, 0, 0), 1)
    assert client.fields(packet(5), 2)[0][2] == 4095


def test_a_full_output_buffer_counts_what_it_drops(client):
    client.port.write(setting(6, 253, 0) + packet(2) * 5000)
    held = client.ask(packet(0), 4096)
    headers = [each[0] for each in held]
    # Its 4095 places hold the confirmation, 4092 times, one warning and the count.
    assert (headers.count(2), headers.count(213), headers[-2:]) == (4092, 1, [204, 0])
    assert held[-2] == error(204, 204, 5000 - 4092)


def test_activating_a_port_to_the_chip_twice_switches_it_off(client):
    client.activate(70, 8, 10, [0, 1])
    assert client.ask(setting(70, 60, 0), 1) == [error(201, 201, 10)]
    assert client.ask(packet(30, 0, 1), 1) == [error(207, 30, 1)]
    client.port.write(packet(254))
    assert client.activate(70, 8, 10, [0, 1])[-1][5:7] == bytes([60, 1])


@pytest.mark.parametrize(
    ("sent", "answer"),
    [
        (packet(99, 0, 7), error(206, 99, 7)),
        (setting(71, 99, 0), error(208, 71, 1, 99)),
        (setting(80, 72, 33), error(211, 80, 0, 72)),
        (setting(10, 3, 1), error(202, 10, 3)),
        (setting(50, 61, 55), error(211, 201, 55)),
    ],
)
def test_refusals(board, sent, answer):
    with serial.serial_for_url(board.url, timeout=1) as port:
        assert Client(port).ask(sent, 1) == [answer]


def test_a_pin_reads_back_as_it_was_set(client):
    sent = packet(1, 0, 1) + setting(50, 61, 7) + setting(10, 7, 1) + setting(11, 7, 0)
    answers = [(each[0], *each[5:7]) for each in client.ask(sent, 5)[1:]]
    assert answers == [(50, 61, 7), (10, 7, 1), (111, 7, 1), (11, 7, 0)]


def test_the_chip_is_heard_only_while_the_clock_runs(client):
    client.activate(70, 0, 1, range(2, 26))
    client.activate(80, 26, 27, range(28, 52))
    read_model = packet(30, 0, 0x200000) + packet(30, 0, 0x600001)
    assert [h for h, _, _ in client.fields(read_model + packet(2), 3)] == [30, 30, 2]
    header, _, value = client.fields(packet(1, 0, 1) + read_model, 4)[-1]
    assert (header, value) == (130, 0x4000A2)


@posix
def test_clients_may_leave_and_return(board):
    with serial.Serial(board.serve_pty(), timeout=5) as port:
        Client(port).activate(70, 8, 10, [0, 1])
    with serial.Serial(board.serve_pty(), timeout=5) as port:
        assert Client(port).fields(packet(30, 0, 2), 1)[0][::2] == (30, 2)
