"""The faults that users of pyvisa report from the field. The two serial ones are in tests/aer."""

import locale
import math
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
import pyvisa

from bench import Bench
from bench.config import resolve_config
from bench.runs import Recorder, Run
from instruments.errors import InputError, LinkError
from instruments.interrupts import handling_signals
from tests.benches import flawless, is_safe, saved, served, started, traffic, wait_until

posix_only = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")

PULSING_SCRIPT = """
from bench import Bench
with Bench.open("bench.yaml") as bench:
    while True:
        bench.crossbar.pulse(1, 1, "set", 1.0)
        bench.crossbar.read(2, 2)
"""


@pytest.fixture
def bench_config():
    return flawless()


def test_a_late_reply_never_answers_a_later_query():
    with served(timeout=0.1) as running:
        faults = running.rack.faults
        with pyvisa.ResourceManager("@py").open_resource(
            running.resources["smu"], read_termination="\n", timeout=100
        ) as naive:
            faults.inject("late", "smu")
            with pytest.raises(pyvisa.VisaIOError):
                naive.query("*LANG?")
            naive.timeout = 5000
            assert naive.query("*IDN?") == "SCPI", "the fault must be real"
        with Bench.open(running.config) as bench:
            truth = running.rack.station.array.conductances()
            faults.inject("late", "smu", on=":READ?")
            readings = [bench.crossbar.read(row, 0).conductance_s for row in range(4)]
            assert readings == pytest.approx(truth[:4, 0], rel=1e-4)
            assert "smu    > *IDN?" in bench.wire.tail(200).partition("smu    ! ")[2]


def test_no_output_is_left_on_after_an_exception():
    with pytest.raises(ZeroDivisionError), Bench.open(flawless()) as bench:
        bench.crossbar.read(0, 0)
        bench.crossbar.pulse(0, 0, "set", 1.0)
        assert not is_safe(bench.backend.station)
        print(1 / 0)
    assert is_safe(bench.backend.station)


@posix_only
@pytest.mark.parametrize("number", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_repeated_signals_do_not_skip_teardown(number):
    number = getattr(signal, number)
    with served() as running:
        station = running.rack.station
        saved(running.config)
        with started("-c", PULSING_SCRIPT, program=[sys.executable]) as process:
            wait_until(lambda: len(station.deliveries) > 20)
            # A storm that lasts until the bench is safe, as an impatient user would send.
            wait_until(lambda: process.send_signal(number) or is_safe(station))
            assert process.wait(60) in (128 + number, -number)
        assert is_safe(station) and station.violations == []


@posix_only
def test_a_start_after_a_crash_reports_and_clears_what_was_left_on(caplog):
    with served() as running:
        station = running.rack.station
        saved(running.config)
        with started("-c", PULSING_SCRIPT, program=[sys.executable]) as process:
            wait_until(lambda: len(station.deliveries) > 2)
            process.kill()
        assert not is_safe(station)
        with Bench.open("bench.yaml") as bench:
            assert is_safe(station) and station.violations == []
    assert bench.found[:3] == [
        "pulse: output 1 is on",
        "pulse: output 2 is on",
        "smu: the output is on",
    ]
    assert "matrix: relays (@110" in caplog.text


def test_a_missing_terminator_is_reported_with_the_bytes_that_came():
    with served(timeout=0.1) as running, Bench.open(running.config) as bench:
        running.rack.faults.inject("cut", "smu")
        with pytest.raises(LinkError, match=r"smu at TCPIP.*`\*IDN\?`.*timeout.*received only b'K"):
            bench.instruments["smu"].link.transact(["*IDN?"])


def test_a_line_feed_inside_binary_data_is_data():
    volts = float.fromhex("0x1.00a0a0a0a0a0ap-3")
    with served() as running, Bench.open(running.config) as bench:
        samples = bench.crossbar.sweep(0, 0, [volts, 0.1, volts], limit_a=1e-4)
    assert [sample.voltage_v for sample in samples] == [volts, 0.1, volts]


def test_no_write_is_left_for_nagle_to_hold_back():
    def exercise(bench):
        bench.crossbar.pulse(0, 0, "set", 1.0)
        bench.crossbar.sweep(0, 0, [0.1], limit_a=1e-4)
        bench.crossbar.read(0, 0)
        bench.close()

    # The stall needs a write with no reply, followed by another.
    assert all("?" in text for _, text in traffic(exercise))


def test_threads_share_a_bench(bench):
    station = bench.backend.station
    truth = station.array.conductances()

    def work(column):
        for row in range(40):
            assert bench.crossbar.read(row, column).conductance_s == pytest.approx(
                truth[row, column], rel=1e-4
            )
            bench.crossbar.pulse(row, column, "set", 1.0 + column / 10)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(4)))
    finally:
        sys.setswitchinterval(interval)
    expected = [(row, column, 1.0 + column / 10) for row in range(40) for column in range(4)]
    assert sorted(station.deliveries) == expected and station.violations == []


