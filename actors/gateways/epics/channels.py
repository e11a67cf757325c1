"""Process variables as caproto's channels, with their alarms."""

from collections.abc import Mapping
from contextvars import ContextVar
from typing import Any

from caproto import (
    AccessRights,
    AlarmSeverity,
    AlarmStatus,
    ChannelChar,
    ChannelDouble,
    ChannelEnum,
    ChannelFloat,
    ChannelInteger,
    ChannelString,
)

from pixelyard.actors.gateways.epics.clients import Client
from pixelyard.actors.gateways.epics.variables import (
    MAX_IMAGE_VALUES,
    Action,
    Kind,
    Plain,
    Put,
)
from pixelyard.protocol.errors import CommandError

# Who is putting, and whether they wait for the answer. caproto does not pass that to a channel.
PUTTER: ContextVar[tuple[Client, bool]] = ContextVar("putter")

_MOST_BYTES = {Plain.NAME: 39, Plain.TEXT: 4095, Plain.LINES: 2**18 - 1}  # and a final zero
_CHANNELS: dict[Kind, tuple[Any, dict[str, Any]]] = {
    Plain.INTEGER: (ChannelInteger, {"value": 0}),
    Plain.REAL: (ChannelDouble, {"value": 0.0, "precision": 3}),
    Plain.NAME: (ChannelString, {"value": "", "string_encoding": "utf-8"}),
    Plain.TEXT: (ChannelChar, {"value": "", "max_length": 4096, "string_encoding": "utf-8"}),
    Plain.LINES: (ChannelChar, {"value": "", "max_length": 2**18, "string_encoding": "utf-8"}),
    Plain.DIMENSIONS: (ChannelInteger, {"value": [0, 0, 0]}),
    Plain.IMAGE: (ChannelFloat, {"value": [0.0], "max_length": MAX_IMAGE_VALUES}),
}
_STATE_SEVERITIES = {
    "Error": AlarmSeverity.MAJOR_ALARM,
    "Aborted": AlarmSeverity.MAJOR_ALARM,
    "ERROR": AlarmSeverity.MAJOR_ALARM,
    "Waiting": AlarmSeverity.MINOR_ALARM,
    "Disconnected": AlarmSeverity.INVALID_ALARM,
}


class _Variable:
    """Owns one channel. A failed put raises its alarm, and a good put or a new value clears it."""

    def __init__(self, name: str, kind: Kind, action: Action | None, value: Any) -> None:
        self._name = name
        self._kind = kind
        self._action = action
        if isinstance(kind, tuple):
            channel_class, options = ChannelEnum, {"value": kind[0], "enum_strings": kind}
        else:
            channel_class, options = _CHANNELS[kind]
        if value is not None:
            options = options | {"value": self._fitted(value)}
        self.value = options["value"]
        self.channel = channel_class(**options)
        self._store = self.channel.write
        self.channel.write = self._put
        self.channel.check_access = self._access

    async def show(self, value: Any) -> None:
        value = self._fitted(value)
        if self._kind is Plain.IMAGE or value != self.value:
            await self._publish(value)

    async def clear_put_alarm(self) -> None:
        if self.channel.alarm.status == AlarmStatus.WRITE:
            await self._publish(self.value)

    async def _publish(self, value: Any) -> None:
        self.value = value
        severity, status = AlarmSeverity.NO_ALARM, AlarmStatus.NO_ALARM
        if self._name.endswith("State_RBV") and value in _STATE_SEVERITIES:
            severity, status = _STATE_SEVERITIES[value], AlarmStatus.STATE
        await self._store(value, verify_value=False, severity=severity, status=status)

    def _access(self, hostname: str, username: str) -> Any:
        if self._action:
            return AccessRights.READ | AccessRights.WRITE
        return AccessRights.READ

    async def _put(self, data: Any, **metadata: Any) -> None:
        assert self._action
        try:
            await self._action(Put(self._native(data), *PUTTER.get()))
        except CommandError:
            await self.channel.alarm.write(
                status=AlarmStatus.WRITE, severity=AlarmSeverity.MAJOR_ALARM
            )
            raise
        await self.clear_put_alarm()

    def _native(self, data: Any) -> int | float | str:
        value = self.channel.preprocess_value(data)
        if self._kind is Plain.INTEGER:
            return int(value)
        if self._kind is Plain.REAL:
            return float(value)
        if not isinstance(self._kind, tuple) or value in self._kind:
            return str(value).partition("\0")[0]
        if isinstance(value, str) or not 0 <= value < len(self._kind):
            raise CommandError(f"{self._name} takes {', '.join(self._kind)}, and not {value}")
        return self._kind[int(value)]

    def _fitted(self, value: Any) -> Any:
        if isinstance(self._kind, Plain) and self._kind in _MOST_BYTES:
            encoded = value.encode(errors="replace")
            return encoded[: _MOST_BYTES[self._kind]].decode(errors="ignore")
        return value


class ChannelVariables:
    """The `Variables` that are served."""

    def __init__(self) -> None:
        self._variables: dict[str, _Variable] = {}

    def channels(self) -> dict[str, Any]:
        return {name: variable.channel for name, variable in self._variables.items()}

    def declare(
        self, name: str, kind: Kind, action: Action | None = None, value: Any = None
    ) -> None:
        assert name not in self._variables, name
        self._variables[name] = _Variable(name, kind, action, value)

    def value(self, name: str) -> Any:
        return self._variables[name].value

    async def show(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            await self._variables[name].show(value)

    async def clear_put_alarms(self, prefix: str) -> None:
        for name, variable in self._variables.items():
            if name.startswith(prefix):
                await variable.clear_put_alarm()
