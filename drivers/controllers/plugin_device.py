"""An open plug-in controller: its calls, its options and its status."""

import math
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from pixelyard.drivers.controllers.device_thread import NEVER_CANCELLED, DeviceThread
from pixelyard.drivers.controllers.interface import Status
from pixelyard.drivers.controllers.timed import ControllerStatus
from pixelyard.drivers.telemetry.items import reading_of
from pixelyard.protocol.array.controller_options import Option, present_values
from pixelyard.protocol.array.fits_keys import Card, Value
from pixelyard.protocol.config.system import ArrayConfig
from pixelyard.protocol.errors import CommandError, one_line

Result = TypeVar("Result")
_POWER_S = 60.0
_MAX_WARNINGS = 20
# How far a voltage may read from what was set.
_VOLTS_TOLERANCE, _RELATIVE_VOLTS_TOLERANCE = 0.05, 0.02


class PluginDevice:
    """Makes every call to a plug-in on its thread, and passes each new status to `publish`."""

    def __init__(
        self,
        plugin: Any,
        thread: DeviceThread,
        array: ArrayConfig,
        options: tuple[Option, ...],
        publish: Callable[[ControllerStatus], object],
    ) -> None:
        self.plugin = plugin
        self.thread = thread
        self._array = array
        self._publish = publish
        self._values = present_values(options, {})
        self._set_volts: dict[str, float] = {}
        self._read_volts: dict[str, float] = {}
        self._own = Status()
        self._timing_warning = ""

    @property
    def failure(self) -> str:
        return one_line(str(self._own.failure or ""))

    def call(
        self,
        what: str,
        action: Callable[[], Result],
        cancel: threading.Event = NEVER_CANCELLED,
        may_refuse: bool = False,
    ) -> Result:
        return self.thread.call(what, action, self._array.read_timeout_s, cancel, may_refuse)

    def refresh_status(self, cancel: threading.Event = NEVER_CANCELLED) -> None:
        self.call("status", self._refresh, cancel)

    def set_voltage(self, name: str, volts: float, cancel: threading.Event) -> None:
        def set_now() -> None:
            self.plugin.set_voltage(name.upper(), volts)
            self._set_volts[name] = volts
            self._read_volts.pop(name, None)  # until it is read again
            self._publish(self._status())

        self.call("set_voltage", set_now, cancel)

    def set_power(self, on: bool) -> None:
        self.thread.call("set_power", lambda: self.plugin.set_power(on), _POWER_S, may_refuse=True)
        self.refresh_status()

    def set_options(self, values: Mapping[str, Value]) -> None:
        """Set options. If one is refused, those before it are put back."""

        def set_all() -> None:
            done = []
            try:
                for name, value in values.items():
                    self.plugin.set_option(name, value)
                    done.append(name)
            except CommandError:
                for name in done:
                    with suppress(CommandError):
                        self.plugin.set_option(name, self._values[name])
                raise
            self._values |= values
            self._publish(self._status())

        self.call("set_option", set_all, may_refuse=True)

    def note_timing(self, warning: str) -> bool:
        """Keep a warning about the reads' times, or clear it. Return whether one has begun."""
        is_new = bool(warning and not self._timing_warning)

        def keep() -> None:
            self._timing_warning = warning
            self._publish(self._status())

        if is_new or (self._timing_warning and not warning):
            self.call("status", keep)
        return is_new

    def _refresh(self) -> None:
        ask = getattr(self.plugin, "status", None)
        own = ask() if callable(ask) else None
        if isinstance(own, Status):  # an older plug-in may have another use for the name
            self._own = own
        if hasattr(self.plugin, "get_voltage"):
            read = {name: self.plugin.get_voltage(name.upper()) for name in self._array.dac}
            known = {name: float(volts) for name, volts in read.items() if volts is not None}
            self._read_volts = {name: v for name, v in known.items() if math.isfinite(v)}
        self._publish(self._status())

    def _status(self) -> ControllerStatus:
        reading = reading_of(self._own.header)
        warnings = [*map(str, self._own.warnings), *reading.problems]
        cards = list(reading.cards)
        cards += [Card(f"CTRL {name.upper()}", value) for name, value in self._values.items()]
        for name, volts in self._read_volts.items():
            cards.append(Card(name.upper(), volts, "[V] as read back"))
            wanted = self._set_volts.get(name, volts)
            if abs(volts - wanted) > _VOLTS_TOLERANCE + _RELATIVE_VOLTS_TOLERANCE * abs(wanted):
                warnings.append(f"{name.upper()} was set to {wanted:g} V, and reads {volts:g}")
        if self._timing_warning:
            warnings.insert(0, self._timing_warning)
            cards.append(Card("TIMEWARN", self._timing_warning))
        shown = [one_line(text) for text in warnings[:_MAX_WARNINGS]]
        return ControllerStatus(cards, shown, self.failure, dict(self._read_volts))
