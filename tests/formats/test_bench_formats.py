"""Configurations, runs, arrays, networks and recordings of format 1 open whole."""

import shutil
from pathlib import Path

import pytest

from bench.config import resolve_config
from bench.runs import Run
from instruments.transport.recording import WireReplay
from protocols.training import Network
from tests.cli_runner import spikebench

HERE = Path(__file__).parent


def test_a_configuration():
    config = resolve_config(HERE / "benchconfig_v1.yaml")
    assert (config.array.pulse_width, config.limits.current) == (50e-9, 1e-3)
    assert (config.wiring.words[-1], config.wiring.source) == ((1, 128), (2, 128))


def test_a_run_and_the_network_saved_from_it():
    shutil.copy(HERE / "run_v1.sqlite", "run.sqlite")
    network = Network.load(HERE / "network_v1.json")
    with Run("run.sqlite") as run:
        assert run.complete and run.result["pulses"] == len(run.table("writes")["fate"]) == 24
        assert run.array("conductance_s").tolist() == network.conductance_s.tolist()
    assert network.conductance_s[0, 0] == pytest.approx(35.184e-6, rel=1e-4)
    assert (network.digits, network.encoder.size, network.rule.offset) == ([0, 1], 2, 0.42)
    assert (
        "Receptive fields" in Path(spikebench("report", ".", "--json").json["report"]).read_text()
    )


def test_an_incomplete_run_resumes_on_its_stored_array():
    for path in HERE.glob("incomplete_run_v1.*"):
        shutil.copy(path, ".")
    result = spikebench("resume", ".", "--json", "--no-report").json
    with Run(".") as run:
        assert run.table("presentations")["number"].tolist() == list(range(6))
        # Twelve SETs came before the interruption, and twelve after.
        assert result["pulses"] == 24 and run.array("conductance_s").mean() > 30e-6


def test_a_recording():
    replay = WireReplay(HERE / "wire_v1.jsonl")
    port = replay.connect("smu", None)
    port.write(b"*IDN?\n")
    assert port.read(1.0).startswith(b"KEITHLEY") and replay.clock.now() == 0.001
    replay.close(expect_end=False)
