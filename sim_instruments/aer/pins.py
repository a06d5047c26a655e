"""The board's pins and AER ports, as the firmware configures and reserves them."""

from dataclasses import dataclass, field

from instruments.aer.packets import PORTS, Header, Setting

PIN_COUNT = 55
_MOST_DATA_PINS = 32


class RefusedError(Exception):
    """The firmware answers with an error packet: header, cause, value and perhaps a setting."""


@dataclass
class AerPort:
    settings: dict[int, int] = field(default_factory=dict)
    active: bool = False
    mask: int = 0


class Pins:
    def __init__(self) -> None:
        self.to_chip = [AerPort() for _ in range(PORTS)]
        self.from_chip = [AerPort() for _ in range(PORTS)]
        self.outputs: dict[int, int] = {}
        self.reserved: set[int] = set()

    def reserve(self, pin: int) -> None:
        if pin >= PIN_COUNT:
            raise RefusedError(Header.CONFIGURATION_OUT_OF_BOUNDS, Header.PIN_IN_USE, pin)
        if pin in self.reserved:
            raise RefusedError(Header.PIN_IN_USE, Header.PIN_IN_USE, pin)
        self.reserved.add(pin)

    def activate(self, port: AerPort, to_chip: bool) -> None:
        """Pins reserved before a failure stay so, and a failure switches a port to the chip off."""
        handshake = [Setting.REQUEST_PIN, Setting.ACKNOWLEDGE_PIN]
        width = port.settings.get(Setting.WIDTH, 0)
        expander = not to_chip and port.settings.get(Setting.TYPE) == 20  # Data comes over I2C.
        port.active &= not to_chip
        for setting in (
            *(handshake[::-1] if to_chip else handshake),
            *range(0 if expander else width),
        ):
            self.reserve(port.settings.get(setting, 0))
        port.active, port.mask = True, 2 ** (_MOST_DATA_PINS if expander else width) - 1

    def store(self, port: AerPort, header: int, setting: int, value: int) -> None:
        number = header % 10
        if setting == Setting.WIDTH and value > _MOST_DATA_PINS:
            port.settings[setting] = _MOST_DATA_PINS
            raise RefusedError(Header.CONFIGURATION_OUT_OF_BOUNDS, header, number, setting)
        if setting >= _MOST_DATA_PINS and setting not in _PORT_SETTINGS:
            raise RefusedError(Header.UNKNOWN_CONFIGURATION, header, number, setting)
        port.settings[setting] = value


_PORT_SETTINGS = (
    Setting.REQUEST_PIN,
    Setting.ACKNOWLEDGE_PIN,
    Setting.WIDTH,
    Setting.REQUEST_DELAY,
    Setting.TYPE,
)
