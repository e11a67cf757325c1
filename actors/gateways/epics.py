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

from pixelyard.actors.gateways.looping import MAX_CLIENTS, LoopGateway
from pixelyard.actors.otp.actor import Context
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.imaging.display import to_grey_or_rgb
from pixelyard.protocol.codec import Message
from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.messages import Event
from pixelyard.protocol.words import join_words, split_words

Action = Callable[[Any], Awaitable[Any]]

MAX_IMAGE_PIXELS = 1 << 24
_POLL_S = 0.25
_TEXT_BYTES = 4096
# areaDetector's, in its order.
_STATES = (
    "Idle", "Acquire", "Readout", "Correct", "Saving", "Aborting", "Error", "Waiting",
    "Initializing", "Disconnected", "Aborted",
)  # fmt: skip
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
    **{
        name: (name.lower(), str)
        for name in ("Subarray", "Destination", "Sequence", "Object", "Dark", "Flat")
    },
}


def _channel(kind: Any, action: Action | None = None) -> Any:
    """A process variable. Without an action it is read-only; what an action returns is stored."""
    kinds: dict[Any, tuple[Any, dict[str, Any]]] = {
        int: (ChannelInteger, {"value": 0}),
        float: (ChannelDouble, {"value": 0.0, "precision": 3}),
        str: (ChannelChar, {"value": "", "max_length": _TEXT_BYTES, "string_encoding": "utf-8"}),
        np.ndarray: (ChannelFloat, {"value": [0.0], "max_length": MAX_IMAGE_PIXELS}),
    }
    base, options = kinds.get(kind) or (ChannelEnum, {"value": kind[0], "enum_strings": kind})

    def check_access(self: Any, hostname: str, username: str) -> Any:
        return AccessRights.READ | AccessRights.WRITE if action else AccessRights.READ

    async def verify_value(self: Any, data: Any) -> Any:
        assert action
        return await action(await base.verify_value(self, data))

    methods = {"check_access": check_access, "verify_value": verify_value}
    return type(base.__name__, (base,), methods)(**options)


