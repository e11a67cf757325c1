"""A camera in the place of a clocker and its array, so that Acquire can co-add and correct.

A frame plays both parts of a single sample: its shutter opens at the reset and closes at the scan.
"""

import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.controllers.cable import (
    MAX_SCANS_WITH_PIXELS,
    Cable,
    CableFibre,
    FinishedScan,
)
from pixelyard.drivers.controllers.timed import (
    WRAP,
    Clocker,
    Fibre,
    Interrupted,
    TimedController,
    Warn,
    unwrap,
)
from pixelyard.drivers.host.clock import boot_epoch_s
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.imaging.array.readout import scan_map
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import Detector, ScanArea, choose_detector
from pixelyard.protocol.config.system import ArrayConfig, Config
from pixelyard.protocol.errors import CommandError, ConfigError, DeviceError

_POLL_S = 0.02
_FIRST_FRAME_S = 30.0
_FOLLOWS_ON_US = 10  # a reset this soon after a scan asks for the very next frame


class CameraController(TimedController):
    """Follows a camera's live stream. Its detector is a plain one, of the frames' size."""

    def __init__(self, array: ArrayConfig, config: Config) -> None:
        super().__init__(array, config)
        self._cable = Cable(MAX_SCANS_WITH_PIXELS)

    def open(self) -> ArrayDescription:
        camera = self.array.source_name
        latest = LiveReader(self.config.name, camera).follow(_FIRST_FRAME_S)
        if latest is None:
            raise DeviceError(f"{camera} gives no frames")
        frame, info = latest
        if frame.ndim != 2:
            raise ConfigError(f"{camera} gives {info['format']}, and Acquire needs mono8 or mono16")
        height, width = frame.shape
        detector = Detector("plain", width, height, saturation_adu=float(np.iinfo(frame.dtype).max))
        if self.array.detector:
            detector = choose_detector(self.array.detector, (height, width))
        return ArrayDescription(
            detector,
            full_read_us=1,  # a frame is whole as its shutter closes
            simulated=self.config.is_simulated(self.array),
            frame_interval_s=info["interval_s"],
        )

    def clocker(
        self, description: ArrayDescription, cancel: threading.Event, warn: Warn
    ) -> Clocker:
        reader = LiveReader(self.config.name, self.array.source_name)
        timeout_s = self.array.timeout_s + description.frame_interval_s
        return CameraClocker(reader, self._cable, cancel, timeout_s, warn)

    def fibre(self, cancel: threading.Event) -> Fibre:
        return CableFibre(self._cable, cancel)


class CameraClocker:
    """A clocker made of a camera's frames.

    A reset takes the next frame whose shutter opened after it, and a scan delivers that.
    """

    def __init__(
        self,
        reader: LiveReader,
        cable: Cable,
        cancel: threading.Event,
        timeout_s: float,
        warn: Warn,
    ) -> None:
        self._reader = reader
        self._cable = cable
        self._cancel = cancel
        self._timeout_s = timeout_s
        self._warn = warn
        self._shape = (0, 0)
        self._indices = np.zeros(0, np.int32)
        self._sequence = 0
        self._taken: FinishedScan | None = None

    def sync(self) -> int:
        return time.monotonic_ns() // 1000 % WRAP

    def probe(self) -> None:
        pass

    def select(self, area: ScanArea) -> None:
        self._shape = area.detector.read_shape
        self._indices = scan_map(area)

    def reset(self, cadence_us: int, duration_ns: int, at: int) -> int:
        if cadence_us:
            return self.sync()
        now_us = time.monotonic_ns() // 1000
        from_us = now_us
        if at:
            from_us = unwrap(at, now_us)
        follows_on = self._taken is not None and 0 < (at - self._taken.tick) % WRAP < _FOLLOWS_ON_US
        while True:
            frame, info = self._next_frame()
            before, self._sequence = self._sequence, info["sequence"]
            middle_us = round((info["time_s"] - boot_epoch_s()) * 1e6)
            exposure_us = round(info["shutter_s"] * 1e6)
            opened_us: int = middle_us - exposure_us // 2
            if follows_on or opened_us >= from_us:
                break
        if follows_on and self._sequence != before + 1:
            count = "some"  # the numbers start again when the camera restarts
            if self._sequence > before:
                count = str(self._sequence - before - 1)
            self._warn(
                f"{count} frames of {info['source']} were missed; later ones took their place"
            )
        self._taken = FinishedScan((opened_us + exposure_us) % WRAP, np.take(frame, self._indices))
        return opened_us % WRAP

    def scan(self, at: int, count: int, delay_us: int) -> Iterator[list[int]]:
        assert self._taken and count == 1
        self._cable.send(self._taken, self._cancel)
        yield [self._taken.tick]

    def idle(self, duration_us: int) -> None:
        if self._cancel.wait(duration_us / 1e6):
            raise Interrupted

    def abort(self) -> None:
        self._cable.clear()

    def set_inputs(self, bits: int) -> None:
        raise CommandError("a camera has no inputs")

    def set_mask(self, select: int, level: int, outputs: int) -> None:
        pass

    def set_dac(self, name: str, volts: float) -> None:
        pass

    def close(self) -> None:
        pass

    def _next_frame(self) -> tuple[NDArray[Any], dict[str, Any]]:
        deadline_s = time.monotonic() + self._timeout_s
        while True:
            latest = self._reader.follow(_POLL_S)
            if latest is not None:
                break
            self.idle(0)  # raises if cancelled
            if time.monotonic() > deadline_s:
                raise DeviceError(f"the camera gave no frame for {self._timeout_s:g} s")
        frame, _ = latest
        if frame.shape != self._shape:
            raise DeviceError("the camera's frame size has changed")
        return latest
