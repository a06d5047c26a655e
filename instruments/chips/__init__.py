"""Spiking chips on the AER board: their descriptions, configurations and drivers."""

from instruments.chips.configuration import AnalogConfiguration, DigitalConfiguration
from instruments.chips.dac import Code, Dac
from instruments.chips.description import (
    SYNAPSE_TYPES,
    AnalogDescription,
    DigitalDescription,
    load_description,
)

__all__ = [
    "SYNAPSE_TYPES",
    "AnalogConfiguration",
    "AnalogDescription",
    "Code",
    "Dac",
    "DigitalConfiguration",
    "DigitalDescription",
    "load_description",
]
