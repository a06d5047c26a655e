"""The settings of the LIF layer and its learning rule. docs/training.md explains each."""

from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from bench.reference.lif_kernel import DEFAULT_OFFSET, DEFAULT_TAU_TICKS
from instruments.userfiles.schema import Integer, Number, Schema, Volts


class Rule(Schema):
    threshold: Number = Field(130.0, gt=0)
    test_threshold: Number = Field(650.0, gt=0)
    tau_ticks: Number = Field(DEFAULT_TAU_TICKS, gt=0)
    offset: Number = Field(DEFAULT_OFFSET, ge=0, lt=1)
    adaptation: Number = Field(0.014, ge=0, le=1)
    adaptation_leak: Number = Field(0.009, ge=0, le=1)
    set_window: Integer = Field(35, ge=0, le=10_000)
    set_max: Volts = Field(1.85, gt=0)
    set_min: Volts = Field(1.6, gt=0)
    reset_window: Integer = Field(13, ge=0, le=10_000)
    reset_max: Volts = Field(2.0, gt=0)
    reset_min: Volts = Field(1.7, gt=0)
    anneal: Number = Field(0.0, ge=0, le=1)
    voltage_step: Volts = Field(0.05, ge=1e-3)
    max_age: Integer = Field(250, ge=0)

    @model_validator(mode="after")
    def _amplitudes_fall(self) -> Self:
        if self.set_min > self.set_max or self.reset_min > self.reset_max:
            raise ValueError("set_min and reset_min must not be above set_max and reset_max.")
        return self

    def amplitudes(self, progress: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """SET and RESET volts for each time difference, `progress` of the way through training."""
        span = 1 - self.anneal * round(progress, 2)
        return (
            _falling(self.set_window, self.set_min, self.set_max, span, self.voltage_step),
            _falling(self.reset_window, self.reset_min, self.reset_max, span, self.voltage_step),
        )


@lru_cache(maxsize=16)
def _falling(
    ticks: int, lowest: float, highest: float, span: float, step: float
) -> NDArray[np.float64]:
    # In steps, so that neighbouring pulses share a level and the generator is not set again.
    steps = np.round((highest - lowest) * span * (1 - np.arange(ticks) / max(ticks, 1)) / step)
    return np.minimum(np.round(lowest + step * steps, 4), highest)
