"""What the clockers of both kinds of plug-in share."""

import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.controllers.cable import Cable
from pixelyard.drivers.controllers.plugin_device import PluginDevice
from pixelyard.drivers.controllers.timed import Interrupted, Warn
from pixelyard.imaging.array.readout import readout_map, scan_map
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.errors import CommandError, DeviceError

Result = TypeVar("Result")


def now_us() -> int:
    return time.monotonic_ns() // 1000


class ScanOrder:
    """Puts a plug-in's reads of one area into the order of a scan, whatever their form."""

    def __init__(self, area: ScanArea, dtype: str) -> None:
        self._dtype = dtype
        whole = scan_map(area)
        self._maps: dict[tuple[int, ...], NDArray[Any] | None] = {}
        if area.boxes:
            y, x = np.divmod(readout_map(area), area.detector.width)
            y, x = y - y.min(), x - x.min()
            self._maps[int(y.max()) + 1, int(x.max()) + 1] = y * (x.max() + 1) + x
        self._maps |= {area.detector.read_shape: whole, whole.shape: None}

    def copied(self, pixels: object) -> NDArray[Any]:
        """Check a read, and copy it, as the plug-in may use its buffer again."""
        if not isinstance(pixels, np.ndarray):
            raise DeviceError(f"it gave {type(pixels).__name__}, not a NumPy array")
        if not np.can_cast(pixels.dtype, self._dtype):
            raise DeviceError(f"it gave {pixels.dtype} pixels, which its ReadFormat cannot hold")
        if pixels.shape not in self._maps:
            shapes = " or ".join(map(str, self._maps))
            raise DeviceError(f"it gave the shape {pixels.shape}, not {shapes}")
        indices = self._maps[pixels.shape]
        return pixels.copy() if indices is None else np.take(pixels, indices)


class PluginClocker:
    """The parts of a clocker that do not depend on who keeps the time."""

    _order: ScanOrder

    def __init__(
        self,
        device: PluginDevice,
        description: ArrayDescription,
        cable: Cable,
        cancel: threading.Event,
        timeout_s: float,
        warn: Warn,
    ) -> None:
        self._device = device
        self._plugin = device.plugin
        self._description = description
        self._cable = cable
        self._cancel = cancel
        self._timeout_s = timeout_s
        self._warn = warn

    def probe(self) -> None:
        self._device.refresh_status(self._cancel)

    def select(self, area: ScanArea) -> None:
        self._order = ScanOrder(area, self._description.dtype)
        if hasattr(self._plugin, "set_subarrays"):
            self._call("set_subarrays", lambda: self._plugin.set_subarrays(list(area.boxes)))

    def set_mask(self, select: int, level: int, outputs: int) -> None:
        """Do nothing: there are no trigger inputs, and commands that need them are refused."""

    def set_dac(self, name: str, volts: float) -> None:
        self._device.set_voltage(name, volts, self._cancel)

    def set_inputs(self, bits: int) -> None:
        raise CommandError("this controller has no inputs")

    def idle(self, duration_us: int) -> None:
        self._wait_until(now_us() + duration_us)

    def abort(self) -> None:
        self._cable.clear()

    def close(self) -> None:
        pass

    def _call(self, what: str, action: Callable[[], Result], may_refuse: bool = False) -> Result:
        return self._device.call(what, action, self._cancel, may_refuse)

    def _wait_until(self, due_us: int) -> None:
        if self._cancel.wait(max(due_us - now_us(), 0) / 1e6):
            raise Interrupted

    def _note_timing(self, warning: str) -> None:
        if self._device.note_timing(warning):
            self._warn(warning)
