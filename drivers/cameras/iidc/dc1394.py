"""The parts of libdc1394 2.x that the IIDC driver uses, through ctypes."""

import ctypes
import os
from ctypes import POINTER, Structure, byref, c_char_p, c_int, c_uint32, c_uint64, c_void_p
from typing import Any

from pixelyard.protocol.errors import ConfigError, DeviceError

FEATURES = (
    "brightness", "exposure", "sharpness", "whitebalance", "hue", "saturation", "gamma", "shutter",
    "gain", "iris", "focus", "temperature", "trigger", "triggerdelay", "whiteshading", "framerate",
    "zoom", "pan", "tilt", "opticalfilter", "capturesize", "capturequality",
)  # fmt: skip
_FIXED_MODES = (
    "160x120_YUV444 320x240_YUV422 640x480_YUV411 640x480_YUV422 640x480_RGB8 640x480_MONO8 "
    "640x480_MONO16 800x600_YUV422 800x600_RGB8 800x600_MONO8 1024x768_YUV422 1024x768_RGB8 "
    "1024x768_MONO8 800x600_MONO16 1024x768_MONO16 1280x960_YUV422 1280x960_RGB8 1280x960_MONO8 "
    "1600x1200_YUV422 1600x1200_RGB8 1600x1200_MONO8 1280x960_MONO16 1600x1200_MONO16"
)
_CODINGS = "MONO8 YUV411 YUV422 YUV444 RGB8 MONO16 RGB16 MONO16S RGB16S RAW8 RAW16"
_RATES = ("1_875", "3_75", "7_5", "15", "30", "60", "120", "240")
MODES = dict(enumerate([*_FIXED_MODES.split(), "EXIF", *(f"FORMAT7_{n}" for n in range(8))], 64))
RATES = {code: float(name.replace("_", ".")) for code, name in enumerate(_RATES, 32)}
CODINGS = dict(enumerate(_CODINGS.split(), 352))
TRIGGER_MODES = dict(enumerate((0, 1, 2, 3, 4, 5, 14, 15), 384))
TRIGGER_SOURCES = dict(enumerate(("0", "1", "2", "3", "SOFTWARE"), 576))
CYCLES_PER_S = 8000  # a camera sends at most one packet in each

# The headers' names, less DC1394_. The tests compile each of these against the real headers.
CONSTANTS = {
    **{f"VIDEO_MODE_{name}": code for code, name in MODES.items()},
    **{f"FRAMERATE_{name}": code for code, name in enumerate(_RATES, 32)},
    **{f"COLOR_CODING_{name}": code for code, name in CODINGS.items()},
    **{f"COLOR_FILTER_{n}": code for code, n in enumerate(("RGGB", "GBRG", "GRBG", "BGGR"), 512)},
    **{f"TRIGGER_MODE_{n}": code for code, n in TRIGGER_MODES.items()},
    "FEATURE_BRIGHTNESS": 416,
    "FEATURE_CAPTURE_QUALITY": 416 + len(FEATURES) - 1,
    "FEATURE_MODE_MANUAL": 736,
    "FEATURE_MODE_AUTO": 737,
    **{f"TRIGGER_SOURCE_{name}": code for code, name in TRIGGER_SOURCES.items()},
    "ISO_SPEED_400": 2,
    "USE_MAX_AVAIL": -2,
    "CAPTURE_POLICY_POLL": 673,
    "CAPTURE_FLAGS_DEFAULT": 4,
}


def _fields(*groups: tuple[Any, str]) -> list[tuple[str, Any]]:
    return [(name, kind) for kind, names in groups for name in names.split()]


class CameraHead(Structure):
    """The start of dc1394camera_t."""

    _fields_ = _fields(
        (c_uint64, "guid"),
        (c_uint32, "unit unit_spec_ID unit_sw_version unit_sub_sw_version"),
        (c_uint32, "command_registers_base unit_directory unit_dependent_directory"),
        (c_uint64, "advanced_features_csr PIO_control_csr SIO_control_csr strobe_control_csr"),
        (c_uint64 * 8, "format7_csr"),
        (c_uint32, "iidc_version"),
        (c_char_p, "vendor model"),
        (c_uint32, "vendor_id"),
    )


class CameraId(Structure):
    """dc1394camera_id_t."""

    _fields_ = _fields((ctypes.c_uint16, "unit"), (c_uint64, "guid"))


