"""What the driver would refuse of any camera. Nothing here needs Aravis."""

import re

from pixelyard.drivers.cameras.genicam.formats import WIRE_FORMATS
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import ConfigError

FEATURE_NAMES = (
    "shutter", "gain", "shuttercode", "gaincode", "framerate", "whitebalancer", "whitebalanceb",
    "packetsize", "packetdelay", "gevscpd",
)  # fmt: skip
WINDOW_FEATURES = ("offsetx", "offsety", "width", "height")
FASTEST_SOFTWARE_TRIGGER_S = 0.005
RUN_FEATURES = ("acquisitionstart", "acquisitionstop", "acquisitionabort", "acquisitionmode")


def check_config(config: CameraConfig) -> None:
    """Raise ConfigError if no GenICam camera could run with these keys."""
    interval_s = config.software_trigger_s
    if interval_s is not None and interval_s < FASTEST_SOFTWARE_TRIGGER_S:
        raise ConfigError(
            f"a software trigger every {interval_s:g} s is too fast: the least is "
            f"{FASTEST_SOFTWARE_TRIGGER_S:g} s. Use fps with no trigger, or a trigger line."
        )
    if config.address and config.interface == "usb" and re.fullmatch(r"[\d.]+", config.address):
        raise ConfigError('a USB camera has no IP address: use serial, or interface = "gige"')
    if config.format == "yuv422" and config.window and config.window[0] % 2:
        raise ConfigError("yuv422 needs a window whose left edge is even")
    for name, value in config.genicam.items():
        _check_native(config, name.lower(), value)


def _check_native(config: CameraConfig, name: str, value: object) -> None:
    if not re.fullmatch(r"[a-z]\w*", name, re.ASCII):
        raise ConfigError(f"genicam: {name!r} is not a feature's name, such as BlackLevel")
    if name in RUN_FEATURES and str(value).lower() != "continuous":
        raise ConfigError(f"genicam: remove {name}; the driver starts and stops the camera itself")
    if name in ("triggermode", "triggersource"):
        raise ConfigError(f"genicam: use the keys trigger and trigger_source, not {name}")
    least = int(name in ("width", "height"))
    if name in WINDOW_FEATURES and not (type(value) is int and value >= least):
        raise ConfigError(f"genicam: {name} must be a whole number, {least} or more")
    if name in ("reversex", "reversey") and value not in (True, False):
        raise ConfigError(f"genicam: {name} must be true or false")
    if name == "pixelformat":
        fitting = [each.name for each in WIRE_FORMATS.values() if each.format == config.format]
        if str(value).lower() not in map(str.lower, fitting):
            raise ConfigError(
                f"genicam: PixelFormat {value} cannot give format {config.format}; "
                f"these can: {', '.join(fitting)}"
            )
