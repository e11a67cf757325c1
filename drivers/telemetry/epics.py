"""Header items from EPICS variables, over Channel Access."""

import os
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pixelyard.protocol.array.config import TelemetryConfig
from pixelyard.protocol.errors import DeviceError

_INVALID = 3  # the alarm severity of a value that is not to be believed
_FIRST_CONNECTION_S = 1.0


class EpicsTelemetry:
    """Stays connected to its variables, and reads each afresh. One that fails costs only itself."""

    def __init__(self, config: TelemetryConfig) -> None:
        if config.addresses:
            os.environ["EPICS_CA_ADDR_LIST"] = " ".join(config.addresses)
            os.environ["EPICS_CA_AUTO_ADDR_LIST"] = "NO"
        from caproto.threading.client import Context  # caproto is an extra

        self._config = config
        names = sorted({*config.start.values(), *config.end.values()})
        self._variables = dict(zip(names, Context().get_pvs(*names), strict=True))
        until_s = time.monotonic() + _FIRST_CONNECTION_S
        for variable in self._variables.values():
            with suppress(TimeoutError):
                variable.wait_for_connection(timeout=max(until_s - time.monotonic(), 0.001))

    def start(self) -> Mapping[str, object]:
        return self._read_all(self._config.start)

    def end(self) -> Mapping[str, object]:
        return self._read_all(self._config.end)

    def _read_all(self, names: dict[str, str]) -> dict[str, object]:
        items: dict[str, object] = {}
        for key, name in names.items():
            try:
                items[key] = self._read(name)
            except (TimeoutError, DeviceError) as error:
                items[key] = error
        return items

    def _read(self, name: str) -> tuple[object, str]:
        variable = self._variables[name]
        if not variable.connected:
            raise DeviceError(f"{name} is not connected")
        reply = variable.read(data_type="control", timeout=self._config.timeout_s / 2)
        if reply.metadata.severity == _INVALID:
            raise DeviceError(f"{name} has an INVALID alarm")
        units = getattr(reply.metadata, "units", b"").decode(errors="replace")
        comment = f"[{units}] {name}" if units else name
        return _value_of(name, reply, variable.channel.native_data_count), comment


def _value_of(name: str, reply: Any, elements: int) -> object:
    kind, data = reply.data_type.name, reply.data
    if kind.endswith("CHAR") and elements > 1:  # how EPICS holds a text of over 39 characters
        return bytes(bytearray(data)).partition(b"\0")[0]
    if len(data) != 1:
        raise DeviceError(f"{name} has {len(data)} values")
    states = getattr(reply.metadata, "enum_strings", ())
    if states and data[0] < len(states):
        return states[data[0]]
    return data[0]
