"""The driver itself, which puts the parts together."""

import time
from contextlib import ExitStack, suppress

from msgspec import structs

from pixelyard.drivers.cameras.genicam import aravis, native
from pixelyard.drivers.cameras.genicam.checks import check_config
from pixelyard.drivers.cameras.genicam.controls import find_controls
from pixelyard.drivers.cameras.genicam.makers import habits_of
from pixelyard.drivers.cameras.genicam.pacing import set_up_pacing
from pixelyard.drivers.cameras.genicam.picture import Picture
from pixelyard.drivers.cameras.genicam.settings import Settings
from pixelyard.drivers.cameras.genicam.stream import Stream, socket_limit_bytes, socket_warnings
from pixelyard.drivers.cameras.genicam.timing import FrameTimes
from pixelyard.drivers.cameras.interface import Capture, Setting
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import CommandError, ConfigError, DeviceError

_PROBE_S = 1.0
# Of the features that are read back for the record, those that change only when it is opened...
_FIXED_SETTINGS = (
    "DeviceVendorName", "DeviceSerialNumber", "DeviceFirmwareVersion", "PixelFormat", "Width",
    "Height", "OffsetX", "OffsetY", "ReverseX", "ReverseY", "BinningHorizontal", "BinningVertical",
    "TriggerMode", "TriggerSource", "ExposureMode",
)  # fmt: skip
# ...and the rest.
_LIVE_SETTINGS = (
    "AcquisitionFrameRate", "AcquisitionFrameRateAbs", "ExposureTime", "ExposureTimeAbs", "Gain",
    "GainRaw", "ExposureAuto", "GainAuto", "BalanceWhiteAuto",
)  # fmt: skip
_PACKET_SETTINGS = {"packetsize": "GevSCPSPacketSize", "gevscpd": "GevSCPD"}