def test_a_decimal_comma_is_refused_in_every_locale():
    before = locale.setlocale(locale.LC_NUMERIC)
    with suppress(locale.Error):
        locale.setlocale(locale.LC_NUMERIC, "de_DE.UTF-8")
    try:
        for text in (
            "limits:\n  set_voltage: 1,5 V",
            "\nlimits: {set_voltage: 1,5}",
            "\nlimits: {set_voltage: 1,5 V}",
        ):
            Path("bench.yaml").write_text(text)
            with pytest.raises(InputError, match=r"line 2: limits.* comma"):
                resolve_config("bench.yaml")
        sent = traffic(lambda bench: bench.crossbar.pulse(0, 0, "set", 1.5))
        assert any(":SOUR1:VOLT:HIGH 1.5;" in text for _, text in sent)
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


def test_a_yaml_exponent_is_a_number():
    Path("bench.yaml").write_text(
        "array: {pulse_width: 1e-7, read_current_limit: 5.0e-6}\nemulator: {noise: off}"
    )
    config = resolve_config("bench.yaml")
    assert (config.array.pulse_width, config.array.read_current_limit) == (1e-7, 5e-6)
    assert config.emulator.noise is False


def test_small_values_keep_their_digits_on_the_wire_and_on_disk(bench):
    width_s = 1.2345678901234e-7
    with bench.start_run("run.sqlite"):
        bench.crossbar.pulse(0, 0, "set", 1.0, width_s=width_s)
    assert f"WIDT {width_s!r};" in bench.wire.tail()
    with Run("run.sqlite") as run:
        assert run.table("writes")["width_s"].tolist() == [width_s]


@posix_only
def test_an_interrupt_during_a_commit_stores_the_step_exactly_once():
    class InterruptsWhenStored(float):
        def __conform__(self, protocol):
            signal.raise_signal(signal.SIGINT)
            return float(self)

    with pytest.raises(KeyboardInterrupt), handling_signals(), Recorder("run.sqlite") as run:
        for step, value in enumerate([0.0, InterruptsWhenStored(1.0), 2.0]):
            run.add("steps", step=step, value=value)
            run.commit({"done": step + 1})
    with Run("run.sqlite") as stored:
        assert not stored.complete and stored.meta["state"] == {"done": 2}
        assert stored.table("steps")["step"].tolist() == [0, 1]


def test_overflow_and_compliance_are_flags_and_never_a_resistance(bench, bench_faults):
    bench_faults.inject("overflow", "smu", on=":READ?")
    overflowed = bench.crossbar.read(0, 0)
    with Bench.open(flawless().changed("array", read_current_limit="1 uA")) as limited:
        clamped = limited.crossbar.read(0, 0)
    assert (overflowed.overflow, overflowed.compliance) == (True, False)
    assert (clamped.overflow, clamped.compliance) == (False, True)
    for reading in (overflowed, clamped):
        assert not reading.valid
        assert math.isnan(reading.conductance_s) and math.isnan(reading.resistance_ohm)
