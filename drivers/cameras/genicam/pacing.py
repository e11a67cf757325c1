"""What starts each frame: the camera's own timer, a trigger line, or the system's clock."""

import math
from contextlib import suppress
from functools import partial

from pixelyard.drivers.cameras.genicam.aravis import Device, RefusedError
from pixelyard.drivers.cameras.genicam.checks import FASTEST_SOFTWARE_TRIGGER_S
from pixelyard.drivers.cameras.genicam.software_trigger import SoftwareTrigger, TriggerSchedule
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import ConfigError

_RATE_SWITCHES = ("AcquisitionFrameRateEnable", "AcquisitionFrameRateEnabled")
_RESULTING_RATES = ("AcquisitionResultingFrameRate", "ResultingFrameRate", "ResultingFrameRateAbs")
_RATE_TOLERANCE = 0.01
_SLOWEST_FPS = 1 / 86400
_FASTEST_FPS = 1e5
_PULSE_WIDTH_MODE = 1
_OVERLAPPED_MODE = 14


class Pacing:
    """A camera that waits for a trigger line, and the base of those that have a rate.

    `wanted_fps` is what was asked, and `fps` what the camera said at the last `refresh`.
    """

    is_regular = False
    is_adjustable = False
    rate_feature = ""
    shutter_share = 1.0  # of a frame's interval, at most

    def __init__(self, device: Device, fps: float) -> None:
        self._device = device
        self.wanted_fps = fps
        self.fps = fps
        self.fps_range = (_SLOWEST_FPS, _FASTEST_FPS)
        self.setup_warnings: list[str] = []

    def apply(self) -> None:
        """Set the rate as near to `wanted_fps` as the other settings now allow."""

    def refresh(self) -> None:
        """Read the rate back."""

    def start(self) -> None:
        """Begin pacing, once the camera has started."""

    def stop(self) -> None:
        """End pacing, just before the camera stops."""

    @property
    def is_as_wanted(self) -> bool:
        return math.isclose(self.fps, self.wanted_fps, rel_tol=_RATE_TOLERANCE)

    def warnings(self) -> list[str]:
        if self.is_as_wanted:
            return self.setup_warnings
        if self.fps > self.wanted_fps:
            cure = 'a trigger with trigger_source = "software" can go slower'
        else:
            cure = "a shorter shutter, a smaller window, fewer bits or less packet delay may help"
        rates = f"the camera runs at {self.fps:.4g} frames/s, not {self.wanted_fps:.4g}"
        return [*self.setup_warnings, f"{rates}: {cure}"]


class OwnTimer(Pacing):
    """A camera that runs free."""

    is_regular = True

    def __init__(self, device: Device, fps: float) -> None:
        super().__init__(device, fps)
        if device.set_if_offered("TriggerSource", "FixedRate"):  # Allied Vision's timer
            device.set_if_offered("TriggerMode", "On")
        for switch in _RATE_SWITCHES:
            device.set_if_offered(switch, True)
        device.set_if_offered("AcquisitionFrameRateAuto", "Off")
        device.set_if_offered("AcquisitionFrameRateMode", "On")
        self.rate_feature = device.first("AcquisitionFrameRate", "AcquisitionFrameRateAbs", "FPS")
        self._resulting = device.first(*_RESULTING_RATES)
        self.is_adjustable = device.is_writable(self.rate_feature)
        if not self.is_adjustable:
            self.setup_warnings.append(
                'the camera\'s frame rate cannot be set: try trigger_source = "software"'
            )

    def apply(self) -> None:
        if self.is_adjustable and self._device.is_writable(self.rate_feature):
            with suppress(RefusedError):  # the rate that is read back brings a warning
                self._device.set_nearest(self.rate_feature, self.wanted_fps)

    def refresh(self) -> None:
        device = self._device
        self.fps = device.get_or(self._resulting, 0) or device.get_or(self.rate_feature, 0)
        if not 0 < self.fps < math.inf:
            self.fps = self.wanted_fps
        if self.is_adjustable and device.is_available(self.rate_feature):
            low, high = device.bounds(self.rate_feature)
            self.fps_range = (max(low, _SLOWEST_FPS), min(high, _FASTEST_FPS))


class SystemClock(Pacing):
    """A camera that we fire. A stated `trigger_interval_s` is not changed by a frame rate."""

    is_regular = True
    shutter_share = 0.9  # a camera ignores a trigger until it has read the last frame out

    def __init__(self, device: Device, interval_s: float, is_adjustable: bool) -> None:
        super().__init__(device, 1 / interval_s)
        if not device.has("TriggerSoftware"):
            raise ConfigError("the camera has no TriggerSoftware: use a trigger line, or fps")
        self.is_adjustable = is_adjustable
        self.fps_range = (_SLOWEST_FPS, 1 / FASTEST_SOFTWARE_TRIGGER_S)
        self._trigger = SoftwareTrigger(partial(device.execute, "TriggerSoftware"), interval_s)

    def apply(self) -> None:
        low, high = self.fps_range
        fps = min(max(self.wanted_fps, low), high)
        if fps != self.fps:
            self.fps = fps
            self._trigger.schedule = TriggerSchedule(1 / fps)

    def refresh(self) -> None:
        self._trigger.check()

    def start(self) -> None:
        self._trigger.start()

    def stop(self) -> None:
        self._trigger.stop()


def set_up_pacing(device: Device, config: CameraConfig) -> Pacing:
    """Clear whatever triggers the last user left, and set ours."""
    device.set_if_offered("AcquisitionMode", "Continuous")
    device.set_if_offered("ExposureMode", "Timed")
    selectors = device.choices("TriggerSelector")
    for selector in selectors:
        if device.set_if_offered("TriggerSelector", selector):
            device.set_if_offered("TriggerMode", "Off")
    for selector in ("FrameStart", "ExposureStart", "AcquisitionStart"):
        if device.set_if_offered("TriggerSelector", selector):
            break
    device.set_if_offered("TriggerMode", "Off")
    if not config.trigger:
        return OwnTimer(device, config.fps)
    for switch in _RATE_SWITCHES:  # or the timer's rate limits the triggers and the shutter
        device.set_if_offered(switch, False)
    _choose_source(device, config.trigger_source)
    pacing = Pacing(device, config.fps)
    if config.software_trigger_s:
        pacing = SystemClock(device, config.software_trigger_s, not config.trigger_interval_s)
    device.set_if_offered("TriggerActivation", "RisingEdge")
    pacing.setup_warnings += _choose_mode(device, config)
    device.set("TriggerMode", "On")
    return pacing


def _choose_source(device: Device, wanted: str) -> None:
    sources = device.choices("TriggerSource")
    if not sources or not device.has("TriggerMode"):
        raise ConfigError("the camera has no trigger: use fps, with trigger = false")
    matching = [source for source in sources if source.lower() == wanted.lower()]
    if not matching:
        raise ConfigError(f"the camera has no trigger_source {wanted}; it has {', '.join(sources)}")
    device.set("TriggerSource", matching[0])


def _choose_mode(device: Device, config: CameraConfig) -> list[str]:
    """Do what an IIDC mode number means, and return any warning."""
    mode = config.trigger_mode
    if mode == 0:
        return []
    if mode == _OVERLAPPED_MODE and device.set_if_offered("TriggerOverlap", "ReadOut"):
        return []
    if mode == _PULSE_WIDTH_MODE and not config.software_trigger_s:
        if device.set_if_offered("ExposureMode", "TriggerWidth"):
            return ["in trigger_mode 1 the pulse sets the exposure, which frames do not record"]
    return [f"this camera and source have no trigger_mode {mode}: each trigger takes one frame"]
