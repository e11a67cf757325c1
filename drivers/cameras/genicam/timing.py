"""Numbering a GenICam camera's frames, and finding when each was taken."""

import time
from contextlib import suppress

from pixelyard.drivers.cameras.genicam.aravis import Device, RefusedError
from pixelyard.drivers.cameras.genicam.frame_ids import FrameIdTracker
from pixelyard.drivers.cameras.genicam.stream import Leader
from pixelyard.drivers.cameras.stamping import ExposureSettings, Stamper
from pixelyard.drivers.host.clock import DeviceClock, boot_epoch_s
from pixelyard.protocol.wire.messages import Stamp

# Each command, and the features in which cameras leave its result.
_LATCHES = (
    ("GevTimestampControlLatch", "GevTimestampValue"),
    ("TimestampLatch", "TimestampLatchValue"),
    ("TimestampLatch", "Timestamp"),
    ("timestampControlLatch", "timestampValue"),
)
_RATE_TEST_S = 0.03
_MAX_FRAME_AGE_S = 60  # an older arrival time means that the system clock was set


class FrameTimes:
    """Stamps frames by the camera's clock while that can be latched and believed, else by arrival.

    Numbers follow the camera's counter. With `counts_time`, intervals with no frame count too,
    because a trigger that the camera ignored does not move its counter.
    """

    def __init__(self, device: Device, stamps_end_of_exposure: bool, counts_time: bool) -> None:
        self._device = device
        self._stamps_end_of_exposure = stamps_end_of_exposure
        self._counts_time = counts_time
        self._stamper = Stamper(None)
        self._ids = FrameIdTracker()
        self._clock: DeviceClock | None = None
        self._shutter_s = 0.0
        self._interval_s: float | None = None
        self._changed_at_s = 0.0
        self._last_opened_s: float | None = None
        self.warnings: list[str] = []
        self.resync()

    @property
    def has_device_clock(self) -> bool:
        return self._clock is not None

    def changed(self, exposure: ExposureSettings, interval_s: float | None) -> None:
        """Note the camera's settings from now on. On a trigger line it has no interval."""
        self._stamper.changed(exposure)
        self._shutter_s = exposure.shutter_s
        if interval_s != self._interval_s:
            self._interval_s = interval_s
            self._changed_at_s = time.monotonic()

    def resync(self) -> None:
        """Tie the camera's clock to ours, or look for one that can be latched."""
        if self._clock:
            self._clock.tie()
            return
        self.warnings = []
        for command, result in _LATCHES:
            if self._device.has(command) and self._device.has(result):
                with suppress(RefusedError):
                    self._clock = self._latched_clock(command, result)
                if self._clock:
                    self.warnings = []
                    return
                self._give_up_clock(f"{result} does not keep time")

    def stamp(self, leader: Leader | None) -> Stamp:
        """Return the next frame's stamp. With no leader, its time is the expected one."""
        if leader is None:
            at_s, is_close = self._expected_opening_s(), False
            step = self._ids.step(None)
        else:
            at_s, is_close = self._time_of(leader)
            step = self._ids.step(leader.frame_id)
        opened_s = at_s - self._shutter_s * is_close
        last_s, self._last_opened_s = self._last_opened_s, opened_s
        if self._counts_time and self._interval_s and last_s and last_s > self._changed_at_s:
            step = max(step, round((opened_s - last_s) / self._interval_s))
        return self._stamper.stamp(at_s, is_close, step)

    def _expected_opening_s(self) -> float:
        latest_s = time.monotonic() - self._shutter_s
        if self._last_opened_s is None or self._interval_s is None:
            return latest_s
        return min(self._last_opened_s + self._interval_s, latest_s)

    def _time_of(self, leader: Leader) -> tuple[float, bool]:
        """Return a monotonic time, and whether it is that of the shutter's closing."""
        arrived_s = leader.arrived_epoch_s - boot_epoch_s()
        if not 0 <= time.monotonic() - arrived_s < _MAX_FRAME_AGE_S:
            arrived_s = time.monotonic()
        if self._clock:
            taken_s = self._clock.monotonic_s(leader.device_s)
            if abs(arrived_s - taken_s) < _MAX_FRAME_AGE_S + self._shutter_s:
                return taken_s, self._stamps_end_of_exposure
            self._give_up_clock(f"a frame's timestamp was {taken_s - arrived_s:.0f} s out")
        return arrived_s, True

    def _give_up_clock(self, why: str) -> None:
        self._clock = None
        self.warnings = [f"frames are stamped as they arrive, as the camera's clock failed: {why}"]

    def _latched_clock(self, command: str, result: str) -> DeviceClock | None:
        """Return the camera's clock, or None if its latch does not keep time.

        Cameras latch ticks or nanoseconds, under the same names, so we time the count.
        """
        device = self._device

        def ticks() -> int:
            device.execute(command)
            return int(device.get(result))

        stated_rate = device.ticks_per_s()
        if not stated_rate:
            return None
        outer_s, first, inner_s = time.monotonic(), ticks(), time.monotonic()
        time.sleep(_RATE_TEST_S)
        least_s = time.monotonic() - inner_s
        counted = ticks() - first
        most_s = time.monotonic() - outer_s
        for rate in (stated_rate, 10**9):
            if 0.9 * least_s <= counted / rate <= 1.1 * most_s:
                break
        else:
            return None
        return DeviceClock(lambda: ticks() / rate)
