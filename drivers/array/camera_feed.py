"""A camera in the place of a clocker and its array, so that Acquire can co-add and correct.

A frame plays both parts of a single sample: its shutter opens at the reset and closes at the scan.
"""

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.array.interface import WRAP, Interrupted, unwrap
from pixelyard.drivers.array.simulator import Cable
from pixelyard.drivers.clock import boot_epoch_s
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.imaging.array.readout import image_shape
from pixelyard.protocol.errors import CommandError, ConfigError, DeviceError

_POLL_S = 0.02
_FIRST_FRAME_S = 30.0
_FRAMES_ON_CABLE = 4


def survey(system: str, camera: str) -> tuple[tuple[int, int], float]:
    """The shape of a camera's frames, and the time between them."""
    got = LiveReader(system, camera).follow(_FIRST_FRAME_S)
    if got is None:
        raise DeviceError(f"{camera} gives no frames")
    frame, info = got
    if frame.ndim != 2:
        raise ConfigError(f"{camera} gives {info['format']}, and Acquire needs mono8 or mono16")
    return (frame.shape[0], frame.shape[1]), info["interval_s"]


@dataclass(frozen=True)
class _Taken:
    tick: int
    frame: NDArray[Any]
    complete_at_s: float = 0.0

    def fill(self, detector: object, into: NDArray[np.uint16]) -> None:
        into[:] = self.frame.ravel()


class CameraClocker:
    def __init__(
        self,
        reader: LiveReader,
        cable: Cable,
        cancel: threading.Event,
        timeout_s: float,
        warn: Callable[[str], object],
    ) -> None:
        self._reader = reader
        self._cable = cable
        self._cancel = cancel
        self._timeout_s = timeout_s
        self._warn = warn
        self._pattern = b""
        self._sequence = 0
        self._taken: _Taken | None = None

    def sync(self) -> int:
        return time.monotonic_ns() // 1000 % WRAP

    def download(self, pattern: bytes) -> None:
        self._pattern = pattern

    def reset(self, cadence_us: int, duration_ns: int, at: int) -> int:
        if cadence_us:
            return self.sync()
        now_us = time.monotonic_ns() // 1000
        from_us = unwrap(at, now_us) if at else now_us
        follows_on = self._taken is not None and 0 < (at - self._taken.tick) % WRAP < 10
        while True:
            frame, info = self._next()
            before, self._sequence = self._sequence, info["sequence"]
            middle_us = round((info["time_s"] - boot_epoch_s()) * 1e6)
            exposure_us = round(info["shutter_s"] * 1e6)
            opened_us: int = middle_us - exposure_us // 2
            if follows_on or opened_us >= from_us:
                break
        if follows_on and self._sequence != before + 1:
            count = self._sequence - before - 1 if self._sequence > before else "some"
            self._warn(
                f"{count} frames of {info['source']} were missed; later ones took their place"
            )
        self._taken = _Taken((opened_us + exposure_us) % WRAP, frame)
        return opened_us % WRAP

    def scan(self, at: int, count: int, delay_us: int) -> Iterator[list[int]]:
        assert self._taken and count == 1
        while self._cable.qsize() >= _FRAMES_ON_CABLE:
            self.idle(1000)
        self._cable.put(self._taken)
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

    def _next(self) -> tuple[NDArray[Any], dict[str, Any]]:
        deadline_s = time.monotonic() + self._timeout_s
        while (got := self._reader.follow(_POLL_S)) is None:
            self.idle(0)
            if time.monotonic() > deadline_s:
                raise DeviceError(f"the camera gave no frame for {self._timeout_s:g} s")
        if got[0].shape != image_shape(self._pattern):
            raise DeviceError("the camera's frame size has changed")
        return got
