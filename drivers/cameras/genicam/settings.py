"""A camera's adjustable settings, and how the shutter and the frame rate limit each other."""

import math

from pixelyard.drivers.cameras.genicam.aravis import RefusedError
from pixelyard.drivers.cameras.genicam.controls import Control, UnknownGain, number
from pixelyard.drivers.cameras.genicam.pacing import Pacing
from pixelyard.drivers.cameras.interface import Setting, no_feature
from pixelyard.drivers.cameras.stamping import ExposureSettings, frame_timing
from pixelyard.protocol.camera.description import Feature
from pixelyard.protocol.errors import CommandError

# A shutter that is too long for a new rate is cut to this much of a frame, to leave time to read.
_SHUTTER_ROOM = 0.9
_EXPOSURE = ("shutter", "gain", "shuttercode", "gaincode")


class Settings:
    """An open camera's adjustable features.

    The rate comes before the shutter, and the order in which the two are set does not matter.

    `features` is as the camera last reported them.
    """

    def __init__(self, controls: dict[str, Control], pacing: Pacing) -> None:
        self._controls = controls
        self._pacing = pacing
        self._wanted_shutter_s: float | None = None
        self._longest_shutter_s = math.inf
        self.features: dict[str, Feature] = {}
        self._apply_rate()
        self.refresh()

    @property
    def exposure(self) -> ExposureSettings:
        absent = Feature(0, 0, 0)
        shutter_s, gain_db, *codes = (self.features.get(name, absent).value for name in _EXPOSURE)
        return ExposureSettings(shutter_s, gain_db, *(max(round(code), 0) for code in codes))

    def warnings(self) -> list[str]:
        warnings = list(self._pacing.warnings())
        if isinstance(self._controls.get("gain"), UnknownGain):
            warnings.append(UnknownGain.warning)
        return warnings

    def get(self, name: str) -> float:
        if name not in self.features:
            raise no_feature(name)
        self.refresh(name)
        return self.features[name].value

    def set(self, name: str, value: Setting) -> None:
        if name == "framerate" and not self._pacing.is_adjustable:
            raise CommandError("framerate cannot be set: a trigger or the camera fixes the rate")
        if name not in self.features:
            raise no_feature(name)
        if not isinstance(value, str) and not math.isfinite(value):
            raise CommandError(f"{name} cannot be {value}")
        try:
            if name == "framerate":
                self._set_rate(number(value))
            else:
                self._set_control(name, value)
        except RefusedError as error:
            raise CommandError(f"{name}: {error}") from None
        self.refresh(name, *_EXPOSURE, "packetdelay", "gevscpd")

    def changed_elsewhere(self, native_name: str) -> None:
        """Note that a feature was set by the camera's own name, which overrules our setting."""
        if native_name.startswith("Exposure"):
            self._wanted_shutter_s = None
        if native_name == self._pacing.rate_feature:
            self._pacing.refresh()
            self._pacing.wanted_fps = self._pacing.fps
            self._limit_shutter()
        self.refresh()

    def refresh(self, *names: str) -> None:
        """Read back the rate, and these features or else all."""
        pacing = self._pacing
        pacing.refresh()
        found = {
            name: control.read()
            for name, control in self._controls.items()
            if name in names or not names
        }
        if "shutter" in found:
            shutter = found["shutter"]
            longest_s = max(min(shutter.high, self._longest_shutter_s), shutter.value)
            found["shutter"] = Feature(shutter.low, longest_s, shutter.value)
        if pacing.is_adjustable:
            low, high = pacing.fps_range
            found["framerate"] = Feature(min(low, pacing.fps), max(high, pacing.fps), pacing.fps)
        self.features = self.features | found

    def refresh_exposure(self) -> None:
        self.refresh(*_EXPOSURE)

    def _set_control(self, name: str, value: Setting) -> None:
        if name in ("shutter", "shuttercode"):
            self._wanted_shutter_s = None
        if name == "shutter" and not isinstance(value, str):
            self._wanted_shutter_s = value
            value = min(value, self._longest_shutter_s)
        self._controls[name].write(value)
        self._pacing.refresh()
        if not self._pacing.is_as_wanted:  # a camera lowers its rate to fit, and leaves it there
            self._pacing.apply()

    def _set_rate(self, fps: float) -> None:
        if fps <= 0:
            raise CommandError("framerate must be more than 0")
        self._pacing.wanted_fps = fps
        self._apply_rate()

    def _apply_rate(self) -> None:
        """Set the wanted rate, and fit the shutter to it.

        A long shutter, perhaps the last user's, limits the rate, so it is shortened first.
        """
        pacing = self._pacing
        shutter = self._controls.get("shutter")
        before_s = 0.0
        if shutter and pacing.is_regular:
            before_s = shutter.read().value
        is_cut = before_s > pacing.shutter_share / pacing.wanted_fps
        if shutter and is_cut:
            shutter.write(_SHUTTER_ROOM / pacing.wanted_fps)
        pacing.apply()
        pacing.refresh()
        self._limit_shutter()
        if shutter and (is_cut or self._wanted_shutter_s is not None):
            shutter_s = self._wanted_shutter_s or before_s
            if shutter_s > self._longest_shutter_s:
                shutter_s = _SHUTTER_ROOM * self._longest_shutter_s
            shutter.write(shutter_s)

    def _limit_shutter(self) -> None:
        _, longest_s = frame_timing(self._pacing.fps, not self._pacing.is_regular)
        self._longest_shutter_s = longest_s * self._pacing.shutter_share
