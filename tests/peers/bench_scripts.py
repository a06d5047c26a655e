"""What a lab would write with PyMeasure's and QCoDeS's own drivers, for the default wiring."""

from contextlib import ExitStack, contextmanager

import pytest

GATE, PULSE, SMU, GROUND, SOURCE_LINE = 1, 2, 3, 4, 128


@contextmanager
def pymeasure_instruments(resources):
    pytest.importorskip("pymeasure")
    from pymeasure.instruments.agilent import Agilent33500
    from pymeasure.instruments.keithley import Keithley2450

    link = {"visa_library": "@py", "read_termination": "\n"}
    generator, smu = (
        Agilent33500(resources["pulse"], **link),
        Keithley2450(resources["smu"], **link),
    )
    try:
        generator.reset()
        generator.ch_2.output_load = "INF"
        generator.ch_2.shape = "DC"
        generator.ch_2.offset = 2.5
        generator.ch_2.output = True
        smu.reset()
        smu.apply_voltage(compliance_current=1e-4)
        smu.measure_current(nplc=1, current=1e-4, auto_range=False)
        smu.source_voltage = 0.15
        smu.enable_source()
        assert generator.check_errors() == smu.check_errors() == []
        yield generator, smu
        smu.shutdown()
        generator.ch_2.output = generator.output = False
        assert generator.check_errors() == []
    finally:
        generator.adapter.close()
        smu.adapter.close()


@contextmanager
def qcodes_instruments(resources, *roles):
    pytest.importorskip("qcodes")
    from qcodes.instrument_drivers.Keithley import Keithley2450
    from qcodes.instrument_drivers.Keysight import Keysight33522B, Keysight34980A

    drivers = {"pulse": Keysight33522B, "smu": Keithley2450, "matrix": Keysight34980A}
    with ExitStack() as exits:
        opened = {}
        for role in roles:
            opened[role] = drivers[role](role, resources[role], visalib="@py")
            exits.callback(opened[role].close)
        if "pulse" in opened:
            gate = opened["pulse"].ch2
            gate.function_type("DC")
            gate.offset(1.25)  # QCoDeS has no load setting, so the cell gets twice this.
            gate.output("ON")
            opened["pulse"].ask("*OPC?")
        if smu := opened.get("smu"):
            smu.source.function("voltage")
            smu.sense.function("current")
            smu.sense.range(1e-4)
            smu.source.limit(1e-4)
            smu.source.voltage(0.15)
            smu.output_enabled(True)
        yield opened.values()


def select(matrix, row, column, instrument, *, thrifty=False):
    matrix.disconnect_all()
    matrix.module[1].connect(GATE, row + 1)
    if thrifty:
        matrix.module[2].connect_paths([(instrument, column + 1), (GROUND, SOURCE_LINE)])
    else:
        matrix.module[2].connect(instrument, column + 1)
        matrix.module[2].connect(GROUND, SOURCE_LINE)
