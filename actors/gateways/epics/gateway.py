"""The EPICS thin client: process variables that give commands and follow the status report."""

import asyncio
import json
from contextlib import suppress
from functools import partial

from pixelyard.actors.gateways.epics.array_source import ArraySource
from pixelyard.actors.gateways.epics.camera_source import CameraSource
from pixelyard.actors.gateways.epics.channels import ChannelVariables
from pixelyard.actors.gateways.epics.commands import Commands
from pixelyard.actors.gateways.epics.controls import Controls
from pixelyard.actors.gateways.epics.detector import AreaDetector
from pixelyard.actors.gateways.epics.instrument import Instrument
from pixelyard.actors.gateways.epics.server import serve_channels
from pixelyard.actors.gateways.epics.source import DetectorSource
from pixelyard.actors.gateways.epics.variables import Plain, prefixed, with_readbacks
from pixelyard.actors.gateways.looping import LoopGateway
from pixelyard.actors.otp.actor import Context
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import DISPATCHER, Down, Event, Reply

_POLL_S = 0.25


class EpicsGateway(LoopGateway):
    """Joins the Channel Access server to the objects that own its variables, on the loop's thread.

    The variables follow the status report four times a second.
    """

    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        self._config = config
        self._variables = ChannelVariables()
        self._commands = Commands(self.name, partial(self.tell, DISPATCHER))
        self._instruments: dict[str, Instrument] = {}
        self._arrays: dict[str, ArraySource] = {}
        self._detectors: list[AreaDetector] = []
        self._declare()

    def receive(self, message: Message) -> None:
        if isinstance(message, Reply):
            self._loop.call_soon_threadsafe(self._commands.take, message)
        elif isinstance(message, Down) and message.name == DISPATCHER:
            self._loop.call_soon_threadsafe(self._commands.dispatcher_went_down)
        else:
            super().receive(message)

    def on_event(self, event: Event) -> None:
        if event.source in self._instruments:
            self._instruments[event.source].on_event(event)

    async def serve(self) -> None:
        assert self._config.epics
        await asyncio.gather(
            serve_channels(self._config.epics, self._variables.channels()),
            self._follow(),
            *(detector.run() for detector in self._detectors),
        )

    def _declare(self) -> None:
        config, commands = self._config, self._commands
        self._variables.declare("State_RBV", ("OK", "ERROR"))
        self._variables.declare("Error_RBV", Plain.TEXT)
        controls = Controls(self._variables, commands, self._refresh)
        for array in config.array:
            instrument = self._add_instrument(array.name, is_array=True)
            source = self._arrays[array.name] = ArraySource(array, instrument, commands)
            controls.declare_settings(array.name, source.target)
            controls.declare_buttons(array.name, source.target, [instrument])
            self._add_detector(instrument, source)
        if config.array:
            arrays = [self._instruments[name] for name in self._arrays]
            controls.declare_buttons("all", "Acquire", arrays)
        for camera in config.camera:
            instrument = self._add_instrument(camera.name, is_array=False)
            self._add_detector(instrument, CameraSource(camera, instrument, commands))

    def _add_instrument(self, name: str, is_array: bool) -> Instrument:
        reader = LiveReader(self._config.name, name)
        self._instruments[name] = Instrument(name, is_array, self._variables, reader.read)
        return self._instruments[name]

    def _add_detector(self, instrument: Instrument, source: DetectorSource) -> None:
        detector = AreaDetector(instrument, source, self._variables, self._refresh_status)
        self._detectors.append(detector)

    async def _follow(self) -> None:
        while True:
            await self._refresh()
            await asyncio.sleep(_POLL_S)

    async def _refresh(self) -> None:
        await self._refresh_status()
        for name, array in self._arrays.items():
            await array.read_settings()
            await self._variables.show(prefixed(f"{name}:", with_readbacks(array.settings)))
        for instrument in self._instruments.values():
            await instrument.show_results()
        for detector in self._detectors:
            await detector.refresh()

    async def _refresh_status(self) -> None:
        with suppress(CommandError):
            report = json.loads((await self._commands.run("SM report")).lines[0])
            has_recovered = self._variables.value("State_RBV") == "ERROR" and not report["error"]
            await self._variables.show({"State_RBV": report["state"], "Error_RBV": report["error"]})
            if has_recovered:
                await self._variables.clear_put_alarms("")
            for instrument in self._instruments.values():
                await instrument.show_status(report)
