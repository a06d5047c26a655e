"""A VISA library whose instruments are emulators in this process. It never sleeps."""

from dataclasses import dataclass
from itertools import count
from typing import Any, Self

from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.highlevel import VisaLibraryBase
from pyvisa.typing import VISARMSession, VISASession
from pyvisa.util import LibraryPath

from sim_instruments.rack import Rack

_numbers = count(1)


def resource_name(role: str) -> str:
    return f"TCPIP0::{role}.emulated::5025::SOCKET"


@dataclass
class _Connection:
    role: str
    attributes: dict[Any, Any]
    unterminated: bytes = b""
    arrived: bytes = b""
    late: bytes = b""
    hung_up: bool = False


class EmulatedVisa(VisaLibraryBase):
    _rack: Rack
    _connections: dict[int, _Connection]

    @classmethod
    def around(cls, rack: Rack) -> Self:
        # pyvisa caches libraries by path, so each rack needs its own.
        library = cls(LibraryPath(f"spikebench-{next(_numbers)}"))
        library._rack, library._connections = rack, {}
        return library

    def open_default_resource_manager(self) -> tuple[VISARMSession, StatusCode]:
        return VISARMSession(next(_numbers)), StatusCode.success

    def list_resources(self, session: VISARMSession, query: str = "?*::INSTR") -> tuple[str, ...]:
        return tuple(map(resource_name, self._rack.instruments))

    def open(self, session: Any, resource_name: str, *_: Any, **__: Any) -> Any:
        role = resource_name.split("::")[1].removesuffix(".emulated")
        if role not in self._rack.instruments:
            return 0, self.handle_return_value(None, StatusCode.error_resource_not_found)
        attributes = {
            ResourceAttribute.resource_name: resource_name,
            ResourceAttribute.timeout_value: 2000,
            ResourceAttribute.termchar: ord("\n"),
            ResourceAttribute.termchar_enabled: False,
        }
        self._connections[number := next(_numbers)] = _Connection(role, attributes)
        return VISASession(number), StatusCode.success

    def close(self, session: Any) -> StatusCode:
        self._connections.pop(session, None)
        return StatusCode.success

    def write(self, session: VISASession, data: bytes) -> tuple[int, StatusCode]:
        connection = self._connections[session]
        *messages, connection.unterminated = (connection.unterminated + data).split(b"\n")
        for message in messages:
            if connection.hung_up:
                return 0, self.handle_return_value(session, StatusCode.error_connection_lost)
            response = self._rack.deliver(connection.role, message)
            connection.hung_up = response.hang_up
            if response.late or connection.late:
                connection.late += response.data
            else:
                connection.arrived += response.data
        return len(data), StatusCode.success

    def read(self, session: VISASession, count: int) -> tuple[bytes, StatusCode]:
        connection = self._connections[session]
        attributes, data = connection.attributes, connection.arrived
        end = 0
        if attributes[ResourceAttribute.termchar_enabled]:
            end = data.find(attributes[ResourceAttribute.termchar], 0, count) + 1
        if end:
            status = StatusCode.success_termination_character_read
        elif len(data) >= count:
            end, status = count, StatusCode.success_max_count_read
        else:
            self._rack.station.clock.sleep(attributes[ResourceAttribute.timeout_value] / 1000)
            connection.arrived, connection.late = connection.late, b""
            return data, self.handle_return_value(session, StatusCode.error_timeout)
        connection.arrived = data[end:]
        return data[:end], status

    def clear(self, session: VISASession) -> StatusCode:
        """As on a real socket, this cannot stop a reply that is still on its way."""
        self._connections[session].arrived = b""
        return StatusCode.success

    def get_attribute(self, session: Any, attribute: Any) -> tuple[Any, StatusCode]:
        attributes = self._connections[session].attributes
        if attribute not in attributes:
            return 0, self.handle_return_value(session, StatusCode.error_nonsupported_attribute)
        return attributes[attribute], StatusCode.success

    def set_attribute(self, session: Any, attribute: Any, attribute_state: Any) -> StatusCode:
        self._connections[session].attributes[attribute] = attribute_state
        return StatusCode.success

    def disable_event(self, *_: Any, **__: Any) -> StatusCode:
        return StatusCode.success

    def discard_events(self, *_: Any, **__: Any) -> StatusCode:
        return StatusCode.success
