"""A camera as an area detector. It runs free, so an acquisition is a raw collection."""

import asyncio
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from pixelyard.actors.gateways.epics.commands import Answer, Commands, Replies
from pixelyard.actors.gateways.epics.images import Image, image_of
from pixelyard.actors.gateways.epics.instrument import Instrument, LiveImage
from pixelyard.actors.gateways.epics.source import Results, is_stopped_first, look_until
from pixelyard.actors.gateways.epics.variables import with_readbacks
from pixelyard.actors.gateways.looping import on_lane
from pixelyard.drivers.formats.argus.readers import open_raw
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.protocol.camera.commands import MAX_FRAMES
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import CommandError, FormatError, explain
from pixelyard.protocol.wire.camera_status import CameraStatus, status_of_lines

MAX_PERIOD_S = 1000.0
_EARLY_START_S = 0.025  # a collection may take a frame whose shutter closed this long before it
_SETTLING_FRAMES = 5  # a camera's buffers hold frames from before a change
_LEAST_SETTLING_S = 1.0
_ABOUT_TO_END_S = 0.5
_OPENING_PATIENCE_S = 3.0
_PREVIEW_PATIENCE_S = 10.0
_CHECK_EVERY_S = 0.25
_ROUNDING = 0.05  # of a setting, by a camera that has only certain steps


@dataclass(frozen=True)
class _Feature:
    """A camera feature that a variable sets.

    `key` is its name in the live stream. It may be rounded by `step`, however small it is.
    """

    name: str
    key: str
    unit: str
    step: float

    def is_near(self, one: float, other: float) -> bool:
        return math.isclose(one, other, rel_tol=_ROUNDING, abs_tol=self.step)


_FEATURES = {
    "AcquireTime": _Feature("shutter", "shutter_s", "s", 1e-5),
    "Gain": _Feature("gain", "gain_db", "dB", 0.1),
}


def frames_to_skip(period_s: float, interval_s: float) -> int:
    """Return the fewest frames to skip that put images at least `period_s` apart."""
    if not interval_s:
        return 0
    return max(math.ceil(round(period_s / interval_s, 6)) - 1, 0)


