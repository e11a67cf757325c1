"""Opening a plug-in controller of either kind, and giving it a clocker."""

import math
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pixelyard.drivers.controllers.cable import MAX_SCANS_WITH_PIXELS, Cable, CableFibre
from pixelyard.drivers.controllers.device_thread import DeviceThread
from pixelyard.drivers.controllers.host_timed import HostClocker
from pixelyard.drivers.controllers.interface import ControllerSetup, ReadFormat
from pixelyard.drivers.controllers.plugin_device import PluginDevice
from pixelyard.drivers.controllers.self_timed import PatternClocker
from pixelyard.drivers.controllers.timed import (
    Clocker,
    ControllerStatus,
    Fibre,
    TimedController,
    Warn,
)
from pixelyard.protocol.array.controller_options import check_options
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import choose_detector
from pixelyard.protocol.array.fits_keys import Value
from pixelyard.protocol.array.pattern import Pattern
from pixelyard.protocol.config.system import ArrayConfig, Config
from pixelyard.protocol.errors import CommandError, ConfigError, DeviceError, StuckError

_OPEN_S = 60.0
_SCAN_DTYPES = ("<u2", "<i4", "<f4", "<f8")


class PluginController(TimedController):
    """Owns one plug-in, and the thread that calls it, from `open` to `close`."""

    _device: PluginDevice

    def __init__(
        self, array: ArrayConfig, config: Config, make: Callable[[ControllerSetup], object]
    ) -> None:
        super().__init__(array, config)
        self._make = make
        self._name = f"controller {Path(array.driver).name}"
        self._cable = Cable(MAX_SCANS_WITH_PIXELS)
        self._thread: DeviceThread | None = None
        self._plugin: Any = None

    def open(self) -> ArrayDescription:
        thread = self._thread = DeviceThread(self._name)
        try:
            description = thread.call("open", self._open_plugin, _OPEN_S + self.array.timeout_s)
            options = description.options
            self._device = PluginDevice(self._plugin, thread, self.array, options, self._publish)
            self._device.refresh_status()
        except (ConfigError, DeviceError):
            self.close()
            raise
        return description

    def clocker(
        self, description: ArrayDescription, cancel: threading.Event, warn: Warn
    ) -> Clocker:
        kind = PatternClocker if description.is_self_timed else HostClocker
        return kind(self._device, description, self._cable, cancel, self.array.timeout_s, warn)

    def fibre(self, cancel: threading.Event) -> Fibre:
        return CableFibre(self._cable, cancel)

    def refresh_status(self) -> None:
        self._device.refresh_status()

    def set_options(self, values: Mapping[str, Value]) -> None:
        self._device.set_options(values)

    def set_power(self, on: bool) -> None:
        if not hasattr(self._plugin, "set_power"):
            super().set_power(on)
        self._device.set_power(on)

    def real_pattern(self, pattern: Pattern) -> Pattern:
        real = self._device.call("plan", lambda: self._plugin.plan(pattern), may_refuse=True)
        if not _is_like(real, pattern):
            raise CommandError(f"{self._name}: plan must keep the reads, and give them times")
        return Pattern(
            int(real.resets),
            pattern.groups,
            pattern.frames,
            float(real.first_s),
            float(real.group_s),
            float(real.frame_s),
        )

    def close(self) -> None:
        thread, self._thread = self._thread, None
        if thread and not thread.close(self._close_plugin, self.array.read_timeout_s):
            raise StuckError(f"{self._name} has hung")

    def _publish(self, status: ControllerStatus) -> None:
        self.status = status

    def _open_plugin(self) -> ArrayDescription:
        array = self.array
        setup = ControllerSetup(array.number, array.source_name, dict(array.parameters))
        plugin = self._plugin = self._make(setup)
        is_self_timed = hasattr(plugin, "get_reads") and not hasattr(plugin, "read")
        _need(plugin, "open", *(("plan", "start", "stop") if is_self_timed else ("reset", "read")))
        if array.dac:
            _need(plugin, "set_voltage")
        form = self._plugin.open()
        if not isinstance(form, ReadFormat):
            raise ConfigError("it must return a ReadFormat")
        if min(form.width, form.height) < 1:
            raise ConfigError(f"{form.width}x{form.height} is no size for an array")
        check_options(tuple(form.options))
        if form.options:
            _need(plugin, "set_option")
        return ArrayDescription(
            choose_detector(array.detector, (int(form.height), int(form.width)), int(form.stripes)),
            full_read_us=array.full_read_us,
            dtype=_scan_dtype(np.dtype(form.dtype)),
            simulated=bool(form.simulated),
            subarrays_save_time=hasattr(plugin, "set_subarrays"),
            is_self_timed=is_self_timed,
            delivers_whole_ramps=bool(form.whole_ramps),
            reads_voltages=hasattr(plugin, "get_voltage"),
            options=tuple(form.options),
        )

    def _close_plugin(self) -> None:
        plugin, self._plugin = self._plugin, None
        if hasattr(plugin, "close"):
            plugin.close()


def _need(plugin: object, *methods: str) -> None:
    for method in methods:
        if not hasattr(plugin, method):
            raise ConfigError(f"it has no method {method}")


def _is_like(real: object, asked: Pattern) -> bool:
    if not isinstance(real, Pattern) or (real.groups, real.frames) != (asked.groups, asked.frames):
        return False
    are_apart = real.groups == 1 or real.group_s >= real.frames * real.frame_s * (1 - 1e-9)
    is_finite = math.isfinite(real.first_s + real.group_s + real.frame_s)
    return is_finite and are_apart and real.frame_s > 0 and real.first_s >= 0 and real.resets >= 0


def _scan_dtype(dtype: np.dtype[Any]) -> str:
    for candidate in _SCAN_DTYPES:
        if np.can_cast(dtype, candidate):
            return candidate
    raise ConfigError(f"pixels of type {dtype} are not integers or real numbers")