class GenicamCamera:
    """Owns one Aravis device and its stream. The capture thread makes every call.

    Nothing that the last user left in the camera's window, format, trigger or rate survives `open`.
    Every setting is read back, and `describe` gives what the camera last said.
    """

    def __init__(self, config: CameraConfig) -> None:
        aravis.library()
        self._config = config
        self._closing = ExitStack()
        self._stream: Stream | None = None
        self._read_back: dict[str, str] = {}
        self._warnings: list[str] = []
        self._probed_at_s = 0.0
        self._restores = False

    def restore_at_stop(self) -> None:
        self._restores = True

    @staticmethod
    def check_library() -> None:
        aravis.library()

    @staticmethod
    def attached(interface: str = "") -> list[tuple[str, str]]:
        """Return the serial number and a description of each camera that answers."""
        aravis.use_interface(interface)
        return [
            (found["serial_nbr"], f"{found['model']} at {found['address']}")
            for found in aravis.discover()
        ]

    def open(self) -> Description:
        aravis.use_interface(self._config.interface)
        device = self._device = aravis.Device(self._identity())
        self._closing.callback(device.close)
        device.execute("AcquisitionStop")  # a process that was killed may have left it running
        if self._restores:
            device.begin_undo()
            self._closing.callback(device.undo)
        model = device.get_or("DeviceModelName", "")
        config = self._config.for_model(model)
        check_config(config)
        habits = habits_of(device.get_or("DeviceVendorName", ""), model)
        early, late = native.split_table(config.genicam)
        self._native = native.NativeAccess(device)
        self._warnings = self._native.apply(early)
        self._picture = Picture(device, config, model, habits)
        controls = find_controls(device, habits)
        self._pacing = set_up_pacing(device, config)
        self._settings = Settings(controls, self._pacing)
        self._warnings += self._native.apply(late)
        for name in self._native.written:
            self._settings.changed_elsewhere(name)
        counts_time = config.software_trigger_s is not None
        self._times = FrameTimes(device, habits.stamps_end_of_exposure, counts_time)
        if device.is_gige:
            payload_bytes = device.camera_call("get_payload")
            self._warnings += socket_warnings(payload_bytes, socket_limit_bytes())
        self._read_settings(_FIXED_SETTINGS)
        self._changed()
        return self.describe()

    def describe(self) -> Description:
        picture, features = self._picture.description, self._settings.features
        packets = {
            theirs: f"{features[ours].value:.0f}"
            for ours, theirs in _PACKET_SETTINGS.items()
            if ours in features
        }
        warnings = picture.warnings, self._warnings, self._settings.warnings(), self._times.warnings
        return structs.replace(
            picture,
            interval_s=1 / self._pacing.fps,
            triggered=not self._pacing.is_regular,
            device_clock=self._times.has_device_clock,
            features=features,
            settings=self._native.written | self._read_back | packets,
            warnings=tuple(warning for group in warnings for warning in group),
        )

    def start(self) -> None:
        self._stream = Stream(self._device)
        self._closing.callback(self._stream.close)
        self._check_packet_size()
        self._closing.callback(self._stop_acquisition)
        self._device.execute("AcquisitionStart")
        self._closing.callback(self._pacing.stop)
        self._pacing.start()

    def get_frame(self, timeout_s: float) -> Capture | None:
        assert self._stream
        if time.monotonic() - self._probed_at_s > _PROBE_S:
            # This follows the camera's own auto modes, and finds a triggered camera that has gone.
            self._device.get("Width")
            self._settings.refresh_exposure()
            self._changed()
        received = self._stream.receive(timeout_s)
        if received is None:
            return None
        pixels = None
        if received.data is not None:
            pixels = self._picture.decoder.pixels(received.data, received.padding_bytes)
        return Capture(self._times.stamp(received.leader), pixels)

    def release_frame(self) -> None:
        if self._stream:
            self._stream.release()

    def get_feature(self, name: str) -> float:
        return self._settings.get(name)

    def set_feature(self, name: str, value: Setting) -> None:
        if name == "packetsize" and self._stream and value != self.get_feature(name):
            raise CommandError("packetsize takes effect at the next restart of the camera")
        if name != "packetsize" or not self._stream:
            self._settings.set(name, value)
            self._changed()

    def native_feature(self, name: str, value: str | None) -> str:
        name = self._native.find(name)
        if value is None:
            return self._native.read(name)
        result = self._native.write_while_open(name, value)
        self._settings.changed_elsewhere(name)
        self._changed()
        return result

    def resync(self) -> None:
        self._times.resync()

    def stop(self) -> None:
        self._stream = None
        self._closing.close()

    def _stop_acquisition(self) -> None:
        with suppress(DeviceError):
            self._device.execute("AcquisitionStop")

    def _changed(self) -> None:
        """Note that frames from now on have the settings that were just read."""
        interval_s = None
        if self._pacing.is_regular:
            interval_s = 1 / self._pacing.fps
        self._times.changed(self._settings.exposure, interval_s)
        self._read_settings(_LIVE_SETTINGS)
        self._probed_at_s = time.monotonic()

    def _read_settings(self, names: tuple[str, ...]) -> None:
        for name in names:
            value = self._device.get_or(name, None)
            if value is None:
                self._read_back.pop(name, None)
            else:
                self._read_back[name] = native.as_text(self._device.kind(name), value)

    def _check_packet_size(self) -> None:
        """Warn if the packet size has been lowered.

        Aravis tries the size as it makes a stream, and lowers one that does not get through.
        """
        before = self._settings.features.get("packetsize")
        if before and self.get_feature("packetsize") < before.value:
            self._warnings.append(
                f"packets of {before.value:.0f} bytes do not arrive, so the camera sends "
                f"{self.get_feature('packetsize'):.0f}: raise the network's MTU, or set packetsize"
            )

    def _identity(self) -> str:
        config = self._config
        if config.address:
            return config.address
        found = aravis.discover()
        chosen = [camera["id"] for camera in found if config.serial in ("", camera["serial_nbr"])]
        if len(chosen) > 1 and not config.serial:
            raise ConfigError("several cameras answer, so the key serial is needed")
        if not chosen:
            others = ", ".join(camera["serial_nbr"] for camera in found) or "none"
            raise DeviceError(f"no camera has the serial number {config.serial!r}; found: {others}")
        return chosen[0]
