import os
import socket
from pathlib import Path

import pytest

from bench import Bench, BenchConfig
from instruments.errors import InputError
from tests.benches import emulate_command, flawless, served
from tests.cli_runner import spikebench


def connect(resource):
    _, host, port, _ = resource.split("::")
    return socket.create_connection((host, int(port)), timeout=10)


def test_the_command_serves_a_bench_that_the_hardware_backend_can_use():
    with emulate_command() as resources:
        assert set(resources) >= {"pulse", "smu", "matrix"} | (
            {"aer"} if os.name != "nt" else set()
        )
        checked = spikebench("check", "--config", "served.yaml", "--json").json
        assert checked["ok"] and checked["backend"] == "hardware"
        with Bench.open("served.yaml") as bench:
            before = bench.crossbar.read(3, 0).conductance_s
            bench.crossbar.pulse(3, 0, "reset", 2.0)
        with Bench.open("served.yaml") as bench:
            assert bench.crossbar.read(3, 0).conductance_s < 0.9 * before


def test_it_does_not_replace_a_labs_own_configuration():
    Path("benchconfig.yaml").write_text(text := "limits: {set_voltage: 2 V}")
    refused = spikebench("emulate", "--write-config", "benchconfig.yaml", expect=2)
    assert "left as it is" in refused.err and Path("benchconfig.yaml").read_text() == text


def test_clients_share_an_instrument_and_each_gets_its_own_replies():
    with (
        served() as running,
        connect(running.resources["smu"]) as first,
        connect(running.resources["smu"]) as second,
    ):
        first.sendall(b":SOUR:VO")
        second.sendall(b":sour:volt 0.25;*opc?\r\n")
        assert second.recv(100) == b"1\n"
        first.sendall(b"LT?\n")
        assert first.recv(100) == b"2.500000E-01\n"


def test_sockets_and_the_in_process_library_give_the_same_readings():
    def readings(config):
        with Bench.open(config) as bench:
            bench.crossbar.pulse(9, 4, "set", 1.9)
            return [bench.crossbar.read(row, 4) for row in range(8, 11)]

    with served() as running:
        assert readings(running.config) == readings(flawless())


def test_the_seed_fixes_the_device_and_its_noise():
    def readings(seed):
        with Bench.open(BenchConfig(), seed=seed) as bench:
            return [bench.crossbar.read(0, 0) for _ in range(2)]

    assert readings(1) == readings(1) != readings(2)
    assert len(set(readings(1))) == 2


def test_an_array_persists_in_its_state_file():
    config = flawless(state="array.bin")
    with Bench.open(config) as bench:
        bench.crossbar.pulse(0, 0, "reset", 2.0)
        written = bench.crossbar.read(0, 0)
    with Bench.open(config.for_rehearsal()) as rehearsal:
        assert rehearsal.crossbar.read(0, 0) == written
        rehearsal.crossbar.pulse(0, 0, "set", 2.0)
    with Bench.open(config, seed=9) as bench:
        assert bench.crossbar.read(0, 0) == written
    with pytest.raises(InputError, match="holds a 128 x 8 array"):
        Bench.open(config.changed("array", rows=4))


def test_a_state_file_never_replaces_another_file():
    Path("notes.txt").write_text("precious")
    with pytest.raises(InputError, match="not an emulated array"):
        Bench.open(flawless(state="notes.txt"))
    assert Path("notes.txt").read_text() == "precious"
