"""Device files: how a kind of RRAM cell responds. The defaults here are the assumed parts."""

from importlib.resources import as_file, files
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from instruments.errors import InputError, excerpt, suggest
from instruments.userfiles.schema import (
    Integer,
    Number,
    Schema,
    Seconds,
    Siemens,
    Volts,
    up_to_format,
    validate,
)
from instruments.userfiles.yaml_tree import read_yaml

FORMAT_VERSION = 1
BUILT_IN = ("mercury", "guo2019")

_Spread = Annotated[Number, Field(ge=0, le=10)]


class Conductance(Schema):
    min: Siemens = Field(gt=0)
    max: Siemens = Field(gt=0)
    initial: Siemens = Field(gt=0)
    initial_spread: _Spread = 0.15
    pristine: Siemens = Field(50e-9, gt=0)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.min <= self.initial <= self.max or self.min == self.max:
            raise ValueError("min, initial and max must rise in that order.")
        return self


class Variation(Schema):
    """Relative standard deviations: of step size and bounds between cells, and of each read."""

    step: _Spread = 0.25
    bounds: _Spread = 0.10
    read: _Spread = 0.01


class StateResponse(Schema):
    """One pulse from this conductance, as two noisy reads see it: an entry for each voltage."""

    conductance: Siemens = Field(gt=0)
    change: tuple[Number, ...]
    spread: tuple[_Spread, ...]


class PulseResponse(Schema):
    threshold: Volts = Field(gt=0)
    voltages: tuple[Volts, ...] = Field(min_length=1)
    states: tuple[StateResponse, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if any(a >= b for a, b in pairwise([self.threshold, *self.voltages])):
            raise ValueError("voltages must rise, starting above the threshold.")
        if any(a.conductance >= b.conductance for a, b in pairwise(self.states)):
            raise ValueError("states must be in rising order of conductance.")
        if any({len(s.change), len(s.spread)} != {len(self.voltages)} for s in self.states):
            raise ValueError("each state needs one change and one spread for every voltage.")
        return self


class Gate(Schema):
    """The transistor caps a SET at `limit_per_volt` times the gate level above its threshold."""

    threshold: Volts = Field(0.5, ge=0)
    limit_per_volt: Siemens = Field(50e-6, gt=0)
    spread: _Spread = 0.08


class Dc(Schema):
    set_voltage: Volts = Field(1.0, gt=0)
    reset_start: Volts = Field(0.9, gt=0)
    reset_span: Volts = Field(0.7, gt=0)
    form_voltage: Volts = Field(3.2, gt=0)
    spread: _Spread = 0.075


class Relaxation(Schema):
    """The mean and the standard deviation of the change, per decade of time after a write."""

    onset: Seconds = Field(1.0, gt=0)
    drift: Siemens = -0.29e-6
    spread: Siemens = Field(0.32e-6, ge=0)


class Device(Schema):
    version: Annotated[Integer, up_to_format(FORMAT_VERSION)] = FORMAT_VERSION
    name: str = ""
    source: str = ""
    conductance: Conductance
    variation: Variation = Variation()
    set: PulseResponse
    reset: PulseResponse
    gate: Gate = Gate()
    dc: Dc = Dc()
    relaxation: Relaxation = Relaxation()
    endurance: Number = Field(6e6, gt=0)
    """Writes after which the window has closed by half."""


def load_device(name: str) -> Device:
    """A built-in device by name, or a device file by path."""
    if name.lower() in BUILT_IN:
        with as_file(files("sim_instruments.rram") / "devices" / f"{name.lower()}.yaml") as path:
            return validate(Device, read_yaml(path))
    if Path(name).name == name and not Path(name).suffix:
        raise InputError(
            f"emulator.device: {excerpt(name)} is neither built in nor a .yaml file. "
            + suggest(name, BUILT_IN)
        )
    return validate(Device, read_yaml(name))
