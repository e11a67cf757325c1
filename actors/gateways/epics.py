"""The EPICS thin client: process variables that give commands and follow the status report."""

import asyncio
import ipaddress
import logging
import os
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import numpy as np
from caproto import (
    AccessRights,
    AlarmSeverity,
    AlarmStatus,
    ChannelChar,
    ChannelDouble,
    ChannelEnum,
    ChannelFloat,
    ChannelInteger,
)
from caproto.asyncio.server import Context as CaContext

from pixelyard.actors.gateways.epics_values import COUNTER_WRAP, DETECTOR_STATES, status_values
from pixelyard.actors.gateways.looping import MAX_CLIENTS, LoopGateway
from pixelyard.actors.otp.actor import Context
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.imaging.display import to_grey_or_rgb
from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.messages import Event
from pixelyard.protocol.words import join_words, split_words

Action = Callable[[Any], Awaitable[Any]]

MAX_IMAGE_PIXELS = 1 << 24
_POLL_S = 0.25
_TEXT_BYTES = 4096
_TEXT_CHARACTERS = _TEXT_BYTES // 4  # the most that are sure to fit, in UTF-8
_MS_PER_S = 1000  # EPICS counts seconds, and Acquire milliseconds
_READBACKS: dict[str, Any] = {
    "ArrayCounter": int,
    "ArraySizeX": int,
    "ArraySizeY": int,
    "Dropped": int,
    "DetectorState": DETECTOR_STATES,
    "StatusMessage": str,
    "FullFileName": str,
}
_SEVERITIES = {
    "Error": AlarmSeverity.MAJOR_ALARM,
    "Aborted": AlarmSeverity.MAJOR_ALARM,
    "ERROR": AlarmSeverity.MAJOR_ALARM,
    "Waiting": AlarmSeverity.MINOR_ALARM,
    "Disconnected": AlarmSeverity.INVALID_ALARM,
}
_MODES = ("arc_s", "arc_d", "stream", "ramp")
# Each setting's option of `Acquire configure`, and its type.
_SETTINGS: dict[str, tuple[str, Any]] = {
    "AcquireTime": ("integrate", float),
    "ResetTime": ("rtime", float),
    "NumImages": ("exposures", int),
    "NumExposures": ("coadds", int),
    "NumReads": ("ndr", int),
    "NumBuffers": ("buffers", int),
    "ReadMode": ("mode", _MODES),
    "Subarray": ("subarray", str),
    "Destination": ("destination", str),
    "Sequence": ("sequence", str),
    "Object": ("object", str),
    "Dark": ("dark", str),
    "Flat": ("flat", str),
}


def _channel(kind: Any, action: Action | None = None) -> Any:
    """A process variable. Without an action it is read-only; what an action returns is stored."""
    kinds: dict[Any, tuple[Any, dict[str, Any]]] = {
        int: (ChannelInteger, {"value": 0}),
        float: (ChannelDouble, {"value": 0.0, "precision": 3}),
        str: (ChannelChar, {"value": "", "max_length": _TEXT_BYTES, "string_encoding": "utf-8"}),
        np.ndarray: (ChannelFloat, {"value": [0.0], "max_length": MAX_IMAGE_PIXELS}),
    }
    if kind in kinds:
        base, options = kinds[kind]
    else:  # a tuple of choices
        base, options = ChannelEnum, {"value": kind[0], "enum_strings": kind}

    def check_access(self: Any, hostname: str, username: str) -> Any:
        if action:
            return AccessRights.READ | AccessRights.WRITE
        return AccessRights.READ

    async def verify_value(self: Any, data: Any) -> Any:
        assert action
        return await action(await base.verify_value(self, data))

    methods = {"check_access": check_access, "verify_value": verify_value}
    return type(base.__name__, (base,), methods)(**options)


def _to_word(kind: Any, value: Any) -> str:
    if kind is float:
        return str(float(value) * _MS_PER_S)
    return str(value)


def _from_word(kind: Any, word: str) -> Any:
    if kind is float:
        return float(word) / _MS_PER_S
    if kind is int:
        return int(word)
    return word


