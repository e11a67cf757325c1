"""An instrument as an areaDetector driver, `cam1:`, with the plug-ins `image1:` and `Stats1:`."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pixelyard.actors.gateways.epics import images
from pixelyard.actors.gateways.epics.area_names import CAM, IMAGE, READ_ONLY, SETTINGS, STATS
from pixelyard.actors.gateways.epics.clients import Client, ErrorHold, FailedReads
from pixelyard.actors.gateways.epics.instrument import Instrument
from pixelyard.actors.gateways.epics.source import DetectorSource, Results
from pixelyard.actors.gateways.epics.status import COUNTER_WRAP
from pixelyard.actors.gateways.epics.variables import (
    Put,
    Variables,
    is_same,
    prefixed,
    with_readbacks,
)
from pixelyard.protocol.errors import CommandError

# The detector obeys these itself. The last two only allow a result to be late, and none is.
_SWITCHES = (
    "ArrayCallbacks", "EnableCallbacks", "CentroidThreshold", "WaitForPlugins", "BlockingCallbacks",
)  # fmt: skip
# ophyd reads the first at each trigger, and may read any of them as its data.
_RESULTS = (
    f"{CAM}ArrayCounter_RBV",
    f"{CAM}NumImagesCounter_RBV",
    f"{IMAGE}ArrayCounter_RBV",
    f"{IMAGE}UniqueId_RBV",
    f"{IMAGE}ArrayData",
    *(f"{STATS}{name}_RBV" for name in ("Total", "Net", "MeanValue", "MaxValue")),
)
_READ_AT_UNSTAGING = f"{CAM}ImageMode_RBV"
_WELL = ("Idle", "Acquire", "Readout")


@dataclass
class _Acquisition:
    """One acquisition, and the clients that must learn how it ends.

    The watchers are the clients that started it, and monitor `Acquire_RBV`.
    Each that will get no answer has the results whose reading may tell it of a failure.
    """

    count_before: int
    answered_watchers: set[Client] = field(default_factory=set)
    unanswered_watchers: dict[Client, set[str]] = field(default_factory=dict)
    stopped_by: set[Client] = field(default_factory=set)
    stop: asyncio.Event = field(default_factory=asyncio.Event)
    ended: asyncio.Event = field(default_factory=asyncio.Event)
    failure: str = ""
    is_cut_short: bool = False

    def failure_for(self, client: Client) -> str:
        """Return the failure to tell a client of, if any.

        Fewer images than were asked for are no failure to the client that stopped it.
        """
        if self.is_cut_short and client in self.stopped_by:
            return ""
        return self.failure


class AreaDetector:
    """Owns the variables under an instrument's driver and plug-ins, and runs its acquisitions.

    Every acquisition, even one that is refused, raises `Acquire_RBV` and lowers it again. By then
    its results are shown, and whoever started it is sure to learn of a failure.
    """

    def __init__(
        self,
        instrument: Instrument,
        source: DetectorSource,
        variables: Variables,
        refresh_status: Callable[[], Awaitable[None]],
    ) -> None:
        self._instrument = instrument
        self._source = source
        self._variables = variables
        self._refresh_status = refresh_status
        self._prefix = f"{instrument.name}:"
        self._acquisition: _Acquisition | None = None
        self._requests: asyncio.Queue[_Acquisition] = asyncio.Queue()
        self._setting = asyncio.Lock()
        self._requested: dict[str, Any] = {}
        self._shown = Results()
        self._failure = ""  # of the last acquisition
        self._hold = ErrorHold()
        self._is_well = False
        self._declare()

    async def run(self) -> None:
        """Carry out acquisitions, so that none depends on its client staying connected."""
        while True:
            acquisition = await self._requests.get()
            await self._carry_out(acquisition)
            await self._conclude(acquisition)

    async def refresh(self) -> None:
        await self._show_source_values()
        await self._show_results(self._source.results())
        state = self._source.state()
        if state == "Aborted" or self._hold.is_held(time.monotonic()):
            state = "Error"  # ophyd-async takes Aborted for success
        was_well, self._is_well = self._is_well, state in _WELL
        if self._is_well and not was_well:
            self._failure = ""
            await self._variables.clear_put_alarms(self._prefix)
        if self._acquisition and self._is_well:
            state = "Acquire"
        message = self._failure or self._instrument.message
        await self._show(CAM, {"DetectorState_RBV": state, "StatusMessage_RBV": message})

    def _declare(self) -> None:
        declare = self._variables.declare
        declare(f"{self._prefix}{CAM}Acquire", ("Done", "Acquire"), self._put_acquire)
        for part in (CAM, IMAGE, STATS):
            prefix = self._prefix + part
            for name, (kind, value) in READ_ONLY[part].items():
                declare(prefix + name, kind, value=value)
            for name, (kind, value) in SETTINGS[part].items():
                declare(prefix + name, kind, partial(self._put_setting, part, name), value)
                declare(f"{prefix}{name}_RBV", kind, value=value)

    # Settings

    async def _put_setting(self, part: str, name: str, put: Put) -> None:
        async with self._setting:
            try:
                await self._set(part, name, put.value)
            except CommandError as error:
                await self._variables.show({"Reply_RBV": str(error)})
                raise

    async def _set(self, part: str, name: str, value: Any) -> None:
        if name in self._source.settable:
            await self._source.set(name, value)
            self._requested[name] = value
            await self._show_source_values()
            return
        self._check_own_setting(part, name, value)
        await self._show(part, with_readbacks({name: value}))

    def _check_own_setting(self, part: str, name: str, value: Any) -> None:
        full_name = f"{self._prefix}{part}{name}"
        if name == "ImageMode":
            if value not in self._source.image_modes:
                raise CommandError(f"{full_name} can be {' or '.join(self._source.image_modes)}")
        elif name == "ArrayCounter":
            if value < 0:
                raise CommandError(f"{full_name} cannot be below 0")
        elif name not in _SWITCHES and not is_same(value, self._value(part, name)):
            raise CommandError(f"{full_name} can only be {self._value(part, name)!r}")

    # Acquiring

    async def _put_acquire(self, put: Put) -> None:
        put.client.failed_reads.pop(self._prefix, None)
        if put.value == "Acquire":
            await self._acquire(put)
        elif self._acquisition:
            acquisition = self._acquisition
            acquisition.stopped_by.add(put.client)
            acquisition.stop.set()
            await acquisition.ended.wait()
        else:
            self._hold.release(put.client)  # as it is unstaged

    async def _acquire(self, put: Put) -> None:
        """Start an acquisition, or join the one in hand."""
        if self._acquisition is None:
            self._acquisition = _Acquisition(self._shown.count)
            self._requests.put_nowait(self._acquisition)
        acquisition, client = self._acquisition, put.client
        if client.is_watching(f"{self._prefix}{CAM}Acquire_RBV"):
            if put.is_answered:
                acquisition.answered_watchers.add(client)
            else:
                results = [self._prefix + name for name in _RESULTS]
                acquisition.unanswered_watchers[client] = client.already_read(results)
        await acquisition.ended.wait()
        failure = acquisition.failure_for(client)
        if failure:
            raise CommandError(failure)

    async def _carry_out(self, acquisition: _Acquisition) -> None:
        self._failure = ""
        self._hold = ErrorHold()
        starting = _file_values(Results()) | {"NumImagesCounter_RBV": 0, "Acquire": "Acquire"}
        await self._show(
            CAM, starting | {"DetectorState_RBV": "Acquire", "Acquire_RBV": "Acquiring"}
        )
        async with self._setting:  # those that were put before it come first
            image_mode = self._value(CAM, "ImageMode")
        try:
            is_complete = await self._source.acquire(image_mode, acquisition.stop)
        except CommandError as error:
            acquisition.failure = str(error)
            self._instrument.forget_files()
            return
        if not is_complete:
            acquisition.failure = f"{self._instrument.name} took fewer images than were asked for"
            acquisition.is_cut_short = True

    async def _conclude(self, acquisition: _Acquisition) -> None:
        await self._refresh_status()
        await self._instrument.show_results()
        await self.refresh()
        # Nothing below waits for another task, so no put can come between these steps.
        self._acquisition = None
        self._failure = acquisition.failure
        self._tell_watchers(acquisition)
        await self.refresh()
        await self._show(CAM, {"Acquire": "Done", "Acquire_RBV": "Done"})
        acquisition.ended.set()

    def _tell_watchers(self, acquisition: _Acquisition) -> None:
        last_resort = self._prefix + _READ_AT_UNSTAGING
        for client, results in acquisition.unanswered_watchers.items():
            failure = acquisition.failure_for(client)
            if failure:
                client.failed_reads[self._prefix] = FailedReads(failure, results, last_resort)
        failed = [each for each in acquisition.answered_watchers if acquisition.failure_for(each)]
        self._hold = ErrorHold(failed, time.monotonic())

    # Showing

    async def _show_source_values(self) -> None:
        """Show the source's values, with the number that was put wherever one is nearly that.

        ophyd waits until a read-back is the number that it put, to the last bit.
        """
        values = self._source.values()
        for name, requested in self._requested.items():
            if is_same(requested, values.get(name)):
                values |= with_readbacks({name: requested})
        await self._show(CAM, values)

    async def _show_results(self, results: Results) -> None:
        earlier, self._shown = self._shown, results
        await self._show(CAM, _file_values(results))
        if results.image is None or results.image is earlier.image:
            return
        added = results.count - earlier.count
        height, width = results.image.pixels.shape[:2]
        if not self._value(CAM, "MaxSizeX_RBV"):
            await self._show(CAM, {"MaxSizeX_RBV": width, "MaxSizeY_RBV": height})
        values = images.description(results.image) | self._counted(CAM, added)
        values |= with_readbacks({"SizeX": width, "SizeY": height})
        if self._acquisition:
            taken = results.count - self._acquisition.count_before
            values["NumImagesCounter_RBV"] = taken % COUNTER_WRAP
        threshold = self._value(STATS, "CentroidThreshold")
        plugins: dict[str, Callable[[images.Image], dict[str, Any]]] = {
            IMAGE: images.plugin_values,
            STATS: lambda image: images.statistics(image, threshold),
        }
        for part, values_of in plugins.items():
            switches = self._value(CAM, "ArrayCallbacks"), self._value(part, "EnableCallbacks")
            if "Disable" not in switches:
                await self._show(part, values_of(results.image))
                counted = self._counted(part, added)
                await self._show(part, counted | {"UniqueId_RBV": values["UniqueId_RBV"]})
        await self._show(CAM, values)

    def _counted(self, part: str, added: int) -> dict[str, int]:
        count = (self._value(part, "ArrayCounter") + added) % COUNTER_WRAP
        return with_readbacks({"ArrayCounter": count}) | {"UniqueId_RBV": count}

    def _value(self, part: str, name: str) -> Any:
        return self._variables.value(f"{self._prefix}{part}{name}")

    async def _show(self, part: str, values: dict[str, Any]) -> None:
        await self._variables.show(prefixed(self._prefix + part, values))


def _file_values(results: Results) -> dict[str, Any]:
    """Name the last image's file, and every file of the acquisition, a line for each."""
    return {"FullFileName_RBV": results.file, "FileNames_RBV": "\n".join(results.files)}
