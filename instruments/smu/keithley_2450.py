"""Keithley 2450 SourceMeter, in its native SCPI command set.

From the Model 2450 Reference Manual (2450-901-01). Not yet run on a physical instrument.
"""

from collections.abc import Sequence
from contextlib import suppress

from instruments.driver import ScpiDriver, Setting, require_range
from instruments.errors import InstrumentError, LinkError
from instruments.smu import Sample

_LEVEL = ":SOUR:VOLT"
_LIMIT = ":SOUR:VOLT:ILIM"
_TRIPPED = ":SOUR:VOLT:ILIM:TRIP?"
_LIST_CHUNK = 100
_LONGEST_LIST = 2500
_STEP_DELAY_S = 1e-3

_SETUP: dict[str, Setting] = {
    ":SOUR:FUNC": "VOLT",
    ":SENS:FUNC": '"CURR"',
    # One range for reads and sweeps, so that it never switches under a cell.
    ":SOUR:VOLT:RANG": "20",
    ":SOUR:VOLT:READ:BACK": "0",
    ":SENS:CURR:AZER": "0",
}


class Keithley2450(ScpiDriver):
    model = r"MODEL 2450"

    def confirm(self) -> str:
        identity = super().confirm()
        # In TSP mode the error query of an ordinary transaction would get no reply.
        if (language := self.link.query("*LANG?")) != "SCPI":
            raise InstrumentError(
                f"{self.link.name} uses the command set {language}. Choose SCPI under "
                "Menu > Settings > Command Set, and restart it."
            )
        return identity

    def left_on(self) -> list[str]:
        return ["the output is on"] if self.are_on(":OUTP?", first=["*CLS"])[0] else []

    def make_safe(self) -> None:
        self.forget()
        if self.are_on(":OUTP?", first=[":ABOR", "*CLS", ":OUTP 0"])[0]:
            raise InstrumentError(f"{self.link.name}: the output is still on.")

    def check_source(self, voltage_v: float, limit_a: float, nplc: float) -> None:
        require_range("A source level", voltage_v, -21.0, 21.0, "V")
        require_range("A current limit", limit_a, 1e-8, 1.0, "A")
        require_range("An integration time", nplc, 0.01, 10.0, "mains cycles")

    def source(self, voltage_v: float, limit_a: float, nplc: float) -> None:
        if self._settled == (voltage_v, limit_a, nplc):
            return
        self.check_source(voltage_v, limit_a, nplc)
        with self.link.lock:
            if not self.knows(":SOUR:FUNC"):
                self.apply(_SETUP, first=["*RST"])
                self.link.transact([":SENS:AZER:ONCE"])
            # The range goes first, since changing it can move the limit.
            measure_range = repr(float(limit_a))
            self.apply(
                {
                    ":SENS:CURR:RANG": measure_range,
                    _LIMIT: limit_a,
                    ":SENS:CURR:NPLC": nplc,
                    _LEVEL: voltage_v,
                }
            )
            self.apply({":OUTP": "1"})
            self._level_v, self._limit_a, self._reading_s = voltage_v, limit_a, nplc / 50
            self._settled = voltage_v, limit_a, nplc

    def measure(self) -> Sample:
        with self.link.lock:
            self._require_output()
            current, tripped = self.link.transact([":READ?", _TRIPPED], self._reading_s)
            compliance = bool(self.link.number(tripped, _TRIPPED))
            return Sample.from_wire(self._level_v, self.link.number(current, ":READ?"), compliance)

    def sweep(self, voltages_v: Sequence[float], *, stop_at_limit: bool) -> list[Sample]:
        require_range("A sweep", len(voltages_v), 1, _LONGEST_LIST, "points")
        for voltage_v in voltages_v:
            require_range("A source level", voltage_v, -21.0, 21.0, "V")
        with self.link.lock:
            self._require_output()
            self._load_list(voltages_v, stop_at_limit)
            self.forget()
            duration_s = len(voltages_v) * 2 * (self._reading_s + _STEP_DELAY_S)
            run = [":INIT", "*WAI", f"{_LEVEL} 0", ":OUTP 0", ":TRAC:ACT?", ":FORM REAL"]
            (count,) = self.link.transact(run, duration_s)
            values = self._fetch(int(self.link.number(count, ":TRAC:ACT?")))
        return [
            Sample.from_wire(voltage, current, 0.999 * self._limit_a <= abs(current) < 1e30)
            for voltage, current in zip(values[0::2], values[1::2], strict=True)
        ]

    def resolution(self, header: str) -> float:
        return 5e-4 if header == _LEVEL else 0.0

    def _require_output(self) -> None:
        if not self.knows(":OUTP"):
            raise InstrumentError(f"{self.link.name} has its output off. Call source() first.")

    def _load_list(self, voltages_v: Sequence[float], stop_at_limit: bool) -> None:
        for start in range(0, len(voltages_v), _LIST_CHUNK):
            values = ",".join(repr(float(v)) for v in voltages_v[start : start + _LIST_CHUNK])
            self.link.transact([f":SOUR:LIST:VOLT{':APP' if start else ''} {values}"])
        abort = "ON" if stop_at_limit else "OFF"
        self.link.transact([":TRAC:CLE", f":SOUR:SWE:VOLT:LIST 1,{_STEP_DELAY_S},1,{abort}"])

    def _fetch(self, count: int) -> list[float]:
        """The sweep cannot be repeated, but the buffer can be asked for again."""
        query = f':TRAC:DATA? 1,{count},"defbuffer1",SOUR,READ'
        for _ in range(2):
            with suppress(LinkError):
                return self.link.query_doubles(query, 2 * count)
        return self.link.query_doubles(query, 2 * count)
