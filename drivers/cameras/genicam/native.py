"""Any feature of a camera, by its own name in any letter case."""

import difflib
import math
from collections.abc import Mapping

from pixelyard.drivers.cameras.genicam.aravis import Device, Kind, RefusedError
from pixelyard.drivers.cameras.genicam.checks import RUN_FEATURES, WINDOW_FEATURES
from pixelyard.drivers.cameras.interface import COMMAND_DONE
from pixelyard.protocol.errors import CommandError, ConfigError

# Of the table `genicam`, `Picture` sets these.
_PICTURE_FEATURES = (*WINDOW_FEATURES, "pixelformat", "reversex", "reversey")
# Names that start so change the sensor's size, or everything, and are set before all else.
_SENSOR_PREFIXES = ("binning", "decimation", "userset", "videomode", "adcbitdepth")
_FIXED_WHILE_OPEN = (
    *_PICTURE_FEATURES, *RUN_FEATURES, "triggermode", "triggersource", "gevscpspacketsize",
    "chunkmodeactive", "pgrpixelbigendian", "usersetload", "videomode", "adcbitdepth",
    "binninghorizontal", "binningvertical", "decimationhorizontal", "decimationvertical",
)  # fmt: skip
_TRUTHS = {"true": True, "1": True, "on": True, "false": False, "0": False, "off": False}


class NativeAccess:
    """Reads and writes a camera's features by their own names.

    It checks each value before it is sent. A bad name or value is a CommandError.
    """

    def __init__(self, device: Device) -> None:
        self._device = device
        self.written: dict[str, str] = {}

    def find(self, name: str) -> str:
        """Return the camera's own spelling of a feature's name."""
        names = self._device.names
        found = names.get(name.lower(), "")
        if self._device.has(found):
            return found
        near = [names[each] for each in difflib.get_close_matches(name.lower(), names)]
        near = [each for each in near if self._device.has(each)]
        message = f"this camera has no feature {name}"
        if near:
            message += f"; it has {', '.join(near)}"
        raise CommandError(message)

    def read(self, name: str) -> str:
        kind = self._device.kind(name)
        if kind is Kind.COMMAND:
            return "a command: set it to 1 to run it"
        if not self._device.is_available(name):
            raise CommandError(f"{name} is hidden by another setting, such as an auto mode")
        try:
            return as_text(kind, self._device.get(name))
        except RefusedError as error:
            raise CommandError(f"{name} cannot be read: {error}") from None

    def write_while_open(self, name: str, text: str) -> str:
        if name.lower() in _FIXED_WHILE_OPEN:
            raise CommandError(f"{name} cannot change while the camera runs: set it in the config")
        return self.write(name, text)

    def write(self, name: str, text: str) -> str:
        """Set a feature, and return what the camera then says it is."""
        device = self._device
        if not device.is_writable(name):
            raise CommandError(f"{name} is read-only, or held by a setting such as an auto mode")
        try:
            if device.kind(name) is Kind.COMMAND:
                if not _TRUTHS.get(text.lower()):
                    raise CommandError(f"{name} is a command: set it to 1 to run it")
                device.execute(name)
                return COMMAND_DONE
            device.set(name, self._parsed(name, text))
        except RefusedError as error:
            raise CommandError(f"the camera refused {name} = {text}: {error}") from None
        self.written[name] = as_text(device.kind(name), device.get_or(name, text))
        return self.written[name]

    def apply(self, table: Mapping[str, object]) -> list[str]:
        """Set them in order, and return a warning for each that reads back otherwise.

        One that is refused is tried again at the end, as a later one may have unlocked it.
        """
        warnings, refused = [], []
        for name, value in table.items():
            try:
                warnings += self._apply_one(name, value)
            except CommandError:
                refused.append(name)
        for name in refused:
            try:
                warnings += self._apply_one(name, table[name])
            except CommandError as error:
                raise ConfigError(f"genicam: {error}") from None
        return warnings

    def _apply_one(self, name: str, value: object) -> list[str]:
        name = self.find(name)
        result = self.write(name, str(value))
        kind = self._device.kind(name)
        if kind is Kind.COMMAND:
            return []
        wanted = self._parsed(name, str(value))
        if result == as_text(kind, wanted):
            return []
        if kind is Kind.FLOAT and math.isclose(float(result), float(wanted), rel_tol=0.01):
            return []
        return [f"the camera took {result} for {name} = {value}"]

    def _parsed(self, name: str, text: str) -> float | str:
        kind = self._device.kind(name)
        if kind is Kind.STRING:
            return text
        if kind is Kind.BOOLEAN:
            if text.lower() not in _TRUTHS:
                raise CommandError(f"{name} is true or false, not {text}")
            return _TRUTHS[text.lower()]
        if kind is Kind.ENUMERATION:
            choices = {choice.lower(): choice for choice in self._device.choices(name)}
            if text.lower() not in choices:
                raise CommandError(f"{name} is one of {', '.join(choices.values())}, not {text}")
            return choices[text.lower()]
        return self._number(name, text, is_whole=kind is Kind.INTEGER)

    def _number(self, name: str, text: str, is_whole: bool) -> float:
        value: float
        try:
            value = int(text, 0)
        except ValueError:
            try:
                value = float(text)
            except ValueError:
                raise CommandError(f"{name} is a number, not {text}") from None
        low, high = self._device.bounds(name)
        if not low <= value <= high:
            raise CommandError(f"{name} goes from {low:g} to {high:g}, not {text}")
        if is_whole:
            step = self._device.increment(name)
            if (value - max(low, 0)) % step:
                raise CommandError(f"{name} goes in steps of {step}, so it cannot be {text}")
        return value


def as_text(kind: Kind | None, value: object) -> str:
    if kind is Kind.BOOLEAN:
        return str(bool(value)).lower()
    if isinstance(value, float):
        return f"{value:.9g}"
    return str(value)


def split_table(table: Mapping[str, object]) -> tuple[dict[str, object], dict[str, object]]:
    """Return the features to set before the driver's own settings, and those to set after them."""
    early: dict[str, object] = {}
    late: dict[str, object] = {}
    for name, value in table.items():
        if name.lower().startswith(_SENSOR_PREFIXES):
            early[name] = value
        elif name.lower() not in _PICTURE_FEATURES:
            late[name] = value
    return early, late
