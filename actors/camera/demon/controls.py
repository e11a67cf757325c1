"""The commands that set a camera's exposure, and auto-exposure itself."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.actors.camera.demon.distributor import FrameDistributor
from pixelyard.actors.camera.demon.reporter import CameraReporter
from pixelyard.actors.camera.demon.state import CameraState, in_order_of_setting
from pixelyard.actors.core.command_actor import Answer, Replier
from pixelyard.drivers.cameras.interface import COMMAND_DONE, Setting
from pixelyard.imaging.camera.exposure import AutoExposure, block_average, metered, offset_test
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import COLLECTION_KINDS, Adjust, AskFeature, FeatureAnswer
from pixelyard.protocol.commands.grammar import unknown
from pixelyard.protocol.config.no_effect import command_without_effect
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.camera_status import AutoStatus
from pixelyard.protocol.wire.messages import Call, Origin, Stamp

_SETTLED_METER_EVERY_S = 0.95
_MAX_WAITING_FOR_FRAME = 64
_MAX_NATIVE_FEATURES = 500
_MAX_LOGGED_OFFSETS = 100_000


@dataclass(frozen=True)
class ControlLinks:
    """What the exposure controls need from their demon."""

    replier: Replier
    reporter: CameraReporter
    to_capture: Callable[[Adjust | AskFeature], object]
    save_state: Callable[[], object]
    update_sharing: Callable[[], object]


class ExposureControls:
    """Owns `state.metering` and `state.features`, on the demon's thread.

    Every setting is saved as it changes, and is sent again when the camera is reopened.
    """

    def __init__(
        self,
        state: CameraState,
        configured_features: dict[str, float],
        frames: FrameDistributor,
        links: ControlLinks,
    ) -> None:
        self._state = state
        self._metering = state.metering
        self._features = state.features
        self._native_features = state.native_features
        self._asking: list[Origin] = []
        self._configured_features = configured_features
        self._frames = frames
        self._links = links
        self._auto: AutoExposure | None = None
        self._meter_at_s = 0.0
        self._waiting_for_frame: list[Call] = []

    @property
    def wants_frames(self) -> bool:
        """Whether `look_at` has anything to do. Any thread may ask."""
        is_due = self._auto is None or time.monotonic() >= self._meter_at_s
        can_meter = self._metering.high and self._has_controls()
        return bool(self._waiting_for_frame or (can_meter and is_due))

    def opened(self) -> None:
        """Send every saved setting to the camera, which has just been opened."""
        self.send(self._native_features, self._features)

    def send(self, native_features: Mapping[str, str], features: Mapping[str, Setting]) -> None:
        """Send settings to the camera again."""
        self._auto = None
        for name, text in native_features.items():
            self._links.to_capture(AskFeature(None, name, text))
        for name, value in in_order_of_setting(features):
            self._links.to_capture(Adjust(name, value, is_checked=name == "framerate"))

    def redescribed(self, earlier: Description) -> None:
        if _ranges(earlier) != _ranges(self._description()):
            self._auto = None

    def answered(self, answer: FeatureAnswer) -> None:
        """Save a native feature that the camera has accepted, and reply to whoever asked."""
        asked = answer.asked
        if asked.value is not None and not answer.is_refusal:
            tables = [self._native_features]
            if asked.origin and answer.text != COMMAND_DONE:
                tables.append(self._state.changes_by(asked.origin).native_features)
            for table in tables:
                table.pop(asked.name.lower(), None)  # so that it is last in order
                table[asked.name.lower()] = asked.value
            self._links.save_state()
        if asked.origin is None and answer.is_refusal:
            self._links.reporter.note("feature", answer.text, "warning")
        elif asked.origin in self._asking:
            self._asking.remove(asked.origin)
            code = wire.REFUSED if answer.is_refusal else wire.ACCEPTED
            self._links.replier.reply(asked.origin, answer.text, code)

    def camera_lost(self, cause: str) -> None:
        """Refuse the commands that are waiting for the camera."""
        for call in self._waiting_for_frame:
            self._links.replier.refuse(call.origin, f"no frame: {cause}")
        self._waiting_for_frame = []
        for origin in self._asking:
            self._links.replier.refuse(origin, f"the camera is not open: {cause}")
        self._asking = []

    def look_at(self, frame: NDArray[Any], stamp: Stamp) -> None:
        """Answer the commands that wait for a frame, and let auto-exposure take a step."""
        for call in self._waiting_for_frame:
            self._links.replier.reply(call.origin, _measurement(call, frame))
        self._waiting_for_frame = []
        if self._metering.high and self._has_controls() and not self._is_held():
            self._auto_expose(frame, stamp)

    def status_line(self) -> str:
        metering = self._metering
        activity = "active" if metering.high else "inactive"
        waited = 0
        if self._auto:
            waited = min(self._auto.waited, metering.holdoff)
        return (
            f"autoShutter is {activity}, limits {metering.high}:{metering.low} "
            f"int limit: {metering.int_limit_s:f}, skip {metering.skip}, "
            f"holdoff {waited}/{metering.holdoff}"
        )

    def status(self) -> AutoStatus:
        metering = self._metering
        low, high = metering.low, metering.high
        if not high:
            low, high = metering.last_low, metering.last_high
        return AutoStatus(
            bool(metering.high),
            low,
            high,
            metering.int_limit_s,
            metering.skip,
            metering.holdoff,
            self._is_held(),
            has_region=bool(metering.spot or metering.offsets),
        )

    def camera_autoshutter(
        self, call: Call, low: int, high: int, skip: int, holdoff: int
    ) -> Answer:
        if high and low > high:
            raise CommandError(f"low {low} is above high {high}")
        if self._metering.high and not high:
            self._set(call, last_low=self._metering.low, last_high=self._metering.high)
        return self._set(call, low=low, high=high, skip=skip, holdoff=holdoff, spot=0, offsets=[])

    def camera_intlimit(self, call: Call, seconds: float) -> Answer:
        return self._set(call, int_limit_s=seconds)

    def camera_maxgain(self, call: Call, db: float) -> Answer:
        self._set(call, max_gain_db=db)
        self._links.update_sharing()  # HOTM's segments show it
        return call.verb

    def camera_noautowhencollecting(self, call: Call, on: bool) -> Answer:
        return self._set(call, hold_collecting=on)

    def camera_noautoonstacks(self, call: Call, on: bool) -> Answer:
        return self._set(call, hold_stacks=on)

    def camera_aespot(self, call: Call, spot: int) -> Answer:
        return self._set(call, spot=spot, offsets=[])

    def camera_autolist(self, call: Call, numbers: list[int]) -> Answer:
        if numbers:
            size = self._description().frame_bytes
            if max(numbers) >= size:
                raise CommandError(f"offset {max(numbers)} is outside a frame of {size} bytes")
        return self._set(call, spot=0, offsets=numbers)

    def camera_dumpautolist(self, call: Call) -> Answer:
        description = self._description()
        samples = metered(self._metering, description)

        def make_text() -> str:
            offsets = np.arange(0, description.frame_bytes, description.sample_bytes)[samples]
            shown = " ".join(map(str, offsets[:_MAX_LOGGED_OFFSETS].tolist()))
            return f"{offsets.size} metered offsets: {shown}"

        self._links.reporter.write_then_reply(call, make_text)
        return None

    def camera_setcamera(
        self, call: Call, action: str, feature: str, value: float | None
    ) -> Answer:
        description = self._frames.description
        if description and feature not in description.features:
            raise unknown("feature", feature, description.features)
        # Scripts scale and add until they meet a limit, and that is no fault.
        self._adjust(feature, self._setting(action, feature, value), action == "cam_set")
        changed = self._state.changes_by(call.origin)
        changed.features[feature] = self._features[feature]
        changed.metered.pop(feature, None)
        self._links.save_state()
        return call.verb

    def camera_feature(self, call: Call, name: str, value: str | None) -> Answer:
        if not name:
            settings = self._description().settings
            return [*(f"{key}: {text}" for key, text in settings.items()), "end"]
        self._description()
        if max(len(self._asking), len(self._native_features)) >= _MAX_NATIVE_FEATURES:
            raise CommandError(f"more than the limit of {_MAX_NATIVE_FEATURES} features")
        self._asking.append(call.origin)
        self._links.to_capture(AskFeature(call.origin, name, value))
        return None

    def camera_blockaverage(self, call: Call) -> Answer:
        self._description()
        if len(self._waiting_for_frame) >= _MAX_WAITING_FOR_FRAME:
            raise CommandError(f"{_MAX_WAITING_FOR_FRAME} commands are already waiting for a frame")
        self._waiting_for_frame.append(call)
        return None

    camera_offsettest = camera_blockaverage

    def _has_controls(self) -> bool:
        description = self._frames.description
        return description is not None and {"shutter", "gain"} <= description.features.keys()

    def _is_held(self) -> bool:
        """Whether a collection is running during which the exposure must not change."""
        schedule = self._frames.schedule
        holding = []
        if self._metering.hold_collecting:
            holding = schedule.of_kind(*COLLECTION_KINDS)
        elif self._metering.hold_stacks:
            holding = schedule.of_kind("stack")
        return any(slot.active for slot in holding)

    def _auto_expose(self, frame: NDArray[Any], stamp: Stamp) -> None:
        if self._auto is None:
            self._auto = AutoExposure(self._metering, self._description())
        change = self._auto.step(frame, stamp)
        self._meter_at_s = time.monotonic() + self._auto.is_settled * _SETTLED_METER_EVERY_S
        reporter = self._links.reporter
        reporter.trace("auto", shutter_s=stamp.exposure_s, gain_db=stamp.gain_db, change=change)
        if not change or change == (self._features.get("shutter"), self._features.get("gain")):
            return
        shutter_s, gain_db = change
        self._adjust("shutter", shutter_s)
        self._adjust("gain", gain_db)
        self._state.changed.metered.update(shutter=shutter_s, gain=gain_db)
        self._links.save_state()
        reporter.note("autoShutter", f"shutter {shutter_s:f} s, gain {gain_db:.2f} dB", "debug")

    def _setting(self, action: str, feature: str, value: float | None) -> Setting:
        """Return the setting that a `setcamera` action asks for.

        A `cam_set` value is not limited here, since the capture thread knows the latest range.
        """
        if action == "cam_auto":
            return "auto"
        if action == "cam_off":
            return "off"
        if value is None:
            raise CommandError("missing value from setcamera command")
        if action == "cam_set":
            return value
        present = self._within_range(feature, self._present_value(feature))
        if action == "cam_scale":
            return self._within_range(feature, present * value)
        return self._within_range(feature, present + value)

    def _within_range(self, feature: str, value: float) -> float:
        if self._frames.description is None:
            return value
        limits = self._frames.description.features[feature]
        return min(max(value, limits.low), limits.high)

    def _description(self) -> Description:
        if self._frames.description is None:
            raise CommandError(f"the camera is not open: {self._frames.outage}")
        return self._frames.description

    def _present_value(self, feature: str) -> float:
        value, last = self._features.get(feature), self._frames.last
        if isinstance(value, int | float):
            return value
        if last and feature == "shutter":
            return last.exposure_s
        if last and feature == "gain":
            return last.gain_db
        at_opening = self._description().features[feature].value
        return self._configured_features.get(feature, at_opening)

    def _adjust(self, name: str, value: Setting, is_checked: bool = False) -> None:
        self._links.reporter.trace("features", name=name, value=value)
        self._features[name] = value
        self._links.to_capture(Adjust(name, value, is_checked))

    def _set(self, call: Call, **changes: object) -> Answer:
        for name, value in changes.items():
            setattr(self._metering, name, value)
        self._state.changes_by(call.origin).metering.update(changes)
        self._auto = None
        self._links.save_state()
        if self._frames.description:
            self._warn_if_in_vain(call, self._frames.description)
        return call.verb

    def _warn_if_in_vain(self, call: Call, description: Description) -> None:
        if text := command_without_effect(call.verb, call.arguments, description.features):
            self._links.reporter.note("settings", text, "warning")
            self._links.replier.reply(call.origin, text, wire.WARNING)


def _ranges(description: Description) -> dict[str, tuple[float, float]]:
    return {name: (each.low, each.high) for name, each in description.features.items()}


def _measurement(call: Call, frame: NDArray[Any]) -> str:
    if call.verb == "blockAverage":
        return f"blockAverage: {block_average(frame):f}"
    step, column = offset_test(frame)
    return f"offsetTest: {step} {column}"