class CameraSource:
    """A `DetectorSource` that leaves the camera's rate and its other collections alone.

    Its results are of its own acquisitions. Until the first, the image is one from the live stream.
    """

    settable: tuple[str, ...] = (*_FEATURES, "NumImages", "AcquirePeriod")
    image_modes: tuple[str, ...] = ("Single", "Multiple", "Continuous")

    def __init__(self, camera: CameraConfig, instrument: Instrument, commands: Commands) -> None:
        self._camera = camera
        self._instrument = instrument
        self._commands = commands
        self._results = Results()
        self._images = 1
        self._period_s = 0.0

    def values(self) -> dict[str, Any]:
        settings: dict[str, Any] = {"NumImages": self._images}
        if self._camera.trigger:
            settings["TriggerMode"] = "External"
        live = self._instrument.live
        if live is None:
            return with_readbacks(settings)
        settings |= {name: float(live.info[each.key]) for name, each in _FEATURES.items()}
        settings["AcquirePeriod"] = float(self._step_s())
        return with_readbacks(settings) | {"Model_RBV": live.info["model"]}

    def state(self) -> str:
        if self._instrument.state == "Acquire":
            return "Idle"
        return self._instrument.state

    def results(self) -> Results:
        if self._results.image is None and self._instrument.live:
            self._results = replace(self._results, image=self._instrument.live.image)
        return self._results

    async def set(self, name: str, value: Any) -> None:
        if name == "NumImages":
            _check_range(name, value, 1, MAX_FRAMES)
            self._images = value
        elif name == "AcquirePeriod":
            _check_range(name, value, 0, MAX_PERIOD_S)
            if value and not self._interval_s():
                raise CommandError(f"{self._camera.name} has no steady frame rate")
            self._period_s = value
        else:
            await self._set_feature(_FEATURES[name], value)

    async def acquire(self, image_mode: str, stop: asyncio.Event) -> bool:
        self._instrument.forget_files()
        self._results = replace(self._results, file="")
        await look_until(self._instrument, self._is_capturing, _OPENING_PATIENCE_S)
        self._require_capturing()
        if image_mode == "Continuous":
            await self._show_live_until(stop)
            return True
        frames = 1 if image_mode == "Single" else self._images
        answer = await self._collect(frames, stop)
        if answer.is_incomplete:
            return False
        file = answer.files[0]
        image = await self._last_image(file)
        self._instrument.wrote(file)
        self._results = Results(image, self._results.count + frames, file, tuple(answer.files))
        return True

    # Settings

    async def _set_feature(self, feature: _Feature, value: float) -> None:
        limits = self._live().info.get("limits", {})
        if feature.name in limits:
            _check_range(f"the {feature.name}, in {feature.unit}", value, *limits[feature.name])
        if (await self._status()).auto.is_on:
            raise CommandError(
                f"auto-exposure would undo it: give {self._camera.name} autoShutter 0 0 1"
            )
        before = await self._read_feature(feature)
        await self._run(f"setcamera cam_set feature_{feature.name} {value}")
        taken = await self._read_feature(feature)
        if not feature.is_near(taken, value):
            await self._run(f"setcamera cam_set feature_{feature.name} {before}")
            raise CommandError(
                f"the nearest {feature.name} to {value:g} is {taken:g} {feature.unit}"
            )

        def is_in_frames() -> bool:
            shown = self._live().info[feature.key]
            return math.isclose(shown, taken, rel_tol=1e-4)

        settling_s = _LEAST_SETTLING_S + _SETTLING_FRAMES * self._interval_s()
        await look_until(self._instrument, is_in_frames, settling_s)  # a trigger may not come

    async def _read_feature(self, feature: _Feature) -> float:
        return float((await self._run(f"feature {feature.name}")).lines[0])

    # Acquiring

    async def _collect(self, frames: int, stop: asyncio.Event) -> Answer:
        """Run a raw collection, and return its final answer.

        It takes only frames whose shutter opens after this call, since a scan has only now stopped
        moving.
        """
        if self._instrument.live:
            await asyncio.sleep(self._live().info["shutter_s"] + _EARLY_START_S)
        output = f"{self._camera.name}_{datetime.now(UTC):%Y%m%dT%H%M%S.%f}.raw"
        skip = frames_to_skip(self._period_s, self._interval_s())
        line = f"{self._camera.name} add {output} {frames} {skip} 0 0"
        with self._commands.following(line) as replies:
            await replies.answer()
            ending = asyncio.ensure_future(replies.answer())
            watching = asyncio.ensure_future(self._refuse_if_camera_goes(replies))
            try:
                return await self._end_of(output, ending, stop)
            finally:
                watching.cancel()

    async def _end_of(
        self, output: str, ending: asyncio.Future[Answer], stop: asyncio.Event
    ) -> Answer:
        if not await is_stopped_first(ending, stop):
            return await ending
        with suppress(CommandError):
            await self._cancel(output, ending)
        try:
            return await ending
        except CommandError:  # it had no frame yet
            return Answer(is_incomplete=True)

    async def _cancel(self, output: str, ending: asyncio.Future[Answer]) -> None:
        """Cancel a collection by its slot.

        One that is about to end is given time to, or `cleanSlot` might hit the slot's next one.
        """
        slot = (await self._status()).slot_of(output)
        if slot and slot.frames_left * self._step_s() < _ABOUT_TO_END_S:
            await asyncio.wait([ending], timeout=2 * _ABOUT_TO_END_S)
            slot = (await self._status()).slot_of(output)
        if slot:
            await self._run(f"cleanSlot {slot.number}")

    async def _refuse_if_camera_goes(self, replies: Replies) -> None:
        """Refuse the collection once the camera stops capturing.

        A camera that has stopped or is out of reach would never say how the collection ended.
        """
        while self._is_capturing():
            await asyncio.sleep(_CHECK_EVERY_S)
        replies.refuse(self._why_no_frames())

    async def _show_live_until(self, stop: asyncio.Event) -> None:
        shown = self._instrument.live
        while not stop.is_set():
            self._require_capturing()
            live = self._instrument.live
            if live and live is not shown:
                self._results = Results(live.image, self._results.count + 1)
                shown = live
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), max(self._period_s, _CHECK_EVERY_S))

    async def _last_image(self, file: str) -> Image:
        """Return a file's last frame, or the next preview if the file is on another node."""
        if self._camera.node:
            earlier = self._instrument.live

            def is_new() -> bool:
                return self._instrument.live is not earlier

            if not await look_until(self._instrument, is_new, _PREVIEW_PATIENCE_S):
                raise CommandError(f"{file} is written, but no preview came from its node")
            return self._live().image
        try:
            return await on_lane(Lane(file, linger_s=0), lambda: _last_frame(file))
        except (OSError, FormatError) as error:
            raise CommandError(f"cannot read back the image: {explain(error)}") from None

    # The camera

    async def _run(self, words: str) -> Answer:
        return await self._commands.run(f"{self._camera.name} {words}")

    async def _status(self) -> CameraStatus:
        answer = await self._run("status")
        return answer.camera_status or status_of_lines(answer.lines)

    def _live(self) -> LiveImage:
        if self._instrument.live is None:
            raise CommandError(f"{self._camera.name} has had no frame yet")
        return self._instrument.live

    def _interval_s(self) -> float:
        """Return the time between frames, or 0 if that is not known."""
        if self._camera.trigger or self._instrument.live is None:
            return 0.0
        return float(self._instrument.live.info["interval_s"])

    def _step_s(self) -> float:
        """Return the time between the frames that an acquisition keeps."""
        return self._interval_s() * (frames_to_skip(self._period_s, self._interval_s()) + 1)

    def _is_capturing(self) -> bool:
        """Whether the camera is capturing, or is a triggered one that awaits its first frame."""
        state = self._instrument.state
        return state == "Acquire" or (state == "Waiting" and self._camera.trigger)

    def _require_capturing(self) -> None:
        if not self._is_capturing():
            raise CommandError(self._why_no_frames())

    def _why_no_frames(self) -> str:
        return f"{self._camera.name} is giving no frames: {self._instrument.message}"


def _check_range(what: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise CommandError(f"{what}: {value:g} is outside {low:g} to {high:g}")


def _last_frame(file: str) -> Image:
    raw = open_raw(file)
    info = {"model": "", "format": raw.format, "bayer": raw.bayer, "interval_s": 0.0}
    return image_of(np.array(raw.frames[-1]), info, float(raw.times[-1]))
