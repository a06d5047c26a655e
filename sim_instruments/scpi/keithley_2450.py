"""An emulated Keithley 2450 in its native SCPI mode, sourcing voltage."""

import math
import struct
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sim_instruments import timing
from sim_instruments.scpi.instrument import EmulatedInstrument, Stored, command
from sim_instruments.scpi.syntax import ScpiError, boolean, choice, number, one_of, ranged

OVERFLOW = 9.9e37
_CURRENT_RANGES = tuple(float(f"1e{power}") for power in range(-8, 1))
_VOLTAGE_RANGES = (0.02, 0.2, 2.0, 20.0, 200.0)
_OVER_RANGE = 1.05
_BUFFER_POINTS = 100_000
_VOLT = ":SOURce[1]:VOLTage"
_CURR = "[:SENSe[1]]:CURRent[:DC]"


class _Point(NamedTuple):
    source: float
    reading: float
    time_s: float


class _Sweep(NamedTuple):
    levels: Sequence[float]
    delay_s: float
    abort_on_limit: bool


def _sense_function(text: str) -> str:
    name = choice(text.strip("\"'").upper().removesuffix(":DC"), "CURRent", "VOLTage")
    return f'"{name}:DC"'


class Emulated2450(EmulatedInstrument):
    identity = "KEITHLEY INSTRUMENTS,MODEL 2450,EMULATED,1.6.7c"
    number_format = "{:.6E}"
    error_format = '{:d},"{};0;0 0"'
    stored = (
        Stored("on", ":OUTPut[1][:STATe]", boolean, False),
        Stored(
            "off_state", ":OUTPut[1]:VOLTage:SMODe", one_of("NORMal", "HIMPedance", "ZERO"), "NORM"
        ),
        Stored("terminals", ":ROUTe:TERMinals", one_of("FRONt", "REAR"), "FRON"),
        Stored("source", ":SOURce[1]:FUNCtion[:MODE]", one_of("VOLTage"), "VOLT"),
        Stored("limit", f"{_VOLT}:ILIMit[:LEVel]", ranged(1e-9, 1.05), 105e-6),
        Stored("source_auto", f"{_VOLT}:RANGe:AUTO", boolean, True),
        Stored("delay_auto", f"{_VOLT}:DELay:AUTO", boolean, True),
        Stored("readback", f"{_VOLT}:READ:BACK", boolean, True),
        Stored("sense", "[:SENSe[1]]:FUNCtion[:ON]", _sense_function, '"CURR:DC"'),
        Stored("nplc", f"{_CURR}:NPLCycles", ranged(0.01, 10), 1.0),
        Stored("autozero", f"{_CURR}:AZERo[:STATe]", boolean, True),
        Stored("sense_auto", f"{_CURR}:RANGe:AUTO", boolean, True),
        Stored("four_wire", f"{_CURR}:RSENse", boolean, False),
        Stored("count", "[:SENSe[1]]:COUNt", lambda text: int(number(text, 1, 300_000)), 1),
        Stored("format", ":FORMat[:DATA]", one_of("ASCii", "REAL", "SREal"), "ASC"),
        Stored("byte_order", ":FORMat:BORDer", one_of("NORMal", "SWAPped"), "SWAP"),
    )

    def reset(self) -> None:
        self._set = self.settings[1]
        self._level_v = 0.0
        self._source_range_v = 0.02
        self._range_a = 1e-4
        self._delay_s = 0.0
        self._list: list[float] = []
        self._sweep: _Sweep | None = None
        self._buffer: deque[_Point] = deque(maxlen=_BUFFER_POINTS)
        self._tripped = False

    def publish(self) -> None:
        self.station.smu_limit_a = self._set["limit"]
        self.station.set_level("smu", self._level_v if self._set["on"] else None)

    @command("*LANG?")
    def _language(self) -> str:
        return "SCPI"

    @command(":SYSTem:LFRequency?")
    def _mains(self) -> int:
        return int(timing.MAINS_HZ)

    @command("[:SENSe[1]]:AZERo:ONCE")
    def _zero(self) -> None:
        self.station.clock.seconds += 2 * self._set["nplc"] / timing.MAINS_HZ

    @command(f"{_VOLT}[:LEVel][:IMMediate][:AMPLitude]")
    def _set_level(self, text: str) -> None:
        peak_v = _OVER_RANGE * (200.0 if self._set["source_auto"] else self._source_range_v)
        self._level_v = number(text, -peak_v, peak_v)
        self.station.clock.seconds += timing.SMU_SETTLING_S

    @command(f"{_VOLT}[:LEVel][:IMMediate][:AMPLitude]?")
    def _level(self) -> float:
        return self._level_v

    @command(f"{_VOLT}:RANGe")
    def _set_source_range(self, text: str) -> None:
        self._source_range_v = _range_for(number(text, -210, 210), _VOLTAGE_RANGES)
        self._set["source_auto"] = False

    @command(f"{_VOLT}:RANGe?")
    def _source_range(self) -> float:
        auto = self._set["source_auto"]
        return _range_for(self._level_v, _VOLTAGE_RANGES) if auto else self._source_range_v

    @command(f"{_VOLT}:DELay")
    def _set_delay(self, text: str) -> None:
        self._delay_s = number(text, 0, 10_000)
        self._set["delay_auto"] = False

    @command(f"{_VOLT}:DELay?")
    def _delay(self) -> float:
        return (
            timing.smu_source_delay_s(self._range_a) if self._set["delay_auto"] else self._delay_s
        )

    @command(f"{_VOLT}:ILIMit[:LEVel]:TRIPped?")
    def _in_compliance(self) -> bool:
        return self._tripped

    @command(f"{_CURR}:RANGe[:UPPer]")
    def _set_range(self, text: str) -> None:
        self._range_a = _range_for(number(text, -1.05, 1.05), _CURRENT_RANGES)
        self._set["sense_auto"] = False
        # The trap: a range change can move the limit.
        self._set["limit"] = max(self._set["limit"], 1e-3 * self._range_a)

    @command(f"{_CURR}:RANGe[:UPPer]?")
    def _range(self) -> float:
        return self._range_a

    @command(":READ?", ":MEASure?", ":MEASure:CURRent[:DC]?")
    def _read(self, *options: str) -> str:
        for _ in range(self._set["count"]):
            self._measure(self._delay())
        return self._fetch(*options)

    @command(":FETCh?")
    def _fetch(self, *options: str) -> str:
        if not self._buffer:
            raise ScpiError(-230)
        return self._formatted([self._buffer[-1]], options)

    def _measure(self, delay_s: float) -> None:
        # With autozero or readback, the converter runs once more for each (assumed).
        conversions = 1 + self._set["autozero"] + self._set["readback"]
        self.station.clock.seconds += delay_s + conversions * self._set["nplc"] / timing.MAINS_HZ
        current_a = self.station.smu_current()
        self._tripped = abs(current_a) > self._set["limit"]
        if self._tripped:
            current_a = math.copysign(self._set["limit"], current_a)
        if self._set["sense_auto"]:
            self._range_a = _range_for(current_a, _CURRENT_RANGES)
        if abs(current_a) > _OVER_RANGE * self._range_a or self.fault == "overflow":
            current_a, self.fault = OVERFLOW, None
        reading = current_a if self._set["sense"] == '"CURR:DC"' else self._level_v
        self._buffer.append(_Point(self._level_v, reading, self.station.clock.seconds))

    def _formatted(self, points: Sequence[_Point], options: Sequence[str]) -> str:
        _require_buffer(*options[:1])
        elements = [choice(name, "SOURce", "READing", "RELative") for name in options[1:]]
        start_s = self._buffer[0].time_s
        values = [
            {"SOUR": source, "READ": reading, "REL": time_s - start_s}[element]
            for source, reading, time_s in points
            for element in elements or ["READ"]
        ]
        if self._set["format"] == "ASC":
            return ", ".join(map(self.number_format.format, values))
        order = "<" if self._set["byte_order"] == "SWAP" else ">"
        kind = "d" if self._set["format"] == "REAL" else "f"
        return "#0" + struct.pack(f"{order}{len(values)}{kind}", *values).decode("latin-1")

    @command(":SOURce[1]:LIST:VOLTage")
    def _set_list(self, first: str, *others: str) -> None:
        self._list = []
        self._append_list(first, *others)

    @command(":SOURce[1]:LIST:VOLTage:APPend")
    def _append_list(self, first: str, *others: str) -> None:
        if len(others) >= 100 or len(self._list) > _BUFFER_POINTS:
            raise ScpiError(-223)
        self._list += [number(text, -210, 210) for text in (first, *others)]

    @command(":SOURce[1]:SWEep:VOLTage:LIST")
    def _list_sweep(
        self, start: str, delay: str = "0", count: str = "1", abort: str = "ON", *buffer: str
    ) -> None:
        levels = self._list[int(number(start, 1, len(self._list))) - 1 :]
        self._plan(levels, delay, count, abort, *buffer)

    @command(":SOURce[1]:SWEep:VOLTage:LINear")
    def _linear_sweep(self, start: str, stop: str, points: str, *options: str) -> None:
        defaults = ("-1", "1", "BEST", "ON", "OFF", "defbuffer1")
        delay, count, _, abort, dual, buffer = (*options, *defaults[len(options) :])[:6]
        ends = number(start, -210, 210), number(stop, -210, 210)
        levels = np.linspace(*ends, int(number(points, 2, _BUFFER_POINTS))).tolist()
        self._plan(levels + levels[::-1] if boolean(dual) else levels, delay, count, abort, buffer)

    def _plan(self, levels: list[float], delay: str, count: str, abort: str, *buffer: str) -> None:
        _require_buffer(*buffer[:1])
        repeats = int(number(count, 1, _BUFFER_POINTS // len(levels)))
        self._sweep = _Sweep(levels * repeats, max(number(delay, -1, 10_000), 0), boolean(abort))

    @command(":INITiate[:IMMediate]")
    def _run_sweep(self) -> None:
        if self._sweep is None:
            return
        self._buffer.clear()  # QCoDeS, written against the real one, relies on this.
        self._set["on"] = True
        for level_v in self._sweep.levels:
            self._level_v = level_v
            self.publish()
            self._measure(self._delay() + self._sweep.delay_s)
            if self._tripped and self._sweep.abort_on_limit:
                break

    @command(":ABORt")
    def _abort(self) -> None:
        """An emulated sweep is over by the time the next command is read."""

    @command(":TRACe:CLEar")
    def _clear_buffer(self, *buffer: str) -> None:
        _require_buffer(*buffer[:1])
        self._buffer.clear()

    @command(":TRACe:ACTual?")
    def _buffered(self, *buffer: str) -> int:
        _require_buffer(*buffer[:1])
        return len(self._buffer)

    @command(":TRACe:DATA?")
    def _buffer_data(self, first: str, last: str, *options: str) -> str:
        start = int(number(first, 1, len(self._buffer)))
        points = list(self._buffer)[start - 1 : int(number(last, start, len(self._buffer)))]
        return self._formatted(points, options)


def _range_for(value: float, ranges: Sequence[float]) -> float:
    return next((size for size in ranges if abs(value) <= size), ranges[-1])


def _require_buffer(name: str = "defbuffer1") -> None:
    if name.strip("\"'") != "defbuffer1":
        raise ScpiError(-224, "Illegal parameter value; only defbuffer1 is emulated")
