"""Unmodified PyMeasure and QCoDeS drivers route to a cell, pulse it and read the change."""

import pytest

from tests.benches import served
from tests.peers.bench_scripts import PULSE, SMU, pymeasure_instruments, qcodes_instruments, select

pytestmark = [pytest.mark.peer, pytest.mark.filterwarnings("error:Instrument status byte")]


@pytest.fixture
def running():
    with served() as running:
        cell = running.rack.station.array.cells[3, 0]
        cell["conductance"], cell["set_gain"] = 19e-6, 1.0
        yield running
    assert list(running.rack.station.deliveries) == [(3, 0, 2.0)]
    assert running.rack.station.violations == []


def assert_set_as_measured(before_a, after_a):
    # The measured change from 19 uS at 2 V is +70%. Series resistance takes a little off.
    assert before_a == pytest.approx(0.15 * 19e-6, rel=0.01)
    assert after_a / before_a - 1 == pytest.approx(0.70, abs=0.04)


def test_pymeasure(running):
    with (
        pymeasure_instruments(running.resources) as (generator, smu),
        qcodes_instruments(running.resources, "matrix") as (matrix,),
    ):
        select(matrix, 3, 0, SMU)
        before = smu.current
        generator.output_load = "INF"
        generator.shape = "PULS"
        generator.pulse_width = 100e-9
        generator.pulse_period = 1e-6
        generator.pulse_transition = 8.4e-9
        generator.voltage_high, generator.voltage_low = 2.0, 0.0
        generator.burst_mode, generator.burst_ncycles = "TRIG", 1
        generator.trigger_source = "BUS"
        generator.burst_state = generator.output = True
        assert generator.check_errors() == []
        select(matrix, 3, 0, PULSE)
        generator.trigger()
        assert generator.complete == "1"
        select(matrix, 3, 0, SMU)
        assert_set_as_measured(before, smu.current)


def test_qcodes(running):
    with qcodes_instruments(running.resources, "pulse", "smu", "matrix") as (
        generator,
        smu,
        matrix,
    ):
        select(matrix, 3, 0, SMU)
        assert matrix.module[1].is_closed(1, 4) and matrix.module[1].is_open(1, 5)
        before = smu.sense.current()
        drive = generator.ch1
        drive.function_type("PULS")
        drive.pulse_width(100e-9)
        drive.amplitude(1.0)
        drive.offset(0.5)
        drive.burst_mode("N Cycle")
        drive.burst_ncycles(1)
        drive.trigger_source("BUS")
        drive.burst_state("ON")
        drive.output("ON")
        assert generator.error() == (0, "No error")
        select(matrix, 3, 0, PULSE)
        generator.force_trigger()
        generator.ask("*OPC?")
        select(matrix, 3, 0, SMU)
        after = smu.sense.current()
        assert_set_as_measured(before, after)
        smu.source.sweep_setup(0, 0.2, 5)
        assert list(smu.sense.sweep()) == pytest.approx([after / 3 * n for n in range(5)], rel=1e-5)
        for instrument in (generator, matrix):
            assert (
                instrument.snapshot(update=True)["parameters"]["IDN"]["value"]["serial"]
                == "EMULATED"
            )
