"""Triggering a FireWire camera, from one of its inputs or from the system's clock."""

import math
import re

from pixelyard.drivers.cameras.iidc import dc1394 as dc
from pixelyard.drivers.cameras.iidc.dc1394 import CONSTANTS
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import ConfigError, DeviceError

_LATEST_FIRING_S = 0.05


def trigger_source(config: CameraConfig) -> int:
    """Return the library's code for `trigger_source`."""
    found = re.fullmatch(r"(?:LINE)?([0-3])|SOFTWARE", config.trigger_source.upper())
    if found is None:
        raise ConfigError(
            f"IIDC has no trigger_source {config.trigger_source!r}; try Line0 to Line3, or software"
        )
    return CONSTANTS[f"TRIGGER_SOURCE_{found[1] or found[0]}"]


def _source_name(code: int) -> str:
    name = dc.TRIGGER_SOURCES.get(code, "?")
    if name == "SOFTWARE":
        return "software"
    return f"Line{name}"


def set_trigger(bus: dc.Bus, config: CameraConfig, features: list[str]) -> dict[str, str]:
    """Turn the trigger on or off as configured, and return its settings as read back."""
    if "trigger" not in features:
        if config.trigger:
            raise ConfigError("this camera has no trigger; it can only run free")
        return {}
    settings = {}
    if config.trigger:
        settings = {"trigger mode": _set_mode(bus, config), "trigger": _set_source(bus, config)}
    bus("external_trigger_set_power", int(config.trigger))
    (is_on,) = bus.ask("external_trigger_get_power") or [config.trigger]
    if bool(is_on) != config.trigger:
        raise DeviceError("the camera does not turn its trigger on or off when told")
    return settings or {"trigger": "off"}


def _set_mode(bus: dc.Bus, config: CameraConfig) -> str:
    code = CONSTANTS[f"TRIGGER_MODE_{config.trigger_mode}"]
    bus("external_trigger_set_mode", code)
    (taken,) = bus.ask("external_trigger_get_mode") or [code]
    if taken != code:
        raise ConfigError(
            f"this camera has no trigger_mode {config.trigger_mode}; "
            f"it stays in mode {dc.TRIGGER_MODES.get(taken)}"
        )
    return str(config.trigger_mode)


def _set_source(bus: dc.Bus, config: CameraConfig) -> str:
    code = trigger_source(config)
    answer = bus.ask("external_trigger_get_supported_sources", kind=dc.TriggerSources)
    if answer:
        # Before IIDC 1.31 a camera lists none, and has the one input.
        offered = answer[0].sources[: answer[0].num] or [CONSTANTS["TRIGGER_SOURCE_0"]]
        if code not in offered:
            raise ConfigError(
                f"this camera has no trigger_source {_source_name(code)}; "
                f"it has {', '.join(map(_source_name, offered))}"
            )
    bus("external_trigger_set_source", code)
    (taken,) = bus.ask("external_trigger_get_source") or [code]
    if taken != code:
        raise ConfigError(f"this camera keeps trigger_source {_source_name(taken)}")
    return _source_name(code)


class TriggerTimes:
    """The multiples of an interval since 1970. One that is noticed too late is left out."""

    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._last_turn: int | None = None

    def take_due(self, now_s: float) -> bool:
        """Whether to fire now.

        It is true once for each time, if asked within 50 ms and a quarter of the interval.
        """
        turn = math.floor(now_s / self._interval_s)
        last_turn, self._last_turn = self._last_turn, turn
        late_s = now_s - turn * self._interval_s
        is_new = last_turn is not None and turn != last_turn
        return is_new and late_s <= min(_LATEST_FIRING_S, self._interval_s / 4)

    def wait_s(self, now_s: float) -> float:
        """Return how long until `take_due` should be asked again."""
        if self._last_turn is None:
            return 0.0
        return min(max((self._last_turn + 1) * self._interval_s - now_s, 0.0), self._interval_s)
