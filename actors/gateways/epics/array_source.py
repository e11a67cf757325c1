"""An array as an area detector: an acquisition is a `go`."""

import asyncio
from contextlib import suppress
from typing import Any

from pixelyard.actors.gateways.epics.commands import Commands
from pixelyard.actors.gateways.epics.instrument import Instrument
from pixelyard.actors.gateways.epics.settings import configure_command, settings_in
from pixelyard.actors.gateways.epics.source import Results, is_stopped_first, look_until
from pixelyard.actors.gateways.epics.variables import with_readbacks
from pixelyard.protocol.array.detector import choose_detector
from pixelyard.protocol.config.system import ArrayConfig
from pixelyard.protocol.errors import CommandError

_IMAGE_PATIENCE_S = 10.0
_DRIVERS_OF_KNOWN_SIZE = ("sim", "mkir")  # the others learn it from their reads


class ArraySource:
    """A `DetectorSource` with the array's own settings, and the results of any exposure."""

    settable: tuple[str, ...] = ("AcquireTime", "NumImages", "NumExposures")
    image_modes: tuple[str, ...] = ("Single", "Multiple")

    def __init__(self, array: ArrayConfig, instrument: Instrument, commands: Commands) -> None:
        self.target = f"Acquire{array.number}"
        self.settings: dict[str, Any] = {}
        self._instrument = instrument
        self._commands = commands
        self._identity: dict[str, Any] = {"Model_RBV": array.driver}
        if array.driver in _DRIVERS_OF_KNOWN_SIZE:
            detector = choose_detector(array.detector)
            self._identity = {
                "Model_RBV": f"{array.driver} {detector.name}",
                "MaxSizeX_RBV": detector.width,
                "MaxSizeY_RBV": detector.height,
            }

    async def read_settings(self) -> None:
        """Read the array's settings. They stay as they were while it is in ERROR or away."""
        with suppress(CommandError):
            answer = await self._commands.run(f"{self.target} cget")
            self.settings = settings_in(answer.lines[0])

    def values(self) -> dict[str, Any]:
        settings = {name: self.settings[name] for name in self.settable if name in self.settings}
        return self._identity | with_readbacks(settings)

    def state(self) -> str:
        return self._instrument.state

    def results(self) -> Results:
        live, file = self._instrument.live, self._instrument.last_image_file
        files = tuple(self._instrument.files)
        if live is None:
            return Results(file=file, files=files)
        return Results(live.image, live.total, file, files)

    async def set(self, name: str, value: Any) -> None:
        await self._commands.run(configure_command(self.target, name, value))
        await self.read_settings()

    async def acquire(self, image_mode: str, stop: asyncio.Event) -> bool:
        instrument = self._instrument
        await instrument.show_results()
        count_before = self.results().count
        instrument.forget_files()
        await self._go(image_mode)
        waiting = asyncio.ensure_future(self._commands.run(f"{self.target} wait"))
        if await is_stopped_first(waiting, stop):
            with suppress(CommandError):  # the wait ends with the same cause
                await self._commands.run(f"{self.target} stop")
        answer = await waiting
        instrument.sequence_finished(answer.files)

        def has_new_image() -> bool:
            return self.results().count > count_before

        if not await look_until(instrument, has_new_image, _IMAGE_PATIENCE_S):
            raise CommandError(f"{instrument.name} finished, but no image reached its live stream")
        return not answer.is_incomplete

    async def _go(self, image_mode: str) -> None:
        """Start a sequence. For a single image, `-exposures` is put back afterwards."""
        if image_mode != "Single":
            await self._commands.run(f"{self.target} go")
            return
        exposures = (await self._commands.run(f"{self.target} cget -exposures")).lines[0]
        await self._commands.run(configure_command(self.target, "NumImages", 1))
        try:
            await self._commands.run(f"{self.target} go")
        finally:
            await self._commands.run(configure_command(self.target, "NumImages", exposures))
