"""A device in the making, with the account of where each of its parts came from."""

from typing import Any, NamedTuple

from instruments.userfiles.schema import build
from sim_instruments.rram.device import Device


class Finding(NamedTuple):
    part: str
    measured: bool
    basis: str
    """What it was fitted to or, if it is assumed, what would determine it."""


class Draft:
    def __init__(self, base: Device) -> None:
        self.values = base.model_dump()
        self.findings: list[Finding] = []

    @property
    def device(self) -> Device:
        return build(Device, self.values)

    def set(self, section: str, **values: Any) -> None:
        self.values[section] |= {key: float(f"{value:.3g}") for key, value in values.items()}

    def measured(self, part: str, basis: str) -> None:
        self.findings.append(Finding(part, True, basis))

    def assumed(self, part: str, remedy: str) -> None:
        self.findings.append(Finding(part, False, remedy))
