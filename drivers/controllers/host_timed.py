"""Runs a plug-in controller, which can only reset and read, by the host's clock."""

import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.controllers.cable import (
    MAX_SCANS_WITH_PIXELS,
    Cable,
    CableFibre,
    FinishedScan,
)
from pixelyard.drivers.controllers.device_thread import DeviceThread
from pixelyard.drivers.controllers.interface import Controller, ControllerSetup, ReadFormat
from pixelyard.drivers.controllers.timed import (
    WRAP,
    Clocker,
    Fibre,
    Interrupted,
    TimedController,
    Warn,
    unwrap,
)
from pixelyard.imaging.array.readout import readout_map
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import ScanArea, choose_detector
from pixelyard.protocol.config.system import ArrayConfig, Config
from pixelyard.protocol.errors import CommandError, ConfigError, DeviceError, StuckError

Result = TypeVar("Result")
_OPEN_S = 60.0
_SCAN_DTYPES = ("<u2", "<i4", "<f4", "<f8")


def _now_us() -> int:
    return time.monotonic_ns() // 1000


class HostTimedController(TimedController):
    """Owns one plug-in, and the thread that calls it, from `open` to `close`."""

    def __init__(
        self, array: ArrayConfig, config: Config, make: Callable[[ControllerSetup], Controller]
    ) -> None:
        super().__init__(array, config)
        self._make = make
        self._name = f"controller {Path(array.driver).name}"
        self._cable = Cable(MAX_SCANS_WITH_PIXELS)
        self._thread: DeviceThread | None = None
        self._device: Controller | None = None

    def open(self) -> ArrayDescription:
        self._thread = DeviceThread(self._name)
        try:
            return self._thread.call("open", self._open_device, _OPEN_S + self.array.timeout_s)
        except (ConfigError, DeviceError):
            self.close()
            raise

    def clocker(
        self, description: ArrayDescription, cancel: threading.Event, warn: Warn
    ) -> Clocker:
        assert self._device and self._thread
        timeout_s = self.array.read_timeout_s
        return HostClocker(self._device, self._thread, description, self._cable, cancel, timeout_s)

    def fibre(self, cancel: threading.Event) -> Fibre:
        return CableFibre(self._cable, cancel)

    def close(self) -> None:
        thread, self._thread = self._thread, None
        timeout_s = self.array.read_timeout_s
        if thread and not thread.close(self._close_device, timeout_s):
            raise StuckError(f"{self._name} has hung")

    def _open_device(self) -> ArrayDescription:
        array = self.array
        setup = ControllerSetup(array.number, array.source_name, dict(array.parameters))
        device = self._device = self._make(setup)
        needed = ["open", "reset", "read"]
        if array.dac:
            needed.append("set_voltage")
        for method in needed:
            if not hasattr(device, method):
                raise ConfigError(f"it has no method {method}")
        read_format = device.open()
        if not isinstance(read_format, ReadFormat):
            raise ConfigError("it must return a ReadFormat")
        if min(read_format.width, read_format.height) < 1:
            raise ConfigError(f"{read_format.width}x{read_format.height} is no size for an array")
        return ArrayDescription(
            choose_detector(array.detector, (int(read_format.height), int(read_format.width))),
            full_read_us=array.full_read_us,
            dtype=_scan_dtype(np.dtype(read_format.dtype)),
            simulated=bool(read_format.simulated),
            subarrays_save_time=hasattr(device, "set_subarrays"),
        )

    def _close_device(self) -> None:
        device, self._device = self._device, None
        if device is not None and hasattr(device, "close"):
            device.close()


def _scan_dtype(dtype: np.dtype[Any]) -> str:
    for candidate in _SCAN_DTYPES:
        if np.can_cast(dtype, candidate):
            return candidate
    raise ConfigError(f"pixels of type {dtype} are not integers or real numbers")


class HostClocker:
    """A clocker that times a plug-in's resets and reads by the host's clock.

    Each call is made as soon after its time as the host allows, and stamped when it is made.

    Background resets go on in the device's thread, until the next single reset.
    """

    def __init__(
        self,
        device: Controller,
        thread: DeviceThread,
        description: ArrayDescription,
        cable: Cable,
        cancel: threading.Event,
        timeout_s: float,
    ) -> None:
        self._device = device
        self._thread = thread
        self._description = description
        self._cable = cable
        self._cancel = cancel
        self._timeout_s = timeout_s
        self._indices = np.zeros(0, np.int32)

    def sync(self) -> int:
        return _now_us() % WRAP

    def probe(self) -> None:
        self._call("a background reset", lambda: None)

    def select(self, area: ScanArea) -> None:
        self._indices = readout_map(area)
        set_subarrays = getattr(self._device, "set_subarrays", None)
        if set_subarrays:
            self._call("set_subarrays", lambda: set_subarrays(list(area.boxes)))

    def set_mask(self, select: int, level: int, outputs: int) -> None:
        """Do nothing: there are no trigger inputs, and commands that need them are refused."""

    def set_dac(self, name: str, volts: float) -> None:
        device: Any = self._device
        self._call("set_voltage", lambda: device.set_voltage(name.upper(), volts))

    def set_inputs(self, bits: int) -> None:
        raise CommandError("this controller has no inputs")

    def reset(self, cadence_us: int, duration_ns: int, at: int) -> int:
        def reset_now() -> int:
            self._thread.stop_repeating()
            self._device.reset()
            if cadence_us > 0:
                self._thread.repeat("a background reset", self._device.reset, cadence_us / 1e6)
            return _now_us()

        self._wait_until(self._time_us(at))
        return self._call("reset", reset_now) % WRAP

    def scan(self, at: int, count: int, delay_us: int) -> Iterator[list[int]]:
        due_us = self._time_us(at)
        for _ in range(count):
            self._wait_until(due_us)
            scan = self._call("read", self._read_now)
            self._cable.send(scan, self._cancel)
            yield [scan.tick]
            due_us += delay_us

    def idle(self, duration_us: int) -> None:
        self._wait_until(_now_us() + duration_us)

    def abort(self) -> None:
        self._cable.clear()

    def close(self) -> None:
        pass

    def _call(self, what: str, action: Callable[[], Result]) -> Result:
        return self._thread.call(what, action, self._timeout_s, self._cancel)

    def _time_us(self, tick: int) -> int:
        if tick == 0:
            return _now_us()
        return unwrap(tick, _now_us())

    def _wait_until(self, due_us: int) -> None:
        if self._cancel.wait(max(due_us - _now_us(), 0) / 1e6):
            raise Interrupted

    def _read_now(self) -> FinishedScan:
        tick = self.sync()
        return FinishedScan(tick, self._in_scan_order(self._device.read()))

    def _in_scan_order(self, pixels: object) -> NDArray[Any]:
        """Check a read, and copy it in scan order, as the plug-in may use its buffer again."""
        detector = self._description.detector
        if not isinstance(pixels, np.ndarray):
            raise DeviceError(f"it gave {type(pixels).__name__}, not a NumPy array")
        if not np.can_cast(pixels.dtype, self._description.dtype):
            raise DeviceError(f"it gave {pixels.dtype} pixels, which its ReadFormat cannot hold")
        if pixels.shape == detector.shape:
            return np.take(pixels, self._indices)
        if pixels.shape == self._indices.shape:
            return pixels.copy()
        raise DeviceError(
            f"it gave the shape {pixels.shape}, not {detector.shape} or {self._indices.shape}"
        )