class EpicsGateway(LoopGateway):
    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        assert config.epics
        self._epics = config.epics
        self._arrays = {a.name: f"Acquire{a.number}" for a in config.array}
        self._readers = {name: LiveReader(config.name, name) for name in config.instruments()}
        self._pvs: dict[str, Any] = {}
        self._shown: dict[str, Any] = {}
        self._files: dict[str, str] = {}
        self._refreshing = asyncio.Lock()

    def on_message(self, message: Message) -> None:
        if isinstance(message, Event) and message.kind == "wrote" and message.files:
            self._files[message.source] = message.files[0]

    async def serve(self) -> None:
        c = self._epics
        # caproto takes these only from the environment. Left alone, it would broadcast beacons.
        os.environ["EPICS_CAS_AUTO_BEACON_ADDR_LIST"] = "NO"
        os.environ["EPICS_CAS_BEACON_ADDR_LIST"] = " ".join(c.beacons)
        os.environ["EPICS_CA_SERVER_PORT"] = str(c.port)
        logging.getLogger("caproto").setLevel(logging.CRITICAL)  # it logs each refusal as a crash
        self._declare()
        server = CaContext({c.prefix + name: pv for name, pv in self._pvs.items()}, [c.host])
        handle_events = server.tcp_handler
        allowed = [ipaddress.ip_network(net, strict=False) for net in ("127.0.0.0/8", *c.allow)]

        async def admit(client: Any, address: tuple[str, int]) -> None:
            known = any(ipaddress.ip_address(address[0]) in network for network in allowed)
            if known and len(server.circuits) < MAX_CLIENTS:
                await handle_events(client, address)
            else:
                client.close()

        server.tcp_handler = admit
        await asyncio.gather(server.run(), self._follow())

    def _declare(self) -> None:
        def button(line: str) -> Any:
            async def press(value: int) -> int:
                if value:
                    await self._obey(line)
                return 0

            return _channel(int, press)

        async def command(line: str) -> str:
            await self._obey(line)
            return line

        pvs = self._pvs
        pvs |= {"Recover": button("SM RECOVER"), "Command": _channel(str, command)}
        pvs |= {"State_RBV": _channel(("OK", "ERROR")), "Error_RBV": _channel(str)}
        pvs["Reply_RBV"] = _channel(str)
        readbacks = dict.fromkeys(("ArrayCounter", "ArraySizeX", "ArraySizeY", "Dropped"), int)
        texts = {"DetectorState": _STATES, "StatusMessage": str, "FullFileName": str}
        for name in self._readers:
            pvs |= {
                f"{name}:{key}_RBV": _channel(kind) for key, kind in (readbacks | texts).items()
            }
            pvs[f"{name}:ArrayData"] = _channel(np.ndarray)
        for name, target in {**self._arrays, "all": "Acquire"}.items() if self._arrays else ():
            pvs[f"{name}:Acquire"] = _channel(("Done", "Acquire"), self._acquiring(name, target))
            pvs |= {f"{name}:{verb}": button(f"{target} {verb}") for verb in ("Stop", "Abort")}
        for name, target in self._arrays.items():
            pvs[f"{name}:Acquire_RBV"] = _channel(("Done", "Acquiring"))
            pvs[f"{name}:Progress_RBV"] = _channel(float)
            for key, (option, kind) in _SETTINGS.items():
                pvs[f"{name}:{key}"] = _channel(kind, self._setting(target, option, kind))
                pvs[f"{name}:{key}_RBV"] = _channel(kind)

    async def _obey(self, line: str) -> None:
        accepted, lines = await self.ask(line)
        await self._show("Reply_RBV", " | ".join(lines))
        if not accepted:
            raise CommandError(lines[-1])

    def _setting(self, target: str, option: str, kind: Any) -> Action:
        async def configure(value: Any) -> Any:
            word = str(float(value) * 1000 if kind is float else value)  # EPICS counts seconds
            await self._obey(join_words([target, "configure", f"-{option}", word]))
            return value

        return configure

    def _acquiring(self, name: str, target: str) -> Action:
        async def acquire(value: str) -> str:
            """As in areaDetector, the put completes when the images are on disk."""
            await self._obey(f"{target} {'go' if value == 'Acquire' else 'stop'}")
            await self._pvs[f"{name}:Acquire"].write("Acquire", verify_value=False)
            try:
                await self._obey(f"{target} wait")
            finally:
                await self._refresh()  # a client reads the results as soon as its put completes
                await self._pvs[f"{name}:Acquire"].write("Done", verify_value=False)
            return "Done"

        return acquire

    async def _show(self, name: str, value: Any) -> None:
        if self._shown.get(name) != value:
            self._shown[name] = value
            severity = _SEVERITIES.get(value) if name.endswith("State_RBV") else None
            await self._pvs[name].write(
                value[: _TEXT_BYTES // 4] if isinstance(value, str) else value,
                verify_value=False,
                severity=severity or AlarmSeverity.NO_ALARM,
                status=AlarmStatus.STATE if severity else AlarmStatus.NO_ALARM,
            )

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
                actors = {actor["name"]: actor for actor in report["actors"]}
                for name in self._readers:
                    await self._instrument(name, actors.get(name), report)

    async def _instrument(
        self, name: str, actor: dict[str, Any] | None, report: dict[str, Any]
    ) -> None:
        error = report["error"]
        state, gauges = (actor["state"], actor["gauges"]) if actor else ("starting", {})
        doing = gauges.get("state", state)
        shown = {"idle": "Idle", "busy": "Readout", "exposing": "Acquire", "capturing": "Acquire"}
        shown |= {"starting": "Initializing", "restarting": "Initializing", "error": "Error"}
        detector = shown.get(doing, "Waiting" if state == "running" else "Disconnected")
        if error and name in self._arrays and detector != "Disconnected":
            detector, doing = "Aborted" if report["aborted"] else "Error", error
        values = {
            "DetectorState_RBV": detector,
            "StatusMessage_RBV": doing,
            "FullFileName_RBV": self._files.get(name, ""),
            "Dropped_RBV": sum(actor["lost"].values()) % 2**31 if actor else 0,
        }
        if name in self._arrays:
            values["Acquire_RBV"] = "Acquiring" if doing == "exposing" else "Done"
            values["Progress_RBV"] = 100.0 * gauges.get("progress", 0)
            values |= await self._settings(name)
        if got := self._readers[name].read():
            image = got[0] if got[0].ndim == 2 else to_grey_or_rgb(*got)
            image = image.mean(axis=2) if image.ndim == 3 else image
            pixels = image.astype(np.float32).ravel()[:MAX_IMAGE_PIXELS]
            await self._pvs[f"{name}:ArrayData"].write(pixels, verify_value=False)
            values |= {"ArraySizeY_RBV": image.shape[0], "ArraySizeX_RBV": image.shape[1]}
            values["ArrayCounter_RBV"] = got[1]["count"] % 2**31
        for key, value in values.items():
            await self._show(f"{name}:{key}", value)

    async def _settings(self, name: str) -> dict[str, Any]:
        accepted, lines = await self.ask(f"{self._arrays[name]} cget")
        words = split_words(lines[0]) if accepted else []
        given = dict(zip(words[::2], words[1::2], strict=True))
        values: dict[str, Any] = {}
        for key, (option, kind) in _SETTINGS.items() if given else ():
            word = given[f"-{option}"]
            value = float(word) / 1000 if kind is float else int(word) if kind is int else word
            values |= {key: value, f"{key}_RBV": value}
        return values
