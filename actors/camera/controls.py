"""The commands that set a camera's exposure, and auto-exposure itself."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.actors.command_actor import Answer
from pixelyard.drivers.cameras.interface import Setting
from pixelyard.imaging.camera.exposure import AutoExposure, block_average, metered, offset_test
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import COLLECTION_KINDS, Adjust
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.grammar import unknown
from pixelyard.protocol.messages import Call, Stamp

if TYPE_CHECKING:
    from pixelyard.actors.camera.demon import CameraDemonActor

_MAX_ASKING = 64


class ExposureControls:
    def __init__(self, demon: "CameraDemonActor") -> None:
        self._demon = demon
        self._metering = demon.state.metering
        self._auto: AutoExposure | None = None
        self._asking: list[Call] = []  # about the next frame

    def opened(self) -> None:
        self._auto = None
        for name, value in self._demon.state.features.items():
            self._demon.to_part("capture", Adjust(name, value))

    def camera_lost(self, cause: str) -> None:
        for call in self._asking:
            self._demon.refuse(call.origin, f"no frame: {cause}")
        self._asking = []

    def look_at(self, frame: NDArray[Any], stamp: Stamp) -> None:
        for call in self._asking:
            if call.verb == "blockAverage":
                self._demon.reply(call.origin, f"blockAverage: {block_average(frame):f}")
            else:
                self._demon.reply(call.origin, "offsetTest: {} {}".format(*offset_test(frame)))
        self._asking = []
        m, description = self._metering, self._description()
        held = (
            COLLECTION_KINDS
            if m.hold_collecting
            else COLLECTION_KINDS[1:2]
            if m.hold_stacks
            else ()
        )
        if not m.high or any(slot.active for slot in self._demon.flow.schedule.of_kind(*held)):
            return
        if not {"shutter", "gain"} <= description.features.keys():
            return
        self._auto = self._auto or AutoExposure(m, description)
        change = self._auto.step(frame, stamp)
        features = self._demon.state.features
        self._demon.trace("auto", shutter_s=stamp.exposure_s, gain_db=stamp.gain_db, change=change)
        if change and change != (features.get("shutter"), features.get("gain")):
            self._adjust("shutter", change[0])
            self._adjust("gain", change[1])
            self._demon.keep()
            self._demon.note(
                "autoShutter", "shutter {:f} s, gain {:.2f} dB".format(*change), "debug"
            )

    def status_line(self) -> str:
        m = self._metering
        waited = min(self._auto.waited, m.holdoff) if self._auto else 0
        return (
            f"autoShutter is {'active' if m.high else 'inactive'}, limits {m.high}:{m.low} "
            f"int limit: {m.int_limit_s:f}, skip {m.skip}, holdoff {waited}/{m.holdoff}"
        )

    def camera_autoshutter(
        self, call: Call, low: int, high: int, skip: int, holdoff: int
    ) -> Answer:
        if high and low > high:
            raise CommandError(f"low {low} is above high {high}")
        return self._set(call, low=low, high=high, skip=skip, holdoff=holdoff, spot=0, offsets=[])

    def camera_intlimit(self, call: Call, seconds: float) -> Answer:
        return self._set(call, int_limit_s=seconds)

    def camera_maxgain(self, call: Call, db: float) -> Answer:
        self._set(call, max_gain_db=db)
        self._demon.share()
        return call.verb

    def camera_noautowhencollecting(self, call: Call, on: bool) -> Answer:
        return self._set(call, hold_collecting=on)

    def camera_noautoonstacks(self, call: Call, on: bool) -> Answer:
        return self._set(call, hold_stacks=on)

    def camera_aespot(self, call: Call, spot: int) -> Answer:
        return self._set(call, spot=spot, offsets=[])

    def camera_autolist(self, call: Call, numbers: list[int]) -> Answer:
        if numbers and max(numbers) >= (size := self._description().frame_bytes):
            raise CommandError(f"offset {max(numbers)} is outside a frame of {size} bytes")
        return self._set(call, spot=0, offsets=numbers)

    def camera_dumpautolist(self, call: Call) -> Answer:
        d = self._description()
        where = metered(self._metering, d)

        def lines() -> str:
            offsets = np.arange(d.frame_bytes // d.sample_bytes)[where] * d.sample_bytes
            shown = " ".join(map(str, offsets[:100_000].tolist()))
            return f"{offsets.size} metered offsets: {shown}"

        return self._demon.to_log(call, lines)

    def camera_setcamera(
        self, call: Call, action: str, feature: str, value: float | None
    ) -> Answer:
        description = self._demon.flow.description
        known = description.features.get(feature) if description else None
        if description and not known:
            raise unknown("feature", feature, description.features)
        if action in ("cam_auto", "cam_off"):
            self._adjust(feature, "auto" if action == "cam_auto" else "off")
        elif value is None:
            raise CommandError("missing value from setcamera command")
        else:
            if action != "cam_set":
                now = self._present(feature)
                value = now * value if action == "cam_scale" else now + value
            self._adjust(feature, min(max(value, known.low), known.high) if known else value)
        self._demon.keep()
        return call.verb

    def camera_blockaverage(self, call: Call) -> Answer:
        self._description()
        if len(self._asking) >= _MAX_ASKING:
            raise CommandError(f"{_MAX_ASKING} commands are already waiting for a frame")
        self._asking.append(call)
        return None

    camera_offsettest = camera_blockaverage

    def _description(self) -> Description:
        flow = self._demon.flow
        if flow.description is None:
            raise CommandError(f"the camera is not open: {flow.outage}")
        return flow.description

    def _present(self, feature: str) -> float:
        value, last = self._demon.state.features.get(feature), self._demon.flow.last
        if isinstance(value, int | float):
            return value
        if last and feature in ("shutter", "gain"):
            return last.exposure_s if feature == "shutter" else last.gain_db
        return self._demon.camera.features.get(feature, self._description().features[feature].value)

    def _adjust(self, name: str, value: Setting) -> None:
        self._demon.trace("features", name=name, value=value)
        self._demon.state.features[name] = value
        self._demon.to_part("capture", Adjust(name, value))

    def _set(self, call: Call, **changes: object) -> Answer:
        for name, value in changes.items():
            setattr(self._metering, name, value)
        self._auto = None
        self._demon.keep()
        return call.verb
