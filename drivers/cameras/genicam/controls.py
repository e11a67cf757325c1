"""Our features, each mapped to whichever of a camera's own serves it."""

from contextlib import suppress
from typing import Protocol

from pixelyard.drivers.cameras.genicam.aravis import Device, RefusedError
from pixelyard.drivers.cameras.genicam.makers import Habits, Units
from pixelyard.drivers.cameras.interface import Setting
from pixelyard.protocol.camera.description import Feature
from pixelyard.protocol.errors import CommandError

_SAME = Units(float, float)
_MICROSECONDS = Units(lambda us: us / 1e6, lambda seconds: seconds * 1e6)
_LEAST_BALANCE_CODE = 32
_PACKET_DELAY_REGISTER = 0xD08  # GevSCPD of the first stream, the same in every GigE camera
_PACKET_SIZES = (576, 16384)


class Control(Protocol):
    """One feature, in our units."""

    def read(self) -> Feature: ...

    def write(self, value: Setting) -> None: ...


class NodeControl:
    """A number of the camera's, with the auto mode that may lock or hide it.

    While it is hidden, it reads as it last did.
    """

    def __init__(self, device: Device, name: str, auto: str, units: Units = _SAME) -> None:
        self.name = name
        self._device = device
        self._auto = auto
        self._to_ours, self._to_theirs = units
        self._last = Feature(0, 0, 0)

    def read(self) -> Feature:
        with suppress(RefusedError):
            self._select()
            if self._device.is_available(self.name):
                value = self._to_ours(self._device.get(self.name))
                low, high = map(self._to_ours, self._device.bounds(self.name))
                self._last = Feature(low, high, value)
        return self._last

    def write(self, value: Setting) -> None:
        if value == "auto":
            if not self._device.set_if_offered(self._auto, "Continuous"):
                raise CommandError(f"the camera has no {self._auto} mode")
            return
        self._device.set_if_offered(self._auto, "Off")
        if isinstance(value, str):
            return
        known = self.read()
        value = min(max(value, known.low), known.high)
        self._device.set_nearest(self.name, self._to_theirs(value))

    def _select(self) -> None:
        """Point the camera's selector at this feature, if it has one."""


class BalanceControl(NodeControl):
    """One colour's white balance, as a ratio. Making one leaves the auto mode as it was."""

    def __init__(self, device: Device, name: str, colour: str) -> None:
        super().__init__(device, name, "BalanceWhiteAuto")
        self._colour = colour
        if not device.is_available(name):
            mode = device.get_or(self._auto, "Off")
            device.set_if_offered(self._auto, "Off")
            self.read()
            device.set_if_offered(self._auto, mode)

    def write(self, value: Setting) -> None:
        known = self.read()
        if not isinstance(value, str) and value > max(known.high, _LEAST_BALANCE_CODE):
            raise CommandError(
                f"white balance {value:g} is an older camera's register code, and was not set: "
                f"this camera takes a ratio from {known.low:g} to {known.high:g}"
            )
        super().write(value)

    def _select(self) -> None:
        self._device.set("BalanceRatioSelector", self._colour)


class UnknownGain:
    """Stands for the gain where only its code is known, so that the shutter can still be auto."""

    warning = (
        "the camera's gain is only a code, GainRaw, whose dB are not known for this model: "
        "set gaincode; frames record the code, and 0 dB"
    )

    def __init__(self, code: NodeControl) -> None:
        self._code = code

    def read(self) -> Feature:
        return Feature(0, 0, 0)

    def write(self, value: Setting) -> None:
        if isinstance(value, str):
            self._code.write(value)
        elif value:
            raise CommandError(self.warning)


class PacketSize:
    """The size of a GigE camera's packets, in bytes, with the headers."""

    def __init__(self, device: Device) -> None:
        self._device = device

    def read(self) -> Feature:
        return Feature(*_PACKET_SIZES, self._device.camera_call("gv_get_packet_size"))

    def write(self, value: Setting) -> None:
        size = min(max(number(value), _PACKET_SIZES[0]), _PACKET_SIZES[1])
        if self._device.has("GevSCPSPacketSize"):
            self._device.set_nearest("GevSCPSPacketSize", size)
        else:
            self._device.camera_call("gv_set_packet_size", round(size))


class PacketDelay:
    """The pause between packets, of up to a second, in units of which `per_tick` make a tick."""

    def __init__(self, device: Device, ticks_per_s: int, per_tick: float) -> None:
        self._device = device
        self._per_tick = per_tick
        self._most_ticks = min(ticks_per_s, 2**32 - 1)

    def read(self) -> Feature:
        ticks = 0
        with suppress(RefusedError):
            ticks = self._device.read_register(_PACKET_DELAY_REGISTER)
        return Feature(0, self._most_ticks * self._per_tick, ticks * self._per_tick)

    def write(self, value: Setting) -> None:
        ticks = min(max(number(value) / self._per_tick, 0), self._most_ticks)
        self._device.write_register(_PACKET_DELAY_REGISTER, round(ticks))


def number(value: Setting) -> float:
    if isinstance(value, str):
        raise CommandError(f"this feature takes a number, not {value}")
    return value


def find_controls(device: Device, habits: Habits) -> dict[str, Control]:
    """Return the controls that this camera has, by our names.

    Its own auto exposure and gain, which hide them, are turned off.
    """
    for auto in ("ExposureAuto", "GainAuto"):
        device.set_if_offered(auto, "Off")
    for everything in ("All", "AnalogAll"):
        if device.set_if_offered("GainSelector", everything):
            break
    controls: dict[str, Control] = {}
    shutter = device.first("ExposureTime", "ExposureTimeAbs")
    if shutter:
        controls["shutter"] = NodeControl(device, shutter, "ExposureAuto", _MICROSECONDS)
    if device.has("ExposureTimeRaw"):
        controls["shuttercode"] = NodeControl(device, "ExposureTimeRaw", "ExposureAuto")
    controls |= _gain_controls(device, habits)
    balance = device.first("BalanceRatio", "BalanceRatioAbs")
    if balance and device.has("BalanceRatioSelector"):
        controls["whitebalancer"] = BalanceControl(device, balance, "Red")
        controls["whitebalanceb"] = BalanceControl(device, balance, "Blue")
    if device.is_gige:
        ticks_per_s = device.ticks_per_s() or 10**9
        controls["packetsize"] = PacketSize(device)
        controls["packetdelay"] = PacketDelay(device, ticks_per_s, 1e9 / ticks_per_s)
        controls["gevscpd"] = PacketDelay(device, ticks_per_s, 1)
    return controls


def _gain_controls(device: Device, habits: Habits) -> dict[str, Control]:
    controls: dict[str, Control] = {}
    if device.has("GainRaw"):
        code = NodeControl(device, "GainRaw", "GainAuto")
        controls = {"gaincode": code, "gain": UnknownGain(code)}
        if habits.gain_law:
            controls["gain"] = NodeControl(device, "GainRaw", "GainAuto", habits.gain_law)
    in_db = device.first("Gain", "GainAbs")
    if in_db:
        controls["gain"] = NodeControl(device, in_db, "GainAuto")
    return controls
