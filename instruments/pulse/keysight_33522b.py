"""Keysight 33522B: channel 1 drives, channel 2 holds the gate.

From the Agilent 33500 Series Operating and Service Guide. Not yet run on a physical instrument.
"""

from instruments.driver import ScpiDriver, Setting, require_range
from instruments.errors import InstrumentError

_PERIOD = ":SOUR1:FUNC:PULS:PER"
_WIDTH = ":SOUR1:FUNC:PULS:WIDT"
_GATE = ":SOUR2:VOLT:OFFS"
_SHORTEST_PERIOD_S = 1e-6
_PEAK_V = 10.0

# Never APPLy, which would turn the output on and trigger at once.
_SETUP: dict[str, Setting] = {
    # Left at 50 ohm, the load setting would give a cell twice the programmed voltage.
    ":OUTP1:LOAD": "INF",
    ":OUTP2:LOAD": "INF",
    ":SOUR1:FUNC": "PULS",
    ":SOUR1:FUNC:PULS:HOLD": "WIDT",
    ":SOUR1:FUNC:PULS:TRAN": "MIN",
    ":SOUR1:VOLT:LOW": 0.0,
    ":SOUR1:BURS:MODE": "TRIG",
    ":SOUR1:BURS:NCYC": "1",
    ":TRIG1:SOUR": "BUS",
    ":SOUR1:BURS:STAT": "1",
    ":SOUR2:FUNC": "DC",
}


class Keysight33522B(ScpiDriver):
    model = r"335(10|12|20|22)[AB]"
    _period_s: float

    def left_on(self) -> list[str]:
        return self._outputs_on(first=["*CLS"])

    def make_safe(self) -> None:
        self.forget()
        if still := self._outputs_on(first=["*CLS", ":OUTP1 0", ":OUTP2 0"]):
            raise InstrumentError(f"{self.link.name}: {' and '.join(still)}.")

    def check_pulse(self, amplitude_v: float, width_s: float, gate_v: float) -> None:
        require_range("A pulse", amplitude_v, 0.01, _PEAK_V, "V")
        require_range("A pulse width", width_s, 16e-9, 1000.0, "s")
        require_range("A gate level", gate_v, 0.0, _PEAK_V, "V")

    def hold_gate(self, gate_v: float) -> None:
        if self._settled == gate_v:
            return
        require_range("A gate level", gate_v, 0.0, _PEAK_V, "V")
        with self.link.lock:
            self._set_up()
            self.apply({_GATE: gate_v})
            self.apply({":OUTP2": "1"})
            self._settled = gate_v

    def arm(self, amplitude_v: float, width_s: float, gate_v: float) -> None:
        if self._settled == (amplitude_v, width_s, gate_v):
            return
        self.check_pulse(amplitude_v, width_s, gate_v)
        period_s = max(2 * width_s, _SHORTEST_PERIOD_S)
        with self.link.lock:
            self._set_up()
            # The width has to fit the period at every step, or the instrument adjusts it.
            timing = [(_PERIOD, period_s), (_WIDTH, width_s)]
            if period_s < self._period_s:
                timing.reverse()
            self.apply({**dict(timing), ":SOUR1:VOLT:HIGH": amplitude_v, _GATE: gate_v})
            self._period_s = period_s
            # Only levels that were read back reach the outputs. A held range stops the
            # attenuator from switching, which disturbs the output.
            self.apply({":SOUR1:VOLT:RANG:AUTO": "OFF", ":OUTP1": "1", ":OUTP2": "1"})
            self._settled = amplitude_v, width_s, gate_v

    def fire(self) -> None:
        with self.link.lock:
            if not self.knows(":OUTP1"):
                raise InstrumentError(f"{self.link.name} has no pulse armed. Call arm() first.")
            # Settings never share this message: if one failed, the pulse would fire regardless.
            (done,) = self.link.transact(["*TRG", "*OPC?"], extra_s=self._period_s)
            if self.link.number(done, "*OPC?") != 1:
                raise self.link.fault("*TRG;*OPC?", f"expected 1, received {done!r}")

    def resolution(self, header: str) -> float:
        return 1e-3 if ":VOLT" in header else 1e-10

    def _set_up(self) -> None:
        if not self.knows(":SOUR2:FUNC"):
            self.apply(_SETUP, first=["*RST"])
            self._period_s = 1e-3  # As *RST leaves it.

    def _outputs_on(self, first: list[str]) -> list[str]:
        states = self.are_on(":OUTP1?", ":OUTP2?", first=first)
        return [f"output {channel} is on" for channel, on in enumerate(states, 1) if on]