class EpicsGateway(LoopGateway):
    """Owns the Channel Access server and its process variables, all on the loop's thread.

    A put is a command, and fails if that is refused. The variables follow the status report four
    times a second; until the first report they hold zero.
    """

    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        assert config.epics
        self._epics = config.epics
        self._arrays = {array.name: f"Acquire{array.number}" for array in config.array}
        self._readers = {name: LiveReader(config.name, name) for name in config.instruments()}
        self._pvs: dict[str, Any] = {}
        self._shown: dict[str, Any] = {}
        self._files: dict[str, str] = {}
        self._refreshing = asyncio.Lock()

    def on_event(self, event: Event) -> None:
        if event.kind == "wrote" and event.files:
            self._files[event.source] = event.files[0]

    async def serve(self) -> None:
        epics = self._epics
        # caproto takes these only from the environment. Left alone, it would broadcast beacons.
        os.environ["EPICS_CAS_AUTO_BEACON_ADDR_LIST"] = "NO"
        os.environ["EPICS_CAS_BEACON_ADDR_LIST"] = " ".join(epics.beacons)
        os.environ["EPICS_CA_SERVER_PORT"] = str(epics.port)
        logging.getLogger("caproto").setLevel(logging.CRITICAL)  # it logs each refusal as a crash
        self._declare()
        server = CaContext(
            {epics.prefix + name: pv for name, pv in self._pvs.items()}, [epics.host]
        )
        serve_client = server.tcp_handler
        allowed = [ipaddress.ip_network(net, strict=False) for net in ("127.0.0.0/8", *epics.allow)]

        async def admit(client: Any, address: tuple[str, int]) -> None:
            known = any(ipaddress.ip_address(address[0]) in network for network in allowed)
            if known and len(server.circuits) < MAX_CLIENTS:
                await serve_client(client, address)
            else:
                client.close()

        server.tcp_handler = admit
        await asyncio.gather(server.run(), self._follow())

    def _declare(self) -> None:
        async def command(line: str) -> str:
            await self._run_command(line)
            return line

        pvs = self._pvs
        pvs["Recover"] = self._button("SM RECOVER")
        pvs["Command"] = _channel(str, command)
        pvs["State_RBV"] = _channel(("OK", "ERROR"))
        pvs["Error_RBV"] = _channel(str)
        pvs["Reply_RBV"] = _channel(str)
        for name in self._readers:
            for key, kind in _READBACKS.items():
                pvs[f"{name}:{key}_RBV"] = _channel(kind)
            pvs[f"{name}:ArrayData"] = _channel(np.ndarray)
        for name, target in self._arrays.items():
            self._declare_controls(name, target)
            pvs[f"{name}:Acquire_RBV"] = _channel(("Done", "Acquiring"))
            pvs[f"{name}:Progress_RBV"] = _channel(float)
            for key, (option, kind) in _SETTINGS.items():
                pvs[f"{name}:{key}"] = _channel(kind, self._setting(target, option, kind))
                pvs[f"{name}:{key}_RBV"] = _channel(kind)
        if self._arrays:
            self._declare_controls("all", "Acquire")

    def _declare_controls(self, name: str, target: str) -> None:
        self._pvs[f"{name}:Acquire"] = _channel(("Done", "Acquire"), self._acquiring(name, target))
        self._pvs[f"{name}:Stop"] = self._button(f"{target} Stop")
        self._pvs[f"{name}:Abort"] = self._button(f"{target} Abort")

    def _button(self, line: str) -> Any:
        async def press(value: int) -> int:
            if value:
                await self._run_command(line)
            return 0

        return _channel(int, press)

    async def _run_command(self, line: str) -> None:
        accepted, lines = await self.ask(line)
        await self._show("Reply_RBV", " | ".join(lines))
        if not accepted:
            raise CommandError(lines[-1])

    def _setting(self, target: str, option: str, kind: Any) -> Action:
        async def configure(value: Any) -> Any:
            word = _to_word(kind, value)
            await self._run_command(join_words([target, "configure", f"-{option}", word]))
            return value

        return configure

    def _acquiring(self, name: str, target: str) -> Action:
        async def acquire(value: str) -> str:
            """As in areaDetector, the put completes when the images are on disk."""
            verb = "go" if value == "Acquire" else "stop"
            await self._run_command(f"{target} {verb}")
            await self._pvs[f"{name}:Acquire"].write("Acquire", verify_value=False)
            try:
                await self._run_command(f"{target} wait")
            finally:
                await self._refresh()  # a client reads the results as soon as its put completes
                await self._pvs[f"{name}:Acquire"].write("Done", verify_value=False)
            return "Done"

        return acquire

    async def _show(self, name: str, value: Any) -> None:
        if self._shown.get(name) == value:
            return
        self._shown[name] = value
        severity, status = AlarmSeverity.NO_ALARM, AlarmStatus.NO_ALARM
        if name.endswith("State_RBV") and value in _SEVERITIES:
            severity, status = _SEVERITIES[value], AlarmStatus.STATE
        if isinstance(value, str):
            value = value[:_TEXT_CHARACTERS]
        await self._pvs[name].write(value, verify_value=False, severity=severity, status=status)

    async def _follow(self) -> None:
        while True:
            await self._refresh()
            await asyncio.sleep(_POLL_S)

    async def _refresh(self) -> None:
        async with self._refreshing:
            with suppress(CommandError):
                report = await self.report()
                await self._show("State_RBV", report["state"])
                await self._show("Error_RBV", report["error"])
                for name in self._readers:
                    await self._refresh_instrument(name, report)

    async def _refresh_instrument(self, name: str, report: dict[str, Any]) -> None:
        is_array = name in self._arrays
        values = status_values(report, name, is_array)
        values["FullFileName_RBV"] = self._files.get(name, "")
        if is_array:
            values |= await self._settings(name)
        values |= await self._refresh_image(name)
        for key, value in values.items():
            await self._show(f"{name}:{key}", value)

    async def _refresh_image(self, name: str) -> dict[str, int]:
        """Publish the instrument's image if there is a new one, and return its read-backs."""
        latest = self._readers[name].read()
        if latest is None:
            return {}
        image, info = latest
        if image.ndim != 2:
            image = to_grey_or_rgb(image, info)
        if image.ndim == 3:
            image = image.mean(axis=2)
        pixels = image.astype(np.float32).ravel()[:MAX_IMAGE_PIXELS]
        await self._pvs[f"{name}:ArrayData"].write(pixels, verify_value=False)
        return {
            "ArraySizeY_RBV": image.shape[0],
            "ArraySizeX_RBV": image.shape[1],
            "ArrayCounter_RBV": info["count"] % COUNTER_WRAP,
        }

    async def _settings(self, name: str) -> dict[str, Any]:
        accepted, lines = await self.ask(f"{self._arrays[name]} cget")
        if not accepted:
            return {}
        words = split_words(lines[0])
        given = dict(zip(words[::2], words[1::2], strict=True))
        values: dict[str, Any] = {}
        for key, (option, kind) in _SETTINGS.items():
            value = _from_word(kind, given[f"-{option}"])
            values |= {key: value, f"{key}_RBV": value}
        return values