class CameraList(Structure):
    """dc1394camera_list_t."""

    _fields_ = _fields((c_uint32, "num"), (POINTER(CameraId), "ids"))


class Modes(Structure):
    """dc1394video_modes_t."""

    _fields_ = _fields((c_uint32, "num"), (c_uint32 * len(MODES), "modes"))


class Rates(Structure):
    """dc1394framerates_t."""

    _fields_ = _fields((c_uint32, "num"), (c_uint32 * len(RATES), "framerates"))


class Codings(Structure):
    """dc1394color_codings_t."""

    _fields_ = _fields((c_uint32, "num"), (c_uint32 * len(CODINGS), "codings"))


class TriggerSources(Structure):
    """dc1394trigger_sources_t."""

    _fields_ = _fields((c_uint32, "num"), (c_uint32 * len(TRIGGER_SOURCES), "sources"))


class VideoFrame(Structure):
    """dc1394video_frame_t."""

    _fields_ = _fields(
        (c_void_p, "image"),
        (c_uint32 * 2, "size position"),
        (c_uint32, "color_coding color_filter yuv_byte_order data_depth stride video_mode"),
        (c_uint64, "total_bytes"),
        (c_uint32, "image_bytes padding_bytes packet_size packets_per_frame"),
        (c_uint64, "timestamp"),
        (c_uint32, "frames_behind"),
        (c_void_p, "camera"),
        (c_uint32, "id"),
        (c_uint64, "allocated_image_bytes"),
        (c_uint32, "little_endian data_in_padding"),
    )


def library() -> Any:
    """Load libdc1394, or the library that $PIXELYARD_DC1394 names in its place."""
    named = os.environ.get("PIXELYARD_DC1394")
    names = [f"libdc1394.so.{version}" for version in (26, 25, 22)]
    if named:
        names = [named]
    for name in names:
        try:
            lib = ctypes.CDLL(name)
        except OSError:
            continue
        lib.dc1394_new.restype = c_void_p
        lib.dc1394_camera_new.restype = POINTER(CameraHead)
        lib.dc1394_error_get_string.restype = c_char_p
        return lib
    raise ConfigError("iidc needs libdc1394 2.x: apt install libdc1394-25")


class Bus:
    """The library's context, and at most one open camera.

    Calling it with `name` calls `dc1394_name` on that camera. Arguments wider than an int must
    be ctypes values.
    """

    def __init__(self) -> None:
        self.lib = library()
        self.camera: Any = None
        self._context = c_void_p(self.lib.dc1394_new())

    def uids(self) -> list[int]:
        found = POINTER(CameraList)()
        if not self._context or self.lib.dc1394_camera_enumerate(self._context, byref(found)):
            return []
        uids = [found.contents.ids[at].guid for at in range(found.contents.num)]
        self.lib.dc1394_camera_free_list(found)
        return uids

    def select(self, uid: int) -> str:
        """Open a camera, and return its model."""
        self._deselect()
        self.camera = self.lib.dc1394_camera_new(self._context, c_uint64(uid))
        if not self.camera:
            raise DeviceError(f"camera 0x{uid:016x} cannot be opened")
        return str((self.camera.contents.model or b"").decode(errors="replace"))

    def __call__(self, function: str, *arguments: Any) -> None:
        call = getattr(self.lib, f"dc1394_{function}", None)
        if call is None:
            raise DeviceError(f"this libdc1394 has no {function}")
        code = call(self.camera, *arguments)
        if code:
            cause = self.lib.dc1394_error_get_string(c_int(code)) or b"error %d" % code
            raise DeviceError(f"{function}: {cause.decode()}")

    def get(
        self, function: str, *arguments: Any, count: int = 1, kind: Any = c_uint32
    ) -> list[Any]:
        """Call a function, and return the results that it gives through its last arguments."""
        values = [kind() for _ in range(count)]
        self(function, *arguments, *map(byref, values))
        return [getattr(value, "value", value) for value in values]

    def ask(
        self, function: str, *arguments: Any, count: int = 1, kind: Any = c_uint32
    ) -> list[Any] | None:
        """Call as `get` does, but return None if refused: older cameras lack many registers."""
        try:
            return self.get(function, *arguments, count=count, kind=kind)
        except DeviceError:
            return None

    def close(self) -> None:
        self._deselect()
        if self._context:
            self.lib.dc1394_free(self._context)
        self._context = c_void_p()

    def _deselect(self) -> None:
        if self.camera:
            self.lib.dc1394_camera_free(self.camera)
        self.camera = None
