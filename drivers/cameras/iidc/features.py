"""A FireWire camera's features: shutter, gain, white balance and the rest."""

from ctypes import c_float

from pixelyard.drivers.cameras.iidc import dc1394 as dc
from pixelyard.drivers.cameras.iidc.dc1394 import CONSTANTS
from pixelyard.drivers.cameras.interface import Setting, no_feature
from pixelyard.drivers.cameras.stamping import ExposureSettings
from pixelyard.protocol.camera.description import Feature

_CODES = {name: code for code, name in enumerate(dc.FEATURES, CONSTANTS["FEATURE_BRIGHTNESS"])}
_ABSOLUTE = ("shutter", "gain", "framerate")
_BALANCE = ("whitebalanceb", "whitebalancer")  # in the library's order
_NOT_LISTED = ("trigger", "framerate", "whiteshading", "temperature")
_BALANCE_STEPS = 4096  # `whitebalance` is blue times this, plus red
_REGISTERS = {"shuttercode": "shutter", "gaincode": "gain"}

FEATURE_NAMES = frozenset(
    {*dc.FEATURES, *_BALANCE, *_REGISTERS}.difference(_NOT_LISTED) | {"framerate"}
)


class IidcFeatures:
    """An open camera's features. `listed` has each one's range and value as last read.

    `shuttercode` and `gaincode` are the registers' own values. The frame rate is not listed, since
    more than its feature goes into it.
    """

    def __init__(self, bus: dc.Bus) -> None:
        self._bus = bus
        self.present = [name for name in _CODES if self._has("feature_is_present", name)]
        self._absolute = [
            name
            for name in _ABSOLUTE
            if name in self.present and self._has("feature_has_absolute_control", name)
        ]
        self.listed: dict[str, Feature] = {}

    @property
    def has_rate(self) -> bool:
        """Whether the camera can be told a rate in frames a second."""
        return "framerate" in self._absolute

    def read_all(self, longest_shutter_s: float) -> None:
        """Read every feature and its range, which depends on the mode and the rate."""
        names = [name for name in self.present if name not in _NOT_LISTED]
        ranges = {name: self._range(name, longest_shutter_s) for name in names}
        if "whitebalance" in ranges:
            ranges |= dict.fromkeys(_BALANCE, ranges["whitebalance"])
            ranges["whitebalance"] = (0, _BALANCE_STEPS**2)
        self.listed = {name: Feature(*bounds, self._read(name)) for name, bounds in ranges.items()}

    def get(self, name: str) -> float:
        if _REGISTERS.get(name, name) not in self.listed:
            raise no_feature(name)
        return self._read(name)

    def set(self, name: str, value: Setting) -> None:
        feature = _REGISTERS.get(name, name)
        if feature not in self.listed:
            raise no_feature(name)
        self._set(feature, value, absolute=name in self._absolute)
        changed = [feature]
        if feature.startswith("whitebalance"):
            changed = ["whitebalance", *_BALANCE]
        for each in changed:
            before = self.listed[each]
            self.listed[each] = Feature(before.low, before.high, self._read(each))

    def limit_rate(self, fps: float | None) -> float | None:
        """Set the frame rate feature, or turn it off, and return what it then holds."""
        if fps is None:
            self._bus.ask("feature_set_power", _CODES["framerate"], 0, count=0)
            return None
        self._set("framerate", fps, absolute=True)
        return self._read("framerate")

    def exposure(self) -> ExposureSettings:
        return ExposureSettings(
            self._absolute_value("shutter"),
            self._absolute_value("gain"),
            self._register_value("shutter"),
            self._register_value("gain"),
        )

    def warnings(self) -> list[str]:
        return [
            f"the camera gives {name} only as a register's code, so frames record 0 for it"
            for name in _REGISTERS.values()
            if name in self.present and name not in self._absolute
        ]

    def _read(self, name: str) -> float:
        if name in _BALANCE or name == "whitebalance":
            blue, red = self._bus.get("feature_whitebalance_get_value", count=2)
            values = {"whitebalanceb": blue, "whitebalancer": red}
            return float(values.get(name, blue * _BALANCE_STEPS | red))
        if name in self._absolute:
            return float(self._bus.get("feature_get_absolute_value", _CODES[name], kind=c_float)[0])
        return float(self._bus.get("feature_get_value", _CODES[_REGISTERS.get(name, name)])[0])

    def _has(self, question: str, name: str) -> bool:
        return bool(self._bus.get(question, _CODES[name])[0])

    def _range(self, name: str, longest_s: float) -> tuple[float, float]:
        code = _CODES[name]
        if name in self._absolute:
            low, high = self._bus.get(
                "feature_get_absolute_boundaries", code, count=2, kind=c_float
            )
            if name == "shutter":
                high = min(high, longest_s)
        else:
            low, high = self._bus.get("feature_get_boundaries", code, count=2)
        return low, high

    def _set(self, name: str, value: Setting, absolute: bool) -> None:
        bus = self._bus
        code = _CODES["whitebalance" if name in _BALANCE else name]
        bus("feature_set_power", code, int(value != "off"))
        mode = "AUTO" if value == "auto" else "MANUAL"
        bus("feature_set_mode", code, CONSTANTS[f"FEATURE_MODE_{mode}"])
        if isinstance(value, str):
            return
        if name in self._absolute:
            bus("feature_set_absolute_control", code, int(absolute))
        if absolute:
            low, high = bus.get("feature_get_absolute_boundaries", code, count=2, kind=c_float)
            bus("feature_set_absolute_value", code, c_float(min(max(value, low), high)))
        elif code == _CODES["whitebalance"]:
            self._set_balance(name, value)
        else:
            low, high = bus.get("feature_get_boundaries", code, count=2)
            bus("feature_set_value", code, min(max(round(value), low), high))

    def _set_balance(self, name: str, value: float) -> None:
        """Set blue, red or both. The library sets the two together."""
        if name == "whitebalanceb":
            blue, red = round(value), round(self._read("whitebalancer"))
        elif name == "whitebalancer":
            blue, red = round(self._read("whitebalanceb")), round(value)
        else:
            blue, red = divmod(int(value), _BALANCE_STEPS)
        self._bus("feature_whitebalance_set_value", blue, red)

    def _absolute_value(self, name: str) -> float:
        if name not in self._absolute:
            return 0
        return self._read(name)

    def _register_value(self, name: str) -> int:
        if name not in self.present:
            return 0
        return int(self._bus.get("feature_get_value", _CODES[name])[0])
