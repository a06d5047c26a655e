"""Spiking chips on the AER board: their descriptions, configurations and drivers."""

from instruments.chips.analog import AnalogChip
from instruments.chips.chip import Chip
from instruments.chips.configuration import AnalogConfiguration, DigitalConfiguration
from instruments.chips.dac import Code, Dac
from instruments.chips.description import (
    SYNAPSE_TYPES,
    AnalogDescription,
    DigitalDescription,
    load_description,
)
from instruments.chips.digital import DigitalChip

__all__ = [
    "SYNAPSE_TYPES",
    "AnalogChip",
    "AnalogConfiguration",
    "AnalogDescription",
    "Chip",
    "Code",
    "Dac",
    "DigitalChip",
    "DigitalConfiguration",
    "DigitalDescription",
    "load_description",
]
